"""The chip driver: starting the chips, writing them, reading them back, latching, and their beam memory.

It does what the generated firmware's chips.c does. `ChipDriver` is what to do, and a subclass is how to reach a chip.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence

from infocus_hw.devices.bus.frames import Action, Frame, Run
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.ready import Peeked, readiness
from infocus_hw.devices.schema import MemorySpec, ReadyCheck, Step, Switch


class ChipMismatchError(Exception):
    def __init__(self, tile: int) -> None:
        super().__init__(tile)
        self.tile = tile


def mismatch_words(profile: Profile, tile: int) -> str:
    wiring = profile.wiring
    return (
        f"verification failed: {wiring.label(tile)}, at select {wiring.selects[tile]} and address "
        f"{wiring.addresses[tile]}, does not read back what was written; check its power and its bus lines"
    )


class ChipDriver(ABC):
    """`startups` counts the start-ups that may have reset a chip, and `latched` the tiles that took the last latch."""

    def __init__(self, profile: Profile) -> None:
        self._profile, self._bus, self._spec = profile, profile.bus, profile.spec.bus
        self._tiles, self._size = range(profile.tiles), profile.registers.bytes_each
        self.reads_back = profile.bus.reads_back
        self.memory = profile.spec.memory if self.reads_back else None
        self.spared = self.memory.spared(self._spec) if self.memory else 0
        self.ready = readiness(profile) if self.reads_back else None
        self.startups = self.latched = 0
        self._started = self._must_leave_memory = False

    @abstractmethod
    def write(self, tile: int, register: int, data: bytes) -> None:
        """Write one register, or several from it onwards."""

    @abstractmethod
    def read(self, tile: int, runs: Sequence[Run]) -> bytes: ...

    @abstractmethod
    def _send_steps(self, steps: Sequence[Step]) -> None: ...

    @abstractmethod
    def _send_beam(self, image: bytes) -> None: ...

    @abstractmethod
    def send_latch(self) -> None: ...

    @abstractmethod
    def _set_address_order(self, ascending: Switch, value: int) -> None:
        """Before and after writes of several registers to beam memory."""

    @abstractmethod
    def _clock(self, clocks: int) -> None:
        """Give every chip at least so many clocks, which mean nothing."""

    def _to_all(self, register: int, value: int) -> None:
        for tile in self._tiles:
            self.write(tile, register, value.to_bytes(self._size))

    def values(self, tile: int, *registers: int) -> list[int]:
        return self._profile.registers.values(self.read(tile, [Run(at, 0, self._size) for at in registers]))

    def unstarted(self) -> int | None:
        """The first tile that shows that it has not been through the start-up."""
        probe = self._spec.started if self.reads_back else None
        if not probe:
            return None
        return next((tile for tile in self._tiles if self.values(tile, probe.at) != [probe.value]), None)

    def peek(self, registers: Sequence[int]) -> Peeked:
        rows = [self.values(tile, *registers) for tile in self._tiles]
        return dict(zip(registers, zip(*rows, strict=True), strict=True))

    def unready(self, checks: Sequence[ReadyCheck]) -> int | None:
        """The first tile that has a channel which fails one of the checks."""
        registers = sorted({check.at for check in checks})
        for tile in self._tiles if checks else ():
            held = dict(zip(registers, self.values(tile, *registers), strict=True))
            if not all(check.met_by(held[check.at]) for check in checks):
                return tile
        return None

    def is_started(self) -> bool:
        """Whether every chip has been through the start-up, and still has on the channels that it turns on."""
        return self.unstarted() is None and self.unready(self.ready.restored if self.ready else ()) is None

    def _send_startup(self) -> None:
        self.startups += 1
        self._send_steps(self._spec.startup)

    def wake(self) -> None:
        """Start again chips whose channels have been powered down. Without the reset, they keep their beams."""
        if not self.ready or self.unready(self.ready.restored) is None or self.unstarted() is not None:
            return
        if self._spec.reset:
            self._send_steps([step for step in self._spec.startup if not self._spec.resets(step)])
        else:
            self._send_startup()
        if (tile := self.unready(self.ready.restored)) is not None:
            raise ChipMismatchError(tile)

    def start(self) -> None:
        """Start the chips if they need it. Asking them spares the live beam when only the controller has restarted."""
        asks = self.reads_back and self._spec.started
        if self.unstarted() is not None if asks else not self._started:
            self._send_startup()
            self._started = True
            self.expect_started()
        self.wake()

    def expect_started(self) -> None:
        if (tile := self.unstarted()) is not None:
            raise ChipMismatchError(tile)

    def expect(self, image: bytes, index: int | None = None) -> None:
        """Hold the beam registers, or a beam in memory, against an image."""
        size, runs = self._profile.registers.tile_bytes, self._runs(index)
        for tile in self._tiles:
            if self.read(tile, runs) != image[tile * size : (tile + 1) * size]:
                raise ChipMismatchError(tile)

    def stage(self, image: bytes) -> None:
        """Put an image in the shadow registers of chips that have been started, and read it back."""
        self._send_beam(image)
        self.expect(image)

    def prepare(self, image: bytes) -> None:
        """Do all that can be done before the latch, which is nothing if the chips are not read back."""
        if self.reads_back:
            self.start()
            self.stage(image)

    def point_at(self, index: int | None) -> None:
        """Have the next latch take a beam from memory, or with None the beam registers."""
        self._use_memory(on=index is not None)
        if index is not None:
            self._send_fetch(index)

    def _use_memory(self, *, on: bool) -> None:
        """The `spared` bits have other jobs, such as choosing the bias. So the chips must be known to answer reads."""
        if memory := self.memory:
            mode = memory.enable.on if on else memory.enable.off
            for tile in self._tiles:
                found = self.values(tile, memory.enable.at)[0] & self.spared if self.spared else 0
                self.write(tile, memory.enable.at, (mode & ~self.spared | found).to_bytes(self._size))

    def _send_fetch(self, index: int) -> None:
        assert self.memory
        self._to_all(self.memory.fetch.at, self.memory.fetch.value + index)
        if self.memory.clocks:
            self._clock(self.memory.clocks)

    def latch(self, image: bytes) -> None:
        if not self.reads_back:
            self.start()
            self._send_beam(image)
        self.point_at(None)
        self.send_latch()

    def capture(self) -> bytes:
        return b"".join(self.read(tile, self._runs(self.source(tile))) for tile in self._tiles)

    def source(self, tile: int) -> int | None:
        """The stored beam that a tile takes, if any. The chip is asked, since the controller may have restarted."""
        if memory := self.memory:
            enable, fetch = self.values(tile, memory.enable.at, memory.fetch.at)
            if enable | self.spared == memory.enable.on and 0 <= fetch - memory.fetch.value < memory.beams:
                return fetch - memory.fetch.value
        return None

    def _places(self, memory: MemorySpec, index: int) -> Iterator[list[Run]]:
        """For each group, where its registers lie in a stored beam and in a tile's image."""
        for number, group in enumerate(memory.groups):
            first = memory.base + index * memory.beam_stride + number * memory.group_stride
            starts = [self._profile.registers.addresses.index(register) * self._size for register in group]
            yield [Run(first + place, start, start + self._size) for place, start in enumerate(starts)]

    def _runs(self, index: int | None) -> list[Run]:
        if index is None:
            return self._bus.runs
        assert self.memory
        return sorted((run for group in self._places(self.memory, index) for run in group), key=lambda run: run.start)

    def store(self, index: int, image: bytes) -> None:
        assert self.memory
        self.start()
        ascending, size = self.memory.ascending, self._profile.registers.tile_bytes
        if ascending:
            self._set_address_order(ascending, ascending.on)
        for tile in self._tiles:
            row = image[tile * size : (tile + 1) * size]
            for group in self._places(self.memory, index):
                self.write(tile, group[0].register, b"".join(row[run.start : run.stop] for run in group))
        if ascending:
            self._set_address_order(ascending, ascending.off)
        self.expect(image, index)

    def read_stored(self, index: int) -> bytes:
        runs = self._runs(index)
        return b"".join(self.read(tile, runs) for tile in self._tiles)

    def recall(self, index: int) -> None:
        self.point_at(index)
        self.send_latch()

    def begin_steps(self, *, from_memory: bool) -> None:
        """Set the chips up for `fetch`, or else for `preload`. A start-up's reset would wipe their memory."""
        if from_memory:
            self.expect_started()
            self.wake()
            self._use_memory(on=True)
        else:
            self.start()
        self._must_leave_memory = not from_memory

    def preload(self, image: bytes) -> None:
        """Do all that can be done for a beam while another is live. A chip that has been reset is a mismatch."""
        if self._spec.latch != "select":
            self._send_beam(image)
        if self.reads_back:
            self.expect(image)
            self.expect_started()
        if self._must_leave_memory:
            self._must_leave_memory = False
            self._use_memory(on=False)

    def put_back(self, image: bytes) -> None:
        """Undo a preload or a fetch, with what `capture` gave before it."""
        self._must_leave_memory = True
        self.preload(image)

    def fetch(self, index: int) -> None:
        """The same for a beam in the chips' memory."""
        self._send_fetch(index)
        for tile in self._tiles:
            if self.source(tile) != index:
                raise ChipMismatchError(tile)

    def fire(self, image: bytes) -> None:
        """Make live what was preloaded or fetched."""
        if self._spec.latch == "select":
            self._send_beam(image)
        self.send_latch()


class Driver(ChipDriver):
    """Reaches the chips over their own SPI bus. `transfer` carries out one action, and returns the bits received.

    Frames that read go to `ask` instead, if it is given.
    """

    def __init__(
        self, profile: Profile, transfer: Callable[[Action], int], ask: Callable[[Frame], int] | None = None
    ) -> None:
        super().__init__(profile)
        self._transfer, self._ask = transfer, ask or transfer
        # Bus words are built once, here and not in the middle of a load, as firmware has them compiled in.
        for tile in self._tiles if self.reads_back else ():
            for run in self._bus.runs:
                self._bus.read(tile, run.register, 0)
                self._bus.write(tile, run.register, b"")

    def _send(self, actions: Iterable[Action]) -> None:
        for action in actions:
            self._transfer(action)

    def write(self, tile: int, register: int, data: bytes) -> None:
        self._transfer(self._bus.write(tile, register, data))

    def read(self, tile: int, runs: Sequence[Run]) -> bytes:
        bus, enable, wiring = self._bus, self._spec.read_enable, self._profile.wiring
        if enable:
            self._transfer(bus.write(tile, enable.at, enable.on))
            if wiring.addresses[tile] == 0 and enable.at in self._spec.shared:
                self._send(bus.write(other, enable.at, enable.off) for other in bus.by_select[wiring.selects[tile]][1:])
        row = bytearray()
        for run in runs:
            size = run.stop - run.start
            row += bus.answer(self._ask(bus.read(tile, run.register, size)), size)
        if enable:
            self._transfer(bus.write(tile, enable.at, enable.off))
        return bytes(row)

    def _send_steps(self, steps: Sequence[Step]) -> None:
        self._send(self._bus.steps(steps))

    def _send_beam(self, image: bytes) -> None:
        self._send(self._bus.beam(image))

    def send_latch(self) -> None:
        self._send(self._bus.latch())

    def _set_address_order(self, ascending: Switch, value: int) -> None:
        self._to_all(ascending.at, value)

    def _clock(self, clocks: int) -> None:
        self._send(self._bus.raw(clocks, (1 << clocks) - 1))
