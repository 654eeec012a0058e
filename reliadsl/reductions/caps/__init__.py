"""Unbounded counters: cap them, and double the caps until each answer settles."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from reliadsl.base import progress
from reliadsl.base.cache import kept
from reliadsl.base.diagnostics import ModelError, error
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import ZERO, Expr, apply, const, copy, joined, sum_over, var
from reliadsl.ir.instance import Instance
from reliadsl.reductions.caps.thresholds import Counter, first_caps, hiding
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Outcome, Query, Rate, Total
from reliadsl.solving.steps import Planner, Reduction, Task

_MOST_STATES = 1_000_000
_MOST_STATES_WHILE_GROWING = 100_000
_MOST_STATES_WHILE_EXACT = 2_000
_VANISHED = 1e-15
_SLOWEST_RATIO = 0.75
_CRAMPED = "the unbounded counters make too many states to raise their caps"


class Caps(Reduction):
    def smaller(self, problem: Problem, query: Query) -> list[Task]:
        return [Task(first_capped(problem, [query]), query)]

    def seconds(self, problem: Problem, query: Query, smaller: float) -> float:
        return 50 * smaller

    def solve(self, problem: Problem, queries: Sequence[Query], planner: Planner) -> list[Outcome]:
        outcomes, last = settled(problem, queries, planner)
        problem.states = last.states
        return outcomes


def first_capped(problem: Problem, queries: Sequence[Query]) -> Problem:
    """The problem itself, if it has no unbounded counter."""
    caps = first_caps(problem.instance, queries)
    return _capped(problem, tuple(caps.items())) if caps else problem


@kept
def _capped(problem: Problem, caps: tuple[tuple[Counter, int], ...]) -> Problem:
    old = problem.instance
    return Problem(Instance(old.model, old.numbers, dict(caps), old.limits), problem.options, problem.builder)


def _binding(problem: Problem) -> set[Counter]:
    """The counters that reach their cap. Those of counted copies are taken to."""
    states = problem.space.graph.states
    counted = {slot.component for slot in states.slots if slot.variable is None}
    return {key for key in problem.instance.caps if key[0] in counted} | {
        (slot.component, slot.variable.name)
        for slot in states.slots
        if slot.variable is not None and slot.capped and states.columns[slot.position].max() == slot.high
    }


def settled(problem: Problem, queries: Sequence[Query], planner: Planner) -> tuple[list[Outcome], Problem]:
    """The outcomes, and the problem at the last caps."""
    whole, problem = problem, first_capped(problem, queries)
    outcomes: dict[Query, Outcome] = {}
    history: dict[Query, list[Answer]] = {query: [] for query in queries}
    while True:
        binding, size = _binding(problem), problem.space.size
        for query, outcome in zip(list(history), planner.outcomes(problem, list(history)), strict=True):
            rounds = history[query]
            if isinstance(outcome, ModelError) and _growing(rounds):
                outcomes[query] = _unsettled(problem, binding, rounds)
                continue
            if not isinstance(outcome, Answer) or not binding:
                outcomes[query] = outcome
                continue
            rounds.append(outcome)
            found = _settled(rounds, size)
            blind = found is not None and _is_blind(problem, binding, query, outcome.aim, planner)
            if found is not None and not blind:
                outcomes[query] = found
            elif size > _MOST_STATES or (size > _MOST_STATES_WHILE_GROWING and (blind or _growing(rounds))):
                outcomes[query] = _unsettled(problem, binding, rounds) if len(rounds) > 2 else Declined(_CRAMPED)
        history = {query: rounds for query, rounds in history.items() if query not in outcomes}
        if not history:
            return [outcomes[query] for query in queries], problem
        # Odd and even by turns, so that a measure that hangs on where the counter stops does not seem to settle.
        caps = {key: cap * 2 + 1 - cap % 2 if key in binding else cap for key, cap in problem.instance.caps.items()}
        progress.report("cap", max(caps.values()))
        problem = _capped(whole, tuple(caps.items()))


def _is_blind(problem: Problem, binding: set[Counter], query: Query, tolerance: float, planner: Planner) -> bool:
    """Whether a cap hides a change in a formula, and the model may get there."""
    is_ever = isinstance(query, Rate) and query.times is None and query.stops
    if not (hidden := binding if is_ever else binding & hiding(problem.instance, query)):
        return False
    at_cap, scale = _at_cap(problem.instance, hidden), 1.0
    share: Query = Rate(Reward(at_cap), query.times and query.times[-1:], joined("or", [query.stop, at_cap]))
    if isinstance(query, Total) and query.discount and query.times is None:
        share, scale = Total(Reward(at_cap), None, query.until, query.discount), query.discount
    elif query.times is None and not query.stops:
        share = Rate(Reward(at_cap))
    (found,) = planner.outcomes(problem, [share])
    return not isinstance(found, Answer) or float(found.value[0]) * scale > tolerance


def _at_cap(capped: Instance, counters: set[Counter]) -> Expr:
    at_cap = []
    for component, name in sorted(counters):
        is_array = capped.model.components[component].size is not None
        test = apply(
            ">=", var(component, name, copy(component, 1) if is_array else None), const(capped.caps[component, name])
        )
        at_cap.append(apply(">", sum_over(component, 1, test), ZERO) if is_array else test)
    return joined("or", at_cap)


def _change(new: Answer, old: Answer) -> np.ndarray:
    same = new.value == old.value
    change: np.ndarray = np.abs(np.where(same, 0.0, new.value) - np.where(same, 0.0, old.value))
    return change


def _growing(rounds: list[Answer]) -> bool:
    return len(rounds) > 2 and bool((_change(rounds[-1], rounds[-2]) > _change(rounds[-2], rounds[-3])).any())


def _settled(rounds: list[Answer], size: int) -> Answer | None:
    """Settled when the changes shrink geometrically and the rest of their series is within the tolerance."""
    if len(rounds) < 3:
        return None
    oldest, before, last = rounds[-3:]
    value = last.value
    change, earlier = _change(last, before), _change(before, oldest)
    if size < _MOST_STATES_WHILE_EXACT and ((value == 0) | np.isinf(value)).all():
        return None  # What the measure looks for may lie beyond every cap so far.
    with np.errstate(all="ignore"):
        ratio = change / earlier
        shrinking = ratio <= _SLOWEST_RATIO
        rest = np.where(shrinking, change * np.maximum(1, ratio / (1 - ratio)), change)
        noise = change <= last.error + before.error
        done = noise | (shrinking & (rest <= last.aim * np.abs(value) / 2))
        vanished = ~done & shrinking & (np.abs(value) <= _VANISHED * np.abs(rounds[0].value))
    if not (done | vanished).all():
        return None
    # A limit of 0 has no relative error to meet.
    return last._replace(
        value=np.where(vanished, 0.0, value),
        error=last.error + np.where(vanished, np.abs(value), rest),
        kind="estimate",
        aim=math.inf if vanished.any() else last.aim,
    )


def _unsettled(problem: Problem, binding: set[Counter], rounds: list[Answer]) -> ModelError:
    names = " and ".join(sorted(name for _, name in binding))
    point = int(np.argmax(_change(rounds[-1], rounds[-2]))) if len(rounds) > 1 else 0
    values = ", ".join(f"{answer.value[point]:.6g}" for answer in rounds[-3:])
    cap = max(problem.instance.caps[key] for key in binding)
    message = f"does not settle as the cap on {names} doubles: it was {values}, the last at a cap of {cap:,}"
    return error(message, hint=f"if {names} grows without end there may be no finite answer; or give it a range")
