"""What a writable controller adds: its slots, and the guard that keeps bus.protected."""

from typing import NamedTuple

import numpy as np

from infocus_hw.devices.bus.frames import wire_order
from infocus_hw.devices.fpga.registers import SPARE_SLOTS
from infocus_hw.devices.fpga.slots import SlotFormat, Words, checksum
from infocus_hw.devices.profile import Profile
from infocus_hw.generate.firmware.fpga.tables import RomTable, TableField, width_for
from infocus_hw.lazy import cached_property


class Slots:
    """What the templates know as `writable`.

    The slots have the indices from `first` on. `stored` are the user's, and the first `filled` hold the codebook.
    """

    def __init__(self, form: SlotFormat, *, first: int, stored: int, filled: int) -> None:
        self._form, self.first, self.stored, self.filled = form, first, stored, filled
        self.count = stored + SPARE_SLOTS
        self.bits = width_for(self.count - 1)

    @cached_property
    def _fixed_mask(self) -> Words:
        lanes = self._form.lanes
        return ~self._form.pack((lanes.sent(0) ^ lanes.sent(1))[:, ::-1])

    @cached_property
    def fixed(self) -> RomTable:
        mask = TableField("mask", 8, self._fixed_mask.astype(">u4").tobytes(), "the highest byte of a word first", "h")
        return RomTable("fixed", "Which bits of a slot are the same in every beam, byte by byte.", [mask])

    @property
    def fixed_checksum(self) -> int:
        return checksum(self._form.words(self._form.lanes.image_with(0)) & self._fixed_mask)


class WordPart(NamedTuple):
    """Bits of the bus word, whose last on the wire is bit 0."""

    high: int
    low: int

    @property
    def bits(self) -> int:
        return self.high - self.low + 1


class ReadFlag(NamedTuple):
    """So many bits come before it, and it has this level in a read."""

    place: int
    level: int


class Guard(NamedTuple):
    """`masks` has each protected register, with its bits that must stay 0, or None if it must not be written at all."""

    word_bits: int
    register: WordPart
    data: WordPart
    read_flag: ReadFlag | None
    masks: dict[int, int | None]


def guard_for(profile: Profile) -> Guard | None:
    spec, width = profile.spec.bus, profile.registers.bits
    if not (spec.protected and spec.has_registers):
        return None
    sizes = [field.bits or width for field in spec.word]
    total, before = sum(sizes), np.cumsum([0, *sizes]).tolist()
    parts = {field.field: WordPart(total - 1 - before[n], total - before[n + 1]) for n, field in enumerate(spec.word)}
    register, masks = parts["register"], dict[int, int | None]()
    for each in spec.protected:
        if not each.at >> register.bits:
            at = wire_order(each.at, register.bits, spec)
            known = masks.get(at, 0)
            if each.mask is None or known is None:
                masks[at] = None
            else:
                masks[at] = known | wire_order(each.mask % (1 << width), width, spec)
    flag = None if spec.chain else parts.get("read") or parts.get("write")
    read_flag = ReadFlag(total - 1 - flag.high, int("read" in parts)) if flag else None
    return Guard(total, register, parts["data"], read_flag, masks)
