"""Sends each query along the first route that takes it, and along the next if that one declines or falls short."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, reduce
from importlib import import_module
from typing import cast

import numpy as np

from reliadsl.base.diagnostics import ModelError
from reliadsl.compiler.size import TooManyStates
from reliadsl.planning import concerns, registry
from reliadsl.planning.registry import SIMULATION, Step
from reliadsl.solving.ages import ages_read, speeds_given
from reliadsl.solving.options import Options
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import USELESS, Answer, Declined, Outcome, Query
from reliadsl.solving.steps import Engine, Goal, Reduction, Route, Sampler, answered


@cache
def _loaded(home: str) -> Engine | Reduction:
    module, _, name = home.partition(":")
    found = import_module(f"reliadsl.{module}")
    return cast(Reduction, getattr(found, name)()) if name else cast(Engine, found)


class Planner:
    """It tries `steps`. `allowed` holds those too that a reduction may hand its smaller queries on to."""

    def __init__(self, steps: Sequence[Step], allowed: Sequence[Step]) -> None:
        self._steps, self._allowed = steps, allowed

    @staticmethod
    def of(options: Options) -> Planner:
        steps = [step for step in registry.steps_for(options.method) if step.name not in options.without]
        return Planner(steps, steps)

    def numerical(self) -> Planner:
        return Planner([step for step in self._steps if step.method is not SIMULATION], self._allowed)

    def _behind(self, reduction: Step) -> Planner:
        others = [step for step in self._allowed if step is not reduction]
        if reduction.hands_on_to == "engines":
            others = [step for step in others if not step.is_reduction]
        if reduction.hands_on_to == "numerical methods":
            others = [step for step in others if step.method]
        planner = Planner(others, others)
        return planner if reduction.hands_on_to == "all steps" else planner.numerical()

    def answers(self, problem: Problem, queries: Sequence[Query]) -> list[Answer]:
        return [answered(outcome) for outcome in self.outcomes(problem, queries)]

    def outcomes(self, problem: Problem, queries: Sequence[Query]) -> list[Outcome]:
        """A fault of the model that shows before any solving is raised."""
        found: dict[Query, Outcome] = {}
        for batch in _batches(queries):
            found.update(zip(batch, self._solved(problem, batch), strict=True))
        return [found[query] for query in queries]

    def _solved(self, problem: Problem, queries: list[Query]) -> list[Outcome]:
        best: list[Outcome] = [Declined()] * len(queries)
        taken: set[int] = set()
        wanting = free = list(range(len(queries)))
        for step in self._steps:
            accepted = []
            for k in wanting if step.method is SIMULATION else free:
                if step.applies(problem, queries[k]) and _is_new(step, best[k]):
                    if objection := _objection(step, problem, queries[k]):
                        best[k] = better(best[k], objection)
                    else:
                        accepted.append(k)
            if not accepted:
                continue
            for k, outcome in zip(accepted, self._attempt(step, problem, [queries[k] for k in accepted]), strict=True):
                best[k] = better(best[k], _stamped(step, problem, queries[k], outcome))
            taken.update(accepted if step.takes_over else ())
            if not (wanting := [k for k in wanting if wants_more(best[k])]):
                break
            free = [k for k in wanting if k not in taken]
        return best

    def _attempt(self, step: Step, problem: Problem, queries: list[Query]) -> Sequence[Outcome]:
        """All together if that works, and otherwise one by one, so that one failure does not take the others along."""
        if not queries:
            return []
        solver = _loaded(step.home)
        try:
            if isinstance(solver, Reduction):
                return solver.solve(problem, queries, self._behind(step))
            return solver.solve(problem, queries)
        except (Declined, ModelError) as failure:
            if len(queries) == 1:
                return [failure]
        return [self._attempt(step, problem, [query])[0] for query in queries]

    def estimates(self, problem: Problem, goals: Sequence[Goal]) -> list[Outcome]:
        """By simulation, if that is allowed."""
        outcomes: list[Outcome] = [Declined()] * len(goals)
        for step in (step for step in self._steps if step.method is SIMULATION):
            objections = [next(filter(None, (_objection(step, problem, q) for q in g.queries)), None) for g in goals]
            accepted = [goal for goal, objection in zip(goals, objections, strict=True) if objection is None]
            found = iter(cast(Sampler, _loaded(step.home)).estimate(problem, accepted))
            outcomes = [
                objection or _stamped(step, problem, goal.queries[0], next(found), clipped=False)
                for goal, objection in zip(goals, objections, strict=True)
            ]
        return outcomes

    def routes(self, problem: Problem, queries: Sequence[Query]) -> list[Route | Declined]:
        found = {query: self._route(problem, query) for batch in _batches(queries) for query in batch}
        return [found[query] for query in queries]

    def _route(self, problem: Problem, query: Query) -> Route | Declined:
        declined, is_taken = Declined(), False
        for step in self._steps:
            if (is_taken and step.method is not SIMULATION) or not step.applies(problem, query):
                continue
            if (objection := _objection(step, problem, query)) is None:
                try:
                    route = self._route_from(step, problem, query)
                    return route._replace(passed_over=declined.and_also(route.passed_over))
                except (Declined, TooManyStates) as failure:
                    objection, is_taken = _as_objection(step, failure), step.takes_over
            declined = declined.and_also(objection)
        return declined

    def _route_from(self, step: Step, problem: Problem, query: Query) -> Route:
        solver = _loaded(step.home)
        if not isinstance(solver, Reduction):
            return Route((step.name,), solver.seconds(problem, query))
        planner, parts = self._behind(step), []
        for task in solver.smaller(problem, query):
            if isinstance(part := planner._route(*task), Declined):
                raise part
            parts.append(part)
        whole = joined(Route((step.name,), 0.0, notes=tuple(solver.notes(problem, query))), *parts)
        return whole._replace(seconds=solver.seconds(problem, query, whole.seconds))


def joined(*routes: Route) -> Route:
    steps = tuple(dict.fromkeys(step for route in routes for step in route.steps))
    passed_over = reduce(Declined.and_also, (route.passed_over for route in routes), Declined())
    notes = tuple(dict.fromkeys(note for route in routes for note in route.notes))
    return Route(steps, sum(route.seconds for route in routes), passed_over, notes)


def _batches(queries: Sequence[Query]) -> Iterator[list[Query]]:
    """Queries that never stop come first: if they have all the states listed, the others need no search."""
    distinct = dict.fromkeys(queries)
    yield from filter(None, ([query for query in distinct if query.stops == stops] for stops in (False, True)))


def wants_more(outcome: Outcome) -> bool:
    """Whether no step has served, or one ended too wide to be of use."""
    if isinstance(outcome, Answer):
        return registry.may_fall_short(outcome.route) and outcome.shortfall(max(outcome.aim, USELESS)) > 1
    return isinstance(outcome, Declined)


def _is_new(step: Step, outcome: Outcome) -> bool:
    return not (isinstance(outcome, Answer) and step.name in outcome.route)


def better(first: Outcome, second: Outcome) -> Outcome:
    """A 95% interval counts double against a bound."""
    if isinstance(first, Declined):
        return first.and_also(second) if isinstance(second, Declined) else second
    if isinstance(first, Answer) and isinstance(second, Answer):
        margin = 2 if second.kind == "confidence" else 1
        return second if margin * second.error.max() < first.error.max() else first
    return first


def _objection(step: Step, problem: Problem, query: Query) -> Declined | None:
    # Its states would end at the first cap, with no word of it.
    if step.method not in (None, SIMULATION) and concerns.has_uncapped_counters(problem, query):
        return Declined(f"{step.name}: a counter has no upper end")
    try:
        reasons = _of_ages(step, problem, query) or _loaded(step.home).objections(problem, query)
    except TooManyStates as excess:
        return _as_objection(step, excess)
    return _as_objection(step, Declined(*reasons)) if reasons else None


def _of_ages(step: Step, problem: Problem, query: Query) -> list[str]:
    if step.allows_ages or next(problem.instance.model.clocks(), None) is None:
        return []
    return ages_read(problem, query) + speeds_given(problem)


def _as_objection(step: Step, failure: Declined | TooManyStates) -> Declined:
    if isinstance(failure, TooManyStates):
        return Declined(f"{step.name}: the states are too many", excess=failure.diagnostics[0])
    names = tuple(f"{other.name}: " for other in registry.STEPS)
    reasons = (reason if reason.startswith(names) else f"{step.name}: {reason}" for reason in failure.reasons)
    return Declined(*reasons, excess=failure.excess)


def _stamped(step: Step, problem: Problem, query: Query, outcome: Outcome, clipped: bool = True) -> Outcome:
    if isinstance(outcome, Declined | TooManyStates):
        return _as_objection(step, outcome)
    if isinstance(outcome, ModelError):
        return outcome
    solver, value, aim = _loaded(step.home), outcome.value, outcome.aim
    if not isinstance(solver, Reduction):
        aim = problem.options.tolerance or solver.default_tolerance(query)
    # A probability that rounding or extrapolation took past 0 or 1 is nearer the truth at the bound.
    if clipped and query.is_probability and not all(0 <= p <= 1 for p in value.tolist()):
        value = np.clip(value, 0.0, 1.0)
    kind = "confidence" if step.method is SIMULATION else outcome.kind
    return outcome._replace(value=value, kind=kind, route=tuple(dict.fromkeys((step.name, *outcome.route))), aim=aim)
