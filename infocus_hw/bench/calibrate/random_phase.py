"""A random-phase measurement: readings at one probe, and the complex gains that explain them at one frequency.

Every reading gives each group (an element, or a tile) a random offset. All radiate in every reading, so one element's
weak signal is never measured alone, and no element needs to be switched off.
"""

import copy
import math
from collections.abc import Callable
from typing import Literal, NamedTuple, Self

import numpy as np

from infocus_hw.beams.beam import Beam
from infocus_hw.bench.calibrate import retrieval
from infocus_hw.errors import DeviceError, Progress
from infocus_hw.physics.model import Excitation
from infocus_hw.physics.types import TAU, Bools, C, Complexes, Floats, Integers, phasors

# These are in units of a living group's amplitude. Neighbours alone can give a dead element as much as the last.
USELESS = 0.3
_ALIVE_ABOVE, _DEAD_BELOW = 0.35, 0.05
# In standard errors: how far from zero a weak group must be to be alive, and how far to be worth more readings.
_ALIVE, _MAYBE_ALIVE = 4.5, 3.2
# The logarithm of the odds at which one of two solutions is taken to be the true one.
CLEAR_ODDS = 7.0
_MOST_LEVELS = 8
_SILENCE = 1e-60
_MOST_FOR_RESTARTS, _RESTARTS = 8, 6
# No delay is a whole number of turns from point to point of both a sweep and one that is this much narrower.
_NARROWER = (math.sqrt(5) - 1) / 2

Meaning = Literal["as given", "powers", "conjugates"]


class Fit(NamedTuple):
    """Each group's complex gain and its standard error, relative to a living group, if the states have this sign.

    A `twin` is another solution that fits the readings as well. Unless it is `ambiguous`, this is clearly the true one.
    `panels` has each group's, if the array has several.
    """

    sign: int
    gains: Complexes
    errors: Floats
    estimate: retrieval.Estimate
    twin: "Fit | None" = None
    ambiguous: bool = False
    panels: Integers | None = None

    @property
    def error(self) -> float:
        return float(np.median(self.errors))

    @property
    def _aligned(self) -> Complexes:
        """The gains without the phase between panels, which may be anything on a sound array."""
        if self.panels is None:
            return self.gains
        sums = np.bincount(self.panels, self.gains.real) + 1j * np.bincount(self.panels, self.gains.imag)
        return self.gains * phasors(-np.angle(sums))[self.panels]

    @property
    def order(self) -> float:
        """1 if all phases agree, and near 0 if they are scattered."""
        return float(abs(self._aligned.sum()) / (np.abs(self.gains).sum() or 1.0))

    @property
    def agreement(self) -> float:
        return agreement(self._aligned[self.known])

    @property
    def dead(self) -> Bools:
        """Weak, and too weak for a phase to be measured."""
        sizes = np.abs(self.gains)
        unheard = sizes < np.clip(_ALIVE * self.errors, _DEAD_BELOW, _ALIVE_ABOVE)
        return unheard & (sizes + 4 * self.errors < 0.9)

    @property
    def undecided(self) -> bool:
        """Whether more readings may show that a dead group is only weak."""
        return bool((self.dead & (np.abs(self.gains) > np.maximum(_MAYBE_ALIVE * self.errors, _DEAD_BELOW))).any())

    @property
    def known(self) -> Bools:
        """Alive, and not hidden by the noise as a tile with few elements can be."""
        return ~self.dead & (self.errors < USELESS)

    @property
    def phase_errors(self) -> Floats:
        """The standard error of each known group's phase. From power, some phases are known far less well."""
        known, turns = self.known, np.zeros(len(self.gains))
        if known.any():
            moves = (self.estimate.influence[:-1][known] / self.estimate.gains[:-1][known, None]).imag
            turns[known] = np.linalg.norm(moves - np.median(moves, axis=0), axis=1)
        return np.minimum(np.maximum(turns, self.errors / np.maximum(np.abs(self.gains), 1e-9)), math.pi)

    def distance(self, other: "Fit") -> float:
        """The rms difference between their gains, whatever the common phase."""
        return float(np.linalg.norm(retrieval.aligned(other.gains, self.gains) - self.gains)) / math.sqrt(
            len(self.gains)
        )


def agreement(gains: Complexes) -> float:
    """The logarithm of the odds that these phases cluster, as a von Mises distribution, and are not spread evenly."""
    from scipy.special import i0e

    length = min(abs(phasors(np.angle(gains)).sum()) / max(len(gains), 1), 0.9999)
    concentration = length * (2 - length**2) / (1 - length**2)
    return float(max(len(gains) - 1, 0) * (concentration * (length - 1) - math.log(i0e(concentration))))


def no_signal() -> DeviceError:
    return DeviceError(
        "the readings do not follow the beams that were loaded; check that the probe sees the array, "
        "that the array is on and latches, and that the noise is low enough"
    )


class RandomPhaseReadings:
    """The readings so far, and the offsets that gave them. The carrier is the middle one of the `frequencies`.

    `meaning` is what the instrument's numbers are taken to be.
    """

    def __init__(
        self,
        load: Callable[[Beam], object],
        read: Callable[[Floats], Complexes],
        focused: Beam,
        groups: Integers,
        power_only: bool,
        seed: int,
    ) -> None:
        self.load, self._read, self.focused, self._random = load, read, focused, np.random.default_rng(seed)
        self._channel = focused.channel()
        self.groups, self.unknowns, self.power_only = groups, int(groups.max()) + 1, power_only
        self.focus, self.frequencies, self.count = self._channel.focus, np.array([focused.carrier]), 0
        self.meaning: Meaning = "as given"
        profile = focused.profile
        self._panels = profile.panel_of[np.unique(groups, return_index=True)[1]] if profile.panels else None
        self._offsets: list[Integers] = []
        self._readings: list[Complexes] = []
        self._repeats: list[Complexes] = []
        self.aim(+1)

    @property
    def fewest(self) -> int:
        """The readings that a fit and its checks need."""
        return (8 if self.power_only else 4) * (self.unknowns + 2)

    @property
    def middle(self) -> int:
        return len(self.frequencies) // 2

    @property
    def narrower(self) -> Floats:
        """The frequencies of the repeats. They share only the carrier with the sweep."""
        return np.asarray(self.focused.carrier + _NARROWER * (self.frequencies - self.focused.carrier))

    @property
    def readings(self) -> Complexes:
        """By reading and frequency. Without phase they are real."""
        return self._as_meant(np.array(self._readings))

    @property
    def repeats(self) -> Complexes:
        """The last few of the `readings`, taken again."""
        return self._as_meant(np.array(self._repeats))

    @property
    def path_delays(self) -> Floats:
        """From each group to the probe, in seconds."""
        return np.asarray(np.bincount(self.groups, self._channel.paths / C) / np.bincount(self.groups))

    def _as_meant(self, g: Complexes) -> Complexes:
        if self.power_only:
            return np.asarray(np.sqrt(np.abs(g)) if self.meaning == "powers" else np.abs(g))
        return g.conj() if self.meaning == "conjugates" else g

    def aim(self, sign: int) -> None:
        """A tile is seen only if its own elements are in phase, which depends on the true sign."""
        states = self.focused.setup.states
        # A panel's sum can be turned more finely than its states can. With one bit, power then has no mirror image.
        finely = self._panels is not None and self.unknowns < len(self.groups)
        levels = _MOST_LEVELS if finely else min(len(states.codes), _MOST_LEVELS)
        self._codes = np.array([states.quantise(sign * self.focus + TAU * level / levels) for level in range(levels)])

    def read(self, frequencies: Floats | None = None) -> Complexes:
        g = self._read(self.frequencies if frequencies is None else frequencies)
        self.power_only |= not np.iscomplexobj(g)
        self.count += 1
        return g

    def amplitude(self, beam: Beam, times: int = 1) -> float:
        """The rms of some readings at the carrier."""
        self.load(beam)
        return math.sqrt(np.mean([abs(self._as_meant(self.read())[self.middle]) ** 2 for _ in range(times)]))

    def _load_offsets(self, offsets: Integers) -> None:
        self.load(self.focused.with_codes(self._codes[offsets[self.groups], np.arange(len(self.groups))]))

    def read_random(self, until: int, progress: Progress | None) -> None:
        while self.count < until:
            self._load_offsets(offsets := self._random.integers(len(self._codes), size=self.unknowns))
            self._readings.append(self.read())
            self._offsets.append(offsets)
            if progress:
                progress(self.count, until)

    def repeat(self, count: int) -> None:
        for offsets in self._offsets[-count:]:
            self._load_offsets(offsets)
            self._repeats.append(self.read(self.narrower))

    def zoomed(self, factor: float) -> Self:
        """The same measurement with no readings yet, and a sweep that is so many times narrower."""
        other, carrier = copy.copy(self), self.focused.carrier
        other.frequencies, other.count = carrier + (self.frequencies - carrier) / factor, 0
        other._offsets, other._readings, other._repeats = [], [], []
        return other

    def patterns(self, frequency: float, sign: int) -> Complexes:
        """What the model expects of each group in each reading. The last column is for a leak past the array."""
        return self._patterns(self._sums(self._codes, frequency, sign))

    def _patterns(self, sums: Complexes) -> Complexes:
        return np.column_stack([sums[np.array(self._offsets), np.arange(self.unknowns)], np.ones(len(self._offsets))])

    def predicted(self, beam: Beam, fit: Fit) -> float:
        """The amplitude that a beam should read at the carrier."""
        sums = self._sums(beam.codes[None], self.focused.carrier, fit.sign)[0]
        return float(abs(np.append(sums * ~fit.dead, 1) @ fit.estimate.gains))

    def _sums(self, codes: Integers, frequency: float, sign: int) -> Complexes:
        """What the model expects of each group, for each row of codes."""
        model, every = self.focused.model, np.arange(len(self.focused.model.shifter.phases))
        turns = (sign - 1) * self.focused.setup.phase_table
        states = model.weights(Excitation(every, turns=turns), np.array([frequency]))[:, 0]
        terms = states[codes] * (self._channel.terms(frequency) * self._channel.losses.mean())
        return np.array([np.bincount(self.groups, t.real) + 1j * np.bincount(self.groups, t.imag) for t in terms])

    def fit(self, sign: int) -> Fit:
        """At the carrier."""
        fit = self.fit_at(self.middle, sign)
        if fit is None:
            raise no_signal()
        return fit

    def fit_at(self, point: int, sign: int, near: Fit | None = None) -> Fit | None:
        """At one of the frequencies, or None if nothing there follows the offsets. `near` is a neighbour's fit."""
        sums, readings = self._sums(self._codes, self.frequencies[point], sign), self.readings[:, point]
        patterns = self._patterns(sums)
        if self.power_only:
            estimates = _from_power(patterns, readings.real, sums, near)
        else:
            estimates = [retrieval.from_complex(patterns, readings)]
        livings = [np.quantile(np.abs(each.gains[:-1]), 0.75) for each in estimates]
        if min(livings) <= max(1e-6 * np.abs(readings).max() / len(self.groups), _SILENCE):
            return None
        fits = [
            Fit(sign, each.gains[:-1] / living, each.errors[:-1] / living, each, panels=self._panels)
            for each, living in zip(estimates, livings, strict=True)
        ]
        if len(fits) == 1:
            return fits[0]
        *others, fit = sorted(fits, key=lambda fit: fit.agreement)
        rivals = [other for other in others if other.agreement + CLEAR_ODDS > fit.agreement]
        return fit._replace(twin=max(rivals or others, key=fit.distance), ambiguous=bool(rivals))


def _from_power(patterns: Complexes, magnitudes: Floats, sums: Complexes, near: Fit | None) -> list[retrieval.Estimate]:
    """Every distinct solution that fits; or with a neighbour's fit, the one that continues it."""
    problem, count = retrieval.PhaseRetrieval(patterns, magnitudes), sums.shape[1]
    start = np.ones(count, np.complex128) if near is None else near.estimate.gains[:-1]
    found = problem.best([retrieval.guess_with_leak(patterns, magnitudes, start)])
    if near is None or problem.misfit(found[0]) > 2 * near.estimate.misfit + 1e-6 * np.sum(magnitudes**2):
        guesses = [np.append(start, 0), np.append(0 * start, 1), retrieval.spectral_guess(patterns, magnitudes)]
        if near is None and count <= _MOST_FOR_RESTARTS:
            guesses += list(np.random.default_rng(0).standard_normal((_RESTARTS, count + 1, 2)) @ [1, 1j])
        found = problem.best(found + guesses)
    if (mirror := _mirror_image(found[0], sums)) is not None:
        found = problem.likely(found + problem.best([mirror]))
    if near is not None:
        return [problem.estimate(max(found, key=lambda gains: abs(np.vdot(gains[:-1], start))))]
    distinct = [problem.estimate(found[0])]
    noise = np.linalg.norm(distinct[0].errors[:-1]) + 0.001 * np.linalg.norm(found[0][:-1])
    for gains in found[1:]:
        others = (each.gains[:-1] for each in distinct)
        if all(np.linalg.norm(retrieval.aligned(gains[:-1], other) - other) > 3 * noise for other in others):
            distinct.append(problem.estimate(gains))
    return distinct


def _mirror_image(solution: Complexes, sums: Complexes) -> Complexes | None:
    """States that lie on a line, as any two do, give a field and its conjugate the same power."""
    gains, leak, common = solution[:-1], solution[-1], sums.mean(axis=0)
    axes = np.sum((sums - common) ** 2, axis=0)
    if np.abs(axes).sum() < 0.5 * np.sum(np.abs(sums - common) ** 2):
        return None
    mirrored = gains.conj() * phasors(-np.angle(axes))
    return np.append(mirrored, np.conj(leak + gains @ common) - mirrored @ common)
