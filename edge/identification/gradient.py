"""The output-error paper's method: an auxiliary model, as published or as a bank with a Gauss-Newton gain."""

from collections.abc import Iterator, Sequence

from dataclasses import replace

import numpy as np

from edge.identification.constraints import any_gain_known, hold_gains, with_one
from edge.identification.filters import DRIFT_BLOCKS
from edge.identification.frequency_fit import Discrete, reductions
from edge.identification.scales import Grid, Models, Path, Scale
from edge.identification.search import Contest, coarse_to_fine, delay_choices, neighbours, path_by_path
from edge.model import Array
from kernels.recursive import blank_estimate, track_newton, track_published

FIRST_VARIANCE = 10.0  # coefficients are of unit size; larger first steps throw the poles against the guard
FIRST_FORGETTING = 0.1  # early errors come from a wrong auxiliary model, so they are forgotten; this fades to nothing
ONLINE_FORGETTING = 1 - 1 / 256
PASSES = 2  # over a record: the second starts from a good auxiliary model
FINALISTS = 2  # members of a bank that are reduced and judged
ERROR_WINDOW = 3  # M of (20)
SHAPES = ((1, 0), (2, 0), (2, 1))


def _usable(scale: Scale, start: int, stop: int) -> Array:
    return (scale.gaps[start:stop] <= scale.longest_gap).astype(float)


class Member:
    """An output-error model at fixed delays."""

    def __init__(self, delays: Sequence[int], order: int, integrating: bool) -> None:
        self.delays, self.order, self.integrating = np.array(delays, dtype=np.int64), order, integrating
        self.estimate = blank_estimate(2 * order * len(delays), FIRST_VARIANCE)
        self.rewind()

    def rewind(self) -> None:
        """Keep the estimate, to go over the same data again."""
        self.state, self.tally = np.zeros((4, self.estimate.shape[1])), np.array([0.0, 0.0, FIRST_FORGETTING, 0.0])
        self.state[2] = self.estimate[-3]

    def discrete(self, scale: Scale) -> list[Discrete]:
        count, order = self.estimate.shape[1], self.order
        theta = self.estimate[count]
        if any_gain_known(scale):
            sums = np.hstack([np.kron(np.eye(count // order), np.ones(order)), np.zeros((count // order, 1))])
            sums[::2, -1] = 1.0
            theta = hold_gains(scale, self.integrating, *with_one(theta, self.estimate[:count]), sums[1::2], sums[::2])
        return [
            Discrete(b, np.append(1.0, a), int(delay), self.integrating)
            for (a, b), delay in zip(theta[:count].reshape(-1, 2, order), self.delays, strict=True)
        ]


class NewtonBank:
    """One member for each whole delay. The one that predicts best has the right delay."""

    def __init__(
        self, grid: Grid, order: int, integrating: bool, forgetting: float = 1.0, drift_blocks: float = DRIFT_BLOCKS
    ) -> None:
        self.members = [Member(delays, order, integrating) for delays in delay_choices(grid, 1)]
        self._forgetting, self._drift_blocks = forgetting, drift_blocks

    def advance(self, scale: Scale, start: int, stop: int) -> None:
        usable = _usable(scale, start, stop)
        for m in self.members:
            track_newton(
                m.estimate, scale.signals, usable, start, m.delays, m.integrating, self._forgetting,
                self._drift_blocks, m.state, m.tally,
            )  # fmt: skip

    def ranked(self) -> list[Member]:
        return sorted(self.members, key=lambda member: member.tally[1])

    def candidates(self, scale: Scale) -> Iterator[list[Path]]:
        for member in self.ranked()[:FINALISTS]:
            order = member.order + member.integrating
            shapes = [(order, 0), (order, 1)][: member.order]
            yield from reductions(scale, member.discrete(scale), shapes)


class Published:
    """Second order, with the delay as a fifth parameter, from the paper's start."""

    def __init__(self, grid: Grid, integrating: bool) -> None:
        self._limits, self._integrating = np.maximum(np.array(grid), 0.0), integrating
        self.theta, self._state = np.full((len(grid), 5), 1e-3), np.zeros((len(grid), 5))
        self.theta[:, 4] += self._limits[:, 0]
        self._tally = np.array([1.0, 0.0, *[0.0] * (ERROR_WINDOW + 1)])

    def advance(self, scale: Scale, start: int, stop: int) -> None:
        usable = _usable(scale, start, stop)
        track_published(
            self.theta, scale.signals, usable, start, self._limits, self._integrating, self._state, self._tally
        )

    def candidates(self, scale: Scale) -> Iterator[list[Path]]:
        models = [Discrete(row[2:4], np.append(1.0, row[:2]), round(row[4]), self._integrating) for row in self.theta]
        return reductions(scale, models, SHAPES)


def estimate(scale: Scale, grid: Grid) -> Iterator[list[Path]]:
    for integrating in scale.integrators:
        for order in (1,) if integrating else (1, 2):
            bank = NewtonBank(grid, order, integrating)
            for _ in range(PASSES):
                for member in bank.members:
                    member.rewind()
                bank.advance(scale, 0, len(scale))
            yield from bank.candidates(scale)


def identify(scales: Sequence[Scale], paper: bool) -> Models:
    if paper:
        scale, contest = scales[0], Contest(scales[0])
        limits = tuple((low, min(high, low + len(scale))) for low, high in scale.delay_limits)
        centred = replace(scale, signals=scale.signals - scale.signals.mean(axis=1, keepdims=True))
        published = Published(limits, scale.integrators[0])
        published.advance(centred, 0, len(scale))
        contest.enter(scale, published.candidates(scale))
        return contest.winner()
    contest = coarse_to_fine(scales, estimate)
    path_by_path(contest, neighbours(scales, contest.source), estimate)
    return contest.winner()
