"""What an import made, and where it points: a wrong sign or order shows there."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from infocus_hw.beams.beam import Beam
from infocus_hw.beams.weights import Cost
from infocus_hw.codebooks.codebook import Codebook
from infocus_hw.inputs.display import Summary, counted, lines, table
from infocus_hw.inputs.units import show, show_place
from infocus_hw.lazy import cached_property
from infocus_hw.methods.peak import far_distance
from infocus_hw.physics.geometry import Target
from infocus_hw.physics.types import decibels

_MOST_ROWS = 6
# Rounding to one bit costs 3.9 dB. A peak that is weaker still is not simply a steered beam.
_SCATTERED_DB = 5


class Pointing(NamedTuple):
    """A beam's peak. `distance` is None in the far field. `loss_db` is against all its elements in phase there."""

    peak: Target
    distance: float | None
    loss_db: float

    @classmethod
    def of(cls, beam: Beam) -> "Pointing | None":
        """None if it has too few elements on to point anywhere."""
        if np.count_nonzero(beam.active) < 2:
            return None
        far = beam.peak.distance > 0.999 * far_distance(beam.model)
        return cls(beam.peak, None if far else beam.peak.distance, _loss_db(beam, beam.peak))

    @property
    def angles_deg(self) -> tuple[float, float]:
        """Rounded to what the search can tell."""
        angle = round(self.peak.angle_deg, 2) + 0.0
        return angle, round(self.peak.azimuth_deg, 2) + 0.0 if angle else 0.0

    def __str__(self) -> str:
        (angle, azimuth), (right, up) = self.angles_deg, self.peak.bearing_deg
        sides = [
            f"{abs(degrees):.1f}° {names[degrees > 0]}"
            for degrees, names in ((right, ("left", "right")), (up, ("down", "up")))
            if abs(degrees) >= 0.05
        ]
        where = f"at an angle of {angle:.1f}° and an azimuth of {azimuth:z.0f}°" if sides else "along boresight"
        seen = f" ({' and '.join(sides)}, facing the antennas)" if sides else ""
        return f"{where}{seen}, " + (f"focused at {show(self.distance, 'm')}" if self.distance else "in the far field")


def _loss_db(beam: Beam, point: Target) -> float:
    channel, carrier = beam.channel(point), np.array([beam.carrier])
    in_phase = channel.in_phase(beam.amplitudes, carrier)
    return float((decibels(in_phase) - decibels(channel.response(beam.excitation, carrier)))[0])


def _keys(pointing: Pointing | None) -> dict[str, Any]:
    names = ("peak_angle_deg", "peak_azimuth_deg", "peak_distance_m", "peak_loss_db")
    if pointing is None:
        return dict.fromkeys(names)
    return dict(zip(names, (*pointing.angles_deg, pointing.distance, pointing.loss_db), strict=True))


def summarise_pointing(beam: Beam, pointing: Pointing | None) -> Summary:
    """A wrong sign, order or unit of a user's weights shows here and nowhere else."""
    on = int(beam.active.sum())
    keys = {"active_elements": on} | _keys(pointing)
    in_use = None if beam.active.all() else f"{on:,} of {beam.profile.elements:,} elements are on."
    if pointing is None:
        return Summary(keys, lines(in_use, "It points nowhere in particular."))
    text = lines(
        in_use,
        f"It points {pointing}.",
        f"Even there it is {pointing.loss_db:.1f} dB below all its elements in phase. Unless it is meant to be "
        "wide or split, check the order of the elements and the unit of the phases."
        if pointing.loss_db > _SCATTERED_DB
        else None,
        f"At the target, {show_place(beam.aim)}, it is {_loss_db(beam, beam.aim):z.1f} dB below them in phase."
        if beam.aim
        else None,
    )
    return Summary(keys, text)


@dataclass(frozen=True, eq=False)
class Imported:
    """What `import_beams` returns. It `made` a Beam or a Codebook. `cost` is the worst beam's, or None for codes."""

    source: str
    path: str
    how: str
    made: Beam | Codebook
    cost: Cost | None

    @property
    def beams(self) -> int:
        return len(self.made) if isinstance(self.made, Codebook) else 1

    @cached_property
    def _shown(self) -> list[tuple[int, Beam, Pointing | None]]:
        """A few beams, from the first to the last."""
        indices = np.linspace(0, self.beams - 1, min(self.beams, _MOST_ROWS)).round().astype(int).tolist()
        beams = [self.made[index] for index in indices] if isinstance(self.made, Codebook) else [self.made]
        return [(index, beam, Pointing.of(beam)) for index, beam in zip(indices, beams, strict=True)]

    def as_dict(self) -> dict[str, Any]:
        keys = {"output": self.path, "profile": self.made.profile.name, "beams": self.beams, "read_as": self.how}
        cost = self.cost or Cost(None, 0.0, None, 0)
        keys |= {"rounding_rms_deg": cost.phase_rms_deg, "rounding_loss_db": cost.loss_db}
        keys |= {"amplitude_error_db": cost.amplitude_error_db}
        if self.beams > 1:
            return keys | {"peaks": [{"index": index} | _keys(pointing) for index, _, pointing in self._shown]}
        return keys | summarise_pointing(*self._shown[0][1:]).keys

    def __str__(self) -> str:
        cost = self.cost
        return lines(
            f"Read {self.source} as {self.how}: {counted(self.beams, 'beam')} for {self.made.profile.name}.",
            self._of_several() if self.beams > 1 else self._of_one(*self._shown[0][1:]),
            f"Rounding to the states leaves {'up to ' if self.beams > 1 else ''}{cost.phase_rms_deg:.2f}° rms of phase "
            f"error, which costs {cost.loss_db:z.2f} dB."
            if cost and cost.phase_rms_deg is not None
            else None,
            f"The amplitudes are as asked to within an error of {cost.amplitude_error_db:.1f} dB."
            if cost and cost.amplitude_error_db is not None and not cost.unreached
            else None,
            f"Wrote {self.path}" + (", a codebook" if isinstance(self.made, Codebook) else ""),
        )

    def _of_one(self, beam: Beam, pointing: Pointing | None) -> str:
        steered = pointing and abs(pointing.peak.angle_deg) >= 0.05
        return lines(
            summarise_pointing(beam, pointing).text,
            "If it should point the opposite way, the sign differs: " + self._other_sign
            if self.cost and self.cost.phase_rms_deg is not None and steered
            else None,
        )

    @property
    def _other_sign(self) -> str:
        return "leave --conjugate out." if self.how.endswith("conjugated") else "give --conjugate."

    def _of_several(self) -> str:
        assert isinstance(self.made, Codebook)
        rows = [
            (index, self.made.names[index][:40], *(_cells(pointing) if pointing else "----"))
            for index, _, pointing in self._shown
        ]
        return lines(
            table([("index", "name", "peak angle", "azimuth", "focus", "below in phase"), *rows], "><>>>>"),
            "`infocus-hw report` finds the peaks of all of them." if self.beams > len(rows) else None,
        )


def _cells(pointing: Pointing) -> tuple[str, ...]:
    (angle, azimuth), distance = pointing.angles_deg, pointing.distance
    return (
        f"{angle:z.1f}°",
        f"{azimuth:z.0f}°",
        show(distance, "m") if distance else "far",
        f"{pointing.loss_db:z.1f} dB",
    )
