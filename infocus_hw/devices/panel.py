"""One board of several that make an aperture: where it is, and which of the aperture's elements are its own."""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from infocus_hw.devices.layout import typical_spacing
from infocus_hw.errors import brief
from infocus_hw.inputs.units import show
from infocus_hw.lazy import cached_property
from infocus_hw.physics.geometry import Target
from infocus_hw.physics.types import Complexes, Floats, Integers

if TYPE_CHECKING:
    from infocus_hw.devices.profile import Profile

# Panels may share this much of a cell, so that rounded figures for boards that touch are not refused.
_SLACK = 0.02
_DIRECTIONS = np.exp(1j * np.radians(np.arange(0, 180, 15)))


def _rotor(degrees: float) -> complex:
    """Exact for quarter turns."""
    rotor = cmath.rect(1, math.radians(degrees))
    return complex(round(rotor.real, 15), round(rotor.imag, 15))


def turned(points: Floats, degrees: float, about: complex = 0) -> Floats:
    """Anticlockwise as seen from the front."""
    flat = (points[:, :2] @ (1, 1j) - about) * _rotor(degrees) + about
    return np.column_stack([flat.real, flat.imag, points[:, 2:]]) + 0.0


@dataclass(frozen=True, eq=False)
class Panel:
    """The board `profile`, turned anticlockwise as seen from the front, with its own origin `at` x and y in metres.

    Panels count from 1. `elements` and `tiles` are its part of the aperture's, in the board's own order. `phase_deg`
    is the lead that the profile gives it, or None.
    """

    number: int
    profile: "Profile"
    at: tuple[float, float]
    turn_deg: float
    phase_deg: float | None
    elements: slice
    tiles: slice

    def __str__(self) -> str:
        return f"panel {self.number}"

    def as_dict(self) -> dict[str, Any]:
        return {
            "panel": self.number,
            "profile": self.profile.name,
            "fingerprint": self.profile.fingerprint.hex(),
            "at": list(self.at),
            "turn_deg": self.turn_deg,
            "phase_deg": self.lead_deg,
            "first_element": self.elements.start + 1,
            "elements": self.profile.elements,
        }

    @property
    def stem(self) -> str:
        """For the names of its files."""
        return f"panel{self.number}"

    @property
    def place(self) -> str:
        return ", ".join(show(along, "m") for along in self.at)

    @property
    def size(self) -> str:
        return " by ".join(show(np.ptp(along), "m") for along in (self.corners.real, self.corners.imag))

    @property
    def lead_deg(self) -> float:
        """What all its elements add to their states. Half a turn negates a field whose polarisation is known."""
        negated = self.profile.spec.embedded is not None and self.turn_deg == 180
        return ((self.phase_deg or 0.0) + 180 * negated) % 360

    @property
    def indices(self) -> Integers:
        return np.arange(self.elements.start, self.elements.stop)

    @cached_property
    def positions(self) -> Floats:
        return np.asarray(turned(self.profile.positions, self.turn_deg) + np.array([*self.at, 0]))

    def own(self, point: Target | None) -> Target | None:
        """A point of the aperture's, in the board's own frame."""
        if point is None:
            return None
        return Target(*turned(np.array([tuple(point)]) - (*self.at, 0), -self.turn_deg)[0])

    @cached_property
    def corners(self) -> Complexes:
        """Of the rectangle around its cells, as x + jy."""
        own = self.profile.positions[:, :2]
        (left, bottom), (right, top) = own.min(axis=0) - self._cell / 2, own.max(axis=0) + self._cell / 2
        flat = np.array([left, right, right, left]) + 1j * np.array([bottom, bottom, top, top])
        return np.asarray(flat * _rotor(self.turn_deg) + complex(*self.at))

    @cached_property
    def centre(self) -> complex:
        return complex(self.corners.mean())

    @cached_property
    def radius(self) -> float:
        return float(abs(self.corners[0] - self.centre))

    def landing(self, degrees: float) -> Integers | None:
        """If the board is turned further, the element in whose place each one lands. None unless all land on one."""
        here, there = ((each * 1e7).round() for each in (self.positions, turned(self.positions, degrees, self.centre)))
        order, landed = np.lexsort(here.T), np.lexsort(there.T)
        if np.abs(here[order] - there[landed]).max() > 1:
            return None
        return np.asarray(self.indices[order][np.argsort(landed)])

    @cached_property
    def _cell(self) -> Floats:
        """What each element takes up at the least, along the board's own x and y."""
        if self.profile.spec.geometry.points:
            return np.full(2, max(typical_spacing(self.profile.positions) / 2, 1e-6))
        return np.asarray(np.where(self.profile.spans, 1, 0.5) * self.profile.pitch)

    def _shadows(self, directions: Complexes) -> tuple[Floats, Floats]:
        """Where its cells begin and end along each direction."""
        own = directions / _rotor(self.turn_deg)
        margins = self._cell @ np.abs([own.real, own.imag]) * (1 - _SLACK) / 2
        along = self.positions[:, :2] @ np.array([directions.real, directions.imag])
        return along.min(axis=0) - margins, along.max(axis=0) + margins

    def overlaps(self, other: "Panel") -> bool:
        """Unless a straight line can be drawn between them."""
        if abs(apart := other.centre - self.centre) > self.radius + other.radius:
            return False
        sides = [_DIRECTIONS * _rotor(turn) for turn in {self.turn_deg % 90, other.turn_deg % 90}]
        directions = np.concatenate([*sides, [apart / abs(apart) if apart else 1]])
        (low, high), (other_low, other_high) = self._shadows(directions), other._shadows(directions)
        return not ((high <= other_low) | (other_high <= low)).any()


class TurnNote(NamedTuple):
    """What was taken for the phase of turned panels. It is `doubtful` if their profile could not settle that."""

    text: str
    doubtful: bool = False


def turn_notes(panels: Sequence[Panel]) -> Iterator[TurnNote]:
    if given := [f"{panel.phase_deg:g}° for {panel}" for panel in panels if panel.phase_deg]:
        yield TurnNote(f"the profile adds a phase of {brief(given)}")
    if len({panel.turn_deg for panel in panels}) < 2:
        return
    spec = panels[0].profile.spec
    unsaid = [panel for panel in panels if panel.turn_deg and panel.phase_deg is None]
    halved = [panel for panel in (panels if spec.embedded else unsaid) if panel.turn_deg == 180]
    if halved and spec.geometry.reflecting:
        yield TurnNote(
            f"no phase is added for the half turn of {brief(halved)}: a reflecting surface reverses the polarisation "
            "on the way in, and again on the way out"
        )
    elif halved and spec.embedded:
        yield TurnNote(f"the half turn of {brief(halved)} turns the embedded patterns, and adds 180° of phase")
    elif halved:
        yield TurnNote(
            f"no phase is added for the half turn of {brief(halved)}, since the profile says nothing of polarisation; "
            "but a patch or a dipole that is upside down radiates in antiphase. For those, write phase = 180 beside "
            "the turn; or phase = 0, to let `calibrate` measure it",
            doubtful=True,
        )
    if crossed := [panel for panel in unsaid if panel.turn_deg != 180]:
        yield TurnNote(
            f"polarisation is not modelled, so no phase or loss is added for the turn of {brief(crossed)}; but linear "
            "elements at an angle to the others add only in part, and circular ones gain a phase. If yours still add, "
            "write the phase that they gain beside the turn, as in phase = 0",
            doubtful=True,
        )
