"""Which engine takes each query, and what happens when it cannot."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import NamedTuple, cast

from reliadsl.base.diagnostics import Diagnostic, ModelError
from reliadsl.engines import markovian
from reliadsl.measures.quantile import representative, search
from reliadsl.solving.problem import Engine, Problem
from reliadsl.solving.queries import Answer, Declined, Quantile, Query

SIMULATION = "simulation"
BY_EXACTNESS = ("markov", "calendar", "supplementary", "phase-type", SIMULATION)
_MODULES = {"markov": "markovian", "supplementary": "supplementary", "phase-type": "phase_type"}


class Outcome(NamedTuple):
    """What became of one query. `answer` is None if no numerical engine could take it."""

    answer: Answer | ModelError | None
    method: str
    tolerance: float
    objections: tuple[str, ...]
    """Of the engines that were passed over."""


@cache
def _engine(method: str) -> Engine:
    return cast(Engine, import_module(f"reliadsl.engines.{_MODULES[method]}"))


def _candidates(problem: Problem) -> Sequence[str]:
    return list(_MODULES) if problem.options.method == "auto" else [problem.options.method]


def _label(method: str, problem: Problem) -> str:
    return markovian.method(problem) if method == "markov" else method


def choose(problem: Problem, query: Query) -> tuple[str | None, tuple[str, ...]]:
    """The first engine that accepts the query, if any, and the objections of those before it."""
    passed_over: list[str] = []
    for method in _candidates(problem):
        if not (objections := _engine(method).objections(problem, representative(query))):
            return _label(method, problem), tuple(passed_over)
        passed_over += (f"{_label(method, problem)}: {objection}" for objection in objections)
    return None, tuple(passed_over)


def answer_all(problem: Problem, queries: Sequence[Query]) -> dict[Query, Outcome]:
    """Each query by the most exact numerical engine that can take it."""
    outcomes: dict[Query, Outcome] = {}
    queries = list(dict.fromkeys(queries))
    pending: dict[int, tuple[str, ...]] = dict.fromkeys(range(len(queries)), ())
    for method in _candidates(problem):
        if not pending:
            break
        engine, label = _engine(method), _label(method, problem)
        objections = {k: engine.objections(problem, representative(queries[k])) for k in pending}
        accepted = [k for k in pending if not objections[k]]
        for k, answer in zip(accepted, _attempt(engine, problem, [queries[k] for k in accepted]), strict=True):
            if isinstance(answer, Declined):
                objections[k] = [str(answer)]
            else:
                outcomes[queries[k]] = Outcome(answer, label, _tolerance(engine, problem, queries[k]), pending.pop(k))
        pending = {k: (*before, *(f"{label}: {o}" for o in objections[k])) for k, before in pending.items()}
    return outcomes | {queries[k]: Outcome(None, SIMULATION, 0.0, reasons) for k, reasons in pending.items()}


def _tolerance(engine: Engine, problem: Problem, query: Query) -> float:
    return problem.options.tolerance or engine.default_tolerance(representative(query))


def _attempt(engine: Engine, problem: Problem, queries: Sequence[Query]) -> list[Answer | ModelError | Declined]:
    """All together if that works, and otherwise one by one, so that one failure does not take the others with it."""
    plain = [k for k, query in enumerate(queries) if not isinstance(query, Quantile)]
    answers: dict[int, Answer] = {}
    if len(plain) > 1:
        with suppress(Declined, ModelError):
            answers = dict(zip(plain, engine.solve(problem, [queries[k] for k in plain]), strict=True))
    return [answers.get(k) or _alone(engine, problem, query) for k, query in enumerate(queries)]


def _alone(engine: Engine, problem: Problem, query: Query) -> Answer | ModelError | Declined:
    def ask(part: Query) -> Answer:
        if objections := engine.objections(problem, part):
            raise Declined(objections[0])
        return engine.solve(problem, [part])[0]

    try:
        if isinstance(query, Quantile):
            return search(query, ask, _tolerance(engine, problem, query))
        return engine.solve(problem, [query])[0]
    except (Declined, ModelError) as failure:
        return failure


def refusal(method: str, objections: Sequence[str]) -> ModelError:
    """The error for a forced method that cannot serve."""
    reasons = "; ".join(dict.fromkeys(objection.removeprefix(f"{method}: ") for objection in objections))
    hint = "leave out --method, and the most exact engine that can is taken"
    return ModelError(Diagnostic(f"the {method} method cannot compute this: {reasons}", None, hint))
