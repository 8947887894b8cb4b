"""The flags of the commands that take a trend file."""

import argparse
import sys
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path

from edge.cli.arguments import positive
from edge.cli.main import Failure
from edge.tuning.gains import Gains
from fieldio.trends.reader import read_trend
from fieldio.trends.request import DATE_ORDERS, DECIMAL_MARKS, SECONDS_PER, Hints, Trend, TrendError, Wanted


def add_file_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the file", "Needed only where a message asks for one.")
    timing = group.add_mutually_exclusive_group()
    timing.add_argument("--time", metavar="COL", help="the time column (default: found by itself)")
    timing.add_argument(
        "--period", metavar="S", type=positive(float), help="seconds between rows; any times are ignored"
    )
    group.add_argument("--time-unit", choices=SECONDS_PER, help="of a time column of plain numbers")
    group.add_argument("--date-order", choices=DATE_ORDERS, help="of day, month and year")
    group.add_argument("--decimal", choices=DECIMAL_MARKS, help="the decimal mark")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1250 or utf-16")
    group.add_argument("--sheet", metavar="NAME", help="of a workbook: a name, or a number from 1")


def add_gain_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--gain", metavar="K", type=positive(float), help="the controller's gain during the record")
    parser.add_argument("--integral", metavar="S", type=positive(float), help="and its integral time in seconds")


def given_gains(args: argparse.Namespace) -> Gains | None:
    if (args.gain is None) != (args.integral is None):
        raise Failure("give both --gain and --integral, or neither")
    return Gains(args.gain, args.integral) if args.gain else None


def load_trend(args: argparse.Namespace, wanted: Mapping[str, Wanted]) -> Trend:
    """Read `args.file`. Progress, and what was assumed or mended, go to standard error."""
    hints = Hints(**{field.name: getattr(args, field.name) for field in fields(Hints)})
    try:
        trend = read_trend(Path(args.file), wanted, hints, lambda rows: print(f"read {rows:,} rows", file=sys.stderr))
    except TrendError as error:
        raise Failure(f"{args.file}: {error}") from None
    for note in trend.notes:
        print(f"note: {note}", file=sys.stderr)
    return trend
