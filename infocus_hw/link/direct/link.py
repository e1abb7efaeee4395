"""A link with no bridge: this computer runs the chip driver itself.

Chips latch one after another and cannot say whether they have. So everything is read back before the first latch and
again after the last, and a change that fails is taken out of the registers, where a later latch would find it.
"""

import contextlib
from collections.abc import Callable, Iterator

from infocus_hw.devices.bus.frames import Run
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.ready import ElementsOff
from infocus_hw.errors import DeviceError, InputError, Progress
from infocus_hw.link.base import Held, Link, Loaded, StoredIn, Tracer, VerifiedBy
from infocus_hw.link.direct.chips import ChipDriver, ChipMismatchError, mismatch_words

_DOUBT = (
    "It is unknown which beam is live: chips latch one after another, so some may have the new beam and the rest "
    "the old. Load again."
)
_UNREAD_DOUBT = "It is unknown which beam is live, and the chips may hold parts of two: load again."


class DirectLink(Link):
    driver: ChipDriver

    def __init__(self, name: str, profile: Profile, timeout: float, trace: Tracer | None) -> None:
        super().__init__(profile, timeout, trace)
        self.name, self.outcome.doubt = name, _DOUBT if profile.bus.reads_back else _UNREAD_DOUBT
        self._last_latched: bytes | None = None

    @property
    def verified_by(self) -> VerifiedBy:
        return "chips" if self.driver.reads_back else "nothing"

    def load(self, image: bytes, progress: Progress) -> Loaded:
        if self.driver.reads_back:
            self._change(image, None, lambda: self.driver.stage(image))
        else:
            with self.outcome.at_stake():
                self.driver.latch(image)
        progress(len(image), len(image))
        return Loaded(self.profile.tiles, self._elements_off())

    def _elements_off(self) -> ElementsOff:
        ready = self.driver.ready
        return ready.elements_off(self.driver.peek(ready.registers)) if ready else None

    def read(self) -> Held:
        driver = self.driver
        if not driver.reads_back:
            raise InputError(f"the chips of {self.profile.name} are not read back, and no bridge keeps a copy")
        image = driver.capture()
        if driver.capture() != image:
            raise DeviceError(f"the registers on {self.name} changed as they were read; close the other program")
        if not (driver.is_started() and all(self._takes(tile, driver.source(tile)) for tile in self._tiles)):
            return Held(image, False, self._elements_off())
        return Held(image, None if self._last_latched is None else image == self._last_latched, self._elements_off())

    def require_memory(self) -> None:
        if not self.driver.memory:
            cause = "its chips are not read back" if self.profile.spec.memory else "it has no beam memory"
            raise InputError(f"{self.profile.name} cannot store beams here, as {cause}; use `load BOOK --index N`")

    def store(self, index: int, image: bytes) -> None:
        with self._explaining():
            self.driver.store(index, image)

    def switch(self, index: int, image: bytes, source: StoredIn | None) -> Loaded:
        if source == "flash":
            raise InputError(f"there is no bridge on {self.name}, and so no flash; `store` the codebook in the chips")
        self.require_memory()
        memory = self.driver.memory
        # Chips that are not started have been reset or switched off since anything was stored.
        held = memory and index < memory.beams and self.driver.unstarted() is None and self.driver.read_stored(index)
        if held != image:
            raise DeviceError("the device does not hold this beam in its chips; put the codebook there with `store`")
        before = self.driver.startups
        self._change(image, index, lambda: self._expect_kept(image, index, before))
        return Loaded(0, self._elements_off())

    def _expect_kept(self, image: bytes, index: int, startups: int) -> None:
        if self.driver.startups != startups:
            self.driver.expect(image, index)

    @property
    def _tiles(self) -> range:
        return range(self.profile.tiles)

    def _change(self, image: bytes, index: int | None, stage: Callable[[], None]) -> None:
        """Make `image` live, from the beam registers or from a place in memory."""
        with self._explaining():
            self._start()
            with self._undone_on_failure():
                stage()
                self._point_at(index)
                self.driver.expect_started()
                with self.outcome.at_stake():
                    self._last_latched, self.driver.latched = b"", 0
                    self.driver.send_latch()
            # Another program may have written or reset the chips since they were read.
            self.driver.expect_started()
            self._expect_source(index)
            self.driver.expect(image, index)
        self._last_latched = image

    def _start(self) -> None:
        before = self.driver.startups
        try:
            self.driver.start()
        finally:
            if self.driver.startups > before and self.profile.spec.bus.startup:
                self._last_latched = b""
                self.outcome.remark("The chips were sent their start-up, so an earlier beam may be gone.")

    def _takes(self, tile: int, index: int | None) -> bool:
        """Whether a latch would give a tile that stored beam, or with None its beam registers."""
        memory = self.driver.memory
        if not memory or index is not None:
            return self.driver.source(tile) == index
        mode = memory.enable
        return not (self.driver.values(tile, mode.at)[0] ^ mode.off) & (mode.on ^ mode.off)

    def _point_at(self, index: int | None) -> None:
        if not self.driver.memory or (index is None and all(self._takes(tile, None) for tile in self._tiles)):
            return
        self.driver.point_at(index)
        self._expect_source(index)

    def _expect_source(self, index: int | None) -> None:
        for tile in self._tiles:
            if not self._takes(tile, index):
                raise ChipMismatchError(tile)

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except ChipMismatchError as mismatch:
            raise DeviceError(self._mismatch_words(mismatch.tile)) from None

    def _mismatch_words(self, tile: int) -> str:
        return mismatch_words(self.profile, tile)

    @contextlib.contextmanager
    def _undone_on_failure(self) -> Iterator[None]:
        memory, size = self.driver.memory, self.profile.registers.bytes_each
        registers = [*self.profile.registers.addresses, *((memory.enable.at, memory.fetch.at) if memory else ())]
        runs = [Run(register, place * size, (place + 1) * size) for place, register in enumerate(registers)]
        before = [self.driver.read(tile, runs) for tile in self._tiles]
        try:
            yield
        except (DeviceError, ChipMismatchError, KeyboardInterrupt):
            # The first tile keeps a beam that it may have latched, so the registers cannot pass for the old beam.
            unlatched = self._tiles[max(self.driver.latched, 1) :] if self.outcome.in_doubt else self._tiles
            try:
                with self._in_haste():
                    for tile in unlatched:
                        self._restore(tile, runs, before[tile])
            except DeviceError:
                self.outcome.remark("The registers may hold it all the same, unlatched: load again.")
            raise

    def _in_haste(self) -> contextlib.AbstractContextManager[None]:
        """For tidying up after a failure, which should not keep the user waiting."""
        return contextlib.nullcontext()

    def _restore(self, tile: int, runs: list[Run], row: bytes) -> None:
        now = self.driver.read(tile, runs)
        for register, start, stop in runs:
            old, new = row[start:stop], now[start:stop]
            if old != new and self._may_write(register, int.from_bytes(old), int.from_bytes(new)):
                self.driver.write(tile, register, old)

    def _may_write(self, register: int, value: int, found: int) -> bool:
        """Either may have been misread, so the register with other jobs changes only between the profile's modes."""
        memory, spared = self.driver.memory, self.driver.spared
        if not (memory and register == memory.enable.at):
            return True
        return value | spared in (memory.enable.on, memory.enable.off) and not (value ^ found) & spared
