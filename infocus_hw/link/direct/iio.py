"""Chips behind a Linux IIO driver, reached one raw register at a time through iiod.

The kernel's driver guards nothing and all clients share its read address. So only the profile's own addresses are
written, and every register is read twice.
"""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence

from infocus_hw.devices.bus.frames import Run, field_bits
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.reading.loader import shipped_profiles
from infocus_hw.devices.schema import IioSpec, Step, Switch
from infocus_hw.errors import DeviceError, InputError, brief, warn
from infocus_hw.link.base import Tracer
from infocus_hw.link.direct.chips import ChipDriver, ChipMismatchError
from infocus_hw.link.direct.iiod import REGISTERS, Client, Device, parse_address
from infocus_hw.link.direct.link import DirectLink

_HASTY_TIMEOUT = 1.0


def iio_names(profile: Profile) -> IioSpec:
    """The names of a profile's IIO devices, or an InputError that says why IIO cannot drive it."""
    bus = profile.spec.bus
    # Files of release 1.0 hold a profile from before it named its devices.
    twins = (shipped.spec.iio for shipped in shipped_profiles() if shipped.fingerprint == profile.fingerprint)
    if not (names := profile.spec.iio or next(twins, None)):
        raise InputError(
            f"{profile.name} names no IIO devices; list one for each tile as `devices` in the profile's [iio] and "
            "design the beam again, or use a serial port"
        )
    only_writes = isinstance(bus.latch, list) and not any(step.bits for step in (*bus.startup, *bus.latch))
    if bus.chain or not (only_writes and field_bits(bus, "register")):
        raise InputError(
            f"IIO reaches only registers, and {profile.name} needs a latch line, a chain or raw frames; use a bridge"
        )
    return names


def writable(profile: Profile) -> set[int]:
    """The registers that a beam, the start-up, the latch and the beam memory take."""
    bus, memory = profile.spec.bus, profile.spec.memory
    steps = [*bus.startup, *(bus.latch if isinstance(bus.latch, list) else ())]
    registers = {*profile.registers.addresses, *(step.at for step in steps if step.at is not None)}
    if memory:
        starts = (memory.base + index * memory.beam_stride for index in range(memory.beams))
        offsets = memory.offsets().values()
        registers |= {memory.enable.at, memory.fetch.at, *(start + offset for start in starts for offset in offsets)}
    return registers


class IioDriver(ChipDriver):
    """`reach` gives the connection and the device for a tile. The kernel sees to addressing and read-enabling."""

    def __init__(self, profile: Profile, reach: Callable[[int], tuple[Client, Device]]) -> None:
        super().__init__(profile)
        self._reach, self._writable = reach, writable(profile)

    def write(self, tile: int, register: int, data: bytes) -> None:
        for at, value in enumerate(self._profile.registers.values(data), register):
            if at not in self._writable or any(g.at == at and g.hit_by(value) for g in self._spec.protected):
                raise InputError(
                    f"{self._profile.name} does not allow {value:#x} in register {at:#x}; mend the profile"
                )
            client, device = self._reach(tile)
            client.write_register(device, at, value)

    def read(self, tile: int, runs: Sequence[Run]) -> bytes:
        client, device = self._reach(tile)
        registers = [run.register + place for run in runs for place in range((run.stop - run.start) // self._size)]
        values = client.read_registers(device, registers * 2)
        first, again = values[: len(registers)], values[len(registers) :]
        if first != again or max(first) >> self._profile.registers.bits:
            raise DeviceError(
                f"the registers of {device.name or device.id} do not read the same twice, so another program is "
                "probably using them; close it, or check the chip"
            )
        return b"".join(value.to_bytes(self._size) for value in first)

    def _run(self, step: Step, tiles: Sequence[int]) -> None:
        if step.wait:
            time.sleep(step.wait)
        for tile in () if step.wait else tiles:
            self.write(tile, step.at or 0, (step.value or 0).to_bytes(self._size))

    def _send_startup(self) -> None:
        if self.reads_back and self._spec.started:
            self._prove_reading()
            if self.unstarted() is None and not self._must_wake():
                return
        super()._send_startup()

    def _send_steps(self, steps: Sequence[Step]) -> None:
        for step in steps:
            self._run(step, self._tiles)
            self._expect_kept(step)

    def _must_wake(self) -> bool:
        """Whether the whole start-up is the way to power channels up, since the profile does not name its reset."""
        return bool(self.ready and not self._spec.reset and self.unready(self.ready.restored) is not None)

    def _expect_kept(self, step: Step) -> None:
        """A start-up is not repeated once its last write is in, so none may go missing. Commands are not kept."""
        assert isinstance(self._spec.latch, list)
        commands = [command.at for command in (self._spec.reset, *self._spec.latch) if command]
        if self.reads_back and step.at is not None and step.at not in commands:
            for tile in self._tiles:
                if self.values(tile, step.at) != [step.value]:
                    raise ChipMismatchError(tile)

    def _prove_reading(self) -> None:
        """A start-up may reset every chip, so it must not rest on a chip that is absent or on a diverted read."""
        register = self._profile.registers.addresses[0]
        for tile in self._tiles:
            [held] = self.values(tile, register)
            self.write(tile, register, (held ^ 1).to_bytes(self._size))
            if self.values(tile, register) != [held ^ 1]:
                raise ChipMismatchError(tile)
            self.write(tile, register, held.to_bytes(self._size))

    def _send_beam(self, image: bytes) -> None:
        size = self._profile.registers.tile_bytes
        for tile in self._tiles:
            for register, start, stop in self._bus.runs:
                self.write(tile, register, image[tile * size + start : tile * size + stop])

    def send_latch(self) -> None:
        assert isinstance(self._spec.latch, list)
        last = max(place for place, step in enumerate(self._spec.latch) if not step.wait)
        for place, step in enumerate(self._spec.latch):
            if place != last:
                self._run(step, self._tiles)
            for tile in self._tiles if place == last else ():
                self._run(step, [tile])
                self.latched = tile + 1

    def _set_address_order(self, ascending: Switch, value: int) -> None:
        """Registers move one at a time, so there is no order to set."""

    def _clock(self, clocks: int) -> None:
        """Reading the chips back, which comes next, gives them the clocks."""


class IioLink(DirectLink):
    """A connection that has failed is made again for the next request."""

    def __init__(self, port: str, profile: Profile, timeout: float, trace: Tracer | None) -> None:
        super().__init__(port, profile, timeout, trace)
        parse_address(port)
        self._names, self._patience = iio_names(profile), timeout
        if stated := profile.spec.bus.select_times:
            warn(
                f"over IIO the board's kernel times the selects, so {', '.join(stated)} of {profile.name} cannot be "
                "kept from here; see that its device tree has them, as spi-cs-setup-delay-ns and the like"
            )
        self._client: Client | None = None
        self._devices: list[Device] = []
        self._closed = False
        self.driver = IioDriver(profile, self._reach)

    def greet(self) -> None:
        self._reach(0)

    def close(self) -> None:
        self._closed = True
        self._hang_up()

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()

    def _sent(self, size: int) -> None:
        self.bytes_sent += size

    def _reach(self, tile: int) -> tuple[Client, Device]:
        if self._closed:
            raise DeviceError(f"port {self.name} is closed; connect again")
        if not (self._client and self._client.is_open):
            self._client = client = Client(self.name, self._patience, self.trace, self._sent)
            try:
                self._devices = self._matched(client.devices())
            except BaseException:
                client.close()
                raise
        return self._client, self._devices[tile]

    def _matched(self, found: list[Device]) -> list[Device]:
        """Each tile's device, by name and then by label. Their ids change from one boot to the next."""
        devices = []
        for tile, name in enumerate(self._names.devices):
            label = self._names.labels[tile] if self._names.labels else name
            named = [device for device in found if device.name == name]
            matches = named if len(named) == 1 else [d for d in found if d.label.casefold() == label.casefold()]
            if len(matches) != 1 or matches[0] in devices:
                listed = brief((device.name or device.id for device in found), 20) or "none"
                wanted = name if label == name else f"{name}, or the label {label}"
                # A device that goes missing later is a failure of the board, and no longer the wrong board.
                raise (DeviceError if self._devices else InputError)(
                    f"{self.name} has no IIO device of its own for {self.profile.wiring.label(tile)} of "
                    f"{self.profile.name}: {wanted}. It has {listed}; "
                    "check the address and the profile's [iio]"
                )
            devices += matches
        if blind := [device.name or device.id for device in devices if not device.has_registers]:
            raise DeviceError(
                f"iiod on {self.name} gives no debug access ({REGISTERS}) to {brief(blind)}; on the board, mount "
                "debugfs at /sys/kernel/debug, and restart iiod as root"
            )
        return devices

    def _mismatch_words(self, tile: int) -> str:
        return f"{super()._mismatch_words(tile)}, and that no other program is using {self._names.devices[tile]}"

    @contextlib.contextmanager
    def _in_haste(self) -> Iterator[None]:
        self._hang_up()
        self._patience = min(self.timeout, _HASTY_TIMEOUT)
        try:
            yield
        finally:
            self._patience = self.timeout
            self._hang_up()
