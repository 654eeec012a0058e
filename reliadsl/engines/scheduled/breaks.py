"""Where the integration of rates that mention `time` must pause, so that no step passes over something unseen."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from reliadsl.base.arrays import EPSILON
from reliadsl.compiler.graph import Graph
from reliadsl.ir.evaluate import AgeFunction, evaluate_over
from reliadsl.ir.expr import ZERO, Expr, const, rewrite, walk
from reliadsl.ir.operators import BRANCHING, CURVED
from reliadsl.numerics.branches import branch_points
from reliadsl.solving.queries import Declined

_MOST_BREAKS = 20_000
_HALVINGS = 2.0 ** -np.arange(100)
_BEFORE_FIRST_NODE = 6
"""A step first looks at the rates after about 2^-6 of its length."""


class Breaks:
    """A rate changes its formula at a break, or may have a peak there. Each peak is thus at the end of a step."""

    def __init__(self, graph: Graph) -> None:
        self._branching = _parts(graph, _tests)
        self._curved = _parts(graph, _curves)

    def __bool__(self) -> bool:
        return bool(self._branching)

    def between(self, start: float, end: float) -> list[float]:
        """Those strictly between the two times, in order."""
        if not self._branching or end <= start:
            return []
        grid = np.union1d(np.linspace(start, end, 513), np.geomspace(max(start, end * 1e-12), end, 129))
        found = {t for part in self._branching for t in branch_points(part.branches, grid, _MOST_BREAKS + 1).tolist()}
        if len(found) > _MOST_BREAKS:
            raise Declined(f"the rates change their formula more than {_MOST_BREAKS:,} times")
        return sorted(time for time in found if start < time < end)

    def first_step(self, start: float, end: float) -> float:
        """The longest step in which each curve varies no more before the first look than after it."""
        lengths = (end - start) * _HALVINGS[1:]
        lengths = lengths[lengths > EPSILON * start]
        longest = np.inf
        for part in self._curved if len(lengths) > _BEFORE_FIRST_NODE else ():
            values = part(start + lengths)
            changes = np.abs(np.diff(values))
            changes = np.where(changes > 64 * EPSILON * np.abs(values[1:]), changes, 0.0)
            nearer = np.append(np.cumsum(changes[::-1])[::-1], 0.0)
            fits = np.append(2 * nearer[_BEFORE_FIRST_NODE:] <= nearer[:-_BEFORE_FIRST_NODE], True)
            if not fits[0]:
                longest = min(longest, lengths[fits.argmax()])
        return float(longest)


def _curves(rate: Expr) -> list[Expr]:
    return [n for n in walk(rate) if n.op in CURVED and "time" in (n.args[1] if n.op == "/" else n).ops]


def _tests(rate: Expr) -> list[Expr]:
    """What can branch on the time, and the sign of each sum within a curve, as in exp(-(time - 700)^2)."""
    sums = [node for node in walk(*_curves(rate)) if node.op in ("+", "-")]
    tests = [*(node for node in walk(rate) if node.op in BRANCHING), *(Expr("<", (node, ZERO)) for node in sums)]
    return [test for test in tests if "time" in test.ops]


def _parts(graph: Graph, select: Callable[[Expr], Iterable[Expr]]) -> set[AgeFunction]:
    """Some parts of each rate as functions of the time, once for each state that they differ in."""
    parts = set()
    for span in graph.spans:
        for node in select(span.action.weight):
            inputs = [leaf for leaf in walk(node) if leaf.op == "slot"]
            states = graph.enabling(span)
            rows = np.unique(np.array([evaluate_over(leaf, states) for leaf in inputs]), axis=1).T if inputs else [()]
            fixed = {leaf: const(states.values[leaf.value]) for leaf in walk(node) if leaf.op == "param"}
            for row in rows:
                state = {leaf: const(float(value)) for leaf, value in zip(inputs, row, strict=True)}
                parts.add(AgeFunction(rewrite(node, {Expr("time"): Expr("age"), **fixed, **state}.get)))
    return parts
