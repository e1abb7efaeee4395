"""Beams from your own weights or codes, and a beam's weights again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from infocus_hw.beams.beam import Beam
from infocus_hw.beams.file import Origin
from infocus_hw.beams.options import ModelOptions
from infocus_hw.beams.setup import Setup
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import InputError, brief, suggest, warn
from infocus_hw.physics.channel import require_in_front
from infocus_hw.physics.geometry import Point, Target, as_target
from infocus_hw.physics.states import States
from infocus_hw.physics.types import Bools, Floats, Integers, centred, decibels, phasors, rms, wrap

# Our .mat files say this, so that a square one is not in doubt.
BEAMS_IN_ROWS = "a beam a row"
# A weight this far below the strongest, 120 dB, is a zero that arithmetic or a logarithm has blurred.
_ZERO = 1e-6
# An amplitude is out of the board's reach if it misses by more than this, 1 dB.
_REACH = 1.122


class Weights(NamedTuple):
    """What should radiate: leads in radians, and amplitudes on any scale, or None for full gain."""

    phases: Floats
    amplitudes: Floats | None = None
    active: Bools | None = None

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Weights":
        """From complex numbers. A zero has no phase, which NaN marks."""
        values = values.astype(np.complex128, copy=False)
        return cls(np.where(values == 0, np.nan, np.angle(values)), np.abs(values))


class Cost(NamedTuple):
    """How a beam differs from the weights that were asked for. A figure is None where nothing was rounded.

    `amplitude_error_db` is the power of the difference against that of the weights, once the best common factor is
    taken out. `unreached` counts the elements whose amplitude the board cannot set.
    """

    phase_rms_deg: float | None
    loss_db: float
    amplitude_error_db: float | None
    unreached: int

    @classmethod
    def worst(cls, costs: Sequence["Cost"]) -> "Cost":
        columns = zip(*costs, strict=True)
        return cls._make(max((each for each in column if each is not None), default=None) for column in columns)


def from_weights(
    profile: Profile, weights: ArrayLike, *, target: Point | None = None, conjugate: bool = False, **model: Any
) -> Beam:
    """The beam nearest some complex `weights`, which are what should radiate, with a lead as a positive phase.

    They are in element order, or in rows and columns as seen from the front with the top row first. The `calibration`
    is taken off, and each is rounded to the nearest state. The strongest gets full gain, and a zero is off.
    `conjugate` is for weights that are applied as wᴴ. `feed`, `carrier`, `bandwidth` and `bits` are as for `design`.
    """
    setup = setup_for(profile, model, "conjugate")
    values = _one_beam(profile, weights, "weights")
    if not np.iscomplexobj(values) and np.abs(values).max() > 3:
        warn("these weights are real and well above 1, so they may be phases; if so, give np.exp(1j * radians)")
    beam, cost = rounded(setup, Weights.of(values.conj() if conjugate else values), aim_for(setup, target))
    warn_of_cost(setup, cost)
    return beam


def from_codes(
    profile: Profile,
    codes: ArrayLike,
    *,
    gain_codes: ArrayLike | None = None,
    active: ArrayLike | None = None,
    target: Point | None = None,
    **model: Any,
) -> Beam:
    """The beam with just these codes, at full gain unless it has `gain_codes`. `active` is False where it is off.

    The arrays and the other keywords are as for `from_weights`. A `calibration` changes no code: it says what radiates.
    """
    setup = setup_for(profile, model, "gain_codes", "active")
    gains = None if gain_codes is None else _one_beam(profile, gain_codes, "gain codes")
    on = None if active is None else _one_beam(profile, active, "active flags")
    beam = coded(setup, _one_beam(profile, codes, "codes"), gains, on, aim_for(setup, target))
    warn_if_unloadable(setup, beam.active)
    return beam


def from_readback(profile: Profile, codes: Integers, active: Bools, gain_codes: Integers | None, **model: Any) -> Beam:
    """What a board holds, as `Array.read` gives it."""
    if (unknown := np.flatnonzero(codes < 0)).size:
        raise InputError(
            f"the registers of element {brief(unknown + 1)} hold none of the states of {profile.name}, so they make no "
            "beam; load one first, or save the codes as a table"
        )
    return replace(coded(setup_for(profile, model), codes, gain_codes, active, None), origin=Origin("readback"))


def setup_for(profile: Profile, model: Mapping[str, Any], *others: str) -> Setup:
    """`others` are the caller's own keywords."""
    known = ModelOptions.declared()
    for name in model.keys() - known.keys():
        raise InputError(f"there is no option {name!r}; {suggest(name, [*known, 'target', *others])}")
    return Setup.of(profile, model)


def aim_for(setup: Setup, target: Point | None) -> Target | None:
    if target is None:
        return None
    require_in_front(setup.model, aim := as_target(target))
    return aim


def grid_of(profile: Profile) -> tuple[tuple[int, int], Integers] | None:
    """Its rows and columns, and each element's place among them from the top left. None if it is no such grid."""
    (columns, column), (rows, row) = (
        np.unique(np.round(sign * profile.positions[:, axis], 7), return_inverse=True)
        for axis, sign in enumerate((1, -1))
    )
    places = row * len(columns) + column
    if min(len(rows), len(columns)) < 2 or len(rows) * len(columns) > 1.5 * profile.elements:
        return None
    return ((len(rows), len(columns)), places) if len(np.unique(places)) == profile.elements else None


def shapes_of(profile: Profile) -> str:
    """For a message."""
    grid = grid_of(profile)
    return f"{profile.elements:,} values" + (f", or {grid[0][0]} rows of {grid[0][1]}" if grid else "")


def _one_beam(profile: Profile, given: ArrayLike, what: str) -> NDArray[Any]:
    try:
        values = np.asarray(given)
    except (TypeError, ValueError):
        values = np.asarray(None)
    if values.dtype.kind not in "biufc":
        raise InputError(f"the {what} are not an array of numbers; to read a file, use import_beams()")
    if values.size == profile.elements == max(values.shape, default=1):
        values = values.ravel()
    elif (grid := grid_of(profile)) and values.shape == grid[0]:
        values = values.ravel()[grid[1]]
    else:
        raise InputError(
            f"the {what} have the shape {values.shape}, and a beam of {profile.name} has {shapes_of(profile)}; "
            "give one beam at a time; build_codebook() takes a list of those"
        )
    _require_finite(values, what)
    return values


def _require_finite(values: NDArray[Any], what: str) -> None:
    if not (finite := np.isfinite(values)).all():
        raise InputError(f"the {what} are NaN or infinite at element {brief(np.flatnonzero(~finite) + 1)}; mend them")


def _among(values: NDArray[Any], allowed: Bools, what: str, wanted: str) -> Integers:
    """Whole numbers of any type, each of which must index a true entry of `allowed`."""
    real = values.real.astype(np.float64)
    whole = np.clip(np.nan_to_num(real), 0, len(allowed) - 1).astype(np.uint16)
    if (wrong := np.flatnonzero((whole != values) | ~allowed[whole])).size:
        raise InputError(f"element {wrong[0] + 1} has the {what} {values[wrong[0]] + 0:g}; {wanted}")
    return whole


def coded(
    setup: Setup, codes: NDArray[Any], gain_codes: NDArray[Any] | None, active: NDArray[Any] | None, aim: Target | None
) -> Beam:
    """The gain code of an element that is off means nothing, and may be anything."""
    profile, count, on = setup.profile, len(setup.phase_table), ~setup.calibration.dead
    codes = _among(codes, np.ones(count, np.bool_), "code", f"{profile.name} takes whole numbers from 0 to {count - 1}")
    if active is not None:
        on &= _among(active, np.ones(2, np.bool_), "active flag", "give 1 for on and 0 for off") > 0
    if gain_codes is not None:
        if not (gain := profile.gain):
            raise InputError(f"{profile.name} has no gain control; leave the gain codes out")
        levels = np.isin(np.arange(len(gain.amplitudes)), gain.codes)
        wanted = f"the levels of {profile.name} are, from full gain down, {brief(gain.codes[::-1])}"
        known = on | np.isin(gain_codes, gain.codes)
        gain_codes = _unless_full(
            setup, _among(np.where(known, gain_codes, gain.full), levels, "gain code", wanted), on
        )
    return Beam(setup, Origin("codes"), aim, codes, on, gain_codes, setup.phase_table[codes])


def _unless_full(setup: Setup, gain_codes: Integers, active: Bools) -> Integers | None:
    assert setup.profile.gain
    return gain_codes if (gain_codes[active] != setup.profile.gain.full).any() else None


def warn_if_unloadable(setup: Setup, active: Bools) -> None:
    if not setup.profile.can_switch_off and not (active | setup.calibration.dead).all():
        warn(f"{setup.profile.name} cannot switch an element off, so a beam that does can be studied but not loaded")


def warn_of_cost(setup: Setup, cost: Cost) -> None:
    profile = setup.profile
    if cost.unreached and cost.amplitude_error_db is not None:
        reach = (
            f"{-decibels(np.array(profile.gain.weakest)):.1f} dB of gain range" if profile.gain else "no gain control"
        )
        reach += "" if profile.can_switch_off else " and cannot switch an element off"
        # An error that is spread evenly lies 1/N below the peak. One that is a taper's whole shape gathers beside it.
        floor_db = cost.amplitude_error_db - 10 * np.log10(profile.elements)
        warn(
            f"{profile.name} has {reach}, so {cost.unreached:,} of its {profile.elements:,} amplitudes are higher than "
            f"asked. That costs an error of {cost.amplitude_error_db:.1f} dB against the weights, which fills "
            f"sidelobes and nulls to about {floor_db:.0f} dB, and more near the beam; `pattern` shows them"
        )
    if cost.phase_rms_deg is not None and setup.model.shifter.delay:
        warn(
            f"the states of {profile.name} are delays, and a weight gives only the phase at the carrier, so the beam "
            "may not hold across the band; give codes for that"
        )


def _states(setup: Setup) -> States:
    """Of delays that are whole periods apart, the shortest."""
    if not setup.model.shifter.delay:
        return setup.states
    codes = np.arange(0, len(setup.phase_table), setup.stride, dtype=np.uint16)
    _, first = np.unique(wrap(setup.phase_table[codes] + 1e-7).round(6), return_index=True)
    codes = codes[first][np.argsort(setup.phase_table[codes[first]])]
    return States(codes, setup.phase_table[codes])


def rounded(setup: Setup, weights: Weights, aim: Target | None) -> tuple[Beam, Cost]:
    profile, errors = setup.profile, setup.calibration
    phaseless = np.isnan(weights.phases)
    phases = np.where(phaseless, setup.phase_table[0], wrap(np.nan_to_num(weights.phases) - setup.model.phase_errors))
    codes = np.where(phaseless, 0, _states(setup).quantise(phases))
    active = ~errors.dead if weights.active is None else ~errors.dead & weights.active
    asked, gain_codes = active.astype(np.float64), None
    if weights.amplitudes is not None:
        asked = _settings(setup, weights.amplitudes * active)
        if profile.can_switch_off:
            active &= asked > 0
        if profile.gain:
            gain_codes = _unless_full(setup, np.where(active, profile.gain.nearest(asked), profile.gain.full), active)
    beam = Beam(setup, Origin("weights"), aim, codes, active, gain_codes, phases)
    given, misses = beam.amplitudes, centred(beam.phases - phases)
    weakest = profile.gain.weakest if profile.gain else 1.0
    return beam, Cost(
        float(np.degrees(rms(misses[asked > 0]))),
        float(-decibels(np.array(given @ phasors(misses) / given.sum()))) + 0.0 if given.any() else 0.0,
        _error_db(asked, given),
        int(np.count_nonzero(active & (asked * _REACH < weakest))),
    )


def _settings(setup: Setup, amplitudes: Floats) -> Floats:
    """What to ask of each element, from 0 to 1, so that these amplitudes radiate in spite of the gain errors."""
    if not amplitudes.any():
        return amplitudes
    plain: Floats = amplitudes / amplitudes.max()
    plain[plain < _ZERO] = 0
    corrected = plain * 10 ** (-setup.calibration.gain_errors_db / 20)
    if not setup.profile.gain and plain[plain > 0].min() * _REACH > 1:
        return plain  # the board cannot mend its gain errors, and that is no fault of the weights
    return np.asarray(corrected / corrected.max())


def _error_db(asked: Floats, given: Floats) -> float | None:
    powers = float(asked @ asked * (given @ given))
    error = 1 - float(asked @ given) ** 2 / powers if powers else float(given.any())
    return float(10 * np.log10(error)) if error > 1e-10 else None


def radiated(beam: Beam) -> tuple[Floats, Floats, Bools]:
    """Phases, amplitudes and which are on, at the carrier: as set, with the errors that its calibration knows of."""
    errors = beam.calibration
    amplitudes = beam.amplitudes * 10 ** (errors.gain_errors_db / 20)
    return wrap(beam.phases + beam.model.phase_errors), amplitudes, beam.active
