"""A simulated plant under a panel PI controller, stepped one period at a time. No I/O."""

import math
import random
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from edge.model import Model
from edge.tuning.gains import Gains
from kernels.linear import sample


class _Path:
    def __init__(self, model: Model, period_s: float) -> None:
        num, den, delay = model.per_sample(period_s)
        a, fresh, stale, c = sample(num, den, delay % 1)
        moves = np.column_stack([a, fresh, stale])
        self._matrix = np.vstack([moves, c @ moves])  # (state, input, input before) -> (next state, next response)
        self._state = np.zeros(len(c) + 2)
        self._pipe = deque([0.0] * (int(delay) + 2), maxlen=int(delay) + 2)

    def step(self, u: float) -> float:
        self._pipe.append(u)
        self._state[-2], self._state[-1] = self._pipe[1], self._pipe[0]
        self._state[:-1] = self._matrix.dot(self._state)
        return float(self._state[-2])


class Plant:
    """A sum of paths, in deviations from an operating point."""

    def __init__(self, models: Sequence[Model], period_s: float = 1.0) -> None:
        self._period_s = period_s
        self._paths = [_Path(model, period_s) for model in models]
        self._leaving: list[_Path] = []
        self._share = self._rate = 0.0

    def change(self, models: Sequence[Model], over_s: float) -> None:
        """Fade into another plant, which starts from rest."""
        self._leaving, self._paths = self._paths, [_Path(model, self._period_s) for model in models]
        self._share, self._rate = 1.0, self._period_s / max(over_s, self._period_s)

    def step(self, inputs: Sequence[float]) -> float:
        """Hold the inputs for one period, and give the response at its end."""
        response = sum(path.step(u) for path, u in zip(self._paths, inputs, strict=True))
        if self._share > 0:
            old = sum(path.step(u) for path, u in zip(self._leaving, inputs, strict=True))
            response += self._share * (old - response)
            self._share -= self._rate
        return response


@dataclass
class Loop:
    """The plant with its sensor, valve, unmeasured load and bumpless PI. Any field may be set between steps."""

    models: Sequence[Model]  # the output's path, then one per measured disturbance
    gains: Gains
    setpoint: float  # with `output`, the operating point at which the loop starts at rest
    output: float
    output_range: tuple[float, float] = (0.0, 100.0)
    period_s: float = 1.0
    noise: float = 0.0  # standard deviation on the PV
    resolution: float = 0.0
    drift: float = 0.0  # standard deviation of a wandering load at the plant's input
    drift_memory_s: float = 1800.0
    load: float = 0.0  # a further load, in output units
    stiction: float = 0.0  # the valve stays put until the output is this far from it
    manual: bool = False
    seed: int = 0
    disturbances: list[float] = field(init=False)  # as deviations
    pv: float = field(init=False)
    plant: Plant = field(init=False)

    def __post_init__(self) -> None:
        self.disturbances = [0.0] * (len(self.models) - 1)
        self.plant = Plant(self.models, self.period_s)
        self.pv = self._rest_pv = self.setpoint
        self._valve = self._rest_output = self.output
        self._sign = math.copysign(1.0, self.models[0].gain)
        self._random = random.Random(self.seed)
        self._error = self._wander = 0.0

    def step(self) -> None:
        pace = min(self.period_s / self.drift_memory_s, 1.0)
        self._wander += self._random.gauss(0.0, self.drift * math.sqrt(2 * pace)) - pace * self._wander
        if abs(self.output - self._valve) >= self.stiction:
            self._valve = self.output
        push = self._valve - self._rest_output + self._wander + self.load
        pv = self._rest_pv + self.plant.step([push, *self.disturbances]) + self._random.gauss(0.0, self.noise)
        self.pv = round(pv / self.resolution) * self.resolution if self.resolution else pv
        error = self._sign * (self.setpoint - self.pv)
        if not self.manual:
            move = self.gains.gain * (error - self._error + error * self.period_s / self.gains.integral_s)
            self.output = min(max(self.output + move, self.output_range[0]), self.output_range[1])
        self._error = error
