"""The conversation with a controller: write a slot, have it shifted in, read the chips, and only then trigger.

The trigger pin is locked out meanwhile, so that no edge can latch a beam that has not been verified.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

from infocus_hw.beams.compact import engine_for
from infocus_hw.beams.options import ModelOptions
from infocus_hw.beams.setup import Setup
from infocus_hw.codebooks.codebook import Codebook
from infocus_hw.devices.engine.descriptor import HEADER_BYTES, Descriptor
from infocus_hw.devices.fpga.registers import NO_BEAM, WRITTEN, CommandBit, Reg, StatusBit
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.ready import ElementsOff
from infocus_hw.errors import DeviceError, InputError, Progress, warn
from infocus_hw.link.base import QUICKLY_READ, Held, Loaded, StepPlan, StepReport, StoredIn, Tracer, VerifiedBy
from infocus_hw.link.bridge.session import SessionLostError
from infocus_hw.link.direct.chips import ChipMismatchError
from infocus_hw.link.direct.link import DirectLink
from infocus_hw.link.fpga import stepping
from infocus_hw.link.fpga.access import ControllerResetError, RegisterPort
from infocus_hw.link.fpga.chips import RawDriver
from infocus_hw.link.fpga.controller import SEAL, Controller
from infocus_hw.link.fpga.latched import Latched, ask_latched, broken_seal, seal
from infocus_hw.link.fpga.slots import BeamSlots
from infocus_hw.link.outcome import Outcome
from infocus_hw.link.serial.ports import PortReopenedError

T = TypeVar("T")

_ATTEMPTS = 5
_WAS_RESET = "The controller was reset and sent the chips their start-up, so an earlier beam may be gone."


class FpgaLink(DirectLink):
    driver: RawDriver
    stores_in_chips = False

    def __init__(self, port: RegisterPort, profile: Profile, trace: Tracer | None) -> None:
        super().__init__(port.name, profile, port.timeout, trace)
        self._port, self._in_session, self.outcome = port, False, Outcome()

    @property
    def verified_by(self) -> VerifiedBy:
        return "chips" if self.driver.reads_back else "bridge"

    def now(self) -> float:
        return self._port.now()

    def close(self) -> None:
        self._port.close()

    def greet(self) -> None:
        self._attempt(lambda: None)

    def _open_session(self) -> None:
        self._controller = Controller(self._port, self.profile, self.trace)
        self._slots, self.driver = BeamSlots(self.profile, self._controller), RawDriver(self.profile, self._controller)
        self.may_be_stepping = self._controller.was_running

    def _attempt(self, work: Callable[[], T]) -> T:
        """Do the work, from its start again if the session is lost."""
        told_of_reset = not self.profile.spec.bus.startup
        for _ in range(_ATTEMPTS - 1):
            try:
                return self._in_a_session(work)
            except (SessionLostError, PortReopenedError) as error:
                if isinstance(error, ControllerResetError) and not told_of_reset:
                    self.outcome.remark(_WAS_RESET)
                    told_of_reset = True
        return self._in_a_session(work)

    def _in_a_session(self, work: Callable[[], T]) -> T:
        """The session is kept for the next work only if this one succeeds."""
        kept, self._in_session = self._in_session, False
        try:
            if not kept:
                self._open_session()
            self.driver.forget()
            with self._explaining():
                result = work()
            self._controller.flush()
        finally:
            self.bytes_sent = self._port.bytes_sent
        self._in_session = True
        return result

    def _mismatch_words(self, tile: int) -> str:
        return f"{super()._mismatch_words(tile)}, or build the controller with --no-readback if miso is not wired"

    def _latched(self) -> Latched:
        return ask_latched(self._controller)()

    @contextlib.contextmanager
    def _halted(self) -> Iterator[Latched]:
        """Stop any stepping, with the pin locked. If the line fails it stays so, as a beam may be left armed."""
        controller = self._controller
        controller.write(Reg.LOCK_PIN, 1)
        note_the_end, asked = stepping.stop(controller), ask_latched(controller)
        self.driver.foresee(state=True)
        live, self.may_be_stepping = asked(), False
        note_the_end()
        try:
            yield live
        except (DeviceError, InputError, ChipMismatchError):
            if controller.sound:
                with contextlib.suppress(DeviceError):
                    self._put_back(self._latched())
                    controller.flush()
            raise

    def _put_back(self, live: Latched) -> None:
        """Take a beam that was never latched out of the shadow registers, where it would be read back."""
        controller = self._controller
        if live.intact and self.driver.reads_back:
            controller.write(Reg.PREPARE, live.beam)
            controller.wait_until_ready()
        controller.write(Reg.COMMAND, CommandBit.STOP)
        controller.write(Reg.LOCK_PIN, 0)

    def _stage(self, index: int, image: bytes, expect_held: Callable[[], None] = lambda: None) -> ElementsOff:
        """Have a beam shifted in, and read it back. `expect_held` looks at what was last written, in the same trip."""
        controller, driver = self._controller, self.driver
        elements_off = self._elements_off()
        controller.write(Reg.PREPARE, index)
        controller.wait_until_ready()
        status = controller.read(Reg.STATUS)
        driver.forget()
        driver.foresee(beam=True)
        expect_held()
        if not status.value & StatusBit.ARMED:
            raise DeviceError(f"the controller on {self.name} did not prepare the beam; stop what else drives it")
        if driver.reads_back:
            driver.expect_started()
            driver.expect(image)
        return elements_off

    def _make_ready(self, live: Latched) -> None:
        """Start chips that have lost their power, and have them take their beam registers."""
        if self.driver.reads_back:
            if self.driver.unstarted() is not None:
                self._controller.write(SEAL, broken_seal(live.steps))
            self._start()
            self._point_at(None)

    def _latch(self, index: int, image: bytes, before: Latched) -> None:
        controller = self._controller
        controller.flush()
        with self.outcome.at_stake():
            controller.write(SEAL, seal(image, index, before.steps + 1))
            controller.write(Reg.COMMAND, CommandBit.TRIGGER)
            controller.wait_until_ready()
            controller.write(Reg.LOCK_PIN, 0)
            live = self._latched()
        if not live.intact or not live.seals(image):
            raise DeviceError(f"the controller on {self.name} did not latch this beam alone; stop what else drives it")
        self._last_latched = image

    def load(self, image: bytes, progress: Progress) -> Loaded:
        def work() -> ElementsOff:
            with self._halted() as live:
                self._make_ready(live)
                slot = self._slots.spare(live.beam)
                filled = self._slots.fill(slot, image)

                def expect_held() -> None:
                    self._controller.flush(lambda part: progress(int(part * len(image)), len(image)))
                    self._slots.expect_filled(filled)

                elements_off = self._stage(slot, image, expect_held)
                self._latch(slot, image, live)
            return elements_off

        return Loaded(self.profile.tiles, self._attempt(work))

    def engine(self) -> int | None:
        return self._slots.engine

    def load_compact(self, descriptor: bytes, engine: int, image: bytes, progress: Progress) -> Loaded:
        def work() -> Loaded | None:
            if self.engine() != engine:
                return None
            with self._halted() as live:
                self._make_ready(live)
                elements_off = self._stage(WRITTEN, image, self._slots.describe(descriptor))
                self._latch(WRITTEN, image, live)
            return Loaded(0, elements_off, compact=True)

        if loaded := self._attempt(work):
            progress(len(image), len(image))
        elif self.engine() is not None:
            warn(
                f"the controller on {self.name} computes beams for another calibration, feed, carrier or number of "
                "bits than this one's, so it is sent whole; to send only descriptors, build it from such a codebook"
            )
        return loaded or self.load(image, progress)

    def require_memory(self) -> None:
        """Every writable controller has slots."""

    def store_all(self, images: list[bytes], progress: Progress) -> None:
        def work() -> None:
            if len(images) > (room := len(self._slots.stored)):
                raise InputError(
                    f"the codebook has {len(images):,} beams and the controller on {self.name} holds {room:,}; "
                    f"use fewer, or generate it again with --slots {len(images)}"
                )
            before = self._controller.read(Reg.STATUS)
            with self._halted() as live:
                if before.value & (StatusBit.RUNNING | StatusBit.ARMED):
                    self._put_back(live)
                self._controller.write(Reg.LOCK_PIN, 0)
                self._slots.store(images, progress)

        self._attempt(work)

    def _require_slots(self, source: StoredIn | None) -> None:
        if source == "chips":
            raise InputError(f"the controller on {self.name} keeps beams in its own memory; leave --from chips out")

    def switch_to(self, book: Codebook, index: int, image: bytes, source: StoredIn | None) -> Loaded:
        def work() -> ElementsOff:
            with self._halted() as live:
                held = self._slots.find(book, [index])[index]
                self._make_ready(live)
                elements_off = self._stage(held, image)
                self._latch(held, image, live)
            return elements_off

        self._require_slots(source)
        return Loaded(0, self._attempt(work))

    def start_stepping(self, plan: StepPlan) -> StepReport:
        def work() -> StepReport:
            indices = [index for index, _ in plan.beams]
            dwell = stepping.require_possible(self._controller, plan)
            with self._halted() as live:
                held = self._slots.find(plan.book, indices)
                self._make_ready(live)
                # The sequencer reads nothing back, so the first beam shows for all that the chips listen.
                elements_off = self._stage(held[indices[0]], plan.book.image(indices[0]).tobytes())
                stepping.set_up(self._controller, [held[index] for index in indices], dwell, plan.passes)
                broken = self._latched().broken
                with self.outcome.at_stake():
                    self.may_be_stepping = True
                    self._controller.write(SEAL, broken_seal(0) if broken else 0)  # the count begins again
                    return replace(stepping.start(self._controller), elements_off=elements_off)

        self._require_slots(plan.source)
        return self._attempt(work)

    def stepping(self, *, stop: bool) -> StepReport:
        def work() -> StepReport:
            if stop and stepping.report(self._controller).state == "running":
                with self._halted() as live:
                    self._put_back(live)
            return stepping.report(self._controller)

        report = self._attempt(work)
        self.may_be_stepping = report.state == "running"
        return report

    def is_live(self, image: bytes | None) -> bool | None:
        def work() -> bool | None:
            live = self._latched()
            if image is None or live.status & StatusBit.RUNNING:
                return False
            latched = self._was_latched(image, live)
            # The chips may have lost their power while the controller kept its own.
            if latched and self.driver.reads_back and len(image) <= QUICKLY_READ:
                return self._read().live
            return latched

        return self._attempt(work)

    def read(self) -> Held:
        return self._attempt(self._read)

    def _read(self) -> Held:
        live = self._latched()
        if live.status & StatusBit.RUNNING:
            raise DeviceError(
                f"the controller on {self.name} is stepping through its beams, so no one of them can be read back; "
                "`step --status` tells which is live, and `step --stop` keeps it"
            )
        self._controller.wait_until_ready()
        held = self._from_the_chips(live) if self.driver.reads_back else Held(self._own_copy(live), True)
        return held if self._latched().steps == live.steps else held._replace(live=False)

    def _from_the_chips(self, live: Latched) -> Held:
        driver = self.driver
        driver.foresee(state=True, beam=True)
        image, elements_off = driver.capture(), self._elements_off()
        in_use = driver.is_started() and all(self._takes(tile, None) for tile in self._tiles)
        return Held(image, in_use and (live.seals(image) or self._was_latched(image, live)), elements_off)

    def _was_latched(self, image: bytes, live: Latched) -> bool | None:
        if live.seals(image):
            return live.intact or None
        if not live.intact:
            return False
        if not self._slots.is_slot(live.beam):  # it computes that beam
            return False if live.by_the_host else None
        return bool(self._slots.compare(live.beam, image).value & StatusBit.SLOT_MATCHES)

    def _own_copy(self, live: Latched) -> bytes:
        if live.intact and self._slots.is_slot(live.beam):
            return self._slots.image(live.beam)
        if live.beam == NO_BEAM:
            cause = "has latched no beam since its reset"
        elif not live.intact:
            cause = "has overwritten the live beam's slot, sent raw frames or released its bus"
        elif image := self._computed(live):
            return image
        else:
            cause = "computed the live beam and keeps no copy of it"
        raise DeviceError(f"the controller on {self.name} {cause}, and it cannot read its chips; load a beam first")

    def _computed(self, live: Latched) -> bytes | None:
        """The image of a live descriptor, if this connection latched it or the profile alone gives the engine."""
        if self._last_latched and live.seals(self._last_latched):
            return self._last_latched
        with contextlib.suppress(InputError):
            engine = engine_for(Setup(self.profile, ModelOptions()))
            if live.beam == WRITTEN and engine.identity == self.engine():
                size = HEADER_BYTES + self._slots.descriptor(HEADER_BYTES)()[13]
                return engine.image(Descriptor.parse(self._slots.descriptor(size)())).tobytes()
        return None
