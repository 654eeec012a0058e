"""The supremum of a mean over time, by reading the curve ever more closely wherever it may be highest.

Any route serves, so the error between the readings is an estimate. `engines.peaks` proves it for small chains.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from reliadsl.base.diagnostics import ModelError
from reliadsl.compiler.flat import RATE
from reliadsl.ir.evaluate import as_distribution, evaluate
from reliadsl.solving.ages import speeds_given
from reliadsl.solving.peak_grid import INSTANT, first_grid
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Peak, Query, Rate
from reliadsl.solving.steps import Planner, Reduction, Task

_DENSITY = 12
_ROUNDS = 14
_MOST_REFINED = 48
_MOST_ECHOES = 200


class PeakSearch(Reduction):
    def objections(self, problem: Problem, query: Query) -> list[str]:
        """The first grid takes a law's ages for times."""
        return speeds_given(problem)

    def smaller(self, problem: Problem, query: Query) -> list[Task]:
        assert isinstance(query, Peak)
        return [Task(problem, Rate(query.reward, query.times))]

    def seconds(self, problem: Problem, query: Query, smaller: float) -> float:
        return 20 * smaller

    def solve(self, problem: Problem, queries: Sequence[Query], planner: Planner) -> list[Answer]:
        return [_search(problem, query, planner) for query in queries if isinstance(query, Peak)]


def _search(problem: Problem, query: Peak, planner: Planner) -> Answer:
    values = problem.instance.values
    clocks = problem.flat.clocks
    calendars = [(evaluate(c.first, values), evaluate(c.period, values)) for c in clocks if c.first and c.period]
    ages, fastest = _time_scales(problem)
    grid = first_grid(query.times, calendars, _DENSITY, fastest)
    # A law's mass comes back at its multiples, which an even grid may step over.
    echoes = np.outer(ages, np.arange(1, _MOST_ECHOES // max(len(ages), 1) + 2)).ravel()
    new = np.union1d(grid.points, echoes[echoes < query.times[-1]])
    answers: list[Answer] = []
    points, found, errors = np.zeros((3, 0))
    for _ in range(_ROUNDS):
        answers.append(planner.answers(problem, [Rate(query.reward, tuple(new.tolist()))])[0])
        order = np.argsort(points := np.append(points, new))
        points = points[order]
        found, errors = np.append(found, answers[-1].value)[order], np.append(errors, answers[-1].error)[order]
        if not np.isfinite(found).all():
            rises = np.zeros(len(points) - 1)
            break
        rises = grid.rises(points, found)
        last = np.searchsorted(points, query.times)
        reached = np.maximum.accumulate(found)[last][np.searchsorted(last, np.arange(1, len(points)))]
        excess = np.maximum(found[:-1], found[1:]) + rises - reached
        is_open = (excess > answers[0].aim / 8 * np.abs(reached)) & (rises > 8 * (errors[:-1] + errors[1:]))
        is_open &= np.diff(points) > INSTANT * points[1:]
        chosen = np.flatnonzero(is_open)[np.argsort(-excess[is_open])][: _MOST_REFINED * len(query.times)]
        if not len(new := np.unique(np.linspace(points[chosen], points[chosen + 1], 9)[1:-1])):
            break
    ceiling = found + errors
    ceiling = np.append(ceiling[:1], np.maximum(ceiling[:-1], ceiling[1:]) + rises)
    last = np.searchsorted(points, query.times)
    low, value, high = (np.maximum.accumulate(part)[last] for part in (found - errors, found, ceiling))
    with np.errstate(invalid="ignore"):
        slack = np.where(np.isfinite(value), np.maximum(value - low, high - value), 0.0)
    return Answer(value, slack).from_parts(answers)


def _time_scales(problem: Problem) -> tuple[list[float], float]:
    """The ages at which the laws have their mass, and the shortest time in which anything is known to happen."""
    values, ages, fastest = problem.instance.values, set(), 0.0
    for holder in (holder for clock in problem.flat.clocks for holder in clock.holders):
        try:
            law = as_distribution(evaluate(holder.law, values), None)
        except ModelError:  # It depends on the state.
            continue
        ages |= {*law.quantile([0.05, 0.5, 0.95]).tolist(), *(age for age, _ in law.atoms[:_MOST_ECHOES])}
    for action in (action for action in problem.flat.actions if action.trigger == RATE):
        is_constant = {"slot", "time", "clock_age"}.isdisjoint(action.weight.ops)
        fastest = max(fastest, float(evaluate(action.weight, values)) if is_constant else math.inf)
    known = sorted(age for age in ages if 0 < age < math.inf)
    return known[:_MOST_ECHOES], min([1 / fastest if fastest else math.inf, *known[:1]])
