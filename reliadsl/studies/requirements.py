"""`require`: whether a run shows each requirement to be met, given the errors."""

from __future__ import annotations

import math
from collections.abc import Mapping

from reliadsl.base.diagnostics import ModelError
from reliadsl.ir.expr import Expr
from reliadsl.ir.model import Constraint, Measure, Requirement
from reliadsl.ir.operators import COMPARE
from reliadsl.ir.printing import to_text
from reliadsl.measures.solver import Solver
from reliadsl.results.runs import Estimate, Run, Verdict
from reliadsl.studies.sweeps import Point


def judged(run: Run, solver: Solver, point: Point, seed: int | None) -> Run:
    """A side that is also a reported measure is not solved again, so the verdict agrees with the number shown."""
    model = solver.model
    if not model.requirements or not run.measures:
        return run
    known = {one.value: run.measures[one.name] for one in model.measures if one.name in run.measures and not one.axis}
    sides = {side: part for rule in model.requirements for part in rule.parts for side in (part.left, part.right)}
    for side in (side for side in sides if side.op == "const"):
        known[side] = Estimate(to_text(side), float(side.value), 0.0, "")
    missing = {side: f"the {'left' if side is p.left else 'right'} of {p.text}" for side, p in sides.items()}
    asked = [Measure(name, side, sides[side].place, name) for side, name in missing.items() if side not in known]
    if asked:
        try:
            more = solver.solve(point, asked, run.scenario, seed=seed)
        except ModelError as fault:
            more = run._replace(measures={}, errors=fault.diagnostics)
        known |= {one.value: more.measures[one.name] for one in asked if one.name in more.measures}
        run = run._replace(errors=tuple(dict.fromkeys(run.errors + more.errors)))
    return run._replace(requirements=tuple(_verdict(rule, known) for rule in model.requirements))


def _verdict(rule: Requirement, known: Mapping[Expr, Estimate]) -> Verdict:
    results = [_holds(part, known) for part in rule.parts]
    # The number shown is that of the part that decides.
    worst = min(range(len(results)), key=lambda k: {False: 0, None: 1, True: 2}[results[k]])
    part = rule.parts[worst]
    shown = known.get(part.right if part.left.op in ("const", "param") else part.left)
    value, error = (float(shown.value), float(shown.error)) if shown else (math.nan, math.nan)
    verdict = "open" if results[worst] is None else "met" if results[worst] else "failed"
    return Verdict(rule.description or rule.text, verdict, rule.text, value, error)  # type: ignore[arg-type]


def _holds(part: Constraint, known: Mapping[Expr, Estimate]) -> bool | None:
    """None if the errors leave it open."""
    if part.left not in known or part.right not in known:
        return None
    left, right = known[part.left], known[part.right]
    if not math.isfinite(slack := float(left.error + right.error)) or math.isnan(left.value) or math.isnan(right.value):
        return None
    gap = 0.0 if left.value == right.value else float(left.value - right.value)
    return None if 0 < slack >= abs(gap) else bool(COMPARE[part.op](gap, 0.0))
