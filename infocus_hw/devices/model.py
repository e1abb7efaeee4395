"""A profile and a calibration, as the forward model."""

import math
from dataclasses import replace

import numpy as np

from infocus_hw.devices.calibration.calibration import Calibration
from infocus_hw.devices.joined import JoinedProfile
from infocus_hw.devices.profile import Profile
from infocus_hw.physics.antennas import ElementPattern, SampledPatterns
from infocus_hw.physics.band import Band
from infocus_hw.physics.geometry import Target
from infocus_hw.physics.model import Model
from infocus_hw.physics.states import Curve, Shifter
from infocus_hw.physics.types import Floats


def model_of(
    profile: Profile,
    feed: Target | None = None,
    calibration: Calibration | None = None,
    *,
    carrier: float | None = None,
    bits: int | None = None,
) -> Model:
    """The calibration's phases are those at `carrier`. More `bits` than the hardware's give even states, which
    have the mean loss of the measured ones.
    """
    profile.require_feed(feed)
    spec, carrier, bits = profile.spec, carrier or profile.carrier, bits or profile.bits
    finer = bits > profile.bits
    errors = calibration or Calibration.perfect(profile.elements)
    feed_beamwidth, receiver_beamwidth = (
        math.radians(horn.beamwidth) if horn else None for horn in (spec.feed, spec.receiver)
    )
    element, leads = _element(profile), _by_element(profile, [panel.lead_deg for panel in profile.panels])
    rolls = _by_element(profile, [panel.turn_deg for panel in profile.panels])
    return Model(
        positions=profile.positions,
        carrier=carrier,
        shifter=Shifter(profile.phase_table(bits, carrier), profile.delay_step(bits), () if finer else profile.curves),
        phase_errors=errors.phase_errors if leads is None else errors.phase_errors + leads,
        gain_errors=10 ** (errors.gain_errors_db / 20) if errors.gain_errors_db.any() else None,
        delay_errors=errors.delay_errors if errors.delay_errors.any() else None,
        element=element,
        feed=feed,
        cell_area=profile.cell_area if feed else 0.0,
        feed_beamwidth=feed_beamwidth,
        receiver_beamwidth=receiver_beamwidth,
        shared_loss=_mean_loss(profile.curves) if finer and profile.curves else None,
        embedded=_embedded(profile),
        axes=profile.facing.axes,
        rolls=rolls if spec.embedded or not element.symmetric else None,
    )


def _by_element(profile: Profile, degrees: list[float]) -> Floats | None:
    """An angle for each panel, as radians for each element, unless all are zero."""
    return np.radians(degrees)[profile.panel_of] if any(degrees) else None


def narrowed(profile: Profile, band: Band) -> Profile:
    """With only as much of a solver's data as this band needs, since beams store their profile."""
    if isinstance(profile, JoinedProfile):
        parts = {key: narrowed(part, band) for key, part in profile.parts.items()}
        return profile if parts == profile.parts else JoinedProfile(profile.given, parts)
    element = profile.spec.element
    if element is None:
        return profile
    patterns = element.embedded and element.embedded.within(band)
    network = element.touchstone and element.touchstone.within(band)
    if patterns is element.embedded and network is element.touchstone:
        return profile
    element = element.model_copy(update={"embedded": patterns, "touchstone": network})
    return Profile(profile.spec.model_copy(update={"element": element}))


def _embedded(profile: Profile) -> SampledPatterns | None:
    return replace(patterns.sampled(), axes=profile.facing.axes) if (patterns := profile.spec.embedded) else None


def _mean_loss(curves: list[Curve]) -> Curve:
    frequencies = curves[0].frequencies
    gains = np.mean([np.interp(frequencies, curve.frequencies, curve.gains_db) for curve in curves], axis=0)
    return Curve(frequencies, gains, np.zeros(len(frequencies)))


def _element(profile: Profile) -> ElementPattern:
    element = profile.spec.element
    if element and element.pattern:
        angles, gains = zip(*element.pattern, strict=True)
        return ElementPattern(angles=list(map(math.radians, angles)), gains_db=gains)
    if element and element.cos_power is not None:
        return ElementPattern(element.cos_power)
    return ElementPattern(float(profile.spec.geometry.reflecting))
