"""Unbounded counters: they are capped, and the caps are doubled until what lies past them is within the tolerance.

formulas         how the model's formulas depend on a counter
levels, tails    the drift at levels past the cap, and the weight that lies there
overflow         from that, what a cap may take from one answer
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import Floats
from reliadsl.base.cache import Cache, kept
from reliadsl.base.diagnostics import ModelError, error
from reliadsl.ir.expr import Expr, joined
from reliadsl.ir.instance import Instance
from reliadsl.reductions.caps.formulas import Counter, Dependence, dynamics, first_caps, never_steps_down
from reliadsl.reductions.caps.overflow import at_cap, exposures, has_horizon, meeting, overflow, stopped_at
from reliadsl.reductions.caps.tails import Tail
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import USELESS, Answer, Declined, Moment, Outcome, Query, Rate, Total, reward_of
from reliadsl.solving.steps import Planner, Reduction, Route, Task

_MOST_STATES, _MOST_SECONDS = 2_000_000, 30.0
_MOST_STATES_WHILE_LOST = 100_000
"""For an answer that has not a digit yet."""
_VANISHED = 1e-15
_FASTEST_CARRIED, _SLOWEST_RATIO = 0.05, 0.75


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


def settled(problem: Problem, queries: Sequence[Query], planner: Planner) -> tuple[list[Outcome], Problem]:
    """The outcomes, and the problem at the last caps."""
    search = _Search(first_capped(problem, queries), queries, planner)
    while search.solve():
        caps, binding = search.capped.instance.caps, _binding(search.capped)
        # Odd and even by turns, so that a measure that hangs on where the counter stops does not seem to settle.
        raised = {key: cap * 2 + 1 - cap % 2 if key in binding else cap for key, cap in caps.items()}
        progress.report("cap", max(raised.values()))
        search.move_to(_capped(problem, tuple(raised.items())))
    return [search.outcomes[query] for query in queries], search.capped


@kept
def _binding(capped: Problem) -> list[Counter]:
    """The counters that reach their cap. Those of counted copies are taken to."""
    states = capped.space.graph.states
    counted = {slot.component for slot in states.slots if slot.variable is None}
    reached = {
        (slot.component, slot.variable.name)
        for slot in states.slots
        if slot.variable is not None and slot.capped and states.columns[slot.position].max() == slot.high
    }
    return [key for key in capped.instance.caps if key[0] in counted or key in reached]


class _Search:
    """For each query, its answers at the caps so far, and the best outcome that they allow."""

    def __init__(self, capped: Problem, queries: Sequence[Query], planner: Planner) -> None:
        self.capped, self._planner, self._queries = capped, planner, list(dict.fromkeys(queries))
        self._rounds: dict[Query, list[Answer]] = {query: [] for query in queries}
        self.outcomes: dict[Query, Outcome] = {}
        self._cache = Cache()

    def _tail(self, counter: Counter, query: Query) -> Tail:
        rewards = {reward_of(other) for other in self._queries if other.stop == query.stop and not has_horizon(other)}
        make = partial(Tail, self.capped, counter, query.stop, list(rewards), self._planner)
        return self._cache.get((Tail, counter, query.stop), make)

    def _matters(self, counter: Counter, query: Query) -> bool:
        """Not if all its values from the cap upwards are alike, and it never comes back from there step by step."""
        instance = self.capped.instance

        def are_alike(roots: Sequence[Expr]) -> bool:
            return Dependence(instance, counter, roots, instance.caps[counter]).is_constant

        moves_alike = self._cache.get(
            counter, lambda: never_steps_down(instance, counter) and are_alike(dynamics(instance))
        )
        return not (moves_alike and self._cache.get((counter, query), lambda: are_alike(query.expressions)))

    def _asked(self, query: Query, counters: list[Counter]) -> Query:
        if has_horizon(query) or query.is_long_run:
            return query
        ends = [counter for counter in counters if self._tail(counter, query).escapes or self._traps(counter, query)]
        return stopped_at(query, joined("or", [at_cap(self.capped, counter) for counter in ends])) if ends else query

    def _traps(self, counter: Counter, query: Query) -> bool:
        """Whether a total may have no end only because the counter sticks at its cap."""
        if not isinstance(query, Total | Moment) or not self._tail(counter, query).may_hide_stop:
            return False
        (plain,) = self._planner.outcomes(self.capped, [query])
        return isinstance(plain, Answer) and bool(np.isinf(plain.value).any())

    def solve(self) -> bool:
        """At the present caps. Says whether any query needs higher ones."""
        binding = _binding(self.capped)
        counters = {query: [key for key in binding if self._matters(key, query)] for query in self._rounds}
        for query in list(self._rounds):
            if (endless := self._endless(query, counters[query])) is not None:
                self.outcomes[query] = endless
                del self._rounds[query]
        asked = {query: self._asked(query, counters[query]) for query in self._rounds}
        needs = {
            query: exposures(self.capped, query if isinstance(query, Rate) else own, counters[query])
            if counters[query]
            else []
            for query, own in asked.items()
        }
        every = [*asked.values(), *(need for own in needs.values() for need in own)]
        found = dict(zip(every, self._planner.outcomes(self.capped, every), strict=True))
        for query in asked:
            own = [found[part] for part in (asked[query], *needs[query])]
            if not self._needs_more(query, counters[query], own, is_lumped=bool(binding)):
                del self._rounds[query]
        return bool(self._rounds)

    def _endless(self, query: Query, counters: list[Counter]) -> Outcome | None:
        """What needs no higher cap, because a counter is lost for good."""
        if has_horizon(query) or (isinstance(query, Rate) and query.stops):
            return None
        for counter in counters:
            tail, reward = self._tail(counter, query), reward_of(query)
            if query.is_long_run and (tail.may_outrun_its_end or tail.outruns_the_rest(reward)):
                message = (
                    f"does not settle: {counter[1]} may grow without end, and a cap on it would change the outcome"
                )
                return error(message, hint=f"ask for it at a time, or give {counter[1]} a range")
            if (
                query.is_long_run
                and tail.escapes
                and not _converges(tail.earned(self.capped.instance.caps[counter], reward))
            ):
                message = f"does not settle: {counter[1]} grows without end, and this keeps changing as it does"
                return error(message, hint=f"ask for it at a time, or give {counter[1]} a range")
            if (
                isinstance(query, Total | Moment)
                and (total := tail.endless_total(reward))
                and self._meets(counter, query)
            ):
                return Answer(np.array([total]), np.zeros(1), route=self._route(query), aim=1.0)
        return None

    def _meets(self, counter: Counter, query: Query) -> bool:
        """Whether the counter may reach its cap before the query stops."""
        need = meeting(at_cap(self.capped, counter), query.stop)
        return bool(self._planner.answers(self.capped, [need])[0].value.any())

    def _route(self, query: Query) -> tuple[str, ...]:
        (route,) = self._planner.routes(self.capped, [query])
        return route.steps if isinstance(route, Route) else ()

    def _needs_more(self, query: Query, counters: list[Counter], found: list[Outcome], is_lumped: bool) -> bool:
        answers = [outcome for outcome in found if isinstance(outcome, Answer)]
        if len(answers) < len(found):
            failure = next(outcome for outcome in found if not isinstance(outcome, Answer))
            self.outcomes[query] = self._last_word(query, failure)
            return False
        answer, rounds = answers[0], self._rounds[query]
        if not counters:
            self.outcomes[query] = answer._replace(kind="estimate") if is_lumped else answer
            return False
        rounds.append(answer)
        tails = {counter: partial(self._tail, counter, query) for counter in counters}
        lost, is_proved = overflow(self.capped, query, answer, answers[1:], tails)
        ahead, rest = (0.0, 0.0) if is_proved else _rest(rounds)
        # A limit of 0 has no relative error to meet.
        vanished = (np.abs(answer.value) + lost <= _VANISHED * np.abs(rounds[0].value)) & np.isfinite(rest)
        lost = np.where(np.isinf(answer.value), 0.0, lost + rest)
        best = answer._replace(value=answer.value + ahead, error=answer.error + lost)
        best = best if is_proved else best._replace(kind="estimate")
        if (
            not has_horizon(query)
            and not is_proved
            and (unknown := [key for key in tails if not tails[key]().is_known])
        ):
            note = (
                f"what lies past the cap on {unknown[0][1]} cannot be bounded; the error rests on how the caps converge"
            )
            best = best._replace(warnings=(*best.warnings, note))
        is_done = lost <= np.maximum(answer.aim * np.abs(answer.value) / 2, np.maximum(answer.error, 1e-280))
        if (vanished := vanished & ~is_done & query.is_long_run).any():
            best = best._replace(value=np.zeros(1), error=2 * _VANISHED * np.abs(rounds[0].value), aim=math.inf)
        self.outcomes[query] = best
        return not (is_done | vanished).all()

    def move_to(self, larger: Problem) -> None:
        """Queries for which that would cost too much end as they are."""
        size = self.capped.space.size
        growth = math.prod(new / self.capped.instance.caps[key] for key, new in larger.instance.caps.items())
        routes = self._planner.routes(self.capped, list(self._rounds))
        for query, route in zip(list(self._rounds), routes, strict=True):
            best = self.outcomes[query]
            most = _MOST_STATES if isinstance(best, Answer) and _is_useful(best) else _MOST_STATES_WHILE_LOST * growth
            if size * growth > most or (isinstance(route, Route) and route.seconds * growth > _MOST_SECONDS):
                self.outcomes[query] = self._last_word(query, None)
                del self._rounds[query]
        try:
            self.capped = larger if self._rounds and larger.space else self.capped
        except ModelError as fault:
            self.outcomes |= {query: self._last_word(query, fault) for query in self._rounds}
            self._rounds.clear()

    def _last_word(self, query: Query, failure: Declined | ModelError | None) -> Outcome:
        """When the caps can go no higher."""
        best, rounds = self.outcomes.get(query), self._rounds[query]
        if not isinstance(best, Answer):
            assert failure is not None
            return failure
        if _is_useful(best):
            return best
        binding = _binding(self.capped)
        names, cap = " and ".join(name for _, name in binding), max(self.capped.instance.caps[key] for key in binding)
        if has_horizon(query) or len(rounds) < 3 or isinstance(failure, Declined):
            return Declined(f"{names} may well pass a cap of {cap:,}, and a higher one makes too many states")
        values = ", ".join(f"{answer.value[0]:.6g}" for answer in rounds[-3:])
        unsettled = error(
            f"does not settle as the cap on {names} doubles: it was {values}, "
            f"and what lies past {cap:,} cannot be bounded",
            hint=f"if {names} grows without end there may be no finite answer; or give it a range",
        )
        return ModelError(*unsettled.diagnostics, *(failure.diagnostics if failure else ()))


def _is_useful(answer: Answer) -> bool:
    return bool((answer.error <= np.maximum(USELESS * np.abs(answer.value), _VANISHED)).all())


def _converges(earned: list[float]) -> bool:
    """The last level stands twice."""
    return len(earned) < 4 or max(earned[-4:]) - min(earned[-4:]) <= 1e-3 * max(map(abs, earned))


@np.errstate(all="ignore")
def _rest(rounds: list[Answer]) -> tuple[Floats, Floats]:
    """The sum of the changes still to come and its error, if they shrink geometrically or are lost in the errors."""
    if len(rounds) < 3:
        return np.zeros(len(rounds[-1].value)), np.full(len(rounds[-1].value), np.inf)
    oldest, before, last = rounds[-3:]
    change, earlier = (
        np.where(a.value == b.value, 0.0, a.value - b.value) for a, b in ((last, before), (before, oldest))
    )
    ratio, is_noise = np.abs(change / earlier), np.abs(change) <= last.error + before.error
    shrinks, series = ratio <= _SLOWEST_RATIO, ratio / (1 - ratio)
    # Only a slow and steady approach, as under a heavy tail, is worth carrying on.
    ahead = np.where(shrinks & ~is_noise & (change / earlier > _FASTEST_CARRIED), change * series, 0.0)
    return ahead, np.where(is_noise, np.abs(change), np.where(shrinks, np.abs(change) * np.maximum(1, series), np.inf))
