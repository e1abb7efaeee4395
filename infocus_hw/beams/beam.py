"""A beam: one code for each element, with what they are for and where they came from."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from infocus_hw.beams.compact import engine_for, expanded
from infocus_hw.beams.file import FORMAT_VERSION, AmplitudeControls, Origin, format_version, restored, stored
from infocus_hw.beams.goal import Goal
from infocus_hw.beams.options import DesignOptions
from infocus_hw.beams.setup import Setup
from infocus_hw.devices.calibration.calibration import WIDEBAND, Calibration
from infocus_hw.devices.engine.engine import Engine
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import InputError, expect, warn
from infocus_hw.inputs.archives import read_archive, write_archive
from infocus_hw.inputs.safe_files import PathLike
from infocus_hw.inputs.units import show_place
from infocus_hw.lazy import cached_property
from infocus_hw.methods import worst_case
from infocus_hw.methods.peak import focus
from infocus_hw.physics.band import Band
from infocus_hw.physics.channel import Channel, require_in_front
from infocus_hw.physics.geometry import Point, Target, as_target
from infocus_hw.physics.model import Excitation, Model
from infocus_hw.physics.states import same_phases
from infocus_hw.physics.types import Bools, Bytes, Floats, Integers, decibels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REAL = ("phases", "ideal_phases", "positions")


@dataclass(frozen=True, eq=False, repr=False)
class Beam:
    """Codes, what they are for, and where they came from. Arrays have an entry for each element, in the board's order.

    `codes` are the hardware's state numbers and `phases` those states' phases. `ideal_phases` are what was asked of
    the phase shifters before rounding, with the calibration already taken off. `active` is False for elements that
    are dead or thinned away. `gain_codes` is None for a beam at full gain, and `amplitudes` is what each element is set
    to, from 0 to 1. They are read-only: `with_codes` makes a changed beam. `method` is that of its design, or else
    where its codes came from, such as "weights". A beam need not have a target: see `has_target`. A compact beam has a
    `descriptor`, the bytes from which a device computes exactly these codes; for any other it is None.
    """

    setup: Setup
    origin: Origin
    aim: Target | None
    codes: Integers
    active: Bools
    gain_codes: Integers | None = None
    # The phases before rounding, or a way to work them out, or None if they are not known.
    unrounded: Floats | Callable[[], Floats | None] | None = None
    descriptor: bytes | None = None

    def __post_init__(self) -> None:
        if not self.origin.compact:
            object.__setattr__(self, "descriptor", None)
        if self.aim is None and self.origin.designed:
            raise InputError("a design has a target")
        count, states = self.profile.elements, len(self.setup.phase_table)
        arrays = [array for array in (self.codes, self.active, self.unrounded) if isinstance(array, np.ndarray)]
        if any(array.shape != (count,) for array in arrays):
            raise InputError(f"a beam for {self.profile.name} needs {count:,} codes, one for each element")
        if self.codes.dtype.kind not in "iu" or self.codes.min() < 0 or self.codes.max() >= states:
            raise InputError(f"a code does not fit; {self.profile.name} takes whole numbers from 0 to {states - 1}")
        if isinstance(self.unrounded, np.ndarray) and not np.isfinite(self.unrounded).all():
            raise InputError("a phase is NaN or infinite")
        object.__setattr__(self, "codes", self.codes.astype(np.uint16, copy=False))
        for array in (self.codes, *arrays):
            array.flags.writeable = False
        if self.gain_codes is not None:
            gain, codes = self.profile.gain, self.gain_codes
            if not (gain and codes.shape == (count,) and codes.dtype.kind in "iu" and np.isin(codes, gain.codes).all()):
                raise InputError(f"its gain codes are not levels of {self.profile.name}, one for each element")
            codes.flags.writeable = False

    def __repr__(self) -> str:
        aim = f"for {self.aim}" if self.aim else "with no target"
        return f"<Beam: {self.method}, {self.bits} bits, on {self.profile.name} {aim}>"

    @property
    def has_target(self) -> bool:
        return self.aim is not None

    @cached_property
    def peak(self) -> Target:
        """Where its elements are most nearly in phase at the carrier."""
        return Target(*focus(self.model, self.excitation))

    @cached_property
    def target(self) -> Target:
        """The one that it was given. Without one it is the `peak`, and a warning says so."""
        if self.aim is None:
            taken = "its peak" if self.active.any() else "boresight, as every element is off"
            warn(
                f"this beam has no target, so {show_place(self.peak)} is taken, which is {taken}; if the receiver is "
                "elsewhere, say where with `infocus-hw import BEAM --target`, or with_target() in Python"
            )
        return self.aim or self.peak

    @property
    def profile(self) -> Profile:
        return self.setup.profile

    @property
    def positions(self) -> Floats:
        return self.profile.positions

    @property
    def phases(self) -> Floats:
        phases = self.setup.phase_table[self.codes]
        phases.flags.writeable = False
        return phases

    @property
    def amplitudes(self) -> Floats:
        amplitudes = self.excitation.amplitudes.astype(np.float64)
        amplitudes.flags.writeable = False
        return amplitudes

    @property
    def excitation(self) -> Excitation:
        return self.setup.excitation(self.codes, self.active, self.gain_codes)

    @property
    def model(self) -> Model:
        return self.setup.model

    @property
    def engine(self) -> Engine:
        """What a device must hold to compute a compact beam."""
        return engine_for(self.setup)

    def channel(self, point: Target | None = None) -> Channel:
        """To a point, or else to its target."""
        return Channel.to(self.model, point or self.target)

    def gain_db(self, point: Target | None = None) -> Floats:
        """Across the band."""
        return decibels(self.channel(point).response(self.excitation, self.band.frequencies()))

    @cached_property
    def known_ideal_phases(self) -> Floats | None:
        return self.unrounded() if callable(self.unrounded) else self.unrounded

    @cached_property
    def ideal_phases(self) -> Floats:
        phases = self.phases * self.active if self.known_ideal_phases is None else self.known_ideal_phases
        phases.flags.writeable = False
        return phases

    @property
    def options(self) -> DesignOptions:
        return self.origin.options

    @property
    def goal(self) -> Goal:
        return Goal(self.options)

    @property
    def caption(self) -> str:
        if self.aim:
            return self.setup.caption(self.aim)
        place = show_place(self.peak)
        return self.setup.caption(self.peak).replace(place, f"its peak {place}" if self.active.any() else "all off")

    @property
    def taper(self) -> str | None:
        return self.options.taper

    @property
    def method(self) -> str:
        return self.origin.method

    @property
    def bits(self) -> int:
        return self.setup.bits

    @property
    def band(self) -> Band:
        return self.setup.band

    @property
    def carrier(self) -> float:
        return self.band.carrier

    @property
    def bandwidth(self) -> float:
        return self.band.bandwidth

    @property
    def feed(self) -> Target | None:
        return self.setup.feed

    @property
    def calibration(self) -> Calibration:
        return self.setup.calibration

    @cached_property
    def floors_db(self) -> tuple[float, ...]:
        """The worst gain in each region that it serves, in the order of `Goal.served`."""
        regions = self.goal.served(self.target)
        return tuple(worst_case.floor_db(self.model, self.band, [self.excitation], region)[0] for region in regions)

    @cached_property
    def nulls_db(self) -> tuple[float, ...]:
        return tuple(worst_case.peak_db(self.model, self.band, self.excitation, null) for null in self.goal.avoided)

    @property
    def floor_db(self) -> float:
        """The worst gain over the band and every place that it serves, from a search on the codes as they are."""
        return min(self.floors_db)

    @property
    def null_db(self) -> float | None:
        """The highest gain over the band at any of its nulls, or None if it has none."""
        return max(self.nulls_db, default=None)

    def figure(self) -> "Figure":
        """Its response at the target and at any other receivers and nulls, and its phases."""
        from infocus_hw.plots.beams import beam_figure

        also, nulls = self.options.also, self.options.nulls
        places = {"target" if also or nulls else self.method: self.target}
        places |= {f"also {show_place(each)}": each for each in also}
        places |= {f"null {show_place(each)}": each for each in nulls}
        gains = {name: self.gain_db(place) for name, place in places.items()}
        return beam_figure(self.caption, self, self.band.frequencies(), gains)

    def with_codes(self, codes: ArrayLike) -> Self:
        """The same beam with codes of your own. Its `method` is then "codes"."""
        changed = replace(self, origin=Origin("codes", self.options), codes=np.array(codes), unrounded=None)
        return replace(changed, unrounded=changed.phases)

    def with_target(self, target: Point) -> Self:
        """The same codes, to be judged and measured at this point."""
        require_in_front(self.model, aim := as_target(target))
        return replace(self, origin=Origin("codes", self.options) if self.origin.designed else self.origin, aim=aim)

    def require_loadable(self) -> None:
        """Refuse a beam that can only be studied."""
        self.setup.require_loadable(self.codes, self.active)

    def panel(self, number: int) -> "Beam":
        """One panel's part, as a beam for that board by itself. Its target and feed are in the board's own frame."""
        panel = self.profile.panel(number)
        part = self.setup.part(panel, self.codes, self.active, self.gain_codes)
        unrounded = partial(_ideal_phases, self, panel.elements)
        return Beam(self.setup.panels[number - 1], Origin("codes"), panel.own(self.aim), *part, unrounded)

    def registers(self) -> Bytes:
        """The register image: a row of bytes for each tile, panel after panel."""
        return self.setup.register_image(self.codes, self.active, self.gain_codes)

    def save(self, path: PathLike) -> None:
        described = stored(self.setup, self.origin, AmplitudeControls.of(self.setup, self.origin, [self]))
        arrays = {
            "positions": np.ascontiguousarray(self.positions),
            "codes": self.codes,
            "phases": self.phases,
            "ideal_phases": self.ideal_phases,
            "active": self.active,
            "phase_errors": self.calibration.phase_errors,
            "dead": self.calibration.dead,
            "design": np.bytes_(json.dumps(described | {"target": self.aim and list(self.aim)})),
        }
        version = format_version(self.setup, self.origin)
        gains = {} if self.gain_codes is None else {"gain_codes": self.gain_codes}
        compact = {} if self.descriptor is None else {"descriptor": np.frombuffer(self.descriptor, np.uint8)}
        write_archive(path, "beam", version, arrays | gains | compact | self.calibration.wideband())


def _ideal_phases(beam: Beam, elements: slice) -> Floats:
    return beam.ideal_phases[elements]


def expect_beam(beam: object) -> None:
    expect(beam, Beam, "a Beam; get one from design() or load_beam()")


def load_beam(path: PathLike) -> Beam:
    """Read a beam that `Beam.save` or the `design` command wrote."""
    arrays = read_archive(path, "beam", FORMAT_VERSION)
    try:
        design = json.loads(arrays["design"].item())
        wideband: dict[str, Any] = {name: arrays[name] for name in WIDEBAND if name in arrays}
        setup, origin = restored(design, Calibration(arrays["phase_errors"], arrays["dead"], **wideband))
        if any(np.iscomplexobj(arrays[name]) or not np.isfinite(arrays[name]).all() for name in _REAL):
            raise InputError("a phase or a position is not a real number")
        ideal, active = arrays["ideal_phases"].astype(np.float64), arrays["active"].astype(np.bool_)
        gain_codes = arrays["gain_codes"] if AmplitudeControls.restored(design, setup, origin).gains else None
        aim = None if design["target"] is None else as_target(design["target"])
        descriptor = arrays["descriptor"].tobytes() if origin.compact else None
        beam = Beam(setup, origin, aim, arrays["codes"], active, gain_codes, ideal, descriptor)
        if descriptor is not None and not (
            np.array_equal(expanded(setup, descriptor), beam.codes) and (active != setup.calibration.dead).all()
        ):
            raise InputError("its codes are not those of its descriptor")
        if arrays["phases"].shape != beam.codes.shape or not same_phases(arrays["phases"], beam.phases):
            raise InputError("its phases are not those of its codes")
        if not np.allclose(arrays["positions"], beam.positions, rtol=0, atol=1e-9):
            raise InputError("its positions are not those of its profile")
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).splitlines()[0].partition(";")[0]
        raise InputError(f"{path} is damaged: {cause}; make the beam again") from None
    return beam
