"""Where things are in a table, judged from its first rows: the header, the data, the time and the signals."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from fieldio.trends.names import find, matches, words
from fieldio.trends.numbers import is_number, rough_values
from fieldio.trends.request import Hints, Row, TrendError, Wanted
from fieldio.trends.text import is_value
from fieldio.trends.times import UNITS, stamp

ONE_WAY_SHARE = 0.9  # of its steps, for a column to be a time; a few rows may be out of place
_TIME_WORDS = {"time", "t", "timestamp", "datetime", "date", "elapsed", "epoch", "unix", "unixtime", "ts"}
_TIME_WORDS |= {"zeit", "temps", "tiempo", "tempo", "tijd", "tid", "czas"}
_TAG_NAMES = {"tag", "tagname", "name", "point", "pointname", "item", "signal", "variable", "channel", "varname"}
_VALUE_NAMES = {"value", "val", "reading", "varvalue", "tagvalue", "wert"}
_QUALITY_NAMES = {"quality", "status"}


@dataclass(frozen=True)
class Layout:
    first: int  # the first row of data, counted in the rows given
    names: list[str]  # one per column; empty strings without a header
    time: list[int]  # no column, one, or a date and a clock
    stamped: bool  # the time is dates or clocks, not plain numbers
    time_label: list[str]  # the words of the time's name and unit
    signals: dict[str, int]  # the column of each signal found; empty with a row per tag
    tagged: list[int]  # with a row per tag, the columns of the tag, the value and perhaps the quality


def find_layout(head: Sequence[Row], wanted: Mapping[str, Wanted], hints: Hints) -> Layout:
    rows = [cells for _, cells in head]
    body = rows[len(rows) // 2 :]
    widths = [len(cells) for cells in body]
    width = max(widths, key=widths.count, default=0)
    filled = [j for j in range(width) if 2 * sum(map(is_value, _column(body, j))) >= len(body)]
    if not filled:
        raise TrendError("it holds no table of numbers" if rows else "it is empty")
    first, names, units = _header(rows, filled, width, wanted)
    if first >= len(rows):
        raise TrendError("it has no rows of numbers below its header")
    data = rows[first:]
    used = sorted(max((j + 1 for j, cell in enumerate(cells) if cell), default=0) for cells in data)[len(data) // 2]
    if any(names) and used > len(names):
        if not all(each.optional or each.column.isdecimal() for each in wanted.values()):
            raise TrendError(
                f"line {head[first][0]} has {used} cells but the header has {len(names)}; give the columns by number, "
                "or, if commas are both separators and decimal marks, save it with semicolons"
            )
        names = []
    names += [""] * (max(width, used) - len(names))
    tagged = _tagged(names, data, wanted)
    found = {} if tagged else {key: find(each, names, "column") for key, each in wanted.items()}
    signals = {key: j for key, j in found.items() if j is not None}
    time = _time_columns(names, data, tagged or list(signals.values()), hints)
    if tagged and not time:
        raise TrendError("a file with a row per tag needs its time column; give --time COL and no --period")
    stamped = bool(time) and _mostly(stamp, _column(data, time[0]))
    label = (
        [word for row in (names, units) for cell in _column([row], time[0]) for word in _parts(cell)] if time else []
    )
    return Layout(first, names, time, stamped, label, signals, tagged)


def _column(rows: Sequence[list[str]], j: int) -> list[str]:
    return [cells[j] for cells in rows if j < len(cells) and cells[j]]


def _mostly(test: Callable[[str], object], cells: Sequence[str]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def _header(
    rows: Sequence[list[str]], filled: list[int], width: int, wanted: Mapping[str, Wanted]
) -> tuple[int, list[str], list[str]]:
    """The first row of data, the names, and the row of units."""

    def is_data(cells: list[str]) -> bool:
        return any(map(is_value, _column([cells], filled[0])))

    def merit(names: list[str]) -> tuple[int, bool, int]:
        hits = sum(bool(matches(each, names)) for each in wanted.values() if not each.column.isdecimal())
        return hits, any(map(_names_time, names)), sum(bool(name) and not is_value(name) for name in names)

    start = next((i for i, cells in enumerate(rows) if is_data(cells)), len(rows))
    candidates = {}
    for i, cells in enumerate(rows):
        if not is_data(cells):
            names = _as_names(cells, width)
            hits, _, texts = merit(names)
            # Below rows that look like data, only the names asked for make a header: those rows were a preamble.
            if (2 * texts >= max(len(filled), 3) or hits > 1) if i < start else (hits > 1 and len(names) >= width):
                candidates[i] = names
    if not candidates:
        return start, [], []
    row = max(candidates, key=lambda i: merit(candidates[i]))
    first = next((i for i in range(row + 1, len(rows)) if is_data(rows[i])), len(rows))
    return first, candidates[row], rows[row + 1] if first > row + 1 else []


def _as_names(cells: list[str], width: int) -> list[str]:
    """Mend a header that is commented out, quoted whole, or split at the spaces inside its names."""
    names = [cells[0].lstrip("#% "), *cells[1:]]
    if len(names) > width and not names[0]:
        del names[0]
    if len(names) == 1 or not any(names[1:]):
        splits = (re.split(pattern, names[0]) for pattern in (r"\s*[,;\t]\s*", r"\s{2,}", r"\s+(?![(\[\s])"))
        return next((parts for parts in splits if len(parts) == width), names)
    if len(names) > width:
        joined = re.sub(r"(?i)\0(?=[(\[])|(?<=date)\0(?=time)", " ", "\0".join(names)).split("\0")
        return joined if len(joined) == width else names
    return names


def _parts(name: str) -> list[str]:
    return words(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name))


def _names_time(name: str) -> bool:
    parts = _parts(name)
    if "t" in parts:  # T1 and T out are temperatures
        return set(parts) <= {"t", *UNITS}
    return bool(_TIME_WORDS.intersection(parts)) or (len(parts) == 1 and len(parts[0]) > 1 and parts[0] in UNITS)


def _runs_one_way(cells: Sequence[str]) -> bool:
    """Whether the numbers take many values, and nearly all of their steps have one sign."""
    values = rough_values(cells)
    steps = [later > earlier for earlier, later in pairwise(values) if later != earlier]
    return len(steps) >= max(len(cells) // 20, 1) and max(sum(steps), len(steps) - sum(steps)) >= ONE_WAY_SHARE * len(
        steps
    )


def _tagged(names: list[str], data: Sequence[list[str]], wanted: Mapping[str, Wanted]) -> list[int]:
    """The columns of the tag, the value and the quality, if each row holds one tag's value."""
    named = [each for each in wanted.values() if not each.optional and not each.column.isdecimal()]
    if named and all(matches(each, names) for each in named):
        return []
    plain = ["".join(words(name)) for name in names]
    texts = [j for j in range(len(names)) if _mostly(lambda cell: not is_value(cell), _column(data, j))]
    values = [j for j, name in enumerate(plain) if name in _VALUE_NAMES]
    tags = [j for j in texts if any(matches(each, list(set(_column(data, j)))) for each in named)]
    tags = tags or [j for j, name in enumerate(plain) if name in _TAG_NAMES and values]
    if not tags:
        return []
    values = values or [j for j in range(tags[0] + 1, len(names)) if _mostly(is_number, _column(data, j))]
    quality = [j for j in texts if plain[j] in _QUALITY_NAMES]
    return [tags[0], values[0], *quality[:1]] if values else []


def _time_columns(names: list[str], data: Sequence[list[str]], taken: list[int], hints: Hints) -> list[int]:
    if hints.period is not None:
        return []
    free = [j for j in range(len(names)) if j not in taken]
    dates, clocks = ([j for j in free if _mostly(_has(part), _column(data, j))] for part in ("date", "h"))
    whole = [j for j in clocks if j in dates]
    pair = [[j for j in these if j not in whole][:1] for these in (dates, clocks)]
    if hints.time is not None:
        chosen = find(Wanted(hints.time), names, "column")
        assert chosen is not None
        return pair[0] + pair[1] if [chosen] in pair and all(pair) else [chosen]
    between = [j for j in clocks if min(taken) < j < max(taken) and _column(data, j) != _column(data, clocks[0])]
    if between:
        raise TrendError(
            f"columns {clocks[0] + 1} and {between[0] + 1} hold different times; give --time COL if one fits every "
            "signal, or export the signals at shared times"
        )
    if clocks:
        return whole[:1] or pair[0] + pair[1]
    # A temperature T or a residence time has the name of a time, but does not run one way.
    steady = [j for j in free if _runs_one_way(_column(data, j))]
    named = [j for j in free if words(names[j]) in (["time"], ["timestamp"])] + [
        j for j in steady if _names_time(names[j])
    ]
    if named:
        return [min(named, key=lambda j: len(set(_parts(names[j])) - _TIME_WORDS - set(UNITS)))]
    if not any(names) and steady == [0]:
        return steady
    raise TrendError("no time column was found; give --time COL, or --period S for evenly spaced rows")


def _has(part: str) -> Callable[[str], object]:
    return lambda cell: (match := stamp(cell)) and match[part]
