"""What a fit says of the receiver: whether it was found, where, and how surely."""

import itertools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtrit

from infocus_hw.beams.beam import Beam
from infocus_hw.bench.loop.ground import Ground
from infocus_hw.bench.loop.readings import ReadingTable
from infocus_hw.inputs.display import counted, lines
from infocus_hw.inputs.units import show
from infocus_hw.lazy import cached_property
from infocus_hw.methods.paths.fit import PathFit
from infocus_hw.methods.paths.search import chance
from infocus_hw.methods.paths.space import phase_metric, points_of
from infocus_hw.physics.geometry import Target, Xyz
from infocus_hw.physics.types import Bools, Floats, decibels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_THREE_SIGMA = 0.99865
# Evidence, as twice the log of a likelihood ratio, that settles a question.
DECISIVE = 20
# Of the path's own power. A beam that is 3 dB short leaves at least twice that power unexplained.
_MOST_UNEXPLAINED = 0.6
# In radians rms. No array is taken to be better than this.
_LEAST_ELEMENT_ERROR = math.radians(6)
# Mean square phase errors, which cost 0.01 dB and 0.05 dB at the carrier, and more at the edges of a band.
_PRECISE, _VAGUE = 0.002, 0.012
_DISTANCE_KNOWN = 1 / 3


@dataclass(frozen=True, eq=False)
class LocateResult:
    """`position` and `beam` are None unless the receiver was `found`, and `doubt` then says why not.

    The receiver is within `uncertainty_m` of the position along x, y and z, at three standard deviations. That takes in
    a `twin`, and with `direction_only` every distance in the region. `level_db` is the beam's worst, as measured, and
    None if it was not made live. `fitted_db` is what the fit gives for each reading in the `table`.
    """

    readings: int
    table: ReadingTable
    fitted_db: Floats
    doubt: str | None
    position: Target | None = None
    uncertainty_m: Xyz | None = None
    beam: Beam | None = None
    direction_only: bool = False
    twin: Target | None = None
    leak_db: float | None = None
    level_db: float | None = None

    @property
    def found(self) -> bool:
        return self.position is not None

    def as_dict(self) -> dict[str, Any]:
        return {
            "found": self.found,
            "position": self.position and list(self.position),
            "uncertainty_m": self.uncertainty_m and list(self.uncertainty_m),
            "readings": self.readings,
            "doubt": self.doubt,
            "direction_only": self.direction_only,
            "twin": self.twin and list(self.twin),
            "level_db": self.level_db,
            "leak_db": self.leak_db,
            "used_phase": self.table.has_phase,
            "frequencies_hz": self.table.frequencies.tolist(),
        }

    @property
    def place(self) -> str:
        """The position and its uncertainty, in words."""
        assert self.position
        assert self.uncertainty_m
        within = ", ".join(show(float(f"{each:.2g}"), "m") for each in self.uncertainty_m)
        return f"({', '.join(f'{each:z.5f}'.rstrip('0').rstrip('.') for each in self.position)}) m ± ({within})"

    def __str__(self) -> str:
        taken = counted(self.readings, "reading")
        if self.position is None:
            return f"Not found, in {taken}: {self.doubt}."
        azimuth, elevation = self.position.bearing_deg
        distance = "" if self.direction_only else f"{show(float(f'{self.position.distance:.3g}'), 'm')} away, "
        return lines(
            f"Found at {self.place}, from {taken}.",
            f"That is {distance}at azimuth {azimuth:z.1f}° and elevation {elevation:z.1f}°.",
            self.doubt and f"But {self.doubt}.",
            None if self.level_db is None else f"The beam for it is live, and reads {self.level_db:.2f} dB.",
        )

    def figure(self) -> "Figure":
        """The readings against the fit, and the beam's phases."""
        from infocus_hw.plots.loop import readings_figure

        return readings_figure(str(self).splitlines()[0].partition(":")[0], self.table, self.fitted_db, self.beam)


@dataclass(frozen=True, eq=False)
class PlaceEstimate:
    """A fit of one path, judged. `typical` is the power that the readings give at most places, for a focus of 1.

    `noise` is as much of the fit's variance as repeated readings have shown to be noise.
    """

    ground: Ground
    fit: PathFit
    typical: float
    noise: float

    @property
    def place(self) -> Floats:
        return np.asarray(self.fit.places[0])

    @cached_property
    def metric(self) -> Floats:
        return phase_metric(self.ground.setup.model, self.place)

    @property
    def unexplained(self) -> float:
        """The power of what the fit leaves over, beyond noise, as a share of the path's."""
        return float(2 * max(self.fit.variance - self.noise, 0) / (self.typical * self.fit.strengths[0] ** 2 + 1e-30))

    @cached_property
    def stands_out(self) -> bool:
        """Whether noise could not have fitted as well."""
        return self.fit.evidence_over(PathFit.leak_alone(self.fit.observed)) > chance(self.ground.space) + DECISIVE

    @property
    def explains(self) -> bool:
        return self.stands_out and self.unexplained < _MOST_UNEXPLAINED

    @cached_property
    def _scatter(self) -> Floats:
        """The covariance of the place that the misfit gives."""
        widths, information = self.ground.space.widths, self.fit.information / self.fit.variance
        values, vectors = np.linalg.eigh(information)
        return np.asarray(vectors / np.maximum(values, 0.25) @ vectors.T * np.outer(widths, widths))

    @cached_property
    def _covariance(self) -> Floats:
        """With the share of the elements' errors that looks just like a move, and so leaves no misfit."""
        setup, widths = self.ground.setup, self.ground.space.widths
        error = max(_LEAST_ELEMENT_ERROR**2, min(self.unexplained, _MOST_UNEXPLAINED))
        information = self.metric * np.count_nonzero(~setup.calibration.dead) / error + np.diag(0.25 / widths**2)
        return np.asarray(self._scatter + np.linalg.inv(information))

    @cached_property
    def reach(self) -> Floats:
        """Three standard deviations of each coordinate, and more where few readings measured the noise."""
        return np.asarray(np.sqrt(np.diag(self._covariance)) * stdtrit(self.fit.freedom, _THREE_SIGMA))

    @cached_property
    def unknown(self) -> Bools:
        """Which coordinates the readings say next to nothing of."""
        return np.asarray(self.reach > [0.5, 0.5, _DISTANCE_KNOWN * self.place[2]])

    @cached_property
    def _blur(self) -> float:
        """The mean square phase error that is to be expected of a beam for the place."""
        spans = np.minimum(1, (self.ground.space.high - self.ground.space.low) / 4 / np.sqrt(np.diag(self._scatter)))
        narrowed = np.where(self.unknown, spans, 1)
        return float(np.sum(self.metric * self._scatter * np.outer(narrowed, narrowed)))

    @property
    def precise(self) -> bool:
        return self._blur < _PRECISE

    @cached_property
    def _nearest(self) -> tuple[Floats, float]:
        return self.ground.nearest(self.place, np.asarray(np.linalg.inv(self._covariance), np.float64))

    @cached_property
    def outside(self) -> bool:
        """Surely, and by enough to show in a beam."""
        nearest, squared = self._nearest
        return squared > DECISIVE and self.phase_error(nearest) > _VAGUE

    def phase_error(self, place: Floats) -> float:
        return float((place - self.place) @ self.metric @ (place - self.place))

    @cached_property
    def known_place(self) -> Floats:
        """What the readings leave open is taken from the region."""
        place = self.place if self.outside else np.where(self.unknown, self._nearest[0], self.place)
        return np.asarray(self.ground.space.allowed(place[None])[0])

    @property
    def position(self) -> Target:
        return Target(*points_of(self.known_place[None])[0])

    @cached_property
    def corners(self) -> Floats:
        """Points around all those at which the receiver may be."""
        return np.vstack([self.corners_of(self.place, self.reach), tuple(self.position)])

    def corners_of(self, place: Floats, reach: Floats) -> Floats:
        space, ends = self.ground.space, place + np.outer([-1, 0, 1], reach)
        ends = np.where(self.unknown, np.clip(ends, space.low, space.high), ends)
        return points_of(space.allowed(np.array(list(itertools.product(*ends.T)))))

    @property
    def failure(self) -> str | None:
        """Why this is not the receiver, or None."""
        if not self.stands_out:
            return (
                "no place explains the readings better than noise would. There is no signal, or too little for so few "
                "readings, or the receiver is outside the region"
            )
        if not self.explains:
            return (
                "no one place explains the readings. The receiver may be outside the region or moving; or there is too "
                "much noise, a strong echo (use `tune`), or an array that needs `calibrate`"
            )
        if self.outside:
            where = "in the direction of" if self.unknown[2] else "near"
            point = Target(*points_of(np.clip(self.place, [-1, -1, self.ground.space.low[2] / 2], np.inf)[None])[0])
            return f"the receiver seems to be outside the region, {where} {point}; search there"
        if self._blur > _VAGUE:
            return f"something is near {self.position}, but too vaguely to focus on; allow more readings"
        return None

    def result(self, readings: int, table: ReadingTable, twin: "PlaceEstimate | None" = None) -> LocateResult:
        if self.failure:
            return self.missed(readings, table, self.failure if self.explains else self.failure + table.advice)
        return self.found(readings, table, twin)

    @property
    def _fitted_db(self) -> Floats:
        return np.asarray(decibels(self.fit.fields * self.fit.observed.unit).min(axis=0))

    def missed(self, readings: int, table: ReadingTable, why: str) -> LocateResult:
        return LocateResult(readings, table, self._fitted_db, why)

    def found(self, readings: int, table: ReadingTable, twin: "PlaceEstimate | None") -> LocateResult:
        path, leak = self.fit.strengths
        corners = np.vstack([self.corners, twin.corners]) if twin else self.corners
        unknown = [name for name, open_ in zip(("x", "y", "the distance"), self.unknown, strict=True) if open_]
        taken = f"the array cannot tell {' or '.join(unknown)}, and that is taken from the region"
        doubts = [
            (f"only the direction is known: {taken}" if self.unknown[2] else taken) if unknown else None,
            f"a twin at {twin.position} fits as well, and the same beam serves both" if twin else None,
        ]
        return LocateResult(
            readings=readings,
            table=table,
            fitted_db=self._fitted_db,
            doubt="; and ".join(filter(None, doubts)) or None,
            position=self.position,
            uncertainty_m=half_widths(corners, self.position),
            beam=self.ground.beam(self.position, self.fit, table.frequencies),
            direction_only=bool(self.unknown[2]),
            twin=twin.position if twin else None,
            leak_db=float(decibels(leak / (path + 1e-30))),
        )


def half_widths(points: Floats, middle: Target) -> Xyz:
    x, y, z = np.abs(points - tuple(middle)).max(axis=0).tolist()
    return x, y, z
