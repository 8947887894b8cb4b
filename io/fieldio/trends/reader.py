"""Read signals from a trend file as people save them."""

from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path

import numpy as np

from fieldio.trends import resample, times, workbook
from fieldio.trends.layout import Layout, find_layout
from fieldio.trends.names import find
from fieldio.trends.numbers import parse_columns
from fieldio.trends.request import MAX_BYTES, MAX_ROWS, Array, Hints, Row, Trend, TrendError, Wanted, quoted
from fieldio.trends.resample import Series
from fieldio.trends.text import HEAD_ROWS, guess_encoding, text_rows

PROGRESS_ROWS = 100_000  # about a second's work
SUMMARY_ROWS = 20  # a sheet with fewer rows is a summary, if another has more
UNTIMED_SHARE = 0.2  # more rows without a time than this are a misreading, not footers and damage
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

Progress = Callable[[int], None]  # takes the number of rows read so far


def read_trend(path: Path, wanted: Mapping[str, Wanted], hints: Hints, progress: Progress | None = None) -> Trend:
    """Raises TrendError, whose message reads on from the file's name."""
    try:
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > MAX_BYTES else file.read(MAX_BYTES + 1)
            if max(path.stat().st_size, len(data)) > MAX_BYTES:
                raise TrendError(f"it is larger than the limit of {MAX_BYTES // 10**6} MB; export a shorter time")
    except OSError as error:
        raise TrendError(error.strerror) from None
    return parse_trend(data, wanted, hints, progress)


def parse_trend(data: bytes, wanted: Mapping[str, Wanted], hints: Hints, progress: Progress | None = None) -> Trend:
    notes: list[str] = []
    layout, rows = _open(data, wanted, hints, notes)
    lines, cells = _collect(rows, layout, progress)
    names, groups = _series(layout, lines, cells, wanted, hints, notes)
    groups = {keys: resample.in_order(series, notes) for keys, series in groups.items()}
    resample.blank_dropouts(list(groups.values()), notes)
    grid, period_s = resample.even_grid(next(iter(groups.values())))
    values: dict[str, Array] = {}
    for keys, series in groups.items():
        for column, key in enumerate(keys):
            values[key] = (resample.held if values else resample.measured)(series, column, grid, period_s)
            if missing := int(np.isnan(values[key]).sum()):
                notes.append(f"{quoted(names[key])} is bad or missing in {missing:,} of {len(grid):,} samples")
    return Trend(period_s, names, values, tuple(dict.fromkeys(notes)))


def _open(data: bytes, wanted: Mapping[str, Wanted], hints: Hints, notes: list[str]) -> tuple[Layout, Iterator[Row]]:
    """The layout, and the rows of data."""
    if data.startswith(_OLD_EXCEL):
        raise TrendError("it is an old or locked Excel workbook; save it as xlsx without a password, or as CSV")
    if data.startswith(_ZIP):
        return _open_sheet(workbook.sheets(data), wanted, hints, notes)
    encoding = hints.encoding or guess_encoding(data)
    rows = text_rows(data, encoding)
    head = list(islice(rows, HEAD_ROWS))
    try:
        layout = find_layout(head, wanted, hints)
    except TrendError as error:
        if encoding == "cp1252" and not hints.encoding and not all(each.column.isascii() for each in wanted.values()):
            raise TrendError(f"{error}; if the names look wrong, give the code page, as in --encoding cp1250") from None
        raise
    return layout, chain(head[layout.first :], rows)


def _open_sheet(
    sheets: dict[str, Iterator[Row]], wanted: Mapping[str, Wanted], hints: Hints, notes: list[str]
) -> tuple[Layout, Iterator[Row]]:
    titles = list(sheets)
    if hints.sheet is not None:
        titles = [titles[find(Wanted(hints.sheet), titles, "sheet") or 0]]
    heads = {title: list(islice(sheets[title], HEAD_ROWS)) for title in titles}
    layouts, problems = {}, []
    for title in [title for title in titles if len(heads[title]) >= SUMMARY_ROWS] or titles:
        try:
            layouts[title] = find_layout(heads[title], wanted, hints)
        except TrendError as error:
            problems.append(f"sheet {quoted(title)}: {error}")
    if not layouts:
        raise TrendError("; ".join(problems[:3]) or "it has no sheets")
    if len(layouts) > 1:
        raise TrendError(f"several sheets fit; give --sheet with one of {', '.join(map(quoted, layouts))}")
    ((title, layout),) = layouts.items()
    if len(sheets) > 1:
        notes.append(f"read from sheet {quoted(title)}")
    return layout, chain(heads[title][layout.first :], sheets[title])


def _collect(
    rows: Iterable[Row], layout: Layout, progress: Progress | None
) -> tuple["array[int]", dict[int, list[str]]]:
    """The line numbers, and the cells of only the columns in use."""
    lines, width = array("q"), len(layout.names)
    columns: dict[int, list[str]] = {j: [] for j in (*layout.time, *layout.signals.values(), *layout.tagged)}
    seen: dict[str, str] = {}  # one string for a cell that recurs, as most do
    for line, cells in rows:
        if cells == layout.names or cells[0].startswith("# "):
            continue
        if any(cells[width:]):  # two lines run together, or a stray separator: the cells have shifted
            cells = cells[:1] + ["?"] * width
        cells += [""] * (width - len(cells))
        lines.append(line)
        for j, column in columns.items():
            column.append(seen.setdefault(cells[j], cells[j]))
        if len(lines) % PROGRESS_ROWS == 0:
            seen.clear()
            if progress:
                progress(len(lines))
        if len(lines) > MAX_ROWS:
            raise TrendError(f"it has more than the limit of {MAX_ROWS:,} rows; export a shorter time")
    if len(lines) < 2:
        raise TrendError("it has fewer than two rows of data")
    return lines, columns


def _series(
    layout: Layout,
    lines: "array[int]",
    cells: dict[int, list[str]],
    wanted: Mapping[str, Wanted],
    hints: Hints,
    notes: list[str],
) -> tuple[dict[str, str], dict[tuple[str, ...], Series]]:
    """Each signal's name in the file, and the signals grouped by the rows that they share."""
    columns = layout.tagged[1:2] or list(layout.signals.values())
    counted = [] if layout.stamped else layout.time
    parsed = parse_columns([cells[j] for j in columns + counted], lines, hints.decimal)
    time_s = _seconds(layout, lines, cells, parsed.pop() if counted else None, hints, notes)
    empty = np.array([[not cell for cell in cells[j]] for j in columns]).T
    table = Series(np.array(lines), time_s, np.array(parsed).T, empty)
    timed = np.isfinite(time_s)
    groups: dict[tuple[str, ...], Series]
    if layout.tagged:
        for j in layout.tagged[2:]:
            table.values[[cell.lower().startswith("bad") for cell in cells[j]]] = np.nan
        tags = list(
            dict.fromkeys(tag for tag, has_time in zip(cells[layout.tagged[0]], timed, strict=True) if has_time)
        )
        places = {key: place for key, each in wanted.items() if (place := find(each, tags, "tag")) is not None}
        names, tag_of = {key: tags[j] for key, j in places.items()}, np.array(cells[layout.tagged[0]], dtype=object)
        groups = {(key,): table.at(timed & (tag_of == name)) for key, name in names.items()}
    else:
        places = layout.signals
        names = {key: layout.names[j] or f"column {j + 1}" for key, j in places.items()}
        groups = {tuple(names): table.at(timed)}
    for keys, series in groups.items():
        for key, values in zip(keys, series.values.T, strict=True):
            if np.isnan(values).all() and not wanted[key].optional:
                raise TrendError(f"{quoted(names[key])} holds no numbers")
            twins = [other for other in places if places[other] == places[key]]
            if len(twins) > 1:
                raise TrendError(f"{quoted(names[key])} is given as both {twins[0]} and {twins[1]}")
    return names, groups


def _seconds(
    layout: Layout,
    lines: "array[int]",
    cells: dict[int, list[str]],
    counts: Array | None,
    hints: Hints,
    notes: list[str],
) -> Array:
    if hints.period is not None:
        return hints.period * np.arange(len(lines), dtype=np.float64)
    texts = cells[layout.time[0]]
    if len(layout.time) == 2:  # a spreadsheet gives its dates a time of midnight
        texts = [
            f"{day.removesuffix(' 00:00:00')} {clock}" if clock else ""
            for day, clock in zip(texts, cells[layout.time[1]], strict=True)
        ]
    if counts is None:
        time_s = times.from_stamps(texts, lines, hints, notes)
    else:
        time_s = times.from_counts(counts, layout.time_label, hints, notes)
    untimed = np.flatnonzero(np.isnan(time_s))
    if len(untimed):
        where = f"line {lines[untimed[0]]}: {quoted(texts[untimed[0]])} is not a time"
        if len(untimed) > min(UNTIMED_SHARE * len(lines) + 5, len(lines) - 2):
            raise TrendError(f"{where}; check --time and --date-order, or give --period S for evenly spaced rows")
        notes.append(f"{where}; {len(untimed):,} such rows are left out")
    return time_s
