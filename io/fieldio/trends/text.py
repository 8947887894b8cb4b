"""Rows of cells from delimited text, in whatever encoding and with whatever separator."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from fieldio.trends.numbers import is_number
from fieldio.trends.request import Row, TrendError, quoted
from fieldio.trends.times import stamp

HEAD_ROWS = 400  # the layout is judged on these; room for a long preamble and data after it
MAX_LINE = 100_000  # characters
MAX_LINES_PER_ROW = 10  # a quoted name may hold line breaks; more than this is a quote left open
SPACES = " "

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')


def is_value(cell: str) -> bool:
    return is_number(cell) or stamp(cell) is not None


def guess_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if abs(odd.count(0) - even.count(0)) > len(even) / 2:  # digits in UTF-16 have a zero byte each
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    try:
        codecs.utf_8_decode(data, "strict", False)
    except UnicodeDecodeError:
        return "cp1252"  # every code page agrees on the digits; only names can come out wrong
    return "utf-8"


def text_rows(data: bytes, encoding: str) -> Iterator[Row]:
    """The rows that are not blank, with their cells trimmed."""
    head = list(islice((line for line in _lines(data, encoding) if line.strip()), HEAD_ROWS))
    # A spreadsheet that opened the file with the wrong separator saves each line as one quoted cell.
    wrapped = all(re.fullmatch(r'"(?:[^"]|"")*"\s*', line) for line in head[len(head) // 2 :])

    def unwrap(lines: Iterable[str]) -> Iterable[str]:
        return (re.sub(r'^"(.*)"\s*$', r"\1", line).replace('""', '"') for line in lines) if wrapped else lines

    separator = _separator(list(unwrap(head[len(head) // 2 :])))
    rows = _split(unwrap(_lines(data, encoding)), separator)
    return _aligned(rows) if separator == SPACES else rows


def _lines(data: bytes, encoding: str) -> Iterator[str]:
    try:
        stream = io.TextIOWrapper(io.BytesIO(data), encoding=encoding, errors="replace", newline=None)
        for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE), ""), 1):
            line = line.strip("\0\x1a\ufeff")  # left by a power cut, by DOS, and by joining files
            if len(line) >= MAX_LINE:
                raise TrendError(f"line {number} is longer than {MAX_LINE:,} characters")
            yield line
    except (LookupError, ValueError):
        raise TrendError(f"it cannot be read as {quoted(encoding)}; try --encoding cp1250, cp1251 or utf-16") from None


def _separator(lines: list[str]) -> str:
    """A tab, semicolon or bar that parts values is never there by chance. A comma may be a decimal mark."""

    def values(separator: str) -> int:
        counts = [sum(map(is_value, cells)) for line in lines[-40:] for _, cells in _split([line], separator)]
        return sorted(counts)[3 * len(counts) // 4] if counts else 0

    found = {separator: values(separator) for separator in ("\t", ";", "|", SPACES, ",")}
    stray_commas = any("," in word and not is_value(word) for line in lines[-40:] for word in _words(line))
    certain = "\t;|" + "," * stray_commas
    return next((separator for separator in certain if found[separator] >= 2), max(found, key=found.__getitem__))


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == SPACES:
        for number, line in enumerate(lines, 1):
            if cells := _words(line):
                # Names with spaces in them can be told apart where the columns stand further apart than that.
                wide = re.split(r"\s{2,}|\t", line.strip()) if '"' not in line and not is_value(cells[0]) else []
                yield number, wide if len(wide) > 1 and not any(map(is_value, wide)) else cells
        return
    reader, last = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num - last > MAX_LINES_PER_ROW:
                raise csv.Error
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield last + 1, cells
            last = reader.line_num
    except csv.Error:
        raise TrendError(f"line {last + 1} opens a quote that is not closed") from None


def _words(line: str) -> list[str]:
    """Split at spaces, but not those inside a time stamp."""
    cells: list[str] = []
    for inside, bare in _WORD.findall(line.strip()):
        if cells and (":" in bare or bare.upper() in ("AM", "PM")) and stamp(f"{cells[-1]} {bare}"):
            cells[-1] += f" {bare}"
        else:
            cells.append(inside or bare)
    return cells


def _aligned(rows: Iterator[Row]) -> Iterator[Row]:
    """Spaces cannot show an empty cell, so in a row of the wrong length only the first cell is where it belongs."""
    head = list(islice(rows, HEAD_ROWS))
    widths = [len(cells) for _, cells in head[len(head) // 2 :]]
    width = max(widths, key=widths.count, default=0)
    for part in (head, rows):
        for number, cells in part:
            yield number, cells if len(cells) == width or not is_value(cells[0]) else cells[:1] + ["?"] * (width - 1)
