"""Reduce a discrete model of any order to a low-order continuous one, by fitting its frequency response."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from edge.identification.equation import Equations, Form, shifts
from edge.identification.scales import Path, Scale
from edge.model import Array

OMEGA = np.geomspace(0.004, 2.0, 48)  # rad per block: from below the drift filter's corner to near Nyquist
REWEIGHTINGS = 3  # each divides the equation error by the last denominator, which turns it into the response's error
SHAPES = ((1, 0), (2, 0), (2, 1), (3, 1))  # order and zeros


@dataclass(frozen=True)
class Discrete:
    """(b[0] q + b[1] q^2 + ...) q^delay / (a[0] + a[1] q + ...), q being one block's delay; perhaps over 1 - q."""

    b: Array
    a: Array
    delay: int
    integrating: bool

    @property
    def gain(self) -> float:
        return float(self.b.sum() / self.a.sum())


def reductions(
    scale: Scale, models: Sequence[Discrete], shapes: Sequence[tuple[int, int]] = SHAPES
) -> Iterator[list[Path]]:
    """For each shape, every input's path reduced to it."""
    for order, zeros in shapes:
        paths = [
            reduce(model, Form(order, model.integrating, min(zeros, order - 1)), limits)
            for model, limits in zip(models, scale.delay_limits, strict=True)
        ]
        if None not in paths:
            yield [path for path in paths if path]


def reduce(model: Discrete, form: Form, limits: tuple[float, float]) -> Path | None:
    """The continuous model of this form, behind a hold, that is nearest in response and has the same gain."""
    q, s = np.exp(-1j * OMEGA), 2j * np.tan(OMEGA / 2)
    response = q ** (1 + model.delay) * np.polyval(model.b[::-1], q) / np.polyval(model.a[::-1], q)
    weight = np.abs(1 - q) if model.integrating else np.ones(len(q))  # or the lowest frequency would be all the fit
    if model.integrating:
        response = response / (1 - q)
    low, high = (min(max(end, limits[0]), limits[1]) for end in (model.delay - 2, model.delay + len(model.b) + 4))
    grid = ((low, high),)
    whole = shifts(grid, form.reach)
    powers = s[:, None] ** np.arange(form.order + 1)
    held = (2 * q / (1 + q))[:, None] * q[:, None] ** np.array(whole[0])
    columns, path = np.hstack([powers * response[:, None], -held]), None
    divisor = np.abs(s + 0.1) ** form.order
    for _ in range(REWEIGHTINGS):
        rows, errors = (terms * (weight / divisor)[:, None] for terms in (columns, powers))
        equations = Equations((rows.conj().T @ rows).real.copy(), (errors.conj().T @ errors).real, whole)
        if not (found := equations.solve(form, grid)):
            return None
        path = found[0]
        divisor = np.abs(np.polyval(path[1], s))
        divisor /= divisor.min()
    if not path or not path[0][-1] or not math.isfinite(model.gain):
        return None
    num, den, delay = path
    factor = model.gain * den[-1 - model.integrating] / num[-1]
    return [c * factor for c in num], den, delay
