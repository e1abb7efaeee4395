"""From the readings of a beam and its variants to passed, failed or too noisy."""

import math
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from infocus_hw.bench.faults import ELEMENT_ERRORS, NO_RESPONSE, NO_SIGNAL, Finding
from infocus_hw.bench.verify import hypotheses
from infocus_hw.bench.verify.fit import fit_amplitudes
from infocus_hw.bench.verify.hypotheses import Hypothesis
from infocus_hw.bench.verify.panels import PanelHypotheses
from infocus_hw.bench.verify.variants import Variants
from infocus_hw.inputs.units import show
from infocus_hw.physics.types import Bools, Floats, decibels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TOLERANCE_DEG = 15.0
# Noise may excuse an error up to this. Half of the elements dead read as over twice as much.
_NOISE_EXCUSES = math.radians(22)
_TOO_NOISY = 1.3
# The noise is known from few repeats. By chance, a misfit's power is this many times it about once in a thousand runs,
# and one reading is off by this many times its amplitude as seldom.
_POWER_BY_CHANCE, _AMPLITUDE_BY_CHANCE = 12.0, 6.0
# Noise alone reads about twice its own scatter.
_AUDIBLE = 3.5
_STEADY_DB = 1.0
_MOST_NAMED = 3
_LEAK_WORTH_SAYING_DB = 20
# Causes that say of a whole part what the others say of its pieces.
_COVERS = {
    "dead_panel": ("dead_tile", "dead_element"),
    "dead_tile": ("dead_element",),
    "panels_swapped": ("tiles_swapped",),
    "panel_turned": ("tiles_swapped",),
}

Verdict = Literal["passed", "failed", "too noisy"]


@dataclass(frozen=True, eq=False)
class VerifyResult:
    """Whether a beam is on the air. `str()` gives the whole story.

    `error_deg` is the rms error of the elements that would explain the readings, noise included. `noise_deg` is the
    part that noise alone would give. `unseen` names faults that would have passed at this probe position.
    `expected_db` and `measured_db` are the beam and then its variants, relative to the beam as fitted. `leak_db` is how
    far the fitted leak is below the array's own beam.
    """

    verdict: Verdict
    findings: tuple[Finding, ...]
    unseen: tuple[str, ...]
    error_deg: float
    noise_deg: float
    tolerance_deg: float
    readings: int
    frequency: float
    expected_db: Floats
    measured_db: Floats
    leak_db: float = math.inf

    @property
    def passed(self) -> bool:
        return self.verdict == "passed"

    @property
    def conclusive(self) -> bool:
        return self.verdict != "too noisy"

    def __bool__(self) -> bool:
        return self.passed

    def as_dict(self) -> dict[str, Any]:
        names = ("passed", "conclusive", "verdict", "error_deg", "noise_deg", "tolerance_deg", "readings")
        listed = {"unseen": list(self.unseen), "findings": list(map(asdict, self.findings))}
        return {name: getattr(self, name) for name in names} | listed | {"frequency_hz": self.frequency}

    def __str__(self) -> str:
        start = {
            "passed": "passed: the beam is on the air",
            "failed": "FAILED: the array does not do what the beam asks",
            "too noisy": "TOO NOISY to tell, which is not a pass",
        }[self.verdict]
        lines = [
            start,
            f"{self.readings} readings at {show(self.frequency, 'Hz')} show element errors of {_rms(self.error_deg)} "
            f"(tolerance {self.tolerance_deg:g}°); noise alone gives {_rms(self.noise_deg)}",
            *(f"likely cause: {finding.text}" for finding in self.findings),
        ]
        if self.passed and self.leak_db < _LEAK_WORTH_SAYING_DB:
            lines.append(f"a steady leak past the array, {self.leak_db:.0f} dB below the beam, was fitted")
        if self.unseen:
            lines.append(f"this probe position cannot show {', or '.join(self.unseen)}, which would spoil other beams")
        return "\n".join(lines)

    def figure(self) -> "Figure":
        """Each variant's level, as measured and as expected."""
        from infocus_hw.plots.checks import verify_figure

        return verify_figure(self)


def _rms(degrees: float) -> str:
    return f"{degrees:.1f}° rms" if degrees < 90 else "over 90° rms"


class Decision:
    """`first` and `last` are repeated readings of the beam, before and after the `others`, which are its variants'."""

    def __init__(self, variants: Variants, first: Floats, others: Floats, last: Floats, tolerance: float) -> None:
        self._variants, self._tolerance, self._count = variants, tolerance, len(first) + len(others) + len(last)
        unit = max(first.max(), others.max(), last.max()) or 1.0
        self._first, self._last = first.mean() / unit, last.mean() / unit
        self._amplitudes = np.append(np.append(first, last).mean(), others) / unit
        scatter = np.append(first - first.mean(), last - last.mean()) / unit
        self._scatter = math.sqrt(scatter @ scatter / (len(scatter) - 2))
        self._fit = fit_amplitudes(variants, variants.fields[None], self._amplitudes)
        self._panels = PanelHypotheses(variants)
        # As in an AmplitudeFit, these are radians times the scale.
        self._scale, self._misfit = float(self._fit.scale[0]), float(self._fit.misfit[0])
        noise = self._scatter * math.sqrt(np.mean(variants.sensitivities[~variants.coarse] ** -2.0))
        # Where noise swamps a variant, both of its components show in the amplitude.
        self._noise = noise * math.sqrt(1 + noise**2 / (noise**2 + self._scale**2))

    @property
    def error_deg(self) -> float:
        return self._degrees(self._misfit)

    def _degrees(self, size: float) -> float:
        return min(math.degrees(size / self._scale), 180.0)

    def result(self) -> VerifyResult:
        verdict, findings, unseen = self._decide()
        expected = np.abs(self._scale * self._variants.fields + self._fit.leak[0])
        return VerifyResult(
            verdict,
            tuple(findings),
            tuple(unseen),
            self.error_deg,
            self._degrees(self._noise),
            tolerance_deg=round(math.degrees(self._tolerance), 9),
            readings=self._count,
            frequency=self._variants.frequency,
            expected_db=decibels(expected) - decibels(expected[0]),
            measured_db=decibels(self._amplitudes) - decibels(expected[0]),
            leak_db=float(decibels(self._scale * self._variants.fields[0]) - decibels(self._fit.leak[0])),
        )

    def _decide(self) -> tuple[Verdict, list[Finding], list[str]]:
        if not self._amplitudes.any():
            return "failed", [NO_SIGNAL], []
        if unsteady := self._unsteady():
            return "failed", [unsteady], []
        faults = [*hypotheses.faults(self._variants), *self._panels.faults()]
        if self._within_tolerance():
            misfits, explains = self._weigh(faults)
            if not explains.any():
                hidden = (each for each, its in zip(faults, misfits, strict=True) if not self._beats(self._misfit, its))
                return "passed", [], list(dict.fromkeys(each.name for each in hidden if each.name))
        if self._ignores_the_beams():
            if self._amplitudes[0] < _AUDIBLE * self._scatter:
                return "too noisy", [NO_SIGNAL], []
            return ("failed", [NO_RESPONSE], []) if self._beyond_noise() else ("too noisy", [self._too_noisy()], [])
        if self._beyond_noise() or self._weigh(faults)[1].any():
            return "failed", self._causes(faults), []
        return "too noisy", [self._too_noisy()], []

    def _within_tolerance(self) -> bool:
        """The noise is never subtracted, and excuses only so much, so it cannot help a bad array to pass."""
        limit, ceiling = self._tolerance * self._scale, max(_NOISE_EXCUSES, self._tolerance) * self._scale
        allowed = min(math.hypot(limit, 2 * self._noise), ceiling)
        if self._noise > _TOO_NOISY * ceiling:
            allowed = limit / 2  # a fair fit would be luck, but one this close shows that only the beam's level jitters
        return bool(self._fit.fine[0] <= allowed and self._fit.coarse[0] <= limit)

    def _beyond_noise(self) -> bool:
        most = (self._tolerance * self._scale) ** 2 + _POWER_BY_CHANCE * self._noise**2
        return bool(self._fit.fine[0] ** 2 > most) or self._coarse_beyond_noise()

    def _coarse_beyond_noise(self) -> bool:
        noise = self._scatter / self._variants.in_phase
        return bool(self._fit.coarse[0] > self._tolerance * self._scale + _AMPLITUDE_BY_CHANCE * noise)

    def _ignores_the_beams(self) -> bool:
        return bool(self._amplitudes.std() <= max(2 * self._scatter, 0.02 * self._amplitudes.mean()))

    def _unsteady(self) -> Finding | None:
        low, high = sorted([self._first, self._last])
        if high <= low * 10 ** (_STEADY_DB / 20) + _AMPLITUDE_BY_CHANCE * self._scatter:
            return None
        change = float(np.clip(np.diff(decibels(np.array([self._first, self._last])))[0], -99, 99))
        text = f"the beam's level changed by {change:+.1f} dB between its two loads: a latch was missed, or it drifts"
        return Finding("unsteady", text)

    def _beats(self, better: float, worse: float) -> bool:
        """Whether one misfit is lower than another by more than noise or a good array's own errors could make it."""
        return worse**2 > 2 * better**2 + (self._tolerance / 3 * self._scale) ** 2 + self._noise**2

    def _weigh(self, candidates: list[Hypothesis]) -> tuple[Floats, Bools]:
        """Each one's misfit, and whether it explains the readings: well, and far better than a sound array does."""
        fields = np.reshape([each.fields for each in candidates], (len(candidates), len(self._amplitudes)))
        fits = fit_amplitudes(self._variants, fields, self._amplitudes)
        well = fits.misfit <= np.hypot(self._tolerance * fits.scale, 2 * self._noise)
        better = np.array([self._beats(misfit, self._misfit) for misfit in fits.misfit], np.bool_)
        better &= self._misfit > 2 * self._noise
        if self._coarse_beyond_noise():
            better |= fits.coarse < self._fit.coarse[0] / 3
        return fits.misfit, well & better

    def _causes(self, faults: list[Hypothesis]) -> list[Finding]:
        """The hypotheses that fit best, one for each cause. Power cannot always tell two of them apart."""
        candidates = [*faults, *hypotheses.explanations(self._variants), *self._panels.explanations(self._amplitudes)]
        misfits, explains = self._weigh(candidates)
        misfits = np.where(explains, misfits, math.inf)
        if not self._beats(misfits.min(initial=math.inf), misfits[: len(faults)].min(initial=math.inf)):
            misfits = misfits[: len(faults)]
        found: dict[str, Finding] = {}
        for index in np.argsort(misfits, kind="stable"):
            if explains[index] and not self._beats(misfits.min(), misfits[index]):
                found.setdefault(candidates[index].finding.cause, candidates[index].finding)
        covered = {piece for cause in found for piece in _COVERS.get(cause, ())}
        return [each for each in found.values() if each.cause not in covered][:_MOST_NAMED] or [ELEMENT_ERRORS]

    def _too_noisy(self) -> Finding:
        needed = float(np.clip(decibels(np.array(self._noise / self._scale / (self._tolerance / 3))), 3, 60))
        fault = self._misfit**2 > (self._tolerance * self._scale) ** 2 + 3 * self._noise**2
        return Finding(
            "noise",
            f"noise, {'and probably a fault too' if fault else 'which may hide a fault'}: gain about {needed:.0f} dB "
            "by more power, a narrower IF bandwidth or averaging, and verify again",
        )
