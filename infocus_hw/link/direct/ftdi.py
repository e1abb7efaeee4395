"""Chips on the pins of an FTDI adapter, at `ftdi://...`."""

import contextlib
import time
from collections.abc import Callable
from typing import Any

from infocus_hw.devices.bus.frames import Action, Frame, Wait
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import DeviceError, InputError
from infocus_hw.inputs.units import show
from infocus_hw.link.base import Tracer
from infocus_hw.link.direct import adapters, mpsse
from infocus_hw.link.direct.chips import Driver
from infocus_hw.link.direct.link import DirectLink

_HASTY_TIMEOUT = 1.0
# What the largest of the chips may have taken and not yet sent.
_BUFFERED_BITS = 8 * 4096


def _require_possible(profile: Profile) -> None:
    spec, selects = profile.spec.bus, len(profile.bus.by_select)
    if spec.mode:
        raise InputError(
            f"{profile.name} takes SPI mode {spec.mode}, and an FTDI adapter is reliable only in mode 0; use a bridge"
        )
    if selects > (most := mpsse.MOST_SELECTS - (spec.latch == "pin")):
        beside = " beside a latch pin" if spec.latch == "pin" else ""
        raise InputError(
            f"{profile.name} has {selects:,} chip selects, and an FTDI adapter has {most}{beside}; use a bridge"
        )


class _ConfirmingDriver(Driver):
    """A write is done when USB has taken it, which is before the pins have moved. So the latch is waited for."""

    def __init__(
        self, profile: Profile, transfer: Callable[[Action], int], ask: Callable[[Frame], int], wait: Callable[[], Any]
    ) -> None:
        super().__init__(profile, transfer, ask)
        self._wait = wait

    def send_latch(self) -> None:
        super().send_latch()
        self._wait()


class FtdiLink(DirectLink):
    def __init__(self, port: str, profile: Profile, timeout: float, trace: Tracer | None) -> None:
        super().__init__(port, profile, timeout, trace)
        _require_possible(profile)
        self._engine = mpsse.Mpsse(profile.spec.bus, len(profile.bus.by_select))
        self._closing, self._in_step = contextlib.ExitStack(), True
        self._ftdi: Any = None
        self.driver = _ConfirmingDriver(profile, self._transfer, self._ask, self._finish)

    def greet(self) -> None:
        opening = adapters.opened(self.name, self._engine.idle, self.profile.spec.bus.clock)
        self._ftdi, self._clock = self._closing.enter_context(opening)
        if self.trace:
            self.trace(f"# the clock is {show(self._clock, 'Hz')}")
        self._finish(self._engine.rest())

    def close(self) -> None:
        try:
            if self._ftdi and not self._in_step:
                with contextlib.suppress(DeviceError):
                    self._run([])  # a failure may have left a select low
        finally:
            self._ftdi = None
            self._closing.close()

    def is_live(self, image: bytes | None) -> bool | None:
        self._finish()  # the adapter answers, even if the chips cannot
        return super().is_live(image)

    def _transfer(self, action: Action) -> int:
        if isinstance(action, Frame):
            self._run(self._engine.frame(action, listen=False))
        elif isinstance(action, Wait):
            self._finish()
            time.sleep(action.seconds)
        elif not self._finish(self._engine.pulse())[0] >> mpsse.LATCH_PIN & 1:
            raise DeviceError(f"the latch pin of {self.name}, D{mpsse.LATCH_PIN}, did not rise; look for a short")
        self._note(action)
        return 0

    def _ask(self, frame: Frame) -> int:
        answer = self._finish(self._engine.frame(frame, listen=True))
        heard = frame._replace(value=mpsse.received(answer, frame.bits))
        self._note(frame, f"  < {str(heard).split()[-1]}" if self.trace else "")
        return heard.value

    def _note(self, action: Action, heard: str = "") -> None:
        if isinstance(action, Frame):
            self.bytes_sent += (action.bits + 7) // 8
        if self.trace:
            self.trace(f"> {action}{heard}")

    def _finish(self, commands: list[mpsse.Instruction] | None = None) -> bytes:
        """Wait until these and all before them are carried out, and see that the pins are then at rest."""
        answer = self._run([*(commands or []), *self._engine.get_pins()])
        if astray := self._engine.astray(answer[-1]):
            self._in_step = False
            raise DeviceError(
                f"the pins of {self.name} are not as they are driven ({', '.join(astray)}); look for a short, or for "
                "another controller on the bus"
            )
        return answer[:-1]

    def _run(self, commands: list[mpsse.Instruction]) -> bytes:
        if not self._ftdi:
            raise DeviceError(f"port {self.name} is closed; connect again")
        in_step, self._in_step, answer = self._in_step, False, b""
        try:
            if not in_step:
                self._get_in_step()
            for packet in mpsse.packets(commands):
                self._ftdi.write_data(packet.data)
                answer += self._read(packet.answers, self.timeout)
        except adapters.USB_ERRORS as error:
            raise DeviceError(f"lost the adapter {self.name} ({error}); check its cable, and connect again") from None
        self._in_step = True
        return answer

    def _get_in_step(self) -> None:
        """After a failure, end any frame, and pass over the answers to what was asked before."""
        self._ftdi.purge_rx_buffer()
        for packet in mpsse.packets([*self._engine.rest(), mpsse.ECHO]):
            self._ftdi.write_data(packet.data)
        heard = b""
        while not heard.endswith(mpsse.ECHOED):
            if len(heard) > _BUFFERED_BITS // 8:
                raise DeviceError(f"the adapter {self.name} answers out of step; plug it in again")
            heard += self._read(1, min(self.timeout, _HASTY_TIMEOUT))

    def _read(self, size: int, timeout: float) -> bytes:
        answer, deadline = b"", self.now() + timeout + _BUFFERED_BITS / self._clock
        while len(answer) < size:
            answer += self._ftdi.read_data_bytes(size - len(answer))
            if len(answer) < size and self.now() > deadline:
                raise DeviceError(f"the adapter {self.name} does not answer; plug it in again")
        return answer

    def _mismatch_words(self, tile: int) -> str:
        pin = mpsse.FIRST_SELECT + self.profile.wiring.selects[tile]
        return f"{super()._mismatch_words(tile)} (clock D0, data out D1, data in D2, select D{pin})"
