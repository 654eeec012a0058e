"""The parts of a measure that need runs of their own: derivatives, other starts, and calls on calls."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from reliadsl.base.diagnostics import ModelError
from reliadsl.base.error_kinds import ErrorKind, weakest
from reliadsl.ir.expr import Expr, const, rewrite, substitute
from reliadsl.ir.model import Measure
from reliadsl.measures.derivatives.chain_rule import expand
from reliadsl.measures.derivatives.slopes import Solving, differentiate
from reliadsl.measures.questions import POINT, curve_points, inner_calls, outer_calls
from reliadsl.results.runs import Estimate
from reliadsl.solving.queries import Answer

__all__ = ["Solving", "solve_parts"]


class Parts(NamedTuple):
    measure: Measure
    """With the chain rule applied."""
    known: Mapping[Expr, Answer]


def solve_parts(measures: Sequence[Measure], solving: Solving) -> list[Parts | ModelError]:
    expanded: list[Measure | ModelError] = []
    for measure in measures:
        try:
            expanded.append(measure._replace(value=expand(measure.value, solving.instance)))
        except ModelError as fault:
            expanded.append(fault)
    leaves = {
        (call, measure.axis): measure._replace(value=call)
        for measure in expanded
        if isinstance(measure, Measure)
        for call in outer_calls(measure.value)
        if call.op == "derivative"
    }
    slopes = dict(zip(leaves, differentiate(list(leaves.values()), solving), strict=True)) if leaves else {}

    def parts(measure: Measure) -> Parts | ModelError:
        found: dict[Expr, Estimate] = {}
        started: dict[Expr, Answer] = {}
        try:
            for call in outer_calls(measure.value):
                if call.op == "derivative":
                    if isinstance(slope := slopes[call, measure.axis], ModelError):
                        return slope
                    found[call] = slope
                elif call.op == "starting":
                    from reliadsl.measures.starting import from_other_starts

                    problem = solving.problem(solving.instance.numbers)
                    started[call] = from_other_starts(measure._replace(value=call), problem)
                elif inner_calls(call):
                    found[call] = _nested(measure._replace(value=call), solving)
        except ModelError as fault:
            return fault
        known = {
            call: Answer(np.atleast_1d(e.value), np.atleast_1d(e.error), e.warnings, e.error_kind, e.route)
            for call, e in found.items()
        }
        return Parts(measure, known | started)

    return [parts(measure) if isinstance(measure, Measure) else measure for measure in expanded]


def _nested(measure: Measure, solving: Solving) -> Estimate:
    points = curve_points(measure, solving.instance)
    calls = [measure.value] if points is None else [substitute(measure.value, POINT, const(p)) for p in points.tolist()]
    each = [_at_inner_values(measure._replace(value=call, axis=None), solving) for call in calls]
    return each[0]._replace(value=np.array([e.value for e in each]), error=np.array([e.error for e in each]))


def _at_inner_values(measure: Measure, solving: Solving) -> Estimate:
    """The inner calls first; then the outer one at their values, and at both ends of each one's error."""

    def evaluate(exprs: Sequence[Expr]) -> list[Estimate]:
        parts = [measure._replace(name=f"part {k}", value=expr) for k, expr in enumerate(exprs, 1)]
        run = solving.solve(solving.instance.numbers, parts, solving.tolerance)
        if run.errors:
            raise ModelError(run.errors[0])
        return list(run.measures.values())

    call = measure.value
    inner = dict(zip(inner_calls(call), evaluate(inner_calls(call)), strict=True))
    centre = {node: const(estimate.value, node.place) for node, estimate in inner.items()}
    variants = [centre]
    for node, estimate in inner.items():
        value, error = float(estimate.value), float(estimate.error)
        lowest = max(value - error, 0.0) if value >= 0 else value - error
        variants += [centre | {node: const(end, node.place)} for end in (lowest, value + error) if error]
    middle, *ends = evaluate([call.with_args(rewrite(arg, v.get) for arg in call.args) for v in variants])
    moves = [
        0.0 if end.value == middle.value else abs(float(end.value - middle.value)) + float(end.error) for end in ends
    ]
    # The ends show how far the outer call moves only if it is monotonic between them.
    kinds: list[ErrorKind] = ["estimate", *(each.error_kind for each in (middle, *inner.values()))]
    route = tuple(dict.fromkeys(step for each in (*inner.values(), middle) for step in each.route))
    spread = sum(max(moves[k : k + 2]) for k in range(0, len(moves), 2))
    return middle._replace(error=float(middle.error) + spread, error_kind=weakest(kinds), route=route)
