"""The one place that chooses a link, from the port's name and the profile."""

import math
from collections.abc import Callable

from infocus_hw.devices.profile import Profile
from infocus_hw.errors import InputError
from infocus_hw.link.base import Link, Tracer
from infocus_hw.link.bridge.link import BridgeLink
from infocus_hw.link.direct.ftdi import FtdiLink
from infocus_hw.link.direct.iio import IioLink
from infocus_hw.link.direct.spidev import SpidevLink
from infocus_hw.link.fpga.link import FpgaLink
from infocus_hw.link.fpga.uart import UartPort
from infocus_hw.link.fpga.uio import UioPort
from infocus_hw.link.python import PythonLink
from infocus_hw.link.serial.ports import SerialStream
from infocus_hw.link.serial.stream import Stream
from infocus_hw.link.serial.text import TextLink

_TIMEOUT = 4.0
_FPGA = "fpga:"
# Ports with no serial line, by how their names begin.
_NOT_SERIAL: dict[str, Callable[[str, Profile, float, Tracer | None], Link]] = {
    "ip:": IioLink,
    "spidev:": SpidevLink,
    "/dev/spidev": SpidevLink,
    "ftdi:": FtdiLink,
    "python:": PythonLink,
    "uio:": lambda port, profile, timeout, trace: FpgaLink(UioPort(port, timeout), profile, trace),
}


def open_link(
    port: str | Stream, profile: Profile, baud: int | None, timeout: float | None, trace: Tracer | None
) -> Link:
    """A link that has not yet greeted its device. `port` is a name, or a channel that is open already."""
    rate = profile.spec.link.baud if baud is None else baud
    patience = _TIMEOUT if timeout is None else timeout
    if not (0 < rate <= 100_000_000 and 0 < patience < math.inf):
        raise InputError(
            f"a baud rate of {rate} and a timeout of {patience} s cannot both be used; give them above zero"
        )
    if isinstance(port, str):
        if not port.strip():
            raise InputError("the port's name is empty; `infocus-hw ports` lists them, and emu:// is the emulator")
        profile.warn_of_hazards()
        plain = port.strip().casefold()
        if not plain.startswith(("python:", "emu://")):
            profile.require_registers(f"the port {port}")
        link = next((link for start, link in _NOT_SERIAL.items() if plain.startswith(start)), None)
        if profile.spec.link.text and (link not in (None, PythonLink) or plain.startswith(_FPGA)):
            raise InputError(f"{profile.name} has firmware of its own; give its serial port, not {port}")
        if link:
            if baud is not None:
                raise InputError(f"{port} is no serial port and has no baud rate; leave --baud out")
            return link(port.strip(), profile, patience, trace)
        if plain.startswith(_FPGA):
            if not (name := port.strip()[len(_FPGA) :].strip()):
                raise InputError("fpga: names no serial port; give one such as fpga:/dev/ttyUSB0")
            stream = SerialStream(name, rate, patience, profile, wait=timeout is not None)
            return FpgaLink(UartPort(stream, patience), profile, trace)
        port = SerialStream(port, rate, patience, profile, wait=timeout is not None)
    return (TextLink if profile.spec.link.text else BridgeLink)(port, profile, patience, trace)
