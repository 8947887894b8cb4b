import numpy as np
import pytest
from scipy.linalg import eigh

from kernels.modulation import fit, slide


def test_the_moving_gram_matrix_equals_a_fresh_one_even_after_a_huge_row():
    rows = np.random.default_rng(0).standard_normal((50_013, 5))
    rows[100] *= 1e12
    gram, fresh, ring = np.zeros((5, 5)), np.zeros((5, 5)), np.zeros((64, 5))
    for start in range(0, len(rows), 77):
        slide(gram, fresh, ring, start, rows[start : start + 77])
    assert gram == pytest.approx(rows[-64:].T @ rows[-64:], abs=1e-10)


def solved(gram, eta, rounds):
    n = len(gram)
    work, terms = np.zeros((4, n + 4, n + 4)), np.array([(i, -1.0) for i in range(n)])
    error = fit(gram, terms, np.zeros((1, 2)), np.eye(n), eta, rounds, np.zeros(1), work)
    return work[0, 0, :n], error


def test_one_round_is_the_constrained_solution_and_many_are_the_least_eigenvector():
    rows = np.random.default_rng(1).standard_normal((40, 4)) @ np.diag([1, 2, 3, 0.1])
    gram, eta = rows.T @ rows, np.array([1.0, 1.0, 0.15, 0.15])
    direction = np.linalg.solve(gram, eta)
    assert solved(gram, eta, 1)[0] == pytest.approx(direction / (eta @ direction))
    theta, error = solved(gram, eta, 20)
    values, vectors = eigh(gram)
    assert abs(theta @ vectors[:, 0]) == pytest.approx(np.linalg.norm(theta))
    assert error == pytest.approx(values[0])
