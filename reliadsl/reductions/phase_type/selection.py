"""Which distribution a clock has in each state, as plain comparisons that the expanded model can make."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from reliadsl.compiler.ages import laws_by_holder
from reliadsl.compiler.space import StateSpace
from reliadsl.distributions import Distribution
from reliadsl.ir.evaluate import numbers_over
from reliadsl.ir.expr import STATE_OPS, ZERO, Expr, apply, const

_Cases = list[tuple[tuple[float, ...], Distribution]]


class Selection(NamedTuple):
    inputs: tuple[Expr, ...]
    """The variables and sums that the clock's law reads."""
    cases: _Cases
    """Their values wherever the clock runs, each with the distribution there."""

    def choose(self, options: Mapping[Distribution, Expr]) -> Expr:
        """The expression that equals the option of the present distribution."""
        return _decision(self.inputs, self.cases, options) if self.cases else ZERO


def selection(space: StateSpace, positions: list[int]) -> Selection:
    """For the entries of `space.clocks` that are copies of one declared clock."""
    flat, law = space.graph.flat, space.clocks[positions[0]].declaration.law
    assert law is not None
    inputs = tuple(dict.fromkeys(_inputs(law)))
    if not inputs:
        return Selection((), [((), only) for k in positions for only in space.clocks[k].laws])
    cases: dict[tuple[float, ...], Distribution] = {}
    for clock in (flat.clocks[k] for k in positions):
        runs = np.array([numbers_over(holder.running, space.states) > 0 for holder in clock.holders])
        laws, table = laws_by_holder(clock, runs.reshape(-1, space.size), space.states)
        for holder, row in zip(clock.holders, table, strict=True):
            states = space.states.take(np.flatnonzero(row >= 0))
            columns = [numbers_over(flat.lower(node, holder.member), states) for node in inputs]
            for *values, position in np.unique(np.column_stack([*columns, row[row >= 0]]), axis=0).tolist():
                cases[tuple(values)] = laws[int(position)]
    return Selection(inputs, list(cases.items()))


def _inputs(node: Expr) -> Iterator[Expr]:
    if node.op in STATE_OPS:
        yield node
    elif node.mentions_state:
        for arg in node.args:
            yield from _inputs(arg)


def _decision(inputs: tuple[Expr, ...], cases: _Cases, options: Mapping[Distribution, Expr]) -> Expr:
    """A balanced tree of comparisons."""
    if all(law == cases[0][1] for _, law in cases):
        return options[cases[0][1]]
    levels = [sorted({values[k] for values, _ in cases}) for k in range(len(inputs))]
    k = max(range(len(inputs)), key=lambda k: len(levels[k]))
    middle = len(levels[k]) // 2
    threshold = (levels[k][middle - 1] + levels[k][middle]) / 2
    sides = ([case for case in cases if (case[0][k] < threshold) == below] for below in (True, False))
    return apply("if", apply("<", inputs[k], const(threshold)), *(_decision(inputs, side, options) for side in sides))
