"""Independent parts are solved apart, each by whichever steps suit it, and their answers are combined exactly.

`terms` turns a query into sums and products. `logic` and `behaviour` reduce each part to the outcomes that matter, and
`product` weighs them in a decision diagram and integrates over time.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from reliadsl.base.arrays import EPSILON
from reliadsl.base.cache import kept
from reliadsl.base.diagnostics import ModelError
from reliadsl.compiler.size import TooManyStates
from reliadsl.ir.clocks import age_readers
from reliadsl.numerics.bounded import Bounded, Unsolved
from reliadsl.numerics.graph import components
from reliadsl.reductions.decomposition.behaviour import Inquiry
from reliadsl.reductions.decomposition.parts import parts_of
from reliadsl.reductions.decomposition.terms import Joint, Taken, Term, alone, terms_of
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Moment, Outcome, Query, Rate, Total
from reliadsl.solving.steps import Planner, Reduction, Task

_QUICK_STATES, _RACE = 1000, 50
_WORTH_A_BOUND = 20_000
"""Up to so many states, the whole chain's proved error is worth more than the speed of quadrature."""
_STATES_PER_COPY = 20
"""Counted copies cost the whole model less than this each, if taking them apart is to be no gain."""
_FINEST = 1e-11
_SECONDS_PER_PART = 1e-3


class Decomposition(Reduction):
    def objections(self, problem: Problem, query: Query) -> list[str]:
        if problem.instance.caps:
            return ["its counters are capped as a whole"]
        if age_readers(*query.expressions):
            return ["the measure reads a clock's age"]
        if _is_quick_whole(problem, _QUICK_STATES if isinstance(query, Rate) else _WORTH_A_BOUND):
            return ["the whole model is quick to solve"]
        if _is_endless(query) and _is_short_race(problem):
            return ["the whole model is quick to solve"]
        if len(parts_of(problem).partition.stateful) < 2:
            return ["the model is all one part"]
        found = _terms(problem, query)
        return list(found.reasons) if isinstance(found, Declined) else []

    def smaller(self, problem: Problem, query: Query) -> list[Task]:
        terms = _terms(problem, query)
        assert not isinstance(terms, Declined)
        distinct = {id(term) if isinstance(term, Joint) else term.key: term for term in terms}
        return [task for term in distinct.values() for task in term.tasks()]

    def seconds(self, problem: Problem, query: Query, smaller: float) -> float:
        return smaller + _SECONDS_PER_PART * len(parts_of(problem).partition.parts)

    def solve(self, problem: Problem, queries: Sequence[Query], planner: Planner) -> list[Outcome]:
        if _extent(problem)[0] <= math.log(_WORTH_A_BOUND):
            with suppress(TooManyStates):
                problem.space  # noqa: B018 (so that its size is known)
        outcomes: list[Outcome] = []
        for query in queries:
            try:
                outcomes.append(_answer(problem, query, planner))
            except (Declined, ModelError) as failure:
                outcomes.append(failure)
        return outcomes


@kept
def _extent(problem: Problem) -> tuple[float, int]:
    """The logarithm of the most states that the whole model can have, and how many of its copies are counted."""
    slots, instance = problem.flat.slots, problem.instance
    counters = Counter(slot.component for slot in slots if slot.variable is None)
    sizes = {name: instance.size(instance.model.components[name]) for name in counters}
    states = sum(math.log(slot.high - slot.low + 1) for slot in slots if slot.variable is not None)
    states += sum(math.log(math.comb(sizes[name] + count - 1, count - 1)) for name, count in counters.items())
    return math.inf if instance.unbounded else states, sum(sizes.values())


def _is_quick_whole(problem: Problem, most: int) -> bool:
    """A Markov chain that is small, perhaps because its copies are counted."""
    states, copies = _extent(problem)
    is_chain = not (problem.flat.clocks or problem.flat.mentions_time)
    return is_chain and states <= math.log(max(most, _STATES_PER_COPY * copies))


def _is_endless(query: Query) -> bool:
    return isinstance(query, Moment) or (isinstance(query, Total) and query.times is None and not query.discount)


@kept
def _is_short_race(problem: Problem) -> bool:
    """Two general clocks at a time, in few states with no way back. Apart, it takes each part's curve at every time."""
    flat = problem.flat
    if flat.mentions_time or any(c.period is not None for c in flat.clocks) or _extent(problem)[0] > math.log(_RACE):
        return False
    space = problem.space
    every = [space.rates, *(clock.expiry for clock in space.clocks)]
    source, target = np.concatenate([m.source for m in every]), np.concatenate([m.target for m in every])
    label = components(space.size, source, target)
    ages = sum(clock.running + clock.paused for clock in space.clocks)
    return len(flat.clocks) > 2 and np.max(ages) <= 2 and not (label[source] == label[target]).any()


@kept
def _terms(problem: Problem, query: Query) -> list[Term] | Declined:
    """What is no product may still need only some of the parts."""
    assert isinstance(query, Taken)
    try:
        return terms_of(parts_of(problem), query)
    except Declined as declined:
        try:
            return [alone(parts_of(problem), query)]
        except Declined:
            return declined


def _answer(problem: Problem, query: Query, planner: Planner) -> Answer:
    terms = _terms(problem, query)
    assert not isinstance(terms, Declined) and isinstance(query, Taken)
    try:
        first = _summed(terms, Inquiry(planner, problem.options.tolerance))
    except Declined as declined:
        try:
            terms = [alone(parts_of(problem), query)]
        except Declined:
            raise declined from None
        return _summed(terms, Inquiry(planner, problem.options.tolerance))
    # A product has the errors of all its factors.
    shortfall = first.shortfall(first.aim)
    finer = first.aim / min(4 * shortfall, 1e3) if shortfall > 1 else 0.0
    if finer < _FINEST or first.kind == "confidence" or not any(isinstance(term, Joint) for term in terms):
        return first
    try:
        second = _summed(terms, Inquiry(planner, finer))._replace(aim=first.aim)
    except Declined:
        return first
    return second if second.shortfall(first.aim) < shortfall else first


def _summed(terms: Sequence[Term], inquiry: Inquiry) -> Answer:
    try:
        values, errors = np.array([term.solve(inquiry) for term in terms]).transpose(1, 2, 0)
    except Unsolved as failure:
        raise Declined(str(failure)) from None
    if any(math.inf in row and -math.inf in row for row in values.tolist()):
        raise Declined("some parts gain without end, and others lose without end")
    value = np.array([math.fsum(row) for row in values.tolist()])
    error = np.where(np.isfinite(value), errors.sum(axis=1) + (EPSILON * np.abs(value) if len(terms) > 1 else 0), 0)
    return inquiry.answer(Bounded(value, error))
