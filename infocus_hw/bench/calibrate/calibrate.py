"""Each element's phase, gain and delay error, the dead ones, the phase sign and the wiring, from a probe's readings."""

import math
import numbers
from collections.abc import Callable
from typing import get_args

import numpy as np

from infocus_hw.beams.beam import Beam
from infocus_hw.beams.design import Designer, design
from infocus_hw.beams.setup import Setup
from infocus_hw.bench.bench import Bench
from infocus_hw.bench.calibrate import doubts, sweeps, wideband
from infocus_hw.bench.calibrate.doubts import Doubt
from infocus_hw.bench.calibrate.random_phase import USELESS, Fit, RandomPhaseReadings, no_signal
from infocus_hw.bench.calibrate.result import CalibrationResult, Grouping, Sign
from infocus_hw.bench.calibrate.wiring import ONE_PROBE, SIGN_OR_ORDER, Wired, WiringTest
from infocus_hw.bench.faults import reversed_sign
from infocus_hw.devices.calibration.calibration import Calibration
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import DeviceError, InfocusError, InputError, Progress, expect, warn
from infocus_hw.physics.band import Band
from infocus_hw.physics.geometry import Point, Target
from infocus_hw.physics.types import TAU, Floats, Integers, decibels, phasors

MOST_BY_ELEMENT = 256
MAX_UNKNOWNS = 2048
POINTS, MAX_POINTS = 17, 1001
# In units of a living element's amplitude.
_PRECISION = 0.05
# An error that is worked out for one phase alone may be this many times the usual one by chance.
_SCATTER = 1.3
_CLEAR_POWER_RATIO = 8
_SIGN_READINGS = 4
_CHANCE_EXPONENT = 6
_FEWEST_REPEATS = 8
_ZOOM = 25
# A second solution that is further than this, in radians or nepers, makes the calibration unfit for other beams.
_MOST_AMBIGUITY = 0.25

_LOOKS_REVERSED = (
    "The phase sign was taken to be right, but the delays are those that a REVERSED one would give, and then this "
    "calibration is wrong. Use complex readings, or a second probe position."
)
# What else could look like a reversed sign at one probe, by whether the readings are of power alone.
_UNLESS = {
    True: " From power, that rests on the errors being smaller so; a second probe position proves it.",
    False: " An instrument that negates its phases, as when I and Q are exchanged, can look the same.",
}


def calibrate(
    bench: Bench,
    probe: Point,
    *,
    feed: Point | None = None,
    carrier: float | None = None,
    bandwidth: float | None = None,
    points: int | None = None,
    power_only: bool = False,
    by: Grouping | None = None,
    second_probe: Point | None = None,
    move: Callable[[Target], None] | None = None,
    most_readings: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> CalibrationResult:
    """Measure at `probe` until each phase error is known to about 3°, and leave the calibrated beam on it.

    Each reading is a sweep of 17 `points` across the band, if the instrument can do that; with 1 there are no delays.
    Arrays of over 256 elements go `by` tile; by panel finds only what lies between panels. `power_only` ignores
    the readings' phases. To tell the sign from power alone, or by tile, the probe must be near the array or off its
    boresight. A `second_probe` position tests the wiring, in up to `most_readings` more; `move` is called with it when
    the probe has to go there.
    """
    carrier = bench.only_frequency if carrier is None else carrier
    by, groups = _groups(bench, by)

    def measurement_at(point: Point) -> RandomPhaseReadings:
        focused = design(bench.profile, point, method="standard", feed=feed, carrier=carrier, bandwidth=carrier and 1e3)
        return RandomPhaseReadings(
            bench.load,
            lambda hertz: bench.measure(frequencies=hertz).g,
            focused,
            groups,
            power_only,
            seed,
        )

    measurement, second = measurement_at(probe), None if second_probe is None else measurement_at(second_probe)
    test = second and WiringTest(bench.profile, groups, second.focus - measurement.focus)
    sweep = _sweep(bench, measurement.focused, bandwidth, points)

    _try_sweep(measurement, sweep, insist=(bandwidth, points) != (None, None))
    most = _limit(measurement, by, most_readings)
    signs, told_by_focus = _possible_signs(measurement, by)
    repeats = max(_FEWEST_REPEATS, measurement.fewest // 16)
    fits, said = _gather(measurement, signs, most, progress, spare=repeats + 1)
    measurement.repeat(repeats)
    fit, clear = _choose(fits, measurement.power_only)
    errors = _across_the_band(measurement, fit, most - 2, progress)
    beam = _calibrated_beam(measurement, fit, errors)
    before, after = measurement.amplitude(measurement.focused), measurement.amplitude(beam)
    said += filter(None, [doubts.of_beam(measurement, fit, measurement.predicted(beam, fit), after)])

    wired, first = ONE_PROBE, fit
    if second and test:
        try:
            seconds = _gather_again(second, measurement, signs, most, move, progress)
            fit, clear, wired = _sign_and_wiring(test, fits, seconds, measurement.power_only)
        except InfocusError as error:  # the first position's readings are good, and must not be lost to this
            wired = Wired("unknown", f"The wiring was not tested: {error}")
            warn(wired.note)
        if fit.estimate is not first.estimate or fit.ambiguous != first.ambiguous:
            errors = wideband.errors_of(measurement, fit)
        try:
            bench.load(_calibrated_beam(measurement, fit, errors))
        except DeviceError as error:
            warn(f"the calibrated beam was not loaded, and a random one may be live: {error}")

    sign: Sign = "unknown" if not (clear or told_by_focus) else "right" if fit.sign > 0 else "reversed"
    twin, share = doubts.of_twin(fit), sweeps.share_of_paths(measurement, errors.delays, fit.known)
    # From power alone, a reversed sign makes twice each path pass for a delay.
    hinted = sign == "unknown" and bench.profile.bits > 1 and abs(share + 2) < 0.3
    said += [twin, *doubts.of_readings(measurement, fit), Doubt(errors.doubt or "")]
    said += [Doubt(sweeps.LIKE_THE_PATHS.format(share))] if share and not hinted else []
    calibration = _calibration(measurement, fit, errors)
    said += doubts.of_panels(bench.profile, calibration)
    unless = _UNLESS[measurement.power_only] if not (told_by_focus or second) else ""
    for text in (texts := tuple(doubt.text for doubt in said if doubt.text)):
        warn(text)
    return CalibrationResult(
        calibration=calibration,
        sign=sign,
        by=by,
        readings=measurement.count + (second.count if second else 0),
        uncertainty_deg=math.degrees(math.hypot(errors.phase_uncertainty, *(doubt.phase for doubt in said))),
        gain_db=float(np.diff(decibels(np.array([before, after])))[0]),
        gain_uncertainty_db=math.hypot(
            errors.gain_uncertainty_db, *(wideband.DB_IN_A_NEPER * doubt.gain for doubt in said)
        ),
        delay_uncertainty=errors.delay_uncertainty,
        band=errors.band,
        wiring=wired.verdict,
        wiring_note=wired.note,
        miswired=wired.miswired,
        sign_note=_LOOKS_REVERSED if hinted else _sign_note(sign, bench.profile, unless),
        doubts=texts,
        ambiguous=max(twin.phase, twin.gain) > _MOST_AMBIGUITY,
        panel_phases_deg=_panel_phases(bench.profile, calibration),
    )


def _panel_phases(profile: Profile, found: Calibration) -> tuple[float | None, ...]:
    living = phasors(found.phase_errors) * ~found.dead
    sums = [complex(living[panel.elements].sum()) for panel in profile.panels]
    first = next(filter(None, sums), 1)
    return tuple(math.degrees(np.angle(each / first)) if each else None for each in sums)


def _across_the_band(
    measurement: RandomPhaseReadings, fit: Fit, most: int, progress: Progress | None
) -> wideband.Errors:
    """Delays that are too long for the sweep's step are found roughly from a narrower one, if readings are left."""
    errors, count = wideband.errors_of(measurement, fit), len(measurement.readings)
    if not errors.aliased or measurement.count + count > most:
        return errors
    narrow = measurement.zoomed(_ZOOM)
    narrow.read_random(count, progress)
    measurement.count += count
    rough = narrow.fit_at(narrow.middle, fit.sign, fit)
    return wideband.errors_of(measurement, fit, wideband.rough_delays(narrow, rough)) if rough else errors


def _calibration(measurement: RandomPhaseReadings, fit: Fit, errors: wideband.Errors) -> Calibration:
    groups, focused = measurement.groups, measurement.focused
    phases, gains_db, delays = (values[groups] for values in (errors.phases, errors.gains_db, errors.delays))
    return Calibration(phases, fit.dead[groups], gains_db, delays, focused.profile.name, focused.carrier)


def _calibrated_beam(measurement: RandomPhaseReadings, fit: Fit, errors: wideband.Errors) -> Beam:
    """The standard beam that `design` gives with the calibration, once any reversed sign is put right."""
    focused = measurement.focused
    setup = Setup(focused.profile, focused.setup.options, _calibration(measurement, fit, errors))
    beam = Designer(setup, focused.options).beam(focused.target)
    return beam if fit.sign > 0 else beam.with_codes(setup.states.quantise(-beam.ideal_phases))


def _groups(bench: Bench, by: Grouping | None) -> tuple[Grouping, Integers]:
    """What the unknowns are, and each element's."""
    profile = bench.profile
    if by not in (None, *get_args(Grouping)):
        raise InputError(f"cannot calibrate by {by!r}; choose element, tile or panel")
    if by is None and profile.elements > MOST_BY_ELEMENT and profile.tiles > 1:
        by = "panel" if profile.tiles == len(profile.panels) else "tile"
    if by == "panel":
        if len(profile.panels) < 2:
            raise InputError(f"{profile.name} is one board, so there is no phase between panels; go by element or tile")
        return by, profile.panel_of
    groups = np.arange(profile.elements)
    if by == "tile":
        for board in profile.boards:
            board.require_registers("calibrating by tile", f"go by element, up to {MAX_UNKNOWNS:,} of them")
        groups = np.unique(profile.wiring.slots()[0], return_inverse=True)[1]
    if (count := groups.max() + 1) > MAX_UNKNOWNS:
        way_out = "go by tile or by panel" if profile.panels else "go by tile, or use larger ones"
        raise InputError(f"{count:,} {by or 'element'}s are over the limit of {MAX_UNKNOWNS:,}; {way_out}")
    return by or "element", groups


def _sweep(bench: Bench, focused: Beam, bandwidth: float | None, points: int | None) -> Floats:
    """Frequencies with the carrier in the middle. By default they span what the board allows of its bandwidth."""
    expect(bandwidth, numbers.Real | None, "a plain number of hertz, such as 500e6")
    profile, carrier = bench.profile, focused.carrier
    asked, points = (points, bandwidth) != (None, None), POINTS if points is None else points
    if not (isinstance(points, numbers.Integral) and 1 <= points <= MAX_POINTS and points % 2):
        raise InputError(f"{points} points have none at the carrier; give an odd number from 1 to {MAX_POINTS}")
    if bandwidth is not None:
        profile.warn_if_outside(Band(carrier, bandwidth))
    else:
        low, high = profile.spec.band.limits or (carrier / 100, math.inf)
        bandwidth = min(profile.bandwidth, 2 * (carrier - low), 2 * (high - carrier))
    half = points // 2 if bandwidth >= 1e3 else 0
    sweep = carrier + bandwidth / 2 * np.arange(-half, half + 1) / max(half, 1)
    if not (bench.only_frequency and half):
        return sweep
    if asked and (conflict := bench.conflict(sweep)):
        warn(f"{conflict.partition(';')[0]}, so there are no delays")
    return np.array([carrier])


def _try_sweep(measurement: RandomPhaseReadings, sweep: Floats, *, insist: bool) -> None:
    """The measurement keeps the sweep only if the instrument shows that it can take one."""
    measurement.load(measurement.focused)
    try:
        g = measurement.read(sweep)
    except Exception:  # an instrument of the user's own refuses a sweep in its own way
        if insist or len(sweep) == 1:
            raise
        g = measurement.read()
    if not (g == g[0]).all():
        measurement.frequencies = sweep
    elif insist and len(sweep) > 1:
        warn("the instrument gave one value for the whole sweep, so it is taken not to tune, and there are no delays")


def _limit(measurement: RandomPhaseReadings, by: str, most_readings: int | None) -> int:
    least = measurement.fewest + 2 * _SIGN_READINGS + 2
    if most_readings is not None and most_readings < least:
        raise InputError(f"{most_readings} readings are too few for {measurement.unknowns} {by}s; allow {least}")
    return max(4 * measurement.fewest, 2000) if most_readings is None else most_readings


def _possible_signs(measurement: RandomPhaseReadings, by: str) -> tuple[list[int], bool]:
    """By tile, the beam is focused for each sign in turn. If only one gives power, that tells the sign."""
    signs = [+1, -1][: measurement.focused.profile.bits]
    if by != "element" and len(signs) > 1:
        ahead, behind = (_focused_power(measurement, sign) for sign in signs)
        if max(ahead, behind) > _CLEAR_POWER_RATIO * min(ahead, behind):
            return [+1 if ahead > behind else -1], True
    return signs, False


def _focused_power(measurement: RandomPhaseReadings, sign: int) -> float:
    """Panels may cancel one another, so each reading has other phases between them."""
    focused, profile = measurement.focused, measurement.focused.profile
    turns = np.zeros((1, 1))
    if profile.panels:
        turns = np.random.default_rng(0).uniform(0, TAU, (_SIGN_READINGS, len(profile.panels)))[:, profile.panel_of]
    beams = [focused.with_codes(focused.setup.states.quantise(sign * measurement.focus + turn)) for turn in turns]
    return float(np.mean([measurement.amplitude(beam, _SIGN_READINGS // len(beams)) ** 2 for beam in beams]))


def _gather(
    measurement: RandomPhaseReadings, signs: list[int], most: int, progress: Progress | None, spare: int = 0
) -> tuple[list[Fit], list[Doubt]]:
    """Read in rounds, each planned from the last one's error, and give the fit for each sign.

    `spare` readings, besides one of the final beam, are left for what follows.
    """
    measurement.aim(signs[0])
    said: list[Doubt] = []
    last, count = most - 1 - spare, max(measurement.fewest - spare, 3 * _FEWEST_REPEATS)
    planned = min(measurement.count + count, last)
    while True:
        measurement.read_random(planned, progress)
        fits = [measurement.fit(sign) for sign in signs]
        while doubt := doubts.reinterpret(measurement, _choose(fits, measurement.power_only)[0]):
            fits, said = [measurement.fit(sign) for sign in signs], [*said, doubt]
        fit = _choose(fits, measurement.power_only)[0]
        error = max(fit.error, float(np.median((fit.phase_errors * np.abs(fit.gains))[~fit.dead])) / _SCATTER)
        if (error <= _PRECISION and not fit.undecided) or planned >= last:
            break
        growth = 1.1 * (error / _PRECISION) ** 2 if error > _PRECISION else 1.3
        planned = min(math.ceil(planned * min(growth, 2)), last)
    if fit.error > USELESS:
        raise no_signal()
    if error > _PRECISION:
        warn(f"{measurement.count} readings give the errors only to {math.degrees(error):.0f}°; allow more readings")
    return fits, said


def _choose(fits: list[Fit], power_only: bool) -> tuple[Fit, bool]:
    """The fit with the true sign, and whether that is clear. Power fits both, but gives one scattered errors."""
    if len(fits) == 1:
        return fits[0], False
    if power_only:
        worse, better = sorted(fits, key=lambda fit: fit.order)
        # N scattered phases agree this well by chance with a probability of exp(−N·order²).
        exponent = _CHANCE_EXPONENT + (0 if better.panels is None else 2 * int(better.panels.max()))
        clear = better.order > max(worse.order + 0.25, 0.5, math.sqrt(exponent / len(better.gains)))
        return better if clear else fits[0], clear
    better, worse = sorted(fits, key=lambda fit: fit.estimate.misfit)
    clear = worse.estimate.misfit > 1.2 * better.estimate.misfit
    return better if clear else fits[0], clear


def _gather_again(
    second: RandomPhaseReadings,
    first: RandomPhaseReadings,
    signs: list[int],
    most: int,
    move: Callable[[Target], None] | None,
    progress: Progress | None,
) -> list[Fit]:
    if move:
        move(second.focused.target)
    second.power_only, second.meaning = first.power_only, first.meaning
    return _gather(second, signs, most, progress)[0]


def _sign_and_wiring(
    test: WiringTest, firsts: list[Fit], seconds: list[Fit], power_only: bool
) -> tuple[Fit, bool, Wired]:
    """From power alone, the true sign is the one whose errors stay the same when the probe moves."""
    pairs = [doubts.resolved(first, second) for first, second in zip(firsts, seconds, strict=True)]
    firsts, verdicts = (
        [first for first, _ in pairs],
        {first.sign: test.decide(first, second) for first, second in pairs},
    )
    fit, clear = _choose(firsts, power_only)
    sound = [first for first in firsts if verdicts[first.sign].verdict in ("right", "partly")]
    if power_only and len(firsts) > len(sound) == 1:
        fit, clear = sound[0], True
    if power_only and fit.sign < 0 and verdicts[-1].verdict in ("right", "partly"):
        return fit, clear, SIGN_OR_ORDER
    return fit, clear, verdicts[fit.sign]


def _sign_note(sign: Sign, profile: Profile, unless: str) -> str:
    if profile.bits == 1:
        return "With one bit, the phase sign makes no difference."
    if sign == "reversed":
        return f"FAILED: {reversed_sign(profile).text}. The file is for the profile once it is changed.{unless}"
    if sign == "right":
        return "The profile's phase sign is right."
    return "The phase sign could not be told, and was taken to be right. Use complex readings, or move the probe."
