"""Register accesses, and what a way to the registers must do with a list of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

from infocus_hw.devices.fpga.registers import Reg, StatusBit
from infocus_hw.link.bridge.session import SessionLostError


class ReadWords(NamedTuple):
    at: int
    words: int = 1


class WriteWords(NamedTuple):
    at: int
    values: Sequence[int]


class AwaitStatus(NamedTuple):
    """Until a flag has this level, which should take no longer than `seconds`."""

    flag: StatusBit
    level: bool
    seconds: float


Access = ReadWords | WriteWords | AwaitStatus


def stride(at: int) -> int:
    """Several words all go through one register, but through RAW_DATA and the list they go to rising addresses."""
    return 4 if at >= Reg.RAW_DATA else 0


def describe(access: Access) -> str:
    if isinstance(access, AwaitStatus):
        return f"wait for {access.flag.name} = {access.level:d}"
    name = next((register.name for register in Reg if register == access.at), f"{access.at:#x}")
    if isinstance(access, ReadWords):
        return f"read {name}"
    return f"write {name} {hex_words(access.values)}"


def hex_words(values: Sequence[int]) -> str:
    return " ".join(f"{value:08x}" for value in values[:8]) + (f" ... ({len(values)} words)" if len(values) > 8 else "")


class StuckError(Exception):
    """A flag did not come. The accesses after that wait were not made."""


class ControllerResetError(SessionLostError):
    def __init__(self, name: str) -> None:
        super().__init__(f"the controller on {name} keeps being reset; check its reset and its power")


class RegisterPort(ABC):
    """`timeout` is the seconds of silence to bear."""

    def __init__(self, name: str, timeout: float) -> None:
        self.name, self.timeout, self.bytes_sent = name, timeout, 0

    @abstractmethod
    def open(self) -> None:
        """Before the first `run`, and after any that failed."""

    @abstractmethod
    def run(self, accesses: Sequence[Access], progress: Callable[[int], None]) -> list[int]:
        """Make each access once, in order, and give the words read. `progress` counts the accesses made."""

    @abstractmethod
    def now(self) -> float: ...

    @abstractmethod
    def close(self) -> None: ...
