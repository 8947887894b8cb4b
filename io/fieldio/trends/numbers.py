"""Cells to numbers, whichever way the decimal mark and the thousands are written."""

import math
import re
from collections.abc import Sequence

import numpy as np

from fieldio.trends.request import DECIMAL_MARKS, Array, TrendError, quoted

HUGE = 1e30  # loggers write a float's largest value for a failed reading
_NUMBER = re.compile(
    r"""['=]?"?(?P<sign>[-+\u2212(])?\s?
    (?P<digits>\d{1,3}(?:[ '\u2019\xa0\u202f]\d{3})+(?:[.,]\d*)?|\d+(?:[.,]\d+)*|\d+\.|[.,]\d+)
    (?P<power>[eE][-+\u2212]?\d{1,3})?(?P<after>[-)])?"?
    (?:\s?[%\xb0\xba]\s?[CF]?|\s[^\W\d_][\w/]{0,5}|m?s|[CFKV])?""",  # a unit
    re.VERBOSE,
)
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234: either a fraction or thousands
_WELL_GROUPED = {
    ".": re.compile(r"(?:\d{1,3}(?:,\d{3})+|\d*)(?:\.\d*)?"),
    ",": re.compile(r"(?:\d{1,3}(?:\.\d{3})+|\d*)(?:,\d*)?"),
}
_SPACERS = str.maketrans("", "", " '\u2019\xa0\u202f")
_NARROW = {0xFF01 + i: 0x21 + i for i in range(94)}  # East Asian keyboards type digits and signs at full width
_STATES = dict.fromkeys(("true", "on", "yes", "man", "manual"), 1.0) | dict.fromkeys(
    ("false", "off", "no", "aut", "auto", "automatic"), 0.0
)


def is_number(cell: str) -> bool:
    return _match(cell) is not None


def rough_values(cells: Sequence[str]) -> list[float]:
    """The cells' numbers without a question asked: good enough to tell their order."""
    return [value for cell in cells if math.isfinite(value := _value(cell, ","))]


def parse_columns(columns: Sequence[Sequence[str]], lines: Sequence[int], decimal: str | None) -> list[Array]:
    """The columns' values, NaN where a cell holds none.

    A cell such as 1,234 follows the other cells of its column, or else those of the other columns.
    """
    shown = [_marks_shown(cells) for cells in columns]
    parsed = []
    for cells, own in zip(columns, shown, strict=True):
        marks = {DECIMAL_MARKS[decimal]} if decimal else own or set().union(*shown)
        values = _parse(cells, next(iter(marks)) if len(marks) == 1 else _undecided(cells, lines))
        parsed.append(np.where(np.abs(values) < HUGE, values, np.nan))
    return parsed


def _match(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(cell if cell.isascii() else cell.translate(_NARROW)) if len(cell) < 64 else None


def _mark(digits: str) -> str:
    """The decimal mark that these digits prove, if any."""
    last = max(digits.rfind("."), digits.rfind(","))
    if last < 0 or _GROUPED.fullmatch(digits):
        return ""
    return digits[last] if digits.count(digits[last]) == 1 else ".,".replace(digits[last], "")


def _marks_shown(cells: Sequence[str]) -> set[str]:
    distinct = list(dict.fromkeys(cells))
    matches = map(_match, distinct[:: 1 + len(distinct) // 5000])
    return {_mark(match["digits"]) for match in matches if match} - {""}


def _undecided(cells: Sequence[str], lines: Sequence[int]) -> str:
    """A point is a decimal point, unless the column runs from 999 to 1.000. A comma could be either."""
    hundreds = any(len(cell) == 3 and cell.isdigit() for cell in cells)
    for line, cell in zip(lines, cells, strict=True):
        if ("," in cell or hundreds) and (match := _match(cell)) and _GROUPED.fullmatch(match["digits"]):
            raise TrendError(
                f"line {line}: {quoted(cell)} may be a fraction or thousands; give --decimal point or --decimal comma"
            )
    return "."


def _parse(cells: Sequence[str], mark: str) -> Array:
    values = {cell: _value(cell, mark) for cell in set(cells)}
    return np.array([values[cell] for cell in cells], dtype=np.float64)


def _value(cell: str, mark: str) -> float:
    if mark == ".":
        try:
            return float(cell)
        except ValueError:
            pass
    match = _match(cell)
    if match is None:
        return _STATES.get(cell.lower(), math.nan)
    mark, digits = _mark(match["digits"]) or mark, match["digits"].translate(_SPACERS)
    if not _WELL_GROUPED[mark].fullmatch(digits):
        return math.nan
    digits = digits.replace("," if mark == "." else ".", "").replace(",", ".")
    size = float(digits + (match["power"] or "").replace("\u2212", "-"))
    return -size if match["sign"] not in (None, "+") or match["after"] == "-" else size
