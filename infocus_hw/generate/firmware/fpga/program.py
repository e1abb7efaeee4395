"""What the controller plays, and how long that takes.

It knows three jobs: the start-up, a beam and the latch. A job is some rows of the script, which says how long each
frame is and which selects are low, and some words of the ROM, which has the bits of those frames.
"""

import itertools
import math
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from infocus_hw.devices.fpga.lanes import Lanes, Transfer
from infocus_hw.devices.fpga.slots import SlotFormat
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.schema import Step
from infocus_hw.inputs.units import show
from infocus_hw.physics.types import Bytes

# Clocks that the Verilog takes, as its comments count them.
_SYNCHRONISER = 3  # from a trigger until the controller acts on it
_ACCEPT = 2  # from a prepare until it does
_FETCH = 3  # from then until the first frame begins
_FINISH = 1  # from the end of the last frame until ready


def duration(seconds: float) -> str:
    return f"{seconds * 1e9:.4g} ns" if seconds < 1e-6 else show(seconds, "s").replace("µ", "u")


def whole_clocks(count: float) -> int:
    """Rounded up, but not for an error in the last digit."""
    return max(math.ceil(count * (1 - 1e-12)), 1)


class ScriptRow(NamedTuple):
    """Some frames of one length. With no select, it is a pause as long as such a frame."""

    selects: int
    bits: int
    frames: int
    note: str


def _rows(transfers: Iterable[Transfer], note: str) -> list[ScriptRow]:
    alike = itertools.groupby(transfers, lambda transfer: (transfer.selects, transfer.bits))
    return [ScriptRow(selects, bits, len(list(group)), note) for (selects, bits), group in alike]


def _note(step: Step) -> str:
    if step.bits:
        return f"raw 0x{step.value:X}"
    return f"{'broadcast' if step.broadcast else 'write'} 0x{step.value:02X} to register 0x{step.at:02X}"


@dataclass(frozen=True)
class Job:
    rows: Sequence[ScriptRow]
    transfers: Sequence[Transfer]

    @property
    def bits(self) -> int:
        """On each lane."""
        return sum(transfer.bits for transfer in self.transfers)


class Times(NamedTuple):
    """In clocks. Those from a trigger are for the worst case, in which it rises just after a clock edge."""

    startup: int
    prepare: int
    trigger_to_live: int
    trigger_to_ready: int
    shortest_dwell: int


class SelectClocks(NamedTuple):
    """How long a select is low before a frame's first clock edge and after its last, and then high."""

    setup: int
    hold: int
    high: int


class Program:
    """`load_clocks` is what the engine takes over a descriptor, or 0 if the beams are in the ROM."""

    def __init__(self, profile: Profile, lanes: Lanes, clock: float, load_clocks: int = 0) -> None:
        spec = profile.spec.bus
        self.lanes, self.clock, self.selects = lanes, clock, len(profile.bus.by_select)
        self.has_shadow = spec.latch != "select"
        self.refusal_clocks = _ACCEPT + load_clocks
        # The engine works out one lane's bit in a clock, and needs one clock more to hand them over.
        self.slowed_by_lanes = load_clocks > 0 and lanes.count + 1 > whole_clocks(clock / spec.clock)
        self.divider = lanes.count + 1 if self.slowed_by_lanes else whole_clocks(clock / spec.clock)
        short, long = self.divider // 2, (self.divider + 1) // 2
        self.select = SelectClocks(
            setup=max(whole_clocks(spec.select_setup * clock), long),
            hold=max(whole_clocks(spec.select_hold * clock), short),
            high=max(whole_clocks(spec.select_high * clock), long),
        )
        self.format = SlotFormat(lanes)
        self.startup = self._steps(spec.startup, [ScriptRow(0, 1, 1, "let the selects settle")])
        self.beam = Job(_rows(lanes.blank, ""), lanes.blank)
        self.latch = (
            self._steps(spec.latch, [])
            if isinstance(spec.latch, list)
            else Job([ScriptRow(0, 1, 1, "hold the latch pin")] if self.has_shadow else [], [])
        )

    def _steps(self, steps: Sequence[Step], rows: list[ScriptRow]) -> Job:
        transfers: list[Transfer] = []
        for step in steps:
            if step.wait:
                rows.append(
                    ScriptRow(0, whole_clocks(step.wait * self.clock / self.divider), 1, f"wait {duration(step.wait)}")
                )
            else:
                sent = self.lanes.step(step)
                rows += _rows(sent, _note(step))
                transfers += sent
        return Job(rows, transfers)

    def size(self, job: Job) -> int:
        """In words."""
        return -(-job.bits // self.format.clocks_a_word)

    def depth(self, beams: int) -> int:
        return self.size(self.startup) + self.size(self.latch) + beams * self.size(self.beam)

    def words(self, levels: Bytes) -> list[str]:
        """In hexadecimal."""
        form = self.format
        text, step = form.pack(levels).astype(">u4").tobytes().hex().upper(), 8 * form.parts
        return [text[end - (form.word_bits + 3) // 4 : end] for end in range(step, len(text) + 1, step)]

    def checksum(self, transfers: Sequence[Transfer], levels: Bytes) -> int:
        """What the testbench adds up at the pins: a CRC-32 of each frame's selects, and then of its data."""
        crc, start, data = 0, 0, _packed(levels)
        for selects, bits, _ in transfers:
            crc = zlib.crc32(selects.to_bytes((self.selects + 7) // 8) + data[start : start + bits].tobytes(), crc)
            start += bits
        return crc

    def _clocks(self, rows: Iterable[ScriptRow]) -> int:
        """A frame's set-up time takes the place of the first half of its first bit."""
        around = sum(self.select) - (self.divider + 1) // 2
        return sum(row.frames * (row.bits * self.divider + around) for row in rows)

    @property
    def times(self) -> Times:
        prepare = self.refusal_clocks + (_FETCH + self._clocks(self.beam.rows) + _FINISH) * self.has_shadow
        rows = (self.latch if self.has_shadow else self.beam).rows
        to_live, to_ready = _SYNCHRONISER, _SYNCHRONISER + _FETCH + self._clocks(rows) + _FINISH
        if sending := [number for number, row in enumerate(rows, 1) if row.selects]:
            to_live += _FETCH + self._clocks(rows[: sending[-1]]) - self.select.high
        startup = _FETCH + self._clocks(self.startup.rows) + _FINISH
        return Times(startup, prepare, to_live, to_ready, to_ready + 1 + prepare)


def _packed(bits: Bytes) -> Bytes:
    """Each row as a number in whole bytes, high byte first."""
    return np.packbits(np.pad(bits, ((0, 0), (-bits.shape[1] % 8, 0))), axis=1)
