"""Tables as people and spreadsheets save them. Every CSV that a user brings is read here."""

import contextlib
import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import NamedTuple, TypeVar

from infocus_hw.errors import InputError, brief, closest, warn
from infocus_hw.inputs import units
from infocus_hw.inputs.rows import (
    DELIMITERS,
    MAX_ROWS,
    is_comment,
    likely_header,
    looks_like_data,
    quoted,
    require_width,
    require_within,
    split_rows,
    too_long,
)
from infocus_hw.inputs.safe_files import PathLike
from infocus_hw.inputs.text import read_text
from infocus_hw.inputs.units import Quantity
from infocus_hw.lazy import cached_property

T = TypeVar("T")

_HEADER_WITHIN_ROWS = 100
_A_TURN_IN_RADIANS = 6.3
_YES = frozenset(["true", "yes", "y", "x", "dead", "wahr", "vrai"])
_NO = frozenset(["", "false", "no", "n", "ok", "alive", "falsch", "faux"])


@dataclass(frozen=True)
class Column:
    """A column that a reader wants: its kind of quantity if it has one, and its other names.

    `fallbacks` are names that could mean something else, so they count only if no heading has a better one. Those of
    a quantity are listed with the best first.
    """

    kind: Quantity | None = None
    aliases: tuple[str, ...] = ()
    fallbacks: tuple[str, ...] = ()


class HeaderRow(NamedTuple):
    delimiter: str
    line: int
    headings: list[str]


@dataclass(frozen=True)
class Table:
    """Cells by column, with the line that each row came from. `header` has every heading, wanted or not."""

    path: str
    lines: list[int]
    cells: dict[str, list[str]]
    units: dict[str, str]
    columns: Mapping[str, Column]
    delimiter: str
    headings: Mapping[str, str] = field(default_factory=dict)
    comments: Sequence[str] = ()
    header: Sequence[str] = ()

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")

    def header_error(self, fault: str, wanted: str) -> InputError:
        return InputError(f"{self.path} {fault}; it has {quoted(self.header)}, and its header needs {wanted}")

    def rows_by(self, keys: Sequence[T], describe: Callable[[T], str]) -> dict[T, int]:
        """The row of each key, none of which may be repeated."""
        rows: dict[T, int] = {}
        for row, key in enumerate(keys):
            if rows.setdefault(key, row) != row:
                raise self.error(row, f"{describe(key)} is repeated from line {self.lines[rows[key]]}; keep one")
        return rows

    def numbers(self, name: str, blank: float | None = None) -> list[float]:
        """A column of quantities. `blank` stands for an empty cell, which is otherwise an error."""
        kind = self.columns[name].kind
        assert kind is not None
        unit, marks = self.units[name], self._decimal_marks
        return self._convert(name, lru_cache(4096)(lambda cell: units.parse(cell, kind, unit, marks)), blank)

    def is_bare(self, name: str) -> bool:
        """Whether neither the heading nor any cell gives a unit."""
        return not self.units[name] and all(cell[-1] in "0123456789.," for cell in self.cells[name] if cell)

    def degrees(self, name: str, blank: float | None = None) -> list[float]:
        """A column of angles, with a warning if they have no unit and look like radians."""
        angles = self.numbers(name, blank)
        small = max(map(abs, angles), default=0) < _A_TURN_IN_RADIANS
        if small and any(angle % 0.25 for angle in angles) and self.is_bare(name):
            warn(
                f"{self.path}: the values of {self.headings.get(name, name)!r} look like radians, but have no unit "
                f"and are read as degrees; call the column {name}_rad or {name}_deg to say which"
            )
        return angles

    def integers(self, name: str) -> list[int]:
        return self._convert(name, units.parse_integer, None)

    def words(self, name: str) -> list[int]:
        """A column of register values. Bare digits are in the base that the heading names, or else decimal."""
        heading = self.headings.get(name, name)
        said, bare = set(column_name(heading).split("_")), {cell for cell in self.cells[name] if cell.isdigit()}
        if said & {"hex", "hexadecimal"}:
            return self._convert(name, partial(_parse_in_base, 16), None)
        if said & {"bin", "binary"} and not any(cell.strip("01") for cell in bare):
            return self._convert(name, partial(_parse_in_base, 2), None)
        if said & {"dec", "decimal"} or not (long := sorted(cell for cell in bare if len(cell) > 1)):
            return self.integers(name)
        padded, only_bits = long[0][0] == "0", not any(cell.strip("01") for cell in bare)
        doubt = f"{self.path}: the values of {heading!r}, such as {long[0][:40]}, could be"
        way_out = "write 0b or 0x before each, or put binary, hex or decimal in the heading"
        if only_bits and (padded or len(bare) > 2):
            raise InputError(f"{doubt} binary; {way_out}")
        if only_bits or padded:
            warn(f"{doubt} {'binary' if only_bits else 'hex'}, and are read as decimal; {way_out}")
        return self.integers(name)

    def flags(self, name: str) -> list[bool]:
        return self._convert(name, _parse_flag, False)

    def _convert(self, name: str, convert: Callable[[str], T], blank: T | None) -> list[T]:
        values = []
        for row, cell in enumerate(self.cells[name]):
            if not cell and blank is None:
                raise self.error(row, f"{name} is empty; fill it in or remove the row")
            try:
                values.append(blank if not cell and blank is not None else convert(cell))
            except InputError as error:
                raise self.error(row, f"{name}: {error}") from None
        return values

    @cached_property
    def _decimal_marks(self) -> str:
        """The marks that make `1,234` or `1.234` a fraction, going by the file's other numbers."""
        numeric = [cells for name, cells in self.cells.items() if name in self.columns and self.columns[name].kind]
        cells = set(itertools.chain.from_iterable(numeric))
        proven = [
            mark
            for mark in ".,"
            if any(mark in cell and units.decimal_mark(units.tidy(cell)) == mark for cell in cells)
        ]
        if proven or self.delimiter != ";":
            return "" if len(proven) > 1 else "".join(proven) or "."
        places = ((row, cell) for column in numeric for row, cell in enumerate(column))
        if doubtful := next((place for place in places if re.fullmatch(r"\D*[1-9]\d{0,2},\d{3}\D*", place[1])), None):
            row, cell = doubtful
            warn(
                f"{self.path}, line {self.lines[row]}: {cell!r} is read as {cell.replace(',', '.')}, since a file with "
                "semicolons has decimal commas; if it means thousands, leave the comma out, and if not, add a 0"
            )
        return ","


def _parse_in_base(base: int, cell: str) -> int:
    """With or without a mark such as 0b or a final h, and with its digits in groups or not."""
    text = re.sub("[ _]", "", cell.casefold())
    found = re.fullmatch("(?:0b)?([01]{1,128})b?" if base == 2 else "(?:0x)?([0-9a-f]{1,32})h?", text)
    if not found:
        raise InputError(f"{cell[:100]!r} is not {'binary' if base == 2 else 'hex'}, as the heading says")
    return int(found[1], base)


def _parse_flag(cell: str) -> bool:
    if cell.casefold() in _YES | _NO:
        return cell.casefold() in _YES
    with contextlib.suppress(InputError):
        if (number := units.parse_integer(cell)) in (0, 1):
            return bool(number)
    raise InputError(f"{cell[:100]!r} is neither yes nor no; write 1 or 0")


def column_name(heading: str) -> str:
    """A heading in its plain form: `Distance (cm)` is `distance_cm`."""
    plain = heading.casefold().replace("°", " deg").replace("º", " deg")
    return re.sub(r"[\s_\-/()\[\]#:.\uff08\uff09]+", "_", plain).strip("_")


def recognise(heading: str, columns: Mapping[str, Column], *, fallback: bool = False) -> tuple[str, str] | None:
    """The wanted column that a heading names, and the unit in it."""
    plain = column_name(heading)
    for name, column in columns.items():
        for alias in column.fallbacks if fallback else (name, *column.aliases):
            if plain == alias:
                return name, ""
            unit = plain.removeprefix(alias + "_").removeprefix("in_")
            if column.kind and plain.startswith(alias + "_") and unit in column.kind.units:
                return name, unit
    return None


def find_header(text: str, columns: Mapping[str, Column], path: PathLike) -> HeaderRow:
    """The row that names the most wanted columns."""
    best: HeaderRow | None = None
    best_score = (0, False)
    for delimiter in DELIMITERS:
        rows = split_rows(text[:100_000], delimiter, path, checked=False)
        for line, cells in itertools.islice(rows, _HEADER_WITHIN_ROWS):
            known = (recognise(cell, columns) or recognise(cell, columns, fallback=True) for cell in cells[:1000])
            named = len({found[0] for found in known if found})
            # Split at spaces, any title or comment could pass for a header.
            if delimiter == " " and (best_score[0] > 0 or named < 2):
                continue
            if named and (score := (named, len(cells) > 1)) > best_score:
                as_comment = delimiter == " " and cells[0] == "#"
                best, best_score = HeaderRow(delimiter, line, cells[as_comment:]), score
    if best is None:
        list(itertools.islice(split_rows(text, ",", path), _HEADER_WITHIN_ROWS))  # a stray quote may have hidden it
        raise InputError(
            f"{path} has no header row that names a known column: {likely_header(text, path)}; "
            f"start it with one that names its columns, from: {', '.join(columns)}"
        )
    return best


def read_table(
    path: PathLike, columns: Mapping[str, Column], *, keep_others: bool = False, most_rows: int = MAX_ROWS
) -> Table:
    """Read the wanted columns that the file has. Other columns are kept, or else passed over with a warning."""
    return parse_table(read_text(path), path, columns, keep_others=keep_others, most_rows=most_rows)


def parse_table(
    text: str, path: PathLike, columns: Mapping[str, Column], *, keep_others: bool = False, most_rows: int = MAX_ROWS
) -> Table:
    require_within(text, most_rows, path)
    header = find_header(text, columns, path)
    require_within(text, most_rows, path, header.line)
    found = _match_headings(header.headings, columns, keep_others, f"{path}, line {header.line}")
    return table_under(header, text, path, found, columns, most_rows)


def table_under(
    header: HeaderRow,
    text: str,
    path: PathLike,
    found: Mapping[str, tuple[int, str]],
    columns: Mapping[str, Column],
    most_rows: int = MAX_ROWS,
) -> Table:
    """`found` has the index and the unit of each column to keep."""
    delimiter, header_line, headings = header
    lines: list[int] = []
    cells: dict[str, list[str]] = {name: [] for name in found}
    comments, left_out = [], []
    width = max(index for index, heading in enumerate(headings) if heading) + 1
    for line, row in split_rows(text, delimiter, path):
        if is_comment(row):
            comments.append(delimiter.join(filter(None, row)))
            if line > header_line and looks_like_data(row, delimiter):
                left_out.append(line)
        elif line > header_line and row != headings:
            require_width(row, width, path, line)
            lines.append(line)
            for name, (index, _) in found.items():
                cells[name].append(row[index] if index < len(row) else "")
    if left_out:
        noun = "lines" if len(left_out) > 1 else "line"
        warn(
            f"{path}, {noun} {brief(left_out)}: a row that starts with '# ' is a comment, "
            "and is left out; to keep it, write #1 for # 1, and to be rid of this warning, delete it"
        )
    if not lines:
        raise InputError(f"{path} has a header but no rows; add some")
    if len(lines) > most_rows:
        raise too_long(path, most_rows)
    units = {name: unit for name, (_, unit) in found.items()}
    as_written = {name: headings[index] for name, (index, _) in found.items()}
    return Table(
        str(path), lines, cells, units, columns, delimiter, headings=as_written, comments=comments, header=headings
    )


def _with_best_fallback(name: str, column: Column, headings: Sequence[str]) -> Column:
    """So that S21 is taken before S11, in whichever order they stand."""
    for fallback in column.fallbacks if column.kind else ():
        narrowed = replace(column, fallbacks=(fallback,))
        if any(recognise(heading, {name: narrowed}, fallback=True) for heading in headings):
            return narrowed
    return column


def _match_headings(
    headings: Sequence[str], columns: Mapping[str, Column], keep_others: bool, where: str
) -> dict[str, tuple[int, str]]:
    found: dict[str, tuple[int, str]] = {}
    others = []
    both = f"It has {quoted(headings)}, and the columns that are known are {', '.join(columns)}"
    named = {known[0] for heading in headings if (known := recognise(heading, columns))}
    best = {name: _with_best_fallback(name, column, headings) for name, column in columns.items() if name not in named}
    for index, heading in enumerate(headings):
        unnamed = {name: column for name, column in best.items() if name not in found}
        known = recognise(heading, columns) or recognise(heading, unnamed, fallback=True)
        if known is None and not (keep_others and heading):
            others.append(heading)
            continue
        name, unit = known or (column_name(heading), "")
        if name in found:
            twins = f"{headings[found[name][0]]!r} and {heading!r}"
            raise InputError(f"{where}: {twins} are the same column; remove one. {both}")
        found[name] = index, unit
    absent = {alias: name for name, column in columns.items() if name not in found for alias in (name, *column.aliases)}
    for heading in filter(None, others):
        plain = column_name(heading)
        stems = (plain, plain.rpartition("_")[0], plain.partition("_")[0])
        meant = next(filter(None, (closest(stem, absent, cutoff=0.82) for stem in stems)), None)
        if meant:
            kind = columns[absent[meant]].kind
            units = f", with a unit from: {', '.join(kind.units)}" if kind else ""
            # Columns such as phase_error and phase_correction are opposites, so one is never offered alone.
            stem = absent[meant].partition("_")[0] + "_"
            alike = dict.fromkeys([absent[meant], *(name for name in absent.values() if name.startswith(stem))])
            choices = " or ".join(map(repr, alike))
            raise InputError(f"{where}: the column {heading!r} is not known; did you mean {choices}{units}? {both}")
        warn(f"{where}: the column {heading[:100]!r} is not used")
    return found


def require(table: Table, *names: str) -> None:
    missing = [name for name in names if name not in table]
    if missing:
        raise table.header_error(f"has no column {missing[0]!r}", ", ".join(names))


ELEMENT_COLUMNS = {
    "element": Column(aliases=("element_number", "element_no", "element_id", "element_index", "index", "antenna")),
    "element_from_0": Column(aliases=("element0", "element_0_based")),
    "element_from_1": Column(aliases=("element1", "element_1_based")),
}


def element_indices(table: Table, count: int) -> list[int]:
    """The index of each row's element. The header or the numbers must prove where the counting starts."""
    names = [name for name in ELEMENT_COLUMNS if name in table]
    if len(names) != 1:
        raise table.header_error("needs one column that numbers the elements", "element_from_1 or element_from_0")
    numbers = table.integers(names[0])
    stated = names[0] != "element"
    first = int(names[0][-1]) if stated else int(0 not in numbers)
    for row, number in enumerate(numbers):
        if not first <= number < first + count:
            raise table.error(
                row, f"there is no element {number}; counted from {first}, the last is {first + count - 1}"
            )
    rows = table.rows_by(numbers, "element {}".format)
    if not stated and first == 1 and count not in rows:
        raise InputError(
            f"{table.path} has neither element 0 nor element {count}, so it could count from 0 or from 1; "
            "rename the column to element_from_1 or element_from_0"
        )
    if not stated and first == 0 and len(numbers) < count:
        warn(
            f"{table.path} has an element 0, so it is read as counting from 0; call the column element_from_0 to say so"
        )
    return [number - first for number in numbers]
