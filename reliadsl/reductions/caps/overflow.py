"""What a cap may take from an answer. The capped model and the true one agree until a counter meets its cap.

Up to a horizon, the chance of that bounds the error of a probability: the finite state projection of Munsky and
Khammash (2006). With no horizon, the tail says what follows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.ir.bookkeeping import over_copies
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import ONE, ZERO, Expr, apply, const, copy, joined, var
from reliadsl.reductions.caps.formulas import Counter
from reliadsl.reductions.caps.tails import Tail
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Moment, Query, Rate, Total, reward_of


class Overflow(NamedTuple):
    error: Floats
    is_proved: bool = False


def has_horizon(query: Query) -> bool:
    return query.times is not None or (isinstance(query, Total) and query.discount > 0)


def _is_stepped_at_once(capped: Problem, counter: Counter) -> bool:
    """Then it may touch its cap between two states that take time."""
    lines = (line for _, line in capped.instance.model.lines() if line.trigger == "immediate")
    return any(update.target.value == counter for line in lines for update in line.updates)


def at_cap(capped: Problem, counter: Counter) -> Expr:
    owner = capped.instance.model.components[counter[0]]
    level = capped.instance.caps[counter] // (2 if _is_stepped_at_once(capped, counter) else 1)
    test = apply(">=", var(*counter, None if owner.size is None else copy(owner.name)), const(level))
    return test if owner.size is None else apply(">", over_copies(owner, test), ZERO)


def stopped_at(query: Query, caps: Expr) -> Query:
    """The query with the model stopped at the caps too, where it would else be wrongly turned back."""
    stop = joined("or", [query.stop, caps])
    if isinstance(query, Rate):
        return replace(query, absorbing=stop)
    if isinstance(query, Moment):
        return replace(query, target=stop)
    return replace(query, until=stop) if isinstance(query, Total) else query


def meeting(cap: Expr, stop: Expr) -> Rate:
    """The chance of ever meeting a cap before the stop."""
    return Rate(Reward(joined("and", [cap, apply("not", stop)])), None, joined("or", [stop, cap]))


def exposures(capped: Problem, query: Query, counters: list[Counter]) -> list[Query]:
    """What `overflow` needs to know: the chance of meeting a cap, or by counter the time spent at its cap."""
    each = [at_cap(capped, counter) for counter in counters]
    any_cap = joined("or", each)
    if has_horizon(query) and query.times is None:
        assert isinstance(query, Total)
        return [Total(Reward(crossing=apply("not", any_cap)), None, query.until, query.discount)]
    if query.times is not None:
        return [Rate(Reward(any_cap), query.times, joined("or", [query.stop, any_cap]))]
    if query.is_long_run:
        return [Rate(Reward(cap)) for cap in each]
    if isinstance(query, Rate):
        return [meeting(cap, query.stop) for cap in each]
    times = [Total(Reward(cap), None, query.stop) for cap in each]
    return [*times, Total(Reward(ONE), None, query.stop)] if isinstance(query, Moment) else list(times)


def overflow(
    capped: Problem, query: Query, answer: Answer, exposed: list[Answer], tails: Mapping[Counter, Callable[[], Tail]]
) -> Overflow:
    """`exposed` answers `exposures`. A tail is worked out only if it is needed."""
    amounts = [each.value + each.error for each in exposed]
    is_proved = (
        isinstance(query, Rate)
        and query.is_probability
        and all(each.kind == "bound" for each in exposed)
        and not any(_is_stepped_at_once(capped, counter) for counter in tails)
    )
    if not any(amount.any() for amount in amounts[: len(tails)]) and not query.is_long_run:
        return Overflow(0 * answer.error, is_proved)
    if has_horizon(query):
        lost = amounts[0] if len(amounts[0]) == len(answer.value) else amounts[0].max()
        return Overflow(lost * _stake(capped, query, answer), is_proved)
    value, reward, total = float(answer.value[0]), reward_of(query), 0.0
    if isinstance(query, Rate) and query.stops:
        chances = [float(amount[0]) * float(_stake(capped, query, answer)[0]) for amount in amounts]
        if sum(chances) <= answer.aim * abs(value) / 2:
            return Overflow(np.array([sum(chances)]), is_proved)
    for k, (counter, find) in enumerate(tails.items()):
        tail, cap, amount = find(), capped.instance.caps[counter], float(amounts[k][0])
        if isinstance(query, Rate) and query.stops:
            # A counter that is sure to come back loses nothing by being turned back early.
            total += chances[k] * (tail.chance_of_stopping(cap) if tail.escapes else 0.0 if tail.never_stops else 1.0)
        elif not tail.is_known:
            total += amount * cap * float(_stake(capped, query, answer)[0])
        elif query.is_long_run:
            # Wherever the counter settles, the answer lies among those of the levels.
            among_levels = max(abs(earned - value) for earned in tail.earned(cap, reward))
            total += min(_product(max(amount, 1e-300), tail.weight(cap, reward, abs(value))), among_levels)
        else:
            lost = _product(tail.weight(cap, reward), amount)
            total += lost * query.order**2 * value / float(exposed[-1].value[0]) if isinstance(query, Moment) else lost
    return Overflow(np.array([total]))


def _product(one: float, other: float) -> float:
    return one * other if one and other else 0.0


def _stake(capped: Problem, query: Query, answer: Answer) -> Floats:
    """How much the answer could differ on a path that meets a cap. Only for a probability is it sure."""
    if query.is_probability:
        return np.ones(len(answer.value))
    space, size = capped.space, np.abs(answer.value)
    if not isinstance(query, Rate | Total):
        return size
    reward = query.reward if not space.mentions_time else Reward(query.reward.rate)
    rate = float(np.abs(space.reward_rate(reward)).max())
    if isinstance(query, Rate) or not has_horizon(query):
        return size + rate
    return size + rate * np.minimum(query.times or math.inf, 1 / query.discount if query.discount else math.inf)
