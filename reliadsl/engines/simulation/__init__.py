"""Discrete-event simulation. It works from the checked model alone, and never enumerates the states."""

from __future__ import annotations

from collections.abc import Sequence
from operator import itemgetter
from typing import TYPE_CHECKING

from reliadsl.ir.horizon import within_horizon
from reliadsl.solving.queries import ShortVisits, Window
from reliadsl.solving.steps import Goal, answered
from reliadsl.solving.windows import with_windows

if TYPE_CHECKING:
    from reliadsl.base.diagnostics import ModelError
    from reliadsl.engines.simulation.trajectory import Trajectory
    from reliadsl.ir.calls import Reward
    from reliadsl.ir.expr import Expr
    from reliadsl.ir.instance import Instance
    from reliadsl.ir.model import Measure
    from reliadsl.solving.problem import Problem
    from reliadsl.solving.queries import Answer, Query


_TOLERANCE = 1e-2
_USUAL_SECONDS = 5.0


def default_tolerance(query: Query) -> float:
    return _TOLERANCE


def seconds(problem: Problem, query: Query) -> float:
    return min(_USUAL_SECONDS, problem.options.max_time or _USUAL_SECONDS)


def objections(problem: Problem, query: Query) -> list[str]:
    if not query.is_long_run:
        return []
    places = (line.place for _, line in problem.instance.model.lines() if "time" in line.weight.ops)
    return [f"the rate on line {place.line} mentions `time`, so there is no long run" for place in places]


def solve(problem: Problem, queries: Sequence[Query]) -> list[Answer]:
    goals = [Goal("", (query,), itemgetter(0)) for query in queries]
    return [answered(outcome)._replace(sample=None) for outcome in estimate(problem, goals)]


def estimate(problem: Problem, goals: Sequence[Goal]) -> list[Answer | ModelError]:
    """Each goal's values with the half-widths of their 95% intervals, or why it has none. A bad model raises."""
    from reliadsl.engines.simulation import estimation

    if windows := [query for goal in goals for query in goal.queries if isinstance(query, Window)]:
        model, plain = with_windows(problem.instance.model, windows)
        goals = [goal._replace(queries=tuple(plain.get(query, query) for query in goal.queries)) for goal in goals]
        problem = problem.restated(model)
    times = (None if isinstance(query, ShortVisits) else query.times for goal in goals for query in goal.queries)
    if (model := within_horizon(problem.instance, times)) is not problem.instance.model:
        problem = problem.restated(model)
    return estimation.estimate(problem.instance, problem.options, goals) if goals else []


def trap(instance: Instance, rewards: Sequence[Reward], stop: Expr) -> str | None:
    """In words: a lasting change, short of the stop, that has a say in the rewards and that only rare events cause."""
    from reliadsl.engines.simulation.lowering import Probe
    from reliadsl.engines.simulation.records import UP_TO_POINT
    from reliadsl.engines.simulation.traps.search import survey

    found = survey(instance, [Probe(UP_TO_POINT, reward, stop, silenced=True) for reward in rewards]).trap
    return str(found) if found else None


def trace(instance: Instance, until: float, seed: int | None = None, columns: Sequence[Measure] = ()) -> Trajectory:
    """One path, firing by firing. Each of the columns is the `mean` of what is to be shown."""
    from reliadsl.engines.simulation import tracing

    return tracing.trace(instance, until, seed, columns)
