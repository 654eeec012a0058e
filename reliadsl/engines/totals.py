"""The distribution of a total of per-time rewards, for models in which every delay is exponential."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.base.cache import kept
from reliadsl.engines import markov
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import Expr
from reliadsl.numerics.accumulated import Earning, Extent, Tail, extent
from reliadsl.numerics.bounded import Bounded
from reliadsl.numerics.level_search import least_level, merged, snapped
from reliadsl.numerics.rates import Rates
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Exceeds, Query, Rate, Total, TotalQuantile

_TOLERANCE = 1e-8
_WORK_PER_SECOND = 2e9
_MOST_STATES, _MOST_WORK, _MOST_NUMBERS = 500_000, 3e10, 5e7
_TOO_MUCH = "the states and the jumps by that time are too many for the distribution of a total"


def objections(problem: Problem, query: Query) -> list[str]:
    assert isinstance(query, Exceeds | TotalQuantile)
    if query.reward.counts_firings or query.discount or problem.flat.mentions_time:
        return ["the distribution of a total is solved for constant rates and per-time rewards, with no discount"]
    problem.within(_MOST_STATES).space  # noqa: B018 (too many states are an objection)
    return [] if _is_affordable(_spread_of(problem, query).needs(query)) else [_TOO_MUCH]


def default_tolerance(query: Query) -> float:
    return _TOLERANCE


def seconds(problem: Problem, query: Query) -> float:
    assert isinstance(query, Exceeds | TotalQuantile)
    span = _spread_of(problem, query).needs(query)
    return 0.5 + (span.work / _WORK_PER_SECOND if span else 0.0)


def solve(problem: Problem, queries: Sequence[Query]) -> list[Answer]:
    asked = [(query, _spread_of(problem, query)) for query in queries if isinstance(query, Exceeds | TotalQuantile)]
    answers = {}
    # What the costliest needs serves many of the others.
    for query, spread in sorted(asked, key=lambda pair: -getattr(pair[1].needs(pair[0]), "work", 0)):
        if isinstance(query, Exceeds):
            value, error = map(float, spread.above(query.level))
        else:
            parts = Total(query.reward, query.times, query.until), Rate(Reward(query.final), query.times, query.until)
            mean = sum(float(answer.value[0]) for answer in markov.solve(problem, parts))
            value, error = spread.quantile(query.level, mean, problem.options.tolerance or _TOLERANCE)
        answers[query] = Answer(np.array([value]), np.array([error]), kind="bound")
    return [answers[query] for query, _ in asked]


def _is_affordable(span: Extent | None) -> bool:
    return span is None or (span.work <= _MOST_WORK and span.numbers <= _MOST_NUMBERS)


def _spread_of(problem: Problem, query: Exceeds | TotalQuantile) -> _Spread:
    return _spread(problem, query.reward, query.times[0], query.until, query.final)


@kept
def _spread(problem: Problem, reward: Reward, time: float, until: Expr, final: Expr) -> _Spread:
    space = problem.space
    stop, (_, source, target, rate, _) = space.holds(until), space.rates
    moving = ~stop[source] & (source != target)
    finals, groups = np.unique(space.per_time(Reward(final)), return_inverse=True)
    rates = Rates(space.size, source[moving].astype(np.int64), target[moving].astype(np.int64), rate[moving])
    return _Spread(Earning(rates, space.initial, merged(space.per_time(reward) * ~stop), groups, time), finals)


class _Spread:
    """A total is measured from its least value or from its greatest, whichever costs less: as a gain, or as a loss."""

    def __init__(self, earning: Earning, finals: Floats) -> None:
        self.finals, rewards = finals, np.unique(earning.reward)
        self.atoms = rewards * earning.time
        self.is_flat = self.atoms[0] == self.atoms[-1]
        if self.is_flat:  # Any other reward will do to find the chances of the groups.
            earning = earning._replace(reward=1.0 * (earning.groups == 0), time=earning.time or 1e-300)
            rewards = np.array([0.0, 1.0])
        self._edges = {False: (rewards - rewards[0]) * earning.time, True: (rewards[-1] - rewards) * earning.time}
        self._sides = {
            False: earning._replace(reward=earning.reward - rewards[0]),
            True: earning._replace(reward=rewards[-1] - earning.reward),
        }
        self._tails: dict[bool, Tail] = {}

    def _distances(self, level: float, is_loss: bool) -> Floats:
        """By group, from that side's end to the level."""
        levels = snapped(level - self.finals, self.atoms)
        if self.is_flat:
            return np.where((levels < self.atoms[0]) != is_loss, -math.inf, math.inf)
        distances = self.atoms[-1] - levels if is_loss else levels - self.atoms[0]
        on_atom = np.minimum(np.searchsorted(self.atoms, levels), len(self.atoms) - 1)
        return np.asarray(np.where(self.atoms[on_atom] == levels, self._edges[is_loss][on_atom], distances))

    def _cheaper(self, level: float) -> tuple[bool, Extent] | None:
        """None if the total is surely above the level, or surely not."""
        if self._is_outside(level):
            return None
        options = []
        for is_loss, earning in self._sides.items():
            distances = self._distances(level, is_loss)
            reach = float(distances[distances <= earning.reward.max() * earning.time].max(initial=0.0))
            if (tail := self._tails.get(is_loss)) and reach <= tail.span.reach:
                return is_loss, tail.span
            options.append((is_loss, extent(earning, reach)))
        return min(options, key=lambda option: option[1].work)

    def _is_outside(self, level: float) -> bool:
        levels = snapped(level - self.finals, self.atoms)
        return bool((levels < self.atoms[0]).all() or (levels >= self.atoms[-1]).all())

    def needs(self, query: Exceeds | TotalQuantile) -> Extent | None:
        """For a quantile, the least."""
        found = self._cheaper(query.level if isinstance(query, Exceeds) else self.atoms[0] + self.finals[0])
        return found and found[1]

    def above(self, level: float) -> Bounded:
        if (found := self._cheaper(level)) is None:
            return Bounded(np.array(1.0 * (snapped(level - self.finals, self.atoms)[0] < self.atoms[0])), np.array(0.0))
        is_loss, span = found
        if is_loss not in self._tails or self._tails[is_loss].span is not span:
            if not _is_affordable(span):
                raise Declined(_TOO_MUCH)
            self._tails[is_loss] = Tail(self._sides[is_loss], span, below=is_loss)
        return self._tails[is_loss].at(self._distances(level, is_loss))

    def quantile(self, level: float, mean: float, tolerance: float) -> tuple[float, float]:
        """The bracket grows from the end that is nearer the mean, since levels near an end are cheap."""
        low, high = float(self.atoms[0] + self.finals[0]), float(self.atoms[-1] + self.finals[-1])
        end = high if mean > (low + high) / 2 else low
        trial = end + 2.5 * (mean - end)
        while low < trial < high:
            value, error = self.above(trial)
            if abs(value - (1 - level)) > error:
                low, high = (trial, high) if value > 1 - level else (low, trial)
            trial = end + 3 * (trial - end)
        return least_level(self.above, 1 - level, low, high, np.add.outer(self.atoms, self.finals).ravel(), tolerance)
