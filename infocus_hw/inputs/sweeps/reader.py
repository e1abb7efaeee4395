"""Sweeps as instruments and solvers save them: choosing one trace of a file, and saying so if that is a guess."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from infocus_hw.errors import InputError, brief, warn
from infocus_hw.inputs.safe_files import PathLike
from infocus_hw.inputs.sweeps.columns import POWERS, RATIOS, Series, read_series, words_of
from infocus_hw.inputs.sweeps.touchstone import Network, is_touchstone, parse_touchstone
from infocus_hw.inputs.sweeps.traces import Ports, Trace, is_reflection, parameter_name, split_parameter
from infocus_hw.inputs.tables import Column, Table
from infocus_hw.inputs.text import read_text
from infocus_hw.inputs.units import ANGLE, DECIBELS, FREQUENCY, Quantity
from infocus_hw.physics.types import Floats

_NUMBER = Quantity("number", "0.01", RATIOS | POWERS | {"%": 1e-2})
_LEVEL = replace(DECIBELS, units={"db": 1, "dbm": 1})
_KINDS = {"frequency": replace(FREQUENCY, least_bare=0), "db": _LEVEL, "size": _LEVEL, "bare": _LEVEL}
_KINDS["phase"] = replace(ANGLE, units={**ANGLE.units, "mrad": ANGLE.units["rad"] / 1000})
# The columns that can give a trace's size, with the plainest first.
_FORMS = (("db",), ("real", "imag"), ("linear",), ("size",), ("formatted", "second"), ("formatted",), ("bare",))
# No passive path's linear magnitude is greater, and no lossy path's level in dB stays within it.
_LARGEST_LINEAR = 1.5
_THROUGH = (2, 1)


@dataclass(eq=False)
class SavedTrace:
    """The columns of one trace, by the part that each holds."""

    parts: dict[str, Series]

    @property
    def first(self) -> Series:
        return next(iter(self.parts.values()))

    @property
    def ports(self) -> Ports | None:
        return self.first.heading.ports

    @property
    def label(self) -> str:
        return self.first.heading.label

    @property
    def name(self) -> str:
        named = " ".join(filter(None, (self.label, self.ports and parameter_name(self.ports))))
        return named or self.first.block or self.first.heading.text

    @property
    def full_name(self) -> str:
        return self.name if self.name == self.first.block else f"{self.first.block} {self.name}".strip()

    @property
    def form(self) -> tuple[str, ...]:
        """The parts to read, or none if they do not give a magnitude."""
        whole = [form for form in _FORMS if all(part in self.parts for part in form)]
        if ("real", "imag") in whole and "phase" not in self.parts:
            return ("real", "imag")
        if not whole:
            return ()
        return (*whole[0], "phase") if "phase" in self.parts and len(whole[0]) == 1 else whole[0]


def group_series(columns: Iterable[Series]) -> list[SavedTrace]:
    traces: list[SavedTrace] = []
    latest: dict[tuple[Ports | None, str], SavedTrace] = {}
    for series in columns:
        part, key = series.heading.part, (series.heading.ports, series.heading.label.casefold())
        trace = latest.get(key)
        if trace and part == "formatted" and trace.first.lines is series.lines:
            part = "second"
        if trace and part not in trace.parts and trace.first.frequencies == series.frequencies:
            trace.parts[part] = series
        else:
            latest[key] = SavedTrace({part: series})
            traces.append(latest[key])
    return [trace for at, trace in enumerate(traces) if not _lend_phase(trace, traces[:at][::-1] + traces[at + 1 :])]


def _lend_phase(trace: SavedTrace, others: list[SavedTrace]) -> bool:
    """A phase on its own goes to a magnitude of the same S-parameter, or if either names none, to the nearest."""
    if list(trace.parts) != ["phase"] or (trace.label and not trace.ports):
        return False
    for other in others:
        fits = trace.ports in (None, other.ports) or not (other.ports or other.label)
        if fits and other.form and "phase" not in other.parts and trace.first.frequencies == other.first.frequencies:
            other.parts["phase"] = trace.first
            return True
    return False


def read_trace(saved: SavedTrace, path: PathLike) -> Trace:
    table = _table(saved, path)
    frequencies = np.array(table.numbers("frequency"))
    if frequencies.max() < FREQUENCY.least_bare:
        replace(table, columns={"frequency": Column(FREQUENCY)}).numbers("frequency")  # refuses GHz without a unit
    names = dict(zip(saved.form, list(table.cells)[1:], strict=True))
    values = {part: np.array(table.numbers(name)) for part, name in names.items()}
    if "formatted" in values:
        values = _formatted(values["formatted"], values.get("second", np.zeros(1)), path)
    for part in values.keys() & {"size", "bare"}:
        values[_scale(values[part], saved.parts[part].heading.text, path)] = values[part]
    for heading in (saved.parts[part].heading for part in saved.form):
        if heading.odd_unit:
            warn(f"{path}: in {heading.text[:100]!r}, {heading.odd_unit} is no unit that is known, and is passed over")
    if "real" in values:
        return Trace(frequencies, values["real"] + 1j * values["imag"], saved.name, saved.ports)
    g = 10 ** (np.clip(values["db"], -400, 400) / 20) if "db" in values else _magnitudes(values["linear"], saved, table)
    if "phase" in values:
        g = g * np.exp(1j * np.radians(values["phase"]))
    return Trace(frequencies, g, saved.name, saved.ports)


def _magnitudes(values: Floats, saved: SavedTrace, table: Table) -> Floats:
    """Of the field, from linear values that may be of the power."""
    heading = saved.parts[saved.form[0]].heading
    if values.min() < 0:
        raise table.error(int(values.argmin()), f"{heading.text[:100]!r} is negative; if it is in dB, say so there")
    if not (heading.power or heading.ports) and {"gain", "level"} & set(words_of(heading.text.casefold())):
        warn(
            f"{table.path}: {heading.text[:100]!r} is read as a ratio of amplitudes; call it power_linear if it is "
            "one of powers, or else magnitude_linear"
        )
    return np.sqrt(values) if heading.power else values


def _table(saved: SavedTrace, path: PathLike) -> Table:
    first = saved.first
    cells, units = {"frequency": first.frequencies}, {"frequency": first.frequency_unit}
    columns = {"frequency": Column(_KINDS["frequency"])}
    for part in saved.form:
        series = saved.parts[part]
        name = series.heading.text[:100] + (" (the second)" if (series.heading.text[:100] in cells) else "")
        cells[name], units[name], columns[name] = series.cells, series.heading.unit, Column(_KINDS.get(part, _NUMBER))
    # Channels that stand side by side need not be equally long.
    length = max((row + 1 for row, across in enumerate(zip(*cells.values(), strict=True)) if any(across)), default=1)
    cells = {name: column[:length] for name, column in cells.items()}
    return Table(str(path), first.lines[:length], cells, units, columns, first.delimiter)


def _scale(values: Floats, heading: str, path: PathLike) -> str:
    """Whether a magnitude with no unit is in dB or linear. Only one in dB can be negative."""
    words = {word.casefold() for word in words_of(heading)}
    if values.min() < 0 and words & {"mag", "magnitude", "amplitude"}:
        return "db"
    if values.min() >= 0 and words & {"mag", "abs"} and values.max() <= _LARGEST_LINEAR:
        return "linear"
    linear = values.min() >= 0 and (values.max() <= _LARGEST_LINEAR or bool(words & {"mag", "abs"}))
    warn(
        f"{path}: the column {heading[:100]!r} names no unit, and going by its values it is read as "
        f"{'a linear magnitude' if linear else 'dB'}; add (dB) or (linear) to its heading to say which"
    )
    return "linear" if linear else "db"


def _formatted(first: Floats, second: Floats, path: PathLike) -> dict[str, Floats]:
    """An ENA saves what its screen shows without saying what that is. The second column is 0 unless it is polar."""
    small = np.abs(first).max() <= _LARGEST_LINEAR
    size, said = ("linear", "a linear magnitude") if small and first.min() >= 0 else ("db", "dB")
    way_out = "name the columns, as in Frequency,gain_db,phase_deg or Frequency,real,imag, or save it as Touchstone"
    if not second.any():
        values = {size: first}
    elif small and np.abs(second).max() <= _LARGEST_LINEAR:
        values, said = {"real": first, "imag": second}, "real and imaginary parts"
    elif (small or first.max() < 0) and np.abs(second).max() <= 360:
        values, said = {size: first, "phase": second}, f"{said} and degrees"
    else:
        raise InputError(f"{path}: nothing tells what its Formatted Data are; {way_out}")
    warn(f"{path}: Formatted Data names no unit, and going by its values it is read as {said}; if not, {way_out}")
    return values


def read_sweep(path: PathLike, parameter: str | None = None) -> Trace:
    """One trace of a Touchstone file or a table: the one that `parameter` names, or else the likeliest transmission."""
    text = read_text(path)
    if is_touchstone(text, path):
        trace = _from_network(parse_touchstone(text, path), parameter, path)
    else:
        trace = read_trace(_chosen(group_series(read_series(text, path)), parameter, path), path)
    if trace.reflection and parameter is None:
        warn(
            f"{path} holds no transmission, so {trace.name} is taken, which is a reflection and not the path to a "
            f"receiver; save S21, or give --parameter {trace.parameter} if this is meant"
        )
    return trace


def _from_network(network: Network, parameter: str | None, path: PathLike) -> Trace:
    count = network.ports
    ports, rest = split_parameter(("S21" if count > 1 else "S11") if parameter is None else parameter)
    if ports is None or words_of(rest) or max(ports) > count:
        choices = f"one from S11 to {parameter_name((count, count))}" if count > 1 else "S11, its only one"
        raise InputError(f"{path} has no {parameter}; give {choices}")
    trace = network.trace(ports)
    # Where a path was not measured, analysers write zeros or a level such as -200 dB.
    measured = np.abs(network.s).max(axis=0) > 1e-10
    if not (measured[ports[0] - 1, ports[1] - 1] or np.isnan(trace.g).any()) and measured.any():
        others = brief(parameter_name((row + 1, column + 1)) for row, column in np.argwhere(measured).tolist())
        raise InputError(f"{path}: {trace.name} holds no signal at all; give --parameter, from {others}")
    if count > 2 and parameter is None:
        warn(f"{path} has {count} ports, and S21 is taken; give --parameter to say which path is meant")
    return trace


def _chosen(traces: list[SavedTrace], parameter: str | None, path: PathLike) -> SavedTrace:
    usable = [trace for trace in traces if trace.form]
    if not usable:
        found = brief(repr(series.heading.text[:40]) for trace in traces for series in trace.parts.values())
        raise InputError(
            f"{path} has no column that gives a gain, only {found or 'frequencies'}; it needs gain_db, or real and "
            "imag, so save the trace as a magnitude, or as Touchstone"
        )
    named = [trace for trace in usable if parameter is None or _answers_to(trace, parameter)]
    if not named:
        unnamed = len(usable) == 1 and not usable[0].ports
        way_out = "it names no S-parameter, so leave --parameter out" if unnamed else f"choose from {_names(usable)}"
        raise InputError(f"{path} has no {parameter} with a magnitude; {way_out}")
    chosen = min(named, key=_doubt)
    fitting = [trace for trace in named if _doubt(trace) == _doubt(chosen)]
    plain = chosen.ports == _THROUGH or is_reflection(chosen.ports) or not (chosen.ports or chosen.label)
    if len(fitting) > 1:
        warn(f"{path} has {_names(fitting)}, and the first is taken; give --parameter to say which is meant")
    elif parameter is None and not plain:
        warn(f"{path} has no S21, so {chosen.name} is taken; give --parameter to say which trace is meant")
    for trace in traces:
        if trace not in fitting and not (trace.ports or trace.first.block or (parameter and trace.form)):
            warn(f"{path}: the column {trace.first.heading.text[:100]!r} is not used")
    return chosen


def _doubt(trace: SavedTrace) -> tuple[int, bool]:
    """S21 comes first, then a plain gain, another path, a trace with some other name, and last a reflection."""
    if trace.ports is None:
        rank = 3 if trace.label else 1
    else:
        rank = 0 if trace.ports == _THROUGH else 4 if is_reflection(trace.ports) else 2
    return rank, trace.label.casefold().startswith("mem")  # a stored trace is an older sweep


def _answers_to(trace: SavedTrace, parameter: str) -> bool:
    ports, rest = split_parameter(parameter)
    wanted = set(words_of(rest.casefold()))
    own = set(words_of(f"{trace.full_name} {trace.first.heading.text}".casefold()))
    return bool(ports or wanted) and ports in (None, trace.ports) and wanted <= own


def _names(traces: list[SavedTrace]) -> str:
    several_blocks = len({trace.first.block for trace in traces}) > 1
    return brief(trace.full_name if several_blocks else trace.name for trace in traces)
