"""A loop's recent samples, plotted in characters."""

import math
import time
from collections.abc import Sequence

from edge.service.access import Reading

COLUMNS = 66
LABEL = 11  # the width of an axis label
PV_ROWS = 12
OUTPUT_ROWS = 5  # with the rest, one screen of 24 lines

Bands = dict[int, tuple[float, float]]  # a column's lowest and highest value


def plot(readings: Sequence[Reading]) -> list[str]:
    """Each column shows the whole range of its samples, so that a fast oscillation cannot hide."""
    if len(readings) < 2:
        return ["There are no samples to plot yet."]
    start, end = min(r.time for r in readings), max(r.time for r in readings)
    width = min(COLUMNS, len(readings))
    columns = [round((r.time - start) / (end - start or 1) * (width - 1)) for r in readings]
    pv, setpoint, output = (
        _bands(columns, [getattr(r, name) for r in readings]) for name in ("pv", "setpoint", "output")
    )
    manual = {column for column, r in zip(columns, readings, strict=True) if r.manual}
    first, last = (time.strftime("%H:%M:%S", time.localtime(moment)) for moment in (start, end))
    return [
        "pv *   setpoint -   output o   in manual M",
        *_panel({"-": setpoint, "*": pv}, PV_ROWS),
        "",
        *_panel({"o": output}, OUTPUT_ROWS),
        " " * LABEL + " +" + "".join("M" if column in manual else "-" for column in range(width)),
        " " * LABEL + f"  {first} {last:>{max(width - len(first) - 1, 0)}}",
    ]


def _bands(columns: Sequence[int], values: Sequence[float]) -> Bands:
    bands: Bands = {}
    for column, value in zip(columns, values, strict=True):
        if math.isfinite(value):
            low, high = bands.get(column, (value, value))
            bands[column] = min(low, value), max(high, value)
    return bands


def _panel(traces: dict[str, Bands], rows: int) -> list[str]:
    """Later traces are drawn over earlier ones."""
    ends = [end for bands in traces.values() for band in bands.values() for end in band]
    if not ends:
        return [" " * LABEL + " | no good samples"]
    low, high = min(ends), max(ends)
    if low == high:
        rows = 1
    grid = [[" "] * COLUMNS for _ in range(rows)]
    for mark, bands in traces.items():
        for column, band in bands.items():
            bottom, top = (round((end - low) / (high - low or 1) * (rows - 1)) for end in band)
            for row in range(bottom, top + 1):
                grid[row][column] = mark
    labels = {0: f"{low:.5g}", rows - 1: f"{high:.5g}"}
    return [f"{labels.get(row, ''):>{LABEL}} |{''.join(grid[row])}" for row in reversed(range(rows))]
