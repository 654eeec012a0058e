"""A quantile of a first-passage time, found by searching the probability of having arrived."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from reliadsl.base.diagnostics import ModelError, error
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import ONE, apply
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Quantile, Query, Rate, Total
from reliadsl.solving.steps import Planner, Reduction, Task

_MOST_ROUNDS = 60


class QuantileSearch(Reduction):
    def smaller(self, problem: Problem, query: Query) -> list[Task]:
        return [Task(problem, Rate(Reward(query.stop), (1.0,), query.stop))]

    def seconds(self, problem: Problem, query: Query, smaller: float) -> float:
        return 10 * smaller

    def solve(self, problem: Problem, queries: Sequence[Query], planner: Planner) -> list[Answer]:
        def ask(part: Query) -> Answer:
            return planner.answers(problem, [part])[0]

        return [_search(_Gaps(query, ask)) for query in queries if isinstance(query, Quantile)]


class _Gaps:
    """By time, how far the probability is above the level, with its error. Near 1 the complement is used."""

    def __init__(self, query: Quantile, ask: Callable[[Query], Answer]) -> None:
        self.query, self.ask = query, ask
        self.seen: dict[float, tuple[float, float]] = {}
        self.answers: list[Answer] = []

    def at(self, times: tuple[float, ...] | None) -> list[tuple[float, float]]:
        target, level = self.query.target, self.query.level
        self.answers.append(self.ask(Rate(Reward(apply("not", target) if level > 0.5 else target), times, target)))
        value, slack = self.answers[-1][:2]
        return list(zip((1 - level - value if level > 0.5 else value - level).tolist(), slack.tolist(), strict=True))

    def look(self, times: Iterable[float]) -> None:
        if new := tuple(sorted(set(times) - self.seen.keys())):
            self.seen |= dict(zip(new, self.at(new), strict=True))

    def bracket(self) -> tuple[float, float]:
        """The last time that is surely too early, and the first that is surely late enough."""
        early = max((time for time, (gap, slack) in self.seen.items() if gap + slack < 0), default=0.0)
        return early, min((time for time, (gap, slack) in self.seen.items() if gap >= slack), default=math.inf)

    def guess(self) -> float:
        """Where the line between the two nearest times crosses the level."""
        after = min(time for time, (gap, _) in self.seen.items() if gap >= 0)
        before = max((time for time in self.seen if time < after), default=None)
        if before is None:
            return after
        return before + (after - before) * self.seen[before][0] / (self.seen[before][0] - self.seen[after][0])


def _search(gaps: _Gaps) -> Answer:
    scale = _first_scale(gaps)
    if scale is None:
        return Answer(np.array([math.inf]), np.zeros(1), kind="bound").from_parts(gaps.answers)
    gaps.look([0.0, *(scale * 4.0**k for k in range(-3, 2))])
    for _ in range(_MOST_ROUNDS):
        if gaps.bracket()[1] < math.inf:
            break
        gaps.look([max(gaps.seen) * factor for factor in (4.0, 16.0)])
    else:
        raise error(
            f"the probability of ever getting there is too close to {gaps.query.level} to tell when it is passed"
        )
    width, tolerance = math.inf, gaps.answers[-1].aim
    for _ in range(_MOST_ROUNDS):
        (early, late), guess = gaps.bracket(), gaps.guess()
        if late - early <= max(tolerance / 1000, 4e-16) * late or late - early > 0.9 * width:
            break
        width = late - early
        near = (guess + sign * width * 8.0**-k for sign in (-1, 1) for k in range(1, 7))
        gaps.look(time for time in (*near, *np.linspace(early, late, 6).tolist()) if early < time < late)
    return Answer(np.array([guess]), np.array([max(guess - early, late - guess)]), kind="bound").from_parts(
        gaps.answers
    )


def _first_scale(gaps: _Gaps) -> float | None:
    """A time to start from, or None if the level is never reached."""
    try:
        mean = float(gaps.ask(Total(Reward(ONE), None, gaps.query.target)).value[0])
        if 0 < mean < math.inf:
            return mean
        gap, slack = gaps.at(None)[0]
    except (Declined, ModelError):  # The search needs neither.
        return 1.0
    return None if gap + slack < 0 else 1.0
