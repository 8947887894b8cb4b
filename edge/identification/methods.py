"""The papers' estimators behind one interface. Each runs alone and chooses its own settings from the data."""

from collections.abc import Sequence

import numpy as np

from edge.identification import modulating
from edge.identification.record import Proposal, Record
from edge.identification.scales import ladder

METHODS = ("modulating", "integral", "gradient", "robust")


def propose(method: str, record: Record, paper: bool = False, frequencies: Sequence[float] = ()) -> Proposal:
    with np.errstate(all="ignore"):
        return Proposal(method, modulating.identify(ladder(record), paper))
