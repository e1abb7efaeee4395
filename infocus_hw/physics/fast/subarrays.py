"""The field along a curve or over a surface, for far less than a sum over every element at every point.

Divided by the term of its central element, the field of a small sub-array changes slowly from point to point. So it is
summed at a few Chebyshev nodes, interpolated to the rest, and multiplied by that term again. A larger sub-array is
summed alike, from the smaller ones that it is made of. This is multilevel phase compensation and interpolation, as in
Boag, "A fast physical optics (FPO) algorithm for high frequency scattering", IEEE Trans. Antennas Propag., 2004.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from infocus_hw.physics.channel import Channel, direct_sums, gain_at
from infocus_hw.physics.model import Excitation, Model
from infocus_hw.physics.types import TAU, C, Complex64s, Complexes, Floats, Integers

_DIRECT_TERMS = 4_000_000
_PROBES = 17
_SMALLEST_SUBARRAY = 32
_HALVINGS_A_LEVEL = 4
_NEAREST_RADII = 3
_COMPASS = np.array([(1, 0, 0), (1, 1, 0), (0, 1, 0), (-1, 1, 0), (0, 0, 1)])

# From one array of coordinates for each axis, all running from −1 to 1, to points along a last axis of three.
Surface = Callable[..., Floats]


class _Grid(NamedTuple):
    """Points of a surface: at `even` steps along each axis, or else at Chebyshev's nodes."""

    shape: Sequence[int]
    even: bool
    points: Floats

    @classmethod
    def on(cls, surface: Surface, shape: Sequence[int], even: bool = False) -> Self:
        axes = np.meshgrid(*(_steps(count, even) for count in shape), indexing="ij")
        return cls(shape, even, np.asfortranarray(surface(*axes).reshape(-1, 3)))


def gain_over(
    model: Model, excitation: Excitation, surface: Surface, shape: Sequence[int], frequencies: Floats
) -> Complexes:
    """g on an even grid of that `shape`, and last by frequency, to about 1e-4 of what the elements give in phase."""
    whole, everyone = _Grid.on(surface, shape, even=True), np.arange(len(model.positions))
    # Embedded patterns may differ from one element to the next, and a sub-array's field is then not smooth.
    if len(whole.points) * len(everyone) <= _DIRECT_TERMS or model.patterns_differ:
        return gain_at(model, excitation, whole.points, frequencies).reshape(*shape, -1)
    probes, wavenumber = _Grid.on(surface, [_PROBES] * len(shape)).points, TAU * frequencies.max() / C
    weights, upwards = (
        model.weights(excitation, frequencies),
        np.asfortranarray(whole.points[whole.points[:, 2].argsort()]),
    )

    def summed(subarray: Integers, grid: _Grid, halvings: int) -> Complexes:
        if not halvings:
            return direct_sums(model, weights, grid.points, frequencies, subarray)
        now = min(halvings, _HALVINGS_A_LEVEL)
        return np.asarray(
            sum(interpolated(part, grid, halvings - now) for part in _split(model.positions, subarray, now))
        )

    def interpolated(subarray: Integers, grid: _Grid, halvings: int) -> Complexes:
        centre = _central(model.positions, subarray)
        counts = list(map(_node_count, _degrees(model, subarray, centre, probes, len(shape), wavenumber)))
        if math.prod(counts) >= len(grid.points) or _touches(model.positions, subarray, centre, upwards):
            return summed(subarray, grid, halvings)
        nodes = _Grid.on(surface, counts)
        sums = summed(subarray, nodes, halvings) / _term(model, centre, nodes.points, frequencies)
        slow = sums.astype(np.complex64).reshape(*counts, -1)
        for axis, (count, size) in enumerate(zip(counts, grid.shape, strict=True)):
            slow = np.moveaxis(np.tensordot(_interpolation(count, size, grid.even), slow, (1, axis)), 0, axis)
        return np.asarray(slow.reshape(len(grid.points), -1) * _term(model, centre, grid.points, frequencies))

    degrees = _degrees(model, everyone, _central(model.positions, everyone), probes, len(shape), wavenumber)
    total = interpolated(everyone, whole, _best_halvings(len(everyone), len(whole.points), degrees))
    return (total * model.scale(frequencies)).reshape(*shape, -1)


def _steps(count: int, even: bool) -> Floats:
    return np.linspace(-1, 1, count) if even else np.cos(np.pi * (np.arange(count) + 0.5) / count)


def _node_count(degree: float) -> int:
    return 2 * math.ceil((1.1 * degree + 2.5 * math.cbrt(degree) + 3) / 2)


@functools.lru_cache(64)
def _interpolation(count: int, size: int, even: bool) -> Complex64s:
    """From values at `count` Chebyshev nodes to `size` steps."""
    at_nodes, at_steps = (
        np.cos(np.outer(np.arccos(x), range(count))) for x in (_steps(count, False), _steps(size, even))
    )
    at_steps[:, 0] /= 2
    return np.asarray(at_steps @ at_nodes.T * (2 / count), np.complex64)


def _term(model: Model, element: int, points: Floats, frequencies: Floats) -> Complex64s:
    channel = Channel.to(model, points, slice(element, element + 1))
    return np.hstack(list(map(channel.quick_terms, frequencies)))


def _central(positions: Floats, subarray: Integers) -> int:
    places = positions[subarray]
    return int(subarray[np.sum((places - (places.min(axis=0) + places.max(axis=0)) / 2) ** 2, axis=1).argmin()])


def _degrees(
    model: Model, subarray: Integers, centre: int, probes: Floats, axes: int, wavenumber: float
) -> list[float]:
    """How fast the phases of a sub-array's outermost elements run from its centre's, which is the degree needed."""
    reach = model.positions[subarray] @ _COMPASS.T
    subset = np.array([centre, *subarray[reach.argmin(axis=0)], *subarray[reach.argmax(axis=0)]])
    paths = Channel.to(model, probes, subset).paths.reshape(*[_PROBES] * axes, -1)
    phases = wavenumber * (paths - paths[..., :1])
    return [float(np.abs(np.diff(phases, axis=axis)).max()) * _PROBES / np.pi for axis in range(axes)]


def _touches(positions: Floats, subarray: Integers, centre: int, upwards: Floats) -> bool:
    """Whether some point is so near the sub-array that its field is not smooth there. The points go by rising z."""
    near = _NEAREST_RADII * np.linalg.norm(positions[subarray] - positions[centre], axis=1).max()
    low = upwards[: np.searchsorted(upwards[:, 2], positions[centre, 2] + near)]
    return bool((np.linalg.norm(low - positions[centre], axis=1) < near).any())


def _best_halvings(elements: int, points: int, degrees: list[float]) -> int:
    """Smaller sub-arrays need fewer nodes, but each must be carried to the nodes of a larger one."""

    def cost(halvings: int) -> float:
        nodes = math.prod(_node_count(degree / 2 ** (halvings / 2)) for degree in degrees)
        return float(
            elements * min(nodes, points) + 2**halvings * (2 * min(points, nodes << _HALVINGS_A_LEVEL) + 60_000)
        )

    return min(range(max(elements // _SMALLEST_SUBARRAY, 1).bit_length()), key=cost)


def _split(positions: Floats, subarray: Integers, halvings: int) -> list[Integers]:
    if not halvings:
        return [subarray]
    places = positions[subarray]
    order = subarray[np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")]
    return [part for half in np.array_split(order, 2) for part in _split(positions, half, halvings - 1)]
