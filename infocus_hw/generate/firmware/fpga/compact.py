"""The engine that computes a compact codebook's beams in the FPGA: its tables, its widths and its time.

devices/engine is its specification, and the Verilog must give the same bits.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from infocus_hw.codebooks.codebook import Codebook
from infocus_hw.devices.engine import descriptor
from infocus_hw.devices.engine.engine import ROOT_BITS
from infocus_hw.devices.engine.lattice import FRACTION_BITS
from infocus_hw.devices.fpga.lanes import Lanes
from infocus_hw.devices.fpga.registers import WRITTEN
from infocus_hw.errors import InputError
from infocus_hw.generate.firmware.fpga.bit_order import LEVELS, bit_order
from infocus_hw.generate.firmware.fpga.tables import RomTable, TableField, width_for
from infocus_hw.physics.types import Bools, Bytes, Integers

_COUNT_AT = 13
_TARGET_BITS = 24
_MOST_PLACE_BITS = 20
# What the Verilog takes.
_STAGES = 13 + ROOT_BITS
_CLOCKS_A_BYTE = _CLOCKS_AN_ENTRY = 3
_CLOCKS_A_TERM = 4  # and one for each bit of the multiplier
_HANDOVERS = 4


def _field(name: str, bits: int, values: Integers | Bools, text: str, radix: str = "d") -> TableField:
    return TableField(name, bits, [int(value) for value in values.ravel().tolist()], text, radix)


def _number(bits: Bytes) -> int:
    """The first is the lowest."""
    return int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")


class FpgaEngine:
    """What the templates know as `engine`."""

    written, root_bits, fraction_bits = WRITTEN, ROOT_BITS, FRACTION_BITS
    header_bytes, count_at, most_bytes = descriptor.HEADER_BYTES, _COUNT_AT, descriptor.MOST_BYTES
    most_pieces, most_shift, guard_bits = descriptor.MOST_PIECES, descriptor.MOST_SHIFT, descriptor.GUARD_BITS

    def __init__(self, book: Codebook, lanes: Lanes) -> None:
        self.model = model = book.engine
        self.descriptors, self._lanes = [book.descriptor(index) for index in range(len(book))], lanes
        profile, lattice = model.profile, model.lattice
        self._places = np.concatenate([lattice.columns.places, lattice.rows.places])
        self.columns, self.rows = len(lattice.columns.places), len(lattice.rows.places)
        self.column_bits, self.row_bits = width_for(self.columns - 1), width_for(self.rows - 1)
        farthest = max(int(np.abs(self._places).max()), 1)
        self.place_bits, self.term_bits = width_for(farthest), width_for(farthest * (farthest + 2 * model.reach)) + 1
        if self.place_bits > _MOST_PLACE_BITS:
            raise InputError(
                f"elements of {profile.name} lie {farthest * model.unit:.3g} m from the origin, too far for the FPGA's "
                "engine; measure their positions from the array's centre, or make the codebook without --compact"
            )
        self.entry_bits = model.path_bits - model.entry_shift
        self.stride = max(map(len, self.descriptors))

        patterns = profile.registers.patterns
        self.index_bits = width_for(patterns.shape[1] - 1)
        self._off = model.by_slot(model.dead, unconnected=True).astype(bool)
        self.has_off = bool(self._off.any())
        self.off_state = f"{1 << self.index_bits}'h{_number(patterns[profile.state_count]):X}"
        # Margins cut a disc in a few words. Anything less regular needs a bit for every channel.
        self._by_margins = self.has_off and lattice.blocks is not None and not model.dead.any()
        self.tables = {table.name: table for table in self._tables(book.names)}

    @property
    def load_clocks(self) -> int:
        """From the controller's request until the first bits are there."""
        terms = 3 * (_CLOCKS_A_TERM + _TARGET_BITS) + (self.columns + self.rows) * (_CLOCKS_A_TERM + self.place_bits)
        filling = max(terms, self.model.entries * _CLOCKS_AN_ENTRY)
        priming = (math.ceil(_STAGES / self._lanes.count) + 1) * (self._lanes.count + 1)
        return self.header_bytes * _CLOCKS_A_BYTE + filling + priming + _HANDOVERS

    @property
    def table_bits(self) -> int:
        return sum(table.depth * table.width for table in self.tables.values())

    @property
    def rams(self) -> list[tuple[int, int]]:
        """The depth and width of each. The written descriptor has two readers, and so two copies."""
        terms = [(self.columns, self.term_bits), (self.rows, self.term_bits)]
        return [*terms, (self.model.entries, 8), (128, 8), (128, 8)]

    def _tables(self, names: Sequence[str]) -> Iterator[RomTable]:
        own = list(self._element_fields())
        yield self._stored(names)
        yield from self._walk(by_slot=bool(own))
        yield self._states()
        if own:
            yield RomTable("elements", "What each channel has of its own, tile by tile.", own)
        if self._by_margins:
            yield self._margins()
        if self.model.lattice.columns.step is None or self.model.lattice.rows.step is None:
            bits = self.place_bits + 1
            place = _field("place", bits, self._places % (1 << bits), "signed", "h")
            yield RomTable("places", "Where each column lies, and then each row, in the engine's units.", [place])

    def _stored(self, names: Sequence[str]) -> RomTable:
        data = b"".join(each.ljust(self.stride, b"\0") for each in self.descriptors)
        return RomTable(
            "descriptors",
            f"The codebook, in {self.stride} bytes a beam: x, y, z and the path at which psi starts, each in three "
            "bytes with the lowest first; the length of a piece, the count of pieces, the first phase and the shift; "
            "and then the slopes.",
            [TableField("data", 8, data, "one byte", "h")],
            {index * self.stride: f"Beam {index}: {name}" for index, name in enumerate(names)},
        )

    def _walk(self, *, by_slot: bool) -> Iterator[RomTable]:
        """A bit's column, row and slot are each the sum of its tile's and its channel's."""
        profile, blocks = self.model.profile, self.model.lattice.blocks
        order, wired = bit_order(profile, self._lanes), profile.wiring.elements
        tiles, of_tile, of_channel = np.maximum(order.tiles, 0), [], []
        if blocks:
            for axis, (name, bits) in enumerate((("column", self.column_bits), ("row", self.row_bits))):
                of_tile.append(_field(name, bits, blocks.tiles[tiles, axis], "of its corner"))
                of_channel.append(_field(name, bits, blocks.channels[order.channel, axis], "from the tile's corner"))
        if by_slot:
            bits = width_for(wired.size - 1)
            of_tile.append(_field("slot", bits, tiles * wired.shape[1], "of its first channel, in infocus_elements"))
            of_channel.append(_field("slot", bits, order.channel, "the channel"))
        if (order.tiles < 0).any():
            of_tile.append(_field("idle", 1, order.tiles < 0, "this lane has no tile now"))

        bits = width_for(max(order.bit.max(), LEVELS, (1 << self.index_bits) - 1))
        meaning = "which bit of the channel's state; if fixed, 0, 1, or 2 + a bit of the tile's header"
        of_channel += [
            _field("index", bits, order.bit, meaning),
            _field("fixed", 1, order.fixed, "the bit is the same in every beam"),
            _field("last", 1, order.last, "the next bit is another tile's"),
        ]
        header = _field("header", (1 << bits) - LEVELS, order.headers, "its own fixed bits, such as its address", "h")
        yield RomTable("pattern", "What each SPI clock of a beam carries, until that repeats.", of_channel)
        yield RomTable("tiles", "The tiles in the order in which they are sent, lane by lane.", [*of_tile, header])

    def _element_fields(self) -> Iterator[TableField]:
        model = self.model
        if model.lattice.blocks is None:
            yield _field("column", self.column_bits, model.by_slot(model.lattice.cells[:, 0]), "of its element")
            yield _field("row", self.row_bits, model.by_slot(model.lattice.cells[:, 1]), "of its element")
        if model.extras is not None:
            yield _field("extra", model.path_bits, model.by_slot(model.extras), "the path of its feed and delay error")
        if model.trims is not None:
            yield _field("trim", 8, model.by_slot(model.trims.astype(np.int64)), "its calibration, in 1/256 turn")
        if self.has_off and not self._by_margins:
            yield _field("off", 1, self._off, "it has no element, or a dead one")

    def _margins(self) -> RomTable:
        assert self.model.lattice.blocks
        first, stop = self.model.lattice.blocks.margins.T
        empty = first >= stop
        fields = [
            _field("first", self.column_bits, np.where(empty, 1, first), "column"),
            _field("last", self.column_bits, np.where(empty, 0, stop - 1), "column; before `first` if there is none"),
        ]
        return RomTable("margins", "The columns of each row that have an element.", fields, in_logic=True)

    def _states(self) -> RomTable:
        codes = self.model.codes
        while len(codes) > 2 and (codes[::2] == codes[1::2]).all():
            codes = codes[::2]
        states = [_number(bits) for bits in self.model.profile.registers.patterns[codes]]
        about = f"A channel's register bits for each phase, in steps of 1/{len(codes)} turn."
        return RomTable("states", about, [TableField("bits", 1 << self.index_bits, states, "field by field", "h")])
