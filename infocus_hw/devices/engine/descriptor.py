"""A compact beam's bytes: a target, and the slopes of ψ, the phase that is added at each path length.

Bytes 0 to 8 are x, y and z as signed 24-bit numbers, and 9 to 11 the unsigned start, all low byte first. Then come a
byte each for the length, the number of slopes, the phase and the shift, and a signed byte for each slope.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from infocus_hw.errors import InputError
from infocus_hw.physics.types import Bytes

HEADER_BYTES = 16
MOST_PIECES = 64
MOST_BYTES = HEADER_BYTES + MOST_PIECES
LONGEST_PIECE = 255
MOST_SHIFT = 3
# A phase counts 1/256 turn. While ψ is summed, it has this many more bits.
PHASE_BITS = 8
GUARD_BITS = 3


@dataclass(frozen=True)
class Descriptor:
    """`x`, `y`, `z` and `start` are in the engine's units of length. Paths are counted from `start`.

    ψ begins at `phase`, and has a straight piece of `length` entries for each of the `slopes`. From one entry to the
    next it rises by slope · 2^shift / 2048 turns.
    """

    x: int
    y: int
    z: int
    start: int
    length: int = 1
    phase: int = 0
    shift: int = 0
    slopes: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        fields = {
            "x": (self.x, -(1 << 23), (1 << 23) - 1),
            "y": (self.y, -(1 << 23), (1 << 23) - 1),
            "z": (self.z, 1, (1 << 23) - 1),
            "start": (self.start, 0, (1 << 24) - 1),
            "piece length": (self.length, 1, LONGEST_PIECE),
            "number of pieces": (len(self.slopes), 0, MOST_PIECES),
            "phase": (self.phase, 0, 255),
            "shift": (self.shift, 0, MOST_SHIFT),
            "least slope": (min(self.slopes, default=0), -128, 127),
            "greatest slope": (max(self.slopes, default=0), -128, 127),
        }
        for name, (value, least, most) in fields.items():
            if not least <= value <= most:
                raise InputError(f"a descriptor's {name} is {value}; it must be from {least} to {most}")

    def __bytes__(self) -> bytes:
        target = b"".join(each.to_bytes(3, "little", signed=True) for each in (self.x, self.y, self.z))
        rest = [self.length, len(self.slopes), self.phase, self.shift, *(slope & 0xFF for slope in self.slopes)]
        return target + self.start.to_bytes(3, "little") + bytes(rest)

    @classmethod
    def parse(cls, data: bytes) -> Self:
        if len(data) < HEADER_BYTES or len(data) != HEADER_BYTES + data[13]:
            raise InputError(f"{len(data)} bytes are not a descriptor, which has {HEADER_BYTES} and one for each slope")
        x, y, z = (int.from_bytes(data[at : at + 3], "little", signed=True) for at in (0, 3, 6))
        slopes = tuple(np.frombuffer(data[HEADER_BYTES:], np.int8).tolist())
        return cls(x, y, z, int.from_bytes(data[9:12], "little"), data[12], data[14], data[15], slopes)

    def psi(self, entries: int) -> Bytes:
        """The table of ψ. It stays level after the last piece."""
        steps = np.repeat(np.array(self.slopes, np.int64) << self.shift, self.length)[: entries - 1]
        sums = np.zeros(entries, np.int64)
        sums[1 : 1 + len(steps)] = steps
        return ((np.cumsum(sums) >> GUARD_BITS) + self.phase).astype(np.uint8)
