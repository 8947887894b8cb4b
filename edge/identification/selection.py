"""From proposals to one model: find a start, choose the resolution, then choose the order on held-out data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from edge.identification.knowledge import Known
from edge.identification.record import NoModel, Proposal, Record
from edge.identification.refinement import Fit, Problem
from edge.identification.structures import INTEGRATING, SETTLING, Sketch, Structure
from edge.model import Array, Uncertain
from kernels.refinement import MEANS

GRID = "grid"  # the source of a model that came from the search over lag and delay
FEWEST_BLOCKS = 30  # about twice the number of parameters
SEARCH_BLOCKS = 1500  # the resolution at which starts are compared
BLOCK_RANGE = (250, 12_000)  # of the final fit: enough to learn the noise, few enough to be quick
BLOCKS_PER_REACTION = 4  # averaging then shifts the response at the crossover by under 1 %
PARSIMONY = 4.0  # a further parameter must lower the held-out -2 log likelihood by this: two standard deviations
STEP = 0.05  # of an input's range: a smaller move is noise
FEW_STEPS = 6
RIVAL = 6.0  # structures this close to the winner remain plausible

Item = TypeVar("Item")


@dataclass(frozen=True)
class Selection:
    fit: Fit
    plausible: tuple[Uncertain, ...]  # the output's path: the winner, then its rivals
    source: str
    scores: dict[str, float]  # each proposal's rms prediction error as it came, over the winner's


def select(record: Record, proposals: Sequence[Proposal] = (), open_loop: bool = False) -> Selection:
    if np.isfinite(record.pv).sum() < FEWEST_BLOCKS:
        raise NoModel(f"there are fewer than {FEWEST_BLOCKS} good samples")
    starts = {p.source: tuple(map(Sketch.of, p.models)) for p in proposals if all(m.stable for m in p.models)}
    problem = _problem(record, math.ceil(len(record) / SEARCH_BLOCKS), open_loop)
    fit, source, scores = _search(problem, starts)
    for _ in range(3):
        block = _block_for(fit)
        if 0.7 <= block / problem.block <= 1.5:
            break
        finer, problem = block < problem.block, _problem(record, block, open_loop)
        fit = problem.refine(fit.sketches, fit.structures)
        if finer:
            fit = _rescanned(fit)
    problem.discount_bursts(fit)
    for path in range(1, len(record.inputs)):
        fit = _orders(fit, path, _structures(record.known[path])[:3])[0]
    fit, *rivals = _orders(fit, 0, _structures(record.known[0]))
    if not math.isfinite(fit.cost):
        raise NoModel("no model structure fits the data")
    return Selection(fit, tuple(each.uncertain() for each in (fit, *rivals)), source, scores)


def _problem(record: Record, block: int, open_loop: bool) -> Problem:
    problem = Problem(record, block, starts_at_rest(record), open_loop)
    if problem.usable.sum() < FEWEST_BLOCKS - 2:
        raise NoModel("too few of the samples are good")
    return problem


def starts_at_rest(record: Record) -> bool:
    """Whether this is a step test from a level PV. A free initial state could explain so few steps by itself."""
    spans = np.ptp(record.inputs, axis=1)[:, None]
    moves = np.diff(record.inputs, prepend=record.inputs[:, :1])
    steps = np.where(np.abs(moves) > STEP * spans, moves, 0.0)
    stepped = np.abs(record.inputs - record.inputs[:, :1] - steps.cumsum(axis=1)) <= STEP * spans
    if not stepped[0].all() or not 0 < np.count_nonzero(steps[0]) <= FEW_STEPS:
        return False
    still, whole = record.pv[: int(steps.any(axis=0).argmax()) + 1], record.pv[np.isfinite(record.pv)]
    still = still[np.isfinite(still)]
    half, noise = len(still) // 2, float(np.median(np.abs(np.diff(whole))))
    creep = abs(still[half:].mean() - still[:half].mean()) if half else math.inf
    return bool(creep < 4 * noise / math.sqrt(half or 1) + 0.01 * np.ptp(whole))


def _structures(known: Known) -> tuple[Structure, ...]:
    if known.integrating is None and known.gain is None:
        return SETTLING + INTEGRATING
    return INTEGRATING if known.integrating else SETTLING


def _search(problem: Problem, proposed: dict[str, tuple[Sketch, ...]]) -> tuple[Fit, str, dict[str, float]]:
    """Refine every start in the first structure. The best fit is credited to the closest start that reached it."""
    structures = [_structures(known)[0] for known in problem.record.known]
    starts = [*proposed.items(), *((GRID, start) for start in _grid_starts(problem))]
    tried = [
        (problem.refine(start, structures, 1, frozen=True).cost, problem.refine(start, structures, 8), source)
        for source, start in starts
    ]
    tried.sort(key=lambda each: each[0])
    leader = min((fit for _, fit, _ in tried), key=lambda fit: fit.cost)
    source = next(source for _, fit, source in tried if fit.cost <= leader.cost + RIVAL)
    leader = problem.refine(leader.sketches, structures)
    best = _rescanned(leader)
    scores: dict[str, float] = {}
    for cost, _, name in tried:
        scores.setdefault(name, math.exp(min((cost - best.cost) / (2 * best.count), 20.0)))
    return best, source if leader.cost <= best.cost + RIVAL else GRID, scores


def _grid_starts(problem: Problem) -> list[tuple[Sketch, ...]]:
    """Starts for white noise and for drift; for the latter, one of each sign, as feedback favours the wrong one."""
    white, drifting = np.eye(MEANS)[-1], np.eye(MEANS)[2]
    firsts = [(white, problem.scan(0, problem.y, white)[0])]
    firsts += [(drifting, first) for first in problem.scan(0, problem.y, drifting)]
    others = range(1, len(problem.u))
    return [(first, *(problem.scan(path, problem.y, noise)[0] for path in others)) for noise, first in firsts]


def _rescanned(fit: Fit) -> Fit:
    """Search each path's lag and delay again, given the other paths and the noise model; keep what is better."""
    for path in reversed(range(len(fit.structures))):
        target: Array = fit.problem.y - fit.responses.sum(axis=0) + fit.responses[path]
        start = _with(fit.sketches, path, fit.problem.scan(path, target, fit.noise)[0])
        fit = min(fit, fit.problem.refine(start, fit.structures, 12), key=lambda each: each.cost)
    return fit


def _block_for(fit: Fit) -> int:
    record = fit.problem.record
    wanted = fit.sketches[0].reaction_s / record.period_s / BLOCKS_PER_REACTION
    good = int(np.isfinite(record.pv).sum())
    return max(int(min(wanted, good / BLOCK_RANGE[0])), math.ceil(len(record) / BLOCK_RANGE[1]))


def _orders(start: Fit, path: int, allowed: Sequence[Structure]) -> list[Fit]:
    """Fit one path in each structure. Returns the winner, then the rivals that the data cannot rule out."""
    problem, fits = start.problem, list[Fit]()
    for integrating in (False, True):
        for rank, structure in enumerate(each for each in allowed if each.integrating == integrating):
            leader = min(fits, key=lambda fit: fit.cost, default=start)
            structures = _with(start.structures, path, structure)
            tries = [_with(leader.sketches, path, each) for each in _variants(leader.sketches[path], structure)]
            fits.append(min((problem.refine(each, structures, 15) for each in tries), key=lambda fit: fit.cost))
            if integrating and rank == 0 and fits[-1].cost > leader.cost + 0.3 * leader.count:
                break  # it plainly settles
    fits = [fit for fit in fits if fit.cost <= min(each.cost for each in fits) + 10 * RIVAL]
    fits.sort(key=lambda fit: fit.held_out + PARSIMONY * fit.structures[path].size)
    winner = fits[0]
    rivals = [fit for fit in fits[1:] if fit.held_out <= winner.held_out + RIVAL]
    return [winner, *(fit for fit in rivals if fit.structures[path].size <= winner.structures[path].size + 1)]


def _variants(sketch: Sketch, structure: Structure) -> list[Sketch]:
    """A zero is a local minimum away from none: also start from an inverse response, and from a lead on a slow lag."""
    if not structure.zero or sketch.lead or structure.lags == 1:
        return [sketch]
    gain, t1, t2, delay = sketch.gain, sketch.t1, sketch.t2, sketch.delay
    if structure.lags == 3:
        return [Sketch(gain, t1, t2, 1.5 * t1, 1.4 * t1, delay, sketch.integrating)]
    return [sketch, Sketch(gain, t1, t2 + delay / 3, 0.0, -delay / 3, delay / 3, sketch.integrating)]


def _with(items: tuple[Item, ...], place: int, item: Item) -> tuple[Item, ...]:
    return (*items[:place], item, *items[place + 1 :])
