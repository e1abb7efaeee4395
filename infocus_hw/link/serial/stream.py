"""What a conversation needs of a serial port, and what the conversations over one have in common."""

from typing import Protocol

from infocus_hw.devices.profile import Profile
from infocus_hw.link.base import Link, Tracer


class Stream(Protocol):
    """A byte stream and its clock. `read` and `write` raise DeviceError once it is broken."""

    name: str
    baud: int

    def write(self, data: bytes) -> None: ...

    def read(self, timeout: float) -> bytes:
        """Whatever has arrived, as soon as there is any, or nothing after `timeout` seconds."""

    def now(self) -> float: ...

    def close(self) -> None: ...


def silence(stream: Stream, timeout: float, noise: bytes, advice: str) -> str:
    """Why we gave up waiting, with whatever the device said instead."""
    said = " ".join(noise.decode("ascii", "replace").split())[-160:]
    heard = f"it sent only {said!a}" if said else "it sent nothing"
    return (
        f"no answer from {stream.name} in {timeout:g} s at {stream.baud} baud ({heard}); "
        f"check the port, the baud rate, and {advice}"
    )


class SerialLink(Link):
    """A link to firmware at the other end of a channel."""

    def __init__(self, stream: Stream, profile: Profile, timeout: float, trace: Tracer | None) -> None:
        super().__init__(profile, timeout, trace)
        self.stream = stream

    def now(self) -> float:
        return self.stream.now()

    def close(self) -> None:
        self.stream.close()

    def write(self, data: bytes) -> None:
        self.bytes_sent += len(data)
        self.stream.write(data)

    def wire_time(self, size: int) -> float:
        return 10 * size / self.stream.baud

    def silence(self, noise: bytes) -> str:
        return silence(self.stream, self.timeout, noise, f"that the board runs the firmware for {self.profile.name}")
