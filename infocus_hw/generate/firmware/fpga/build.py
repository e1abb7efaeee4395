"""One build of the controller: what it holds, how wide its signals are, and how much block RAM it takes."""

import itertools
import math
import zlib
from typing import Any

from infocus_hw.codebooks.codebook import Codebook
from infocus_hw.devices.fpga.lanes import Lanes
from infocus_hw.devices.fpga.registers import MAGIC_NUMBER, MOST_RAW_BITS, SPARE_SLOTS, WRITTEN, FeatureBit, Reg
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import InputError
from infocus_hw.generate.firmware.fpga.compact import FpgaEngine
from infocus_hw.generate.firmware.fpga.program import Program, whole_clocks
from infocus_hw.generate.firmware.fpga.settings import MAX_SLOTS, MOST_CLOCKS, FpgaSettings
from infocus_hw.generate.firmware.fpga.tables import RomTable, width_for
from infocus_hw.generate.firmware.fpga.uart import buffer_bytes
from infocus_hw.generate.firmware.fpga.writable import Slots, guard_for

MAX_BEAMS = 0xFFFF
MAX_SELECTS = 1024
MAX_ROM_BITS = 1 << 25
HX8K_RAM_BLOCKS = 32
_BLOCK_SHAPES = ((256, 16), (512, 8), (1024, 4), (2048, 2))
_MULTIPLEXERS_A_BLOCK = 128
_SHORTEST_LIST = 256
_FEWEST_BITS_IN_A_BLOCK = 1024  # Yosys makes a smaller ROM of logic, unless it is told otherwise
_DEFAULT_SLOTS = range(4, 129)
_BLOCKS_FOR_SLOTS = 25  # which leaves an HX8K enough for the list, the raw frame and the UART


def _ram_blocks(depth: int, width: int) -> int:
    """Of an iCE40. Yosys cuts a memory into slices one block deep, and spends blocks to save multiplexers."""
    ways = []
    for block_depth, block_width in _BLOCK_SHAPES:
        columns = math.ceil(depth / block_depth) * width
        blocks = math.ceil(columns / block_width)
        ways.append((blocks * _MULTIPLEXERS_A_BLOCK + columns, blocks))
    return min(ways)[1]


def _require_reach(profile: Profile) -> None:
    if profile.spec.link.text:
        raise InputError(
            f"{profile.name} has firmware of its own, so an FPGA cannot reach its chips; "
            "plug it in and use `infocus-hw load`"
        )
    if (selects := len(profile.bus.by_select)) > MAX_SELECTS:
        raise InputError(
            f"the profile has {selects:,} chip selects, and each needs a pin; "
            f"put more tiles on each, for at most {MAX_SELECTS:,}"
        )


class FpgaBuild:
    """`indices` counts the beams that can be prepared: the codebook's, and any further slots."""

    def __init__(self, profile: Profile, book: Codebook | None, settings: FpgaSettings) -> None:
        _require_reach(profile)
        if book is not None:
            profile.require_same(book.profile, "codebook")
        elif not settings.writable:
            raise InputError("the FPGA controller needs beams; give --codebook BOOK, or --writable to load them later")
        settings.check(profile)
        self.profile, self.book, self.settings = profile, book, settings
        self.beams = 0 if book is None else len(book)
        self._require_index(self.beams, compact=book is not None and book.compact)
        lanes = Lanes(profile, int(settings.lanes))
        self.engine = FpgaEngine(book, lanes) if book is not None and book.compact else None
        self.program = Program(profile, lanes, float(settings.clock), self.engine.load_clocks if self.engine else 0)
        self.in_memory = 0 if self.engine else self.beams  # at power-up
        self.slots = self._slots() if settings.writable else None
        self.guard = guard_for(profile) if self.slots else None
        self.indices = self.slots.first + self.slots.count if self.slots else self.beams
        self._require_index(self.indices, compact=self.engine is not None)
        self._require_room()
        self.entries = self._entries()
        self.list_bits = width_for(max(len(self.entries), self.indices, _SHORTEST_LIST) - 1)
        self.settle_clocks = whole_clocks(settings.settle * settings.clock) if settings.settle else 0

    @staticmethod
    def _require_index(beams: int, *, compact: bool) -> None:
        if beams > (most := WRITTEN if compact else MAX_BEAMS):
            raise InputError(f"there would be {beams:,} beams, and the index has 16 bits; use at most {most:,}")

    def _slots(self) -> Slots:
        program, stored = self.program, self.settings.slots
        if self.in_memory > (stored or MAX_SLOTS):
            way = "give more --slots" if self.in_memory <= MAX_SLOTS else "use fewer beams, or leave out --writable"
            raise InputError(f"the codebook's {self.beams:,} beams do not fit {stored or MAX_SLOTS:,} slots; {way}")
        if stored is None:
            blocks = {n: _ram_blocks(program.depth(n + SPARE_SLOTS), program.format.word_bits) for n in _DEFAULT_SLOTS}
            stored = max(self.in_memory, _DEFAULT_SLOTS[0], *(n for n in blocks if blocks[n] <= _BLOCKS_FOR_SLOTS))
        return Slots(program.format, first=self.beams - self.in_memory, stored=int(stored), filled=self.in_memory)

    @property
    def depth(self) -> int:
        """Of the ROM, or the RAM."""
        return max(self.program.depth(self.slots.count if self.slots else self.in_memory), 1)

    def _require_room(self) -> None:
        program, width = self.program, self.program.format.word_bits
        if (bits := self.depth * width) > MAX_ROM_BITS:
            most = (MAX_ROM_BITS // width - program.depth(0)) // program.size(program.beam)
            count, most = (self.slots.stored, most - SPARE_SLOTS) if self.slots else (self.beams, most)
            raise InputError(
                f"{count:,} beams need a memory of {bits:,} bits, over the limit of {MAX_ROM_BITS:,}; "
                f"use at most {max(most, 0):,} beams"
            )
        if self.engine and (bits := self.engine.table_bits) > MAX_ROM_BITS:
            raise InputError(
                f"the engine's tables need {bits:,} bits, over the limit of {MAX_ROM_BITS:,}; use fewer beams"
            )

    def _entries(self) -> list[int]:
        """The list that the sequencer has after a reset."""
        sequence = self.settings.sequence
        if sequence is None:
            return list(range(self.beams or self.indices - SPARE_SLOTS))
        if self.book is None:
            raise InputError("a sequence lists beams of a codebook; give --codebook BOOK, or leave out --sequence")
        if isinstance(sequence, str) or not 1 <= len(sequence) <= MAX_BEAMS:
            raise InputError(f"a sequence is a list of 1 to {MAX_BEAMS:,} beams; give one such as 0,2,1")
        return [self.book.index(key) for key in sequence]

    @property
    def tables(self) -> list[RomTable]:
        of_engine = list(self.engine.tables.values()) if self.engine else []
        return [*of_engine, self.slots.fixed] if self.slots and self.guard else of_engine

    @property
    def address_bits(self) -> int:
        """Of the registers."""
        return self.list_bits + 3 if self.settings.sequencer else 9 if self.slots else 6

    @property
    def widths(self) -> dict[str, int]:
        program = self.program
        rows = [*program.startup.rows, *program.beam.rows, *program.latch.rows]
        return {
            "index": width_for(self.beams - 1),
            "address": width_for(self.depth - 1),
            "row": width_for(len(rows) - 1),
            "length": width_for(max(MOST_RAW_BITS if self.slots else 1, *(row.bits for row in rows))),
            "frames": width_for(max(row.frames for row in rows)),
            "select": width_for(program.selects - 1),
            "list": self.list_bits,
        }

    def _ice40_ram_blocks(self) -> int:
        memories = [(table.depth, table.changing_bits) for table in self.tables if not table.in_logic]
        memories = [each for each in memories if math.prod(each) > _FEWEST_BITS_IN_A_BLOCK]
        beams = self.depth, self.program.format.word_bits
        if self.slots or not self.engine or math.prod(beams) > _FEWEST_BITS_IN_A_BLOCK:
            memories.append(beams)
        if self.settings.sequencer and self.settings.registers:
            memories.append((1 << self.list_bits, MAX_BEAMS.bit_length()))
        if self.engine:
            memories += self.engine.rams
        if self.slots:
            memories.append((MOST_RAW_BITS // 32, 32))
        if self.settings.uart:
            memories += [(buffer_bytes(self.program), 8)] * 2
        return sum(itertools.starmap(_ram_blocks, memories))

    def figures(self) -> dict[str, Any]:
        """The JSON keys of the `firmware` command."""
        program, clocks = self.program, self.program.times._asdict() | {"settle": self.settle_clocks}
        figures = {
            "beams": self.beams,
            "lanes": program.lanes.count,
            "selects": program.selects,
            "clock_hz": program.clock,
            "spi_clock_hz": program.clock / program.divider,
            "rom_bits": self.depth * program.format.word_bits,
            "rom_width": program.format.word_bits,
            "rom_depth": self.depth,
            "ice40_ram_blocks": self._ice40_ram_blocks(),
            "shadow_registers": program.has_shadow,
            **{f"{name}_clocks": count for name, count in clocks.items()},
            **{f"{name}_s": count / program.clock for name, count in clocks.items()},
            "wiring": [place._asdict() for place in program.lanes.places],
        }
        if self.engine:
            figures |= {
                "compact": True,
                "descriptor_bytes": self.engine.stride,
                "engine_id": self.engine.model.identity,
                "table_bits": self.engine.table_bits,
                "slowed_by_lanes": program.slowed_by_lanes,
            }
        if self.slots:
            figures |= {"slots": self.slots.stored, "first_slot": self.slots.first, "slot_words": program.format.size}
        return figures

    def constants(self, identity: int) -> dict[Reg, int]:
        """The registers that never change."""
        constants = {Reg.ID: identity} | ({Reg.ENGINE_ID: self.engine.model.identity} if self.engine else {})
        if not self.slots:
            return constants
        program, times, sequencer = self.program, self.program.times, self.settings.sequencer
        features = {
            FeatureBit.READBACK: self.settings.readback,
            FeatureBit.SEQUENCER: sequencer,
            FeatureBit.ENGINE: self.engine is not None,
            FeatureBit.GUARDED: self.guard is not None,
        }
        constants |= {
            Reg.MAGIC: MAGIC_NUMBER,
            Reg.FINGERPRINT_HIGH: int.from_bytes(self.profile.fingerprint[:4]),
            Reg.FINGERPRINT_LOW: int.from_bytes(self.profile.fingerprint[4:]),
            Reg.FEATURES: sum(bit for bit, present in features.items() if present),
            Reg.CLOCK_HZ: round(program.clock),
            Reg.DIVIDER: program.divider,
            Reg.LANES: program.lanes.count,
            Reg.FIRST_SLOT: self.slots.first,
            Reg.SLOTS: self.slots.stored,
            Reg.SLOT_WORDS: program.format.size,
            Reg.LIST_ENTRIES: 1 << self.list_bits if sequencer else 0,
            Reg.SHORTEST_DWELL: times.shortest_dwell if sequencer else 0,
            Reg.STARTUP_CLOCKS: times.startup,
            Reg.PREPARE_CLOCKS: times.prepare,
            Reg.LATCH_CLOCKS: times.trigger_to_ready,
            Reg.CODEBOOK_ID: zlib.crc32(b"".join(self.engine.descriptors)) if self.engine else 0,
        }
        return {register: min(value, MOST_CLOCKS) for register, value in constants.items()}
