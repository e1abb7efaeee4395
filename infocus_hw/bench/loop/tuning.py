"""What a fit says of a room, the codes that suit it, and the result of tuning."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from infocus_hw.beams.beam import Beam
from infocus_hw.beams.setup import Setup
from infocus_hw.bench.loop.readings import ReadingTable
from infocus_hw.errors import InputError
from infocus_hw.inputs.display import counted, lines, table
from infocus_hw.methods.paths.codes import CodeSearch
from infocus_hw.methods.paths.elements import Responses, best_responses
from infocus_hw.methods.paths.fit import PathFit
from infocus_hw.methods.paths.search import Atlas, chance, find_paths
from infocus_hw.methods.paths.sounding import Sounding, state_gains
from infocus_hw.methods.paths.space import SearchSpace, points_of
from infocus_hw.physics.geometry import Target
from infocus_hw.physics.types import Floats, Integers, decibels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In widths: two places to a focal spot.
_GRID_STEP = 0.95
_MOST_TERMS, _MOST_FIELDS = 1_500_000_000, 12_000_000
_MOST_STATES = 256
LARGE = 512


class FittedPath(NamedTuple):
    """Where a path seems to lead, and the rms level of a beam that is focused along it alone. It is no survey."""

    towards: Target
    level_db: float

    def as_dict(self) -> dict[str, Any]:
        azimuth, elevation = self.towards.bearing_deg
        return {"azimuth_deg": azimuth, "elevation_deg": elevation, "level_db": self.level_db}


@dataclass(frozen=True, eq=False)
class TuneResult:
    """`before_db` and `after_db` are measured: the worst level at the frequencies, or for a null the highest.

    Both are None after a fit with no board, which has only `predicted_db`. Unless it `improved`, `beam` is the one that
    it began with. `rests_on` is "paths", "paths and elements" or "elements". `fitted_db` is what the fit gives for
    each reading in the `table`.
    """

    beam: Beam
    readings: int
    table: ReadingTable
    fitted_db: Floats
    minimise: bool
    paths: tuple[FittedPath, ...]
    rests_on: str
    predicted_db: float
    before_db: float | None = None
    after_db: float | None = None
    improved: bool | None = None
    passed: bool = True
    doubt: str | None = None

    def as_dict(self) -> dict[str, Any]:
        names = ("readings", "before_db", "after_db", "improved", "passed", "minimise", "rests_on", "doubt")
        return {name: getattr(self, name) for name in names} | {
            "predicted_db": self.predicted_db if self.after_db is None else None,
            "paths": [path.as_dict() for path in self.paths],
            "used_phase": self.table.has_phase,
            "frequencies_hz": self.table.frequencies.tolist(),
        }

    @property
    def headline(self) -> str:
        points, taken = len(self.table.frequencies), counted(self.readings, "reading")
        level = "level" if points == 1 else f"{'highest' if self.minimise else 'worst'} level of {points} frequencies"
        if self.before_db is None or self.after_db is None:
            return f"From {taken}, the {level} is predicted to be {self.predicted_db:.1f} dB. Nothing was measured."
        if not self.improved and self.before_db == self.after_db:
            return f"Nothing better was found in {taken}. The first beam is live, at {self.after_db:.2f} dB."
        return f"The {level} went from {self.before_db:.2f} to {self.after_db:.2f} dB, as measured, in {taken}."

    def __str__(self) -> str:
        cells = [
            (*(f"{angle:z.1f}" for angle in path.towards.bearing_deg), f"{path.level_db:.1f}") for path in self.paths
        ]
        parts = [counted(len(self.paths), "path")] if self.paths else []
        parts += ["each element's own response"] if "elements" in self.rests_on else []
        return lines(
            self.headline,
            f"The fit has {', '.join(parts)} and a leak." if parts else None,
            table([("azimuth", "elevation", "level dB"), *cells], ">>>") if cells else None,
            self.doubt and f"But {self.doubt}.",
            "The tuned beam is live." if self.improved else None,
        )

    def figure(self) -> "Figure":
        """The readings against the fit, and the beam's phases."""
        from infocus_hw.plots.loop import readings_figure

        return readings_figure(self.headline, self.table, self.fitted_db, self.beam, highest=self.minimise)


def everywhere(setup: Setup) -> SearchSpace:
    space = SearchSpace.everywhere(setup.model)
    if math.prod(space.counts(_GRID_STEP)) * setup.profile.elements > _MOST_TERMS:
        raise InputError(
            f"{setup.profile.name} is too large to tune: there are {space.spots:,.0f} focal spots in front of it; "
            "use `locate`, with a region"
        )
    return space


def _atlas(space: SearchSpace, sounding: Sounding) -> Atlas:
    """For as many of the first readings as memory allows."""
    return Atlas.of(
        sounding.part(readings=slice(_MOST_FIELDS // math.prod(space.counts(_GRID_STEP)))), space, _GRID_STEP
    )


def usable_codes(setup: Setup) -> Integers:
    """Evenly thinned, if there are very many. Delays that have the same phase at the carrier differ across the band."""
    codes = np.arange(len(setup.phase_table), dtype=np.uint16) if setup.model.shifter.delay else setup.states.codes
    return codes[:: -(-len(codes) // _MOST_STATES)]


@dataclass(frozen=True, eq=False)
class RoomFit:
    """`unexplained` is the share of the spread of held-back readings that the `responses` did not predict."""

    setup: Setup
    atlas: Atlas
    sounding: Sounding
    paths: PathFit
    responses: Responses
    rests_on: str
    unexplained: float
    stands_out: bool

    @classmethod
    def of(cls, setup: Setup, readings: ReadingTable, earlier: Self | None = None) -> Self:
        """An `earlier` fit is to the first of these readings."""
        sounding, observed = readings.for_fit(setup)
        # On a large array the search is most of the computing. Once paths stand out, it only looks for more.
        afresh = not (earlier and earlier.stands_out and setup.profile.elements > LARGE)
        atlas = earlier.atlas if earlier and not afresh else _atlas(everywhere(setup), sounding)
        paths = find_paths(sounding, observed, atlas, earlier.paths if earlier else None, afresh=afresh)
        responses, rests_on, unexplained = best_responses(sounding, atlas.space, paths)
        evidence = paths.evidence_over(PathFit.leak_alone(observed))
        stands_out = evidence > len(paths.places) * chance(atlas.space) + 20 or (
            rests_on == "elements" and unexplained < 0.5
        )
        return cls(setup, atlas, sounding, paths, responses, rests_on, unexplained, stands_out)

    @property
    def search(self) -> CodeSearch:
        """In the instrument's units. Its choices are indices of the `usable_codes`."""
        setup, unit = self.setup, self.paths.observed.unit
        states = state_gains(setup.model, self.sounding.frequencies)[:, usable_codes(setup)]
        return CodeSearch(self.responses.terms * ~setup.calibration.dead * unit, states, self.responses.leak * unit)

    def result(self, beam: Beam, readings: ReadingTable, minimise: bool) -> TuneResult:
        """With nothing measured."""
        setup, unit, pick = self.setup, self.paths.observed.unit, np.max if minimise else np.min
        codes = np.vstack([readings.codes, beam.codes])
        sounding = Sounding.of(setup.model, readings.frequencies, codes, ~setup.calibration.dead)
        levels = pick(decibels(self.responses.fields(sounding) * unit), axis=0)
        # A single row says nothing of the direction across it.
        points = points_of(self.paths.places * [*setup.profile.spans, 1])
        places = zip(points, decibels(self.paths.strengths[:-1] * unit).tolist(), strict=True)
        paths = sorted((FittedPath(Target(*point), level) for point, level in places), key=lambda each: -each.level_db)
        doubt = (
            "the fit explains the readings no better than noise would. Check that the instrument sees the array, and "
            "that the array latches; or allow more readings"
        )
        return TuneResult(
            beam=beam,
            readings=len(readings),
            table=readings,
            fitted_db=levels[:-1],
            minimise=minimise,
            paths=tuple(paths) if self.stands_out and self.rests_on != "elements" else (),
            rests_on=self.rests_on if self.stands_out else "nothing",
            predicted_db=float(levels[-1]),
            passed=self.stands_out,
            doubt=None if self.stands_out else doubt + readings.advice,
        )
