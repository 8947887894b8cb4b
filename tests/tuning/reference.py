"""An independent judge of PI gains: SciPy's sampling, a dense frequency grid, and sample-by-sample simulation."""

import numpy as np
from scipy import signal

from edge.model import Model

OMEGA = np.geomspace(1e-4, np.pi, 4000)


def lags(gain, *lags_s, delay_s=0.0, lead_s=0.0, integrating=False):
    den = [1.0, 0.0] if integrating else [1.0]
    for lag in lags_s:
        den = np.convolve(den, [lag, 1.0])
    return Model([gain * lead_s, gain], den, delay_s)


def resonant(omega, damping, delay_s=0.0):
    return Model([1.0], [omega**-2, 2 * damping / omega, 1.0], delay_s)


class Loop:
    """A plant with a positive gain and a whole delay, sampled each second, as polynomials in 1/z."""

    def __init__(self, model):
        num, self.den, _ = signal.cont2discrete((np.sign(model.gain) * np.array(model.num), model.den), 1.0)
        self.num = np.concatenate([np.zeros(round(model.delay_s)), num[0]])
        self.response = signal.freqz(self.num, self.den, OMEGA)[1]

    def ms(self, gain, integral_s):
        """Whether the loop is stable is another matter."""
        return 1 / np.abs(1 + gain * (1 + 1 / integral_s / (1 - np.exp(-1j * OMEGA))) * self.response).min()

    def characteristic(self, gain, integral_s):
        forward = np.convolve(self.num, [gain + gain / integral_s, -gain])
        return forward + np.pad(np.convolve(self.den, [1, -1]), (0, len(self.num) - len(self.den)))

    def stable(self, gain, integral_s):
        return np.abs(np.roots(self.characteristic(gain, integral_s))).max() < 1

    def errors(self, gain, integral_s, samples=6000):
        closed, pulse = self.characteristic(gain, integral_s), signal.unit_impulse(samples)
        return np.array([np.abs(signal.lfilter(top, closed, pulse)).sum() for top in (self.den, self.num)])
