"""What a user may choose of the controller, and what is refused."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from infocus_hw.devices.profile import Profile
from infocus_hw.errors import InputError, expect
from infocus_hw.inputs.units import show

MAX_LANES = 1024
MAX_SLOTS = 4096
MAX_CLOCK = 2e9
MOST_CLOCKS = 0xFFFFFFFF  # that a register holds
DEFAULT_PREFIX = "infocus"


@dataclass(frozen=True, kw_only=True)
class FpgaSettings:
    """`write_firmware` describes these. `clock` is in hertz, and `settle` in seconds."""

    clock: float = 50e6
    lanes: int = 1
    sequencer: bool = True
    axi: bool = True
    sequence: Sequence[int | str] | None = None
    settle: float = 0.0
    writable: bool = False
    slots: int | None = None
    readback: bool = True
    uart: bool = False
    baud: int | None = None
    prefix: str = DEFAULT_PREFIX

    @property
    def registers(self) -> bool:
        return self.axi or self.uart

    @property
    def has_top(self) -> bool:
        return self.sequencer or self.registers

    @property
    def has_miso(self) -> bool:
        return self.writable and self.readback

    def check(self, profile: Profile) -> None:
        self._check_bus(profile)
        self._check_parts()
        expect(self.settle, Real, "a settling time in seconds")
        if not 0 <= self.settle * self.clock <= MOST_CLOCKS:
            raise InputError(
                f"the settling delay counts 32 bits of clocks; give a --settle from 0 to "
                f"{show(MOST_CLOCKS / self.clock, 's')}"
            )
        expect(self.prefix, str, "a prefix as text")
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,31}", self.prefix):
            raise InputError(
                f"{self.prefix[:40]!r} cannot begin a name in Verilog and C; "
                "give a --prefix of up to 32 letters, digits and underscores, with a letter first"
            )

    def _check_bus(self, profile: Profile) -> None:
        clock, lanes = self.clock, self.lanes
        expect(clock, Real, "a clock rate in hertz")
        expect(lanes, Integral, "a whole number of lanes")
        spi, most = profile.spec.bus.clock, min(profile.tiles, MAX_LANES)
        if not clock <= MAX_CLOCK:
            raise InputError(f"no FPGA runs on a clock of {show(clock, 'Hz')}; give a --clock such as 100MHz")
        if clock < 2 * spi:
            raise InputError(
                f"a clock of {show(clock, 'Hz')} is too slow for the {show(spi, 'Hz')} bus of {profile.name}, since a "
                f"bit takes at least two clocks; give --clock {2 * spi / 1e6:.10g}MHz or more, or lower bus.clock"
            )
        if not 1 <= lanes <= most:
            raise InputError(
                f"the {profile.tiles:,} tiles of {profile.name} cannot be spread over {lanes:,} lanes; "
                f"give --lanes from 1 to {most}"
            )

    def _check_parts(self) -> None:
        expect(self.slots, Integral | None, "a whole number of slots")
        if self.sequence is not None and not self.sequencer:
            raise InputError("only the sequencer plays a list; leave out either --sequence or --no-sequencer")
        if self.writable and not self.registers:
            raise InputError("beams are written through the registers; add --uart, or leave out --no-axi")
        if self.slots is not None and not self.writable:
            raise InputError("only a writable controller has slots; add --writable, or leave out --slots")
        if self.slots is not None and not 1 <= self.slots <= MAX_SLOTS:
            raise InputError(f"a controller cannot have {self.slots:,} slots; give --slots from 1 to {MAX_SLOTS:,}")
        if self.baud is not None and not self.uart:
            raise InputError("the baud setting is for a serial port; add --uart, or leave it out")
        if self.settle and not self.has_top:
            raise InputError("the bare core has no `settled` output; leave out --settle, --no-axi or --no-sequencer")
