"""The distribution of a total that firings add to: a new variable counts what they have earned.

The amounts must be multiples of one unit. If firings alone earn, the total is above a level once the counter has
reached it, which any engine can tell. Beside per-time rewards the counter is a final reward of the state. Independent
parts get a counter each, and their distributions are convolved.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats
from reliadsl.base.cache import kept
from reliadsl.ir.bookkeeping import Additions, above, with_watches
from reliadsl.ir.calls import Event, Impulse, Reward
from reliadsl.ir.clocks import wanted
from reliadsl.ir.expr import FALSE, ONE, TOP, TRUE, ZERO, Expr, apply, const, joined
from reliadsl.ir.model import CheckedModel, ClockName, Component, Line, Stage, Update, Watch
from reliadsl.ir.operators import Comparison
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
    query: Asked

    def chance(self, comparison: Comparison, units: int) -> Rate:
        ends = joined("or", [above(self.counter, const(self.most)), self.query.until])
        return Rate(Reward(apply(comparison, self.counter, const(units))), self.query.times, ends)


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
        return [Task(part.problem, part.chance(">", 1)) for part in dict.fromkeys(_parts(problem, query, 1))]

    def seconds(self, problem: Problem, query: Query, smaller: float) -> float:
        return 30 * smaller

    def solve(self, problem: Problem, queries: Sequence[Query], planner: Planner) -> list[Answer]:
        asked = [query for query in queries if isinstance(query, Asked)]
        curves: dict[Exceeds, list[Exceeds]] = defaultdict(list)
        answers: dict[Query, Answer] = {}
        for query in asked:
            if isinstance(query, Exceeds) and query.reward.rate == ZERO:
                curves[replace(query, level=0.0)].append(query)
            else:
                answers[query] = (_quantile if query.reward.rate == ZERO else _mixed)(problem, query, planner)
        for shared, own in curves.items():
            tails = _tails(problem, shared, [_units(problem, query) for query in own], planner)
            for k, query in enumerate(own):
                answers[query] = tails._replace(value=tails.value[[k]], error=tails.error[[k]])
        return [answers[query] for query in asked]


def _units(problem: Problem, query: Exceeds) -> int:
    """The greatest count that is not above the level."""
    units = query.level / (_unit(problem, query.reward) or 1.0) * (1 + 1e-12)
    if units > _MOST_UNITS:
        raise Declined(_TOO_MANY)
    return math.floor(max(units, -1))


def _parts(problem: Problem, query: Asked, most: int) -> list[_Counted]:
    """Independent counters that add up to what the firings earn. Parts that are alike are one object."""
    unit, tasks = _unit(problem, query.reward) or 1.0, [Task(problem, query)]
    if not problem.builder.is_small(problem.instance):
        from reliadsl.reductions.decomposition.parts import parts_of
        from reliadsl.reductions.decomposition.terms import counted_apart

        with suppress(Declined):
            singles, alike = counted_apart(parts_of(problem), query), dict[object, Task]()
            tasks = [alike.setdefault(single.key, single.tasks()[0]) for single in singles]
    return [
        _Counted(*_counted(part, own.reward, unit, most), most, own) for part, own in tasks if isinstance(own, Asked)
    ]


def _tails(problem: Problem, query: Asked, counts: Sequence[int], planner: Planner) -> Answer:
    """For each count, the chance that the firings earn more units than that."""
    most = max(0, *counts)
    parts = _parts(problem, query, most)
    if len(parts) == 1:
        return _stacked(planner.answers(parts[0].problem, [parts[0].chance(">", units) for units in counts]))
    laws = {
        part: _stacked(
            planner.answers(part.problem, [part.chance("==", k) for k in range(most + 1)] + [part.chance(">", most)])
        )
        for part in dict.fromkeys(parts)
    }

    def tails(with_errors: bool) -> Floats:
        """By convolution. The last entry stands for all that is above `most`."""
        law = np.ones(1)
        for part in parts:
            law = np.convolve(law, laws[part].value + with_errors * laws[part].error)
            law = np.append(law[: most + 1], law[most + 1 :].sum())
        return np.asarray(np.cumsum(law[::-1])[::-1][np.array(counts) + 1])

    value = tails(False)
    error = tails(True) - value + EPSILON * (most + 2) * len(parts) * value
    return Answer(value, error, kind="bound").from_parts(list(laws.values()))


def _stacked(answers: Sequence[Answer]) -> Answer:
    value, error = np.concatenate([each.value for each in answers]), np.concatenate([each.error for each in answers])
    return Answer(value, error, kind="bound").from_parts(answers)


def _wide_enough(problem: Problem, query: Asked, chance: float, planner: Planner) -> tuple[int, float]:
    """A count that is passed with less than that chance, and the most that the chance of it can be."""
    (mean,) = planner.answers(problem, [Total(query.reward._replace(rate=ZERO), query.times, query.until)])
    most = min(math.ceil(1.5 * mean.value[0] / (_unit(problem, query.reward) or 1.0) + 4), _MOST_UNITS)
    while True:
        over = _tails(problem, query, [most], planner)
        if (highest := float(over.value[0] + over.error[0])) < chance:
            return most, highest
        if most == _MOST_UNITS:
            raise Declined(_TOO_MANY)
        most = min(most + most // 2 + 4, _MOST_UNITS)


def _quantile(problem: Problem, query: Asked, planner: Planner) -> Answer:
    chance, unit = 1 - query.level, _unit(problem, query.reward) or 1.0
    tails = _tails(problem, query, range(_wide_enough(problem, query, chance, planner)[0] + 1), planner)
    reached = (np.append(tails.value + side * tails.error <= chance, True) for side in (-1, 0, 1))
    low, found, high = (unit * np.argmax(each) for each in reached)
    return tails._replace(value=np.array([found]), error=np.array([max(found - low, high - found)]))


def _mixed(problem: Problem, query: Asked, planner: Planner) -> Answer:
    most, over = _wide_enough(problem, query, _NEGLIGIBLE, planner)
    ((part, counter, _, own),) = _parts(problem, query, most)
    final = apply("*", const(_unit(problem, query.reward)), counter)
    (answer,) = planner.answers(part, [replace(own, reward=Reward(own.reward.rate), final=final)])
    return answer._replace(error=answer.error + over * isinstance(query, Exceeds))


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
def _counted(problem: Problem, reward: Reward, unit: float, most: int) -> tuple[Problem, Expr]:
    model, impulses = problem.instance.model, reward.impulses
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
    return problem.restated(model), counter


def _listener(model: CheckedModel, event: Event, updates: tuple[Update, ...]) -> Component:
    """A component of its own, so that its line is no alternative to the others on that clock."""
    owner = model.components[event.component]
    clock = next(clock for clock in owner.clocks if clock.name == event.name)
    guard = TRUE if clock.law is None else wanted(model, owner, clock)
    line = Line("clock", guard, ONE, updates, clock.place, clock=ClockName(owner.name, clock.name))
    return Component(f"{owner.name}:{clock.name}", None, (), (), (), (), (line,), clock.place)
