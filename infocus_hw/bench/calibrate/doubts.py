"""Whether the readings at the carrier are what the fit takes them for, and what to say if they are not."""

import copy
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from infocus_hw.bench.calibrate import retrieval
from infocus_hw.bench.calibrate.random_phase import CLEAR_ODDS, Fit, Meaning, RandomPhaseReadings, agreement
from infocus_hw.devices.calibration.calibration import Calibration
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import brief
from infocus_hw.physics.types import Complexes, decibels, phasors, rms

BY_CHANCE = 1e-5
# Shares of the readings' variance. States that are 10° rms from the profile's leave 3 % unexplained.
_CLOSE_FIT, _POOR_FIT = 0.001, 0.04
# Changes smaller than these, in radians or nepers, are not worth a warning.
_COMMON_DRIFT, _OWN_DRIFT, _TWINS_APART = 0.11, 0.03, 0.06
_SHORT_DB = 2.0
_WEAK_PANEL = 0.4
_MOST_FOR_OWN_DRIFT = 512

_POWERS = (
    "the readings fit as powers and not as amplitudes, so their square roots were used; make the instrument return "
    "amplitudes"
)
_NO_PHASE = (
    "the readings' phases do not follow the beams, so only their magnitudes were used; lock the instrument to its "
    "source, or give --power-only"
)
_CONJUGATES = (
    "the readings fit far better with their phases negated, as when I and Q are exchanged, and were used so; check the "
    "instrument, and on which side of boresight the probe stands"
)


class Doubt(NamedTuple):
    """A warning, and the rms error that it adds to the phases and the gains, in radians and nepers."""

    text: str
    phase: float = 0.0
    gain: float = 0.0


def _fields(measurement: RandomPhaseReadings, fit: Fit) -> Complexes:
    return measurement.patterns(measurement.focused.carrier, fit.sign) @ fit.estimate.gains


def _noise(measurement: RandomPhaseReadings, fit: Fit) -> float:
    """The variance of what the fit leaves over in one reading."""
    count, unknowns = fit.estimate.influence.shape[::-1]
    return float(fit.estimate.misfit / (count - (2 if measurement.power_only else 1) * unknowns))


def _unexplained(measurement: RandomPhaseReadings, fit: Fit) -> float:
    return _noise(measurement, fit) / float(measurement.readings[:, measurement.middle].var() or 1.0)


def reinterpret(measurement: RandomPhaseReadings, fit: Fit) -> Doubt | None:
    """If the readings are clearly something else than they are taken for, take them for that, and say so."""

    def trial(meaning: Meaning, power_only: bool, sign: int) -> Fit | None:
        other = copy.copy(measurement)
        other.meaning, other.power_only = meaning, power_only
        return other.fit_at(other.middle, sign)

    if measurement.meaning != "as given":
        return None
    unexplained = _unexplained(measurement, fit)
    if measurement.power_only:
        if unexplained > _CLOSE_FIT and (roots := trial("powers", True, fit.sign)) and _beats(measurement, roots, fit):
            measurement.meaning = "powers"
            return Doubt(_POWERS)
        return None
    if unexplained > 2 * _POOR_FIT and len(measurement.readings) > 6 * (measurement.unknowns + 2):
        magnitudes = trial("as given", True, fit.sign)
        if magnitudes and magnitudes.error < 0.6 * fit.error:
            measurement.power_only = True
            return Doubt(_NO_PHASE)
    if fit.sign < 0 or measurement.focused.profile.bits == 1:
        other = trial("conjugates", False, +1)
        if other and other.error < 1.2 * fit.error and other.agreement > fit.agreement + CLEAR_ODDS:
            measurement.meaning = "conjugates"
            return Doubt(_CONJUGATES)
    return None


def _beats(measurement: RandomPhaseReadings, roots: Fit, fit: Fit) -> bool:
    """Whether the fit to the square roots is clearly better, on both scales: the noise may be even on either."""
    given = measurement.readings[:, measurement.middle].real
    squared, plain = np.abs(_fields(measurement, roots)) ** 2, np.abs(_fields(measurement, fit))
    margin = math.exp(CLEAR_ODDS / (len(given) - 2 * len(fit.gains)))
    return all(margin * rms(squared**power - given**power) < rms(plain**power - given**power) for power in (0.5, 1))


def resolved(first: Fit, second: Fit) -> tuple[Fit, Fit]:
    """Of the twins at two probe positions, the true ones have the same errors at both."""
    if not (first.twin or second.twin):
        return first, second

    def alike(one: Fit, other: Fit) -> float:
        return agreement((one.gains * other.gains.conj())[one.known & other.known])

    def matched(one: Fit) -> tuple[Fit, Fit]:
        return one, max(filter(None, (second, second.twin)), key=lambda other: alike(one, other))

    if first.twin:
        worse, better = sorted(map(matched, (first, first.twin)), key=lambda pair: alike(*pair))
        if alike(*better) > alike(*worse) + CLEAR_ODDS:
            return better[0]._replace(ambiguous=False), better[1]
    return matched(first)


def of_twin(fit: Fit) -> Doubt:
    """Without words if there is nothing to warn of."""
    if not (fit.twin and fit.ambiguous and (both := fit.known & fit.twin.known).any()):
        return Doubt("")
    ratios = retrieval.aligned(fit.twin.gains[both], fit.gains[both]) / fit.gains[both]
    phase, gain = rms(np.angle(ratios)), float(np.log(np.abs(ratios)).std())
    if max(phase, gain) < _TWINS_APART:
        return Doubt("", phase, gain)
    return Doubt(
        f"a second solution fits the readings' power as well, {math.degrees(phase):.0f}° and "
        f"{decibels(np.exp([gain]))[0]:.1f} dB rms from this one, so the calibration may hold at this probe alone; "
        "give a second probe position, or use complex readings",
        phase,
        gain,
    )


def of_readings(measurement: RandomPhaseReadings, fit: Fit) -> Iterator[Doubt]:
    """Drift, and a misfit that the noise in the repeats does not account for."""
    from scipy.special import fdtrc

    if drifts := list(_drifts(measurement, fit)):
        yield from drifts
        return
    again = measurement.repeats[:, measurement.middle]
    noise = rms(again - measurement.readings[-len(again) :, measurement.middle]) ** 2 / 2
    left, parts = _noise(measurement, fit), 1 if measurement.power_only else 2
    share, spare = _unexplained(measurement, fit) * (1 - noise / (left or 1.0)), len(measurement.readings) // 2
    if share > _POOR_FIT and fdtrc(parts * spare, parts * len(again), left / (noise or 1e-300)) < 10 * BY_CHANCE:
        yield Doubt(
            f"{min(share, 1):.0%} of the readings' variation is repeatable, and yet no errors of the elements explain "
            "it, so the calibration may be worse than it says; check that the instrument gives amplitudes (not "
            "decibels), is not overloaded and has settled, and that the states are the profile's"
        )


def _drifts(measurement: RandomPhaseReadings, fit: Fit) -> Iterator[Doubt]:
    """Of all groups together, which is only noise to the fit; and of each by itself, whose mean the fit gives."""
    patterns, fields = measurement.patterns(measurement.focused.carrier, fit.sign), _fields(measurement, fit)
    readings, times = measurement.readings[:, measurement.middle], np.linspace(-1, 1, len(fields))[:, None]
    unit = rms(readings)
    readings, fields = readings / unit, fields / unit
    together = fields[:, None] * times
    common = retrieval.regression(patterns, readings, fields, together)
    change = 2 * (common.coefficients[0].real if measurement.power_only else common.coefficients[0])
    if common.chance < BY_CHANCE and abs(change) > _COMMON_DRIFT:
        turned = "" if measurement.power_only else f" and {math.degrees(change.imag):+z.0f}°"
        yield Doubt(
            f"the readings drifted by about {decibels(np.exp([change.real]))[0]:+z.1f} dB{turned} during the run, "
            "which counts as noise; let the bench warm up, and keep its cables still"
        )
    if not 1 < fit.known.sum() <= _MOST_FOR_OWN_DRIFT:
        return
    each = (patterns * fit.estimate.gains / unit)[:, :-1][:, fit.known] * times
    own = retrieval.regression(np.hstack([patterns, together]), readings, fields, each[:, 1:])
    size = math.sqrt(max(np.append(own.coefficients, 0).var() - own.variances.mean() / 2, 0))
    if own.chance < BY_CHANCE and size > _OWN_DRIFT:
        yield Doubt(
            f"the elements' errors changed by about {math.degrees(2 * size):.0f}° rms during the run, and the "
            "calibration is their mean; let the board warm up, keep the probe still, and calibrate again",
            size,
            size,
        )


def of_panels(profile: Profile, found: Calibration) -> Iterator[Doubt]:
    """A panel that is mounted otherwise than the profile says looks weak, or as if its elements were scattered."""
    gains = phasors(found.phase_errors) * 10 ** (found.gain_errors_db / 20) * ~found.dead
    levels = {panel: abs(gains[panel.elements].mean()) for panel in profile.panels}
    if weak := [panel for panel, level in levels.items() if level < _WEAK_PANEL * max(levels.values())]:
        yield Doubt(
            f"the elements of {brief(weak)} add up to far less than the other panels' do; a panel that is turned the "
            "wrong way or on the wrong port does that, and no calibration mends it, so run `verify` without one"
        )


def of_beam(measurement: RandomPhaseReadings, fit: Fit, predicted: float, measured: float) -> Doubt | None:
    """The calibrated beam was not among the readings, so it tests the whole fit."""
    slack, ratio = 4 * math.sqrt(_noise(measurement, fit)), 10 ** (_SHORT_DB / 20)
    if predicted / ratio - slack <= measured <= predicted * ratio + slack:
        return None
    change = float(np.clip(np.diff(decibels(np.array([predicted, measured])))[0], -99, 99))
    return Doubt(
        f"the calibrated beam reads {abs(change):.1f} dB {'above' if change > 0 else 'below'} what the fit predicts, "
        "so the calibration or its gain may be wrong; check that the instrument is linear and steady up to that level"
    )
