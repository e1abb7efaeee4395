"""The beams that a controller holds: slots in its RAM, and a compact build's descriptors."""

import functools
import zlib
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from infocus_hw.beams.compact import engine_for
from infocus_hw.codebooks.codebook import Codebook
from infocus_hw.devices.fpga.lanes import Lanes
from infocus_hw.devices.fpga.registers import SPARE_SLOTS, FeatureBit, Reg, StatusBit
from infocus_hw.devices.fpga.slots import SlotFormat, Words, checksum
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import DeviceError, Progress
from infocus_hw.link.fpga.controller import Controller, Fetched

_CHECK_CLOCKS = 8  # for each word
_WORDS_A_WRITE = 256  # so that progress can be shown


@functools.lru_cache(maxsize=4)
def _format(profile: Profile, lanes: int) -> SlotFormat:
    return SlotFormat(Lanes(profile, lanes))


class BeamSlots:
    def __init__(self, profile: Profile, controller: Controller) -> None:
        self._profile, self._controller, self._build = profile, controller, controller.build
        self._format = _format(profile, min(max(self._build.lanes, 1), profile.tiles))
        if (self._format.lanes.count, self._format.size) != (self._build.lanes, self._build.slot_words):
            raise DeviceError(f"the controller on {controller.name} lays out its beams otherwise; generate it again")
        self.stored = range(self._build.first_slot, self._build.first_slot + self._build.slots)
        self.engine = self._build.engine_id if self._build.features & FeatureBit.ENGINE else None

    def is_slot(self, index: int) -> bool:
        return self.stored.start <= index < self.stored.stop + SPARE_SLOTS

    def spare(self, live: int) -> int:
        """The one of the two slots for loads that does not hold the live beam."""
        return self.stored.stop + (live == self.stored.stop)

    def _words(self, image: bytes) -> Words:
        return self._format.words(np.frombuffer(image, np.uint8).reshape(self._profile.tiles, -1))

    def _check(self, words: Words) -> Fetched:
        self._controller.write(Reg.SLOT_CHECK, checksum(words))
        self._controller.wait(StatusBit.CHECKING, _CHECK_CLOCKS * len(words), level=False)
        return self._controller.read(Reg.STATUS)

    def compare(self, slot: int, image: bytes) -> Fetched:
        """The status, with SLOT_MATCHES if the controller finds the image's checksum as it reads the slot through."""
        self._controller.write(Reg.SLOT, slot)
        return self._check(self._words(image))

    def fill(self, slot: int, image: bytes) -> Fetched:
        """The same, after writing it."""
        words = self._words(image)
        self._controller.write(Reg.SLOT, slot)
        for start in range(0, len(words), _WORDS_A_WRITE):
            self._controller.write(Reg.SLOT_DATA, *words[start : start + _WORDS_A_WRITE].tolist())
        return self._check(words)

    def expect_filled(self, status: Fetched) -> None:
        self._expect(bool(status.value & StatusBit.SLOT_MATCHES))

    def _expect(self, held: bool) -> None:
        if not held:
            raise DeviceError(
                f"verification failed: the memory of the controller on {self._controller.name} does not hold what was "
                "written; check that the design meets its clock"
            )

    def store(self, images: Sequence[bytes], progress: Progress) -> None:
        """A slot that holds its beam already is left alone, so storing again keeps the record of the live one."""
        pairs = list(zip(self.stored, images, strict=False))
        found = [self.compare(*pair) for pair in pairs]
        differing = [
            pair for pair, status in zip(pairs, found, strict=True) if not status.value & StatusBit.SLOT_MATCHES
        ]
        filled = [self.fill(*pair) for pair in differing]
        self._controller.flush(lambda part: progress(int(part * len(images)), len(images)))
        for status in filled:
            self.expect_filled(status)
        progress(len(images), len(images))

    def image(self, slot: int) -> bytes:
        self._controller.write(Reg.SLOT, slot)
        words = self._controller.read(Reg.SLOT_DATA, self._format.size).words
        return self._format.image(np.array(words, np.uint32)).tobytes()

    def find(self, book: Codebook, indices: Iterable[int]) -> dict[int, int]:
        """The controller's index for each of these beams of the book, if it holds them all."""
        if self._in_rom(book):
            return {index: index for index in indices}
        wanted = sorted(set(indices))
        if wanted[-1] >= len(self.stored):
            raise self._not_held(wanted[-1])
        found = [self.compare(self.stored[index], book.image(index).tobytes()) for index in wanted]
        for index, status in zip(wanted, found, strict=True):
            if not status.value & StatusBit.SLOT_MATCHES:
                raise self._not_held(index)
        return {index: self.stored[index] for index in wanted}

    def _in_rom(self, book: Codebook) -> bool:
        if not (book.compact and len(book) == self.stored.start and self.engine == engine_for(book.setup).identity):
            return False
        return zlib.crc32(b"".join(map(book.descriptor, range(len(book))))) == self._build.codebook_id

    def _not_held(self, index: int) -> DeviceError:
        return DeviceError(
            f"the controller does not hold this beam as number {index}; put the codebook there with `store`"
        )

    def describe(self, descriptor: bytes) -> Callable[[], None]:
        """Write the descriptor that the index WRITTEN plays. What this returns makes sure that it reads back."""
        self._controller.write(Reg.WRITE_AT, 0)
        self._controller.write(Reg.DESCRIPTOR, *descriptor)
        held = self.descriptor(len(descriptor))
        return lambda: self._expect(held() == descriptor)

    def descriptor(self, size: int) -> Callable[[], bytes]:
        fetched = []
        for at in range(size):
            self._controller.write(Reg.WRITE_AT, at)
            fetched.append(self._controller.read(Reg.DESCRIPTOR))
        return lambda: bytes(each.value & 0xFF for each in fetched)
