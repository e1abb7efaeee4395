"""A codebook: its beams and their scores, and the best of them for a position."""

import functools
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np

from infocus_hw.beams.beam import Beam
from infocus_hw.beams.compact import unrounded
from infocus_hw.beams.design import Designer
from infocus_hw.beams.response import response_over
from infocus_hw.codebooks.file import BookFile, Scores
from infocus_hw.codebooks.lookup import BestBeam, Floor, best_beams
from infocus_hw.codebooks.tasks import or_threads
from infocus_hw.devices.panel import Panel
from infocus_hw.errors import Progress, expect, warn
from infocus_hw.inputs.display import counted
from infocus_hw.inputs.safe_files import PathLike
from infocus_hw.lazy import cached_property
from infocus_hw.physics.geometry import Point, as_target
from infocus_hw.physics.types import Bools, Floats, Integers


class Codebook(BookFile):
    """What `build_codebook` and `load_codebook` return: `book[index]` or `book[name]` is a Beam.

    `profile`, `names` and `targets` describe it, and `lookup` finds the beam for a position. Indices count from 0.
    A beam without a target has its peak in `targets`. A cover has a `floor_db`. Other members serve this package and
    may change.
    """

    part_of: Panel | None = None
    _floor: Floor | None = None

    def __repr__(self) -> str:
        return f"<Codebook: {self.description} on {self.profile.name}>"

    @property
    def description(self) -> str:
        kind = f"compact {self.origin.method}" if self.compact else self.origin.method
        return f"{len(self):,} {kind} beams" if self.origin.designed else counted(len(self), "beam")

    def __iter__(self) -> Iterator[Beam]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, key: int | str) -> Beam:
        index = self.index(key)
        beam = Beam(self.setup, self.origin, self.aims[index], *self.codes(index))
        if self.compact:
            descriptor = self.descriptor(index)
            return replace(beam, descriptor=descriptor, unrounded=functools.partial(unrounded, self.setup, descriptor))
        in_closed_form = self.origin.designed and self.origin.method != "flat"
        return replace(beam, unrounded=functools.partial(_unrounded, beam)) if in_closed_form else beam

    def panel(self, number: int) -> "Codebook":
        """One panel's part of every beam, for that board's memory, ROM or firmware."""
        return _PanelBook(self, self.profile.panel(number))

    def lookup(self, point: Point) -> BestBeam:
        """The beam whose worst gain in the band is highest at `point`: its `index`, `name` and `min_gain_db`."""
        target = as_target(point)
        (index,), (gain_db,) = best_beams(self, np.array([tuple(target)]))
        if self.area and target not in self.area:
            warn(f"the point {target} is outside the region that {self._shown} covers ({self.area})")
        return BestBeam(int(index), self.names[index], float(gain_db), target)

    @property
    def floor_db(self) -> float | None:
        """For a cover: the worst, over its region, of the best beam's worst gain in the band. It is searched for."""
        return self.floor().gain_db if self.area else None

    def floor(self, executor: Executor | None = None, progress: Progress | None = None) -> Floor:
        from infocus_hw.codebooks.floor import floor_of

        assert self.area
        if self._floor is None:
            with or_threads(executor) as workers:
                self._floor = floor_of(self, self.area.region, workers, progress or (lambda *_: None))
        return self._floor

    def moved(self, path: PathLike) -> Self:
        """Give the file another name."""
        self._shown, self.path = path, self.path.replace(Path(path).resolve())
        return self

    @cached_property
    def scores(self) -> list[Scores]:
        """At the `targets`."""
        # That release's law for a reflecting surface was wrong, and so are the scores that it stored.
        wrong = self.setup.feed and self._header.made_by.startswith("1.0.")
        return [
            self._scored(index) if wrong or aim is None else self._records.scores(self._record(index))
            for index, aim in enumerate(self.aims)
        ]

    def _scored(self, index: int) -> Scores:
        beam = self[index]
        result = response_over(beam, beam.channel(self.targets[index]))
        return Scores(*(getattr(result, name) for name in Scores._fields))


class _PanelBook(Codebook):
    """It reads the aperture's file, and keeps that one's names and targets."""

    part_of: Panel

    def __init__(self, whole: Codebook, panel: Panel) -> None:
        vars(self).update(vars(whole))
        self._whole, self.part_of = whole, panel
        self.setup, self.profile = whole.setup.panels[panel.number - 1], panel.profile

    def __getitem__(self, key: int | str) -> Beam:
        return self._whole[key].panel(self.part_of.number)

    def codes(self, index: int) -> tuple[Integers, Bools, Integers | None]:
        return self._whole.setup.part(self.part_of, *self._whole.codes(index))


def _unrounded(beam: Beam) -> Floats | None:
    """The phases before rounding are not stored. A formula gives them again, if it still gives the stored codes."""
    designer = Designer(beam.setup, beam.options)
    again = (designer.beam(beam.target, turn=turn) for turn in (True, False))
    return next((each.ideal_phases for each in again if np.array_equal(each.codes, beam.codes)), None)


def expect_codebook(book: object) -> None:
    expect(book, Codebook, "a Codebook; get one from load_codebook()")


def load_codebook(path: PathLike) -> Codebook:
    """Open a codebook that `build_codebook` or the `codebook` command wrote."""
    return Codebook(path)
