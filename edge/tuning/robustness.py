"""How robust and how good given PI gains are, on the sampled loop, across the models that the data allow."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from edge.model import Array, Complex, Model, Uncertain
from edge.tuning.gains import Gains
from kernels import loop
from kernels.linear import sample

POINTS_PER_DECADE = 50  # with the peak interpolated, Ms comes out within about 1e-4
LOWEST_OMEGA = 1e-6  # rad per sample: a cycle of ten weeks at 1 Hz
DELAY_PHASES = np.arange(4.0, 40.0, 0.2)  # rad; the first turns of a delay, where logarithmic steps are too long
BLURRED_PHASE = 0.5  # rad; where the delay turns more between two points, L is taken to point straight at -1
LIGHT_DAMPING = 0.3  # a resonance sharper than this gets points of its own
_ACROSS_RESONANCE = np.tan(np.linspace(-1.5, 1.5, 41))  # even steps of its phase
_NO_INTEGRAL = 1e-30  # stands in for ki = 0, so that a lasting offset is a huge IAE and ratios stay defined


class Plausible:
    """The nominal model, then its rival fits, each with its covariance. Gains act with the nominal model's sign."""

    def __init__(self, models: Sequence[Uncertain], period_s: float, deviations: float = 3.0) -> None:
        self.nominal, self.period_s, self._deviations = models[0].model, period_s, float(deviations)
        sign = math.copysign(1.0, self.nominal.gain)
        num, den, delay = self.nominal.per_sample(period_s)
        self._plant = sign * num, den, delay
        self._omega = omega = _grid([each.model for each in models], period_s)
        self._integral = 1 / (1 - np.exp(-1j * omega))
        # Nyquist's count, as the kernel makes it, holds only for these. The others count as unstable in closed loop.
        self._controllable = [each.model.stable and each.model.gain * sign > 0 for each in models]
        self._responses = np.array([sign * _held_response(each.model, omega, period_s) for each in models])
        tables = []
        for each, response in zip(models, self._responses, strict=True):
            spread = each.spread(omega / period_s)
            power, square = (np.abs(spread) ** 2).sum(axis=0), (spread**2).sum(axis=0)
            blurred = np.maximum.accumulate(np.diff(omega, prepend=0)) * each.model.delay_s / period_s > BLURRED_PHASE
            columns = omega, self._integral.imag, response.real, response.imag, power, square.real, square.imag, blurred
            tables.append(np.column_stack(columns))
        self._tables = np.array(tables)

    def certain(self) -> "Plausible":
        """The nominal model alone, taken as exact."""
        alone = copy.copy(self)
        alone._deviations, alone._controllable = 0.0, self._controllable[:1]
        alone._responses, alone._tables = self._responses[:1], self._tables[:1]
        return alone

    def ms(self, gains: Gains) -> float:
        """The peak of 1 / |1 + L| on the nominal model; infinite if the loop is unstable."""
        return self._peak(0, gains, 0.0)

    def controller_ms(self, num: Array, den: Array) -> float:
        """As `ms`, for the controller num(s) / den(s) run by Tustin's rule. It must be stable, an integrator apart."""
        s = 2j / self.period_s * np.tan(np.minimum(self._omega, math.pi - 1e-6) / 2)
        response, table = np.polyval(num, s) / np.polyval(den, s) * self._responses[0], self._tables[0].copy()
        table[:, loop.REAL], table[:, loop.IMAG] = response.real, response.imag
        least, stable = loop.clearance(table, 1.0, 0.0, 0.0)
        return 1 / least if stable and least > 0 else math.inf

    def ms_bounds(self, gains: Gains) -> tuple[float, float]:
        """The least and the most that Ms may be, across the models and their uncertainty."""
        lows, highs = [], []
        for i, table in enumerate(self._tables):
            highs.append(self._peak(i, gains, self._deviations))
            furthest, stable = loop.clearance(table, *self._per_sample(gains), -self._deviations)
            if not stable:  # it may yet be stable, if -1 is within reach
                stable = loop.clearance(table, *self._per_sample(gains), self._deviations)[0] <= 0
            lows.append(1 / furthest if stable and furthest > 0 and self._controllable[i] else math.inf)
        return min(lows), max(highs)

    def crossover(self, gains: Gains) -> float:
        """Where |L| first falls through 1, in rad/s. If it never does, the nearer end of the frequency range."""
        size = np.log(np.abs(self._loop(gains)) + 1e-300)
        k = int(np.argmax(size < 0)) if size.min() < 0 else len(size) - 1
        near = [k, max(k - 1, 0)]
        found = np.interp(0.0, size[near], np.log(self._omega[near])) if size[k] < 0 else math.log(math.pi)
        return math.exp(found) / self.period_s

    def uncertainty(self, gains: Gains, to_peak: bool = True) -> float:
        """The largest relative standard deviation of G from the crossover to the sensitivity peak, rivals included."""
        crossover = min(int(np.searchsorted(self._omega, self.crossover(gains) * self.period_s)), len(self._omega) - 1)
        first, last = sorted((crossover, int(np.argmin(np.abs(1 + self._loop(gains)))) if to_peak else crossover))
        responses = self._responses[:, first : last + 1]
        apart = np.abs(responses / responses[0] - 1).max(axis=0)
        return float(np.sqrt(self._tables[0, first : last + 1, loop.POWER] + apart**2).max())

    def error_ratio(self, new: Gains, old: Gains) -> float:
        """IAE with `new` over IAE with `old` on the nominal model: the mean for a setpoint step and a load step."""
        if math.isinf(self.ms(new)):
            return math.inf
        if math.isinf(self.ms(old)):
            return 0.0
        return float(np.mean(np.divide(self.step_errors(new), self.step_errors(old))))

    def step_errors(self, gains: Gains) -> tuple[float, float]:
        """The IAE, in seconds, after a unit setpoint step and after a unit load step. The loop must be stable."""
        kp, ki = self._per_sample(gains)
        setpoint, load = loop.step_errors(self._tables[0], *self._plant, kp, max(ki, _NO_INTEGRAL))
        return setpoint * self.period_s, load * self.period_s

    def largest_gain(self, integral_s: float, low: float, high: float, ms: float, worst_ms: float) -> float:
        """The largest gain from `low` to `high` that keeps both bounds on Ms; 0 if none does."""
        if not all(self._controllable) or not 0 < low <= high < math.inf:
            return 0.0
        return loop.largest_gain(self._tables, integral_s / self.period_s, low, high, ms, worst_ms, self._deviations)

    def ultimate(self) -> tuple[float, float]:
        """The gain at which proportional control of the nominal model cycles, and that cycle's period in seconds."""
        response = self._responses[0]
        lagging = np.unwrap(np.angle(response)) <= -math.pi
        k = int(np.argmax(lagging)) if lagging.any() else -1
        return float(1 / abs(response[k])), float(2 * math.pi * self.period_s / self._omega[k])

    def sensitivity(self, gains: Gains) -> tuple[Array, Array]:
        """Frequencies in rad/s, and 1 / |1 + L| there on the nominal model."""
        return self._omega / self.period_s, 1 / np.abs(1 + self._loop(gains))

    def _per_sample(self, gains: Gains) -> tuple[float, float]:
        return float(gains.gain), gains.gain * self.period_s / gains.integral_s

    def _loop(self, gains: Gains) -> Complex:
        kp, ki = self._per_sample(gains)
        return np.asarray((kp + ki * self._integral) * self._responses[0])

    def _peak(self, model: int, gains: Gains, deviations: float) -> float:
        least, stable = loop.clearance(self._tables[model], *self._per_sample(gains), deviations)
        return 1 / least if stable and least > 0 and self._controllable[model] and gains.gain >= 0 else math.inf


def _grid(models: Sequence[Model], period_s: float) -> Array:
    """Frequencies in rad per sample, up to pi."""
    lowest = min(LOWEST_OMEGA, 0.01 * period_s / max(period_s, *(model.residence_s for model in models)))
    parts = [np.geomspace(lowest, math.pi, round(POINTS_PER_DECADE * math.log10(math.pi / lowest)))[:-1]]
    if (delay_s := max(model.delay_s for model in models)) > period_s:
        parts.append(DELAY_PHASES * period_s / delay_s)
    for pole in np.concatenate([model.poles for model in models]) * period_s:
        if pole.imag > 0 and -pole.real < LIGHT_DAMPING * abs(pole):
            aliased = abs(math.remainder(pole.imag, 2 * math.pi))
            parts.append(aliased + pole.real * _ACROSS_RESONANCE)
    omega = np.sort(np.concatenate(parts))
    omega = np.append(omega[(omega >= lowest) & (omega < math.pi)], math.pi)
    return omega[np.diff(omega, append=math.inf) > 1e-6 * omega]


def _held_response(model: Model, omega: Array, period_s: float) -> Complex:
    """The exact response, at `omega` rad per sample, from a held input to the sampled PV."""
    num, den, delay = model.per_sample(period_s)
    whole = math.floor(delay)
    a, fresh, stale, c = sample(num, den, delay - whole)
    z = np.exp(1j * omega)[:, None]
    states = np.linalg.solve(z[:, :, None] * np.eye(len(c)) - a, (fresh + stale / z)[:, :, None])
    return np.asarray(states[:, :, 0] @ c * np.exp(-1j * omega * whole))
