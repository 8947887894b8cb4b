"""Exact sampling and simulation of num(s) / den(s) exp(-delay s) with its input held between samples.

Time is counted in samples. Polynomials are highest power first, and strictly proper.
"""

import math

import numpy as np

from kernels.dense import exponential, multiply
from kernels.jit import Array, kernel


@kernel
def sample(num: Array, den: Array, fraction: float) -> tuple[Array, Array, Array, Array]:
    """(a, fresh, stale, c) with x[k+1] = a x[k] + fresh u[k] + stale u[k-1] and y[k] = c x[k].

    `fraction` is a delay of less than one sample. State i is the i-th derivative of u / den(s), over rate^i;
    rate, the poles' geometric mean, keeps the states of one size.
    """
    n = len(den) - 1
    last = n
    while last > 0 and den[last] == 0.0:
        last -= 1
    rate = abs(den[last] / den[0]) ** (1.0 / last) if last else 1.0
    block, c = np.zeros((n + 1, n + 1)), np.zeros(n)
    for i in range(n):
        block[i, i + 1] = rate
        block[n - 1, i] = -den[n - i] / den[0] / rate ** float(n - 1 - i)
        if i < len(num):
            c[i] = num[len(num) - 1 - i] / den[0] / rate ** float(n - i)
    late, whole = exponential(block, 1.0 - fraction), np.zeros((n + 1, n + 1))
    multiply(late, exponential(block, fraction), whole)
    a, fresh, stale = np.zeros((n, n)), np.zeros(n), np.zeros(n)
    for i in range(n):
        fresh[i], stale[i] = late[i, n], whole[i, n] - late[i, n]
        for j in range(n):
            a[i, j] = whole[i, j]
    return a, fresh, stale, c


@kernel
def simulate(num: Array, den: Array, delay: float, u: Array, out: Array) -> None:
    """The response to u from rest, with u = 0 before the record. The delay may be as low as -1."""
    whole = math.floor(delay)
    a, fresh, stale, c = sample(num, den, delay - whole)
    n, before, last = len(c), 0.0, len(u) - 1
    if whole < 0:
        before = u[0]
    x, moved = np.zeros(n), np.zeros(n)
    for k in range(len(out)):
        now = u[min(k - whole, last)] if k >= whole else 0.0
        y = 0.0
        for i in range(n):
            y += c[i] * x[i]
            total = fresh[i] * now + stale[i] * before + 1e-150  # the last term keeps a decay out of the denormals
            for j in range(n):
                total += a[i, j] * x[j]
            moved[i] = total
        for i in range(n):
            x[i] = moved[i]
        out[k], before = y, now
