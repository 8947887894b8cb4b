"""A time column to seconds: counts in any unit, epochs, dates in any order, and clocks without a date."""

import math
import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from fieldio.trends.request import DATE_ORDERS, SECONDS_PER, Array, Hints, TrendError, quoted

DAY_S, HOUR_S = SECONDS_PER["d"], SECONDS_PER["h"]
SLOWEST_PLAIN_STEP = 100  # a count with no unit that steps by this much is as likely milliseconds as seconds

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_DATE = (
    r"\d{1,4}(?:-\d\d?-|/\d\d?/|\. ?\d\d?\. ?)\d{1,4}\.?"
    rf"|\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/., ]{{0,2}}\d{{1,4}}"
    rf"|{_MONTH}[-/. ]{{1,2}}\d\d?(?:st|nd|rd|th)?[-/, ]{{1,2}}\d{{2,4}}"
)
_CLOCK = (
    r"(?P<h>\d{1,4}):(?P<m>[0-5]?\d)(?::(?P<s>[0-5]?\d|60))?(?:[.,:](?P<fraction>\d{1,9}))?"
    r"\s?(?:(?P<half>[ap])\.?m\.?)?\s?(?:z|utc|gmt|[a-z]{1,3}[sd]?t)?\s?(?P<zone>[-+]\d\d(?::?\d\d)?)?"
)
_STAMP = re.compile(
    rf"'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>{_DATE})?(?:(?:^|(?<=')|[-_t]|,?\s+){_CLOCK})?",
    re.IGNORECASE | re.ASCII,
)
_DIGITS_ONLY = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)[T_ -]?([0-2]\d)([0-5]\d)([0-5]\d(?:\.\d+)?Z?)")
_DOTTED_CLOCK = re.compile(r"(?<= )(\d\d?)\.(\d\d)\.(\d\d)$")
_UNIT_WORDS = {
    "ms": "ms msec msecs millis millisecond milliseconds",
    "s": "s sec secs second seconds sek sekunden",
    "min": "min mins minute minutes minuten",
    "h": "h hr hrs hour hours stunden",
    "d": "d day days",
}
UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}


def stamp(cell: str) -> re.Match[str] | None:
    """The parts of a date, a clock time, or both."""
    if len(cell) > 64:
        return None
    match = _STAMP.fullmatch(cell)
    if match is None:
        cell = _DOTTED_CLOCK.sub(r"\1:\2:\3", " ".join(cell.split()))
        match = _STAMP.fullmatch(_DIGITS_ONLY.sub(r"\1-\2-\3 \4:\5:\6", cell))
    return match if match and (match["date"] or match["h"]) else None


def from_counts(counts: Array, label: Sequence[str], hints: Hints, notes: list[str]) -> Array:
    """Seconds from plain numbers. `label` has the words of the column's name and unit."""
    known = np.unique(counts[np.isfinite(counts)])
    if len(known) < 2:
        return counts
    size, step = float(np.median(known)), float(np.median(np.diff(known)))
    unit = hints.time_unit or next((UNITS[word] for word in reversed(label) if word in UNITS), None)
    if unit:
        return counts * SECONDS_PER[unit]
    for per_second in (1, 1e3, 1e6, 1e9):
        if 5e8 < size / per_second < 5e9:  # since 1970, and between 1985 and 2128
            return counts / per_second
    if 3e4 < size < 8e4 and step < 0.01:  # a spreadsheet's days since 1900
        return np.round(counts * DAY_S, 3)
    if step >= SLOWEST_PLAIN_STEP or step < 1e-3:
        raise TrendError(f"the time has no unit and steps by {step:g}; give --time-unit {'|'.join(SECONDS_PER)}")
    notes.append("the time has no unit and is taken as seconds (--time-unit)")
    return counts


def from_stamps(cells: Sequence[str], lines: Sequence[int], hints: Hints, notes: list[str]) -> Array:
    """Seconds from an arbitrary origin; NaN where a cell is no time."""
    clock, which = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=np.intp)
    dates: dict[str | None, int] = {None: 0}
    three_fields = fractions = False
    for i, cell in enumerate(cells):
        if match := stamp(cell):
            which[i], clock[i] = dates.setdefault(match["date"], len(dates)), _clock_s(match)
            three_fields = three_fields or bool(match["s"] or match["half"])
            fractions = fractions or bool(match["fraction"])
    timed = np.isfinite(clock)
    if 2 * np.count_nonzero(which) > np.count_nonzero(timed):
        return _dated(clock, which, list(dates), cells, lines, hints, notes)
    timed &= which == 0
    seconds, cycle_s = np.where(timed, clock, np.nan), DAY_S
    if timed.any() and not three_fields and _minutes_and_seconds(clock[timed], fractions, hints):
        whole = np.floor(seconds)
        seconds, cycle_s = whole / 60 + seconds - whole, HOUR_S
    elif _twelve_hours(clock[timed]):
        cycle_s = DAY_S / 2
    seconds[timed] = np.unwrap(seconds[timed], period=cycle_s)
    return seconds


def _clock_s(match: re.Match[str]) -> float:
    hours, minutes, seconds, fraction, half, zone = match.group("h", "m", "s", "fraction", "half", "zone")
    if hours is None:  # a spreadsheet writes midnight as the bare date
        return 0.0
    hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
    total = hour * HOUR_S + int(minutes) * 60 + float(f"{seconds or 0}.{fraction or 0}")
    if zone:
        total -= int(zone[0] + "1") * (int(zone[1:3]) * HOUR_S + int(zone[3:].lstrip(":") or 0) * 60)
    return total


def _minutes_and_seconds(as_hours: Array, fractions: bool, hints: Hints) -> bool:
    """Whether clocks of two fields are mm:ss and not hh:mm."""
    if hints.time_unit:
        return hints.time_unit == "s"
    if fractions or as_hours.max() >= DAY_S:
        return True
    steps = np.abs(np.diff(as_hours))
    if len(steps) and np.mean(steps == 0) < 0.4 and steps.max() < DAY_S - HOUR_S:
        raise TrendError("the times may be hh:mm or mm:ss; give --time-unit min for the first, or s for the second")
    return False


def _twelve_hours(clock: Array) -> bool:
    """Whether a clock without AM or PM runs from 12:59 to 1:00."""
    in_range = np.all((clock >= HOUR_S) & (clock < 13 * HOUR_S))
    return bool(in_range and np.any(np.abs(np.diff(clock)) > 11 * HOUR_S))


def _dated(
    clock: Array,
    which: np.typing.NDArray[np.intp],
    dates: Sequence[str | None],
    cells: Sequence[str],
    lines: Sequence[int],
    hints: Hints,
    notes: list[str],
) -> Array:
    """Read the dates in each order. Readings that disagree are settled only if just one runs on without a break."""
    orders = [hints.date_order] if hints.date_order else DATE_ORDERS
    readings = {order: np.array([_day(text, order) for text in dates])[which] * DAY_S + clock for order in orders}
    most = max(np.isfinite(seconds).sum() for seconds in readings.values())
    readings = {order: seconds for order, seconds in readings.items() if np.isfinite(seconds).sum() == most}
    steps = {order: np.diff(np.sort(seconds[np.isfinite(seconds)])) for order, seconds in readings.items()}
    best = min(steps, key=lambda order: steps[order].sum())
    rivals = [order for order in steps if not np.allclose(steps[order], steps[best], rtol=0, atol=1)]
    if rivals:
        i = int(np.argmax(which == which.max()))
        if steps[best].max() >= DAY_S or any(steps[order].max() < DAY_S for order in rivals):
            choices = " or ".join(sorted([best, *rivals]))
            raise TrendError(
                f"line {lines[i]}: the date in {quoted(cells[i])} is ambiguous; give --date-order {choices}"
            )
        notes.append(f"dates are read as {best}, the only order that leaves no break (--date-order)")
    return np.asarray(readings[best])


def _day(text: str | None, order: str) -> float:
    """The date's ordinal. A month's name, or a year of four digits in front, overrules the order."""
    fields = re.findall(rf"\d+|{_MONTH}", (text or "").lower())
    if len(fields) != 3:
        return math.nan
    if fields[0].isalpha():
        order = "mdy"
    elif len(fields[0]) == 4:
        order = "ymd"
    elif fields[1].isalpha() and order == "mdy":
        order = "dmy"
    parts = {key: int(f) if f.isdigit() else _MONTHS.index(f[:3]) + 1 for key, f in zip(order, fields, strict=True)}
    try:
        return date(parts["y"] + 2000 * (parts["y"] < 100), parts["m"], parts["d"]).toordinal()
    except ValueError:
        return math.nan
