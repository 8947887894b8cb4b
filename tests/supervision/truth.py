"""Ms and cost of PI gains on a true plant, from SciPy's state-space sampling and a plain simulation.

It shares no code with edge.tuning, and unlike polynomials in z it stays accurate with eight lags.
"""

from functools import cached_property

import numba
import numpy as np
from scipy import signal

OMEGA = np.geomspace(1e-5, np.pi, 1500)
INTEGRATOR = 1 / (1 - np.exp(-1j * OMEGA))
TARGET_MS = 1.6


@numba.njit
def _peak(loop):
    """Infinite if the Nyquist curve, which comes up from below the real axis, has a net crossing left of -1."""
    turns, least = int(loop[0].imag > 0), np.inf
    for k in range(1, len(loop)):
        before, now = 1 + loop[k - 1], 1 + loop[k]
        least = min(least, now.real**2 + now.imag**2)
        above = now.imag > 0 if k < len(loop) - 1 else now.real < 0
        if above != (before.imag > 0) and now.real < 0:
            turns += 1 if above else -1
    return np.inf if turns else least**-0.5


@numba.njit
def _errors(a, b, c, delay, kp, ti, samples):
    totals = np.zeros(2)
    for case in range(2):  # a setpoint step, then a load step
        x, moved, pipe, integral = np.zeros(len(b)), np.zeros(len(b)), np.zeros(samples + delay), 0.0
        for k in range(samples):
            error = 1.0 - case
            for i in range(len(b)):
                error -= c[i] * x[i]
            integral += error / ti
            totals[case] += abs(error)
            pipe[k + delay] = kp * (error + integral) + case
            for i in range(len(b)):
                moved[i] = b[i] * pipe[k]
                for j in range(len(b)):
                    moved[i] += a[i, j] * x[j]
            x, moved = moved, x
    return totals


class Truth:
    """For a period of 1 s and a whole delay."""

    def __init__(self, model):
        a, b, c, *_ = signal.cont2discrete(signal.tf2ss(np.sign(model.gain) * np.array(model.num), model.den), 1.0)
        self._system = np.ascontiguousarray(a), b[:, 0].copy(), c[0].copy(), round(model.delay_s)
        z = np.exp(1j * OMEGA)
        self.response = (
            np.linalg.solve(z[:, None, None] * np.eye(len(a)) - a, b + 0j)[:, :, 0] @ c[0] / z**model.delay_s
        )
        at = np.argmax(np.unwrap(np.angle(self.response)) < -np.pi + 1e-6)
        self.ultimate_gain, self.cycle = 1 / abs(self.response[at]), 2 * np.pi / OMEGA[at]
        self._samples = int(40 * self.cycle + 10 * model.residence_s)

    def ms(self, gain, integral_s):
        return _peak(gain * (1 + INTEGRATOR / integral_s) * self.response)

    def cost(self, gain, integral_s):
        """The mean of the two IAEs, each over its own best; the best PI with Ms 1.6 costs 1."""
        return self._best[1] @ self._iae(gain, integral_s) if self.ms(gain, integral_s) < np.inf else np.inf

    @property
    def best(self):
        return self._best[0]

    def _iae(self, gain, integral_s):
        return _errors(*self._system, gain, integral_s, self._samples)

    @cached_property
    def _best(self):
        edge = [(self._largest(ti), ti) for ti in self.cycle * np.geomspace(0.04, 12, 45)]
        strongest = max(kp / ti for kp, ti in edge)
        pairs = [(kp * share, ti) for kp, ti in edge if kp / ti > 0.08 * strongest for share in (1.0, 0.9)]
        pairs = [pair for pair in pairs if self.ms(*pair) <= TARGET_MS]
        iae = np.array([self._iae(*pair) for pair in pairs])
        weights = 1 / iae.min(axis=0)
        winner = np.argmin(iae @ weights)
        return pairs[winner], weights / (iae[winner] @ weights)

    def _largest(self, integral_s):
        gains = self.ultimate_gain * np.geomspace(0.6, 0.002, 24)
        gain = next((gain for gain in gains if self.ms(gain, integral_s) <= TARGET_MS), 0.0)
        for factor in (1.13, 1.063, 1.031, 1.015, 1.008, 1.004):
            gain *= factor if gain and self.ms(gain * factor, integral_s) <= TARGET_MS else 1
        return gain
