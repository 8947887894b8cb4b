"""How well a pair of gains holds the simulated forehearth."""

from dataclasses import dataclass

import numpy as np

from edge.model import Model
from edge.simulation.forehearth import SETPOINT_C, Forehearth
from edge.tuning.gains import Gains

TRIAL_S = 10_800  # long enough for a dozen upsets from upstream
JOB_CHANGE_C = 3.0  # a setpoint step halfway, without which a loop that rings would hardly show it
_SEED = 1  # not the disturbances that the tuner learnt from


@dataclass(frozen=True)
class Performance:
    mean_error: float
    overshoot: float  # past the new setpoint
    peak_sensitivity: float


def trial(gains: Gains, pull: tuple[Model, Model]) -> Performance:
    """Every trial meets the same upstream temperature, load, noise and setpoint."""
    zone = Forehearth(gains, pull, _SEED)
    errors = np.empty(TRIAL_S)
    for second in range(TRIAL_S):
        zone.loop.setpoint = SETPOINT_C + JOB_CHANGE_C * (second >= TRIAL_S // 2)
        zone.step()
        errors[second] = zone.loop.pv - zone.loop.setpoint
    omega = np.geomspace(1e-4, 1.0, 2000)
    open_loop = gains.gain * (1 + 1 / (1j * omega * gains.integral_s)) * pull[0].response(omega)
    return Performance(
        float(abs(errors).mean()), float(errors[TRIAL_S // 2 :].max()), float(np.max(1 / abs(1 + open_loop)))
    )
