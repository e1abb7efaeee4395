"""Chips on the SPI bus of the Linux board that runs this, with one spidev device for each chip select."""

import contextlib
import ctypes
import errno
import itertools
import math
import os
import re
import struct
import sys
import time
from pathlib import Path
from typing import NamedTuple

from infocus_hw.devices.bus.frames import Action, Frame, Wait
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import DeviceError, InputError
from infocus_hw.inputs.display import counted
from infocus_hw.link.base import Tracer
from infocus_hw.link.direct.chips import Driver
from infocus_hw.link.direct.link import DirectLink

# From linux/spi/spidev.h: SPI_IOC_RD_MODE32 and _RD_MODE by their sizes, _WR_MODE and _WR_MODE32, SPI_IOC_MESSAGE(0),
# and struct spi_ioc_transfer.
_GET_MODE = {4: 0x80046B05, 1: 0x80016B01}
_SET_MODE, _SET_MODE32, _MESSAGE = 0x40016B01, 0x40046B05, 0x40006B00
# The clock's phase and polarity are the profile's, and frames are in wire order already, so SPI_LSB_FIRST goes.
_OUR_MODE_BITS = 0x0B
_TRANSFER = struct.Struct("=QQIIHBB4x")
_BUFFER_SIZE = Path("/sys/module/spidev/parameters/bufsiz")

_ADVICE = {
    errno.ENOENT: "there is no such device; turn SPI on in the device tree, and see that no IIO driver owns the select",
    errno.EACCES: "permission denied; join the device's group (often spi) and log in again",
    errno.EAGAIN: "it is busy; close the other program that has it open",
    errno.ENOTTY: "it is not a spidev device; give one such as /dev/spidev0.0",
    errno.EINVAL: "the controller does not offer the profile's bus.mode; use a bridge",
}


def _paths(port: str, profile: Profile) -> list[str]:
    """From `spidev:DEVICE,DEVICE`, in the order of the selects. `0.1` is short for /dev/spidev0.1."""
    names = [name.strip() for name in re.sub(r"(?i)^spidev:(//)?", "", port.strip()).split(",")]
    paths = [f"/dev/spidev{name}" if re.fullmatch(r"\d+\.\d+", name) else name for name in names]
    selects = len(profile.bus.by_select)
    if len(paths) != selects or not all(paths) or len(set(map(os.path.realpath, paths))) != selects:
        example = ",".join(f"/dev/spidev0.{select}" for select in range(min(selects, 3))) + (
            ",..." if (selects > 3) else ""
        )
        raise InputError(
            f"{profile.name} has {counted(selects, 'chip select')}, and each needs a device of its own; "
            f"list them in order, as in spidev:{example}"
        )
    return paths


def _require_possible(profile: Profile) -> None:
    """Refuse, before a device is opened, what plain transfers of whole bytes cannot do."""
    bus, memory = profile.bus, profile.spec.memory if profile.bus.reads_back else None
    if bus.spec.latch == "pin":
        raise InputError(f"{profile.name} latches with a pin, and spidev has none; use a bridge or an FTDI adapter")
    actions = itertools.chain(bus.startup(), bus.beam(bytes(profile.image_bytes)), bus.latch())
    lengths = {action.bits for action in actions if isinstance(action, Frame)}
    if bus.reads_back:
        counts = [1, *(map(len, memory.groups) if memory else ())]
        lengths |= {bus.write(0, 0, bytes(count * profile.registers.bytes_each)).bits for count in counts}
        lengths.add(memory.clocks if memory else 0)
    if odd := sorted(length for length in lengths if length % 8):
        raise InputError(
            f"{profile.name} has frames of {odd[0]} bits, and spidev is used for whole bytes only, as a Raspberry Pi "
            f"sends no others; use a bridge{', or set bus.pad' if bus.spec.chain else ''}"
        )
    most = 4096
    with contextlib.suppress(OSError, ValueError):
        most = int(_BUFFER_SIZE.read_text())
    if max(lengths) > 8 * most:
        raise InputError(
            f"{profile.name} has frames of {max(lengths) // 8:,} bytes, and spidev takes {most:,}; raise the "
            "kernel's spidev.bufsiz, or use a bridge"
        )


def _set_mode(descriptor: int, mode: int) -> None:
    """The other bits, such as a select that is active high or a three-wire bus, stay as the device tree has them."""
    import fcntl

    for size, request in _GET_MODE.items():
        with contextlib.suppress(OSError):
            mode |= int.from_bytes(fcntl.ioctl(descriptor, request, bytes(size)), sys.byteorder) & ~_OUR_MODE_BITS
            break
    request, size = (_SET_MODE32, 4) if mode >> 8 else (_SET_MODE, 1)
    fcntl.ioctl(descriptor, request, mode.to_bytes(size, sys.byteorder))


class _SpiTransfer(NamedTuple):
    """Bytes of a frame. A half-duplex controller cannot both send and receive them."""

    start: int
    stop: int
    sends: bool
    receives: bool


class SpidevLink(DirectLink):
    def __init__(self, port: str, profile: Profile, timeout: float, trace: Tracer | None) -> None:
        super().__init__(port, profile, timeout, trace)
        _require_possible(profile)
        self._paths = _paths(port, profile)
        self._descriptors: list[int] = []
        self.driver = Driver(profile, self._transfer, self._ask)

    def greet(self) -> None:
        if sys.platform != "linux":
            raise InputError("spidev is Linux's; run this on the board that has the chips, or use a bridge")
        import fcntl

        for path in self._paths:
            try:
                self._descriptors.append(os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK))
                fcntl.flock(self._descriptors[-1], fcntl.LOCK_EX | fcntl.LOCK_NB)
                _set_mode(self._descriptors[-1], self.profile.spec.bus.mode)
            except OSError as error:
                raise DeviceError(f"cannot open {path}: {_ADVICE.get(error.errno or 0, error.strerror)}") from None

    def close(self) -> None:
        while self._descriptors:
            os.close(self._descriptors.pop())

    def _transfer(self, action: Action) -> int:
        if isinstance(action, Wait):
            time.sleep(action.seconds)
        return (
            self._message(action, [_SpiTransfer(0, action.bits // 8, True, False)]) if isinstance(action, Frame) else 0
        )

    def _ask(self, frame: Frame) -> int:
        """The word is sent and its data received in turn, unless they share a byte."""
        before, after, size = self.profile.bus.before_bits, self.profile.bus.after_bits, frame.bits // 8
        if before % 8 or after % 8:
            return self._message(frame, [_SpiTransfer(0, size, True, True)])
        start, stop = before // 8, size - after // 8
        parts = [
            _SpiTransfer(0, start, True, False),
            _SpiTransfer(start, stop, False, True),
            _SpiTransfer(stop, size, True, False),
        ]
        return self._message(frame, [part for part in parts if part.start < part.stop])

    def _message(self, frame: Frame, parts: list[_SpiTransfer]) -> int:
        """One for each frame, so that the select surely rises between them."""
        import fcntl

        if not self._descriptors:
            raise DeviceError(f"port {self.name} is closed; connect again")
        bus = self.profile.spec.bus
        size, hertz = frame.bits // 8, round(bus.clock)
        sent, received = ctypes.create_string_buffer(frame.value.to_bytes(size), size), (ctypes.c_char * size)()
        # The kernel waits after a transfer with the select still low, so an empty one gives the set-up time.
        setup, hold = (math.ceil(seconds * 1e6 - 1e-6) for seconds in (bus.select_setup, bus.select_hold))
        records = _TRANSFER.pack(0, 0, 0, hertz, setup, 8, 0) if setup else b""
        for start, stop, sends, receives in parts:
            source = ctypes.addressof(sent) + start if sends else 0
            sink = ctypes.addressof(received) + start if receives else 0
            records += _TRANSFER.pack(source, sink, stop - start, hertz, hold if stop == size else 0, 8, 0)
        try:
            fcntl.ioctl(self._descriptors[frame.select], _MESSAGE | len(records) << 16, records)
        except OSError as error:
            raise DeviceError(
                f"a transfer on {self._paths[frame.select]} failed ({error.strerror}); see the kernel's log"
            ) from None
        if bus.select_high:
            time.sleep(bus.select_high)
        self.bytes_sent += size
        if self.trace:
            heard = f"  < {received.raw.hex().upper()}" if any(part.receives for part in parts) else ""
            self.trace(f"> {frame}{heard}")
        return int.from_bytes(received.raw)
