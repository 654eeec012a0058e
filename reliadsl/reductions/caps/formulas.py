"""How a model's formulas depend on an unbounded counter: where they change course, and whether they ever stop changing.

They are read as functions of the counter on a fine grid of levels, at a sample of the other variables' values.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import random
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import ModelError
from reliadsl.compiler.layout import DEFAULT_CAP
from reliadsl.compiler.symmetry import expressions_of
from reliadsl.ir.calls import CALL_OPS
from reliadsl.ir.expr import ONE, Expr, apply, const, rewrite, walk
from reliadsl.ir.instance import Instance
from reliadsl.ir.law_values import AgeFunction
from reliadsl.ir.model import Line, Update
from reliadsl.ir.operators import ARITHMETIC, BRANCHING, COMPARISONS
from reliadsl.solving.queries import Query

Counter = tuple[str, str]

FARTHEST = 2.0**52
_HIGHEST_FIRST_CAP = 1_000_000
_SAMPLES = 12
_NUMERIC = {*ARITHMETIC, *COMPARISONS, "var", "sum", "cdf", "normal_cdf"}
_MOST_TURNS = 20
_MOST_COMPARED = 8


@cache
def _grid() -> Floats:
    """Every level up to 250, and then each 0.4% above the last."""
    levels = np.round(np.geomspace(1, FARTHEST, 9000))
    return levels[np.diff(levels, prepend=0) > 0]


def first_caps(instance: Instance, queries: Sequence[Query]) -> dict[Counter, int]:
    """Each above the counter's longest jump, and the last level at which a formula changes course."""
    if not (counters := instance.unbounded):
        return {}
    caps = {key: DEFAULT_CAP + max(0, int(_constant(v.start, instance))) for key, v in counters.items()}
    levels = [(key, _constant(update.value, instance)) for key in caps for update in updates_of(instance, key)]
    roots = [*dynamics(instance), *(expr for query in queries for expr in query.expressions)]
    for node in {node for node in walk(*roots) if node.op in BRANCHING and CALL_OPS.isdisjoint(node.ops)}:
        for key in _counters_in(node, instance):
            for test in _as_functions(node, key, instance):
                levels += ((key, level) for level in _last_changes(test))
    for key, level in levels:
        if level < _HIGHEST_FIRST_CAP:
            caps[key] = max(caps[key], int(level) + DEFAULT_CAP // 2)
    return caps


def dynamics(instance: Instance) -> list[Expr]:
    """Every formula that decides how the model moves. To step a counter is not to read it."""

    def read(line: Line) -> Iterator[Expr]:
        yield from (line.guard, line.weight)
        for update in line.updates:
            yield (
                step_of(update) if update.target.value in instance.unbounded and not is_reset(update) else update.value
            )

    declared = (expressions_of(component._replace(lines=())) for component in instance.model.components.values())
    return [*itertools.chain(*declared), *(expr for _, line in instance.model.lines() for expr in read(line))]


def updates_of(instance: Instance, counter: Counter) -> Iterator[Update]:
    return (update for _, line in instance.model.lines() for update in line.updates if update.target.value == counter)


def step_of(update: Update) -> Expr:
    return update.value if update.relative else apply("-", update.value, update.target)


def is_reset(update: Update) -> bool:
    return not update.relative and not any(node.value == update.target.value for node in walk(update.value))


class Dependence:
    """Of some formulas on one counter, from a level upwards."""

    @np.errstate(all="ignore")
    def __init__(self, instance: Instance, counter: Counter, roots: Iterable[Expr], lowest: int) -> None:
        self.levels = np.append(lowest, _grid()[_grid() > lowest])
        self._curves: list[Floats] = []
        self.is_constant = True
        self.is_entangled = False
        """Whether one reads another unbounded counter too."""
        for node in {part for root in roots for part in _numeric_parts(root, counter, instance)}:
            self.is_entangled |= len(_counters_in(node, instance)) > 1
            self.is_constant &= not self.is_entangled and "sum" not in node.ops
            for function in _as_functions(node, counter, instance):
                values = _as_far_as_defined(function, self.levels)
                if (values != values[0]).any():
                    self.is_constant = False
                    self._curves.append(np.log(np.abs(values) + 1e-300))
        turns = [len(_turns(curve)) for curve in self._curves]
        self.is_erratic = max(turns, default=0) > _MOST_TURNS
        """Whether one goes up and down without end, as a remainder does."""

    @np.errstate(all="ignore")
    def telling_levels(self, count: int) -> list[int]:
        """About so many, closest where the formulas change most, and wherever one of them or a ratio of two turns."""
        curves = self._curves[:_MOST_COMPARED]
        ratios = (one - other for one, other in itertools.combinations(curves, 2))
        chosen = {k for curve in (*self._curves, *ratios) for k in _turns(curve)[:_MOST_TURNS].tolist()}
        if self._curves:
            changes = np.nan_to_num(np.minimum(np.abs(np.diff(self._curves)), 1.0)).max(axis=0)
            # Far levels matter less: a formula that has grown for long has as a rule decided the matter.
            change = np.cumsum(changes / np.log(2 + self.levels[1:] / self.levels[0]))
            chosen |= set((np.searchsorted(change, np.linspace(0, change[-1], count + 1)[1:]) + 1).tolist())
        return sorted(int(self.levels[min(k, len(self.levels) - 1)]) for k in chosen)


def never_steps_down(instance: Instance, counter: Counter) -> bool:
    """A reset does not count: it forgets how high the counter was."""
    steps = (step_of(update) for update in updates_of(instance, counter) if not is_reset(update))
    functions = (function for step in steps for function in _as_functions(step, counter, instance))
    return all((_as_far_as_defined(function, _grid()) >= 0).all() for function in functions)


def _turns(curve: Floats) -> Floats:
    change = np.diff(curve)
    moving = np.flatnonzero(np.abs(change) > 1e-12)
    return moving[1:][np.diff(np.sign(change[moving])) != 0]  # type: ignore[no-any-return]


@np.errstate(all="ignore")
def _as_far_as_defined(function: AgeFunction, levels: Floats) -> Floats:
    """NaN from where it fails, as an index does past the end of its list."""
    values, count = np.full(len(levels), np.nan), len(levels)
    while count:
        with contextlib.suppress(ModelError):
            values[:count] = function(levels[:count])
            break
        count //= 2
    return values


@np.errstate(all="ignore")
def _last_changes(test: AgeFunction) -> list[float]:
    # The grid may step over the one value at which two sides are equal, but not over their crossing.
    test = AgeFunction(Expr("<", test.body.args)) if test.body.op in ("==", "!=") else test
    try:
        return [_grid()[1:][np.abs(np.diff(outcomes)) > 0].max(initial=0.0) for outcomes in test.branches(_grid())]
    except ModelError:
        return []


def _counters_in(node: Expr, instance: Instance) -> set[Counter]:
    return {leaf.value for leaf in walk(node) if leaf.op == "var"} & instance.unbounded.keys()


def _numeric_parts(node: Expr, counter: Counter, instance: Instance) -> Iterator[Expr]:
    """The outermost that mention the counter."""
    if counter in _counters_in(node, instance):
        if node.op in ("==", "!="):
            yield Expr("<", node.args)
        if node.op in _NUMERIC and "law" not in (arg.op for arg in node.args[node.op == "cdf" :]):
            yield node
        else:
            for arg in node.args:
                yield from _numeric_parts(arg, counter, instance)


def _as_functions(formula: Expr, counter: Counter, instance: Instance) -> set[AgeFunction]:
    """With the other variables at their lowest, at their highest, and between. An array counts as one copy."""
    variables = {(c.name, v.name): v for c in instance.model.components.values() for v in c.variables}
    draws = random.Random(0)

    def filled(node: Expr, share: float | None) -> Expr | None:
        if node.op == "var" and node.value != counter:
            low, high = (_constant(end, instance) for end in (variables[node.value].low, variables[node.value].high))
            high = instance.caps.get(node.value, max(low, high))
            return const(round(low + (high - low) * (draws.random() if share is None else share)))
        if node.op == "sum":
            return rewrite(node.args[0], lambda part: filled(part, share))
        if node.op == "param":
            return const(instance.values[node.value])
        return Expr("age") if node.op == "var" else ONE if node.op in ("copy", "time", "age", "clock_age") else None

    return {AgeFunction(rewrite(formula, partial(filled, share=share))) for share in (0.0, 1.0, *[None] * _SAMPLES)}


def _constant(expr: Expr, instance: Instance) -> float:
    """0 where it is not a finite constant. If that is a fault, the compiler reports it."""
    with contextlib.suppress(ModelError):
        if not expr.mentions_state and math.isfinite(value := float(instance.value(expr))):
            return value
    return 0.0
