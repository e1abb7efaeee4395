"""The parts that every plot is made of. Nothing here needs a display."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from infocus_hw.beams.response import Sweep
from infocus_hw.inputs.safe_files import DPI
from infocus_hw.physics.types import Bools, Floats

_COLOURS = {
    "standard": "#7f7f7f",
    "thinned": "#009e73",
    "infocus": "#0072b2",
    "flat": "#d55e00",
    "within": "#e69f00",
    "true time delay": "#cc79a7",
}
_MOST_SQUARES = 4096


class _Shown(Figure):
    """A figure that a notebook shows by itself, with no pyplot."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=DPI)
        return picture.getvalue()


def new_figure(title: str, *widths: float, rows: int = 1, height: float = 4.2) -> tuple[Figure, list[Axes]]:
    """A figure with panels of these widths in inches, listed row by row."""
    figure = _Shown(figsize=(sum(widths), height * rows), layout="constrained")
    figure.suptitle(title, parse_math=False)
    return figure, list(figure.subplots(rows, len(widths), width_ratios=widths, squeeze=False).flat)


def colour_of(label: str) -> str | None:
    """A method has the same colour in every plot."""
    return _COLOURS.get(label)


def draw_gains(axes: Axes, sweeps: Mapping[str, Sweep]) -> None:
    draw_curves(axes, {label: (sweep.frequencies, sweep.gain_db) for label, sweep in sweeps.items()})


def draw_curves(axes: Axes, curves: Mapping[str, tuple[Floats, Floats]], span_db: float = 45) -> None:
    """Gains in dB against frequencies in hertz."""
    for label, (frequencies, gains) in curves.items():
        axes.plot(frequencies / 1e9, gains, label=label, color=colour_of(label))
    every = np.concatenate([gains for _, gains in curves.values()])
    top, bottom = float(every.max()), float(every.min())
    margin = max(min(top - bottom, span_db) / 15, 0.25)
    axes.set(xlabel="frequency (GHz)", ylabel="gain, 20 log |g(f)| (dB)")
    axes.set_ylim(max(bottom, top - span_db) - margin, top + margin)
    axes.margins(x=0)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower center", fontsize="small")


def draw_elements(axes: Axes, positions: Floats, values: Floats, **style: Any) -> Any:
    """A value at each element, as seen from the front. NaN leaves an element blank."""
    x, y = positions[:, 0] * 100, positions[:, 1] * 100
    (xs, column), (ys, row) = (np.unique(axis.round(7), return_inverse=True) for axis in (x, y))
    axes.set(xlabel="x (cm)", ylabel="y (cm)")
    if len(x) > 64 and min(len(xs), len(ys)) > 1 and len(xs) * len(ys) <= 2 * len(x) and not _has_gaps(xs, ys):
        grid = np.full((len(ys), len(xs)), np.nan)
        grid[row, column] = values
        axes.set_aspect("equal")
        return axes.pcolormesh(xs, ys, grid, rasterized=True, **style)
    axes.set_aspect("equal", adjustable="datalim")
    if len(x) > _MOST_SQUARES:
        return axes.scatter(x, y, 1, values, linewidths=0, rasterized=True, **style)
    centres = x + 1j * y
    spacing = np.median([np.sort(np.abs(centres - centre))[:2][-1] for centre in centres[:100]]) or 1.0
    corners = centres[:, None] + 0.42 * spacing * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    squares = PolyCollection(list(np.dstack([corners.real, corners.imag])), array=values, cmap=style["cmap"])
    squares.set_clim(style["vmin"], style["vmax"])
    squares.set_edgecolor("0.5")
    axes.add_collection(squares)
    axes.autoscale_view()
    return squares


def _has_gaps(*places: Floats) -> bool:
    """As between panels. A mesh would stretch the elements beside a gap across it."""
    return any(steps.max() > 2 * np.median(steps) for steps in map(np.diff, places))


def draw_phases(axes: Axes, positions: Floats, phases: Floats, active: Bools) -> None:
    degrees = np.where(active, np.degrees(phases), np.nan)
    drawn = draw_elements(axes, positions, degrees, cmap="twilight", vmin=0, vmax=360)
    axes.set_title("phases, from the front")
    axes.figure.colorbar(drawn, ax=axes, ticks=range(0, 361, 90), label="phase (degrees)", shrink=0.85)
