"""A sampled PI loop: its robustness and its step errors.

Time is counted in samples, and the plant's gain is positive. The controller is kp + ki / (1 - 1/z), and L is its
response times the plant's, G. A plant's `table` has a row per frequency, with the columns named below.
"""

import math

import numpy as np

from kernels.jit import Array, kernel
from kernels.linear import sample

# With d the changes of log G for one standard deviation: POWER is the sum of |d|^2, and SQUARE that of d^2.
# INTEGRAL is the imaginary part of 1 / (1 - 1/z), whose real part is 1/2. BLURRED is 1 where the delay turns G
# faster than the rows can follow.
OMEGA, INTEGRAL, REAL, IMAG, POWER, SQUARE_REAL, SQUARE_IMAG, BLURRED = range(8)

SCAN = 0.85  # the factor between gains tried; an integrating plant allows only a band of gains, and it can be narrow
RADIANS_PER_STEP = 0.4  # at the highest frequency that the loop acts on; the error is of second order in this
STEPS_PER_DELAY = 40  # at most
QUIET_STEPS = 150  # a response that keeps its sign this long has stopped ringing
MAX_STEPS = 4000


@kernel
def clearance(table: Array, kp: float, ki: float, deviations: float) -> tuple[float, bool]:
    """The least |1 + L| once it is moved down by `deviations`, at least 0, and whether the unmoved loop is stable."""
    least, older, old = math.inf, 0.0, 0.0
    turns, last_x, last_y = 0, -1.0, -1.0
    for k in range(len(table)):
        c_real, c_imag = kp + 0.5 * ki, ki * table[k, INTEGRAL]
        real = c_real * table[k, REAL] - c_imag * table[k, IMAG]
        y = c_real * table[k, IMAG] + c_imag * table[k, REAL]
        if table[k, BLURRED]:
            real, y = -math.sqrt(real * real + y * y), 0.0
        x = 1.0 + real
        if x <= 0.0 and (table[k, BLURRED] or k == len(table) - 1):
            return 0.0, False
        # Nyquist: count the signed crossings of the negative real axis. The curve starts below it.
        if (y > 0.0) != (last_y > 0.0) and (x if k == 0 else (x * last_y - last_x * y) / (last_y - y)) < 0.0:
            turns += 1 if y > 0.0 else -1
        last_x, last_y = x, y
        new = math.sqrt(x * x + y * y)
        if deviations:
            # |1 + L| changes by the real part of w d, where w = L conj(1 + L) / |1 + L|.
            p, q = (real * x + y * y) / new, y / new
            twice = (p * p + q * q) * table[k, POWER] + (p * p - q * q) * table[k, SQUARE_REAL]
            move = deviations * math.sqrt(max(0.5 * twice - p * q * table[k, SQUARE_IMAG], 0.0))
            size = real * real + y * y
            if size > 1.0 and deviations > 0.0:
                # Here 1 / G is what is linear in the parameters: a relative error e shrinks L to L / (1 + e) at most.
                move /= 1.0 + deviations * math.sqrt(table[k, POWER]) * (1.0 - 1.0 / math.sqrt(size))
            new -= move
        new *= abs(new)  # the square stays smooth where the curve passes close to -1
        if k > 1 and older > old < new and not table[k, BLURRED]:  # the vertex of a parabola through three rows
            left, right = table[k - 1, OMEGA] - table[k - 2, OMEGA], table[k, OMEGA] - table[k - 1, OMEGA]
            bend = ((new - old) / right + (older - old) / left) / (left + right)
            slope = (new - old) / right - bend * right
            least = min(least, old - slope * slope / (4.0 * bend))
        least, older, old = min(least, new), old, new
    least = math.sqrt(max(least, 0.0))
    if 0.0 < ki * math.hypot(table[0, REAL], table[0, IMAG]) < table[0, OMEGA]:  # L passes -j below the first row
        least = min(least, max(2.0 - deviations * math.sqrt(table[0, POWER]), 0.0) / math.sqrt(2.0))
    return least, turns == 0


@kernel
def largest_gain(
    tables: Array, integral: float, low: float, high: float, ms: float, worst_ms: float, deviations: float
) -> float:
    """The largest kp in [low, high] that keeps `ms` on the first plant and `worst_ms` on all; 0 if none does."""
    good, bad, kp = 0.0, high, high
    while True:
        least, holds = clearance(tables[0], kp, kp / integral, 0.0)
        holds = holds and least * ms >= 1.0
        for i in range(len(tables)):
            if holds:
                least, stable = clearance(tables[i], kp, kp / integral, deviations)
                holds = stable and least * worst_ms >= 1.0
        if holds:
            good = kp
        else:
            bad = kp
        if good >= 0.998 * bad or bad <= low:
            return good
        kp = 0.5 * (good + bad) if good else max(SCAN * kp, low)


@kernel
def step_errors(table: Array, num: Array, den: Array, delay: float, kp: float, ki: float) -> tuple[float, float]:
    """The IAE of a stable loop after a unit setpoint step, and after a unit load step.

    One run gives both: after a load step, the plant's input v equals the error after a setpoint step. A slow loop is
    run with a step of h samples, its delay and kp corrected for the longer hold. The signed integrals of v and y are
    known, so what is left of them when the ringing has stopped is the tail.
    """
    k = len(table) - 1
    while k and math.hypot(kp + 0.5 * ki, ki * table[k, INTEGRAL]) * math.hypot(table[k, REAL], table[k, IMAG]) < 0.2:
        k -= 1
    h, lateness = RADIANS_PER_STEP / table[k, OMEGA], delay + 0.5
    if h < lateness:  # a whole number of steps, or lags shorter than a step would round the delay
        h = lateness / min(math.ceil(lateness / h), STEPS_PER_DELAY)
    h = max(h, 1.0)
    top, bottom = np.zeros(len(num)), np.zeros(len(den))
    for i in range(len(den)):
        bottom[i] = den[i] / h ** float(len(den) - 1 - i)
        if i < len(num):
            top[i] = num[i] / h ** float(len(num) - 1 - i)
    whole = math.floor(lateness / h - 0.5)
    a, fresh, stale, c = sample(top, bottom, lateness / h - 0.5 - whole)
    n, gain, direct = len(c), kp + 0.5 * ki * (1.0 + h), 0.0
    if whole < 0:  # the input acts within its own step
        for i in range(n):
            direct += c[i] * fresh[i]
    x, moved, inputs = np.zeros(n), np.zeros(n), np.zeros(MAX_STEPS + whole + 2)
    sum_v = sum_y = size_v = size_y = last_y = 0.0
    k, stop = 0, QUIET_STEPS
    while k < stop:
        y = 0.0
        for i in range(n):
            total = fresh[i] * inputs[k + 1] + stale[i] * inputs[k] + 1e-150  # keeps a decay out of the denormals
            for j in range(n):
                total += a[i, j] * x[j]
            moved[i] = total
            y += c[i] * total
        v = (1.0 - ki * sum_y - gain * y) / (1.0 + gain * direct)
        y += direct * v
        for i in range(n):
            x[i] = moved[i] + (fresh[i] * v if whole < 0 else 0.0)
        inputs[k + whole + 2] = v
        sum_v, sum_y, size_v, size_y = sum_v + h * v, sum_y + h * y, size_v + h * abs(v), size_y + h * abs(y)
        if y * last_y < 0.0 and h * abs(y - last_y) > 1e-5 * size_y:
            stop = min(k + QUIET_STEPS, MAX_STEPS)
        k, last_y = k + 1, y
    return size_v + abs(den[-1] / (num[-1] * ki) - sum_v), size_y + abs(1.0 / ki - sum_y)
