"""A board and a beam as JSON for the page. Long arrays are little-endian 32-bit floats in base 64."""

import base64
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from infocus_hw.beams.beam import Beam
from infocus_hw.beams.file import Origin
from infocus_hw.beams.lobes import main_lobe
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import InputError
from infocus_hw.physics.geometry import Target
from infocus_hw.physics.types import C, Floats, decibels, spread_among
from infocus_hw.server.views.section import CrossSection, Plane, Raster

_USUAL_WAVELENGTHS = 60
_SAMPLED = 31


def _packed(values: Floats) -> dict[str, Any]:
    data = base64.b64encode(np.ascontiguousarray(values, "<f4").tobytes()).decode()
    return {"data": data, "shape": values.shape}


def board_picture(profile: Profile) -> dict[str, Any]:
    """Where the elements are, how far apart, and a distance at which to start."""
    positions, wavelength = profile.positions, C / profile.carrier
    distance = max(_USUAL_WAVELENGTHS * wavelength, float(np.ptp(positions, axis=0).max())) + positions[:, 2].max()
    return {
        "x": _packed(positions[:, 0]),
        "y": _packed(positions[:, 1]),
        "low": positions.min(axis=0).tolist(),
        "high": positions.max(axis=0).tolist(),
        "pitch": _pitch(positions) or wavelength / 2,
        "distance": float(f"{distance:.1g}"),
        "weakest_db": float(decibels(np.array(profile.gain.weakest))) if profile.gain else None,
    }


def _pitch(positions: Floats) -> float:
    """The usual distance to the nearest neighbour as seen from the front, or 0 if there is none."""
    places = positions[:, 0] + 1j * positions[:, 1]
    distances = (np.abs(places - place) for place in places[spread_among(len(places), _SAMPLED)])
    return float(np.median([each.min(where=each > 0, initial=each.max()) for each in distances]))


def beam_picture(beam: Beam, plane: Plane, reach: float, aspect: float, off: Sequence[int] = ()) -> dict[str, Any]:
    """`off` numbers the elements that are powered down. A beam with no target is shown at its peak."""
    receiver = beam.aim or beam.peak
    beam = _without(beam, off)
    section = CrossSection(beam, receiver, plane)
    field = section.map(reach, aspect)
    coarse = not (receiver.is_far or section.resolves(field))
    return {
        "receiver": list(receiver),
        "far": receiver.is_far,
        "level": section.level,
        "spot": section.spot,
        "map": _raster(field),
        "close_up": _raster(section.close_up()) if coarse else None,
        "scale_db": _scale_db(beam, receiver, reach),
        "pattern": _pattern(section),
        "response": _response(beam, receiver),
        "phase_deg": _packed(np.degrees(beam.phases)),
        "gain_db": _packed(np.where(beam.active, decibels(beam.amplitudes), np.nan)),
        "off": int(np.count_nonzero(~beam.active)),
    }


def _without(beam: Beam, off: Sequence[int]) -> Beam:
    if not off:
        return beam
    if not 1 <= min(off) <= max(off) <= beam.profile.elements:
        raise InputError(f"the elements of {beam.profile.name} are numbered from 1 to {beam.profile.elements:,}")
    active = beam.active.copy()
    active[np.subtract(off, 1)] = False
    return replace(beam, origin=Origin("codes", beam.options), active=active)


def _raster(raster: Raster) -> dict[str, Any]:
    return {"sideways": raster.sideways[0], "z": raster.z[0], "cell": raster.cell, "gain_db": _packed(raster.gain_db)}


def _scale_db(beam: Beam, receiver: Target, reach: float) -> tuple[int, int]:
    """The ends of the colours. They follow the array and the map, and not the beam, so that a change of level shows."""
    middle = Target(0, 0, receiver.distance if receiver.is_far else beam.positions[:, 2].max() + reach / 2)
    if beam.model.clearance(np.array(tuple(middle))) <= 0:
        middle = receiver
    best = beam.channel(middle).in_phase(1.0, np.array([beam.carrier]))
    top = math.ceil(decibels(best)[0])
    return top - 5 * round(6 + math.log10(beam.profile.elements)), top


def _pattern(section: CrossSection) -> dict[str, Any]:
    angles, gains = section.cut
    seen = np.isfinite(gains[1])
    return {
        "angles_deg": _packed(angles),
        "frequencies_hz": section.frequencies.tolist(),
        "gain_db": list(map(_packed, gains)),
        "aim_deg": (aim := math.degrees(section.angle)),
        "main_lobe": main_lobe(angles[seen], gains[1, seen], aim)._asdict(),
    }


def _response(beam: Beam, receiver: Target) -> dict[str, Any]:
    gains = beam.gain_db(receiver)
    return {
        "low_hz": beam.band.low,
        "high_hz": beam.band.high,
        "gain_db": _packed(gains),
        "min_gain_db": float(gains.min()),
        "max_gain_db": float(gains.max()),
    }
