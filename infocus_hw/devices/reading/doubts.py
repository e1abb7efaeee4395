"""What a profile may say without breaking a rule, though it is seldom what was meant."""

import numpy as np

from infocus_hw.devices.layout import typical_spacing
from infocus_hw.devices.panel import turn_notes
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.states import degrees_apart, pairs
from infocus_hw.errors import warn
from infocus_hw.inputs.units import show
from infocus_hw.physics.types import C

WIDEST_SPACING, _LEAST_WIDTH = 10, 0.1
_STEEPEST_TILT_DEG = 60
_SAME_PHASE_DEG = 1
# In a panel's own widths, to the nearest other.
_FARTHEST_PANEL = 50


def warn_of_doubts(profile: Profile, *, sign_given: bool) -> None:
    _warn_of_spacing(profile)
    warn_of_size(profile, profile.carrier)
    _warn_of_facing(profile)
    _warn_of_repeats(profile)
    if sign_given:
        _warn_of_sign(profile)
    _warn_of_unused_columns(profile)
    _warn_of_rf(profile)


def warn_of_panels(profile: Profile) -> None:
    """Each board has had its own warnings."""
    for note in turn_notes(profile.panels):
        if note.doubtful:
            warn(note.text)
    for panel in profile.panels:
        nearest = min((abs(other.centre - panel.centre) for other in profile.panels if other is not panel), default=0)
        if nearest > _FARTHEST_PANEL * 2 * max(panel.radius, C / profile.carrier):
            warn(f"{panel} of {profile.name} is {show(nearest, 'm')} from the nearest; a bare length is in metres")
            return


def _warn_of_spacing(profile: Profile) -> None:
    geometry = profile.spec.geometry
    spacing = (typical_spacing(profile.positions) if geometry.points else max(profile.pitch)) * profile.carrier / C
    if spacing > WIDEST_SPACING:
        way_out = ", so give its unit, as in a column called x_mm or x_wavelengths" if geometry.points else ""
        warn(f"the elements of {profile.name} are {spacing:.0f} wavelengths apart; a bare length is in metres{way_out}")


def warn_of_size(profile: Profile, carrier: float) -> None:
    """In wavelengths, an array with a wrong unit or for sound is far too small."""
    wavelength = C / carrier
    width = max(float(np.ptp(along)) for along in profile.positions.T)
    if 0 < width < _LEAST_WIDTH * wavelength:
        warn(
            f"{profile.name} is {show(width, 'm')} across, far less than the wavelength of {show(wavelength, 'm')} at "
            f"{show(carrier, 'Hz')}, so its elements get nearly the same phase and it cannot steer; check the units. "
            "Waves are taken to travel at the speed of light, so sound is not modelled"
        )


def _warn_of_facing(profile: Profile) -> None:
    facing, extents = profile.facing, np.ptp(profile.positions, axis=0)
    way_out = "boresight is +z, so give the positions with the face of the array in the x-y plane"
    if facing.edge_on:
        along = [axis for axis, extent in zip("xyz", extents, strict=True) if extent > extents.max() / 1000]
        where = {1: "along z", 2: f"in the {'-'.join(along)} plane"}.get(len(along), "in an upright plane")
        warn(f"the elements of {profile.name} lie {where}, edge-on to boresight, so its beams go astray; {way_out}")
    elif facing.tilt_deg > _STEEPEST_TILT_DEG:
        warn(f"{profile.name} faces {facing.tilt_deg:.0f}° away from boresight; unless it is meant to, {way_out}")


def _warn_of_repeats(profile: Profile) -> None:
    states = profile.spec.states
    shared = states.same_words(profile.spec.registers)
    if apart := {pair: gap for pair in shared if (gap := degrees_apart(states, *pair)) > _SAME_PHASE_DEG}:
        warn(
            f"codes {pairs(apart)} of {profile.name} share a word, but are up to {max(apart.values()):.3g}° apart; "
            "both are taken to have the phase of the first, so give the phase that was measured for that word"
        )
    if level := [(first, code) for first, code in states.same_phases if profile.first_codes[code] == code]:
        warn(f"codes {pairs(level)} of {profile.name} have the same phase, so designs use only the first")


def _warn_of_sign(profile: Profile) -> None:
    """Data sheets give a lag as a positive shift, and analysers as a negative phase."""
    states = profile.spec.states
    if states.response:
        tables = profile.nominal_phases(profile.bits, profile.carrier), profile.state_phases
        said, measured = (np.sin(np.diff(phases)) for phases in tables)
        if profile.state_count > 2 and said @ measured < -np.abs(said) @ np.abs(measured) / 2 - 1e-9:
            other = "lead" if states.direction == "lag" else "lag"
            warn(
                f"states.response contradicts the sign of {profile.name}, which is {states.direction!r}. Its phases "
                "are used, as leads, the way an analyser shows them; if they have the other sign, as a data sheet's "
                f'shifts may, every beam is mirrored. Negate them, or if they are right, write sign = "{other}"'
            )
    elif states.phases and states.sign == "lag" and len(states.phases) > 2:
        steps = np.sin(np.radians(np.diff(states.phases)))
        if min(states.phases) < 0 and steps.sum() < -np.abs(steps).sum() * 0.9:
            warn(
                f'the phases of {profile.name} fall below zero and its sign is "lag", so a greater code is taken to '
                'lead; if they are as an analyser shows them, every beam is mirrored, and the sign must be "lead"'
            )


def _warn_of_unused_columns(profile: Profile) -> None:
    states, used = profile.spec.states, {field.value for field in profile.spec.registers.fields}
    even = not (states.phases or states.response or states.delay)
    for name in states.columns:
        if name not in used:
            hint = "; the states are taken to be evenly spaced, so if these are their phases, call it phase_deg"
            unused = f"the column {name!r} of the states of {profile.name} is not used: no register field takes it"
            warn(unused + hint if even else unused)


def _warn_of_rf(profile: Profile) -> None:
    states, element = profile.spec.states, profile.spec.element
    if states.phases and not states.response and np.ptp(states.phases) > 360:
        warn(
            f"the phases of {profile.name} span more than a turn, and are wrapped, which spoils a wide band; "
            'if its states are true time delays, give their step instead, as in states.delay = "435ps"'
        )
    for data in filter(None, (element.embedded, element.touchstone) if element else ()):
        data.warn_if_outside(profile.band)
    if element and element.pattern:
        angles, gains = np.transpose(element.pattern)
        peak, above = angles[gains.argmax()], gains.max() - np.interp(0, angles, gains)
        if (abs(peak) >= 60 and above > 1) or (abs(peak) >= 30 and above > 6):
            warn(
                f"the element pattern of {profile.name} peaks at {peak:g}°, {above:.1f} dB above its boresight at 0°; "
                f"if the table has boresight at another angle, such as {round(peak / 90) * 90 or 90}°, take that off "
                "every angle"
            )
    if element and element.pattern and (widest := element.pattern[-1][0]) < 89:
        warn(f"the element pattern of {profile.name} ends at {widest:g}°; wider angles are taken to have its last gain")
