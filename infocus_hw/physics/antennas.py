"""How strongly an element, or a horn aimed at the array, radiates in each direction. All values are of the field."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from infocus_hw.errors import warn
from infocus_hw.physics.types import Bools, Complex64s, Complexes, Floats, Integers

# Nothing is known between samples that are farther apart than the first, nor farther than the second from a sample.
WIDEST_STEP_DEG, _BESIDE_DEG = 45.5, 2.5


@dataclass(frozen=True, eq=False)
class ElementPattern:
    """Power falls as cos^`cos_power` θ, or else follows `gains_db` at rising `angles` off boresight, in radians.

    A table with negative angles is the cut along x, and other directions blend its two sides.
    """

    cos_power: float = 0.0
    angles: Sequence[float] = ()
    gains_db: Sequence[float] = ()

    @property
    def isotropic(self) -> bool:
        return not (self.cos_power or self.angles)

    @property
    def symmetric(self) -> bool:
        """Whether it is the same all round boresight."""
        return not self.angles or self.angles[0] >= 0

    def towards(self, x: Floats, y: Floats, z: Floats, distances: Floats) -> Floats:
        """Along the offsets from each element to a point."""
        if not self.angles:
            return np.asarray(np.maximum(z / distances, 0) ** (self.cos_power / 2))
        across = np.hypot(x, y)
        angles = np.arctan2(across, z)
        gains = np.interp(angles, self.angles, self.gains_db)
        if not self.symmetric:
            leftwards = (1 - x / np.maximum(across, 1e-300)) / 2
            gains += leftwards * (np.interp(-angles, self.angles, self.gains_db) - gains)
        return np.asarray(10 ** (gains / 20))


class EmbeddedPatterns(Protocol):
    """A complex factor for each element, direction and frequency.

    It is linear between its rising `frequencies`, apart from a `delay` in seconds that all elements share.
    """

    @property
    def frequencies(self) -> Floats: ...

    @property
    def delay(self) -> float: ...

    def towards(self, elements: Integers, x: Floats, y: Floats, z: Floats) -> Complexes | Complex64s:
        """Along the offsets from each of the `elements` to a point, with a first axis for the `frequencies`."""

    def at_only(self, kept: Bools) -> Self:
        """With only some of its frequencies."""

    def warn_if_outside(self, x: Floats, y: Floats, z: Floats) -> None:
        """If nothing is known of some of these directions."""


@dataclass(frozen=True, eq=False)
class SampledPatterns:
    """Roots of realised gain by frequency, element, `theta` and `phi`, with each phase referred to its own element.

    One element may stand for all, and then turns with a tilted array's `axes`; or one panel's for every panel's. Angles
    are rising degrees, with `phi` from 0 to under 360. The waves spread from `height` metres in front of the elements:
    from behind, over a ground.
    """

    frequencies: Floats
    theta: Floats
    phi: Floats
    values: Complex64s
    delay: float = 0.0
    height: float = 0.0
    axes: Floats | None = None

    @property
    def shared(self) -> bool:
        return bool(self.values.shape[1] == 1)

    def towards(self, elements: Integers, x: Floats, y: Floats, z: Floats) -> Complex64s:
        theta, phi, nearness = self._angles(x, y, z)
        (rows, columns), table = self.values.shape[2:], self.values.reshape(len(self.frequencies), -1)
        row, down = _cells(theta, self.theta)
        column, around = _cells(phi, self._turn)
        row = (row if self.shared else row + elements % self.values.shape[1] * rows) * columns
        left, right = row + column, row + (column + 1) % columns
        factors = np.zeros((len(table), *theta.shape), np.complex64)
        for below, share in ((0, (1 - down) * nearness), (columns, down * nearness)):
            factors += table.take(left + below, axis=1) * (share * (1 - around))
            factors += table.take(right + below, axis=1) * (share * around)
        return factors

    def at_only(self, kept: Bools) -> Self:
        return self if kept.all() else replace(self, frequencies=self.frequencies[kept], values=self.values[kept])

    def warn_if_outside(self, x: Floats, y: Floats, z: Floats) -> None:
        theta, phi, _ = self._angles(x, y, z)
        if (outside := self._outside(theta, phi)).any():
            warn(
                f"the embedded patterns hold nothing at {theta[outside][0]:.0f}° off boresight and an azimuth of "
                f"{phi[outside][0] % 360:.0f}°, so levels there are guesses; export the whole half in front"
            )

    def _outside(self, theta: Floats, phi: Floats) -> Bools:
        column = _cells(phi, self._turn)[0]
        before, after = self._turn[column], self._turn[column + 1]
        aside = np.minimum(phi - before, after - phi) * np.sin(np.radians(theta))
        in_gap = (after - before > WIDEST_STEP_DEG) & (aside > _BESIDE_DEG)
        return np.asarray(in_gap | (theta > self.theta[-1] + 0.1) | (theta < self.theta[0] - _BESIDE_DEG))

    @property
    def _turn(self) -> Floats:
        return np.append(self.phi, self.phi[0] + 360)

    def _angles(self, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats, NDArray[np.float32]]:
        """θ and φ from where the waves spread, and how much nearer than the element that is."""
        if self.axes is not None and self.shared:
            x, y, z = (a * x + b * y + c * z for a, b, c in self.axes)
        level, ahead = x * x + y * y, z - self.height
        nearness = np.sqrt((level + z * z) / np.maximum(level + ahead * ahead, self.height**2)).astype(np.float32)
        phi = np.degrees(np.arctan2(y, x))
        phi -= 360 * np.floor((phi - self.phi[0]) / 360)
        return np.degrees(np.arctan2(np.sqrt(level), ahead)), phi, nearness


def _cells(angles: Floats, samples: Floats) -> tuple[Integers, NDArray[np.float32]]:
    """The sample before each angle, and how far it is towards the next. Beyond the ends, those are held."""
    places = np.interp(angles, samples, np.arange(len(samples)))
    before = np.minimum(places.astype(np.intp), len(samples) - 2)
    return before, (places - before).astype(np.float32)


def horn(beamwidth: float, cosines: Floats) -> Floats:
    """A Gaussian beam whose power is halved at ±`beamwidth`/2 radians, from the cosines of the angles off its axis."""
    return np.asarray(np.exp2(-2 * (np.arccos(np.clip(cosines, -1, 1)) / beamwidth) ** 2))
