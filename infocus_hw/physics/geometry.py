"""Points in front of the array, and the paths to them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

from infocus_hw.errors import InputError

# Beyond this, a double no longer resolves the path differences across an aperture.
MAX_DISTANCE = 1e8
# The distance called "far". An aperture 1,000 wavelengths wide at 10 GHz sees a plane wave from there, to 1.5°.
FAR = 1e6
Distance = float | Literal["far"]
Xyz = tuple[float, float, float]
Span = tuple[float, float]


@dataclass(frozen=True)
class Target:
    """A point in front of the array, in metres. Facing the antennas, x is to the right, y up and z towards you."""

    x: float
    y: float
    z: float
    _given_azimuth_deg: ClassVar[float | None] = None

    def __post_init__(self) -> None:
        for axis in "xyz":
            object.__setattr__(self, axis, float(getattr(self, axis)) + 0.0)
        if not all(map(math.isfinite, self)):
            raise InputError(f"the point {self} is not finite; give three numbers")
        if self.z <= 1e-12 * max(self.distance, 1):
            raise InputError(f"the point {self} is behind the array or in its plane; give one with z above zero")
        if self.distance > MAX_DISTANCE:
            raise InputError(
                f"the point {self} is over {MAX_DISTANCE:g} m away; a nearer one gives the same far-field beam"
            )

    @classmethod
    def polar(cls, distance: Distance, angle_deg: float = 0.0, azimuth_deg: float = 0.0) -> Self:
        """The point at `distance`, or "far", `angle_deg` off boresight towards `azimuth_deg` (0 is +x, 90 is +y)."""
        distance = _metres(distance, angle_deg, azimuth_deg)
        if not (math.isfinite(distance) and distance > 0):
            raise InputError(f"the distance is {distance:g} m; give one above zero, or far")
        if not abs(angle_deg) < 90:
            raise InputError(
                f"an angle of {angle_deg:g}° is not in front of the array (90° is its plane, and more is behind it); "
                "give one between -90° and 90°"
            )
        if not math.isfinite(azimuth_deg):
            raise InputError(f"the azimuth is {azimuth_deg}; give a finite one")
        angle, azimuth = math.radians(angle_deg), math.radians(azimuth_deg)
        across = distance * math.sin(angle)
        target = cls(across * math.cos(azimuth), across * math.sin(azimuth), distance * math.cos(angle))
        object.__setattr__(target, "_given_azimuth_deg", azimuth_deg)
        return target

    @classmethod
    def towards(cls, distance: Distance, azimuth_deg: float = 0.0, elevation_deg: float = 0.0) -> Self:
        """As a radar gives it: azimuth is to the right of boresight, and elevation above the horizontal plane."""
        distance = _metres(distance, azimuth_deg, elevation_deg)
        if distance <= 0 or max(abs((azimuth_deg + 180) % 360 - 180), abs(elevation_deg)) >= 90:
            raise InputError("the target is not in front of the array; give a distance above 0, and angles within ±90°")
        azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
        level = distance * math.cos(elevation)
        return cls(level * math.sin(azimuth), distance * math.sin(elevation), level * math.cos(azimuth))

    @property
    def bearing_deg(self) -> tuple[float, float]:
        """The azimuth and the elevation that `towards` takes."""
        return math.degrees(math.atan2(self.x, self.z)), math.degrees(math.asin(self.y / self.distance))

    @property
    def is_far(self) -> bool:
        return math.isclose(self.distance, FAR, rel_tol=1e-6)

    @property
    def given_azimuth_turn(self) -> int:
        """Whole degrees from `azimuth_deg` to the azimuth that `polar` was given: 0 or 180, unless on boresight."""
        return 0 if self._given_azimuth_deg is None else round(self._given_azimuth_deg - self.azimuth_deg) % 360

    def as_dict(self) -> dict[str, float]:
        return {"distance_m": self.distance, "angle_deg": self.angle_deg, "azimuth_deg": self.azimuth_deg}

    @property
    def distance(self) -> float:
        return math.hypot(*self)

    @property
    def angle_deg(self) -> float:
        """Degrees off boresight; negative on the left, so that `azimuth_deg` stays in (−90, 90]."""
        return self._side * math.degrees(math.atan2(math.hypot(self.x, self.y), self.z))

    @property
    def azimuth_deg(self) -> float:
        return math.degrees(math.atan2(self._side * self.y, abs(self.x))) + 0.0

    @property
    def _side(self) -> float:
        return math.copysign(1.0, self.x if abs(self.x) > 1e-12 * abs(self.y) else self.y)

    def __iter__(self) -> Iterator[float]:
        return iter((self.x, self.y, self.z))

    def __str__(self) -> str:
        return "(" + ", ".join(f"{round(value, 12) + 0.0:.4g}" for value in self) + ") m"


def _metres(distance: Distance, *angles: float) -> float:
    metres = FAR if distance == "far" else distance
    if isinstance(metres, str) or any(isinstance(angle, str) for angle in angles):
        raise InputError("a distance and its angles are plain numbers of metres and degrees, as in polar(2, 20)")
    return metres


Point = Target | Sequence[float]


def as_target(point: Point) -> Target:
    if isinstance(point, Target):
        return point
    try:
        x, y, z = map(float, point)
    except (TypeError, ValueError):
        raise InputError(f"{point!r} is not a point; give a Target, or (x, y, z) in metres") from None
    return Target(x, y, z)
