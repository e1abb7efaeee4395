"""An array as the channel sees it: where its elements are, what they can be set to, and what is wrong with them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from infocus_hw.physics.antennas import ElementPattern, EmbeddedPatterns
from infocus_hw.physics.geometry import Target
from infocus_hw.physics.states import Curve, Shifter
from infocus_hw.physics.types import TAU, Bools, C, Complex64s, Complexes, Floats, Integers, phasors


class Excitation(NamedTuple):
    """What the elements are set to. An amplitude is 1 at full gain and 0 when off. `turns` add to the codes' phases."""

    codes: Integers
    amplitudes: Floats | Bools = np.ones(1)
    turns: Floats | None = None


@dataclass(frozen=True, eq=False)
class Model:
    """An array, with its errors and its feed. Beamwidths are in radians, and those horns face the array's centre.

    `phase_errors` are whole at the `carrier`, so `delay_errors`, in seconds, add −2π(f − carrier)·τ to them.
    `gain_errors` are factors on the amplitude. `shared_loss` is a loss across frequency that every state has.
    `axes` are a tilted array's own x, y and z as rows, which its element pattern follows. `rolls` are the radians by
    which each element, and its pattern, is turned anticlockwise about z.
    """

    positions: Floats
    carrier: float
    shifter: Shifter
    phase_errors: Floats
    gain_errors: Floats | None = None
    delay_errors: Floats | None = None
    element: ElementPattern = field(default_factory=ElementPattern)
    feed: Target | None = None
    cell_area: float = 0.0
    feed_beamwidth: float | None = None
    receiver_beamwidth: float | None = None
    shared_loss: Curve | None = None
    embedded: EmbeddedPatterns | None = None
    axes: Floats | None = None
    rolls: Floats | None = None

    def clearance(self, points: Floats) -> Floats:
        """How far each point is in front of every element: along z or along a tilted array's normal, the less."""
        room = points[..., 2] - self.positions[:, 2].max()
        if self.axes is not None:
            room = np.minimum(room, points @ self.axes[2] - (self.positions @ self.axes[2]).max())
        return np.asarray(room)

    @property
    def patterns_differ(self) -> bool:
        """Whether one element's pattern cannot stand for another's."""
        return self.embedded is not None or self.rolls is not None

    @property
    def dispersive(self) -> bool:
        """Whether anything but the path makes one element differ from another across frequency."""
        return not self.shifter.ideal or self.embedded is not None

    def scale(self, frequencies: Floats) -> Floats:
        """The factor of g that all elements share."""
        constant = self.cell_area / TAU if self.feed else C / (TAU * math.sqrt(len(self.positions)))
        return constant / self.scale_divisor(frequencies)

    def scale_divisor(self, frequencies: Floats) -> Floats:
        divisor = np.ones(len(frequencies)) if self.feed else frequencies
        return divisor / np.abs(self.shared_loss.at(frequencies)) if self.shared_loss else divisor

    def weights(self, excitation: Excitation, frequencies: Floats) -> Complexes:
        """What each element is set to, by element and frequency."""
        codes, amplitudes, turns = excitation
        sizes = amplitudes if turns is None else amplitudes * phasors(turns)
        return np.asarray(self.shifter.at(frequencies)[codes] * sizes[:, None])

    def carrier_weights(self, codes: Integers) -> Complexes:
        """What these codes give at the carrier and at full gain."""
        return self.shifter.at(np.array([self.carrier]))[:, 0][codes]

    def quick_weights(self, frequencies: Floats) -> Callable[[Excitation], Complex64s]:
        """`weights` in single precision, by frequency and element. Ideal states have one row for all frequencies."""
        states = self.shifter.at(frequencies[: 1 if self.shifter.ideal else None]).T.astype(np.complex64)

        def weights(excitation: Excitation) -> Complex64s:
            codes, amplitudes, turns = excitation
            sizes = amplitudes.astype("f4") if turns is None else (amplitudes * phasors(turns)).astype("c8")
            return np.asarray(states[:, codes] * sizes)

        return weights
