"""A beam's far field at the carrier, and its directivity: 4π times the peak's intensity, over the whole power.

The power is summed by Fejér's first rule in the angle from the array's long axis, and in even steps around that axis.
Both are exact once the steps are finer than the narrowest lobe.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from infocus_hw.lazy import cached_property
from infocus_hw.physics.channel import Channel, direct_sums
from infocus_hw.physics.fast.nufft import harmonics
from infocus_hw.physics.geometry import FAR
from infocus_hw.physics.lattice import principal_axes
from infocus_hw.physics.model import Excitation, Model
from infocus_hw.physics.types import TAU, C, Complexes, Floats, phasors

# From rows of unit vectors, to a size of the field along each.
Field = Callable[[Floats], Floats]

_SPARE_STEPS = 90
_OVERSAMPLING, _MARGIN = 2.2, 12
_TOLERANCE = 1e-3
_SUMMED_A_LAYER = 32
_MOST_DIRECTIONS, _MOST_TERMS = 10_000_000, 400_000_000
_AT_ONCE = 1 << 17
_AROUND = np.array(list(itertools.product((0, -1, 1, -2, 2), repeat=2))) / 5
# How many of the highest points go on to each finer search, and its size in steps of the grid.
_SEARCHES = ((400, 1.0), (40, 1 / 4), (4, 1 / 16))


class FarField:
    """Isotropic elements radiate over the whole sphere. Those with a pattern do so only in front, unless its table goes
    on behind them."""

    def __init__(self, model: Model, excitation: Excitation) -> None:
        self._model, own = model, np.eye(3) if model.axes is None else model.axes
        self._weights = model.weights(excitation, np.array([model.carrier]))
        # Along the array, across it, and out of its face.
        self._frame = np.vstack([principal_axes(model.positions @ own.T) @ own[:2], own[2]])
        places = model.positions @ self._frame.T * (TAU * model.carrier / C)
        self._places = places - (places.min(axis=0) + places.max(axis=0)) / 2
        depth, patterned = float(self._places[:, 2].max()), not model.element.isotropic or model.embedded is not None
        self._layers = 1 if depth < _TOLERANCE else math.ceil(depth + 3 * math.cbrt(depth) + 2)
        self._mirrored = self._layers == 1 and not patterned
        behind = max(map(abs, model.element.angles), default=0) > 0.6 * math.pi if patterned else not self._mirrored
        self._half_turns = 2 if behind else 1
        length, girth = (2.1 * np.linalg.norm(self._places[:, first:], axis=1).max() for first in (0, 1))
        self._shape = math.ceil(length) + _SPARE_STEPS, math.ceil((girth + _SPARE_STEPS) / 2) * self._half_turns

    @property
    def _summed_directly(self) -> bool:
        return self._model.patterns_differ or len(self._places) <= _SUMMED_A_LAYER * self._layers

    @property
    def known(self) -> bool:
        """Whether anything radiates, and the array is not too many wavelengths across to work it out."""
        count = math.prod(self._shape)
        work = count * (len(self._places) if self._summed_directly else _SUMMED_A_LAYER * self._layers)
        return bool(self._weights.any()) and count <= _MOST_DIRECTIONS and work <= _MOST_TERMS

    @property
    def peak(self) -> Floats:
        """The direction in which it is strongest."""
        return self._surveyed[1]

    def directivity_dbi(self, directions: Floats) -> Floats:
        """Along each row of unit vectors."""
        return 10 * np.log10(np.maximum(2 * TAU * self._field(directions) ** 2 / self._surveyed[0], 1e-40))

    @cached_property
    def _surveyed(self) -> tuple[float, Floats]:
        """The whole power, and the peak's direction."""
        from scipy.fft import dct
        from scipy.ndimage import maximum_filter

        rows, columns = self._shape
        steps = np.array([math.pi / rows, math.pi * self._half_turns / columns])

        def towards(cells: Floats) -> Floats:
            polar, around = np.moveaxis((cells + 0.5) * steps, -1, 0)
            local = [np.cos(polar), np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around)]
            return np.asarray(np.stack(local, axis=-1).reshape(-1, 3) @ self._frame)

        sizes = np.empty(rows * columns)
        for first in range(0, len(sizes), _AT_ONCE):
            cells = np.divmod(np.arange(first, min(first + _AT_ONCE, len(sizes))), columns)
            sizes[first : first + _AT_ONCE] = self._field(towards(np.column_stack(cells)))
        grid, moments = sizes.reshape(self._shape), np.zeros(rows)
        moments[::2] = 2 / (1 - np.arange(0.0, rows, 2) ** 2)
        power = dct(moments, 3) / rows @ np.sum(grid**2, axis=1) * steps[1] * (2 if self._mirrored else 1)

        tops = grid == maximum_filter(grid, 3)
        best, strengths = np.argwhere(tops).astype(np.float64), grid[tops]
        for count, size in _SEARCHES:
            tried = best[np.argsort(-strengths, kind="stable")[:count], None] + _AROUND * size
            tried[..., 1] = np.clip(tried[..., 1], -0.5, columns - 0.5)
            found = self._field(towards(tried)).reshape(len(tried), -1)
            best, strengths = tried[np.arange(len(tried)), found.argmax(axis=1)], found.max(axis=1)
        return float(power), towards(best[strengths.argmax()])[0]

    @cached_property
    def _field(self) -> Field:
        model, carrier = self._model, np.array([self._model.carrier])
        if self._summed_directly:
            return lambda along: (
                FAR * np.abs(direct_sums(model, self._weights, FAR * along, carrier, slice(None))[:, 0])
            )
        from scipy.special import jv

        ahead, depths = FAR * self._frame[2:], self._places[:, 2]
        terms = FAR * Channel.to(model, ahead)[0].terms(model.carrier) * self._weights[:, 0] * phasors(-depths)
        # Depth comes in by the Jacobi-Anger expansion: exp(j·z·w) = Σ εₙ·jⁿ·Jₙ(z)·Tₙ(w).
        layers = [self._plane(terms * (2 if n else 1) * 1j**n * jv(n, depths)) for n in range(self._layers)]

        def field(along: Floats) -> Floats:
            local = along @ self._frame.T
            angles = np.arccos(np.clip(local[:, 2], -1, 1))
            sizes = np.abs(sum(layer(local) * np.cos(n * angles) for n, layer in enumerate(layers)))
            if model.element.isotropic:
                return np.asarray(sizes)
            losses = Channel.to(model, np.vstack([ahead, FAR * along]), slice(1)).losses[:, 0]
            return np.asarray(sizes * losses[0] / losses[1:])

        return field

    def _plane(self, terms: Complexes) -> Callable[[Floats], Complexes]:
        """Σ term · exp(j·(u·x + v·y)), by a cubic spline through its values on a grid of direction sines."""
        from scipy.ndimage import map_coordinates, spline_filter

        flat = self._places[:, :2]
        steps = math.pi / _OVERSAMPLING / np.maximum(flat.max(axis=0), 1)
        halves = np.ceil(1 / steps).astype(np.intp) + _MARGIN
        grid = harmonics(list(np.ascontiguousarray((-flat * steps).T)), terms, (2 * halves + 1).tolist(), _TOLERANCE)
        spline = spline_filter(grid, output=np.complex128)
        return lambda local: np.asarray(map_coordinates(spline, (local[:, :2] / steps + halves).T, prefilter=False))
