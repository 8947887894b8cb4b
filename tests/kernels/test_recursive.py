import numpy as np
import pytest
from scipy.optimize import minimize

from kernels.recursive import IGNORANCE, blank_estimate, track_integral, track_robust, update


def regression(seed, count=400, width=4):
    rng = np.random.default_rng(seed)
    phi = rng.standard_normal((count, width))
    return phi, phi @ np.arange(1.0, width + 1) + 0.1 * rng.standard_normal(count), rng


@pytest.mark.parametrize("forgetting", [1.0, 0.98])
@pytest.mark.parametrize("instrumental", [False, True])
def test_the_recursion_equals_the_algebraic_form(forgetting, instrumental):
    phi, target, rng = regression(0)
    psi = phi + instrumental * 0.5 * rng.standard_normal(phi.shape)
    estimate = blank_estimate(4)
    for row, instruments, value in zip(phi, psi, target, strict=True):
        update(estimate, row, instruments, value, 1.0, forgetting)
    weighted = psi.T * forgetting ** np.arange(len(phi))[::-1]
    assert estimate[4] == pytest.approx(np.linalg.solve(weighted @ phi, weighted @ target), rel=1e-6)


def test_the_sliding_window_equals_a_fresh_fit_of_its_rows():
    phi, target, _ = regression(1, count=20_037)
    rows = np.column_stack([phi, target, np.zeros((len(phi), 2))])
    estimates = np.array([blank_estimate(4)] * 4)
    track_integral(estimates, rows, 1, 1.0, np.zeros((100, 3, 4)), np.zeros(0), 0, np.zeros((4, 4)))
    assert estimates[0, 4] == pytest.approx(np.linalg.lstsq(phi[-100:], target[-100:])[0], rel=1e-6)


def test_a_million_constant_rows_wind_nothing_up():
    estimate, usual = blank_estimate(4), np.zeros(3)
    track_robust(estimate, np.tile([1.0, 2.0, 0.0, -1.0, 3.0], (1_000_000, 1)), 2.0, 0.99, usual)
    assert np.abs(estimate[:4]).max() < 2 * IGNORANCE
    phi, target, _ = regression(2, count=2000)
    track_robust(estimate, np.column_stack([phi, target]), 2.0, 0.99, usual)
    assert estimate[4] == pytest.approx([1, 2, 3, 4], abs=0.05)


def test_an_idle_regressor_does_not_stop_the_others_forgetting():
    phi, target, _ = regression(3, count=4000, width=2)
    target[2000:] *= 2
    estimate = blank_estimate(3)
    track_robust(estimate, np.column_stack([phi, np.zeros(4000), target]), 2.0, 0.99, np.zeros(3))
    assert estimate[3, :2] == pytest.approx([2, 4], abs=0.05)


@pytest.mark.parametrize("gamma", [1.0, 1.5, 2.0])
def test_gamma_sets_the_norm_that_is_minimised(gamma):
    phi, target, rng = regression(4, count=5000, width=1)
    target += 16 * phi[:, 0] * (rng.random(5000) < 0.05)
    estimate = blank_estimate(1)
    track_robust(estimate, np.column_stack([phi, target]), gamma, 1.0, np.zeros(3))
    best = minimize(lambda theta: np.sum(np.abs(target - phi @ theta) ** gamma), [0.0], method="Nelder-Mead").x
    assert estimate[1] == pytest.approx(best, abs=0.05)
