"""The registers over the controller's serial line, with one request under way at a time.

The controller carries out a request once, and keeps its reply. So after a silence or a damaged reply the host sends an
empty request with the same number. That fetches the reply again; or, if the request never came, takes its place.
"""

import secrets
import struct
from collections import deque
from collections.abc import Callable, Sequence

from infocus_hw.devices.bridge_protocol import REPLY, Status
from infocus_hw.devices.fpga.registers import Reg
from infocus_hw.devices.fpga.serial_protocol import ACCESS, NEXT, OPEN, RAW, VERSION, Ending, Operation
from infocus_hw.errors import DeviceError, InputError
from infocus_hw.link.bridge.codec import SEQUENCES, Decoder, Message
from infocus_hw.link.bridge.pace import PAUSE, Pace
from infocus_hw.link.bridge.session import SessionLostError
from infocus_hw.link.fpga.access import (
    Access,
    AwaitStatus,
    ControllerResetError,
    ReadWords,
    RegisterPort,
    StuckError,
    WriteWords,
    stride,
)
from infocus_hw.link.serial.stream import Stream, silence

_LONGEST_PAUSE = 1.0
# What a frame takes of the controller's buffers beside its operations or words: header, checksum, COBS and a margin.
_FRAMING = 64
_PREFIXES = 9  # the most bytes in front of an access's words
_MOST_DAMAGED_REPLIES = 4
_MOST_SECONDS = 0.02  # of work in a request, since the controller is silent meanwhile, and a simulator far longer


def _prefix(operation: Operation, number: int) -> bytes:
    return bytes([operation]) + number.to_bytes(3, "little")


def _length(access: ReadWords | WriteWords) -> int:
    return access.words if isinstance(access, ReadWords) else len(access.values)


def _cut(access: ReadWords | WriteWords, words: int) -> tuple[ReadWords | WriteWords, Access]:
    rest_at = access.at + words * stride(access.at)
    if isinstance(access, ReadWords):
        return ReadWords(access.at, words), ReadWords(rest_at, access.words - words)
    return WriteWords(access.at, access.values[:words]), WriteWords(rest_at, access.values[words:])


class AccessRequest:
    """As many of the `waiting` accesses as fit `room` bytes, and their reply too. They are taken from there."""

    def __init__(self, waiting: deque[Access], room: int) -> None:
        self.taken: list[Access] = []
        self.body, self.words, self.seconds = bytearray(), 0, 0.0
        self._next: int | None = None
        while waiting and (words := min(room - len(self.body) - _PREFIXES, room - 4 * self.words) // 4) > 0:
            access = waiting.popleft()
            if isinstance(access, AwaitStatus):
                self.body.append(Operation.WAIT + 32 * access.level + access.flag.bit_length() - 1)
                self.seconds += access.seconds
            else:
                if _length(access) > (words := 1 if access.at == Reg.RAW_DATA else words):
                    access, rest = _cut(access, words)
                    waiting.appendleft(rest)
                self._add(access)
            self.taken.append(access)
            if self.seconds > _MOST_SECONDS:
                break

    def _add(self, access: ReadWords | WriteWords) -> None:
        words, register = _length(access), RAW if access.at == Reg.RAW_DATA else min(access.at // 4, NEXT)
        if register == NEXT and access.at != self._next:
            self.body += _prefix(Operation.POINT, access.at // 4)
        self._next = access.at + 4 + (words - 1) * stride(access.at)
        values = () if isinstance(access, ReadWords) else access.values
        alike = len(set(values)) == 1
        if words > 1:
            self.body += _prefix(Operation.FILL if alike else Operation.REPEAT, words - 1)
        if values:
            given = values[:1] if alike else values
            self.body += struct.pack(f"<B{len(given)}I", Operation.WRITE + register, *given)
        else:
            self.body.append(Operation.READ + register)
            self.words += words


class UartPort(RegisterPort):
    def __init__(self, stream: Stream, timeout: float) -> None:
        super().__init__(f"fpga:{stream.name}", timeout)
        self._stream, self._pace, self._decoder = stream, Pace(stream.baud), Decoder()
        self._session = self._sequence = self._room = 0

    def now(self) -> float:
        return self._stream.now()

    def close(self) -> None:
        self._stream.close()

    def open(self) -> None:
        self._session, self._decoder = secrets.randbits(32), Decoder()
        reply = self._exchange(OPEN, b"", 0, 0.0)
        if reply[0] != Status.OK:
            raise InputError(
                f"the device on {self._stream.name} is a bridge, and no FPGA controller; give the port without fpga:"
            )
        if len(reply) < 3 or reply[1] != VERSION or not 8 <= reply[2] <= 12:
            raise DeviceError(
                f"the controller on {self.name} speaks another version of the serial protocol than this release; "
                "generate it again, or upgrade infocus-hw"
            )
        self._room = (1 << reply[2]) - _FRAMING

    def run(self, accesses: Sequence[Access], progress: Callable[[int], None]) -> list[int]:
        waiting, last_done = deque(accesses), self.now()
        values: list[int] = []
        while waiting:
            request = AccessRequest(waiting, self._pace.chunk(self._room))
            if (words := self._carry_out(request)) is not None:
                values += words
                last_done = self.now()
                progress(len(accesses) - len(waiting))
            elif self.now() > last_done + self.timeout + self._wire_time(4 * self._room):
                raise self._too_noisy()
            else:
                self._note_loss()
                waiting.extendleft(reversed(request.taken))
        return values

    def _carry_out(self, request: AccessRequest) -> Sequence[int] | None:
        """None if the request was lost on its way."""
        reply = self._exchange(ACCESS, bytes(request.body), 4 * request.words, request.seconds)
        if reply[0] != Status.OK:
            raise ControllerResetError(self.name)
        if reply[1:] == bytes([Ending.EMPTY]):
            return None
        if reply[-1] == Ending.GAVE_UP:
            raise StuckError
        if reply[-1] != Ending.DONE or len(reply) != 4 * request.words + 2:
            raise DeviceError(f"the controller on {self.name} did not follow a request; generate it again")
        self._pace.delivered += len(request.body) + len(reply)
        return struct.unpack(f"<{request.words}I", reply[1:-1])

    def _exchange(self, kind: int, body: bytes, reply_bytes: int, seconds: float) -> bytes:
        """The body of the reply. The controller is expected to be at work for so many `seconds`."""
        self._sequence = (self._sequence + 1) % SEQUENCES
        request = Message(kind, self._session, self._sequence, body)
        busy = self._wire_time(len(body) + reply_bytes + _FRAMING) + seconds
        pause, started, damaged = self._pace.pause(), self.now(), 0
        ask_at, give_up_at = started + busy + pause, started + 2 * busy + self.timeout
        self._send(request)
        while self.now() < give_up_at:
            broken = self._decoder.broken_frames
            for reply in self._decoder.feed(self._stream.read(max(min(ask_at, give_up_at) - self.now(), 0))):
                if reply.body and reply[:3] == (kind | REPLY, self._session, self._sequence):
                    self._pace.timed(self.now() - started)
                    return reply.body
            if kind == ACCESS and self._decoder.broken_frames > broken:
                self._note_loss()
                damaged, pause = damaged + 1, self._pace.pause()
                # A long reply may never get through, but a new session asks for short ones.
                if damaged > _MOST_DAMAGED_REPLIES and reply_bytes > 2 * self._pace.chunk(self._room):
                    break
                ask_at = min(ask_at, self.now() + pause / 4)  # the rest of it may still be on its way
            if self.now() >= ask_at:
                self._send(request._replace(body=b""))
                ask_at = self.now() + self._wire_time(reply_bytes + _FRAMING) + pause
                pause = min(2 * pause, _LONGEST_PAUSE if kind == ACCESS and not self._pace.damage_seen else PAUSE)
        if damaged:
            raise self._too_noisy()
        advice = "that the FPGA is programmed with a controller that was built with --uart, and is out of reset"
        raise DeviceError(silence(self._stream, self.timeout, self._decoder.noise, advice))

    def _send(self, request: Message) -> None:
        frame = request.encode()
        self.bytes_sent += len(frame)
        self._stream.write(frame)

    def _wire_time(self, size: int) -> float:
        return 10 * size / self._stream.baud

    def _note_loss(self) -> None:
        self._pace.losses += 1
        self._pace.damage_seen = True

    def _too_noisy(self) -> SessionLostError:
        return SessionLostError(
            f"the line to {self.name} damages too many bytes; build the controller for a lower --baud"
        )
