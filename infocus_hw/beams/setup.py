"""What a beam's codes are for: a board, a band, a feed and a calibration, and the model that those make."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np

from infocus_hw.beams.options import DesignOptions, ModelOptions
from infocus_hw.devices.calibration.calibration import Calibration, calibration_for
from infocus_hw.devices.model import model_of, narrowed
from infocus_hw.devices.panel import Panel
from infocus_hw.devices.profile import Profile, expect_profile
from infocus_hw.devices.reading.doubts import warn_of_size
from infocus_hw.errors import InputError
from infocus_hw.inputs.display import counted
from infocus_hw.inputs.units import show, show_place
from infocus_hw.lazy import cached_property
from infocus_hw.physics.band import Band
from infocus_hw.physics.geometry import Target
from infocus_hw.physics.model import Excitation, Model
from infocus_hw.physics.states import MAX_BITS, States
from infocus_hw.physics.types import Bools, Bytes, Floats, Integers


class Setup:
    """`options` has the profile's defaults filled in. The calibration's phases are those at the carrier."""

    def __init__(self, profile: Profile, options: ModelOptions, calibration: Calibration | None = None) -> None:
        self.feed, self.band = options.feed, _band(profile, options)
        self.profile = narrowed(profile, self.band)
        self.calibration = calibration or Calibration.perfect(profile.elements)
        bits = profile.bits if options.bits is None else options.bits
        if not (isinstance(bits, int | np.integer) and 1 <= bits <= MAX_BITS):
            raise InputError(f"{bits} bits cannot be used; give a whole number from 1 to {MAX_BITS}")
        self.bits = int(bits)
        self.options = replace(options, **asdict(self.band), bits=self.bits, calibration=None)
        profile.require_feed(self.feed)
        if len(self.calibration.dead) != profile.elements:
            raise InputError(
                f"the calibration is for {len(self.calibration.dead):,} elements and {profile.name} has "
                f"{profile.elements:,}; use this board's own"
            )
        if self.calibration.dead.all():
            raise InputError("the calibration marks every element as dead; check its dead column")

    @classmethod
    def of(cls, profile: Profile, given: Mapping[str, Any]) -> Self:
        """From a user's keywords, with a warning for each that is doubtful."""
        expect_profile(profile)
        options = ModelOptions.of(given)
        band = _band(profile, options)
        calibration = calibration_for(options.calibration, profile, band.carrier)
        if band.carrier != profile.carrier:
            warn_of_size(profile, band.carrier)
        setup = cls(profile, options, calibration)
        profile.warn_if_outside(band)
        setup.model.shifter.warn_if_outside(band.frequencies(2))
        for element in filter(None, (board.spec.element for board in profile.boards)):
            for data in filter(None, (element.embedded, element.touchstone)):
                data.warn_if_outside(band)
        return setup

    def caption(self, target: Target) -> str:
        band = f"{show(self.band.bandwidth, 'Hz')} around {show(self.band.carrier, 'Hz')}"
        return f"{self.profile.name}, {show_place(target)}, {band}, {counted(self.bits, 'bit')}"

    @cached_property
    def phase_table(self) -> Floats:
        """The phases that the codes stand for. Those of measured states are in the `model`."""
        return self.profile.phase_table(self.bits, self.band.carrier)

    @cached_property
    def model(self) -> Model:
        return model_of(self.profile, self.feed, self.calibration, carrier=self.band.carrier, bits=self.bits)

    @cached_property
    def states(self) -> States:
        return States.of(self.model.shifter.phases, self.bits)

    @cached_property
    def panels(self) -> list["Setup"]:
        """For each panel as a board by itself, with the feed in its own frame."""
        parts = ((panel, self.calibration.of(panel.elements)) for panel in self.profile.panels)
        return [
            Setup(panel.profile, replace(self.options, feed=panel.own(self.feed)), None if own.dead.all() else own)
            for panel, own in parts
        ]

    def part(
        self, panel: Panel, codes: Integers, active: Bools, gain_codes: Integers | None
    ) -> tuple[Integers, Bools, Integers | None]:
        """One panel's share of these. A board by itself is never wholly dead: it is off if it can be, and else on."""
        own = panel.elements
        left_on = self.calibration.dead[own].all() and not panel.profile.can_switch_off
        return codes[own], active[own] | left_on, None if gain_codes is None else gain_codes[own]

    @property
    def stride(self) -> int:
        """With fewer bits than the hardware's, delay states use only every so many codes."""
        return 1 << max(self.profile.bits - self.bits, 0)

    def sets_gains(self, options: DesignOptions) -> bool:
        """Whether such beams have gain codes. Those that have none are at full gain."""
        return options.taper is not None or (self.profile.gain is not None and options.has_places)

    def excitation(self, codes: Integers, active: Bools, gain_codes: Integers | None) -> Excitation:
        """A beam's codes, as the channel takes them."""
        self._require_states(codes)
        if gain_codes is None or not self.profile.gain:
            return Excitation(codes, active)
        return Excitation(codes, self.profile.gain.amplitudes[gain_codes] * active)

    def _require_states(self, codes: Integers) -> None:
        """Unless there are 2^bits states, a stored code has room for more than there are."""
        if self.profile.spec.states.count and codes.max() >= (count := len(self.phase_table)):
            raise InputError(f"there is no code {codes.max()}: {self.profile.name} has {count} states; design it again")

    def require_hardware_bits(self) -> None:
        if self.bits > self.profile.bits:
            raise InputError(
                f"this design has {self.bits} bits and {self.profile.name} has {self.profile.bits}, so it can be "
                f"studied but not loaded or exported; design it again with --bits {self.profile.bits}"
            )

    def require_loadable(self, codes: Integers, active: Bools) -> None:
        self.require_hardware_bits()
        self._require_states(codes)
        profile = self.profile
        if not profile.can_switch_off and not (active | self.calibration.dead).all():
            raise InputError(
                f"this beam switches elements off, which {profile.name} cannot do; "
                "it can be studied with `response`, but load or export one that keeps every element on"
            )

    def register_image(self, codes: Integers, active: Bools, gain_codes: Integers | None) -> Bytes:
        self.require_loadable(codes, active)
        return self.profile.registers.pack(self.profile.wiring, codes, active, gain_codes)


def _band(profile: Profile, options: ModelOptions) -> Band:
    return Band(
        profile.carrier if options.carrier is None else options.carrier,
        profile.bandwidth if options.bandwidth is None else options.bandwidth,
    )
