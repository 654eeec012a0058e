"""Where the integration of rates that mention `time` must pause, so that no step passes over something unseen.

A step ends wherever a formula changes branch. It is no longer than interval arithmetic shows every formula to be
smooth over, or to be flat for all that matters.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.compiler.flat import RATE, Broadcast
from reliadsl.compiler.graph import Graph
from reliadsl.compiler.states import States
from reliadsl.ir.enclosure import enclose, in_age
from reliadsl.ir.evaluate import Subset, evaluate_over, numbers_over, truth_over
from reliadsl.ir.expr import Expr, const, rewrite, walk
from reliadsl.ir.law_values import AgeFunction
from reliadsl.ir.operators import BRANCHING
from reliadsl.numerics.branches import FINEST, branch_points
from reliadsl.numerics.collocation import SHORTEST
from reliadsl.solving.queries import Declined

_MOST_BREAKS = 20_000
_NEARBY = 2.0 ** np.arange(12, -4, -1)
"""The lengths that are tried first, in units of the step that is wanted."""
_HALVINGS = 2.0 ** -np.arange(1100)
_CELLS_AT_ONCE = 100_000
_SCALE_OF_ODDS = 1e30
"""A weight has no scale of its own, and a probability may be met any number of times."""


class Breaks:
    def __init__(self, graph: Graph) -> None:
        rows, scales = defaultdict[Expr, list[Ints]](list), defaultdict[Expr, float](float)
        for weight, states, scale in _timed_weights(graph):
            for part, factor in _timed_parts(weight, graph.states.take(states)):
                rows[part].append(states)
                scales[part] = max(scales[part], scale * factor)
        self._curves = [_Curve(part, _distinct(part, graph, np.concatenate(rows[part])), scales[part]) for part in rows]
        self._tests = {test for curve in self._curves for test in curve.tests()}

    def __bool__(self) -> bool:
        return bool(self._tests)

    def between(self, start: float, end: float) -> list[float]:
        """The changes of branch strictly between the two times, in order."""
        if not self._tests or end <= start:
            return []
        grid = np.union1d(np.linspace(start, end, 513), np.geomspace(max(start, end * 1e-12), end, 129))
        found = {t for test in self._tests for t in branch_points(test, grid, _MOST_BREAKS + 1).tolist()}
        if len(found) > _MOST_BREAKS:
            raise Declined(f"the rates change their formula more than {_MOST_BREAKS:,} times")
        return sorted(time for time in found if start < time < end)

    def plain_until(self, start: float, stop: float, negligible: float) -> float:
        """How far towards `stop` a step may go. What it could miss changes no probability by more than `negligible`."""
        for curve in self._curves:
            stop = min(stop, curve.plain_until(start, stop, negligible))
        return stop


class _Curve:
    """A function of the time in each of some states. `scale` is the most that it is multiplied by in a rate."""

    def __init__(self, formula: Expr, states: States, scale: float) -> None:
        self._formula, self._states, self._scale = in_age(formula), states, scale
        self._plain = 0.0, 0.0

    def tests(self) -> Iterator[AgeFunction]:
        """What can branch, once for each state that it differs in."""
        for node in walk(self._formula):
            if (node.op in BRANCHING or node.op == "cdf") and "age" in node.ops:
                fixed = {leaf: const(self._states.values[leaf.value]) for leaf in walk(node) if leaf.op == "param"}
                slots = [leaf for leaf in walk(node) if leaf.op == "slot"]
                columns = np.array([evaluate_over(leaf, self._states) for leaf in slots])
                for row in np.unique(columns, axis=1).T.tolist() if slots else [[]]:
                    test = AgeFunction(rewrite(node, (fixed | dict(zip(slots, map(const, row), strict=True))).get))
                    if test.branches(np.ones(1)):
                        yield test

    def plain_until(self, start: float, stop: float, negligible: float) -> float:
        shortest = max(FINEST * start, SHORTEST)
        if stop - start > 2 * shortest and not self._plain[0] <= start < stop <= self._plain[1]:
            # The change of branch that a step begins or ends at is known only to rounding.
            first, lengths = max(start * (1 + FINEST / 8), SHORTEST), (stop - start) * _NEARBY
            fits, _ = self._judged(np.full(len(lengths), first), (start + lengths) * (1 - FINEST / 8), negligible)
            if not fits.any():
                lengths = (stop - start) * _HALVINGS[(stop - start) * _HALVINGS > shortest]
                fits, _ = self._judged(np.full(len(lengths), first), start + lengths, negligible)
                # Beside a pole only the integral is small, which the octaves up to it bound.
                _, areas = self._judged(start + lengths / 2, start + lengths, negligible)
                fits |= np.cumsum(areas[::-1])[::-1] <= negligible
            self._plain = start, start + (lengths[fits.argmax()] if fits.any() else shortest)
        return stop if stop - start <= 2 * shortest else self._plain[1] * (1 + FINEST / 16)

    def _judged(self, low: Floats, high: Floats, negligible: float) -> tuple[Bools, Floats]:
        """By stretch, whether one step may span it in every state, and a bound on the integral."""
        fits, areas, size = np.ones(len(low), bool), np.zeros(len(low)), self._states.size
        for rows in np.array_split(np.arange(size), min(size, 1 + size * len(low) // _CELLS_AT_ONCE)):
            frame = Subset(self._states, np.repeat(rows, len(low)))
            values = enclose(self._formula, frame, np.tile(low, len(rows)), np.tile(high, len(rows)))
            weight = self._scale * np.tile(high - low, len(rows))
            fits &= (values.is_smooth | (values.spread * weight <= negligible)).reshape(len(rows), -1).all(axis=0)
            largest = np.maximum(np.abs(values.low), np.abs(values.high)) * weight
            areas = np.maximum(areas, largest.reshape(len(rows), -1).max(axis=0))
        return fits, areas


def _timed_weights(graph: Graph) -> Iterator[tuple[Expr, Ints, float]]:
    """Each rate, weight or probability that mentions the time, with the states in which it is read, and its scale."""
    for span in graph.spans:
        action = span.action
        if "time" in action.weight.ops and len(span.enabled):
            yield action.weight, span.enabled, 1.0 if action.trigger == RATE else _SCALE_OF_ODDS
        for party in action.parties if isinstance(action, Broadcast) and action.trigger == RATE else ():
            for move in (move for move in party.moves if "time" in move.weight.ops):
                if len(states := span.enabled[truth_over(move.guard, graph.enabling(span))]):
                    yield move.weight, states, _SCALE_OF_ODDS


def _timed_parts(weight: Expr, states: States) -> Iterator[tuple[Expr, float]]:
    """Without the factors that stay as they are, so that many lines share one curve; and the largest such factor."""
    timed = [arg for arg in weight.args if "time" in arg.ops]
    if len(timed) == 1 and (weight.op == "*" or (weight.op == "/" and timed[0] is weight.args[0])):
        others = weight.with_args(const(1.0) if arg is timed[0] else arg for arg in weight.args)
        factor = float(np.abs(numbers_over(others, states)).max())
        yield from ((part, factor * inner) for part, inner in _timed_parts(timed[0], states))
    elif weight.op != "time":
        yield weight, 1.0


def _distinct(formula: Expr, graph: Graph, rows: Ints) -> States:
    """One of these states for each way in which the formula can read them."""
    slots = [leaf.value for leaf in walk(formula) if leaf.op == "slot"]
    firsts = np.unique(graph.states.columns[np.ix_(slots, rows)], axis=1, return_index=True)[1] if slots else [0]
    return graph.states.take(rows[firsts])
