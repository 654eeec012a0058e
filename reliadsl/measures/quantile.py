"""A quantile of a first-passage time, found by searching the probability of having arrived."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from reliadsl.base.diagnostics import ModelError, error
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import ONE, apply
from reliadsl.solving.queries import Answer, Declined, Quantile, Query, Rate, Total

Ask = Callable[[Query], Answer]

_MOST_ROUNDS = 60


def representative(query: Query) -> Query:
    """The kind of query by which an engine is judged."""
    return Rate(Reward(query.target), (1.0,), query.target) if isinstance(query, Quantile) else query


class _Gaps:
    """By time, how far the probability is above the level, with its error. Near 1 the complement is used."""

    def __init__(self, query: Quantile, ask: Ask) -> None:
        self.query, self.ask = query, ask
        self.seen: dict[float, tuple[float, float]] = {}
        self.warnings: dict[str, None] = {}

    def at(self, times: tuple[float, ...] | None) -> list[tuple[float, float]]:
        target, level = self.query.target, self.query.level
        value, doubt, warnings = self.ask(Rate(Reward(apply("not", target) if level > 0.5 else target), times, target))
        self.warnings |= dict.fromkeys(warnings)
        return list(zip((1 - level - value if level > 0.5 else value - level).tolist(), doubt.tolist(), strict=True))

    def look(self, times: Iterable[float]) -> None:
        if new := tuple(sorted(set(times) - self.seen.keys())):
            self.seen |= dict(zip(new, self.at(new), strict=True))

    def bracket(self) -> tuple[float, float]:
        """The last time that is surely too early, and the first that is surely late enough."""
        early = max((time for time, (gap, doubt) in self.seen.items() if gap + doubt < 0), default=0.0)
        return early, min((time for time, (gap, doubt) in self.seen.items() if gap >= doubt), default=math.inf)

    def guess(self) -> float:
        """Where the line between the two nearest times crosses the level."""
        after = min(time for time, (gap, _) in self.seen.items() if gap >= 0)
        before = max((time for time in self.seen if time < after), default=None)
        if before is None:
            return after
        return before + (after - before) * self.seen[before][0] / (self.seen[before][0] - self.seen[after][0])


def search(query: Quantile, ask: Ask, tolerance: float) -> Answer:
    gaps = _Gaps(query, ask)
    scale = _first_scale(gaps)
    if scale is None:
        return Answer(np.array([math.inf]), np.zeros(1))
    gaps.look([0.0, *(scale * 4.0**k for k in range(-3, 2))])
    for _ in range(_MOST_ROUNDS):
        if gaps.bracket()[1] < math.inf:
            break
        gaps.look([max(gaps.seen) * factor for factor in (4.0, 16.0)])
    else:
        raise error(f"the probability of ever getting there is too close to {query.level} to tell when it is passed")
    width = math.inf
    for _ in range(_MOST_ROUNDS):
        (early, late), guess = gaps.bracket(), gaps.guess()
        if late - early <= max(tolerance / 1000, 4e-16) * late or late - early > 0.9 * width:
            break
        width = late - early
        near = (guess + sign * width * 8.0**-k for sign in (-1, 1) for k in range(1, 7))
        gaps.look(time for time in (*near, *np.linspace(early, late, 6).tolist()) if early < time < late)
    return Answer(np.array([guess]), np.array([max(guess - early, late - guess)]), tuple(gaps.warnings))


def _first_scale(gaps: _Gaps) -> float | None:
    """A time to start from, or None if the level is never reached."""
    try:
        mean = float(gaps.ask(Total(Reward(ONE), None, gaps.query.target)).value[0])
        if 0 < mean < math.inf:
            return mean
        gap, doubt = gaps.at(None)[0]
    except (Declined, ModelError):  # The search needs neither.
        return 1.0
    return None if gap + doubt < 0 else 1.0
