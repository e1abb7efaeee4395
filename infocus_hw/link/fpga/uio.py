"""The registers as Linux maps them, through a UIO device."""

import contextlib
import errno
import mmap
import os
import stat
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from infocus_hw.devices.fpga.registers import Reg
from infocus_hw.errors import DeviceError, InputError, brief
from infocus_hw.link.fpga.access import Access, AwaitStatus, ReadWords, RegisterPort, StuckError, stride

_DEVICES = Path("/sys/class/uio")
_SPIN, _NAP = 0.002, 0.0005

_ADVICE = {
    errno.ENOENT: 'there is no such device; give the controller a node with compatible = "generic-uio" in the device '
    "tree, and boot with uio_pdrv_genirq.of_id=generic-uio",
    errno.EACCES: "permission denied; run as root, or give your group the device with a udev rule",
    errno.EAGAIN: "it is busy; close the other program that has it open",
    errno.ENODEV: "it is no UIO device with registers; give one such as uio:/dev/uio0",
}


def _path(device: str) -> str:
    """From a path, a number, `uio0`, or the name that the device tree gives."""
    if not device:
        raise InputError("uio: names no device; give one such as uio:/dev/uio0")
    if device.removeprefix("uio").isdecimal():
        return f"/dev/uio{device.removeprefix('uio')}"
    names = {file.parent.name: file.read_text().strip() for file in sorted(_DEVICES.glob("uio*/name"))}
    named = [f"/dev/{number}" for number, name in names.items() if device in (name, name.partition("@")[0])]
    if len(named) > 1:
        raise InputError(f"several UIO devices are called {device}; give one of {brief(named)}")
    return named[0] if named else device


def _extent(path: str, descriptor: int) -> tuple[int, int]:
    """Where in the device's first mapping the registers begin and end."""
    found = os.fstat(descriptor)
    if stat.S_ISREG(found.st_mode) and found.st_size >= mmap.PAGESIZE:  # as a PCI device's resource is
        return 0, found.st_size
    try:
        described = _DEVICES / Path(path).resolve().name / "maps/map0"
        offset, size = (int((described / name).read_text(), 0) for name in ("offset", "size"))
    except (OSError, ValueError):
        raise OSError(errno.ENODEV, "") from None
    return offset, size


@contextlib.contextmanager
def mapped(path: str) -> Iterator[memoryview]:
    """The registers, by word. Indexing this reads or writes 32 bits at once, which a slice does not promise."""
    import fcntl

    descriptor = os.open(path, os.O_RDWR | os.O_SYNC | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        start, stop = _extent(path, descriptor)
        with mmap.mmap(descriptor, stop) as memory, memoryview(memory)[start : stop & ~3].cast("I") as words:
            yield words
    finally:
        os.close(descriptor)


class UioPort(RegisterPort):
    def __init__(self, port: str, timeout: float) -> None:
        if sys.platform != "linux":
            raise InputError("UIO is Linux's; run this on the chip that has the controller, or use fpga:PORT")
        super().__init__(port, timeout)
        self._closing, path = contextlib.ExitStack(), _path(port.partition(":")[2].strip())
        try:
            self._words: memoryview | None = self._closing.enter_context(mapped(path))
        except OSError as error:
            raise DeviceError(f"cannot open {path}: {_ADVICE.get(error.errno or 0, error.strerror)}") from None

    def now(self) -> float:
        return time.monotonic()

    def open(self) -> None:
        """There is no session to begin."""

    def close(self) -> None:
        self._words = None
        self._closing.close()

    def run(self, accesses: Sequence[Access], progress: Callable[[int], None]) -> list[int]:
        if (words := self._words) is None:
            raise DeviceError(f"port {self.name} is closed; connect again")
        values: list[int] = []
        try:
            for access in accesses:
                if isinstance(access, AwaitStatus):
                    self._await(words, access)
                elif isinstance(access, ReadWords):
                    values += (words[(access.at + word * stride(access.at)) // 4] for word in range(access.words))
                else:
                    first, step = access.at // 4, stride(access.at) // 4
                    for word, value in enumerate(access.values):
                        words[first + word * step] = value
                    self.bytes_sent += 4 * len(access.values)
        except IndexError:
            raise DeviceError(
                f"{self.name} maps only {4 * len(words):,} bytes, and the controller has more; "
                "give its whole range as reg in the device tree"
            ) from None
        progress(len(accesses))
        return values

    def _await(self, words: memoryview, wait: AwaitStatus) -> None:
        started, late = self.now(), False
        while bool(words[Reg.STATUS // 4] & wait.flag) != wait.level:
            if late:
                raise StuckError
            waited = self.now() - started
            late = waited > wait.seconds + self.timeout
            if waited > _SPIN:
                time.sleep(_NAP)
