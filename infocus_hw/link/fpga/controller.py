"""One session with a controller: what it was built for, and accesses that wait in a queue until a result is needed."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

from infocus_hw.devices.fpga.registers import MAGIC_NUMBER, CommandBit, Reg, StatusBit
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import DeviceError, InputError
from infocus_hw.link.base import Tracer
from infocus_hw.link.bridge.session import SessionLostError
from infocus_hw.link.fpga.access import (
    Access,
    AwaitStatus,
    ControllerResetError,
    ReadWords,
    RegisterPort,
    StuckError,
    WriteWords,
    describe,
    hex_words,
)

# What the host keeps in the NOTE registers, which a reset clears.
TOKEN, SEAL, STEP_STATE, STEP_COUNT = range(Reg.NOTE, Reg.NOTE + 16, 4)


@dataclass(frozen=True)
class Build:
    """The registers that never change, by their own names."""

    magic: int
    fingerprint_high: int
    fingerprint_low: int
    features: int
    clock_hz: int
    divider: int
    lanes: int
    first_slot: int
    slots: int
    slot_words: int
    list_entries: int
    shortest_dwell: int
    startup_clocks: int
    prepare_clocks: int
    latch_clocks: int
    codebook_id: int
    engine_id: int


class Fetched:
    """Words that have been asked for. Looking at them sends all that is in the queue."""

    def __init__(self, flush: Callable[[], None], size: int) -> None:
        self._flush, self.size = flush, size
        self.arrived: list[int] = []

    @property
    def words(self) -> list[int]:
        if not self.arrived:
            self._flush()
        return self.arrived

    @property
    def value(self) -> int:
        return self.words[0]


class Controller:
    """Nothing is written until the profile is known to be its own. It is `sound` until a round trip fails."""

    def __init__(self, port: RegisterPort, profile: Profile, trace: Tracer | None) -> None:
        self._port, self._trace, self.sound = port, trace, True
        self.name, self.timeout, self.now = port.name, port.timeout, port.now
        self._queue: list[Access] = []
        self._fetching: list[Fetched] = []
        port.open()
        [status] = self._run([ReadWords(Reg.STATUS)])
        self.build, self.was_running = self._identify(profile, status), bool(status & StatusBit.RUNNING)
        self._token = 1 + secrets.randbits(31)
        self.write(TOKEN, self._token)
        self.write(Reg.COMMAND, CommandBit.FORGIVE)

    def _identify(self, profile: Profile, status: int) -> Build:
        # Release 1.1 answers any other register with a bus error, which would kill this program.
        if not status & StatusBit.WRITABLE:
            raise InputError(
                f"{self.name} is no controller that was built with --writable, and nothing was written; check the "
                "device, or generate the controller again with `firmware --board fpga --writable`"
            )
        build = Build(*self._run([ReadWords(Reg[each.name.upper()]) for each in fields(Build)]))
        if build.magic != MAGIC_NUMBER:
            raise InputError(
                f"{self.name} is no controller that this release knows (its MAGIC is {build.magic:#x}), and nothing "
                "was written; check the device, or generate the controller again"
            )
        fingerprint = build.fingerprint_high.to_bytes(4) + build.fingerprint_low.to_bytes(4)
        if fingerprint != profile.fingerprint:
            raise InputError(
                f"the controller on {self.name} was built for another profile ({fingerprint.hex()}) "
                f"than {profile.name} ({profile.fingerprint.hex()}), and nothing was written; "
                "design the beam with the controller's profile, or generate the controller again"
            )
        return build

    def write(self, at: int, *values: int) -> None:
        self._queue.append(WriteWords(at, values))

    def read(self, at: int, words: int = 1) -> Fetched:
        self._queue.append(ReadWords(at, words))
        self._fetching.append(Fetched(self.flush, words))
        return self._fetching[-1]

    def wait(self, flag: StatusBit, clocks: int, *, level: bool = True) -> None:
        self._queue.append(AwaitStatus(flag, level, clocks / self.build.clock_hz))

    def wait_until_ready(self) -> None:
        """After whatever it may be doing."""
        self.wait(StatusBit.READY, self.build.prepare_clocks + self.build.latch_clocks + self.build.startup_clocks)

    def flush(self, progress: Callable[[float], None] = lambda _: None) -> None:
        """`progress` is called with the part that is done."""
        queue, fetching, self._queue, self._fetching = self._queue, self._fetching, [], []
        if not queue:
            return
        checks, self.sound = [ReadWords(TOKEN), ReadWords(Reg.STATUS)], False
        try:
            *values, token, status = self._run([*queue, *checks], lambda done: progress(min(done / len(queue), 1)))
        except StuckError:
            self._check(*self._run(checks))
            raise DeviceError(
                f"the controller on {self.name} stays busy; stop what else drives it, or reset it"
            ) from None
        self._check(token, status)
        start, self.sound = 0, True
        for fetched in fetching:
            fetched.arrived, start = values[start : start + fetched.size], start + fetched.size

    def _check(self, token: int, status: int) -> None:
        if not token:
            raise ControllerResetError(self.name)
        if token != self._token:
            raise SessionLostError(f"the controller on {self.name} is in use by another program too; close that")
        if status & StatusBit.RELEASED:
            raise DeviceError(
                f"the controller on {self.name} has released its bus to another master; write 0 to RELEASE first"
            )
        if status & StatusBit.REFUSED:
            raise DeviceError(
                f"the controller on {self.name} refused an order; stop what else drives it, and see that it was built "
                "with the same bus.protected"
            )

    def _run(self, accesses: Sequence[Access], progress: Callable[[int], None] = lambda _: None) -> list[int]:
        if not self._trace:
            return self._port.run(accesses, progress)
        for access in accesses:
            self._trace(f"> {describe(access)}")
        values = self._port.run(accesses, progress)
        unseen = iter(values)
        for access in accesses:
            if isinstance(access, ReadWords):
                self._trace(f"< {describe(access)} {hex_words([next(unseen) for _ in range(access.words)])}")
        return values
