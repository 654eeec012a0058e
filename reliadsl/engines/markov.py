"""The engine for models in which every delay is exponential and no rate mentions the time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from reliadsl.base.arrays import EPSILON
from reliadsl.base.diagnostics import error
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import FALSE, Expr
from reliadsl.numerics.bounded import Unsolved
from reliadsl.numerics.chain import Chain
from reliadsl.numerics.rates import Rates
from reliadsl.solving.cost import chain_seconds
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Moment, Query, Rate, Total

if TYPE_CHECKING:
    from reliadsl.compiler.space import StateSpace

_TOLERANCE = 1e-9
_MOST_NAMED = 6
_REWARD_NUMBERS = 50_000_000
"""How many rewards times states are held at once."""
_RESULT_NUMBERS, _FEWEST_ROWS = 100_000, 8
_Row = tuple[Reward, bool]
"""A reward, and whether it is added up over time."""


class Batch(NamedTuple):
    """What queries must have in common to share one solve."""

    kind: Literal["long run", "total", "curves"]
    stop: Expr
    discount: float


def objections(problem: Problem, query: Query) -> list[str]:
    if clocks := [clock.name for clock in problem.flat.clocks]:
        named = ", ".join(clocks[:_MOST_NAMED]) + f" and {len(clocks) - _MOST_NAMED} more" * (len(clocks) > _MOST_NAMED)
        return [f"{named} {'is' if len(clocks) == 1 else 'are'} not exponential"]
    if not isinstance(query, Rate | Total | Moment):
        return ["this is no reward of a chain"]
    return ["a rate mentions the time"] if problem.space.mentions_time else []


def seconds(problem: Problem, query: Query) -> float:
    return chain_seconds(problem, query) * (2 * query.order if isinstance(query, Moment) else 1)


def default_tolerance(query: Query) -> float:
    return _TOLERANCE


def solve(problem: Problem, queries: Sequence[Query]) -> list[Answer]:
    answers: dict[int, Answer] = {}
    batches: dict[Batch, dict[int, Rate | Total]] = {}
    try:
        for i, query in enumerate(queries):
            if isinstance(query, Moment):
                answers[i] = Answer(*_chain(problem, query.target).moment(query.order), kind="bound")
            else:
                assert isinstance(query, Rate | Total)
                batches.setdefault(batch_of(query), {})[i] = query
        for batch, members in batches.items():
            chain = _chain(problem, batch.stop)
            for some in _portions(members, problem.space.size):
                answers.update(zip(some, _solve(problem.space, chain, batch, [members[i] for i in some]), strict=True))
    except Unsolved as failure:
        raise error(str(failure)) from None
    return [answers[i] for i in range(len(queries))]


def _portions(queries: dict[int, Rate | Total], states: int) -> Iterator[list[int]]:
    """The positions of queries to solve together. Each of their rewards is worked out at each of their times."""
    if len(queries) <= _FEWEST_ROWS:
        yield list(queries)
        return
    alike: dict[_Row, list[int]] = {}
    for position, query in queries.items():
        alike.setdefault(_row_of(query), []).append(position)
    portion, times, rows = list[int](), set[float](), 0
    for positions in alike.values():
        own = {time for position in positions for time in queries[position].times or ()}
        is_wasteful = rows * len(times) > _RESULT_NUMBERS and not own <= times
        if rows >= _FEWEST_ROWS and (rows * states >= _REWARD_NUMBERS or is_wasteful):
            yield portion
            portion, times, rows = [], set(), 0
        portion += positions
        times |= own
        rows += 1
    yield portion


def _row_of(query: Rate | Total) -> _Row:
    return query.reward, isinstance(query, Total)


def batch_of(query: Rate | Total) -> Batch:
    if isinstance(query, Rate):
        return Batch("long run" if query.times is None else "curves", query.absorbing, 0.0)
    return Batch("total" if query.times is None else "curves", query.until, query.discount)


def _chain(problem: Problem, stop: Expr) -> Chain:
    space = problem.space
    return Chain(
        Rates(space.size, space.rates.source, space.rates.target, space.rates.weight),
        space.initial,
        None if stop == FALSE else space.holds(stop),
        structure=space.structure,
        tolerance=problem.options.tolerance or _TOLERANCE,
    )


def _solve(space: StateSpace, chain: Chain, batch: Batch, queries: list[Rate | Total]) -> list[Answer]:
    numbers: dict[_Row, int] = {}
    rows = [numbers.setdefault(_row_of(query), len(numbers)) for query in queries]
    rewards = np.empty((len(numbers), space.size))
    for row, (reward, is_total) in zip(rewards, numbers, strict=True):
        row[:] = space.reward_rate(reward)
        if chain.stop is not None and not is_total and reward != Reward(reward.rate):
            # Nothing fires in a stopped state.
            np.copyto(row, space.per_time(reward), where=chain.stop)
    if batch.kind == "curves":
        times = np.array(sorted({time for query in queries for time in query.times or ()}))
        accumulate = np.array([is_total for _, is_total in numbers])
        values, errors = found = chain.curves(times, rewards, accumulate, batch.discount)
        cells = zip(rows, [times.searchsorted(query.times or ()) for query in queries], strict=True)
        answers = [Answer(values[own], errors[own], kind=found.kind) for own in cells]
    else:
        values, errors = chain.long_run(rewards) if batch.kind == "long run" else chain.total(rewards, batch.discount)
        answers = [Answer(values[i : i + 1], errors[i : i + 1], kind="bound") for i in rows]
    return [with_start(space, query, answer) for query, answer in zip(queries, answers, strict=True)]


def with_start(space: StateSpace, query: Rate | Total, answer: Answer) -> Answer:
    if isinstance(query, Total) and (earned := space.at_start(query.reward)):
        rounding = 8 * EPSILON * abs(earned) * np.isfinite(answer.value)
        return answer._replace(value=answer.value + earned, error=answer.error + rounding)
    return answer
