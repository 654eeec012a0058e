"""Uniformisation (Jensen, 1953) of two whole distributions over a stretch of time, with the time the first spends."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.numerics import poisson
from reliadsl.numerics.jit import kernel

NEGLIGIBLE = 1e-60
"""The most probability that is left out."""
_WORK_PER_CALL = 100_000_000


def steps_needed(mean: float) -> float:
    return mean + 18 * math.sqrt(mean) + 60


def carry(step: Any, uniform_rate: float, mass: Floats, length: float, discount: float) -> tuple[Floats, Floats]:
    """`step` is (I + Q/uniform_rate) transposed, in CSR, and `mass` has two columns. The time spent is discounted."""
    jumps = np.arange(int(steps_needed(uniform_rate * length)))
    weights = poisson.probabilities(uniform_rate * length, len(jumps))
    durations = (
        poisson.tails((uniform_rate + discount) * length, len(jumps))
        * (uniform_rate / (uniform_rate + discount)) ** jumps
        / (uniform_rate + discount)
    )
    current, result, spent = np.array(mass, order="C"), np.zeros(mass.shape), np.zeros(len(mass))
    starts, columns = step.indptr.astype(np.uint32), step.indices.astype(np.uint32)
    chunk = 1 + _WORK_PER_CALL // len(columns)
    for k in range(0, len(jumps), chunk):
        current = _run(
            starts, columns, step.data, weights[k : k + chunk], durations[k : k + chunk], current, result, spent
        )
    return result, spent


@kernel()
def _run(
    starts: Ints,
    columns: Ints,
    entries: Floats,
    weights: Floats,
    durations: Floats,
    now: Floats,
    result: Floats,
    spent: Floats,
) -> Floats:
    following = np.empty_like(now)
    for k in range(len(weights)):
        weight, duration = weights[k], durations[k]
        for i in range(len(spent)):
            first = second = 0.0
            for entry in range(starts[i], starts[i + 1]):
                first += entries[entry] * now[columns[entry], 0]
                second += entries[entry] * now[columns[entry], 1]
            # Numbers that underflow are very slow.
            following[i, 0] = first if first > 1e-150 else 0.0
            following[i, 1] = second if second > 1e-150 else 0.0
            spent[i] += duration * now[i, 0]
            if weight > 1e-100:
                result[i, 0] += weight * now[i, 0]
                result[i, 1] += weight * now[i, 1]
        now, following = following, now
    return now
