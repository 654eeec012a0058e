"""The queries on one truncation, with what its leak may take from each answer."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.compiler.assemble import assemble
from reliadsl.compiler.build import SpaceBuilder
from reliadsl.compiler.space import StateSpace
from reliadsl.ir.calls import Impulse, Reward
from reliadsl.ir.evaluate import truth_over
from reliadsl.ir.expr import ONE, ZERO, apply
from reliadsl.ir.instance import Instance
from reliadsl.ir.operators import CONDITIONS
from reliadsl.reductions.truncation.excursions import Excursions, excursions
from reliadsl.reductions.truncation.search import BINS_IN_A_DECADE, LEAK, Leaks, LikelyStates
from reliadsl.reductions.truncation.stakes import fastest_rate, reward_stake
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Moment, Outcome, Query, Rate, Total
from reliadsl.solving.steps import Planner

_TOLERANCE = 1e-6
_LONGER = 1.5
"""How much longer than its walks an excursion is allowed to be."""
_LEAKS = Reward(impulses=(Impulse(LEAK, ONE),))


class Truncating(SpaceBuilder):
    """Whatever the model is rewritten into, as by phases, is truncated too."""

    def __init__(self, whole: SpaceBuilder, threshold: float) -> None:
        super().__init__(whole.observed, whole.halt)
        self._whole, self._threshold = whole, threshold
        self.flat = whole.flat  # type: ignore[method-assign]

    def alike(self) -> SpaceBuilder:
        return Truncating(self._whole.alike(), self._threshold)

    def likely(self, instance: Instance) -> LikelyStates:
        most = instance.limits.states
        return self.cache.get(
            LikelyStates, lambda: LikelyStates(self.flat(instance), instance.values, self._threshold, most)
        )

    def space(self, instance: Instance) -> StateSpace:
        return assemble(self.likely(instance).graph)


def likely_states(truncated: Problem) -> LikelyStates:
    assert isinstance(truncated.builder, Truncating)
    return truncated.builder.likely(truncated.instance)


def is_open(answer: Answer) -> bool:
    return answer.shortfall(answer.aim) > 1


def is_bounded_by_leaks(query: Query) -> bool:
    """Whether it matters little what follows a leak."""
    is_discounted = isinstance(query, Total) and query.discount > 0
    return query.times is not None or is_discounted or (isinstance(query, Rate) and query.stops)


def _leaks_of(query: Query) -> Query:
    """How many there are while the query looks, or in the long run how often."""
    if query.is_long_run:
        return Rate(_LEAKS)
    return Total(_LEAKS, query.times, query.stop, query.discount if isinstance(query, Total) else 0.0)


def _leaked_earnings(query: Query) -> Query | None:
    """The most that the leaking firings themselves might have earned."""
    if not isinstance(query, Rate | Total) or not query.reward.counts_firings:
        return None
    reward = query.reward
    amounts = dict.fromkeys(apply("abs", each.amount) for each in reward.impulses if "copy" not in each.amount.ops)
    most = apply("+", apply("if", reward.crossing, ONE, ZERO), apply("max", ZERO, ZERO, *amounts))
    return replace(query, reward=Reward(impulses=(Impulse(LEAK, most),)))


class Round:
    """The queries at one threshold."""

    def __init__(self, truncated: Problem, queries: Sequence[Query], planner: Planner) -> None:
        self._problem, self._queries, self._planner = truncated, queries, planner
        self._rates = [query.reward.rate for query in queries if isinstance(query, Rate | Total)]

    @cached_property
    def _found(self) -> dict[Query, Outcome]:
        asked = [*self._queries, *map(_leaks_of, self._queries), *filter(None, map(_leaked_earnings, self._queries))]
        return dict(zip(asked, self._planner.outcomes(self._problem, asked), strict=True))

    @cached_property
    def _excursions(self) -> Excursions | None:
        return excursions(likely_states(self._problem), self._rates)

    def is_solved(self) -> bool:
        """Not if its states are too many, for the search or for the engines."""
        return all(isinstance(outcome, Answer) for outcome in self._found.values())

    def outcomes(self, is_last: bool) -> dict[Query, Outcome]:
        """Unless it is the last round, an error that misses the tolerance may be too small."""
        return {query: self._outcome(query, is_last) for query in self._queries}

    def _outcome(self, query: Query, is_last: bool) -> Outcome:
        answer, leaked = self._found[query], self._found[_leaks_of(query)]
        if not isinstance(answer, Answer) or not isinstance(leaked, Answer):
            failure = leaked if isinstance(answer, Answer) else answer
            return failure if isinstance(failure, Declined) else Declined("the likely states alone have no answer")
        tolerance = self._problem.options.tolerance
        answer = answer.from_parts([leaked._replace(warnings=())])
        answer = answer._replace(aim=10 * tolerance if tolerance else max(_TOLERANCE, answer.aim))
        if not likely_states(self._problem).leaks.by_state.any():
            return answer
        if (earnings := _leaked_earnings(query)) is not None:
            if not isinstance(missed := self._found[earnings], Answer):
                return Declined("what the leaking firings earn is not known")
            answer = answer._replace(error=answer.error + missed.value + missed.error)
        leaks = leaked.value + leaked.error
        if is_bounded_by_leaks(query):
            return self._within_horizon(query, answer, leaks)
        # The walks take time, so they wait until the shortest excursion would let the error pass.
        rough = self._for_ever(query, answer, float(leaks[0]), self._shortest_excursion())
        if is_open(rough) and not is_last:
            return rough
        if (seen := self._excursions) is None or not truth_over(self._problem.flat.lower(query.stop), seen.ends).all():
            return Declined("the model does not soon come back from beyond the likely states")
        return self._for_ever(query, answer, float(leaks[0]), seen)

    def _within_horizon(self, query: Query, answer: Answer, leaks: Floats) -> Answer:
        stake: Floats | float = self._stake(query)
        if isinstance(query, Total):
            stake = stake * np.minimum(query.times or math.inf, 1 / query.discount if query.discount else math.inf)
        is_proved = isinstance(query, Rate | Total) and _is_condition(query.reward)
        lost = leaks * np.where(leaks > 0, stake, 0.0)
        return answer._replace(error=answer.error + lost, kind=answer.kind if is_proved else "estimate")

    def _for_ever(self, query: Query, answer: Answer, leaks: float, seen: Excursions) -> Answer:
        value, stake = float(answer.value[0]), self._stake(query)
        if query.is_long_run:
            is_plain = isinstance(query, Rate) and not query.reward.counts_firings
            earned = float(seen.earned[self._rates.index(query.reward.rate)]) if isinstance(query, Rate) else 0.0
            longest = _LONGER * seen.time * stake
            spread = max(earned, longest - earned) if is_plain and query.is_probability else longest + abs(earned)
            shift = leaks * (earned - value * seen.time) if is_plain else 0.0
            lost = leaks * (spread + abs(value) * _LONGER * (seen.time + seen.elsewhere)) if leaks else 0.0
        elif math.isfinite(value):
            # After a leak, what is left to earn lies between nothing and about what a fresh start earns.
            order = query.order if isinstance(query, Moment) else 1
            shift = -value * order * min(leaks * seen.stopped, 1.0)
            lost = leaks * (order * abs(value) + _LONGER * seen.time * stake * (order == 1)) if leaks < 1 else math.inf
        else:
            shift, lost = 0.0, math.inf
        return answer._replace(value=answer.value + shift, error=answer.error + lost, kind="estimate")

    def _shortest_excursion(self) -> Excursions:
        fastest = fastest_rate(self._problem, likely_states(self._problem).clock_rates)
        return Excursions(1 / fastest, np.zeros(len(self._rates)), 0.0, self._problem.space.states)

    def _stake(self, query: Query) -> float:
        """How far a reward per unit time may range."""
        if not isinstance(query, Rate | Total) or _is_condition(query.reward) or query.reward == Reward(ONE):
            return 1.0
        return reward_stake(self._problem, query.reward, likely_states(self._problem).clock_rates)

    def states_at(self, threshold: float) -> float:
        """About how many a lower threshold would keep, if each move that it adds led to a state of its own."""
        likely = likely_states(self._problem)
        return len(likely.table) + float(likely.leaks.counts[: round(-BINS_IN_A_DECADE * math.log10(threshold))].sum())

    def next_threshold(self, found: dict[Query, Outcome], room: int) -> float | None:
        """Low enough for the widest answer, if the states allow. None if what they allow would gain little."""
        shortfall = max(answer.shortfall(answer.aim) for answer in found.values() if isinstance(answer, Answer))
        return _threshold_for(likely_states(self._problem).leaks, max(1 / (8 * shortfall), 1e-5), room)


def _is_condition(reward: Reward) -> bool:
    return reward.rate.op in CONDITIONS and not reward.counts_firings


def _threshold_for(leaks: Leaks, share: float, room: int) -> float | None:
    """That leaves only this share of the present leak."""
    left = np.cumsum(leaks.flows[::-1])[::-1] / leaks.flows.sum()
    last = min(int(np.argmax(left <= share)), int(np.searchsorted(np.cumsum(leaks.counts), room)))
    return 10 ** (-last / BINS_IN_A_DECADE) if last < len(left) and left[last] <= max(share, 0.1) else None
