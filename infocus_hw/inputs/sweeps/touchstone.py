"""Touchstone, versions 1 and 2. Every number in the file is accounted for, or the file is refused."""

import math
import re
from array import array
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from infocus_hw.errors import InputError, warn
from infocus_hw.inputs.rows import MAX_ROWS, lines_of, require_within
from infocus_hw.inputs.safe_files import PathLike
from infocus_hw.inputs.sweeps.traces import Ports, Trace, parameter_name
from infocus_hw.inputs.units import tidy

_ENDING = re.compile(r"\.(?:[syzgh](\d{1,4})p|snp|ts)", re.I)
_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_CHOICES = {"unit": tuple(_UNITS), "kind": tuple("syzhg"), "form": ("ma", "db", "ri")}
_KEYWORDS = ("version", "number of ports", "two port data order", "number of frequencies", "reference")
_KEYWORDS_TOO = ("number of noise frequencies", "matrix format", "mixed mode order", "network data")
_NOISE_NUMBERS = 5

Matrices = NDArray[np.complex128]


class Network(NamedTuple):
    """S-parameters by frequency, row and column, in the file's order."""

    frequencies: NDArray[np.float64]
    s: Matrices

    @property
    def ports(self) -> int:
        return int(self.s.shape[1])

    def trace(self, ports: Ports) -> Trace:
        return Trace(self.frequencies, self.s[:, ports[0] - 1, ports[1] - 1], parameter_name(ports), ports)


class _OptionLine(NamedTuple):
    unit: str = "ghz"
    kind: str = "s"
    form: str = "ma"
    ohms: tuple[float, ...] = (50.0,)


@dataclass
class _Contents:
    """A file's parts. `lines` and `widths` tell where each line of its `numbers` was, and how many it had."""

    options: _OptionLine | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    lines: list[int] = field(default_factory=list)
    widths: list[int] = field(default_factory=list)


class _BrokenError(Exception):
    """Why a file is not Touchstone."""


def named_as_touchstone(path: PathLike) -> bool:
    return bool(_ENDING.fullmatch(Path(path).suffix))


def is_touchstone(text: str, path: PathLike) -> bool:
    """By its ending, or else by how it starts."""
    lines = (line.partition("!")[0].strip() for line in text[:100_000].splitlines())
    first, second, *_ = *filter(None, lines), "", ""
    option_line = re.fullmatch(r"#(\s*([kmgt]?hz|[syzhg]|ma|db|ri|r\s*[\d.,]+|r)\b){2,4}", first, re.I)
    by_start = first.casefold().startswith("[version]") or (option_line and second[:1] in "+0123456789")
    return named_as_touchstone(path) or bool(by_start)


def parse_touchstone(text: str, path: PathLike) -> Network:
    require_within(text, MAX_ROWS, path)
    try:
        with np.errstate(all="ignore"):  # what is not finite is refused where it is used
            return _network(_contents(text if text.isascii() else tidy(text), path), path)
    except (_BrokenError, np.linalg.LinAlgError) as error:
        raise InputError(f"{path} is not whole Touchstone ({error}); save it again") from None


def port_names(text: str) -> dict[str, int]:
    """The index of each port that a comment names, as HFSS's `! Port[1] = name` does."""
    found = re.findall(r"^! *Port\[(\d{1,5})\] *=(.*)", text[:1_000_000], re.M | re.I)
    return {name.strip(): int(number) - 1 for number, name in found}


def _contents(text: str, path: PathLike) -> _Contents:
    found, keyword = _Contents(), ""
    for number, whole in enumerate(lines_of(text, path), 1):
        line = whole.partition("!")[0].strip().casefold()
        if not line or (keyword == "begin information" and not line.startswith("[end")):
            continue
        if keyword == "end":
            raise _BrokenError(f"line {number} comes after [End]")
        if line[0] == "[":
            name, _, value = line[1:].partition("]")
            keyword = " ".join(re.split(r"[\s_-]+", name.strip()))
            if keyword not in (*_KEYWORDS, *_KEYWORDS_TOO, "begin information", "end information", "noise data", "end"):
                raise _BrokenError(f"line {number}: the keyword [{name[:40]}] is not known")
            found.keywords[keyword] = value.strip()
        elif line[0] == "#":
            options = _options(line, number)
            if found.lines and options != found.options:
                raise _BrokenError(f"line {number}: a new option line stands among the data")
            found.options = found.options or options
        elif keyword in ("reference", "mixed mode order"):
            found.keywords[keyword] += f" {line}"
        elif keyword != "noise data":
            numbers = _numbers(line, number)
            found.numbers.extend(numbers)
            found.lines.append(number)
            found.widths.append(len(numbers))
    return found


def _numbers(line: str, number: int) -> list[float]:
    """A comma is a decimal mark, unless it can only stand between numbers."""
    if "," in line:
        decimal = "." not in line and not re.search(r",\S*,|,(?!\d)", line.replace(";", " "))
        line = line.replace(",", "." if decimal else " ")
    try:
        return list(map(float, line.replace(";", " ").replace("d", "e").split()))
    except ValueError:
        raise _BrokenError(f"line {number} is neither numbers nor a comment, which starts with !") from None


def _options(line: str, number: int) -> _OptionLine:
    """Its parts may come in any order, and any may be left out. So may the number after R, as scikit-rf does."""
    given: dict[str, str] = {}
    ohms = re.search(r"(?<![a-z])r(?![a-z])((?:\s*[\d.,]+(?:e[+-]?\d+)?)*)(\s*ohms?)?", line)
    rest = f"{line[: ohms.start()]} {line[ohms.end() :]}" if ohms else line
    for word in rest.replace("#", " ").split():
        part = next((part for part, words in _CHOICES.items() if word in words), None)
        if part is None or given.setdefault(part, word) != word:
            raise _BrokenError(f"line {number}: {word[:40]!r} does not belong in an option line, as # GHz S DB R 50")
    return _OptionLine(**given, ohms=tuple(_numbers(ohms[1], number)) if ohms and ohms[1] else (50.0,))


def _network(found: _Contents, path: PathLike) -> Network:
    if not found.numbers:
        raise _BrokenError("it is empty of data")
    options, keywords = found.options or _OptionLine(), found.keywords
    ports, layout = _ports(found, path), keywords.get("matrix format", "full")
    if layout not in ("full", "upper", "lower"):
        raise _BrokenError(f"[Matrix Format] is {layout[:40]!r}")
    if ports == 2 and "version" not in keywords:
        _drop_noise(found)
    points = _points(found, ports, ports * ports if layout == "full" else ports * (ports + 1) // 2)
    if "number of frequencies" in keywords and _count(keywords, "number of frequencies") != len(points):
        raise _BrokenError(f"it has {len(points):,} frequencies, and says {keywords['number of frequencies']}")
    if found.options is None:
        warn(f"{path} has no option line, so it is read as # GHz S MA R 50; add one if that is wrong")
    if "mixed mode order" in keywords:
        warn(f"{path} has mixed modes, so its ports are counted in the order {keywords['mixed mode order'].upper()}")
    first, second = points[:, 1::2], points[:, 2::2]
    sizes = 10 ** (first / 20) if options.form == "db" else first
    values = first + 1j * second if options.form == "ri" else sizes * np.exp(1j * np.radians(second))
    matrices = _matrices(np.asarray(values, np.complex128), ports, layout)
    if ports == 2 and layout == "full" and _s21_comes_first(keywords, path):
        matrices = matrices.transpose(0, 2, 1)
    if options.kind != "s":
        # Version 1 has divided by the reference already.
        ohms = _numbers(keywords.get("reference", ""), 0) or options.ohms if "version" in keywords else (1.0,)
        matrices = _as_scattering(matrices, options.kind, np.array(ohms))
    return Network(points[:, 0] * _UNITS[options.unit], matrices)


def _count(keywords: dict[str, str], name: str) -> int:
    if not re.fullmatch(r"0*[1-9][0-9]{0,8}", keywords[name]):
        raise _BrokenError(f"[{name.title()}] is not a count")
    return int(keywords[name])


def _ports(found: _Contents, path: PathLike) -> int:
    """As the file says, or its ending, or else the numbers up to the next frequency, whose line has an odd count."""
    if "number of ports" in found.keywords:
        return _count(found.keywords, "number of ports")
    if (ending := _ENDING.fullmatch(Path(path).suffix)) and int(ending[1] or 0):
        return int(ending[1])
    second = next((row for row, width in enumerate(found.widths) if row and width % 2), None)
    return max(math.isqrt(sum(found.widths[:second]) // 2), 1)


def _drop_noise(found: _Contents) -> None:
    """Version 1 marks noise data only by a fall in frequency, which segments have too. So go by the rows' shape."""
    rows = next((row for row, width in enumerate(reversed(found.widths)) if width != _NOISE_NUMBERS), 0)
    kept = len(found.numbers) - rows * _NOISE_NUMBERS
    if not rows or kept % 9:
        return
    swept = np.array(found.numbers[:kept:9])
    frequency, figure_db, reflection, _, resistance = np.reshape(found.numbers[kept:], (rows, _NOISE_NUMBERS)).T
    # One such row could also be the last of the sweep, cut short.
    marked = rows > 1 or (frequency[0] <= swept[-1] and (np.diff(swept) > 0).all())
    if marked and min(figure_db.min(), reflection.min(), resistance.min()) >= 0 and reflection.max() <= 1:
        del found.numbers[kept:], found.lines[-rows:], found.widths[-rows:]


def _points(found: _Contents, ports: int, pairs: int) -> NDArray[np.float64]:
    """A row for each frequency. Each must start a line, and in version 1 no pair is split between lines."""
    size, widths = 1 + 2 * pairs, np.array(found.widths)
    before = (np.cumsum(widths) - widths) % size
    wrong = before + widths > size
    if "version" not in found.keywords:
        wrong |= (widths % 2 == 1) != (before == 0)
    wrong[-1] |= len(found.numbers) % size != 0
    if wrong.any():
        starts = np.flatnonzero(before[: wrong.argmax() + 1] == 0)
        raise _BrokenError(
            f"the point at line {found.lines[starts[-1]]} does not have the {size:,} numbers of a {ports}-port"
        )
    return np.reshape(found.numbers, (-1, size))


def _matrices(values: Matrices, ports: int, layout: str) -> Matrices:
    if layout == "full":
        return values.reshape(-1, ports, ports)
    rows, columns = np.triu_indices(ports) if layout == "upper" else np.tril_indices(ports)
    matrices = np.empty((len(values), ports, ports), np.complex128)
    matrices[:, rows, columns] = matrices[:, columns, rows] = values
    return matrices


def _s21_comes_first(keywords: dict[str, str], path: PathLike) -> bool:
    order = keywords.get("two port data order")
    if order not in (None, "21_12", "12_21"):
        raise _BrokenError("[Two-Port Data Order] is neither 21_12 nor 12_21")
    if order is None and "version" in keywords:
        warn(f"{path} has no [Two-Port Data Order], so S21 is taken to come before S12; add it if that is wrong")
    return order != "12_21"


def _as_scattering(matrices: Matrices, kind: str, ohms: NDArray[np.float64]) -> Matrices:
    """At each port, Z, Y, H and G give either the voltage (+1) or the current (−1) from the other of the two."""
    ports = matrices.shape[1]
    signs = np.array({"z": [1] * ports, "y": [-1] * ports, "h": [1, -1], "g": [-1, 1]}[kind])
    if len(signs) != ports or len(ohms) not in (1, ports) or ohms.min() <= 0:
        raise _BrokenError(f"its {kind.upper()}-parameters or their reference do not suit a {ports}-port")
    scale, one = ohms ** (-signs / 2), np.eye(ports)
    normalised = scale[:, None] * matrices * scale
    return np.asarray(signs[:, None] * np.linalg.solve(normalised + one, normalised - one))
