"""What coupling between the elements does to a beam, as far as its profile tells."""

from typing import Any, NamedTuple

import numpy as np

from infocus_hw.beams.beam import Beam
from infocus_hw.errors import warn
from infocus_hw.inputs.display import Summary, lines, table
from infocus_hw.inputs.units import show
from infocus_hw.physics.channel import gain_at, incident_waves
from infocus_hw.physics.geometry import FAR
from infocus_hw.physics.types import TAU, C, Floats, decibels, rms

# The median and the worst depth, in nec2c, of nulls designed for arrays of 64 dipoles without each one's own pattern.
_NULL_LEFT_DB, _LEAST_NULL_LEFT_DB = 38, 26
_MOST_OF_THE_POWER = 0.5
_LEAST_POINTS = 33


class ActiveReflection(NamedTuple):
    """The wave that comes back to a port over the one that goes in, (S·w)ₙ/wₙ, where that is largest."""

    size: float
    element: int
    frequency: float

    def __str__(self) -> str:
        return f"{self.size:.2f}, at element {self.element + 1} and {show(self.frequency, 'Hz')}"


def active_reflection(beam: Beam) -> ActiveReflection | None:
    """Over the band and the elements that are on. None without an S-matrix. Each panel is taken by itself."""
    if panels := beam.profile.panels:
        solved = (panel for panel in panels if getattr(panel.profile.spec.element, "touchstone", None))
        found = ((panel.elements.start, active_reflection(beam.panel(panel.number))) for panel in solved)
        return max((each._replace(element=first + each.element) for first, each in found if each), default=None)
    element, band = beam.profile.spec.element, beam.band
    if not (element and element.touchstone and beam.active.any()):
        return None
    known, matrices = element.touchstone.frequencies, element.touchstone.values()
    frequencies = np.union1d(band.frequencies(_LEAST_POINTS), known[(band.low < known) & (known < band.high)])
    waves = incident_waves(beam.model, beam.excitation, frequencies)
    back = np.zeros_like(waves)
    for matrix, row in zip(matrices, np.eye(len(known)), strict=True):
        shares = np.interp(frequencies, known, row)
        back[:, shares > 0] += matrix @ waves[:, shares > 0] * shares[shares > 0]
    sizes = np.divide(np.abs(back), np.abs(waves), out=np.zeros(waves.shape), where=waves != 0)
    worst, at = np.unravel_index(sizes.argmax(), sizes.shape)
    return ActiveReflection(float(sizes.max()), int(worst), float(frequencies[at]))


def warn_of_reflection(beam: Beam) -> None:
    if (worst := active_reflection(beam)) and worst.size**2 > _MOST_OF_THE_POWER:
        share = f"{worst.size**2:.0%} of its power" if worst.size <= 1 else "more than its own power"
        warn(
            f"the active reflection reaches {worst}, so that amplifier sees {share} come back; check that it can "
            "stand that, or steer less far"
        )


def realised_gain_dbi(beam: Beam, direction: Floats) -> float | None:
    """Far along a unit vector at the carrier, for the power that goes into all ports. None without patterns."""
    if not (beam.model.embedded and beam.active.any()):
        return None
    carrier = np.array([beam.carrier])
    g = gain_at(beam.model, beam.excitation, FAR * direction[None], carrier)[0] * (TAU * beam.carrier * FAR / C)
    waves = incident_waves(beam.model, beam.excitation, carrier)
    return float(decibels(g / rms(waves))[0])


def summarise_coupling(beam: Beam) -> Summary:
    keys: dict[str, Any] = {}
    texts, patterns = [], beam.profile.spec.embedded
    if beam.aim and beam.null_db is not None and not (patterns and patterns.elements == beam.profile.elements):
        left = keys["null_with_coupling_db"] = max(beam.null_db, beam.floor_db - _NULL_LEFT_DB)
        texts.append(
            f"With coupling, expect nulls of about {beam.floor_db - left:.0f} dB: on simulated dipoles it left "
            f"{_NULL_LEFT_DB}, and at worst {_LEAST_NULL_LEFT_DB}."
            + ("" if beam.feed else " To design for it, give each element's embedded pattern.")
        )
    if worst := active_reflection(beam):
        keys |= {
            "active_reflection": worst.size,
            "active_reflection_element": worst.element + 1,
            "active_reflection_hz": worst.frequency,
        }
        texts.append(f"The worst active reflection is {worst}.")
    if beam.profile.panels and (worst or patterns):
        texts.append("A solver's data is for each board by itself: coupling between panels is not in it.")
    if patterns:
        keys["embedded"] = patterns.taken
        rows = [(name.replace("_", " "), text) for name, text in patterns.taken.items()]
        texts += ["Levels include the elements' realised gain, from embedded patterns:", table(rows, "<<")]
    return Summary(keys, lines(*texts))
