"""A beam's gain in one plane through its receiver: a map, a close-up of the focus, and the pattern along an arc."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from infocus_hw.beams.beam import Beam
from infocus_hw.beams.surroundings import Cut
from infocus_hw.lazy import cached_property
from infocus_hw.physics.fast.columns import Columns
from infocus_hw.physics.fast.subarrays import gain_over
from infocus_hw.physics.geometry import Span, Target
from infocus_hw.physics.types import C, Floats, decibels

Plane = Literal["xz", "yz"]
# From one array of coordinates for each axis, all running from −1 to 1, to the sideways coordinates and z.
_Shape = Callable[..., tuple[Floats, Floats]]

_ROWS, _FEWEST_ROWS, _CLOSE_UP_CELLS = 96, 32, 49
# An array that has no columns gets fewer rows, so that its map takes about so many terms.
_MOST_TERMS = 4_000_000
_SAMPLES_A_LOBE, _FAN_LOBES, _FAN_RAYS = 3, 3, 13
_FEWEST_ANGLES, _MOST_ANGLES = 357, 20_001
_WIDEST = math.radians(89)


class Raster(NamedTuple):
    """Gains in dB at the carrier, by z and the sideways coordinate, which are those of the cells' centres, in metres.

    NaN is behind the array.
    """

    sideways: Floats
    z: Floats
    gain_db: Floats

    @property
    def cell(self) -> float:
        return float(self.z[1] - self.z[0])


class CrossSection:
    """The plane through the receiver that is parallel to x and z, or to y and z. Angles are from z, in that plane."""

    def __init__(self, beam: Beam, receiver: Target, plane: Plane) -> None:
        self._beam, self._receiver, self._axis = beam, receiver, "xy".index(plane[0])
        self._sideways, self.level = (tuple(receiver)[axis] for axis in (self._axis, 1 - self._axis))
        self._radius, self.angle = math.hypot(self._sideways, receiver.z), math.atan2(self._sideways, receiver.z)
        self._front, wavelength = float(beam.positions[:, 2].max()), C / beam.carrier
        self._lobe = wavelength / max(float(np.ptp(beam.positions[:, self._axis])), wavelength)
        self._columns = Columns.of(beam.model, 1 - self._axis)

    @property
    def spot(self) -> float:
        """About the width of the focal spot, in metres."""
        return self._lobe * self._receiver.distance

    def _gains(self, shape: _Shape, counts: Sequence[int], frequencies: Floats) -> Floats:
        def surface(*steps: Floats) -> Floats:
            sideways, z = shape(*steps)
            x, y = (self.level, sideways) if self._axis else (sideways, self.level)
            return np.stack(np.broadcast_arrays(x, y, z), axis=-1)

        model, excitation, points = self._beam.model, self._beam.excitation, surface(*_steps(counts))
        if self._columns:
            g = self._columns.gain_at(excitation, points.reshape(-1, 3), frequencies).reshape(*counts, -1)
        else:
            g = gain_over(model, excitation, surface, counts, frequencies)
        return np.moveaxis(np.where(model.clearance(points)[..., None] > 0, decibels(g), np.nan), -1, 0)

    def _at_carrier(self, shape: _Shape, counts: Sequence[int]) -> Floats:
        return np.asarray(self._gains(shape, counts, np.array([self._beam.carrier]))[0])

    def _raster(self, sideways: Floats, z: Floats) -> Raster:
        def rectangle(up: Floats, across: Floats) -> tuple[Floats, Floats]:
            return _between((sideways[0], sideways[-1]), across), _between((z[0], z[-1]), up)

        return Raster(sideways, z, self._at_carrier(rectangle, [len(z), len(sideways)]))

    @cached_property
    def frequencies(self) -> Floats:
        return np.array([self._beam.band.low, self._beam.carrier, self._beam.band.high])

    @cached_property
    def cut(self) -> Cut:
        """At the receiver's distance, with every lobe, at the band's edges and its carrier."""
        clear = math.acos(min(max(self._front, 0) / self._radius + math.cos(_WIDEST), 1))
        widest = max(clear, abs(self.angle))
        count = int(np.clip(2 * math.ceil(2 * _SAMPLES_A_LOBE / self._lobe) + 1, _FEWEST_ANGLES, _MOST_ANGLES))

        def arc(steps: Floats) -> tuple[Floats, Floats]:
            return self._radius * np.sin(steps * widest), self._radius * np.cos(steps * widest)

        return Cut(np.linspace(-1, 1, count) * math.degrees(widest), self._gains(arc, [count], self.frequencies))

    def map(self, reach: float, aspect: float) -> Raster:
        """`reach` metres deep and `aspect` times as wide. Each cell has the gain at its centre.

        But a beam could slip between the centres of cells that are too large. So along the way to each receiver, such
        a cell has the highest gain of a finer search.
        """
        elements = self._beam.profile.elements
        rows = _ROWS if self._columns else int(np.clip(math.sqrt(_MOST_TERMS / elements / aspect), _FEWEST_ROWS, _ROWS))
        half, cell = math.ceil(rows * aspect / 2), reach / rows
        sideways = np.linspace(-half * cell, half * cell, 2 * half + 1)
        z = self._front + np.linspace(cell / 2, reach - cell / 2, rows)
        if self._receiver.is_far:
            return self._far_map(sideways, z)
        raster = self._raster(sideways, z)
        if not self.resolves(raster):
            for receiver in (self._receiver, *self._beam.options.also):
                self._hold_peaks(raster, receiver)
        return raster

    def resolves(self, raster: Raster) -> bool:
        return raster.cell <= self.spot / 2

    def _hold_peaks(self, raster: Raster, receiver: Target) -> None:
        sideways, ahead = tuple(receiver)[self._axis], receiver.z - self._front
        radius, angle, cell = math.hypot(sideways, ahead), math.atan2(sideways, ahead), raster.cell
        # The fan's middle ray, and one of its arcs, go through the receiver itself.
        spread, nearest = min(_FAN_LOBES * self._lobe, 0.9 * (math.pi / 2 - abs(angle))), radius % cell or cell
        arcs = math.ceil(math.hypot(raster.sideways[-1], raster.z[-1] - self._front) / cell)

        def fan(out: Floats, around: Floats) -> tuple[Floats, Floats]:
            radii, angles = _between((nearest, nearest + (arcs - 1) * cell), out), angle + spread * around
            return radii * np.sin(angles), self._front + radii * np.cos(angles)

        gains, (across, z) = self._at_carrier(fan, [arcs, _FAN_RAYS]), fan(*_steps([arcs, _FAN_RAYS]))
        row, column = (np.rint(each / cell).astype(np.intp) for each in (z - raster.z[0], across - raster.sideways[0]))
        inside = (row >= 0) & (row < len(raster.z)) & (column >= 0) & (column < len(raster.sideways))
        np.fmax.at(raster.gain_db, (row[inside], column[inside]), gains[inside])

    def _far_map(self, sideways: Floats, z: Floats) -> Raster:
        """The pattern as a fan, in which each cell has the highest gain of the angles that it spans at the rim."""
        from scipy.ndimage import maximum_filter1d

        angles, gains, ahead = np.radians(self.cut.angles_deg), self.cut.gain_db[1], z[:, None] - self._front
        held = maximum_filter1d(np.nan_to_num(gains, nan=-400), math.ceil(1 / len(z) / (angles[1] - angles[0])) | 1)
        return Raster(sideways, z, np.interp(np.arctan2(sideways, ahead), angles, held))

    def close_up(self) -> Raster:
        """Around the receiver, with several cells to the focal spot."""
        half = min(self.spot * (_CLOSE_UP_CELLS // 2) / _SAMPLES_A_LOBE, 0.9 * (self._receiver.z - self._front))
        offsets = np.linspace(-half, half, _CLOSE_UP_CELLS)
        return self._raster(self._sideways + offsets, self._receiver.z + offsets)


def _steps(counts: Sequence[int]) -> Sequence[Floats]:
    return np.meshgrid(*(np.linspace(-1, 1, count) for count in counts), indexing="ij")


def _between(ends: Span, steps: Floats) -> Floats:
    return ends[0] + (ends[1] - ends[0]) * (steps + 1) / 2
