"""The pieces that results describe themselves with."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple


class Summary(NamedTuple):
    """A result under its JSON keys, and the same in words."""

    keys: dict[str, Any]
    text: str


def lines(*texts: str | None) -> str:
    return "\n".join(text for text in texts if text is not None)


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def table(rows: Iterable[Sequence[object]], align: str) -> str:
    """Rows in columns. `align` has a < or a > for each."""
    cells = [[" ".join(str(cell).splitlines()) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(format, row, map("{}{}".format, align, widths))).rstrip() for row in cells)


def csv_cell(text: str) -> str:
    """A cell that a spreadsheet shows as text, and never runs as a formula."""
    if text.lstrip()[:1] in tuple("=+-@") or text[:1] in ("\t", "\r"):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search('[",;\t\r\n]', text) else text


def rows_csv(rows: Sequence[Mapping[str, Any]], digits: int = 12) -> str:
    cells = [[csv_cell(v) if isinstance(v, str) else f"{v + 0:.{digits}g}" for v in row.values()] for row in rows]
    return "".join(",".join(line) + "\n" for line in [*map(list, rows[:1]), *cells])


def span_of(files: list[str]) -> str:
    return " and ".join(files) if len(files) < 3 else f"{files[0]} to {files[-1]}"
