"""The one place that chooses a link, from the port's name and the profile."""

import math
import os
import re
from collections.abc import Callable, Sequence

from infocus_hw.devices.profile import Profile
from infocus_hw.errors import InputError, warn
from infocus_hw.inputs.display import counted
from infocus_hw.link.base import Link, Tracer
from infocus_hw.link.bridge.link import BridgeLink
from infocus_hw.link.direct.ftdi import FtdiLink
from infocus_hw.link.direct.iio import IioLink
from infocus_hw.link.direct.spidev import SpidevLink
from infocus_hw.link.fpga.link import FpgaLink
from infocus_hw.link.fpga.uart import UartPort
from infocus_hw.link.fpga.uio import UioPort
from infocus_hw.link.python import PythonLink, is_driver_port
from infocus_hw.link.serial.ports import SerialStream
from infocus_hw.link.serial.stream import Stream
from infocus_hw.link.serial.text import TextLink

# One, or one for each panel.
Ports = str | Sequence[str]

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


def ports_for(given: Ports, profile: Profile) -> list[str]:
    """A port for each board, if there are as many, and no two lead to the same."""
    ports = list(map(str, given if isinstance(given, Sequence) and not isinstance(given, str) else [given]))
    count = counted(len(ports), "port")
    if not profile.panels and len(ports) != 1:
        raise InputError(f"{profile.name} is one board, and was given {count}; give --port once")
    if profile.panels and len(ports) != len(profile.panels):
        raise InputError(
            f"{profile.name} has {counted(len(profile.panels), 'panel')}, and was given {count}; give --port once for "
            "each, in the profile's order, or in Python a list"
        )
    firsts: dict[str, int] = {}
    for index, port in enumerate(ports):
        for device in _devices(port):
            if (first := firsts.setdefault(device, index)) != index:
                same = port if port == ports[first] else f"{ports[first]}, which is also {port}"
                driver = is_driver_port(port)
                raise InputError(
                    f"panel {first + 1} and panel {index + 1} are both given the port {same}; each needs its own"
                    + (', so write a function for each board, as in def left(): return Driver("A1")' if driver else "")
                )
    return ports


def _devices(port: str) -> list[str]:
    """What a port leads to, spelt in one way. Each emu:// is a new emulator, unless it has a number."""
    name = re.sub(r"(?i)^(fpga|uio|spidev):", "", port.strip())
    if re.match(r"(?i)emu://(?!#)", name) or not name:
        return []
    if is_driver_port(name):
        return [re.sub(r"\s|^//|\./|\.py(?=\s*:)", "", name.partition(":")[2])]
    if re.match(r"(?i)ip:|\w+://", name):
        return [re.sub(r"^(ip:.*):30431$", r"\1", name.casefold().replace("localhost", "127.0.0.1")).rstrip("/")]
    return [os.path.normcase(os.path.realpath(each.strip())) for each in name.split(",") if "\0" not in each]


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
            if link is PythonLink and timeout is not None:
                warn(f"--timeout does not limit the driver at {port}; give its own calls one")
            return link(port.strip(), profile, patience, trace)
        if plain.startswith(_FPGA):
            if not (name := port.strip()[len(_FPGA) :].strip()):
                raise InputError("fpga: names no serial port; give one such as fpga:/dev/ttyUSB0")
            stream = SerialStream(name, rate, patience, profile, wait=timeout is not None)
            return FpgaLink(UartPort(stream, patience), profile, trace)
        port = SerialStream(port, rate, patience, profile, wait=timeout is not None)
    return (TextLink if profile.spec.link.text else BridgeLink)(port, profile, patience, trace)
