"""The cost of one solution of a Markov chain, the unit in which engines reckon theirs. It is rough."""

from __future__ import annotations

import numpy as np

from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Query

_LEAST = 1e-3
_PER_MOVE_AND_STEP = 2e-9
_STEPS_OF_A_SOLVE, _MOST_STEPS = 300, 10_000


def chain_seconds(problem: Problem, query: Query) -> float:
    space = problem.space
    moves = len(space.rates.source) + sum(len(clock.expiry.source) for clock in space.clocks)
    steps: float = _STEPS_OF_A_SOLVE
    if query.times and not space.mentions_time:
        fastest = float(np.bincount(space.rates.source, space.rates.weight).max(initial=0.0))
        steps = min(steps + fastest * query.times[-1], _MOST_STEPS)
    return _LEAST + _PER_MOVE_AND_STEP * moves * steps
