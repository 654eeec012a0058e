"""Which inputs cause the spread of an output, from one set of samples.

An input's share is its first-order Sobol' index, Var E[Y | X] / Var Y. It is estimated by fitting an additive model,
with one polynomial for each input in its normal score. That copes with the long tails of rates, and with an effect that
turns round, which a correlation would miss.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.results.studies import Driver

_MOST_DEGREE = 6
_SAMPLES_PER_TERM = 12


def drivers(levels: Mapping[str, Floats], values: Floats) -> tuple[Driver, ...]:
    """`levels` holds, by input, the probability at which each sample was drawn. The strongest comes first."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    ranks = rankdata(values).astype(np.float64)
    if np.ptp(ranks) == 0:
        return ()
    output = (values - values[0]) / np.ptp(values) if np.isfinite(values).all() else ranks
    output = output - output.mean()
    degree = min(_MOST_DEGREE, max(1, len(values) // (_SAMPLES_PER_TERM * len(levels))))
    terms = [np.polynomial.hermite_e.hermevander(ndtri(column), degree)[:, 1:] for column in levels.values()]
    terms = [block - block.mean(axis=0) for block in terms]
    weights = np.linalg.lstsq(np.hstack(terms), output)[0].reshape(len(terms), degree)
    found = (
        Driver(
            name,
            min(1.0, float(np.var(block @ weight) / np.var(output))),
            float(np.corrcoef(rankdata(column), ranks)[0, 1]),
        )
        for (name, column), block, weight in zip(levels.items(), terms, weights, strict=True)
    )
    return tuple(sorted(found, key=lambda driver: -driver.share))
