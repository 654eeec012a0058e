"""The distribution of a total that firings add to: a new variable counts what they have earned.

The amounts must be multiples of one unit. If firings alone earn, the total is above a level once the counter has
reached it, which any engine can tell. Beside per-time rewards the counter is a final reward of the state.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from reliadsl.base.cache import kept
from reliadsl.ir.bookkeeping import Additions, above, with_watches
from reliadsl.ir.calls import Event, Impulse, Reward
from reliadsl.ir.clocks import wanted
from reliadsl.ir.expr import FALSE, ONE, TOP, TRUE, ZERO, Expr, apply, const, joined
from reliadsl.ir.model import CheckedModel, ClockName, Component, Line, Stage, Update, Watch
from reliadsl.numerics.fractions import meant
from reliadsl.reductions.absorption import has_ties
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Exceeds, Query, Rate, Total, TotalQuantile
from reliadsl.solving.steps import Planner, Reduction, Task

_MOST_UNITS = 3000
_NEGLIGIBLE = 1e-18
_TOO_MANY = f"the firings may earn over {_MOST_UNITS:,} times the unit of their amounts"

Asked = Exceeds | TotalQuantile


class _Counted(NamedTuple):
    """The counter stops once it is above `most`."""

    problem: Problem
    counter: Expr
    most: int

    def above(self, units: int, query: Asked) -> Rate:
        ends = joined("or", [above(self.counter, const(self.most)), query.until])
        return Rate(Reward(above(self.counter, const(units))), query.times, ends)


class Counting(Reduction):
    def objections(self, problem: Problem, query: Query) -> list[str]:
        assert isinstance(query, Asked)
        components = problem.instance.model.components
        if query.discount or _unit(problem, query.reward) is None:
            return ["the firings do not earn positive multiples of one amount"]
        if query.reward.rate != ZERO and problem.flat.clocks:
            return ["both time and firings earn, and not every delay is exponential"]
        if any(event.kind == "clock" and components[event.component].size for event, _ in query.reward.impulses):
            return ["it cannot count the expiries of an array's clocks"]
        if query.reward.crossing != FALSE and has_ties(problem):
            return ["clocks that expire together may enter a condition and leave it in no time"]
        return []

    def smaller(self, problem: Problem, query: Query) -> list[Task]:
        assert isinstance(query, Asked)
        counted = _counted(problem, query.reward, 1)
        return [Task(counted.problem, counted.above(1, query))]

    def seconds(self, problem: Problem, query: Query, smaller: float) -> float:
        return 30 * smaller

    def solve(self, problem: Problem, queries: Sequence[Query], planner: Planner) -> list[Answer]:
        asked = [query for query in queries if isinstance(query, Asked)]
        plain = {q: _units(problem, q) for q in asked if isinstance(q, Exceeds) and q.reward.rate == ZERO}
        answers: dict[Query, Answer] = {}
        for reward in dict.fromkeys(query.reward for query in plain):
            own = {query: units for query, units in plain.items() if query.reward == reward}
            counted = _counted(problem, reward, max(0, *own.values()))
            tails = [counted.above(units, query) for query, units in own.items()]
            answers |= zip(own, planner.answers(counted.problem, tails), strict=True)
        for query in (query for query in asked if query not in answers):
            answers[query] = (_quantile if query.reward.rate == ZERO else _mixed)(problem, query, planner)
        return [answers[query] for query in asked]


def _units(problem: Problem, query: Exceeds) -> int:
    """The greatest count that is not above the level."""
    units = query.level / (_unit(problem, query.reward) or 1.0) * (1 + 1e-12)
    if units > _MOST_UNITS:
        raise Declined(_TOO_MANY)
    return math.floor(max(units, -1))


def _wide_enough(problem: Problem, query: Asked, chance: float, planner: Planner) -> tuple[_Counted, Answer]:
    """A counter that runs over with less than that chance, and the chance that it does."""
    firings, unit = query.reward._replace(rate=ZERO), _unit(problem, query.reward) or 1.0
    (mean,) = planner.answers(problem, [Total(firings, query.times, query.until)])
    most = math.ceil(1.5 * mean.value[0] / unit + 4)
    while True:
        counted = _counted(problem, firings, min(most, _MOST_UNITS))
        (over,) = planner.answers(counted.problem, [counted.above(counted.most, query)])
        if over.value[0] + over.error[0] < chance:
            return counted, over
        if most >= _MOST_UNITS:
            raise Declined(_TOO_MANY)
        most += most // 2 + 4


def _quantile(problem: Problem, query: Asked, planner: Planner) -> Answer:
    chance, unit = 1 - query.level, _unit(problem, query.reward) or 1.0
    counted, _ = _wide_enough(problem, query, chance, planner)
    tails = planner.answers(counted.problem, [counted.above(units, query) for units in range(counted.most + 1)])
    value, error = (np.concatenate([tail[field] for tail in tails]) for field in (0, 1))
    low, found, high = (np.argmax(np.append(value + side * error <= chance, True)) * unit for side in (-1, 0, 1))
    answer = Answer(np.array([found]), np.array([max(found - low, high - found)]), kind="bound").from_parts(tails)
    return answer._replace(warnings=())


def _mixed(problem: Problem, query: Asked, planner: Planner) -> Answer:
    counted, over = _wide_enough(problem, query, _NEGLIGIBLE, planner)
    final = apply("*", const(_unit(problem, query.reward)), counted.counter)
    (answer,) = planner.answers(counted.problem, [replace(query, reward=Reward(query.reward.rate), final=final)])
    return answer._replace(error=answer.error + (over.value + over.error) * isinstance(query, Exceeds))


def _cases(amount: Expr) -> Iterator[Expr]:
    if amount.op == "if" and amount.mentions_state:
        yield from (case for branch in amount.args[1:] for case in _cases(branch))
    else:
        yield amount


@kept
def _unit(problem: Problem, reward: Reward) -> float | None:
    """The greatest common divisor of the amounts."""
    cases = [case for _, amount in reward.impulses for case in _cases(amount)] + [ONE] * (reward.crossing != FALSE)
    if any(case.mentions_state for case in cases):
        return None
    amounts = {float(problem.instance.value(case)) for case in cases} - {0.0}
    if not all(0 < amount < math.inf for amount in amounts):
        return None
    fractions = [meant(amount) for amount in amounts] or [Fraction(1)]
    unit = math.gcd(*(part.numerator for part in fractions)) / math.lcm(*(part.denominator for part in fractions))
    return unit if max(amounts, default=0.0) <= _MOST_UNITS * unit else None


@kept
def _counted(problem: Problem, reward: Reward, most: int) -> _Counted:
    model, impulses, unit = problem.instance.model, reward.impulses, _unit(problem, reward) or 1.0
    if reward.crossing != FALSE:
        watch = Watch(TOP, "entering:counted", apply("not", reward.crossing), TRUE, model.place)
        model, impulses = with_watches(model, [watch]), (*impulses, Impulse(watch.event, ONE))
    additions = Additions(model)
    counter = additions.variable(TOP, "earned:count", model.place, const(2**31 - 1), shown="if set")

    def update(event: Event) -> tuple[Update, ...]:
        if not (amounts := [amount for own, amount in impulses if own == event]):
            return ()
        units = apply("floor", apply("+", apply("/", joined("+", amounts), const(unit)), const(0.5)))
        return (Update(counter, apply("if", above(counter, const(most)), ZERO, units), True, model.place),)

    def counting(owner: str, line: Line) -> Line:
        turn = line.turn._replace(stage=Stage.COUNT) if line.turn.stage == Stage.WATCH else line.turn
        return line._replace(updates=line.updates + update(Event(owner, "line", line.name or "")), turn=turn)

    changed = {
        name: owner._replace(lines=tuple(counting(name, line) for line in owner.lines))
        for name, owner in model.components.items()
    }
    model = additions.applied(changed)._replace(watches=())
    clocks = dict.fromkeys(event for event, _ in impulses if event.kind == "clock")
    listeners = (_listener(model, event, update(event)) for event in clocks)
    model = model._replace(components={**model.components, **{listener.name: listener for listener in listeners}})
    return _Counted(problem.restated(model), counter, most)


def _listener(model: CheckedModel, event: Event, updates: tuple[Update, ...]) -> Component:
    """A component of its own, so that its line is no alternative to the others on that clock."""
    owner = model.components[event.component]
    clock = next(clock for clock in owner.clocks if clock.name == event.name)
    guard = TRUE if clock.law is None else wanted(model, owner, clock)
    line = Line("clock", guard, ONE, updates, clock.place, clock=ClockName(owner.name, clock.name))
    return Component(f"{owner.name}:{clock.name}", None, (), (), (), (), (line,), clock.place)
