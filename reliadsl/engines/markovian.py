"""The exact engines for models with no general clock, behind one door."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from typing import cast

from reliadsl.engines import markov
from reliadsl.solving.problem import Engine, Problem
from reliadsl.solving.queries import Answer, Query, ShortVisits


def method(problem: Problem) -> str:
    clocks = problem.space.clocks
    return "calendar" if clocks and all(clock.period is not None for clock in clocks) else "markov"


def _engine(problem: Problem, query: Query) -> Engine:
    space = problem.space
    if space.mentions_time or space.clocks:
        name = "scheduled"
    elif isinstance(query, ShortVisits):
        name = "short_visits"
    else:
        return markov
    return cast(Engine, import_module(f"reliadsl.engines.{name}"))


def objections(problem: Problem, query: Query) -> list[str]:
    if general := [clock.name for clock in problem.space.clocks if clock.period is None]:
        named = ", ".join(general[:6]) + (f" and {len(general) - 6} more" if len(general) > 6 else "")
        return [f"{named} {'is' if len(general) == 1 else 'are'} not exponential"]
    return _engine(problem, query).objections(problem, query)


def default_tolerance(query: Query) -> float:
    return markov.default_tolerance(query)


def solve(problem: Problem, queries: Sequence[Query]) -> list[Answer]:
    shares: dict[Engine, list[int]] = {}
    for position, query in enumerate(queries):
        shares.setdefault(_engine(problem, query), []).append(position)
    answers: dict[int, Answer] = {}
    for engine, positions in shares.items():
        answers.update(zip(positions, engine.solve(problem, [queries[k] for k in positions]), strict=True))
    return [answers[position] for position in range(len(queries))]
