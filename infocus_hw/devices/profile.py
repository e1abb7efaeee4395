"""A checked device profile: the only place that knows a board."""

import hashlib
import json
from functools import lru_cache
from typing import Any

import numpy as np

from infocus_hw.devices import layout, rules
from infocus_hw.devices.bus.frames import Bus
from infocus_hw.devices.panel import Panel
from infocus_hw.devices.registers import GainLevels, RegisterMap
from infocus_hw.devices.schema import DRIVER_ONLY_CHANNELS, SELECT_TIMES, ProfileSpec, TilingSpec
from infocus_hw.errors import InputError, expect, warn
from infocus_hw.inputs.units import show
from infocus_hw.lazy import cached_property
from infocus_hw.physics.band import Band
from infocus_hw.physics.facing import Facing, facing_of
from infocus_hw.physics.states import Curve, even_phases
from infocus_hw.physics.types import TAU, Bools, Floats, Integers, centred, wrap

_CONFIRMED_WITHIN = TAU / 360
_THROUGH_ITS_DRIVER = "reach it through its own driver, with --port python:MODULE:NAME"


class Profile:
    """A board, as `load_profile` returns it.

    The public attributes are `name`, `positions`, `elements`, `tiles`, `bits`, `carrier`, `bandwidth`,
    `state_phases`, `fingerprint`, and `panels`, which is empty for one board. The others serve this package and may
    change.
    """

    panels: tuple[Panel, ...] = ()

    def __init__(self, spec: ProfileSpec) -> None:
        self.spec = spec
        self.name = spec.name
        self.bits, self.state_count = spec.states.bits, spec.states.size
        self.carrier, self.bandwidth = spec.band.carrier, spec.band.bandwidth
        self.band = Band(self.carrier, self.bandwidth)
        placement = layout.place_elements(spec.geometry)
        self.positions = placement.positions
        self.positions.flags.writeable = False
        tiling = spec.tiling or TilingSpec(channels=min(len(self.positions), DRIVER_ONLY_CHANNELS))
        self.wiring = layout.build_wiring(tiling, spec.geometry, placement)
        self.elements, self.tiles = len(self.positions), len(self.wiring.elements)
        self.gain = GainLevels(spec.gain, spec.registers) if spec.gain else None
        self.registers = RegisterMap(spec.registers, spec.states, layout.channel_count(tiling), self.gain)
        self.can_switch_off = self.registers.can_switch_off
        self.bus = Bus(spec.bus, self.registers, self.wiring)
        self.image_bytes = self.tiles * self.registers.tile_bytes

    def __repr__(self) -> str:
        return f"<Profile {self.name}: {self.elements:,} elements, {self.tiles:,} tiles, {self.bits} bits>"

    def __reduce__(self) -> tuple[Any, ...]:
        return from_json, (self.as_json,)

    @property
    def boards(self) -> list["Profile"]:
        """Each kind of board in it."""
        return list(dict.fromkeys(panel.profile for panel in self.panels)) or [self]

    @cached_property
    def panel_of(self) -> Integers:
        """For each element of an aperture of panels, the index of its own."""
        return np.repeat(np.arange(len(self.panels)), [panel.profile.elements for panel in self.panels])

    def panel(self, number: int) -> Panel:
        if not self.panels:
            raise InputError(f"{self.name} is one board, and has no panels")
        if not (isinstance(number, int | np.integer) and 1 <= number <= len(self.panels)):
            raise InputError(f"{self.name} has no panel {number!r}; they count from 1 to {len(self.panels)}")
        return self.panels[number - 1]

    def require_same(self, other: "Profile", what: str) -> None:
        if other.fingerprint != self.fingerprint:
            name = ("another version of " if (other.name == self.name) else "") + other.name
            raise InputError(
                f"the {what} was made for another profile, {name}, and nothing was written; "
                f"design it again for {self.name}"
            )

    def require_registers(self, what: str, way_out: str = _THROUGH_ITS_DRIVER) -> None:
        """Refuse `what` for a board that only its own driver can reach."""
        if self.spec.driver_only:
            raise InputError(
                f"{what} needs the board's registers, and {self.name} has no [tiling], [registers] or [bus]; "
                f"{way_out}, or add those to the profile"
            )

    def require_feed(self, feed: object) -> None:
        if self.spec.geometry.reflecting and feed is None:
            raise InputError(f"{self.name} is a reflecting surface, so the path starts at its feed; give --feed X,Y,Z")
        if feed is not None and not self.spec.geometry.reflecting:
            raise InputError(f"{self.name} is not a reflecting surface, so it has no feed; leave --feed out")

    def warn_if_outside(self, band: Band) -> None:
        low, high = self.spec.band.limits or (0, np.inf)
        if band.low < low * (1 - 1e-9) or band.high > high * (1 + 1e-9):
            warn(
                f"the band {show(band.low, 'Hz')} to {show(band.high, 'Hz')} is outside that of {self.name}, "
                f"{show(low, 'Hz')} to {show(high, 'Hz')}; the board may not give these phases"
            )

    def warn_of_hazards(self) -> None:
        for hazard in self.spec.notes.warnings:
            warn(hazard)

    @cached_property
    def as_json(self) -> str:
        """The whole profile, as beams and codebooks store it."""
        return self.spec.model_dump_json(exclude_none=True)

    @cached_property
    def state_phases(self) -> Floats:
        """The phase of each code, as a lead in radians."""
        return self.phase_table(self.bits, self.carrier)

    def phase_table(self, bits: int, carrier: float) -> Floats:
        """The hardware's states at a carrier, or evenly spaced ones for a study with more bits than it has.

        Measured ones are counted from code 0, since what all codes share steers nothing. Where they only confirm the
        nominal phases, those stand.
        """
        nominal = self.nominal_phases(bits, carrier)
        if bits > self.bits:
            return nominal
        nominal = nominal[self.first_codes]
        if not self.curves:
            return nominal
        leads = np.array([np.interp(carrier, curve.frequencies, curve.phases) for curve in self.curves])
        measured = wrap(leads - leads[0] + nominal[0])
        return nominal if np.abs(centred(measured - nominal)).max() < _CONFIRMED_WITHIN else measured

    def nominal_phases(self, bits: int, carrier: float) -> Floats:
        """As the profile gives them, apart from its `response`."""
        if step := self.delay_step(bits):
            codes = np.arange(self.state_count << max(bits - self.bits, 0), dtype=np.float64)
            return wrap(codes * (-TAU * carrier * step))
        return self._listed_phases(bits)

    @cached_property
    def first_codes(self) -> Integers:
        """For each code, the first that has its word. That one stands for both: in designs, and when read back."""
        codes = np.arange(self.state_count)
        for first, code in self.spec.states.same_words(self.spec.registers):
            codes[code] = first
        return codes

    @cached_property
    def curves(self) -> list[Curve]:
        """Each state across frequency, if they were measured."""
        response = self.spec.states.response
        tables = (np.transpose(response[code]) for code in self.first_codes) if response else ()
        return [Curve(frequencies, gains, np.radians(degrees)) for frequencies, gains, degrees in tables]

    def delay_step(self, bits: int) -> float:
        """The seconds that each code adds, or 0 if the states are not delays."""
        return (self.spec.states.delay or 0.0) / (1 << max(bits - self.bits, 0))

    @property
    def pitch(self) -> tuple[float, float]:
        """Along x and y, for any shape but listed points."""
        return layout.lattice(self.spec.geometry)[2:]

    @cached_property
    def spans(self) -> Bools:
        """Whether the elements spread along x, and along y."""
        return np.array([np.ptp(self.positions[:, axis]) > 1e-9 for axis in (0, 1)])

    @cached_property
    def facing(self) -> Facing:
        return facing_of(self.positions)

    @cached_property
    def cell_area(self) -> float:
        if size := self.spec.element and self.spec.element.size:
            return size[0] * size[1]
        axes = self.facing.axes
        return layout.cell_area(self.spec.geometry, self.positions if axes is None else self.positions @ axes.T)

    def _listed_phases(self, bits: int) -> Floats:
        states = self.spec.states
        sign = 1 if states.sign == "lead" else -1
        if bits > self.bits or states.phases is None:
            return even_phases(1 << bits if bits > self.bits else self.state_count, sign)
        return wrap(sign * np.radians(states.phases))

    @cached_property
    def fingerprint(self) -> bytes:
        """Eight bytes that change with anything that changes the meaning of an image, and with nothing else.

        Firmware in the field holds this value, so the recipe never changes. New keys join only when they are set.
        """
        spec = self.spec
        described = {
            "bus": spec.bus.model_dump(exclude_defaults=True, exclude={"clock", "protected", *SELECT_TIMES}),
            "memory": spec.memory and spec.memory.model_dump(exclude_defaults=True),
            "reflecting": spec.geometry.reflecting,
            "registers": [self.registers.bits, self.registers.addresses],
            "tiles": [self.wiring.selects, self.wiring.addresses],
        }
        digest = hashlib.sha256(json.dumps(described, sort_keys=True).encode())
        numbers = [
            np.rint(self.positions * 1e9 + 0.0137),
            np.rint(self._listed_phases(self.bits) * 1e6),
            self.wiring.elements,
        ]
        for array in [*numbers, self.registers.channel_places, self.registers.patterns, self.registers.constants]:
            digest.update(np.ascontiguousarray(array, dtype="<i8").tobytes())
        return digest.digest()[:8]


def expect_profile(profile: object) -> None:
    expect(profile, Profile, "a Profile; get one from load_profile()")


@lru_cache(maxsize=4)
def from_json(text: str) -> Profile:
    """The profile stored in a beam or a codebook."""
    from infocus_hw.devices.joined import JoinedProfile  # which is made of these

    data, source = json.loads(text), "stored in the file"
    return (
        JoinedProfile.restored(data, source) if "panels" in data else Profile(rules.validate(data, source, stored=True))
    )
