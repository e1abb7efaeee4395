"""The codes that were tried and the readings that they gave: taking them, saving them, and reading them back."""

import contextlib
import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from infocus_hw.beams.beam import Beam
from infocus_hw.beams.file import Origin
from infocus_hw.beams.setup import Setup
from infocus_hw.errors import DeviceError, InfocusError, InputError, OutcomeUnknownError, Progress, warn
from infocus_hw.inputs import units
from infocus_hw.inputs.safe_files import PathLike, write_file
from infocus_hw.inputs.tables import Column, Table, read_table, require
from infocus_hw.methods.paths.sounding import Observed, Sounding, Values
from infocus_hw.physics.geometry import Target
from infocus_hw.physics.types import Floats, Integers, decibels, phasors

MOST_POINTS = 201
_MOST_READINGS = 10_000
_MOST_WEIGHTS = 40_000_000
# So many fit in a spreadsheet's cell.
_CODES_A_ROW = 4096
_LEVEL = units.Quantity("level", "-40dB", {"db": 1, "dbm": 1})
_COLUMNS = {
    "reading": Column(),
    "frequency": Column(units.FREQUENCY, ("freq",)),
    "level": Column(_LEVEL, ("power", "s21", "measured")),
    "phase": Column(units.ANGLE),
    "codes": Column(aliases=("code",)),
}


@dataclass(frozen=True, eq=False)
class ReadingTable:
    """`codes` and `values` have a row for each reading. The values are complex, or amplitudes, at the `frequencies`."""

    frequencies: Floats
    codes: Integers
    values: Values

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def has_phase(self) -> bool:
        return bool(np.iscomplexobj(self.values) and self.values.imag.any())

    @property
    def advice(self) -> str:
        """The end of a message about readings that no fit explains."""
        return ". If the instrument's phase is not steady, use --power-only" if self.has_phase else ""

    def without_phase(self) -> "ReadingTable":
        return ReadingTable(self.frequencies, self.codes, np.abs(self.values))

    def repeats(self) -> list[list[int]]:
        """The rows of each set of codes that was read more than once."""
        rows: dict[bytes, list[int]] = {}
        for row, codes in enumerate(self.codes):
            rows.setdefault(codes.tobytes(), []).append(row)
        return [each for each in rows.values() if len(each) > 1]

    def for_fit(self, setup: Setup, blocks: Integers | None = None) -> tuple[Sounding, Observed]:
        sounding = Sounding.of(setup.model, self.frequencies, self.codes, ~setup.calibration.dead, blocks)
        return sounding, Observed.of(self.values if self.has_phase else np.abs(self.values))

    def as_csv(self) -> str:
        """A row for each frequency of each reading. Its codes start on the first, and run on if there are many."""
        headings = ["reading", "frequency_hz", "level_db", *(["phase_deg"] if self.has_phase else []), "codes"]
        rows = [",".join(headings)]
        for number, (codes, values) in enumerate(zip(self.codes, self.values, strict=True), 1):
            cells = [f"{at:.12g},{level:.6f}" for at, level in zip(self.frequencies, decibels(values), strict=True)]
            if self.has_phase:
                cells = [f"{cell},{phase:.5f}" for cell, phase in zip(cells, np.angle(values, deg=True), strict=True)]
            parts = [codes[first : first + _CODES_A_ROW] for first in range(0, len(codes), _CODES_A_ROW)]
            for row in range(max(len(cells), len(parts))):
                cell = cells[row] if row < len(cells) else "," * (len(headings) - 3)
                rows.append(f"{number},{cell},{' '.join(map(str, parts[row].tolist())) if row < len(parts) else ''}")
        return "\n".join(rows) + "\n"

    def save(self, path: PathLike) -> None:
        """Write the table as CSV."""
        write_file(path, self.as_csv())


def table_for(setup: Setup, given: ReadingTable | PathLike, least: int, *, power_only: bool = False) -> ReadingTable:
    """A table, or the one in a file, once it is known to suit the board and to have `least` readings."""
    table, profile = given if isinstance(given, ReadingTable) else _read(given, setup), setup.profile
    if table.codes.shape[1] != profile.elements or table.codes.max(initial=0) >= len(setup.phase_table):
        raise InputError(f"these readings are not of {profile.name}; give the profile that they were taken with")
    if len(table) < least:
        raise InputError(f"a fit needs at least {least} readings, and the table has {len(table)}; take more")
    if len(table) > (most := _room_for(setup, len(table.frequencies))) or len(table.frequencies) > MOST_POINTS:
        raise InputError(f"the table is over the limit of {most:,} readings of {MOST_POINTS} points; use a part of it")
    return table.without_phase() if power_only else table


def _read(path: PathLike, setup: Setup) -> ReadingTable:
    table = read_table(path, _COLUMNS)
    require(table, "level", "codes")
    rows: dict[int, list[int]] = {}
    for row, number in enumerate(table.integers("reading") if "reading" in table else range(len(table))):
        rows.setdefault(number, []).append(row)
    levels = np.array(table.numbers("level", np.nan))
    if (huge := np.flatnonzero(levels > 600)).size:
        raise table.error(huge[0], f"{levels[huge[0]]:g} is no level; give it in dB")
    values = 10 ** (levels / 20)
    if "phase" in table:
        values = values * phasors(np.radians(table.degrees("phase", np.nan)))
    hertz = np.array(table.numbers("frequency", np.nan) if "frequency" in table else [setup.band.carrier] * len(table))
    if "frequency" not in table:
        warn(f"{path} has no column of frequencies, so its readings are taken to be at the carrier")
    if (broken := np.flatnonzero(~np.isnan(levels) & (np.isnan(values) | ~(hertz >= 1e6)))).size:
        raise table.error(broken[0], "this level lacks its frequency or its phase; fill that in or remove the reading")
    sweeps = [sorted((row for row in each if not np.isnan(levels[row])), key=hertz.item) for each in rows.values()]
    for each, sweep in zip(rows.values(), sweeps, strict=True):
        if not sweep:
            raise table.error(each[0], "this reading has no level; fill it in or remove the reading")
        if len(set(hertz[sweep])) < len(sweep) or not np.array_equal(hertz[sweep], hertz[sweeps[0]]):
            raise table.error(each[0], "every reading needs one level at each of the same frequencies; mend this one")
    codes = np.array([_codes(table, each, setup) for each in rows.values()])
    return ReadingTable(hertz[sweeps[0]], codes, values[np.array(sweeps)])


def _codes(table: Table, rows: list[int], setup: Setup) -> Integers:
    cells, profile, states = [table.cells["codes"][row] for row in rows], setup.profile, len(setup.phase_table)
    words = cells[0].split()
    if len(words) != profile.elements or set(cells) - {cells[0], ""}:
        words = " ".join(cells).split()
    if len(words) != profile.elements:
        raise table.error(
            rows[0],
            f"this reading has {len(words):,} codes, and {profile.name} has {profile.elements:,} elements; give one "
            "for each, in element order and with spaces between them",
        )
    known = {str(code): code for code in range(states)}
    if wrong := next((word for word in words if word not in known), None):
        raise table.error(rows[0], f"{wrong[:20]!r} is no code; {profile.name} takes 0 to {states - 1}")
    return np.array([known[word] for word in words], np.uint16)


def _room_for(setup: Setup, points: int) -> int:
    """The most readings that can be fitted together."""
    each = setup.profile.elements * (1 if setup.model.shifter.ideal else points)
    return min(_MOST_READINGS, _MOST_WEIGHTS // each)


def tuned_beam(setup: Setup, codes: Integers) -> Beam:
    active = ~setup.calibration.dead
    return Beam(setup, Origin("tuned"), None, codes * active, active, None, setup.phase_table[codes * active])


class Recorder:
    """Loads codes, reads the instrument, and keeps both. `count` is of the readings since `begin`, kept or not.

    `read` gives a value at each frequency. If the first sweep fails, or reads the same throughout, and there is a
    `fallback`, that one frequency is used from then on. `compact_beam` gives one if the board can compute it.
    """

    def __init__(
        self,
        setup: Setup,
        load: Callable[[Beam], object],
        read: Callable[[Floats], Values],
        frequencies: Floats,
        *,
        fallback: Floats | None = None,
        power_only: bool = False,
        progress: Progress | None = None,
        compact_beam: Callable[[Target], Beam | None] = lambda _: None,
    ) -> None:
        self.setup, self.load, self.frequencies, self.compact_beam = setup, load, frequencies, compact_beam
        self.count = self.total = 0
        self._read, self._fallback, self._power_only, self._progress = read, fallback, power_only, progress
        self._rows: list[tuple[Integers, Values]] = []
        self._most = 0

    def budget(self, asked: int | None, usual: int, least: int) -> int:
        """The most readings to take."""
        most = _room_for(self.setup, points := len(self.frequencies))
        if most < least:
            raise InputError(f"sweeps of {points} points are too much to fit for this array; use fewer points")
        if asked is None:
            return min(usual, most)
        if not (isinstance(asked, numbers.Integral) and least <= asked <= most):
            raise InputError(f"{asked!r} readings cannot be used; give a whole number from {least} to {most:,}")
        return int(asked)

    def begin(self, most: int) -> None:
        """Forget the readings so far, and allow so many more."""
        self._rows, self.count, self._most = [], 0, most

    @property
    def left(self) -> int:
        return self._most - self.count

    @property
    def table(self) -> ReadingTable:
        codes = np.array([codes for codes, _ in self._rows], np.uint16).reshape(-1, self.setup.profile.elements)
        values = np.array([values for _, values in self._rows]).reshape(-1, len(self.frequencies))
        return ReadingTable(self.frequencies, codes, values)

    def read(self, codes: Integers | None = None) -> Values:
        """Whatever is live. The reading is kept if its `codes` are given."""
        values = self._read(self.frequencies) if self._fallback is None else self._first_sweep(self._fallback)
        values = np.abs(values) if self._power_only else values
        self.count, self.total = self.count + 1, self.total + 1
        if codes is not None:
            self._rows.append((codes, values))
        if self._progress:
            self._progress(self.count, self._most)
        return values

    def _first_sweep(self, fallback: Floats) -> Values:
        self._fallback = None
        try:
            values = self._read(self.frequencies)
            if not values.any() or (values != values[0]).any():
                return values
            values = values[:1]
        except Exception:  # an instrument of the user's own refuses a sweep in its own way
            values = self._read(fallback)
        self.frequencies = fallback
        warn("the instrument does not sweep, so its readings are taken to be at the carrier; --points 1 says so")
        return values

    def take(self, beam: Beam | Integers) -> Values:
        beam = beam if isinstance(beam, Beam) else tuned_beam(self.setup, beam)
        self.load(beam)
        return self.read(beam.codes)

    @contextlib.contextmanager
    def falling_back_on(self, beam: Beam | None) -> Iterator[None]:
        """Whatever stops the block, load the beam if there is one, and say whether that worked."""
        try:
            yield
        except (Exception, KeyboardInterrupt) as stop:
            outcome = "A test beam may still be live: load your own."
            failure = OutcomeUnknownError if isinstance(stop, OutcomeUnknownError) else DeviceError
            panels = getattr(stop, "panels", ())
            try:
                if beam:
                    self.load(beam)
                    outcome, failure = "The beam from before was loaded again, and is live.", DeviceError
                    panels = ()
            except (InfocusError, KeyboardInterrupt) as again:
                failure, panels = OutcomeUnknownError, getattr(again, "panels", ())
            if isinstance(stop, DeviceError):
                raise failure(f"{str(stop).rstrip('.')}. {outcome}", panels=panels) from None
            stop.__notes__ = [outcome]  # in place of a load's own note, which is about a test beam
            raise
