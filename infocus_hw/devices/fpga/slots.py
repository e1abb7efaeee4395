"""A beam as the controller's memory holds it, and as the 32-bit words that fill a slot through SLOT_DATA.

A word of the memory holds as many SPI clocks as fit in 32 bits, or one if there are more lanes than that. The earliest
clock is in its highest bits, and lane 0 is the lowest bit of each clock. A wider word is written highest part first.
"""

import zlib

import numpy as np
from numpy.typing import NDArray

from infocus_hw.devices.fpga.lanes import Lanes
from infocus_hw.physics.types import Bytes

Words = NDArray[np.uint32]


def checksum(words: Words) -> int:
    """What SLOT_CHECK takes."""
    return zlib.crc32(np.asarray(words, ">u4").tobytes())


class SlotFormat:
    def __init__(self, lanes: Lanes) -> None:
        self.lanes = lanes
        self.clocks_a_word = max(32 // lanes.count, 1)
        self.word_bits = self.clocks_a_word * lanes.count
        self.parts = -(-self.word_bits // 32)
        self._clocks = sum(transfer.bits for transfer in lanes.blank)
        self.size = -(-self._clocks // self.clocks_a_word) * self.parts

    def pack(self, levels: Bytes) -> Words:
        """From `Lanes.levels` of any transfers."""
        bits = np.pad(levels, ((0, -len(levels) % self.clocks_a_word), (0, 0))).reshape(-1, self.word_bits)
        return np.packbits(np.pad(bits, ((0, 0), (-self.word_bits % 32, 0)))).view(">u4").astype(np.uint32)

    def words(self, image: Bytes) -> Words:
        """`image` has a row for each tile."""
        return self.pack(self.lanes.levels(self.lanes.beam(image)))

    def image(self, words: Words) -> Bytes:
        """The channels' bits that `words` carry, among the profile's constants."""
        profile, sources = self.lanes.profile, self.lanes.sources
        bits = np.unpackbits(np.asarray(words, ">u4").view(np.uint8)).reshape(-1, 32 * self.parts)
        levels = bits[:, -self.word_bits :].reshape(-1, self.lanes.count)[: self._clocks, ::-1]
        channels = np.zeros(profile.tiles * profile.registers.channel_places.size, np.uint8)
        channels[sources[sources >= 0]] = levels[sources >= 0]
        return self.lanes.image_with(channels.reshape(profile.tiles, -1))
