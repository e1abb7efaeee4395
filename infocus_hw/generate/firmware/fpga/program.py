"""What the controller plays, and how long that takes.

It knows three jobs: the start-up, a beam and the latch. A job is some rows of the script, which says how long each
frame is and which selects are low, and some words of the ROM, which has the bits of those frames.
"""

import itertools
import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from infocus_hw.devices.fpga.lanes import Lanes, Transfer
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.schema import Step
from infocus_hw.inputs.units import show
from infocus_hw.physics.types import Bytes

_WORD_BITS = 32
# Clocks that the Verilog takes, as its comments count them.
_SYNCHRONISER = 3  # from a trigger until the controller acts on it
_ACCEPT = 2  # from a prepare until it does
_FETCH = 3  # from then until the first frame begins
_FINISH = 1  # from the end of the last frame until ready


def duration(seconds: float) -> str:
    return f"{seconds * 1e9:.4g} ns" if seconds < 1e-6 else show(seconds, "s").replace("µ", "u")


def _whole(count: float) -> int:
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


class Program:
    """`load_clocks` is what the engine takes over a descriptor, or 0 if the beams are in the ROM."""

    def __init__(self, profile: Profile, lanes: Lanes, clock: float, load_clocks: int = 0) -> None:
        spec = profile.spec.bus
        self.lanes, self.clock, self.selects = lanes, clock, len(profile.bus.by_select)
        self.has_shadow = spec.latch != "select"
        self.refusal_clocks = _ACCEPT + load_clocks
        # The engine works out one lane's bit in a clock, and needs one clock more to hand them over.
        self.slowed_by_lanes = load_clocks > 0 and lanes.count + 1 > _whole(clock / spec.clock)
        self.divider = lanes.count + 1 if self.slowed_by_lanes else _whole(clock / spec.clock)
        self.bits_a_word = max(_WORD_BITS // lanes.count, 1)
        self.word_bits = self.bits_a_word * lanes.count
        self.startup = self._steps(spec.startup, [ScriptRow(0, 1, 1, "let the selects settle")])
        blank = lanes.beam(np.zeros((profile.tiles, profile.registers.tile_bytes), np.uint8))
        self.beam = Job(_rows(blank, ""), blank)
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
                    ScriptRow(0, _whole(step.wait * self.clock / self.divider), 1, f"wait {duration(step.wait)}")
                )
            else:
                sent = self.lanes.step(step)
                rows += _rows(sent, _note(step))
                transfers += sent
        return Job(rows, transfers)

    def size(self, job: Job) -> int:
        """In words."""
        return -(-job.bits // self.bits_a_word)

    def depth(self, beams: int) -> int:
        return self.size(self.startup) + self.size(self.latch) + beams * self.size(self.beam)

    def words(self, levels: Bytes) -> Iterator[str]:
        """In hexadecimal. The earliest bits are a word's highest."""
        bits = np.pad(levels, ((0, -len(levels) % self.bits_a_word), (0, 0))).reshape(-1, self.word_bits)
        return (word.tobytes().hex().upper()[-((self.word_bits + 3) // 4) :] for word in _packed(bits))

    def checksum(self, transfers: Sequence[Transfer], levels: Bytes) -> int:
        """What the testbench adds up at the pins: a CRC-32 of each frame's selects, and then of its data."""
        crc, start, data = 0, 0, _packed(levels)
        for selects, bits, _ in transfers:
            crc = zlib.crc32(selects.to_bytes((self.selects + 7) // 8) + data[start : start + bits].tobytes(), crc)
            start += bits
        return crc

    def _clocks(self, rows: Iterable[ScriptRow]) -> int:
        """Each frame takes one bit time more than its bits, in which its selects rise and rest."""
        return sum(row.frames * (row.bits + 1) for row in rows) * self.divider

    @property
    def times(self) -> Times:
        prepare = self.refusal_clocks + (_FETCH + self._clocks(self.beam.rows) + _FINISH) * self.has_shadow
        rows = (self.latch if self.has_shadow else self.beam).rows
        to_live, to_ready = _SYNCHRONISER, _SYNCHRONISER + _FETCH + self._clocks(rows) + _FINISH
        if sending := [number for number, row in enumerate(rows, 1) if row.selects]:
            to_live += _FETCH + self._clocks(rows[: sending[-1]]) - (self.divider + 1) // 2
        startup = _FETCH + self._clocks(self.startup.rows) + _FINISH
        return Times(startup, prepare, to_live, to_ready, to_ready + 1 + prepare)


def _packed(bits: Bytes) -> Bytes:
    """Each row as a number in whole bytes, high byte first."""
    return np.packbits(np.pad(bits, ((0, 0), (-bits.shape[1] % 8, 0))), axis=1)
