"""SPI in mode 0, as commands of the serial engine (MPSSE) in FTDI's chips: see their application note 108. No I/O."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from infocus_hw.devices.bus.frames import Frame
from infocus_hw.devices.schema import BusSpec

# D0 is the clock, D1 data out and D2 data in.
_CLOCK, _DATA_OUT, FIRST_SELECT = 0x01, 0x02, 3
MOST_SELECTS = 5
# While the adapter is being opened it is a UART, which drives D4 high. D7 is then an input, and can be pulled down.
LATCH_PIN = 7
_SET_PINS, _GET_PINS, _FLUSH = 0x80, 0x81, 0x87
_SEND_BYTES, _SEND_BITS, _EXCHANGE_BYTES, _EXCHANGE_BITS = 0x11, 0x13, 0x31, 0x33
# The engine has no timer, so a time is kept by setting the pins over and over. How long that takes is not documented:
# this is its three bytes at 60 MHz, and a tenth of what pyftdi's author measured.
_LEAST_SET_SECONDS = 50e-9
_LATCH_SECONDS, _SETTLE_SECONDS, _LONGEST_UNASKED = 2e-6, 0.4e-6, 1e-6
# The least that any of the chips buffers, each way.
_MOST_DATA = 128
_PACKET_BYTES = 512


class Instruction(NamedTuple):
    """Its bytes, and how many the engine answers with."""

    data: bytes
    answers: int = 0


_PINS = Instruction(bytes([_GET_PINS]), 1)
# The engine answers an opcode that it does not know with 0xFA and that opcode.
ECHO, ECHOED = Instruction(bytes([0xAB, _FLUSH])), bytes([0xFA, 0xAB])


class Mpsse:
    """`outputs` has a bit for each pin of D0 to D7 that is driven, and `idle` their levels between frames."""

    def __init__(self, bus: BusSpec, selects: int) -> None:
        self.idle = (1 << selects) - 1 << FIRST_SELECT
        self.outputs = _CLOCK | _DATA_OUT | self.idle | (bus.latch == "pin") << LATCH_PIN
        least = min(0.5 / bus.clock, _LONGEST_UNASKED)
        self._setup, self._hold, self._high = (
            max(seconds, least) for seconds in (bus.select_setup, bus.select_hold, bus.select_high)
        )

    def _keep(self, levels: int, seconds: float) -> list[Instruction]:
        return [Instruction(bytes([_SET_PINS, levels, self.outputs]))] * (1 + math.ceil(seconds / _LEAST_SET_SECONDS))

    def rest(self) -> list[Instruction]:
        return self._keep(self.idle, self._high)

    def frame(self, frame: Frame, *, listen: bool) -> list[Instruction]:
        selected = self.idle & ~(1 << FIRST_SELECT + frame.select)
        shifts = _shifts(frame, listen=listen)
        return [*self._keep(selected, self._setup), *shifts, *self._keep(selected, self._hold), *self.rest()]

    def pulse(self) -> list[Instruction]:
        """It answers with the pins as they are at the pulse's end."""
        return [*self._keep(self.idle | 1 << LATCH_PIN, _LATCH_SECONDS), _PINS, *self.rest()]

    def get_pins(self) -> list[Instruction]:
        return [*self._keep(self.idle, _SETTLE_SECONDS), _PINS]

    def astray(self, levels: int) -> list[str]:
        """The outputs that are not at rest, by the answer to `get_pins`."""
        wrong = (levels ^ self.idle) & self.outputs
        return [f"D{pin} is {'high' if levels >> pin & 1 else 'low'}" for pin in range(8) if wrong >> pin & 1]


def _shifts(frame: Frame, *, listen: bool) -> Iterator[Instruction]:
    """Whole bytes, and then any odd bits, at the top of a byte. Each length is one less than its count."""
    size, odd = divmod(frame.bits, 8)
    whole = (frame.value >> odd).to_bytes(size)
    for part in (whole[at : at + _MOST_DATA] for at in range(0, size, _MOST_DATA)):
        head = bytes([_EXCHANGE_BYTES if listen else _SEND_BYTES, len(part) - 1, 0])
        yield Instruction(head + part, len(part) if listen else 0)
    if odd:
        last = frame.value << 8 - odd & 0xFF
        yield Instruction(bytes([_EXCHANGE_BITS if listen else _SEND_BITS, odd - 1, last]), int(listen))


def received(answer: bytes, bits: int) -> int:
    """The bits that came in during a frame. Odd ones come at the bottom of their byte."""
    size, odd = divmod(bits, 8)
    return int.from_bytes(answer[:size]) << odd | int.from_bytes(answer[size:]) & (1 << odd) - 1


def packets(commands: list[Instruction]) -> Iterator[Instruction]:
    """Whole commands joined into USB packets, each of whose answers the chip can hold until it is read.

    A failure between two packets so leaves the engine waiting for a command, and not for the rest of one.
    """
    data, answers = b"", 0
    for command in commands:
        if len(data) + len(command.data) >= _PACKET_BYTES or answers + command.answers > _MOST_DATA:
            yield Instruction(data + bytes([_FLUSH] if answers else []), answers)
            data, answers = b"", 0
        data, answers = data + command.data, answers + command.answers
    yield Instruction(data + bytes([_FLUSH] if answers else []), answers)
