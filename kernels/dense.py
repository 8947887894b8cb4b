"""Small dense linear algebra. numba's own needs SciPy, which the product does not install."""

import math

import numpy as np

from kernels.jit import Array, kernel


@kernel
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def multiply(a: Array, b: Array, out: Array) -> None:
    """out = a b."""
    for i in range(a.shape[0]):
        for j in range(b.shape[1]):
            total = 0.0
            for k in range(a.shape[1]):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@kernel
def solve_definite(matrix: Array, vector: Array) -> bool:
    """Solve by Cholesky, in place: `vector` becomes the solution and `matrix` is spoiled. False if not definite."""
    n = len(vector)
    for j in range(n):
        for i in range(j, n):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if i > j:
                matrix[i, j] = total / matrix[j, j]
            elif total > 0.0:
                matrix[j, j] = math.sqrt(total)
            else:
                return False
    for i in range(n):
        for k in range(i):
            vector[i] -= matrix[i, k] * vector[k]
        vector[i] /= matrix[i, i]
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            vector[i] -= matrix[k, i] * vector[k]
        vector[i] /= matrix[i, i]
    return True


@kernel
def exponential(matrix: Array, time: float) -> Array:
    """exp(matrix * time), by a Taylor series on a halved step that is then squared up."""
    n = len(matrix)
    norm = 0.0
    for i in range(n):
        for j in range(n):
            norm += abs(matrix[i, j] * time)
    halvings = 0
    while norm > 0.5 and halvings < 200:
        norm, time, halvings = norm / 2, time / 2, halvings + 1
    total, product = np.zeros((n, n)), np.zeros((n, n))
    for term in range(13, 0, -1):
        multiply(matrix, total, product)
        for i in range(n):
            for j in range(n):
                total[i, j] = product[i, j] * time / term
            total[i, i] += 1.0
    for _ in range(halvings):
        multiply(total, total, product)
        total, product = product, total
    return total
