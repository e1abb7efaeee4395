"""The field in a plane that cuts across the columns of a flat array, for one term a column in place of one an element.

A column looks the same from every point of such a plane that is equally far from it. So its field, divided by the term
of its middle, is a slow function of that distance alone. One matrix product makes a table of it for every column.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from infocus_hw.physics.channel import Channel
from infocus_hw.physics.model import Excitation, Model
from infocus_hw.physics.types import TAU, C, Complex64s, Complexes, Floats, Integers

_FEWEST_ROWS, _SPARSEST = 4, 6
# Between two entries of a table, no element's phase moves by more than this many radians.
_STEP = 0.25
_FEWEST_ENTRIES, _PROBES = 256, 33
_TERMS_AT_ONCE = 1 << 15


@dataclass(frozen=True, eq=False)
class Columns:
    """An array's elements by row and column. The columns run along the axis `along`: 0 for x, or 1 for y."""

    model: Model
    along: int
    rows: Floats
    columns: Floats
    cells: Integers

    @classmethod
    def of(cls, model: Model, along: int) -> Self | None:
        """None if the elements are not in columns, or if they look different from one side and from another."""
        shaped = model.embedded or model.element.angles or model.receiver_beamwidth or model.axes is not None
        if shaped or np.ptp(model.positions[:, 2]):
            return None
        (rows, row), (columns, column) = (
            np.unique(model.positions[:, axis].round(10), return_inverse=True) for axis in (along, 1 - along)
        )
        if len(rows) < _FEWEST_ROWS or len(rows) * len(columns) > _SPARSEST * len(row):
            return None
        return cls(model, along, rows, columns, row * len(columns) + column)

    def gain_at(self, excitation: Excitation, points: Floats, frequencies: Floats) -> Complexes:
        """g by point and frequency, to 1 % of what the elements give in phase. All points have one `along`."""
        level, front = float(points[0, self.along]), self.model.positions[0, 2]
        sideways, ahead = points[:, 1 - self.along], points[:, 2] - front
        knee = float(np.abs(self.rows - level).max())
        widest = np.abs(sideways).max() + np.abs(self.columns).max()
        # Tables have even steps in 1/(distance + knee), in which the phases move about evenly.
        ends = 1 / (math.hypot(widest, ahead.max()) + knee), 1 / (0.999 * ahead.min() + knee)
        count = self._entries(level, 1 / np.linspace(*ends, _PROBES) - knee, frequencies.max())
        tables = self._tables(excitation, level, 1 / np.linspace(*ends, count) - knee, frequencies)
        middles = self._bare(self.columns, self.rows[len(self.rows) // 2, None])
        sums, step = np.empty((len(points), len(frequencies)), np.complex128), _TERMS_AT_ONCE // len(self.columns) + 1
        for some in (slice(first, first + step) for first in range(0, len(points), step)):
            squares = np.square(sideways[some, None] - self.columns, dtype=np.float32)
            squares += np.square(ahead[some, None], dtype=np.float32)
            places = np.clip(
                (1 / (np.sqrt(squares) + knee) - ends[0]) * float((count - 1) / np.ptp(ends)), 0, count - 1
            )
            before = np.minimum(np.floor(places), count - 2)
            shares, entries = places - before, before.astype(np.intp) + np.arange(len(self.columns)) * count
            channel = Channel.to(middles, points[some])
            for at, (frequency, table) in enumerate(zip(frequencies, tables, strict=True)):
                slow = table.take(entries)
                slow += (table.take(entries + 1) - slow) * shares
                sums[some, at] = np.einsum("pc,pc->p", slow, channel.quick_terms(frequency))
        return sums * self.model.scale(frequencies)

    def _placed(self, sideways: Floats | float, levels: Floats | float, ahead: Floats | float = 0.0) -> Floats:
        x, y = (sideways, levels) if self.along else (levels, sideways)
        return np.column_stack(np.broadcast_arrays(x, y, self.model.positions[0, 2] + ahead))

    def _bare(self, sideways: Floats | float, levels: Floats) -> Model:
        """Elements at these places, with no feed and no errors."""
        return _bare(self.model, self._placed(sideways, levels))

    def _column(self, level: float, distances: Floats) -> Channel:
        return Channel.to(self._bare(0.0, self.rows), self._placed(0.0, level, distances))

    def _entries(self, level: float, distances: Floats, frequency: float) -> int:
        paths = self._column(level, distances).paths
        fastest = np.abs(np.diff(paths - paths[:, len(self.rows) // 2, None], axis=0)).max() * TAU * frequency / C
        return max(math.ceil(fastest * (len(distances) - 1) / _STEP), _FEWEST_ENTRIES)

    def _tables(
        self, excitation: Excitation, level: float, distances: Floats, frequencies: Floats
    ) -> Sequence[Complex64s]:
        """For each frequency, the slow part of the field by column and distance."""
        model, column, tables = self.model, self._column(level, distances), []
        # What the feed and the errors do to an element is the same towards every point, so it joins the weight.
        anywhere = self._placed(0.0, 0.0, np.array([np.ptp(self.rows)]))
        whole, bare = (Channel.to(each, anywhere) for each in (model, _bare(model, model.positions)))
        for frequency, weights in zip(frequencies, model.weights(excitation, frequencies).T, strict=True):
            grid = np.zeros(len(self.rows) * len(self.columns), np.complex64)
            own = whole.quick_terms(frequency)[0] / bare.quick_terms(frequency)[0]
            np.add.at(grid, self.cells, own * weights.astype(np.complex64))
            terms = column.quick_terms(frequency)
            terms *= 1 / terms[:, len(self.rows) // 2, None]
            tables.append(grid.reshape(len(self.rows), -1).T @ terms.T)
        return tables


def _bare(model: Model, positions: Floats) -> Model:
    return Model(positions, model.carrier, model.shifter, np.zeros(len(positions)), element=model.element)
