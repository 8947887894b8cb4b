"""Rows at any times to samples on an even grid."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldio.trends.request import MAX_SAMPLES, SECONDS_PER, Array, TrendError

SHORT_GAP = 5  # periods; a line across more would invent dynamics
COARSE_SHARE = 0.4  # with this share of repeated stamps, the stamps have lost their last digits
DROPOUT_SHARE = 0.05  # more zeros than this are a level that the signal rests at
DROPOUT_STEPS = 20  # a zero this many large steps away from every other value was not reached by the plant
MAX_EMPTY = 50  # a long grid with this many samples per row comes from a wrong stamp, not from a pause


@dataclass(frozen=True)
class Series:
    """Signals that share their rows."""

    lines: NDArray[np.int64]
    time_s: Array
    values: Array  # a column per signal; NaN where a cell is bad or empty
    empty: NDArray[np.bool_]  # like `values`

    def at(self, rows: NDArray[np.intp] | NDArray[np.bool_] | slice, time_s: Array | None = None) -> "Series":
        return Series(
            self.lines[rows], self.time_s[rows] if time_s is None else time_s, self.values[rows], self.empty[rows]
        )


def in_order(series: Series, notes: list[str]) -> Series:
    """Oldest first, with rows that share a coarse stamp spread over it."""
    steps = np.diff(series.time_s)
    if np.sum(steps < 0) > np.sum(steps > 0):
        series = series.at(slice(None, None, -1))
    if np.any(np.diff(series.time_s) < 0):
        series = _sorted(series, notes)
    values = series.values
    repeats = (np.diff(series.time_s) == 0) & np.isfinite(values[1:, 0] + values[:-1, 0])
    differ = np.any(np.nan_to_num(np.diff(values, axis=0)) != 0, axis=1)
    stamps, first, counts = np.unique(series.time_s, return_index=True, return_counts=True)
    if len(stamps) < 3 or repeats.mean() < COARSE_SHARE or not np.any(repeats & differ):
        return series
    resolution, usual = np.median(np.diff(stamps)), int(np.median(counts[1:-1]))
    notes.append(f"about {usual} rows share each time stamp, and are spread evenly over its {resolution:g} s")
    slots = counts.copy()
    slots[[0, -1]] = np.maximum(counts[[0, -1]], usual)  # the record starts and ends inside a stamp
    first[0] -= slots[0] - counts[0]
    place = (np.arange(len(values)) - np.repeat(first, counts)) / np.repeat(slots, counts)
    room = np.minimum(np.diff(stamps, append=math.inf), resolution)
    return series.at(slice(None), series.time_s + place * np.repeat(room, counts))


def _sorted(series: Series, notes: list[str]) -> Series:
    """Sort rows that are out of place. Refuse to shuffle two stretches that claim the same times."""
    time_s, steps = series.time_s, np.diff(series.time_s)
    back = np.flatnonzero(steps < 0)
    order = np.argsort(time_s, kind="stable")
    copies = (np.diff(time_s[order]) == 0) & ~np.any(np.nan_to_num(np.diff(series.values[order], axis=0)), axis=1)
    stretch = np.searchsorted(back, order[np.append(True, ~copies)])
    if 20 * len(back) > len(time_s) or np.count_nonzero(np.diff(stretch)) <= 10 + 4 * len(back):
        return series.at(order)
    k, hour_s = back[np.argmin(steps[back])], SECONDS_PER["h"]
    line, usual = series.lines[k + 1], np.median(steps[steps > 0])
    if len(back) > 1 or not 0 <= steps[k] + hour_s <= 2 * usual or time_s[k + 1] < hour_s:
        raise TrendError(
            f"line {line}: the time goes back by {-steps[k]:g} s and runs over earlier rows; "
            "split the file there, or give --period S to ignore the times"
        )
    notes.append(f"line {line}: the clock goes back an hour, which is taken as the end of summer time")
    return series.at(slice(None), time_s + hour_s * (np.arange(len(time_s)) > k))


def blank_dropouts(groups: list[Series], notes: list[str]) -> None:
    """A logger that loses its link writes zeros. Take them as bad where the first signal cannot have got there."""
    values = groups[0].values[:, 0]
    zero, others = values == 0, values[np.isfinite(values) & (values != 0)]
    if not zero.any() or zero.sum() > DROPOUT_SHARE * len(others):
        return
    if np.abs(others).min() > DROPOUT_STEPS * np.quantile(np.abs(np.diff(others)), 0.99):
        notes.append(f"line {groups[0].lines[zero][0]}: a sudden 0 is taken as a dropout ({zero.sum():,} in all)")
        lost = groups[0].time_s[zero]
        for series in groups:
            series.values[np.isin(series.time_s, lost)[:, None] & (series.values == 0)] = np.nan


def even_grid(series: Series) -> tuple[Array, float]:
    """The times and the period that suit the first signal's good rows."""
    good = series.at(np.isfinite(series.values[:, 0]))
    times = np.unique(good.time_s)
    if len(times) < 2:
        raise TrendError("its rows all have the same time; give --period S for evenly spaced rows")
    times, steps = times - times[0], np.diff(times)
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    period_s = float(steps[(steps > 0.25 * usual) & (steps < 1.75 * usual)].mean())
    if not 1e-6 <= period_s <= 1e7:
        raise TrendError(f"its rows are {period_s:g} s apart; check --time and --time-unit")
    count = times[-1] / period_s
    if count > MAX_SAMPLES or count > max(MAX_EMPTY * len(times), MAX_SAMPLES / 10):
        k = np.argmax(np.diff(good.time_s))
        raise TrendError(
            f"it spans {count:,.0f} samples of {period_s:g} s (the limit is {MAX_SAMPLES:,}, and they cannot be nearly "
            f"all gaps); the longest gap, {steps.max():,.0f} s, ends at line {good.lines[k + 1]}"
        )
    # Take the roundest period that the rows keep to as closely as to the measured one.
    periods = [float(f"{period_s:.{digits}g}") for digits in range(1, 8)]
    phasors = [np.exp(2j * math.pi * times / period).mean() for period in periods]
    near = [i for i, period in enumerate(periods) if abs(period / period_s - 1) < 0.02]
    closest = max(abs(phasors[i]) for i in near)
    best = next(i for i in near if abs(phasors[i]) >= 0.9 * closest) if closest > 0.3 else 4
    period_s = periods[best]
    origin = good.time_s[0] + np.angle(phasors[best]) / (2 * math.pi) * period_s
    ends = np.clip((series.time_s[[0, -1]] - origin) / period_s, -count, 2 * count).round()
    return origin + period_s * np.arange(ends[0], ends[1] + 1), period_s


def measured(series: Series, column: int, grid: Array, period_s: float) -> Array:
    """The row at each time, or a line across a short gap. NaN at a bad cell and in a long gap."""
    good = np.isfinite(series.values[:, column])
    times, values = series.time_s[good], series.values[good, column]
    nearest, close = _nearest(times, grid, period_s)
    after = np.searchsorted(times, grid)
    bridged = np.diff(times, prepend=-math.inf, append=math.inf)[after] <= (SHORT_GAP + 0.5) * period_s
    if not good.all():
        bridged &= ~_nearest(series.time_s[~good], grid, period_s)[1]
    return np.where(close, values[nearest], np.where(bridged, np.interp(grid, times, values), np.nan))


def held(series: Series, column: int, grid: Array, period_s: float) -> Array:
    """The last value at each time. NaN before the first, and once the cells have been bad for long."""
    filled = series.at(~series.empty[:, column])
    times, values = np.append(-math.inf, filled.time_s), np.append(np.nan, filled.values[:, column])
    last_good = np.maximum.accumulate(np.where(np.isfinite(values), np.arange(len(values)), 0))
    row = np.searchsorted(times, grid + period_s / 2, side="left") - 1
    bad_since = times[np.minimum(last_good[row] + 1, row)]
    stale = np.isnan(values[row]) & (grid - bad_since >= (SHORT_GAP - 0.5) * period_s)
    return np.where(stale, np.nan, values[last_good[row]])


def _nearest(times: Array, grid: Array, period_s: float) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """The last row within half a period of each time, and whether there is one. `held` takes the same row."""
    row = np.searchsorted(times, grid + period_s / 2, side="left") - 1
    return row, (row >= 0) & (times[row] >= grid - period_s / 2)
