"""What the controller last latched: its own record, and the seal that the host adds to that.

A seal is a checksum of an image with the index and the count of its latch. So it tells that image until the next latch,
also where no slot holds it, and it needs nobody to take it back.
"""

import struct
import zlib
from collections.abc import Callable
from typing import NamedTuple

from infocus_hw.devices.fpga.registers import NO_BEAM, Reg, StatusBit
from infocus_hw.link.fpga.controller import SEAL, Controller

_BROKEN = 1 << 31


def seal(image: bytes, index: int, steps: int) -> int:
    return zlib.crc32(image + struct.pack("<II", index, steps % (1 << 32))) % _BROKEN


def broken_seal(steps: int) -> int:
    """For chips that have been started since that latch, and so have lost its beam."""
    return _BROKEN | steps


class Latched(NamedTuple):
    status: int
    beam: int
    steps: int
    seal: int

    @property
    def broken(self) -> bool:
        return self.seal == broken_seal(self.steps)

    @property
    def intact(self) -> bool:
        """Whether the index `beam` still gives what is live."""
        return self.beam != NO_BEAM and not (self.status & StatusBit.STALE or self.broken)

    @property
    def by_the_host(self) -> bool:
        """As opposed to the sequencer."""
        return 0 < self.seal < _BROKEN

    def seals(self, image: bytes) -> bool:
        return self.seal == seal(image, self.beam, self.steps)


def ask_latched(controller: Controller) -> Callable[[], Latched]:
    """What this returns waits for the answer."""
    fetched = [controller.read(at) for at in (Reg.STATUS, Reg.LIVE_INDEX, Reg.STEPS, SEAL)]
    return lambda: Latched(*(each.value for each in fetched))
