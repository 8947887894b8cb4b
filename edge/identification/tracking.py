"""One loop's on-line side: the recursive estimators follow the plant, and each interval checks the model in use."""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import numpy as np

from edge.identification import gradient, integral, modulating, robust
from edge.identification.interval import GOOD_SHARE, IntervalCheck
from edge.identification.knowledge import Known
from edge.identification.methods import METHODS
from edge.identification.record import Proposal
from edge.identification.scales import FEWEST_SAMPLES, Models, Path, Scale
from edge.identification.search import Contest, output_error, path_by_path
from edge.model import Model

HISTORY = 2048  # blocks held; the older half is dropped when it fills
JUDGED = 384  # the latest blocks, on which proposals compete: the estimators' own memory
BLOCKS_PER_TIME_SCALE = 20  # then a filter's window is near the plant's time scale
LONGEST_BLOCK = 512  # samples: enough for a lag of 10,000
LONGEST_DELAY = 256  # blocks, so that the history always reaches back far enough
FIRST_BLOCK = 4  # samples, until a model says better
BATCH = 16  # the estimators take in at least this many samples at a time: a call costs more than a row
DELAY_REACH = 3  # blocks either side of the delay in use
OUTGROWN = 30.0  # a signal this many spans from its origin is no longer of unit size
SUSPICIOUS = 0.4  # an interval's error above this share of its limit is put to the estimators
CONSULT_SOON = 256  # but only this many samples after they were last asked: an answer takes some milliseconds
CONSULT_ANYWAY = 2048  # samples: a slow change raises what is usual as it goes, and never looks suspicious
OUTDONE = 0.5  # an estimator raises the alarm if it leaves less than this share of the error of the model in use


class Estimator(Protocol):
    def advance(self, scale: Scale, start: int, stop: int) -> None: ...
    def candidates(self, scale: Scale) -> Iterator[list[Path]]: ...


class Trackers:
    _check: IntervalCheck | None
    _count: int  # blocks in the history
    _unchecked: int  # blocks since the last check

    def __init__(self, names: tuple[str, ...], known: tuple[Known, ...], period_s: float, paper: bool = False) -> None:
        self._paper, self._models = paper, Models()
        self._resolution = math.inf  # the PV's smallest step so far
        self._origins = np.zeros(len(names) + 1)
        signals, spans = np.zeros((len(names) + 1, HISTORY)), (1.0,) * (len(names) + 1)
        self._scale = Scale(signals, np.zeros(HISTORY), spans, 1 if paper else FIRST_BLOCK, period_s, names, known)
        self.forget()

    def update(self, pv: float, inputs: tuple[float, ...]) -> str:
        """Take a sample (pv NaN if it must not be used). Returns "", or why a new model is called for."""
        self._pending.append((pv, *inputs))
        if len(self._pending) < max(self._scale.block, BATCH):
            return ""
        start = self._append()
        if not self._estimators or np.abs(self._scale.signals[:, start : self._count]).max() > OUTGROWN:
            self._restart()
        else:
            for estimator in self._estimators:
                estimator.advance(self._scale, start, self._count)
        self._unchecked += self._count - start
        if not self._check or self._unchecked < self._check.length:
            return ""
        self._unchecked = 0
        return self._alarm(self._check)

    def adopt(self, models: Models) -> None:
        """The model now in use: the reference for alarms, and the guide to blocks and delays."""
        before, self._models, scale = self._models, models, self._scale
        block_s = max(
            0.0 if self._paper else _time_scale_s(models[0]) / BLOCKS_PER_TIME_SCALE,
            *(model.delay_s / LONGEST_DELAY for model in models),
        )
        ideal = min(max(block_s / scale.period_s, 1.0), LONGEST_BLOCK)
        if not before or not scale.block / 2 < ideal < 2 * scale.block:
            self._reblock(2 ** round(math.log2(ideal)))
        elif self._check and self._centred_on(models):
            self._check.use(scale, models)
            return
        self._check = None
        self._restart()

    def forget(self) -> None:
        """The plant changed: drop what was learnt from older data."""
        self._pending: list[tuple[float, ...]] = []
        self._estimators: list[Estimator] = []
        self._check = None
        self._count = self._unchecked = self._unconsulted = 0

    def snapshot(self) -> Callable[[], tuple[Proposal, ...]]:
        """Copy the state. The result turns it into each estimator's proposal, on any thread."""
        recent, estimators = self._recent(JUDGED), copy.deepcopy(self._estimators)

        def proposals() -> tuple[Proposal, ...]:
            return tuple(_proposals(recent, estimators, separate=True))

        return proposals

    def _append(self) -> int:
        """Move the pending samples into the history, as block means. Returns where they start."""
        scale, block = self._scale, self._scale.block
        blocks = np.array(self._pending).reshape(-1, block, len(self._origins))
        self._pending.clear()
        steps = np.abs(np.diff(blocks[:, :, 0].ravel()))
        self._resolution = float(steps.min(initial=self._resolution, where=steps > 0))
        if self._count + len(blocks) > HISTORY:
            self._keep(HISTORY // 2)
        start, means = self._count, blocks.sum(axis=1) / block
        self._count += len(blocks)
        scale.gaps[start : self._count] = 0.0
        if not math.isfinite(means.sum()):
            for at, pv in enumerate(blocks[:, :, 0]):
                good = pv[np.isfinite(pv)]
                means[at, 0] = good.mean() if len(good) else self._origins[0]
                scale.gaps[start + at] = 0.0 if len(good) >= GOOD_SHARE * block else math.inf
        scale.signals[:, start : self._count] = ((means - self._origins) / scale.spans).T
        return start

    def _keep(self, count: int) -> None:
        for values in (self._scale.signals, self._scale.gaps):
            values[..., :count] = values[..., self._count - count : self._count]
        self._count = count

    def _recent(self, count: int) -> Scale:
        """A copy of the latest blocks, with enough before them to cover the delays."""
        scale = self._scale
        delay = max((math.ceil(scale.blocks(model.delay_s)) for model in self._models), default=0)
        start = max(self._count - count - delay, 0)
        gaps = scale.gaps[start : self._count].copy()
        gaps[:delay] = math.inf
        return replace(scale, signals=scale.signals[:, start : self._count].copy(), gaps=gaps)

    def _reblock(self, block: int) -> None:
        """Longer blocks can be made from the history. Shorter ones cannot, so it starts again."""
        scale, count = self._scale, self._count
        if block < scale.block:
            self._pending, count = [], 0
        while scale.block < block:
            self._count = count
            self._keep(count // 2 * 2)
            half, count = scale.halved(), count // 2
            scale.signals[:, : HISTORY // 2], scale.gaps[: HISTORY // 2] = half.signals, half.gaps
            scale = replace(scale, block=half.block)
        self._scale, self._count = replace(scale, block=block), count

    def _centred_on(self, models: Models) -> bool:
        """Whether the running estimators still suit these models."""
        near = (abs(m.delay_s - d) < 1.5 * self._scale.block_s for m, d in zip(models, self._delays_s, strict=True))
        return all(near) and self._integrating == models[0].integrating

    def _restart(self) -> None:
        """Bring the history to unit size, and run new estimators over it."""
        self._estimators = []
        signals, good = self._scale.signals[:, : self._count], self._scale.gaps[: self._count] == 0
        if not good.any():
            return
        signals[0] = np.interp(np.arange(self._count), np.flatnonzero(good), signals[0, good])
        middles, spans = signals.mean(axis=1), np.array(self._scale.spans)
        self._origins = self._origins + middles * spans
        sizes = np.maximum(np.ptp(signals, axis=1) / 2, (1e-9 * np.abs(self._origins) + 1e-30) / spans)
        signals[:] = (signals - middles[:, None]) / sizes[:, None]
        self._scale = scale = replace(self._scale, spans=tuple((spans * sizes).tolist()))
        self._delays_s = [model.delay_s for model in self._models] or [0.0] * len(scale.names)
        self._integrating = self._models[0].integrating if self._models else scale.integrators[0]
        self._estimators = start_estimators(scale, self._delays_s, self._integrating, self._paper)
        for estimator in self._estimators:
            estimator.advance(scale, max(self._count - 2 * JUDGED, 0), self._count)
        if self._check:
            self._check.use(scale, self._models)
        elif self._models:
            self._check, self._unchecked = IntervalCheck(scale, self._models, self._paper), 0
            for stop in range(self._count, 0, -self._check.length)[:8]:  # learn what error is usual
                self._check.check(scale, stop)

    def _alarm(self, check: IntervalCheck) -> str:
        outcome = check.check(self._scale, self._count)
        if not outcome or outcome.error <= self._resolution:
            return ""
        if outcome.error > outcome.limit:
            return (
                f"the interval check: the model missed the PV by {outcome.error:.3g} over the last "
                f"{check.length * self._scale.block_s:.0f} s, and up to {outcome.limit:.3g} is normal"
            )
        self._unconsulted += check.length * self._scale.block
        if self._unconsulted < (CONSULT_SOON if outcome.error > SUSPICIOUS * outcome.limit else CONSULT_ANYWAY):
            return ""
        self._unconsulted, recent = 0, self._recent(6 * check.length)
        in_use = output_error(recent, self._models)
        for proposal in _proposals(recent, self._estimators, separate=False):
            if output_error(recent, proposal.models) < OUTDONE * in_use:
                return f"the {proposal.source} estimator fits the plant far better with {proposal.models[0]}"
        return ""


def _time_scale_s(model: Model) -> float:
    """The residence time; but a loop about one dominant lag moves up to ten times faster than that lag."""
    slowest_s = max((-1 / pole.real for pole in model.poles if pole.real < 0), default=0.0)
    return min(model.residence_s, max(10 * (model.residence_s - slowest_s), model.residence_s / 10))


def start_estimators(scale: Scale, delays_s: list[float], integrating: bool, paper: bool) -> list[Estimator]:
    """In the order of METHODS."""
    grid, exact = scale.grid(delays_s, DELAY_REACH), scale.grid(delays_s, 0)
    shifts, one_free = [max(round(low), 0) for low, _ in exact], (grid[0], *exact[1:])
    return [
        modulating.Modulating(scale, grid, modulating.PAPER_ONLINE if paper else modulating.ONLINE),
        integral.Integral(
            scale, shifts, replace(integral.PAPER if paper else integral.ONLINE, integrating=integrating)
        ),
        gradient.Published(grid, integrating)
        if paper
        else gradient.NewtonBank(one_free, 2, integrating, gradient.ONLINE_FORGETTING),
        robust.Robust([max(shift - 1, 0) for shift in shifts], robust.PAPER_ONLINE if paper else robust.ONLINE),
    ]


def _proposals(recent: Scale, estimators: list[Estimator], separate: bool) -> Iterator[Proposal]:
    """Each estimator's best candidate. With `separate`, the modulating one goes on to a denominator for each path."""
    if np.count_nonzero(recent.gaps == 0) < FEWEST_SAMPLES:
        return
    for name, estimator in zip(METHODS, estimators, strict=False):
        contest = Contest(recent)
        with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):  # an estimate of nothing: no proposal
            contest.enter(recent, estimator.candidates(recent))
            if separate and isinstance(estimator, modulating.Modulating):
                path_by_path(contest, [recent], modulating.estimate, sweeps=1)
        if contest.evidence() > 0:
            yield Proposal(name, contest.models)


def warm_up() -> None:
    """Compile or load every kernel that the trackers and the modulating method can reach."""
    for paper in (False, True):
        trackers = Trackers(("output",), (Known(),), 1.0, paper)
        trackers.adopt((Model([1.0], [5.0, 1.0]),))
        for k in range(80):
            trackers.update(math.sin(k / 3 - 1), (math.sin(k / 3),))
        trackers.snapshot()()
