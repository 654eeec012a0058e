"""Rewards at given times, by whichever method suits the chain.

Squaring does not mind stiffness but needs a dense matrix. Uniformisation takes a step for each jump of the fastest
state. The Krylov method minds neither, but its error is only estimated, so it serves where the others would be slow.
Work is counted in operations on a sparse matrix, about a billion to the second.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from reliadsl.base.arrays import EPSILON
from reliadsl.numerics import exponential
from reliadsl.numerics.bounded import Bounded, Estimated, Unsolved
from reliadsl.numerics.transient_task import TransientTask

_ALWAYS_DENSE = 150
_DENSE_LIMIT = 4000
_LOADING_NUMBA = 2e8
_QUICK = 3e9
_PATIENT = 3e11
_UTMOST = 1e13
_MOST_STEPS = 3e7
_STEPS_IN_A_SOLVE = 100
_BLOCK = 1 << 18


def curves(task: TransientTask) -> Bounded:
    """One row for each reward, one column for each time."""
    rates, times = task.rates, task.times
    if rates.size <= _ALWAYS_DENSE:
        return exponential.curves(task)
    if times[0] == 0:
        at_start = Bounded(task.start, np.zeros(rates.size)).weigh(task.rewards * ~task.accumulate[:, None])
        first = Bounded(at_start.value[:, None], at_start.error[:, None])
        return first if len(times) == 1 else first.beside(curves(task._replace(times=times[1:])))
    jumps = _jumps(task)
    stepping = _LOADING_NUMBA + (jumps + 50) * _step_work(task)
    if _squaring_work(task, jumps) <= min(stepping, _QUICK):
        return exponential.curves(task)

    from reliadsl.numerics import uniformisation

    task = task._replace(rates=rates.plain())
    decades = min(len(times), math.ceil(math.log10(times[-1]) - math.log10(times[0]) + 0.01))
    if 4 * EPSILON * jumps < max(task.tolerance, 1e-10) and jumps < _MOST_STEPS:
        with suppress(uniformisation.TooLong):
            return uniformisation.curves(task, _QUICK + 50 * _STEPS_IN_A_SOLVE * decades * _step_work(task))
    late = int(times.searchsorted(times[-1] / 10))
    last = _long_curves(task._replace(times=times[late:]), jumps)
    return curves(task._replace(times=times[:late])).beside(last) if late else last


def _jumps(task: TransientTask) -> float:
    """How many the fastest state would make."""
    rates = task.rates
    out = task.exits.copy()
    for begin in range(0, len(rates.rate), _BLOCK):
        block = slice(begin, begin + _BLOCK)
        np.add.at(out, rates.source[block], rates.rate[block] * (rates.source[block] != rates.target[block]))
    return float(out.max()) * float(task.times[-1])


def _step_work(task: TransientTask) -> int:
    return len(task.rates.rate) + 4 * task.rates.size


def _squaring_work(task: TransientTask, jumps: float) -> float:
    size = task.rates.size
    products = math.log2(jumps + size) + 10
    return products * size * size * (size + len(task.times) / 2) / 20 if size <= _DENSE_LIMIT else math.inf


def _long_curves(task: TransientTask, jumps: float) -> Bounded:
    from reliadsl.numerics import shift_invert, uniformisation

    found, squaring = list[Bounded](), _squaring_work(task, jumps)
    # Should it fail, the Krylov method must not have cost more than the sure way.
    solves = min(jumps / 2, squaring / _step_work(task)) / _STEPS_IN_A_SOLVE
    with suppress(Unsolved):
        found.append(Estimated(*shift_invert.curves(task, int(min(max(solves, 30), 1000)))))
    # Below this the other methods' rounding would do no better.
    if found and found[0].worst() <= max(task.tolerance, 1e-10):
        return found[0]
    budget = _PATIENT if found else _UTMOST
    if jumps < _MOST_STEPS and 4 * EPSILON * jumps < (found[0].worst() if found else 1.0):
        with suppress(uniformisation.TooLong):
            found.append(uniformisation.curves(task, min(budget, squaring)))
    if squaring < budget and not any(result.worst() <= task.tolerance for result in found):
        found.append(exponential.curves(task))
    if not found:
        raise Unsolved(
            f"time {task.times[-1]:g} is out of reach on {task.rates.size:,} states: stepping there would take "
            f"{jumps:.1e} steps, and the Krylov method did not converge"
        )
    return min(found, key=Bounded.worst)
