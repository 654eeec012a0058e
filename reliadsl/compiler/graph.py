"""Every reachable state and firing, before the states that are left immediately are removed.

The graph is structure and the weights are values on it: new parameter values need no new exploration unless they
change which firings are possible.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.base.cache import Cache, kept
from reliadsl.compiler.firing import Fired, Outcomes, outcomes, weights
from reliadsl.compiler.flat import RATE, START, Action, Broadcast, FlatModel, Member, Move, mentions_time, weights_of
from reliadsl.compiler.lowering import times_copies
from reliadsl.compiler.states import States, column_type
from reliadsl.ir.calls import Event, Impulse
from reliadsl.ir.evaluate import Frame, Value, evaluate, evaluate_over, numbers_over
from reliadsl.ir.expr import ONE, Expr, parameters_in
from reliadsl.ir.folding import VARYING

_UNEVEN = frozenset({"slot", "time", "clock_age"})


class Span(NamedTuple):
    """The firings of one action."""

    action: Action
    edges: slice
    """Where they are in the graph's arrays: the action's `outcomes` in the states `enabled`, in that order."""
    enabled: Ints
    """Ascending. Holds the states in which its weight is 0, too."""


def origin(flat: FlatModel, values: Mapping[str, Value]) -> States:
    """What `flat.start` leads away from."""
    starts = np.array([slot.start for slot in flat.slots], column_type(flat.slots))
    return States(flat.slots, starts.reshape(-1, 1), values)


def uniform_weight(action: Action, values: Mapping[str, Value]) -> float | None:
    """The weight of all firings of a single line that does not mention the state or the time, if it is positive."""
    if not isinstance(action, Move) or action.member.copies is not ONE or not _UNEVEN.isdisjoint(action.weight.ops):
        return None
    weight = action.weight
    value = float(evaluate_over(weight, Frame(values)) if weight.args else evaluate(weight, values))
    return value if 0 < value < math.inf else None


class Graph(NamedTuple):
    flat: FlatModel
    states: States
    spans: tuple[Span, ...]
    """Ordered by trigger. The first is the start, whose source is 0 and means no state."""
    source: Ints
    target: Ints
    weight: Floats
    cache: Cache
    """For whatever does not depend on the weights."""

    def edges_of(self, trigger: int) -> slice:
        return self._edges_by_trigger().get(trigger, slice(0, 0))

    @kept
    def _edges_by_trigger(self) -> dict[int, slice]:
        bounds: dict[int, slice] = {}
        for span in self.spans:
            bounds[span.action.trigger] = slice(bounds.get(span.action.trigger, span.edges).start, span.edges.stop)
        return bounds

    def enabling(self, span: Span) -> States:
        return origin(self.flat, self.states.values) if span.action.trigger == START else self.states.take(span.enabled)

    def outcomes(self, span: Span) -> Outcomes:
        return outcomes(span.action, self.enabling(span))

    def fired(self, span: Span) -> Fired:
        """By firing, which moves take part."""
        if isinstance(span.action, Move):
            return [(span.action, None)]
        return self.cache.get((Graph.fired, id(span)), lambda: self.outcomes(span).fired)

    def with_values(self, values: Mapping[str, Value]) -> Graph | None:
        """The graph at other values of the parameters in its weights, or None if other firings are then possible."""
        old = self.states.values
        changed = {name for name, value in values.items() if value != old[name]}
        if not changed:
            return self._replace(states=self.states.with_values(values))
        weight = self.weight.copy()
        new = self._replace(states=self.states.with_values(values), weight=weight)
        for span, parameters in zip(self.spans, self._parameters(), strict=True):
            if not changed.isdisjoint(parameters) and not new._reweigh(span, self):
                return None
        return new

    @kept
    def _parameters(self) -> list[set[str]]:
        return [parameters_in(*weights_of(span.action)) for span in self.spans]

    def _reweigh(self, span: Span, old: Graph) -> bool:
        action = span.action
        if isinstance(action, Move):
            if not VARYING.isdisjoint(action.weight.ops):
                return True
            if (same := uniform_weight(action, self.states.values)) is not None:
                self.weight[span.edges] = same
                return bool(len(span.enabled) == span.edges.stop - span.edges.start)
            weight = weights(action, self.enabling(span))
            if len(weight) != span.edges.stop - span.edges.start or not weight.all():
                if not np.array_equal(span.enabled[weight > 0], self.source[span.edges]):
                    return False
                weight = weight[weight > 0]
        else:
            rows, weight, fired = self.outcomes(span)
            if not np.array_equal(span.enabled[rows], self.source[span.edges]) or not _same(fired, old.fired(span)):
                return False
        self.weight[span.edges] = weight
        return True

    def at_time(self, time: float, firing: Collection[int] = ()) -> Graph:
        """Of the clocks' probabilities only those are read whose clocks are `firing`."""
        timed = self._replace(states=self.states.with_values(self.states.values, time))
        weight = self.weight.copy()
        for span in self.spans:
            if mentions_time(span.action) and (span.action.trigger <= RATE or span.action.trigger in firing):
                weight[span.edges] = timed.outcomes(span).weight
        return self._replace(weight=weight)

    def earnings(self, impulses: tuple[Impulse, ...]) -> Iterator[tuple[int, Ints, Floats]]:
        """In parts, of the firings that earn: their trigger, their sources, and their weight times what they earn."""
        amounts: dict[Event, list[Expr]] = {}
        for event, amount in impulses:
            amounts.setdefault(event, []).append(amount)
        for span in self.spans:
            for event, member, copies, counts in self._events(span):
                for amount in amounts.get(event, ()):
                    source, weight = self.source[span.edges], self.weight[span.edges]
                    if counts is not None:
                        source, weight = source[counts > 0], (weight * counts)[counts > 0]
                    before = self.states.take(source)
                    each = numbers_over(times_copies(copies, self.flat.lower(amount, member)), before)
                    yield span.action.trigger, source, weight * before.finite(each, amount)

    def _events(self, span: Span) -> Iterator[tuple[Event, Member, Expr, Ints | None]]:
        """What happens in an action's firings: to whom, and how often by state and by firing."""
        action = span.action
        if isinstance(action, Broadcast) and action.clock is not None:
            for owner in action.owners:
                copies = owner.copies if action.clock.law is None else ONE
                yield Event(owner.component, "clock", action.clock.name), owner, copies, None
        for move, counts in self.fired(span):
            if move.line is not None and move.line.name is not None:
                yield Event(move.member.component, "line", move.line.name), move.member, ONE, counts


def _same(one: Fired, other: Fired) -> bool:
    def active(fired: Fired) -> list[tuple[int, bytes]]:
        return [(id(move), counts.tobytes()) for move, counts in fired if counts is not None and counts.any()]

    return active(one) == active(other)
