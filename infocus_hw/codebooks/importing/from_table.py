"""Beams from a table with a row for each element: a user's own, or one of our exports."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from infocus_hw.codebooks.importing.given import Given, GivenBeams, ImportSource, in_unit
from infocus_hw.errors import InputError, brief, warn
from infocus_hw.inputs.tables import ELEMENT_COLUMNS, Column, Table, column_name, element_indices, parse_table, require
from infocus_hw.inputs.units import ANGLE, DECIBELS, LENGTH, Quantity, parse_integer
from infocus_hw.physics.types import Bools, C, Complexes, Floats, Integers, centred, decibels

MAX_WEIGHT_ROWS = 4_000_000

_NUMBER = Quantity("number", "0.5", {"lin": 1, "linear": 1, "v": 1})
_WATTS = Quantity("power", "1W", {"w": 1, "mw": 1e-3})
_SOLVERS_AND_OURS = ("tile", "channel", "ideal_phase_deg", "shifter_phase_deg", "phi", "theta", "gamma")
_COLUMNS = ELEMENT_COLUMNS | {
    "beam": Column(aliases=("beam_name", "beam_id", "beam_index", "beam_number")),
    "phase": Column(ANGLE),
    "gain": Column(DECIBELS, ("amplitude_db", "magnitude_db", "mag_db", "amp_db")),
    "attenuation": Column(DECIBELS),
    "amplitude": Column(_NUMBER, ("magnitude", "mag", "amp")),
    "real": Column(_NUMBER, ("re", "real_part", "weight_real")),
    "imag": Column(_NUMBER, ("im", "imaginary", "imag_part", "imaginary_part", "weight_imag")),
    "code": Column(aliases=("phase_code", "state")),
    "gain_code": Column(),
    "active": Column(aliases=("on", "enabled", "enable")),
    "source": Column(),
    **dict.fromkeys("xyz", Column(LENGTH)),
    **dict.fromkeys(_SOLVERS_AND_OURS, Column()),
}
_FLAGS = dict.fromkeys(("true", "yes", "y", "on", "wahr", "vrai", "ja"), "1")
_FLAGS |= dict.fromkeys(("false", "no", "n", "off", "falsch", "faux", "nein"), "0")
_SAME_PHASE, _SAME_DB = np.radians(0.51), 0.06  # as a spreadsheet may have rounded them


def from_table(source: ImportSource, text: str) -> GivenBeams:
    table = parse_table(text, source.path, _COLUMNS, most_rows=MAX_WEIGHT_ROWS)
    if "source" in table and not any(name in table for name in ELEMENT_COLUMNS):
        table = _from_hfss(table)
    names, rows = _rows_by_beam(table, source.setup.profile.elements)
    active = _active(table)
    for name in table.cells.keys() & {"phase", "gain", "attenuation", "amplitude", "real", "imag", "code", "gain_code"}:
        table.cells[name] = [cell or ("" if on else "0") for cell, on in zip(table.cells[name], active, strict=True)]
    _warn_of_positions(source, table, rows[0])
    columns, how = _columns(source, table, rows, active)
    beams = (Given(*(None if column is None else column[each] for column in columns)) for each in rows)
    return GivenBeams(beams, names, f"a table of {how}")


def _from_hfss(table: Table) -> Table:
    """HFSS names its sources, and gives a mode's magnitude as a power and a terminal's in volts."""
    require(table, "source", "amplitude", "phase")
    numbers = []
    for row, name in enumerate(table.cells["source"]):
        if not (found := re.fullmatch(r"\D*(\d{1,9})\D*?(:1|_T1)?", name)):
            raise table.error(row, f"the source {name[:100]!r} is no element's number; add a column 'element'")
        numbers.append(found[1])
    cells = table.cells | {"element": numbers}
    if not all(cell.casefold().endswith("v") for cell in cells["amplitude"]):
        if table.is_bare("amplitude") and not all(name.endswith(":1") for name in cells["source"]):
            raise InputError(f"the magnitudes in {table.path} could be watts or volts; write W or V after each")
        watts = replace(table, columns=_COLUMNS | {"amplitude": Column(_WATTS)}).numbers("amplitude")
        if min(watts) < 0:
            raise table.error(int(np.argmin(watts)), "a power cannot be negative; mend it")
        cells["amplitude"] = [f"{power**0.5:.12e}" for power in watts]
    return replace(table, cells=cells)


def _rows_by_beam(table: Table, count: int) -> tuple[list[str] | None, Integers]:
    """The beams' names, if they have a column, and the table's row for each beam and element."""
    groups: dict[str, list[int]] = {}
    for row, name in enumerate(table.cells.get("beam") or ["only"] * len(table)):
        if not name:
            raise table.error(row, "beam is empty; give each row its beam's name or number")
        groups.setdefault(name, []).append(row)
    if all(re.fullmatch("[0-9]{1,9}", name) for name in groups):
        groups = dict(sorted(groups.items(), key=lambda group: int(group[0])))
    rows, indices, before = np.empty((len(groups), count), np.intp), list[int](), None
    for beam, (name, mine) in enumerate(groups.items()):
        cells = {each: [table.cells[each][row] for row in mine] for each in ELEMENT_COLUMNS if each in table}
        if len(mine) < count:
            whose = f"beam {name[:100]!r} of {table.path}" if "beam" in table else table.path
            raise InputError(
                f"{whose} lists {len(mine):,} elements and the board has {count:,}; give every one a row, with "
                "active 0 if it is off"
            )
        if cells != before:
            part = replace(table, lines=[table.lines[row] for row in mine], cells=cells)
            indices, before = element_indices(part, count), cells
        rows[beam, indices] = mine
    # Our exports put a quote before a name that a spreadsheet would run as a formula.
    return [re.sub("^'(?=[-+=@])", "", name) for name in groups] if "beam" in table else None, rows


def _active(table: Table) -> Bools:
    if "active" not in table:
        return np.ones(len(table), np.bool_)
    cells = [_FLAGS.get(cell.casefold(), cell) for cell in table.cells["active"]]
    flags = _integers(replace(table, cells={"active": cells}), "active")
    for row in np.flatnonzero((flags != 0) & (flags != 1)).tolist():
        raise table.error(row, f"active is {flags[row]:g}; write 1 for on and 0 for off")
    return np.asarray(flags == 1)


def _integers(table: Table, name: str) -> Floats:
    """Each different cell is parsed once. As floats, since a wrong one may be too large for anything else."""
    try:
        values = {cell: parse_integer(cell) for cell in set(table.cells[name])}
    except InputError:
        return np.array(table.integers(name), np.float64)  # which names the line
    return np.array([values[cell] for cell in table.cells[name]], np.float64)


def _columns(source: ImportSource, table: Table, rows: Integers, active: Bools) -> tuple[Given, str]:
    """What the rows give, and that in words. Codes stand before the phases and gains that they agree with."""
    phases, amplitudes, how = _weights(source, table, rows)
    codes, gain_codes = (_integers(table, name) if name in table else None for name in ("code", "gain_code"))
    if source.kind == "codes":
        require(table, "code")
    elif source.kind or codes is None:
        if phases is None:
            raise table.header_error("has no phases", "phase_deg, or real and imag, or code")
        codes, gain_codes = None, gain_codes if amplitudes is None or not source.kind else None
    given = Given(phases, codes, amplitudes, gain_codes, active)
    if not source.kind:
        for row, what in _disagreements(source, given, rows):
            raise table.error(
                row,
                f"the {what} do not agree; say which to take with --as codes or --as weights, or give the "
                "--calibration and --carrier that the beam was made with",
            )
    _warn_of_calibration(source, table, by_codes=codes is not None)
    given = given if codes is None else given._replace(phases=None)
    return given if gain_codes is None else given._replace(amplitudes=None), how if codes is None else "codes"


def _weights(source: ImportSource, table: Table, rows: Integers) -> tuple[Floats | None, Floats | None, str]:
    """Phases in radians and amplitudes, by row, where the table has them."""
    phases, amplitudes, how = None, _amplitudes(table), "weights"
    if "phase" in table and source.kind != "codes":
        phases, unit = _phases(source, table, rows)
        how = in_unit(unit) + ("" if amplitudes is None else ", with amplitudes")
    if amplitudes is not None and amplitudes.min() < 0:
        if "code" in table or amplitudes.max() <= 0:
            raise table.error(int(amplitudes.argmin()), "an amplitude is negative; if these are dB, call them gain_db")
        warn(f"{table.path} has negative amplitudes, which turn a phase by 180°; if they are dB, call them gain_db")
        phases, amplitudes = None if phases is None else phases + np.pi * (amplitudes < 0), np.abs(amplitudes)
    if "real" not in table and "imag" not in table:
        return phases, amplitudes, how
    require(table, "real", "imag")
    values: Complexes = np.array(table.numbers("real")) + 1j * np.array(table.numbers("imag"))
    sizes, angles = np.abs(values), np.angle(values)
    other = (sizes if amplitudes is None else amplitudes) * np.exp(1j * (angles if phases is None else phases))
    for row in np.flatnonzero(np.abs(other - values) > 0.01 * sizes.max()).tolist():
        raise table.error(row, "real and imag give another weight than the other columns; keep one set of them")
    return np.where(sizes > 0, angles, np.nan), sizes, "weights"


def _phases(source: ImportSource, table: Table, rows: Integers) -> tuple[Floats, str]:
    degrees, heading = np.array(table.numbers("phase")), table.headings["phase"]
    if table.is_bare("phase"):
        is_cst = all(name in table for name in ("phi", "theta", "gamma"))
        unit = source.unit or ("deg" if is_cst else source.unit_of(degrees[rows]))
        return np.radians(degrees) if unit == "deg" else degrees, unit
    unit = "rad" if "rad" in (table.units["phase"] or table.cells["phase"][0].casefold()) else "deg"
    if source.unit not in (None, unit):
        raise InputError(
            f"{table.path} gives {in_unit(unit)}, and --unit says otherwise; mend the file, or leave it out"
        )
    for row, cell in enumerate([] if table.units["phase"] else table.cells["phase"]):
        if unit == "rad" and cell[-1].isdigit() and degrees[row]:
            raise table.error(row, "this phase has no unit, and others do; call the column phase_rad")
    written = np.radians(degrees) if unit == "rad" else degrees
    states = len(source.setup.phase_table)
    if unit == "deg" and look_like_radians(written, states) and "shifter_phase_deg" not in table:
        warn(f"{table.path}: the values of {heading!r} look like radians, but are read as degrees, as it says")
    if unit == "rad" and np.abs(written).max() > 45 and _round_as_degrees(written, states):
        warn(f"{table.path}: the values of {heading!r} look like degrees, but are read as radians, as it says")
    return np.radians(degrees), unit


def _round_as_degrees(phases: Floats, states: int) -> bool:
    """In eighths, or on the board's even states."""
    stepped = not (phases.round(6) % 0.125).any()
    return stepped or bool(np.abs(centred(np.radians(phases) * states)).max() < 1e-3)


def look_like_radians(phases: Floats, states: int) -> bool:
    return bool(np.abs(phases).max() < 6.3 and np.ptp(phases) > 2) and not _round_as_degrees(phases, states)


def _amplitudes(table: Table) -> Floats | None:
    found: dict[str, Floats] = {}
    for name, sign in (("gain", 1), ("attenuation", -1)):
        if name not in table:
            continue
        if column_name(table.headings[name]) == name and table.is_bare(name):
            raise InputError(f"{table.path}: {name!r} has no unit; call the column {name}_db, amplitude or gain_code")
        silent = "-inf" if sign > 0 else "inf"
        table.cells[name] = [f"{-400 * sign}" if cell.casefold() == silent else cell for cell in table.cells[name]]
        levels = sign * np.array(table.numbers(name))
        if name == "attenuation" and levels.max() > 0:
            raise table.error(int(levels.argmax()), "an attenuation is negative; if these are gains, call them gain_db")
        found[name] = 10 ** (np.clip(levels, -400, 400) / 20) * (levels > -400)
    if "amplitude" in table:
        found["amplitude"] = np.array(table.numbers("amplitude"))
    if not found:
        return None
    *others, (last, amplitudes) = found.items()
    for name, other in others:
        for row in np.flatnonzero(np.abs(other - amplitudes) > 0.01 * np.abs(amplitudes).max()).tolist():
            raise table.error(row, f"{table.headings[name]} and {table.headings[last]} do not agree; keep one of them")
    return amplitudes


def _disagreements(source: ImportSource, given: Given, rows: Integers) -> Iterator[tuple[int, str]]:
    """Rows where a code is not what the weight beside it says, either as it is set or as it radiates."""
    setup, errors, gain = source.setup, source.setup.calibration, source.setup.profile.gain
    active = True if given.active is None else given.active

    def look_up(values: Floats, codes: NDArray[Any]) -> Floats:
        known = (codes >= 0) & (codes < len(values))  # the others are refused later, by name
        return np.where(known & active, values[np.where(known, codes, 0).astype(np.intp)], np.nan)[rows]

    misses = {}
    if given.codes is not None and given.phases is not None:
        miss = given.phases[rows] - look_up(setup.phase_table, given.codes)
        misses["code and the phase"] = [
            np.abs(centred(each)) > _SAME_PHASE for each in (miss, miss - setup.model.phase_errors)
        ]
    if given.gain_codes is not None and given.amplitudes is not None and gain:
        miss = decibels(given.amplitudes[rows] / look_up(gain.amplitudes, given.gain_codes))
        misses["gain code and the gain"] = [np.abs(each) > _SAME_DB for each in (miss, miss - errors.gain_errors_db)]
    for what, either in misses.items():
        if (wrong := rows[min(either, key=np.count_nonzero)]).size:
            yield int(wrong.min()), what


def _warn_of_calibration(source: ImportSource, table: Table, *, by_codes: bool) -> None:
    corrects = source.setup.model.phase_errors.any()
    if "ideal_phase_deg" in table and corrects and not by_codes:
        warn(
            f"{table.path} is a csv export, whose phases have any calibration taken off already; use its codes instead"
        )
    if "shifter_phase_deg" in table and not corrects and not by_codes:
        warn(f"{table.path} holds what a calibrated beam radiates; to get that beam's codes, give its --calibration")


def _warn_of_positions(source: ImportSource, table: Table, rows: Integers) -> None:
    """Numbers decide which element a row is for. Places only show that they may be another board's."""
    profile, axes = source.setup.profile, [axis for axis in "xyz" if axis in table]
    if not axes:
        return
    first = replace(
        table,
        lines=[table.lines[row] for row in rows],
        cells={name: [cells[row] for row in rows] for name, cells in table.cells.items()},
    )
    misses = np.transpose([first.numbers(axis) for axis in axes]) - profile.positions[:, list(map("xyz".index, axes))]
    if (
        wrong := np.flatnonzero(np.abs(misses - np.median(misses, axis=0)).max(axis=1) > 0.1 * C / profile.carrier)
    ).size:
        warn(
            f"{table.path} puts element {brief(wrong + 1)} elsewhere than {profile.name} does, and only the numbers "
            "are used; check its order and its unit of length against `infocus-hw profiles show --plot`"
        )
