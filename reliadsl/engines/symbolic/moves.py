"""The moves between the tangible states, with weights and rewards as terms."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy

from reliadsl.compiler import ages
from reliadsl.compiler.flat import IMMEDIATE, START, Broadcast, Member, Move
from reliadsl.compiler.graph import Span
from reliadsl.compiler.space import StateSpace
from reliadsl.engines.symbolic.elimination import Form, Unknown, add, solve
from reliadsl.engines.symbolic.levels import Counter
from reliadsl.engines.symbolic.terms import LEVEL, Term, Terms, in_state
from reliadsl.ir.calls import Event, Reward
from reliadsl.ir.expr import FALSE, Expr


class Arrival(NamedTuple):
    state: int
    lost: int
    """Bit k is set if clock k loses its age on the way."""


@dataclass(frozen=True)
class Earned:
    reward: Reward


class _Firing(NamedTuple):
    target: int
    weight: Term
    lost: int
    events: tuple[tuple[Event, Member, Term], ...]
    """What happens, to whom, and how often."""


class SymbolicMoves:
    """States are numbered as in the state space. A `counter` is capped there.

    If a `typical` level is given, weights are written in the symbol `level`, which stands for that one.
    """

    def __init__(
        self, space: StateSpace, terms: Terms, counter: Counter | None = None, typical: int | None = None
    ) -> None:
        self.space, self.terms, self.graph = space, terms, space.graph
        self.counter, self.typical = counter, typical
        self._varied = None if counter is None or typical is None else counter.slot.position
        self.level: Term = None if typical is None else sympy.Symbol(terms.fresh("j", "k", "i"))
        self.order = sorted(range(space.size), key=lambda state: space.states.columns[:, state].tolist())
        stems = {name.partition("_")[0].replace("μ", "mu") for name in terms.symbolic}
        self.time_stem = next((stem for stem in ("mu", "tau", "T") if stem not in stems), "sojourn")
        """The letter of mean sojourn times."""
        kept = np.arange(space.size) if space.folding.kept is None else space.folding.kept
        self._in_graph: list[int] = kept.tolist()
        self._number = {state: k for k, state in enumerate(self._in_graph)}
        self._firings: dict[tuple[int, int], list[_Firing]] = defaultdict(list)
        lost = ages.lost_ages(self.graph) if space.clocks else np.zeros(len(self.graph.source), int)
        for span in self.graph.spans:
            for k, edge in enumerate(range(span.edges.start, span.edges.stop)):
                source = int(self.graph.source[edge])
                firing = _Firing(int(self.graph.target[edge]), self._weight(span, k, source), int(lost[edge]), ())
                self._firings[span.action.trigger, source].append(firing._replace(events=self._events(span, k, source)))

    def term(self, expr: Expr, state: int, member: Member | None = None) -> Term:
        """An expression of the checked model, in a tangible state."""
        return self._term(self.graph.flat.lower(expr, member), self._in_graph[state])

    def subscript(self, *states: int) -> str:
        """States are counted from 0 in their order, unless they are named as S1 and S2 are."""
        return ("" if max(map(len, self.labels.values())) == 1 else "_").join(self.labels[state] for state in states)

    @cached_property
    def labels(self) -> dict[int, str]:
        names = [self.space.describe(state) for state in range(self.space.size)]
        if all(re.fullmatch(r"\w[0-9]+", name) and name[0] == names[0][0] for name in names):
            return {state: name[1:] for state, name in enumerate(names)}
        return {state: str(k) for k, state in enumerate(self.order)}

    def level_of(self, state: int) -> int:
        assert self.counter is not None
        return int(self.space.states.columns[self.counter.slot.position, state])

    def leaving(self, state: int, trigger: int, rewards: Sequence[Reward] = ()) -> Form:
        """The weight of each `Arrival`, and for each reward what is `Earned`, weighed alike."""
        source = 0 if trigger == START else self._in_graph[state]
        form = self._through(self._firings[trigger, source], source, 0, rewards)
        if any(isinstance(key, Unknown) for key in form):
            form = solve(form, lambda name: self._onward(name[0], name[1], rewards))
        for reward in (reward for reward in rewards if reward.crossing != FALSE and trigger != START):
            inside = self.space.holds(reward.crossing)
            crossing = [
                w for to, w in form.items() if isinstance(to, Arrival) and inside[state] and not inside[to.state]
            ]
            add(form, {Earned(reward): sum(crossing)})
        return form

    def at_start(self, reward: Reward) -> Term:
        return self.leaving(0, START, [reward]).get(Earned(reward), 0)

    def _onward(self, source: int, lost: int, rewards: Sequence[Reward]) -> Form:
        firings = self._firings[IMMEDIATE, source]
        total = sum(firing.weight for firing in firings)
        return {key: weight / total for key, weight in self._through(firings, source, lost, rewards).items()}

    def _through(self, firings: list[_Firing], source: int, lost: int, rewards: Sequence[Reward]) -> Form:
        form: Form = {}
        for firing in firings:
            target, mask = firing.target, lost | firing.lost
            add(
                form,
                {
                    Arrival(self._number[target], mask)
                    if target in self._number
                    else Unknown((target, mask)): firing.weight
                },
            )
            for reward in rewards:
                amounts = (
                    count * self._term(self.graph.flat.lower(impulse.amount, member), source)
                    for event, member, count in firing.events
                    for impulse in reward.impulses
                    if impulse.event == event
                )
                add(form, {Earned(reward): firing.weight * sum(amounts)})
        return form

    def _term(self, flat: Expr, source: int) -> Term:
        return self.terms.hidden(self.terms.of(in_state(flat, self.graph.states, source)))

    def _chance(self, weight: Expr, source: int) -> Term:
        if self._varied is None:
            return self._term(weight, source)
        level = self.level + int(self.graph.states.columns[self._varied, source]) - self.typical
        expr = in_state(weight, self.graph.states, source, self._varied)
        return self.terms.hidden(self.terms.of(expr, {LEVEL: level}))

    def _taken(self, span: Span, k: int) -> Iterator[tuple[Move, int]]:
        taken = ((move, 1 if counts is None else int(counts[k])) for move, counts in self.graph.fired(span))
        return ((move, count) for move, count in taken if count)

    def _weight(self, span: Span, k: int, source: int) -> Term:
        action = span.action
        if isinstance(action, Move):
            return self._chance(action.weight, source) * self._term(action.member.copies, source)
        weight = self._chance(action.weight, source) * self._term(action.copies, source)
        taken = {id(move): count for move, count in self._taken(span, k)}
        for party in action.parties:
            left, rest = self._term(party.copies, source), sympy.S.One
            for move in (move for move in party.moves if self._term(move.guard, source)):
                chance, count = self._chance(move.weight, source), taken.get(id(move), 0)
                weight *= sympy.binomial(left, count) * chance**count
                left, rest = left - count, rest - chance
            weight *= rest**left
        return weight

    def _events(self, span: Span, k: int, source: int) -> tuple[tuple[Event, Member, Term], ...]:
        action = span.action
        events = [
            (Event(move.member.component, "line", move.line.name), move.member, count)
            for move, count in self._taken(span, k)
            if move.line is not None and move.line.name is not None
        ]
        if isinstance(action, Broadcast) and action.clock is not None:
            events += [(Event(owner.component, "clock", action.clock.name), owner, 1) for owner in action.owners]
        return tuple(events)

    def law(self, clock: int, state: int) -> Expr:
        """The expression of a general clock's distribution there."""
        source = self._in_graph[state]
        holders = self.graph.flat.clocks[clock].holders
        holder = next(h for h in holders if self._term(h.running, source) or self._term(h.paused, source))
        return self.terms.chosen(in_state(holder.law, self.graph.states, source, self._varied))
