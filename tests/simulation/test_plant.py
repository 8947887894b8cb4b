import control
import numpy as np

from edge import Model
from edge.simulation.plant import Loop, Plant
from edge.tuning.gains import Gains


def test_a_setpoint_step_agrees_with_python_control():
    loop = Loop([Model([-2], [450, 55, 1], 4)], Gains(0.8, 50), setpoint=20, output=50)
    loop.setpoint += 1
    pv = [(loop.step(), loop.pv - 20)[1] for _ in range(300)]
    z = control.tf([1, 0], [1], 1)
    path = control.c2d(control.tf([2], [450, 55, 1]), 1) / z**4
    closed = control.feedback(0.8 * (1 + z / (z - 1) / 50) * path)
    np.testing.assert_allclose(pv, control.forced_response(closed, U=np.ones(300)).outputs, atol=1e-7)


def test_a_changed_plant_ends_at_the_new_gain():
    plant = Plant([Model([1], [5, 1], 2.5)])
    before = [plant.step([1.0]) for _ in range(200)]
    plant.change([Model([3], [8, 1])], over_s=100)
    after = [plant.step([1.0]) for _ in range(300)]
    np.testing.assert_allclose([before[2], before[-1], after[0], after[-1]], [1 - np.exp(-0.1), 1, 1, 3])
