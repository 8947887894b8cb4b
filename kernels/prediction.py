"""Running a model forward, and measuring what it leaves unexplained."""

import math

from kernels.jit import Array, kernel


@kernel
def propagate(a: Array, c: Array, drive: Array, state: Array, out: Array) -> None:
    """out[k] = c x[k] and x[k + 1] = a x[k] + drive[k]. `state` moves on, and `drive` is spoiled."""
    n = len(state)
    for k in range(len(out)):
        out[k] = 0.0
        for i in range(n):
            out[k] += c[i] * state[i]
            for j in range(n):
                drive[k, i] += a[i, j] * state[j]
        for i in range(n):
            state[i] = drive[k, i]


@kernel
def misfit(residual: Array, gaps: Array, longest_gap: float, lag: float, ramp: bool, gains: Array) -> float:
    """The mean absolute output error, less what an unknown start and a drifting load account for.

    The start is a level, exp(-t / lag), and t times that or, if `ramp`, t; fitted by least squares. The load
    is a running level and trend. Each row of `gains` is a (level gain, trend gain) to try, then three cells of
    workspace; the best counts.
    """
    n, decay = len(residual), math.exp(-1.0 / lag)
    count = e = t = r = ee = et = tt = er = tr = 0.0
    fading = 1.0
    for k in range(n):
        fading = fading * decay + 1e-100
        if gaps[k] <= longest_gap:
            time, value = k / n if ramp else k / lag * fading, residual[k]
            count, e, t, r = count + 1, e + fading, t + time, r + value
            ee, et, tt = ee + fading * fading, et + fading * time, tt + time * time
            er, tr = er + fading * value, tr + time * value
    ee, et, tt = ee - e * e / count + 1e-9, et - e * t / count, tt - t * t / count + 1e-9
    er, tr = er - e * r / count, tr - t * r / count
    start, slope = (tt * er - et * tr) / (ee * tt - et * et), (ee * tr - et * er) / (ee * tt - et * et)
    for j in range(len(gains)):
        gains[j, 2] = gains[j, 3] = gains[j, 4] = 0.0
    run, fading, slope = 0.0, 1.0, slope / (n if ramp else lag)
    for k in range(n):
        fading = fading * decay + 1e-100
        run = run + 1.0 if gaps[k] <= longest_gap else 0.0
        if run:
            value, share = residual[k] - start * fading - slope * k * (1.0 if ramp else fading), 1.0 / run
            for j in range(len(gains)):
                miss = value - gains[j, 2]
                if run > 1.0:
                    gains[j, 3] += gains[j, 1] * miss
                    gains[j, 4] += abs(miss)
                gains[j, 2] += max(gains[j, 0], share) * miss + gains[j, 3]
    least = math.inf
    for j in range(len(gains)):
        least = min(least, gains[j, 4] / count)
    return least
