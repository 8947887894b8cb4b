"""From a record to a model, the best gains for it, and a verdict on whether to trust them."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from edge.identification.excitation import ENOUGH, Evidence
from edge.identification.methods import propose
from edge.identification.record import NoModel, Proposal, Record
from edge.identification.selection import Selection, select
from edge.model import Uncertain
from edge.supervision.status import Score
from edge.tuning.design import Tuning, design
from edge.tuning.gains import MS_RANGE, Gains
from edge.tuning.robustness import Plausible

WORST_MS_RATIO = 1.2  # how far over the wanted Ms the least favourable plausible plant may be
# The most that the response may be uncertain, as a relative standard deviation, before its linearised covariance
# misleads. Gentle gains can bear more: with Ms 1.3, a plant of twice the response still leaves Ms under 2.
TOO_UNCERTAIN, TOO_UNCERTAIN_FOR_GENTLE, GENTLE_MS = 0.2, 0.33, 1.3


@dataclass(frozen=True)
class Verdict:
    plausible: Plausible
    tuning: Tuning | None  # the best gains that are robust for every plausible model; None if the model is in doubt
    uncertainty: float  # where the best gains for the model itself would work
    doubt: str


def worst_ms(ms: float) -> float:
    return min(WORST_MS_RATIO * ms, MS_RANGE[1])


def well_known(plausible: Plausible, gains: Gains) -> bool:
    gentle = plausible.ms(gains) <= 1.02 * GENTLE_MS
    return plausible.uncertainty(gains) <= (TOO_UNCERTAIN_FOR_GENTLE if gentle else TOO_UNCERTAIN)


def too_little(evidence: Evidence) -> str:
    return (
        f"only {evidence.share:.0%} of the output's movement came from outside the loop, and {ENOUGH:.0%} is needed; "
        "with less, a fit finds the controller and not the plant"
    )


def best_model(record: Record, proposals: Sequence[Proposal], evidence: Evidence) -> Selection:
    """Refine the given proposals and the modulating functions' own."""
    with suppress(NoModel):
        proposals = [*proposals, propose("modulating", record)]
    return select(record, proposals, evidence.open_loop)


def scores(selection: Selection) -> tuple[Score, ...]:
    return tuple(Score(source, score) for source, score in selection.scores.items())


def judge(models: Sequence[Uncertain], period_s: float, ms: float) -> Verdict:
    plausible = Plausible(models, period_s)
    ideal = design(Plausible([Uncertain(models[0].model)], period_s), ms, ms)
    if ideal is None:
        return Verdict(plausible, None, math.inf, "the model is not stable, or no PI controller can hold it")
    uncertainty = plausible.uncertainty(ideal.gains)
    highest = plausible.ms_bounds(ideal.gains)[1]
    tuning = replace(ideal, worst_ms=highest) if highest <= worst_ms(ms) else design(plausible, ms, worst_ms(ms))
    if tuning and not well_known(plausible, tuning.gains) and ms > GENTLE_MS:
        tuning = design(plausible, GENTLE_MS, worst_ms(GENTLE_MS))
    if tuning is None or not well_known(plausible, tuning.gains):
        amount = f"by {uncertainty:.0%}" if uncertainty < 1 else "wholly"
        return Verdict(
            plausible, None, uncertainty, f"the plant's response is uncertain {amount} where a PI would work"
        )
    return Verdict(plausible, tuning, uncertainty, "")
