"""The flat method: the codes with the best worst gain that can be found, and never worse than other methods'.

The phase profile starts from a stretched InFocus chirp. On a lattice, rounding errors can add up within the band, so
it is fitted again to what rounding gives, and on small arrays the codes themselves are then improved. On a dense array
with a dispersion factor of 15 or more, a little worst gain is given up where that keeps the ripple under 2 dB.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from infocus_hw.methods.flat.objective import WorstGain
from infocus_hw.methods.flat.phase_profile import PhaseProfile
from infocus_hw.methods.threads import one_blas_thread
from infocus_hw.physics.band import Band
from infocus_hw.physics.channel import Channel
from infocus_hw.physics.model import Excitation
from infocus_hw.physics.states import States
from infocus_hw.physics.types import TAU, Complexes, Floats, Integers, decibels, wrap

_SHARPNESS = (32, 512)
_MOST_MOVES = 40
_TRIED = 96
_PAIRED = 24
_MOST_SEARCHED_TERMS = 400_000
_OFFSETS = 16
_SEARCHED_STARTS = 3
_FEW = 64
_DIRECTIONS = 360
_RANDOM_PHASES = 256
_COARSE_STATES = 8
_RIPPLE_LIMIT_DB = 2.0
_SLACK_DB = 0.2


class LocalSearch:
    """Greedy ascent in which a move takes elements to neighbouring states. A selection is indices into `states`."""

    def __init__(self, channel: Channel, states: States, objective: WorstGain) -> None:
        self._objective, self._matrix = objective, channel.matrix(objective.frequencies)
        weights = channel.model.weights(Excitation(states.codes), objective.frequencies)
        self._weights = weights[:, 0] if self._matrix.shared else weights

    def _response(self, selection: Integers) -> Complexes:
        return self._matrix.forward(self._weights[selection])

    def value(self, selection: Integers) -> float:
        return float(self._objective(self._response(selection), _SHARPNESS[-1])[0])

    def improved(self, selection: Integers) -> Integers:
        selection = selection.copy()
        for sharpness in _SHARPNESS:
            for _ in range(_MOST_MOVES):
                if not self._move(selection, sharpness):
                    break
        return selection

    def _move(self, selection: Integers, sharpness: float) -> bool:
        """Of the most promising changes, make the best single one, run from the top, or else pair."""
        g = self._response(selection)
        now, shares = self._objective(g, sharpness)
        neighbours = (selection[:, None] + np.array([1, -1])) % len(self._weights)
        steps = self._weights[neighbours] - self._weights[selection, None]
        by_g, terms = shares / (g + 1e-30), self._matrix.terms
        if self._matrix.shared:
            promise = (steps * self._matrix.adjoint(by_g.conj()).conj()[:, None]).real
        else:
            promise = ((steps * terms[:, None]) @ by_g).real
        elements = np.argsort(-promise.max(axis=1), kind="stable")[:_TRIED]
        ways = promise[elements].argmax(axis=1)
        changes = steps[elements, ways].reshape(len(elements), -1) * terms[elements]

        def best(options: Complexes) -> int | None:
            values = self._objective(g + options, sharpness)[0]
            return int(values.argmax()) if values.max(initial=-np.inf) > now + 1e-7 else None

        count = len(elements)
        first, second = np.triu_indices(min(count, _PAIRED), 1)
        if (found := best(np.vstack([changes, np.cumsum(changes, axis=0)]))) is not None:
            taken = np.array([found]) if found < count else np.arange(found - count + 1)
        elif (found := best(changes[first] + changes[second])) is not None:
            taken = np.array([first[found], second[found]])
        else:
            return False
        selection[elements[taken]] = neighbours[elements[taken], ways[taken]]
        return True


class _Scored(NamedTuple):
    worst_db: float
    ripple_db: float
    phases: Floats


def flat_phases(channel: Channel, band: Band, states: States, baselines: Sequence[Floats]) -> Floats:
    """Phases to round to `states`. `baselines` are other methods' phases for the same elements."""
    paths, respond, objective = channel.paths, channel.responder(band.frequencies()), WorstGain.of(band, channel.paths)

    def scored(phases: Floats) -> _Scored:
        gains = decibels(respond(Excitation(states.quantise(phases))))
        return _Scored(float(gains.min()), float(np.ptp(gains)), phases)

    def merit(each: _Scored) -> float:
        return each.worst_db - (objective.ripple_penalty > 0) * max(each.ripple_db - _RIPPLE_LIMIT_DB + 0.05, 0) * 3

    with one_blas_thread():
        profile = PhaseProfile(channel, band, objective, states)
        theta = profile.ideal()
        ideal = wrap(profile.phases(theta))
        found, coarse = [scored(ideal)], len(states.phases) <= _COARSE_STATES
        lossy = [
            _sparing_losses(phases, channel, states) for phases in (ideal, *baselines) if channel.model.shifter.curves
        ]
        found += map(scored, lossy)
        if len(paths) * len(objective.frequencies) <= _MOST_SEARCHED_TERMS:
            starts = [ideal, *baselines, *lossy, *(profile.rounded(theta, states) if coarse else ())]
            found += map(scored, _locally_searched(LocalSearch(channel, states, objective), starts, states))
        elif coarse:
            # With rounding errors at random, the worst gain would be this.
            hoped = profile.worst_gain_db(theta) + 20 * np.log10(np.sinc(1 / len(states.phases)))
            for start in (theta, TAU / 8 - theta):
                found += [scored(wrap(phases)) for phases in profile.rounded(start, states)]
                if max(map(merit, found)) >= hoped - _SLACK_DB:
                    break
    baseline = max(map(scored, baselines), key=lambda each: each.worst_db)
    return max((each for each in found if each.worst_db > baseline.worst_db + 1e-6), key=merit, default=baseline).phases


def _sparing_losses(phases: Floats, channel: Channel, states: States) -> Floats:
    """Each phase goes to the state that adds most in its direction, and not to a nearer one that loses more."""
    sizes = np.abs(channel.model.carrier_weights(states.codes))
    best = np.array([np.argmax(sizes * np.cos(states.phases - at * TAU / _DIRECTIONS)) for at in range(_DIRECTIONS)])
    chosen = best[np.rint(phases * (_DIRECTIONS / TAU)).astype(np.intp) % _DIRECTIONS]
    return np.where(chosen == states.nearest(phases), phases, states.phases[chosen])


def _locally_searched(search: LocalSearch, starts: list[Floats], states: States) -> Iterator[Floats]:
    """A phase common to all elements changes nothing but the rounding, so each start is tried with several."""
    offsets = np.arange(_OFFSETS) * (TAU / len(states.phases) / _OFFSETS)
    turned = (wrap(start + offset) for start in starts for offset in offsets)
    distinct = {states.nearest(phases).tobytes(): phases for phases in turned}
    ranked, count = sorted(distinct.values(), key=lambda each: -search.value(states.nearest(each))), len(starts[0])
    # So few elements have optima that are nothing like a chirp.
    few = count <= _FEW and len(states.phases) <= _COARSE_STATES
    at_random = np.random.default_rng(0).uniform(0, TAU, (few * _RANDOM_PHASES // max(count, 8), count))
    for phases in [*ranked[: _SEARCHED_STARTS * (3 if few else 1)], *at_random]:
        rounded = states.nearest(phases)
        better = search.improved(rounded)
        yield np.where(better == rounded, phases, states.phases[better])
