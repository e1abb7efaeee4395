"""A solver's view of an array, as a profile holds it and beams store it: its embedded patterns, and its S-matrix."""

import base64
import math
import zlib
from functools import lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from infocus_hw.errors import warn
from infocus_hw.inputs.farfields.pattern import MAX_SAMPLES
from infocus_hw.inputs.units import show
from infocus_hw.physics.antennas import SampledPatterns
from infocus_hw.physics.band import Band
from infocus_hw.physics.types import Complex64s, Floats

# Rounding to this many steps of the largest value leaves errors 85 dB below it.
_STEPS = 8191
# Files give frequencies to five digits or more.
_SAME_FREQUENCY = 1e-4

Words = Annotated[str, Field(max_length=2000)]


class Packed(BaseModel):
    """Complex values at one frequency.

    `data` is base64 of zlib of the low bytes, then the high bytes, of 16-bit differences. Their running sums, times the
    `step`, are the real parts by element, θ and φ, and then, from zero again, the imaginary parts.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    hertz: Annotated[float, Field(gt=0, le=1e15)]
    step: Annotated[float, Field(ge=0, le=1e3)]
    data: Annotated[str, Field(repr=False)]

    @classmethod
    def of(cls, hertz: float, values: Complex64s) -> Self:
        parts = np.stack([values.real.ravel(), values.imag.ravel()])
        step = float(np.abs(parts).max()) / _STEPS
        changes = np.diff(np.rint(parts / max(step, 1e-30)), prepend=0).astype("<i2")
        planes = changes.reshape(-1, 1).view(np.uint8).T
        return cls(hertz=hertz, step=step, data=base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode())

    def values(self, count: int) -> Complex64s:
        try:
            data = zlib.decompressobj().decompress(base64.b64decode(self.data), 4 * count + 1)
        except zlib.error:
            data = b""
        if len(data) != 4 * count:
            raise ValueError("its packed values are damaged; name the solver's file instead")
        changes = np.frombuffer(data, np.uint8).reshape(2, -1).T.copy().view("<i2").reshape(2, -1)
        real, imaginary = changes.cumsum(axis=1, dtype=np.int16) * np.float32(self.step)
        return np.asarray(real + 1j * imaginary, np.complex64)


@lru_cache(maxsize=4)
def _unpacked(samples: tuple[Packed, ...], shape: tuple[int, ...]) -> Complex64s:
    values = np.array([each.values(math.prod(shape)).reshape(shape) for each in samples])
    values.flags.writeable = False
    return values


def spanning(frequencies: Floats, band: Band) -> slice:
    """The fewest of these rising frequencies that the band lies between, or the nearest."""
    first = int(np.searchsorted(frequencies, band.low * (1 + 1e-12), "right")) - 1
    return slice(max(first, 0), int(np.searchsorted(frequencies, band.high * (1 - 1e-12))) + 1)


class Solved(BaseModel):
    """Values at each of some frequencies, for so many elements, from the file called `source`."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    source: Words
    elements: Annotated[int, Field(ge=1)]
    samples: list[Packed] = Field(min_length=1)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.elements, self.elements

    @property
    def frequencies(self) -> Floats:
        return np.array([each.hertz for each in self.samples])

    @property
    def span(self) -> str:
        return " to ".join(dict.fromkeys(show(self.samples[end].hertz, "Hz") for end in (0, -1)))

    def values(self) -> Complex64s:
        return _unpacked(tuple(self.samples), self.shape)

    def within(self, band: Band) -> Self:
        kept = self.samples[spanning(self.frequencies, band)]
        return self if len(kept) == len(self.samples) else self.model_copy(update={"samples": kept})

    def warn_if_outside(self, band: Band) -> None:
        low, high = self.frequencies[[0, -1]] * (1 - _SAME_FREQUENCY, 1 + _SAME_FREQUENCY)
        if band.low < low or band.high > high:
            warn(
                f"the band {show(band.low, 'Hz')} to {show(band.high, 'Hz')} goes outside the frequencies of "
                f"{self.source}, {self.span}, so the nearest is held there; export the band's edges too"
            )

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (np.diff(self.frequencies) <= 0).any():
            raise ValueError("its frequencies must rise")
        if len(self.samples) * math.prod(self.shape) > MAX_SAMPLES:
            raise ValueError(f"it is over the limit of {MAX_SAMPLES:,} samples")
        self.values()
        return self


class PatternsSpec(Solved):
    """As `SampledPatterns` has them. `power` and `phase_reference` say in words what was taken for each."""

    theta: list[Annotated[float, Field(ge=0, le=180)]] = Field(min_length=2)
    phi: list[Annotated[float, Field(ge=0, lt=360)]] = Field(min_length=1)
    delay: Annotated[float, Field(ge=-1e-3, le=1e-3)]
    height: Annotated[float, Field(ge=-1e3, le=1e3)]
    any_frequency: bool
    polarisation: Literal["x", "y"]
    polarisation_given: bool
    power: Words
    phase_reference: Words

    @property
    def shape(self) -> tuple[int, ...]:
        return self.elements, len(self.theta), len(self.phi)

    @property
    def taken(self) -> dict[str, str]:
        whose = "one for all elements" if self.elements == 1 else "one for each element"
        span = "taken for every frequency" if self.any_frequency else f"at {self.span}"
        return {
            "patterns": f"{self.source}: {whose}, {span}, out to {self.theta[-1]:g}°",
            "power": self.power,
            "phase_reference": self.phase_reference,
            "polarisation": f"along {self.polarisation}" + ("" if self.polarisation_given else ", the stronger"),
        }

    def sampled(self) -> SampledPatterns:
        angles = np.array(self.theta), np.array(self.phi)
        return SampledPatterns(self.frequencies, *angles, self.values(), self.delay, self.height)

    def warn_if_outside(self, band: Band) -> None:
        if not self.any_frequency:
            super().warn_if_outside(band)

    @model_validator(mode="after")
    def _angles_rise(self) -> Self:
        if (np.diff(self.theta) <= 0).any() or (np.diff(self.phi) <= 0).any():
            raise ValueError("its angles must rise")
        return self
