"""pyserial's handler for `emu://`, found by this module's name.

`emu://` is a fresh emulator of the host's profile, and `emu://NAME` of that one. `Emulator.url` is an existing one.
"""

import time
from typing import Any

import serial

from infocus_emulator.emulator import BY_NUMBER, Emulator
from infocus_emulator.impairments import Impairments
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.reading.loader import load_profile
from infocus_hw.errors import InputError
from infocus_hw.link.routes import Ports, ports_for


def emulator_at(ports: Ports, profile: Profile | None, impairments: Impairments | None = None) -> Emulator | None:
    """The emulator that a port names, or None if it is not an `emu://` URL. Panels have one over all, or none."""
    urls = ports_for(ports, profile) if profile else [str(ports)]
    if profile and profile.panels:
        if all(
            url.strip().casefold() in ("emu://", f"emu://{at.profile.name}")
            for url, at in zip(urls, profile.panels, strict=True)
        ):
            return Emulator(profile, impairments=impairments)
        return next((each for each in list(BY_NUMBER.values()) if each.url == urls), None)
    url = urls[0]
    scheme, found, name = url.partition("://")
    if not (found and scheme.casefold() == "emu"):
        return None
    if name.startswith("#") and (emulator := BY_NUMBER.get(name[1:])):
        return emulator
    if name.startswith("#") or not (name or profile):
        raise InputError(f"{url} names no emulator; use emu://PROFILE, or keep the Emulator whose url it is")
    profile = load_profile(name) if name or not profile else profile
    if profile.panels:
        raise InputError(f"{url} is one port, and {profile.name} is made of panels; give emu:// once for each")
    return Emulator(profile, impairments=impairments)


class Serial(serial.SerialBase):
    device_profile: Profile | None = None

    def open(self) -> None:
        emulator = emulator_at(self.port or "", self.device_profile)
        assert emulator
        self._line, self._unread = emulator.inside.line, b""
        self._line.connect()
        self.is_open = True

    def close(self) -> None:
        self.is_open = False

    def _reconfigure_port(self) -> None:
        pass

    def _collect(self) -> None:
        self._unread += self._line.receive()
        if self._line.hung_up and not self._unread:
            raise serial.SerialException("the emulator hung up")

    @property
    def in_waiting(self) -> int:
        self._collect()
        return len(self._unread)

    def read(self, size: int = 1) -> bytes:
        deadline = time.monotonic() + (float("inf") if self.timeout is None else self.timeout)
        while self.in_waiting < size and time.monotonic() < deadline:
            time.sleep(0.001)
        data, self._unread = self._unread[:size], self._unread[size:]
        return data

    def write(self, data: Any) -> int:
        self._collect()
        self._line.send(bytes(data))
        self._unread += self._line.receive()
        return len(data)

    def reset_input_buffer(self) -> None:
        self._collect()
        self._unread = b""
