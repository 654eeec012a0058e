"""One part as the rest of the system sees it: the few outcomes that a measure tells apart, and their probabilities."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from reliadsl.base.arrays import EPSILON, Bools, Floats, Ints
from reliadsl.base.cache import Cache, kept
from reliadsl.base.diagnostics import ModelError
from reliadsl.compiler.size import TooManyStates
from reliadsl.compiler.space import Moves, StateSpace
from reliadsl.ir.bookkeeping import with_watches
from reliadsl.ir.calls import Impulse, Reward
from reliadsl.ir.expr import FALSE, ONE, TOP, Expr, apply, const, joined
from reliadsl.ir.model import Watch
from reliadsl.ir.operators import CONDITIONS
from reliadsl.numerics.bounded import Bounded, Unsolved
from reliadsl.numerics.diagrams.diagram import distinct_rows
from reliadsl.reductions.decomposition import timing
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Query, Rate, Total
from reliadsl.solving.steps import Planner

if TYPE_CHECKING:
    from reliadsl.engines.scheduled.timeline import Timeline

_MOST_LISTED = 200_000
_MOST_OUTCOMES = 2000
_MOST_GUESSED = 256
_MANY_TIMES = 8
_MOST_KEPT_NUMBERS = 200_000
_EXACT = 1e-9


class Inquiry:
    """The answers of the parts that went into one answer of the whole."""

    def __init__(self, planner: Planner, tolerance: float | None) -> None:
        self.planner, self.tolerance = planner, tolerance
        self.sources: dict[Hashable, Answer] = {}

    def note(self, answer: Answer) -> None:
        self.sources.setdefault(answer[2:], answer)

    @property
    def aim(self) -> float:
        return self.tolerance or max((answer.aim for answer in self.sources.values()), default=0.0) or _EXACT

    def answer(self, found: Bounded) -> Answer:
        return Answer(*found, kind="bound").from_parts(list(self.sources.values()))._replace(aim=self.aim)


def is_condition(expr: Expr) -> bool:
    return expr.op in CONDITIONS or (expr.op == "const" and isinstance(expr.value, bool))


class Behaviour:
    """An outcome is a value for each of the `atoms`. The part stays for good in the first state where `stop` holds.

    Results have a row for each outcome, and with `flows` a further row for the rate of each of the `moves`.
    """

    def __init__(self, problem: Problem, atoms: Sequence[Expr], stop: Expr) -> None:
        self.problem, self.atoms, self.stop = problem, atoms, stop
        self.cache = Cache()
        self._known: dict[Hashable, tuple[Bounded, list[Answer]]] = {}
        self.values = self._outcomes()
        """By outcome and atom."""

    @cached_property
    def space(self) -> StateSpace | None:
        """If its states are few enough to list."""
        try:
            return None if self.problem.instance.unbounded else self.problem.within(_MOST_LISTED).space
        except TooManyStates:
            return None

    @cached_property
    def _columns(self) -> list[Floats]:
        """By atom and state."""
        assert self.space is not None
        try:
            return [self.space.per_time(Reward(atom)) for atom in self.atoms]
        except ModelError as fault:  # Another part's state may guard it.
            raise Declined(fault.diagnostics[0].message) from None

    def _outcomes(self) -> Floats:
        if (len(self.atoms) == 1 and is_condition(self.atoms[0])) or self.space is None:
            choices = [self._possible(atom) for atom in self.atoms]
            if math.prod(map(len, choices)) > _MOST_GUESSED:
                raise Declined("a part with too many states to list has too many outcomes")
            return np.array(list(itertools.product(*choices)), float)
        kept, _ = distinct_rows([_levels(column) for column in self._columns], self.space.size)
        if len(kept) > _MOST_OUTCOMES:
            raise Declined(f"a part has more than {_MOST_OUTCOMES:,} outcomes")
        return np.array(self._columns).T[kept]

    def _possible(self, atom: Expr) -> Sequence[float]:
        """The values of a condition or a count."""
        if is_condition(atom):
            return 0, 1
        if atom.op == "sum" and is_condition(atom.args[0]):
            return range(self.problem.instance.size(self.problem.instance.model.components[atom.value[0]]) + 1)
        if atom.op == "+":
            return range(int(sum(max(self._possible(arg)) for arg in atom.args)) + 1)
        raise Declined("a part has too many states to list the values that are asked of it")

    @cached_property
    def _labels(self) -> Ints:
        """By state, its outcome."""
        if len(self.atoms) == 1 and is_condition(self.atoms[0]):
            return self._columns[0].astype(np.intp)
        return distinct_rows([_levels(column) for column in self._columns], len(self._columns[0]))[1]

    @cached_property
    def _conditions(self) -> list[Expr]:
        """Numbers are told apart by what lies between them, since another engine may round them otherwise."""
        tests = []
        for atom, column in zip(self.atoms, self.values.T, strict=True):
            if is_condition(atom):
                tests.append([[atom if value else apply("not", atom)] for value in column])
                continue
            levels = _levels(column)
            cuts = [
                const((column[levels == k].max() + column[levels > k].min()).item() / 2) for k in range(levels.max())
            ]
            below, above = [[apply("<", atom, cut)] for cut in cuts], [[apply(">", atom, cut)] for cut in cuts]
            tests.append([[[], *above][k] + [*below, []][k] for k in levels.tolist()])
        return [joined("and", itertools.chain(*own)) for own in zip(*tests, strict=True)]

    @cached_property
    def _stopped(self) -> Bools:
        assert self.space is not None
        return self.space.holds(self.stop)

    def _changes(self, kinds: Sequence[Moves]) -> Ints:
        count = len(self.values)
        possible = np.zeros((count, count), bool)
        for moves in kinds:
            going = ~self._stopped[moves.source]
            possible[self._labels[moves.source[going]], self._labels[moves.target[going]]] = True
        return np.argwhere(possible & ~np.eye(count, dtype=bool))

    @cached_property
    def moves(self) -> Ints:
        """Rows of an outcome and another that may follow it."""
        if self.space is None:
            return np.argwhere(~np.eye(len(self.values), dtype=bool))
        return self._changes([self.space.rates, *(clock.expiry for clock in self.space.clocks)])

    @cached_property
    def calendar_moves(self) -> Ints:
        if not self.has_calendars or self.space is None:
            return self.moves[: len(self.moves) * self.has_calendars]
        return self._changes([clock.expiry for clock in self.space.clocks if clock.period is not None])

    @cached_property
    def has_calendars(self) -> bool:
        return any(clock.period is not None for clock in self.problem.flat.clocks)

    @cached_property
    def is_smooth(self) -> bool:
        """Whether it is a Markov chain between the firings of its calendars, so that its rates bound its changes."""
        flat = self.problem.flat
        return not flat.mentions_time and all(clock.period is not None for clock in flat.clocks)

    @cached_property
    def has_only_smooth_laws(self) -> bool:
        return timing.has_only_smooth_laws(self.problem)

    @cached_property
    def changes_at_a_set_time(self) -> bool:
        """Whether a fixed delay that runs from the start changes its outcome. Others may, unseen here."""
        space = self.space
        fixed = [clock for clock in space.clocks if any(law.atoms for law in clock.laws)] if space else []
        return any(clock.running @ space.initial and len(self._changes([clock.expiry])) for clock in fixed if space)

    @cached_property
    def settles(self) -> bool:
        """Whether the probabilities of its outcomes are sure to converge."""
        return self.has_only_smooth_laws or (self.space is not None and timing.settles(self.space))

    @kept
    def timeline(self, in_the_limit: bool) -> Timeline | None:
        from reliadsl.engines.scheduled.timeline import Timeline, suits

        if not self.is_smooth or self.space is None or not suits(self.space):
            return None
        try:
            return Timeline(self.space, self._stopped, in_the_limit)
        except Unsolved as failure:
            raise Declined(str(failure)) from None

    def at(self, inquiry: Inquiry, times: Floats | None, flows: bool, in_the_limit: bool = False) -> Bounded:
        """With no times, the long-run averages."""
        key = None if times is None else times.tobytes(), flows, in_the_limit
        if times is not None and self._is_for_the_timeline(times, flows, in_the_limit):
            timeline = self.timeline(in_the_limit)
            if timeline is not None and (in_the_limit or timeline.reaches(times[-1])):
                return self._remembered(inquiry, key, lambda: self._whole(*self._read(inquiry, timeline, times, flows)))
        when = None if times is None else tuple(times.tolist())
        return self._remembered(
            inquiry, key, lambda: self._whole(*self._ask(inquiry, flows, lambda r: Rate(r, when, self.stop)))
        )

    def _whole(self, found: Bounded, answers: list[Answer]) -> tuple[Bounded, list[Answer]]:
        """The likeliest outcome is known best as what the others leave, and a product has it many times over."""
        count, columns = len(self.values), np.arange(found.value.shape[1])
        likeliest = found.value[:count].argmax(axis=0)
        others = np.arange(count)[:, None] != likeliest
        rest, doubt = ((side[:count] * others).sum(axis=0) for side in found)
        doubt += EPSILON * (count * rest + (rest > 0) / 2)
        better = doubt < found.error[likeliest, columns]
        cells = likeliest[better], columns[better]
        found.value[cells], found.error[cells] = np.maximum(1 - rest[better], 0.0), doubt[better]
        return found, answers

    def _is_for_the_timeline(self, times: Floats, flows: bool, in_the_limit: bool) -> bool:
        """The engines reach a few times sooner, by powers of the calendars' cycle."""
        return in_the_limit or flows or len(times) > (_MANY_TIMES if self.has_calendars else 1)

    def totals(self, inquiry: Inquiry, times: tuple[float, ...], discount: float, flows: bool) -> Bounded:
        return self._remembered(
            inquiry,
            (times, discount, flows),
            lambda: self._ask(inquiry, flows, lambda reward: Total(reward, times, FALSE, discount)),
        )

    def jumps(self, inquiry: Inquiry, times: Floats, in_the_limit: bool) -> tuple[Ints, Bounded]:
        """The moves at these times, and the probabilities of staying in each outcome and of each move."""
        count = len(self.values)
        if not len(self.calendar_moves):
            return self.calendar_moves, self.at(
                inquiry, None if in_the_limit and self.settles else times, False, in_the_limit
            )
        if (timeline := self.timeline(in_the_limit)) is None:
            raise Declined("a calendar can cause the change that is counted, in a part that is no small Markov chain")
        joint = timeline.jumps(times, self._labels, count)
        moves = np.argwhere(joint.value.any(axis=1).reshape(count, count) & ~np.eye(count, dtype=bool))
        rows = np.concatenate([np.arange(count) * (count + 1), moves @ [count, 1]]).astype(np.intp)
        return moves, Bounded(joint.value[rows], joint.error[rows])

    def _remembered(self, inquiry: Inquiry, key: Hashable, find: Callable[[], tuple[Bounded, list[Answer]]]) -> Bounded:
        if (key := (key, inquiry.tolerance)) not in self._known:
            if sum(known.value.size for known, _ in self._known.values()) > _MOST_KEPT_NUMBERS:
                self._known.clear()
            self._known[key] = find()
        found, answers = self._known[key]
        for answer in answers:
            inquiry.note(answer)
        return found

    def _ask(self, inquiry: Inquiry, flows: bool, query: Callable[[Reward], Query]) -> tuple[Bounded, list[Answer]]:
        problem, rewards = self.problem, [Reward(condition) for condition in self._conditions]
        if flows and len(self.values) == 2:
            rewards += [Reward(crossing=self._conditions[before]) for before, _ in self.moves.tolist()]
        elif flows:
            problem, watches = self._watched
            rewards += [Reward(impulses=(Impulse(watch.event, ONE),)) for watch in watches]
        if inquiry.tolerance != problem.options.tolerance:
            problem = problem.aiming_at(inquiry.tolerance)
        answers = inquiry.planner.answers(problem, [query(reward) for reward in rewards])
        found = Bounded(np.array([each.value for each in answers]), np.array([each.error for each in answers]))
        if not np.isfinite(found).all():
            raise Declined("a part changes at a set time, so that its rate is infinite there")
        return Bounded(np.maximum(found.value, 0.0), found.error), answers

    @cached_property
    def _watched(self) -> tuple[Problem, list[Watch]]:
        model, own = self.problem.instance.model, self._conditions
        watches = [Watch(TOP, f"move:{a}:{b}", own[b], own[a], model.place) for a, b in self.moves.tolist()]
        return self.problem.restated(with_watches(model, watches)), watches

    def _read(self, inquiry: Inquiry, timeline: Timeline, times: Floats, flows: bool) -> tuple[Bounded, list[Answer]]:
        members = np.eye(len(self.values))[self._labels]
        rewards = members
        if flows:
            before, after = self.moves.T
            rewards = np.hstack([members, members[:, before] * (timeline.rates @ members)[:, after]])
        (route,) = inquiry.planner.routes(self.problem, [Rate(Reward(self._conditions[0]), (1.0,))])
        if isinstance(route, Declined):
            raise route
        found = timeline.read(times, rewards).widened(EPSILON * len(members))
        return found, [Answer(np.zeros(0), np.zeros(0), kind="bound", route=route.steps)]


def _levels(column: Floats) -> Ints:
    """The rank of each number, where those that differ only by rounding are one."""
    values, position = np.unique(column, return_inverse=True)
    apart = np.diff(values) > 8 * EPSILON * np.abs(values[1:])
    ranks: Ints = np.append(0, np.cumsum(apart))[position]
    return ranks
