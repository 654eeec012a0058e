"""`sensitivity --factor`: each measure with one parameter at a time divided and multiplied by a factor.

Unlike a derivative, that says something at a kink, as where two tests coincide.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

from reliadsl.base.diagnostics import warning
from reliadsl.results.runs import Estimate, Run
from reliadsl.results.studies import Ranking, Sensitivity, Swing
from reliadsl.studies.request import Request, normalised
from reliadsl.studies.runs import Case, reported, solve_all
from reliadsl.studies.sensitivity import point_of, varied_parameters


def swings(request: Request, factor: float, parameters: Sequence[str] = ()) -> Sensitivity:
    request = request.seeded()
    models, bases = reported(request)
    named = tuple(dict.fromkeys(map(normalised, parameters)))
    cases = [
        Case(scenario, {name: value * change}, measures=model.measures)
        for scenario, model in models.items()
        for name in varied_parameters(model, bases[scenario].parameters, named)
        if isinstance(value := bases[scenario].parameters[name], float)
        for change in (1 / factor, factor)
    ]
    finished = solve_all(models, request.options, cases, "parameters")
    ends: dict[str, dict[str, list[Run | None]]] = {scenario: {} for scenario in models}
    for k, case in enumerate(cases):
        run = finished.outcomes[k].run if k in finished.outcomes else None
        ends[case.scenario].setdefault(next(iter(case.point)), []).append(run)
    rankings = [
        r for name, base in bases.items() for one in base.measures.values() for r in _rankings(base, one, ends[name])
    ]
    # A probability may well not bear doubling.
    notes = [
        warning(f"at {name} = {value:g}: {fault.message}", fault.place)
        for k, solved in finished.outcomes.items()
        for name, value in cases[k].point.items()
        for fault in solved.run.errors[:1]
    ]
    notes += [note for base in bases.values() for note in base.warnings]
    errors = tuple(fault for base in bases.values() for fault in base.errors)
    first, seed = next(iter(models.values())), request.options.seed
    return Sensitivity(first, tuple(rankings), tuple(dict.fromkeys(notes)), errors, finished.interrupted, seed, factor)


def _rankings(base: Run, estimate: Estimate, ends: Mapping[str, list[Run | None]]) -> Iterator[Ranking]:
    for k, at in enumerate([None] if estimate.at is None else estimate.at.tolist()):
        point, found = point_of(estimate, k), []
        for name, runs in ends.items():
            value = base.parameters[name]
            assert isinstance(value, float)
            found.append(Swing(name, value, *_at(runs[0], estimate, k), *_at(runs[1], estimate, k)))
        found.sort(key=lambda swing: -swing.width(float(point.value)))
        yield Ranking(base.scenario, point, at, (), tuple(found))


def _at(run: Run | None, base: Estimate, k: int) -> tuple[float, float]:
    """NaN where it has no value, or where the points of its curve moved with the parameter."""
    found = run and run.measures.get(base.name)
    if not found or (base.at is not None and (found.at is None or found.at[k : k + 1].tolist() != [base.at[k]])):
        return math.nan, math.nan
    point = point_of(found, k)
    return float(point.value), float(point.error)
