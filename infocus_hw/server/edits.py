"""Beams from the numbers in a request: whole sets of weights, and changes to single elements."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from infocus_hw.beams.beam import Beam
from infocus_hw.beams.file import Origin
from infocus_hw.beams.weights import coded, from_codes, from_weights
from infocus_hw.codebooks.importing.from_table import look_like_radians
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import InputError, brief, warn
from infocus_hw.physics.types import Integers, centred, decibels, phasors
from infocus_hw.server.bodies import ElementBody, WeightsBody
from infocus_hw.server.failures import FieldError

_FORMS = ["real imag", "phase_deg", "phase_deg gain_db", "phase_deg amplitude", "code", "code gain_code"]
_COLUMNS = ("real", "imag", "phase_deg", "gain_db", "amplitude", "code", "gain_code")
_MISSED_DB = 1


def beam_of(profile: Profile, body: WeightsBody, model: Mapping[str, Any]) -> Beam:
    given = body.given(*_COLUMNS)
    if " ".join(given) not in _FORMS:
        raise InputError("give real and imag; or phase_deg, with gain_db or amplitude if needed; or code")
    if len({values.shape for values in body.given(*_COLUMNS, "active").values()}) > 1:
        raise InputError(f"{brief(body.given(*_COLUMNS, 'active'))} differ in shape; give one for each element in each")
    if body.code is not None:
        if body.conjugate:
            raise FieldError("conjugate", "codes are used as they are; leave this out")
        return from_codes(
            profile, body.code, gain_codes=body.gain_code, active=body.active, target=body.target, **model
        )
    if body.active is not None and not np.isin(body.active, (0, 1)).all():
        raise FieldError("active", "give true or 1 for on, and false or 0 for off")
    if body.amplitude is not None and (body.amplitude < 0).any():
        raise FieldError("amplitude", "an amplitude is below zero; if these are decibels, call them gain_db")
    if body.phase_deg is None:
        weights = given["real"] + 1j * given["imag"]
    else:
        if look_like_radians(body.phase_deg, profile.state_count):
            warn("the values of phase_deg look like radians, but are read as degrees, as it says")
        weights = phasors(np.radians(body.phase_deg)) * given.get("amplitude", 1)
    if body.gain_db is not None:
        weights = weights * 10 ** ((body.gain_db - body.gain_db.max()) / 20)
    weights = weights if body.active is None else weights * body.active
    return from_weights(profile, weights, target=body.target, conjugate=body.conjugate, **model)


def elements_of(profile: Profile, body: ElementBody) -> Integers:
    """Counted from 0."""
    numbers = body.element.ravel()
    if not (numbers.size and ((numbers >= 1) & (numbers <= profile.elements) & (numbers % 1 == 0)).all()):
        raise FieldError("element", f"the elements of {profile.name} are numbered from 1 to {profile.elements:,}")
    return numbers.astype(np.intp) - 1


def edited(beam: Beam, body: ElementBody) -> Beam:
    """The other elements, the target and what the beam is judged by stay as they are."""
    if not body.given("phase_deg", "gain_db", "active"):
        raise InputError("say what to set: phase_deg, gain_db or active")
    chosen, gain = elements_of(beam.profile, body), beam.profile.gain
    codes, active, gain_codes = beam.codes.copy(), beam.active.copy(), beam.gain_codes
    if body.phase_deg is not None:
        codes[chosen] = _nearest_codes(beam, chosen, body.phase_deg)
    if body.gain_db is not None and (gain or body.gain_db):
        level = _nearest_level(beam.profile, body.gain_db)
        assert gain
        gain_codes = np.full(len(codes), gain.full) if gain_codes is None else gain_codes.copy()
        gain_codes[chosen] = level
    if body.active is not None:
        if body.active and (dead := chosen[beam.calibration.dead[chosen]]).size:
            raise FieldError("active", f"the calibration marks element {brief(dead + 1)} as dead, so it stays off")
        active[chosen] = body.active
    elif (off := chosen[~active[chosen]]).size:
        warn(f"element {brief(off + 1)} is off, and stays so until it is given active: true")
    return replace(coded(beam.setup, codes, gain_codes, active, beam.aim), origin=Origin("codes", beam.options))


def settings_of(beam: Beam, element: int) -> dict[str, Any]:
    """Of one element, counted from 0. One that is off has no gain."""
    on = bool(beam.active[element])
    gain_db = float(decibels(beam.amplitudes[element])) if on else None
    return {"phase_deg": float(np.degrees(beam.phases[element])), "gain_db": gain_db, "active": on}


def _nearest_codes(beam: Beam, chosen: Integers, phase_deg: float) -> Integers:
    """Of delays that are whole periods apart, each element takes the one that is nearest its own."""
    setup = beam.setup
    usable = np.arange(0, len(setup.phase_table), setup.stride) if setup.model.shifter.delay else setup.states.codes
    misses = np.abs(centred(setup.phase_table[usable] - np.radians(phase_deg % 360)))
    best = usable[misses <= misses.min() + 1e-9].astype(np.intp)
    return np.asarray(best[np.abs(best - beam.codes[chosen, None]).argmin(axis=1)])


def _nearest_level(profile: Profile, gain_db: float) -> int:
    if not (gain := profile.gain):
        raise FieldError("gain_db", f"{profile.name} has no gain control, so every element that is on is at 0 dB")
    if gain_db > 0:
        raise FieldError("gain_db", "0 dB is full gain; give that or less")
    code = int(gain.nearest(np.array([10 ** (gain_db / 20)]))[0])
    if abs((level_db := float(decibels(gain.amplitudes[code]))) - gain_db) > _MISSED_DB:
        warn(f"the level of {profile.name} that is nearest {gain_db:g} dB is {level_db:.1f} dB, and that was set")
    return code
