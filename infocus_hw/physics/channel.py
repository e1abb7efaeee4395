"""The one channel operator, from what the elements are set to, to g at any point and frequency.

    g(f) = scale(f) · Σ weight(code, f) · F(element, direction, f) · exp(j·error − j2πf·path/c) / loss

An array that radiates by itself has scale = c/(2πf·√N) and loss = d (Myers and Heath, "InFocus", section II). A
reflecting surface with cells of area A has scale = A/2π, path = d₁ + d₂ and loss = d₁·d₂. Real antenna patterns and the
elements' gain errors join the loss, and their delay errors join the path. F is the model's embedded pattern, or 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from infocus_hw.errors import InputError
from infocus_hw.physics.antennas import horn
from infocus_hw.physics.fast.nufft import middle_wavenumber, transform
from infocus_hw.physics.geometry import Target
from infocus_hw.physics.model import Excitation, Model
from infocus_hw.physics.types import TAU, Bools, C, Complex64s, Complexes, Floats, Integers, Subset, phasors

_FAINTEST = 1e-12
_TERMS_AT_ONCE = 1 << 15


class ChannelMatrix(NamedTuple):
    """One point's channel by element and frequency, which gives g as a multiple of `unit`.

    Weights are by element and frequency too, or by element alone if they are `shared` by all frequencies.
    """

    terms: Complexes
    unit: float
    shared: bool

    def forward(self, weights: Complexes) -> Complexes:
        return np.asarray(weights @ self.terms if self.shared else np.sum(weights * self.terms, axis=0))

    def adjoint(self, g: Complexes) -> Complexes:
        return np.asarray(self.terms @ g.conj() if self.shared else self.terms * g.conj()).conj()


@dataclass(frozen=True, eq=False)
class Channel:
    """Each element's way to a point: its path in metres, what its amplitude is divided by, and its own phase.

    The `losses` and `phases` hold F as it is at the carrier. `ripples` is F at each of its own frequencies, relative to
    that. For several points the arrays have a row for each, and indexing picks rows.
    """

    model: Model
    paths: Floats
    losses: Floats
    phases: Floats
    ripples: Complexes | None = None

    @classmethod
    def to(cls, model: Model, points: Target | Floats, subset: Subset = slice(None)) -> Self:
        """From a `subset` of the elements to one Target, or to each row of an array of points."""
        phases = model.phase_errors[subset]
        paths, losses, factors = _leg(model, subset, points, model.receiver_beamwidth)
        if model.feed:
            inward, inward_losses, inward_factors = _leg(model, subset, model.feed, model.feed_beamwidth)
            paths, losses = paths + inward, losses * inward_losses
            if factors is not None and inward_factors is not None:
                factors = factors * (inward_factors if factors.ndim == 2 else inward_factors[:, None])
        if model.gain_errors is not None:
            losses = losses / model.gain_errors[subset]
        if model.delay_errors is not None:
            delays = model.delay_errors[subset]
            paths, phases = paths + C * delays, phases + TAU * model.carrier * delays
        if factors is None:
            return cls(model, paths, losses, phases)
        at_carrier = _blended(model, factors, model.carrier)
        at_carrier[np.abs(at_carrier) < _FAINTEST] = _FAINTEST
        ripples = factors * (1 / at_carrier)
        return cls(model, paths, losses / np.abs(at_carrier), phases + np.angle(at_carrier), ripples)

    def __getitem__(self, points: int | Integers) -> Self:
        paths, losses = self.paths[points], self.losses[points]
        if self.ripples is None:
            return replace(self, paths=paths, losses=losses)
        return type(self)(self.model, paths, losses, self.phases[points], self.ripples[:, points])

    def of(self, subset: Subset) -> Self:
        """That of some elements."""
        paths, losses, phases = (values[..., subset] for values in (self.paths, self.losses, self.phases))
        ripples = None if self.ripples is None else self.ripples[..., subset]
        return type(self)(self.model, paths, losses, phases, ripples)

    def weakened(self, amplitudes: Floats) -> Self:
        """With amplitudes, which must be above zero, made part of the loss."""
        return replace(self, losses=self.losses / amplitudes)

    @property
    def focus(self) -> Floats:
        """The phases that bring every element into phase at the carrier: the conjugate beam."""
        phases = TAU * self.model.carrier / C * self.paths
        phases -= self.phases
        return phases

    def terms(self, frequency: float) -> Complexes:
        """The steering vector at one frequency: each element's term, before the scale and the element's weight."""
        terms = self._without_ripples(TAU * frequency / C)
        return terms if self.ripples is None else terms * _blended(self.model, self.ripples, frequency)

    def quick_terms(self, frequency: float | Floats) -> Complex64s:
        """`terms` in single precision, several times as fast. A column of frequencies gives each row its own."""
        turns = self.paths * (-frequency / C)
        turns += self.phases * (1 / TAU)
        turns -= np.rint(turns)
        phases, sizes = turns.astype(np.float32), self.losses.astype(np.float32)
        phases *= np.float32(TAU)
        np.reciprocal(sizes, out=sizes)
        terms = np.empty(phases.shape, np.complex64)
        np.multiply(np.cos(phases), sizes, out=terms.real)
        np.multiply(np.sin(phases), sizes, out=terms.imag)
        if self.ripples is not None:
            terms *= _blended(self.model, self.ripples, frequency)
        return terms

    def _without_ripples(self, wavenumber: float) -> Complexes:
        terms = phasors(self.phases - self.paths * wavenumber)
        terms *= 1 / self.losses
        return terms

    def _ripples_at(self, frequencies: Floats) -> Complexes:
        """By element and frequency."""
        assert self.ripples is not None
        return self.ripples.T @ _shares(self.model, frequencies)

    def matrix(self, frequencies: Floats) -> ChannelMatrix:
        model, divisors = self.model, self.model.scale_divisor(frequencies)
        terms = phasors(self.phases[:, None] - np.outer(self.paths, TAU / C * frequencies))
        terms = terms / np.outer(self.losses, divisors) * divisors[0]
        if self.ripples is not None:
            terms *= self._ripples_at(frequencies)
        return ChannelMatrix(terms, float(model.scale(frequencies[:1])[0]), model.shifter.ideal)

    def detuning(self, paths: Floats, pool: Callable[[Floats], Floats], frequencies: Floats) -> Complexes:
        """By frequency and group, the term of a group of elements, relative to that at the carrier.

        The groups have these `paths`, and `pool` sums a value of each element over each group.
        """
        model = self.model
        terms = phasors(-np.outer(TAU / C * (frequencies - model.carrier), paths - paths[0]))
        terms *= (model.scale_divisor(np.array([model.carrier])) / model.scale_divisor(frequencies))[:, None]
        if self.ripples is not None:
            pooled = np.array([pool(each.real) + 1j * pool(each.imag) for each in self.ripples / self.losses])
            terms *= _shares(model, frequencies).T @ pooled / np.maximum(pool(1 / self.losses), _FAINTEST**2)
        return terms

    def in_phase(self, amplitudes: Floats | Bools | float, frequencies: Floats) -> Floats:
        """|g| at one point of an array that brings every element into phase at every frequency."""
        model, sizes = self.model, amplitudes / self.losses
        total = float(np.sum(sizes)) if self.ripples is None else sizes @ np.abs(self._ripples_at(frequencies))
        return np.asarray(total * model.scale(frequencies) * model.shifter.strongest(frequencies))

    def delayed_for(self, aimed: Self, amplitudes: Floats | Bools, frequencies: Floats) -> Complexes:
        """g at this point of such an array, when it is `aimed` at another."""
        model, paths = self.model, self.paths - aimed.paths
        if self.ripples is None:
            terms = phasors(-paths * middle_wavenumber(frequencies)) * (amplitudes / self.losses)
            sums = transform(paths, terms, frequencies)
        else:
            weights = phasors(-np.angle(aimed.matrix(frequencies).terms)) * amplitudes[:, None]
            terms, unit, _ = self.matrix(frequencies)
            sums = np.sum(weights * terms, axis=0) * unit / model.scale(frequencies)
        return sums * model.scale(frequencies) * model.shifter.strongest(frequencies)

    def scattered(self, excitation: Excitation, frequencies: Floats) -> Floats:
        """The rms change in g at one point, for each radian rms of independent errors in the elements."""
        sizes = np.abs(self.model.weights(excitation, frequencies)) / self.losses[:, None]
        if self.ripples is not None:
            sizes *= np.abs(self._ripples_at(frequencies))
        return np.asarray(np.linalg.norm(sizes, axis=0) * self.model.scale(frequencies))

    def response(self, excitation: Excitation, frequencies: Floats) -> Complexes:
        """g at one point. Rows of the excitation's arrays are separate beams."""
        return self.responder(frequencies)(excitation)

    def responder(self, frequencies: Floats) -> Callable[[Excitation], Complexes]:
        """`response` for one excitation after another, with the work that they share done once."""
        terms = self._without_ripples(middle_wavenumber(frequencies))
        if self.ripples is None:
            return partial(self._response, terms, frequencies)
        parts = list(zip(_shares(self.model, frequencies), terms * self.ripples, strict=True))
        return lambda excitation: np.asarray(
            sum(shares * self._response(part, frequencies, excitation) for shares, part in parts if shares.any())
        )

    def _response(self, middle_terms: Complexes, frequencies: Floats, excitation: Excitation) -> Complexes:
        shifter, (codes, amplitudes, turns) = self.model.shifter, excitation
        terms = middle_terms if amplitudes.ndim == 1 and (amplitudes == 1).all() else middle_terms * amplitudes
        if turns is not None:
            terms = terms * phasors(turns)
        if shifter.ideal:
            sums = transform(self.paths, shifter.weights[codes] * terms, frequencies)
        else:
            codes, terms = np.broadcast_arrays(codes, terms)
            rows = zip(np.atleast_2d(codes), np.atleast_2d(terms), strict=True)
            sums = np.reshape([self._real_states(*row, frequencies) for row in rows], (*codes.shape[:-1], -1))
        return np.asarray(sums * self.model.scale(frequencies))

    def _real_states(self, codes: Integers, terms: Complexes, frequencies: Floats) -> Complexes:
        shifter = self.model.shifter
        if not shifter.curves:
            longer = codes * (C * shifter.delay)
            delayed = terms * phasors(-middle_wavenumber(frequencies) * longer)
            return transform(self.paths + longer, delayed, frequencies)
        states = shifter.at(frequencies)
        groups = ((states[code], codes == code) for code in np.unique(codes))
        return np.asarray(sum(state * transform(self.paths[at], terms[at], frequencies) for state, at in groups))


def gain_at(
    model: Model, excitation: Excitation, points: Floats, frequencies: Floats, subset: Subset = slice(None)
) -> Complexes:
    """g by point and frequency, summed directly over a `subset` of the elements, to about 1e-6 of the peak."""
    weights = model.weights(excitation, frequencies)
    return direct_sums(model, weights, points, frequencies, subset) * model.scale(frequencies)


def direct_sums(model: Model, weights: Complexes, points: Floats, frequencies: Floats, subset: Subset) -> Complexes:
    """By point and frequency, some elements' share of g before the scale, in single precision."""
    columns = np.ascontiguousarray(weights[subset].T, np.complex64)
    if model.embedded:
        needed = _shares(model, np.append(frequencies, model.carrier)).max(axis=1) > 0
        model = replace(model, embedded=model.embedded.at_only(needed))
    step = max(_TERMS_AT_ONCE // columns.shape[1], 1)
    sums = np.empty((len(points), len(frequencies)), np.complex128)
    for first in range(0, len(points), step):
        channel = Channel.to(model, points[first : first + step], subset)
        for at, frequency in enumerate(frequencies):
            sums[first : first + step, at] = channel.quick_terms(frequency) @ columns[at]
    return sums


def incident_waves(model: Model, excitation: Excitation, frequencies: Floats) -> Complexes:
    """What reaches each element's port, with its errors, by element and frequency."""
    waves = model.weights(excitation, frequencies) * phasors(model.phase_errors)[:, None]
    if model.gain_errors is not None:
        waves *= model.gain_errors[:, None]
    if model.delay_errors is not None:
        waves *= phasors(-TAU * np.outer(model.delay_errors, frequencies - model.carrier))
    return waves


def require_in_front(model: Model, point: Target) -> None:
    if point.z <= (front := model.positions[:, 2].max()):
        raise InputError(f"the point {point} is not in front of every element; give one with z above {front:g} m")
    if model.axes is not None and model.clearance(np.array(tuple(point))) <= 0:
        facing = Target(*model.axes[2].round(6))
        raise InputError(
            f"the point {point} is behind the array, which is tilted to face {facing.angle_deg:.3g}° off boresight at "
            f"an azimuth of {facing.azimuth_deg:.3g}°; give one in front of its plane"
        )


def _leg(
    model: Model, subset: Subset, points: Target | Floats, beamwidth: float | None
) -> tuple[Floats, Floats, Complexes | Complex64s | None]:
    """The paths between the elements and the points, the losses, and F."""
    if isinstance(points, Target):
        require_in_front(model, points)
        points = np.array(tuple(points))
        if model.embedded:
            x, y, z = (points - model.positions[subset]).T
            model.embedded.warn_if_outside(*_unrolled(model, subset, x, y), z)
    positions, factors = model.positions[subset], None
    distances = losses = _distances(positions, points)
    if model.element.isotropic and not (beamwidth or model.embedded):
        return distances, losses, None
    x, y, z = (points[..., axis, None] - positions[:, axis] for axis in range(3))
    across, up = _unrolled(model, subset, x, y)
    if not model.element.isotropic:
        own = (across, up, z) if model.axes is None else [a * x + b * y + c * z for a, b, c in model.axes]
        losses = losses / np.maximum(model.element.towards(own[0], own[1], own[2], distances), _FAINTEST)
    if beamwidth:
        axis = points / np.linalg.norm(points, axis=-1, keepdims=True)
        cosines = (x * axis[..., :1] + y * axis[..., 1:2] + z * axis[..., 2:]) / distances
        losses = losses / np.maximum(horn(beamwidth, cosines), _FAINTEST)
    if model.embedded:
        factors = model.embedded.towards(np.arange(len(model.positions))[subset], across, up, z)
        distances = distances + C * model.embedded.delay
    return distances, losses, factors


def _unrolled(model: Model, subset: Subset, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Offsets from the elements, along each one's own x and y."""
    if model.rolls is None:
        return x, y
    cosines, sines = np.cos(model.rolls[subset]), np.sin(model.rolls[subset])
    return x * cosines + y * sines, y * cosines - x * sines


def _distances(positions: Floats, points: Floats) -> Floats:
    """In place, since on a large array most of the time would go into making temporaries."""
    offsets = np.subtract(points[..., 0, None], positions[:, 0], dtype=np.float64)
    total = np.square(offsets)
    for axis in (1, 2):
        total += np.square(np.subtract(points[..., axis, None], positions[:, axis], out=offsets), out=offsets)
    return np.sqrt(total, out=total)


def _shares(model: Model, frequencies: float | Floats) -> Floats:
    """How much F at each of its own frequencies, along a new first axis, counts at each of these."""
    assert model.embedded
    nodes = model.embedded.frequencies
    return np.array([np.interp(frequencies, nodes, row) for row in np.eye(len(nodes))])


def _blended(model: Model, factors: Complexes | Complex64s, frequency: float | Floats) -> Complexes:
    shares = _shares(model, frequency).astype(factors.real.dtype)
    return np.asarray(sum(share * each for share, each in zip(shares, factors, strict=True) if share.any()))
