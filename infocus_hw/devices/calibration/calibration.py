"""Each element's measured errors, and the dead ones."""

import math
import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self
from urllib.parse import quote

import numpy as np

from infocus_hw.devices.calibration.files import MAX_DELAY_ERROR, MAX_GAIN_ERROR_DB, read_fields
from infocus_hw.devices.profile import Profile, expect_profile
from infocus_hw.errors import InputError, brief, collecting_warnings, expect, warn
from infocus_hw.inputs.safe_files import PathLike, write_file
from infocus_hw.inputs.units import show
from infocus_hw.physics.types import TAU, Bools, Floats, centred, phasors

WIDEBAND = ("gain_errors_db", "delay_errors")
_UNLIKELY_GAIN_DB, _UNLIKELY_DELAY = 20, 50e-9
_SAME_CARRIER = 1e-5

_LIMITS = {"phase_errors": None, "gain_errors_db": MAX_GAIN_ERROR_DB, "delay_errors": MAX_DELAY_ERROR}

Files = PathLike | Sequence[PathLike]


def _none() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Calibration:
    """Each element's errors, as measured minus intended. `dead` ones are left out of every beam.

    `phase_errors` is the whole lead in radians at the carrier, to which `delay_errors`, in seconds, add
    −2π(f − carrier)·τ. `profile` and `carrier` record what it was measured on, if that is known.
    """

    phase_errors: Floats
    dead: Bools
    gain_errors_db: Floats = field(default_factory=_none)
    delay_errors: Floats = field(default_factory=_none)
    profile: str | None = None
    carrier: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "dead", np.asarray(self.dead, np.bool_))
        for name, most in _LIMITS.items():
            if np.iscomplexobj(getattr(self, name)):
                raise InputError(f"a calibration's {name} are complex; give real numbers")
            errors = np.asarray(getattr(self, name), np.float64)
            if name != "phase_errors" and not errors.size:
                errors = np.broadcast_to(0.0, self.dead.shape)  # which takes no memory
            elif self.dead.ndim != 1 or errors.shape != self.dead.shape or not np.isfinite(errors).all():
                kind = name.partition("_")[0]
                raise InputError(f"a calibration needs one finite {kind} error and one dead flag for each element")
            elif most and np.abs(errors).max(initial=0) > most:
                raise InputError("a calibration's errors cannot be over 100 dB or 10 µs; give them in dB and seconds")
            object.__setattr__(self, name, errors)
        expect(self.profile, str | None, "the name of a profile")
        if not (self.carrier is None or (isinstance(self.carrier, numbers.Real) and 0 < self.carrier < math.inf)):
            raise InputError(f"{self.carrier!r} cannot be a calibration's carrier; give hertz, such as 10e9")

    @classmethod
    def perfect(cls, elements: int) -> Self:
        return cls(np.zeros(elements), np.zeros(elements, np.bool_))

    def at(self, carrier: float) -> Self:
        """The same errors, with their phases as the delays make them at another carrier."""
        if self.carrier in (None, carrier) or not self.delay_errors.any():
            return self
        moved = centred(self.phase_errors - TAU * (carrier - (self.carrier or carrier)) * self.delay_errors)
        return replace(self, phase_errors=moved, carrier=carrier)

    def of(self, elements: slice) -> Self:
        """That of some elements, as a board by themselves."""
        return replace(self, profile=None, **{name: getattr(self, name)[elements] for name in ("dead", *_LIMITS)})

    def wideband(self) -> dict[str, Floats]:
        """The gain and delay errors, by their names here, where there are any."""
        return {name: errors for name in WIDEBAND if (errors := getattr(self, name)).any()}

    def save(self, path: PathLike) -> None:
        """Write the CSV that `--calibration` reads."""
        write_file(path, self.as_csv())

    def as_csv(self) -> str:
        columns = {"phase_error_deg": [f"{error:.4f}" for error in np.degrees(self.phase_errors).tolist()]}
        columns["dead"] = [f"{dead:d}" for dead in self.dead.tolist()]
        for heading, errors in (("gain_error_db", self.gain_errors_db), ("delay_error_ps", self.delay_errors * 1e12)):
            if errors.any():
                columns[heading] = [f"{error:.4f}" for error in errors.tolist()]
        rows = (f"{number},{','.join(row)}\n" for number, row in enumerate(zip(*columns.values(), strict=True), 1))
        # As comments, which every release passes over. The name is escaped so that it stays within one cell.
        origin = f"# profile: {quote(self.profile, safe=' ()')}\n" if self.profile else ""
        origin += f"# carrier: {self.carrier:.15g} Hz\n" if self.carrier else ""
        return f"element_from_1,{','.join(columns)}\n{origin}" + "".join(rows)


def load_calibration(path: Files, profile: Profile) -> Calibration:
    """Read a CSV of each element's errors, the Phaser's `phase_cal_val.pkl` and `gain_cal_val.pkl`, or their JSON.

    Several files may be given, each with its own kind of error; or for a profile of panels, one for each board.
    """
    calibration = _from_files(path, profile)
    _warn_of_board(calibration, profile)
    return calibration


def calibration_for(given: Calibration | Files | None, profile: Profile, carrier: float) -> Calibration:
    """What a user gave as `calibration`, for a design on this board at this carrier."""
    if given is None:
        return Calibration.perfect(profile.elements)
    calibration = given if isinstance(given, Calibration) else _from_files(given, profile)
    if len(calibration.dead) == profile.elements:
        _warn_of_board(calibration, profile)
    if calibration.carrier and abs(calibration.carrier - carrier) > _SAME_CARRIER * carrier:
        moved = "are moved by its delay errors" if calibration.delay_errors.any() else "are used as they are"
        warn(
            f"the calibration was measured at {calibration.carrier / 1e9:.6g} GHz, and this beam's carrier is "
            f"{carrier / 1e9:.6g} GHz; its phases {moved}, but may not hold there, so calibrate again with --carrier"
        )
    if np.abs(calibration.phase_errors).max(initial=0) > 2 * TAU:
        warn("the calibration has phase errors of over two turns; a Calibration takes radians, not degrees")
    _warn_of_sizes(calibration)
    return calibration.at(carrier)


def _warn_of_board(calibration: Calibration, profile: Profile) -> None:
    if calibration.profile is not None and calibration.profile.casefold() != profile.name.casefold():
        warn(
            f"the calibration was measured on {calibration.profile}, and is used here for {profile.name}; "
            "unless those are the same board, use this one's own"
        )


def _warn_of_sizes(calibration: Calibration) -> None:
    alive = ~calibration.dead
    gain, delay = (
        float(np.abs(errors[alive]).max(initial=0)) for errors in (calibration.gain_errors_db, calibration.delay_errors)
    )
    if gain > _UNLIKELY_GAIN_DB:
        warn(
            f"the calibration has a gain error of {gain:.3g} dB, and a taper would weaken every element to match the "
            "weakest; mark such elements as dead, or take off a loss that all of them share"
        )
    if delay > _UNLIKELY_DELAY:
        cable = show(delay * 2e8, "m")
        warn(f"the calibration has a delay error of {delay * 1e9:.4g} ns, as of {cable} of cable; check its unit")


def _from_files(given: Files, profile: Profile) -> Calibration:
    expect_profile(profile)
    paths: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    for path in paths or [given]:
        expect(path, str | os.PathLike, "a Calibration, or the path of its CSV")
    if own := _boards_own(paths, profile):
        return _joined(own, profile)
    calibration = _read(paths, profile)
    if profile.panels and calibration.profile in {board.name for board in profile.boards} - {profile.name}:
        raise InputError(
            f"this calibration is of one {calibration.profile}, and {profile.name} has {len(profile.panels)} panels; "
            "give --calibration once for each panel, in order, or calibrate the whole aperture"
        )
    return calibration


def _read(paths: Sequence[PathLike], profile: Profile) -> Calibration:
    return replace(Calibration.perfect(profile.elements), **read_fields(paths, profile))


def _boards_own(paths: Sequence[PathLike], profile: Profile) -> list[Calibration] | None:
    """Each panel's, if there is a file for each that fits its board and does not say that it is the aperture's."""
    if len(paths) != len(profile.panels) or len(paths) < 2:
        return None
    try:
        with collecting_warnings() as warnings:
            own = [_read([path], panel.profile) for path, panel in zip(paths, profile.panels, strict=True)]
    except InputError:
        return None
    if any(each.profile == profile.name != panel.profile.name for each, panel in zip(own, profile.panels, strict=True)):
        return None
    for text in warnings:
        warn(text)
    return own


def _joined(own: Sequence[Calibration], profile: Profile) -> Calibration:
    """A board's phases count from a reference of its own, so each loses its mean. That is left to the panel's phase."""
    if len(carriers := sorted({each.carrier for each in own if each.carrier})) > 1:
        theirs = brief(show(carrier, "Hz") for carrier in carriers)
        raise InputError(f"the panels were calibrated at different carriers, {theirs}; calibrate them at one")
    for each, panel in zip(own, profile.panels, strict=True):
        _warn_of_board(each, panel.profile)
    warn(
        "the calibrations are taken as each panel's own, in order, and so say nothing of the phase between panels; "
        "measure that with `calibrate --by panel`, and add each lead to that panel's `phase` in the profile"
    )
    means = (np.angle(phasors(each.phase_errors)[~each.dead].sum()) for each in own)
    phases = np.concatenate([centred(each.phase_errors - mean) for each, mean in zip(own, means, strict=True)])
    dead, gains, delays = (np.concatenate([getattr(each, name) for each in own]) for name in ("dead", *WIDEBAND))
    return Calibration(phases, dead, gains, delays, carrier=carriers[0] if carriers else None)
