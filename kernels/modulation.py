"""Modulated signals, their Gram matrix over a moving window, and the constrained solution.

Equation numbers are the forehearth paper's; see docs/methods.md.
"""

import math

import numpy as np
from numpy.typing import NDArray

from kernels.dense import solve_definite
from kernels.jit import Array, kernel


@kernel
def filter_rows(
    signals: Array,
    gaps: Array,
    longest_gap: float,
    taps: Array,
    places: NDArray[np.int64],
    memory: float,
    state: Array,
    start: int,
    out: Array,
) -> int:
    """Run a bank of FIR filters over len(out) instants from `start`. Returns how many rows it wrote.

    places[c] is column c's (signal, age of its oldest tap, count of taps, whether it is column c - 1 one instant
    ago); taps run from oldest to newest. A row that would touch a gap in signal 0 is left out. Each column loses
    its running mean over `memory` rows (none if 0), which takes offsets and slow drift out of a linear equation.
    state holds the last raw row, the means, and (rows so far, instants since a gap).
    """
    width, reach, span, written = len(places), 0, 0, 0
    for c in range(width):
        reach = max(reach, places[c, 1])
        if places[c, 0] == 0:
            span = max(span, places[c, 1])
    for t in range(start, start + len(out)):
        state[2, 1] = 0.0 if gaps[t] > longest_gap else state[2, 1] + 1.0
        if t < reach:
            continue
        for c in range(width - 1, -1, -1):
            if places[c, 3] and state[2, 0] > 0.0:
                state[0, c] = state[0, c - 1]
            else:
                total, source, first = 0.0, places[c, 0], np.uint64(t - places[c, 1])
                for j in range(np.uint64(places[c, 2])):  # unsigned, so that no index wraps and the sum vectorises
                    total += taps[c, j] * signals[source, first + j]
                state[0, c] = total
        if state[2, 1] > span:
            state[2, 0] += 1.0
            share = 1.0 / min(state[2, 0], memory) if memory else 0.0
            for c in range(width):
                state[1, c] += share * (state[0, c] - state[1, c]) + 1e-30  # no decay into the denormals
                out[written, c] = state[0, c] - state[1, c]
            written += 1
    return written


@kernel
def slide(gram: Array, fresh: Array, ring: Array, seen: int, rows: Array) -> None:
    """Add rows to the Gram matrix (18), and take out those that leave the window of len(ring) rows, if it has one.

    `fresh` only adds, and takes over each time that it holds a whole window, so rounding cannot build up.
    """
    width, window = len(gram), len(ring)
    for t in range(len(rows)):
        for i in range(width):
            entering = rows[t, i]
            for j in range(width):
                gram[i, j] += entering * rows[t, j]
        if window:
            slot = (seen + t) % window
            for i in range(width):
                entering, leaving = rows[t, i], ring[slot, i]
                for j in range(width):
                    gram[i, j] -= leaving * ring[slot, j]
                    fresh[i, j] += entering * rows[t, j]
            for i in range(width):
                ring[slot, i] = rows[t, i]
                if slot == window - 1:
                    for j in range(width):
                        gram[i, j], fresh[i, j] = fresh[i, j], 0.0


@kernel
def _solve(gram: Array, terms: Array, delays: Array, noise: Array, eta: Array, rounds: int, work: Array) -> float:
    """Solution (20) at given delays, left in work[0, 0]. Returns its equation error per unit of noise."""
    n = len(terms)
    theta, pull, small, factor, blend = work[0, 0], work[0, 1], work[1], work[2], work[3]
    for i in range(n):  # a fractional delay of a held input is a blend of two whole ones
        place = terms[i, 0] + (delays[int(terms[i, 1])] if terms[i, 1] >= 0 else 0.0)
        column = min(int(place), len(gram) - 2)
        part = place - column
        blend[i, 0], blend[i, 1] = column, part
        for j in range(i + 1):
            other, share = int(blend[j, 0]), blend[j, 1]
            near = (1 - share) * gram[column, other] + share * gram[column, other + 1]
            far = (1 - share) * gram[column + 1, other] + share * gram[column + 1, other + 1]
            small[i, j] = small[j, i] = (1 - part) * near + part * far
        small[i, i] = small[i, i] * (1 + 1e-13) + 1e-18  # noise-free data and idle inputs make it singular
        pull[i] = eta[i]
    error = math.inf
    for _ in range(rounds):
        for i in range(n):
            theta[i] = pull[i]
            for j in range(i + 1):
                factor[i, j] = small[i, j]
        if not solve_definite(factor, theta[:n]):
            return math.inf
        size, power = 0.0, 0.0
        for i in range(n):
            size += pull[i] * theta[i]
        for i in range(n):
            theta[i] /= size
        for i in range(n):
            pull[i] = 0.0
            for j in range(len(noise) if i < len(noise) else 0):
                pull[i] += noise[i, j] * theta[j]
            power += pull[i] * theta[i]
        error = 1 / (size * power)  # (21) squared
    return error


@kernel
def fit(
    gram: Array, terms: Array, limits: Array, noise: Array, eta: Array, rounds: int, delays: Array, work: Array
) -> float:
    """Search each input's delay within its limits for the least equation error per unit of noise.

    terms[i] is (column at no delay, input or -1 for the PV). The PV's terms come first,
    and `noise` is their covariance under white noise. One round is (20) with the constraint `eta`; more rounds feed
    back eta = noise theta, which converges to the least eigenvector. With `work` of shape (4, n + 4, n + 4), theta
    ends in work[0, 0] and the terms' own Gram matrix in work[1].
    """
    least = math.inf
    for sweep in range(3 if len(delays) > 1 else 1):
        for k in range(len(delays)):
            low, high, best, step = limits[k, 0], limits[k, 1], delays[k], 1.0
            scan = math.ceil(high - low) + 1 if sweep < 2 else 0
            for trial in range(scan + 10 if high > low else 0):
                if trial < scan:
                    delays[k] = min(low + trial, high)
                else:  # then close in: half a step each way, a quarter, and so on
                    step = -step if (trial - scan) % 2 else abs(step) / 2
                    delays[k] = min(max(best + step, low), high)
                error = _solve(gram, terms, delays, noise, eta, rounds, work)
                if error < least:
                    least, best = error, delays[k]
            delays[k] = best
    return _solve(gram, terms, delays, noise, eta, rounds, work)
