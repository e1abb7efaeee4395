"""The controller's folder, from a profile and a codebook."""

import itertools
import json
import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

from infocus_hw.codebooks.codebook import Codebook
from infocus_hw.devices.fpga.lanes import Lanes, Transfer
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import InputError, expect
from infocus_hw.generate.escaping import markdown
from infocus_hw.generate.firmware.fpga.compact import WRITTEN, FpgaEngine
from infocus_hw.generate.firmware.fpga.program import Program, duration
from infocus_hw.generate.firmware.fpga.register_map import register_map
from infocus_hw.generate.firmware.fpga.tables import width_for
from infocus_hw.generate.rendering import profile_variables, render
from infocus_hw.inputs.units import show

MAX_BEAMS = 0xFFFF
MAX_LANES = MAX_SELECTS = 1024
MAX_CLOCK = 2e9
MAX_ROM_BITS = 1 << 25
HX8K_RAM_BLOCKS = 32
_BLOCK_SHAPES = ((256, 16), (512, 8), (1024, 4), (2048, 2))
_MULTIPLEXERS_A_BLOCK = 128
_SHORTEST_LIST = 256
_FEWEST_BITS_IN_A_BLOCK = 1024  # Yosys makes a smaller ROM of logic, unless it is told otherwise
_SIMULATED_CLOCKS = 1_000_000  # about what `make sim` spends on a compact codebook's beams

_ALWAYS = (
    *(f"rtl/infocus_{module}.v" for module in ("controller", "player", "script", "rom")),
    *("sim/testbench.v", "formal/proof.sv", "formal/proof.ys", "Makefile", "README.md"),
)
_ENGINE = ("engine", "store", "walk", "squares", "root", "psi", "delay")


class Sources(NamedTuple):
    """`figures` are the JSON keys of the `firmware` command."""

    files: dict[str, str]
    figures: dict[str, Any]


class _Section(NamedTuple):
    """One job's part of the ROM."""

    title: str
    start: int
    words: Iterator[str]
    checksum: int


def _require_book(profile: Profile, book: Codebook | None) -> Codebook:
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
    if book is None:
        raise InputError("the FPGA controller plays beams from a ROM; give --codebook BOOK")
    profile.require_same(book.profile, "codebook")
    if len(book) > (most := WRITTEN if book.compact else MAX_BEAMS):
        raise InputError(f"the codebook has {len(book):,} beams, and the index has 16 bits; use at most {most:,}")
    return book


def _require_settings(profile: Profile, clock: float, lanes: int) -> None:
    expect(clock, Real, "a clock rate in hertz")
    expect(lanes, Integral, "a whole number of lanes")
    spi, most = profile.spec.bus.clock, min(profile.tiles, MAX_LANES)
    if not clock <= MAX_CLOCK:
        raise InputError(f"no FPGA runs on a clock of {show(clock, 'Hz')}; give a --clock such as 100MHz")
    if clock < 2 * spi:
        raise InputError(
            f"a clock of {show(clock, 'Hz')} is too slow for the {show(spi, 'Hz')} bus of {profile.name}, since a bit "
            f"takes at least two clocks; give --clock {2 * spi / 1e6:.10g}MHz or more, or lower bus.clock"
        )
    if not 1 <= lanes <= most:
        raise InputError(
            f"the {profile.tiles:,} tiles of {profile.name} cannot be spread over {lanes:,} lanes; "
            f"give --lanes from 1 to {most}"
        )


def _require_room(program: Program, beams: int) -> None:
    if (bits := program.depth(beams) * program.word_bits) > MAX_ROM_BITS:
        most = (MAX_ROM_BITS // program.word_bits - program.depth(0)) // program.size(program.beam)
        raise InputError(
            f"{beams:,} beams need a ROM of {bits:,} bits, over the limit of {MAX_ROM_BITS:,}; "
            f"use at most {max(most, 0):,} beams"
        )


def _entries(book: Codebook, sequence: Sequence[int | str] | None, *, sequencer: bool) -> list[int]:
    """The list that the sequencer powers up with."""
    if sequence is None:
        return list(range(len(book)))
    if not sequencer:
        raise InputError("only the sequencer plays a list; leave out either --sequence or --no-sequencer")
    if isinstance(sequence, str) or not 1 <= len(sequence) <= MAX_BEAMS:
        raise InputError(f"a sequence is a list of 1 to {MAX_BEAMS:,} beams; give one such as 0,2,1")
    return [book.index(key) for key in sequence]


def _sections(program: Program, book: Codebook) -> Iterator[_Section]:
    def section(title: str, start: int, transfers: Sequence[Transfer]) -> _Section:
        levels = program.lanes.levels(transfers)
        return _Section(title, start, program.words(levels), program.checksum(transfers, levels))

    yield section("The start-up", 0, program.startup.transfers)
    yield section("The latch", program.size(program.startup), program.latch.transfers)
    for index, name in enumerate(book.names):
        beam = section(f"Beam {index}: {name}", program.depth(index), program.lanes.beam(book.image(index)))
        yield beam._replace(words=iter(())) if book.compact else beam


def _ram_blocks(depth: int, width: int) -> int:
    """Of an iCE40. Yosys cuts a memory into slices one block deep, and spends blocks to save multiplexers."""
    ways = []
    for block_depth, block_width in _BLOCK_SHAPES:
        columns = math.ceil(depth / block_depth) * width
        blocks = math.ceil(columns / block_width)
        ways.append((blocks * _MULTIPLEXERS_A_BLOCK + columns, blocks))
    return min(ways)[1]


def _engine_figures(engine: FpgaEngine, program: Program) -> dict[str, Any]:
    return {
        "compact": True,
        "descriptor_bytes": engine.stride,
        "engine_id": engine.model.identity,
        "table_bits": engine.table_bits,
        "slowed_by_lanes": program.slowed_by_lanes,
    }


def _figures(program: Program, beams: int, list_entries: int, engine: FpgaEngine | None) -> dict[str, Any]:
    depth, clocks = max(program.depth(0 if engine else beams), 1), program.times._asdict()
    memories = [(depth, program.word_bits), (list_entries, MAX_BEAMS.bit_length())]
    if engine:
        roms = [(table.depth, table.changing_bits) for table in engine.tables.values() if not table.in_logic]
        memories = [each for each in memories + roms if math.prod(each) > _FEWEST_BITS_IN_A_BLOCK] + engine.rams
    return {
        "beams": beams,
        "lanes": program.lanes.count,
        "selects": program.selects,
        "clock_hz": program.clock,
        "spi_clock_hz": program.clock / program.divider,
        "rom_bits": depth * program.word_bits,
        "rom_width": program.word_bits,
        "rom_depth": depth,
        "ice40_ram_blocks": sum(itertools.starmap(_ram_blocks, memories)),
        "shadow_registers": program.has_shadow,
        **{f"{name}_clocks": count for name, count in clocks.items()},
        **{f"{name}_s": count / program.clock for name, count in clocks.items()},
        "wiring": [place._asdict() for place in program.lanes.places],
        **(_engine_figures(engine, program) if engine else {}),
    }


def _widths(program: Program, beams: int, words: int, entries: int) -> dict[str, int]:
    rows = [*program.startup.rows, *program.beam.rows, *program.latch.rows]
    return {
        "index": width_for(beams - 1),
        "address": width_for(max(words - 1, 0)),
        "row": width_for(len(rows) - 1),
        "length": width_for(max(row.bits for row in rows)),
        "frames": width_for(max(row.frames for row in rows)),
        "list": width_for(max(entries, _SHORTEST_LIST) - 1),
    }


def _simulated_stride(program: Program, beams: int) -> int:
    """`make sim` checks one of so many beams."""
    return min(math.ceil(beams * program.times.shortest_dwell / _SIMULATED_CLOCKS), beams)


def _span(bits: int) -> str:
    """A signal's range, as wide as the column that it stands in."""
    return (f"[{bits - 1}:0]" if bits > 1 else "").ljust(6)


def _render(name: str, variables: Mapping[str, Any]) -> str:
    return "".join(render(f"firmware/fpga/{name}.j2", variables))


def _with_engine(files: Mapping[str, str], engine: FpgaEngine, variables: Mapping[str, Any]) -> dict[str, str]:
    """The core gains ports for a descriptor, so a wrapper without them takes its name."""
    added = {f"rtl/infocus_{module}.v": _render(f"rtl/infocus_{module}.v", variables) for module in _ENGINE}
    added["rtl/infocus_core.v"] = files["rtl/infocus_controller.v"]
    added["rtl/infocus_controller.v"] = _render("rtl/wrapper.v", variables)
    for table in engine.tables.values():
        added[f"rtl/infocus_{table.name}.v"] = _render("rtl/table.v", {**variables, "table": table})
        if table.file:
            added[table.file] = table.file_text()
    return {**files, **added}


def generate_fpga(
    profile: Profile,
    book: Codebook | None,
    *,
    clock: float = 50e6,
    lanes: int = 1,
    sequencer: bool = True,
    axi: bool = True,
    sequence: Sequence[int | str] | None = None,
) -> Sources:
    book = _require_book(profile, book)
    _require_settings(profile, clock, lanes)
    entries = _entries(book, sequence, sequencer=sequencer)
    wired = Lanes(profile, int(lanes))
    engine = FpgaEngine(book, wired) if book.compact else None
    program = Program(profile, wired, float(clock), engine.load_clocks if engine else 0)
    in_rom = 0 if engine else len(book)
    _require_room(program, in_rom)
    if engine and engine.table_bits > MAX_ROM_BITS:
        raise InputError(
            f"the engine's tables need {engine.table_bits:,} bits, over the limit of {MAX_ROM_BITS:,}; use fewer beams"
        )
    width = _widths(program, len(book), program.depth(in_rom), max(len(entries), len(book)))
    sections = list(_sections(program, book))
    figures = _figures(program, len(book), 1 << width["list"] if sequencer else 0, engine)
    # With the engine, the ID covers the settings too. Without it, the ID stays what released headers expect.
    settings = json.dumps([figures, profile.fingerprint.hex(), entries, sequencer]).encode() if engine else b""
    by_wire = sorted(program.lanes.places, key=lambda place: (place.lane, place.select, place.address))
    variables = figures | {
        "profile": profile_variables(profile),
        "warnings": profile.spec.notes.warnings,
        "markdown": markdown,
        "bus": profile.spec.bus,
        "program": program,
        "sections": sections,
        "rom_id": zlib.crc32(b"".join(section.checksum.to_bytes(4) for section in sections) + settings),
        "engine": engine,
        "core": "infocus_core" if engine else "infocus_controller",
        "simulated_stride": _simulated_stride(program, len(book)) if engine else 1,
        "span": _span,
        "width": width,
        "wires": [list(group) for _, group in itertools.groupby(by_wire, lambda place: (place.lane, place.select))],
        "tile_names": profile.wiring.names,
        "sequencer": sequencer,
        "entries": entries,
        "in_order": sequence is None,
        "axi": axi,
        "registers": register_map(sequencer=sequencer, engine=engine is not None),
        "top": "infocus_top" if sequencer or axi else "infocus_controller",
        "hx8k_ram_blocks": HX8K_RAM_BLOCKS,
        "show": show,
        "time": lambda clocks: duration(clocks / program.clock),
    }
    names = [
        *_ALWAYS,
        *(["rtl/infocus_top.v"] if (sequencer or axi) else []),
        *["rtl/infocus_sequencer.v"] * sequencer,
        *["rtl/infocus_axi.v", "include/infocus_fpga.h"] * axi,
    ]
    files = {name: _render(name, variables) for name in names}
    return Sources(_with_engine(files, engine, variables) if engine else files, figures)
