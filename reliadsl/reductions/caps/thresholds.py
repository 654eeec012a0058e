"""Where an unbounded counter changes the outcome of a comparison, a `floor`, a `%` or the like, or wakes a curve.

Nothing below such a level can show what lies beyond it, so a measure may agree at every cap and still be wrong. The
formulas are probed as functions of the counter, at a sample of the other variables' values.
"""

from __future__ import annotations

import contextlib
import math
import random
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from reliadsl.base.diagnostics import ModelError
from reliadsl.compiler.layout import DEFAULT_CAP
from reliadsl.compiler.symmetry import expressions_of
from reliadsl.ir.calls import CALL_OPS
from reliadsl.ir.evaluate import AgeFunction
from reliadsl.ir.expr import ONE, Expr, const, rewrite, walk
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import Variable
from reliadsl.ir.operators import BRANCHING, CURVED
from reliadsl.solving.queries import Query

Counter = tuple[str, str]

_HIGHEST_CAP = 1_000_000
_SAMPLES = 12
_FLAT, _MOVED = 1e-6, 1e-3
_PROBES = np.round(np.geomspace(1, 2.0**53, 750))
"""Each is 5% above the last."""


def _variables(instance: Instance) -> dict[Counter, Variable]:
    components = instance.model.components.values()
    return {(component.name, variable.name): variable for component in components for variable in component.variables}


def first_caps(instance: Instance, queries: Sequence[Query]) -> dict[Counter, int]:
    """Each above the last level at which a formula changes course, where there is a last one."""
    if not (counters := instance.unbounded):
        return {}
    caps = {key: DEFAULT_CAP + max(0, int(_constant(v.start, instance))) for key, v in counters.items()}
    at_zero = Instance(instance.model, instance.numbers, dict.fromkeys(caps, 0))
    for key, test in _formulas(at_zero, queries, BRANCHING):
        for level in _last_changes(test, 0):
            if level < _HIGHEST_CAP:
                caps[key] = max(caps[key], int(level) + DEFAULT_CAP // 2)
    return caps


def hiding(capped: Instance, query: Query) -> set[Counter]:
    """The counters for which a formula still changes course beyond the cap."""
    caps = capped.caps
    tests, curves = (_formulas(capped, [query], ops) for ops in (BRANCHING, CURVED))
    return {key for key, test in tests if max(_last_changes(test, caps[key]), default=0) > caps[key]} | {
        key for key, curve in curves if _wakes_later(curve, caps[key])
    }


@np.errstate(all="ignore")
def _last_changes(test: AgeFunction, cap: int) -> list[float]:
    probes = np.union1d(_PROBES, [cap, cap + 1])
    try:
        return [probes[1:][np.abs(np.diff(outcomes)) > 0].max(initial=0.0) for outcomes in test.branches(probes)]
    except ModelError:
        return []


@np.errstate(all="ignore")
def _wakes_later(curve: AgeFunction, cap: int) -> bool:
    """Whether a curve that is flat up to the cap, such as a normal_cdf with a far mean, moves beyond it."""
    try:
        changes = np.abs(curve([cap // 2, *_PROBES[cap < _PROBES]]) - curve(cap))
    except ModelError:
        return False
    return bool(changes[0] < _FLAT and (changes > _MOVED).any())


def _formulas(capped: Instance, queries: Sequence[Query], ops: frozenset[str]) -> Iterator[tuple[Counter, AgeFunction]]:
    """Each use of these operators, as functions of each counter in it."""
    roots = [expr for component in capped.model.components.values() for expr in expressions_of(component)]
    roots += [expr for query in queries for expr in query.expressions]
    nodes = {
        # The probes may step over the one value at which two sides are equal, but not over their crossing.
        Expr("<", node.args) if node.op in ("==", "!=") else node
        for node in walk(*roots, *filter(None, [capped.model.up]))
        if node.op in ops and node.mentions_state and CALL_OPS.isdisjoint(node.ops)
    }
    for node in nodes:
        for key in {leaf.value for leaf in walk(node) if leaf.op == "var"} & capped.caps.keys():
            yield from ((key, function) for function in set(_as_functions(node, key, capped)))


def _as_functions(formula: Expr, counter: Counter, capped: Instance) -> Iterator[AgeFunction]:
    """With the other variables at their lowest, at their highest, and between. An array counts as one copy."""
    variables, draws = _variables(capped), random.Random(0)

    def filled(node: Expr, share: float | None) -> Expr | None:
        if node.op == "var" and node.value != counter:
            low = _constant(variables[node.value].low, capped)
            high = capped.caps.get(node.value, _constant(variables[node.value].high, capped))
            return const(round(low + (high - low) * (draws.random() if share is None else share)))
        if node.op == "sum":
            return rewrite(node.args[0], lambda part: filled(part, share))
        if node.op == "param":
            return const(capped.values[node.value])
        return Expr("age") if node.op == "var" else ONE if node.op in ("copy", "time", "age") else None

    for share in (0.0, 1.0, *[None] * _SAMPLES):
        yield AgeFunction(rewrite(formula, partial(filled, share=share)))


def _constant(expr: Expr, instance: Instance) -> float:
    """0 where it is not a finite constant. If that is a fault, the compiler reports it."""
    with contextlib.suppress(ModelError):
        if not expr.mentions_state and math.isfinite(value := float(instance.value(expr))):
            return value
    return 0.0
