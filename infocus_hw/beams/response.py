"""A beam's frequency response g(f), and the figures that sum it up."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from infocus_hw.beams.beam import Beam, expect_beam
from infocus_hw.beams.budget import Budget, Reception
from infocus_hw.beams.summary import FIGURES, figures_table, summarise
from infocus_hw.errors import InputError, warn
from infocus_hw.inputs.display import Summary, lines, table
from infocus_hw.inputs.safe_files import PathLike, write_file
from infocus_hw.lazy import cached_property
from infocus_hw.physics.band import MAX_POINTS, POINTS
from infocus_hw.physics.channel import Channel
from infocus_hw.physics.geometry import Point, Target, as_target
from infocus_hw.physics.rate import achievable_rate
from infocus_hw.physics.types import Complexes, Floats, decibels

_NO_BUDGET = Budget()


@dataclass(frozen=True, eq=False)
class Sweep:
    """A complex response `g` at some `frequencies`, in hertz."""

    frequencies: Floats
    g: Complexes

    def __repr__(self) -> str:
        gains = f"{self.min_gain_db:.2f} to {self.max_gain_db:.2f} dB" if len(self.g) else "nothing"
        return f"<{type(self).__name__}: {gains} at {len(self.g):,} frequencies>"

    @property
    def gain_db(self) -> Floats:
        return decibels(self.g)

    @property
    def phase_deg(self) -> Floats:
        return np.asarray(np.angle(self.g, deg=True))

    @property
    def min_gain_db(self) -> float:
        return float(self.gain_db.min())

    @property
    def max_gain_db(self) -> float:
        return float(self.gain_db.max())

    @property
    def ripple_db(self) -> float:
        return self.max_gain_db - self.min_gain_db

    def as_csv(self) -> str:
        rows = zip(self.frequencies.tolist(), self.gain_db.tolist(), self.phase_deg.tolist(), strict=True)
        return "frequency_hz,gain_db,phase_deg\n" + "".join(f"{f!r},{db:.8f},{deg:.7f}\n" for f, db, deg in rows)


@dataclass(frozen=True, eq=False, repr=False)
class Response(Sweep):
    """A beam's g(f) across its band. `rate_bps` always takes 512 sub-bands, 1 mW and 290 K.

    `str()` and `as_dict()` give the beam's summary, with advice. An ideal array has no `beam`, and only figures.
    Given a power, it has a `reception`.
    """

    rate_bps: float
    dispersion_factor: float
    beam: Beam | None = None
    probe: Target | None = None
    quantised: bool = True
    budget: Budget = _NO_BUDGET
    reception: Reception | None = None

    @property
    def s21(self) -> Complexes:
        """g/2, times the antenna gains that were given."""
        return self.budget.s21(self.g)

    @property
    def levels(self) -> dict[str, float]:
        """The link budget, under its JSON keys."""
        s21_db = decibels(self.s21)
        ends = {"min_s21_db": float(s21_db.min()), "max_s21_db": float(s21_db.max())}
        return ends | (self.reception._asdict() if self.reception else {})

    @property
    def figures(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in FIGURES}

    @cached_property
    def _summary(self) -> Summary:
        if self.beam is None:
            return Summary(self.figures, figures_table({"ideal": self.figures}))
        return summarise(self.beam, self.figures, self.probe, self._levels_text, rate=self.reception is None)

    @property
    def _levels_text(self) -> str:
        s21 = "{min_s21_db:.2f} to {max_s21_db:.2f} dB".format_map(self.levels)
        if self.reception is None:
            return f"S21 is {s21}, with {self.budget.gains_text}."
        return lines(str(self.budget), table([("S21", s21), *self.reception.texts().items()], "<<"))

    def as_dict(self) -> dict[str, Any]:
        return self._summary.keys | self.levels

    def __str__(self) -> str:
        return lines(
            self._summary.text, None if self.quantised else "Gains and levels are for the phases before rounding."
        )

    def touchstone_for(self, path: PathLike) -> str:
        """What `save_touchstone` writes there."""
        if Path(path).suffix.lower() != ".s2p":
            raise InputError(f"cannot save two ports as {path}; end its name in .s2p, by which readers count them")
        rows = zip(self.frequencies.tolist(), self.s21.real.tolist(), self.s21.imag.tolist(), strict=True)
        return (
            f"! From the model of infocus-hw. Port 1 is the array or its feed, and port 2 the receiver.\n"
            f"! Both are taken to be matched, with {self.budget.gains_text}.\n"
            "# Hz S RI R 50\n"
        ) + "".join(f"{f!r} 0 0 {real!r} {imag!r} {real!r} {imag!r} 0 0\n" for f, real, imag in rows)

    def save_touchstone(self, path: PathLike) -> None:
        """`s21` as a matched, reciprocal two-port."""
        write_file(path, self.touchstone_for(path))


def response(
    beam: Beam,
    points: int = POINTS,
    *,
    probe: Point | None = None,
    quantised: bool = True,
    tx_power_dbm: float | None = None,
    tx_gain_db: float | None = None,
    rx_gain_db: float | None = None,
    noise_figure_db: float | None = None,
) -> Response:
    """g(f) at the target, or at `probe`. With `quantised=False`, that of the phases before rounding.

    `tx_power_dbm` is the whole power into the array or its feed. The gains are those that the profile leaves out, such
    as a feed horn's and the receiving antenna's.
    """
    expect_beam(beam)
    budget = Budget.of(
        tx_power_dbm=tx_power_dbm, tx_gain_db=tx_gain_db, rx_gain_db=rx_gain_db, noise_figure_db=noise_figure_db
    )
    place = None if probe is None else as_target(probe)
    return replace(response_over(beam, beam.channel(place), points, quantised=quantised, budget=budget), probe=place)


def response_over(
    beam: Beam, channel: Channel, points: int = POINTS, *, quantised: bool = True, budget: Budget = _NO_BUDGET
) -> Response:
    band, dead, excitation = beam.band, beam.calibration.dead, beam.excitation
    if not quantised:
        if beam.known_ideal_phases is None:
            warn("a codebook does not keep this beam's phases before rounding, so its codes are used; design it again")
        excitation = excitation._replace(turns=beam.ideal_phases - beam.model.shifter.phases[beam.codes])
    dispersion = band.dispersion_factor(channel.paths[~dead] if dead.any() else channel.paths)
    subcarriers = POINTS if budget.tx_power_dbm is None else min(max(math.ceil(2 * dispersion), POINTS), MAX_POINTS)
    g = {count: channel.response(excitation, band.frequencies(count)) for count in {points, POINTS, subcarriers}}
    rate = achievable_rate(band.frequencies(), g[POINTS])
    reception = budget.reception(band.frequencies(subcarriers), g[subcarriers])
    return Response(
        frequencies=band.frequencies(points),
        g=g[points],
        rate_bps=rate,
        dispersion_factor=dispersion,
        beam=beam,
        probe=None,
        quantised=quantised,
        budget=budget,
        reception=reception,
    )
