"""The rate of impulses at a time t from clocks of unknown hazard: the slope, just after t, of their expected total N.

    D(h) = (4 N(t + h/2) - N(t + h) - 3 N(t)) / h

has a bias of order h^2 and a variance of order 1/h. Of a ladder of halving widths, the widest that agrees with all
narrower ones is found (Lepski's rule), and the next one is taken. Half the step between the two is its slack.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.base.jackknife import standard_error
from reliadsl.engines.simulation.batches import Tally
from reliadsl.engines.simulation.intervals import UNSEEN, Reading, means

if TYPE_CHECKING:
    from reliadsl.distributions import Distribution

_LADDER = np.append(0.5 ** np.arange(16), 0.0)


def windows(times: tuple[float, ...], laws: Iterable[Distribution], by_trial: bool) -> Floats:
    """For each time, the ends of its windows from the widest on, and then the time. Trials serve at time 0."""
    starts = np.array(times)
    medians = (float(law.quantile(0.5)) for law in laws)
    first = 0.0 if by_trial else min((median for median in medians if 0 < median < math.inf), default=1.0)
    return np.asarray(starts[:, None] + np.where(starts > 0, starts, first)[:, None] * _LADDER)


def points(ends: Floats) -> tuple[float, ...]:
    return tuple(np.unique(ends).tolist())


def added(reading: Reading, totals: Tally, ends: Floats, impulse: float) -> Reading:
    """The reading with the slope of these totals added."""
    value, replicates, slack = reading.value.copy(), reading.replicates.copy(), reading.slack.copy()
    for k, columns in enumerate(np.searchsorted(np.unique(ends), ends)):
        widths, sums = ends[k, :-2] - ends[k, -1], totals.sums[:, columns[:-1]] - totals.sums[:, columns[-1:]]
        if widths[0] > 0:
            slope, others = means((4 * sums[:, 1:] - sums[:, :-1]) / widths, totals.counts)
            unseen = UNSEEN * impulse / (totals.paths * widths)
            noise = 3 * (standard_error(others) + unseen)
            agrees = [(abs(slope[j:] - slope[j]) <= noise[j:]).all() for j in range(len(slope))]
            chosen = min(agrees.index(True) + 1, len(slope) - 1)
            value[k] += slope[chosen]
            replicates[:, k] += others[:, chosen]
            slack[k] += abs(slope[chosen] - slope[chosen - 1]) / 2 + (0 if sums[:, chosen].any() else unseen[chosen])
    return reading._replace(value=value, replicates=replicates, slack=slack)
