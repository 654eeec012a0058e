"""The engine for a model in which one clock runs from the start, expires once, and nothing else ever happens.

That is a part with any life and no repair. Its probabilities are the distribution's own.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from reliadsl.base.arrays import EPSILON, SAME_TIME
from reliadsl.ir.calls import Reward
from reliadsl.numerics.bounded import TINY
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Query, Rate

_TOLERANCE = 1e-9


def objections(problem: Problem, query: Query) -> list[str]:
    space = problem.space
    (clock,) = space.clocks
    is_once = len(clock.laws) == 1 and clock.running.max() == 1 and not clock.running[clock.expiry.target].any()
    if not isinstance(query, Rate) or len(space.rates.source) or not is_once:
        return [f"{clock.name} is not all that happens, and only once"]
    if query.reward.counts_firings and clock.laws[0].atoms:
        return [f"{clock.name} may expire at a set time"]
    return []


def default_tolerance(query: Query) -> float:
    return _TOLERANCE


def seconds(problem: Problem, query: Query) -> float:
    return 1e-3


def solve(problem: Problem, queries: Sequence[Query]) -> list[Answer]:
    return [_rate(problem, query) for query in queries if isinstance(query, Rate)]


def _rate(problem: Problem, query: Rate) -> Answer:
    space, times = problem.space, np.array(query.times, float)
    (clock,) = space.clocks
    law, moves, earns = clock.laws[0], clock.expiry, space.per_time(Reward(query.reward.rate))
    for age, _ in law.atoms:  # A time that differs from it only by rounding is after the expiry.
        times[np.abs(times - age) <= SAME_TIME * age] = age
    alive = space.initial * (clock.running > 0) * ~space.holds(query.absorbing)
    ended = np.bincount(moves.target, alive[moves.source] * moves.weight, space.size)
    amounts = np.array([space.initial - alive, alive, ended]) * earns
    survival = law.survival(times)
    doubt = law.survival_error(times) + TINY
    chances = np.array([np.ones(len(times)), survival, law.cdf(times)])
    errors = np.array([np.zeros(len(times)), doubt, law.cdf_error(times)]) + (8 + space.size) * EPSILON * chances
    if query.reward.counts_firings:
        density = law.density(times)
        if not np.isfinite(density).all():
            raise Declined(f"the density of {clock.name} is infinite at such a time")
        amounts = np.vstack([amounts, alive * space.per_move(query.reward, moves)])
        # A few ulps in the time show how far a narrow law magnifies rounding.
        moved = np.abs(law.density(times * (1 + 8 * EPSILON)) - density)
        size = np.abs(np.log(np.maximum(density * np.maximum(times, TINY), TINY)))
        relative = EPSILON * (72 + space.size + 8 * size) + 4 * law.noise
        chances, errors = np.vstack([chances, density]), np.vstack([errors, moved + relative * density + TINY])
    is_proved = not (law.noise or law.is_rough or query.reward.counts_firings)
    found = amounts.sum(axis=1) @ chances, np.abs(amounts).sum(axis=1) @ errors
    return Answer(*found, kind="bound" if is_proved else "estimate")
