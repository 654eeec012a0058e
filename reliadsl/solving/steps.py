"""The two kinds of step on a route, reductions and engines, and the planner as they see it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import ModelError
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Outcome, Query


class Engine(Protocol):
    """A module that answers queries with errors that hold."""

    def objections(self, problem: Problem, query: Query) -> list[str]:
        """Every reason why it cannot take the query, naming the clocks and a state. Quick."""

    def default_tolerance(self, query: Query) -> float: ...

    def seconds(self, problem: Problem, query: Query) -> float:
        """What it would take, to a factor of ten."""

    def solve(self, problem: Problem, queries: Sequence[Query]) -> list[Answer]:
        """Aim at `problem.options.tolerance` or else the default. Raise `Declined`, or `ModelError` for a bad model."""


class Goal(NamedTuple):
    """A measure as a function of queries, so that a simulation can allow for their correlation."""

    name: str
    queries: tuple[Query, ...]
    combine: Callable[[Sequence[Floats]], Floats]
    """From each query's values to the measure's, one for each point of its curve. May give NaN or infinity."""


class Sampler(Engine, Protocol):
    """An engine whose errors are confidence intervals, which must not be carried through arithmetic one by one."""

    def estimate(self, problem: Problem, goals: Sequence[Goal]) -> list[Answer | ModelError]: ...


class Task(NamedTuple):
    problem: Problem
    query: Query


class Route(NamedTuple):
    """How a query would be answered."""

    steps: tuple[str, ...]
    seconds: float
    passed_over: Declined = Declined()
    """The objections of the steps that come before these, each behind its step's name."""
    notes: tuple[str, ...] = ()


class Planner(Protocol):
    """Sends each query to the first step that takes it. No reduction comes twice on a route."""

    def outcomes(self, problem: Problem, queries: Sequence[Query]) -> list[Outcome]: ...

    def answers(self, problem: Problem, queries: Sequence[Query]) -> list[Answer]:
        """Raises the first outcome that is no answer."""

    def routes(self, problem: Problem, queries: Sequence[Query]) -> list[Route | Declined]:
        """Solves nothing."""


class Reduction:
    """Turns a query into smaller ones, which go back to the planner, and combines their answers and errors.

    One that iterates overrides `solve`. Its `smaller` is then a typical round, by which `check` finds the route.
    """

    def objections(self, problem: Problem, query: Query) -> list[str]:
        return []

    def smaller(self, problem: Problem, query: Query) -> Sequence[Task]:
        raise NotImplementedError

    def combine(self, problem: Problem, query: Query, answers: Sequence[Answer]) -> Answer:
        """By default there is one smaller query, with the same answer. `Answer.from_parts` helps with more."""
        (answer,) = answers
        return answer

    def seconds(self, problem: Problem, query: Query, smaller: float) -> float:
        """What it would take, if the smaller queries take `smaller`."""
        return smaller

    def notes(self, problem: Problem, query: Query) -> Sequence[str]:
        """What `check` should say of it."""
        return ()

    def solve(self, problem: Problem, queries: Sequence[Query], planner: Planner) -> Sequence[Outcome]:
        """Smaller queries of one problem are asked together, so that they can share the work."""
        tasks = [self.smaller(problem, query) for query in queries]
        asked: dict[Problem, dict[Query, None]] = {}
        for task in (task for own in tasks for task in own):
            asked.setdefault(task.problem, {})[task.query] = None
        found = {part: dict(zip(own, planner.outcomes(part, list(own)), strict=True)) for part, own in asked.items()}
        outcomes: list[Outcome] = []
        for query, own in zip(queries, tasks, strict=True):
            try:
                outcomes.append(self.combine(problem, query, [answered(found[p][q]) for p, q in own]))
            except (Declined, ModelError) as failure:
                outcomes.append(failure)
        return outcomes


def answered(outcome: Outcome) -> Answer:
    if not isinstance(outcome, Answer):
        raise outcome
    return outcome
