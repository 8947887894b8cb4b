"""How well a pair of gains holds the simulated forehearth."""

from dataclasses import dataclass

import numpy as np

from edge.model import Model
from edge.simulation.forehearth import Forehearth
from edge.tuning.gains import Gains

TRIAL_S = 10_800  # long enough for a dozen upsets from upstream
_SEED = 1  # not the disturbances that the tuner learnt from


@dataclass(frozen=True)
class Performance:
    mean_error: float
    worst_error: float
    peak_sensitivity: float


def trial(gains: Gains, pull: tuple[Model, Model]) -> Performance:
    """Every trial meets the same upstream temperature, load and noise."""
    zone = Forehearth(gains, pull, _SEED)
    errors = np.empty(TRIAL_S)
    for second in range(TRIAL_S):
        zone.step()
        errors[second] = abs(zone.loop.pv - zone.loop.setpoint)
    omega = np.geomspace(1e-4, 1.0, 2000)
    open_loop = gains.gain * (1 + 1 / (1j * omega * gains.integral_s)) * pull[0].response(omega)
    return Performance(float(errors.mean()), float(errors.max()), float(np.max(1 / abs(1 + open_loop))))
