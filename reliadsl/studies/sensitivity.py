"""`sensitivity`: the derivative and the elasticity of each measure for each continuous parameter."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from reliadsl.base.diagnostics import Diagnostic, error, warning
from reliadsl.ir.calls import derivative_call
from reliadsl.ir.evaluate import Value
from reliadsl.ir.model import CheckedModel
from reliadsl.language.suggest import closest
from reliadsl.measures.derivatives.roles import beside_counters, continuous
from reliadsl.results.runs import Estimate, Run
from reliadsl.results.studies import Effect, Ranking, Sensitivity
from reliadsl.studies.request import Request, normalised
from reliadsl.studies.runs import Case, reported, solve_all


def sensitivity(request: Request, parameters: Sequence[str] = ()) -> Sensitivity:
    """At the values that the parameters are given: the file's sweeps and optimisation play no part."""
    request = request.seeded()
    models, bases = reported(request)
    named = tuple(dict.fromkeys(map(normalised, parameters)))
    cases, names = [], []
    for scenario, model in models.items():
        measures = [m for m in model.measures if m.name in bases[scenario].measures]
        for name in varied_parameters(model, bases[scenario].parameters, named):
            slopes = (
                m._replace(name=_label(m.name, name), value=derivative_call(m.value, name, m.place), dimension=None)
                for m in measures
                if np.isfinite(bases[scenario].measures[m.name].value).all()
            )
            cases.append(Case(scenario, {}, measures=tuple(slopes)))
            names.append(name)
    finished = solve_all(models, request.options, cases, "parameters")
    solved = [(names[k], outcome.run) for k, outcome in finished.outcomes.items()]
    rankings = [
        ranking
        for scenario, base in bases.items()
        for estimate in base.measures.values()
        for ranking in _rankings(base, estimate, {name: run for name, run in solved if run.scenario == scenario})
    ]
    # A derivative that does not exist is an error only if it was asked for by name.
    missing = [fault for _, run in solved for fault in run.errors]
    errors = [fault for base in bases.values() for fault in base.errors] + (missing if named or finished.lost else [])
    warnings = [note for base in bases.values() for note in (*base.warnings, *_infinite(base))]
    warnings += [] if named or finished.lost else [fault._replace(severity="warning") for fault in missing]
    warnings += [warning(note) for _, run in solved for note in _kinks(run)]
    first = next(iter(models.values()))
    notes = tuple(dict.fromkeys(warnings)), tuple(dict.fromkeys(errors))
    return Sensitivity(first, tuple(rankings), *notes, finished.interrupted, request.options.seed)


def _label(measure: str, parameter: str) -> str:
    return f"derivative({measure}, {parameter})"


def varied_parameters(model: CheckedModel, values: Mapping[str, Value], named: Sequence[str]) -> Sequence[str]:
    for name in named:
        if name not in model.parameters:
            guess = closest(name, model.parameters)
            raise error(f"there is no parameter '{name}'", model.place, guess and f"did you mean '{guess}'?")
    found = continuous_parameters(model, values)
    if not (named or found):
        hint = "write a rate or a time as `param name = value`"
        raise error("the measures depend on no continuous parameter", model.place, hint)
    return named or found


def continuous_parameters(model: CheckedModel, values: Mapping[str, Value]) -> list[str]:
    usable = continuous(model, [measure.value for measure in model.measures])
    counts = beside_counters(model)
    numbers = {name: value for name, value in values.items() if type(value) is float and math.isfinite(value)}
    return [name for name, x in numbers.items() if name in usable and not (name in counts and x.is_integer())]


def _rankings(base: Run, estimate: Estimate, runs: Mapping[str, Run]) -> Iterator[Ranking]:
    slopes = {name: run.measures.get(_label(estimate.name, name)) for name, run in runs.items()}
    for k, at in enumerate([None] if estimate.at is None else estimate.at.tolist()):
        point = point_of(estimate, k)
        effects = [
            _effect(base, point, name, point_of(slope, k)) for name, slope in slopes.items() if slope is not None
        ]
        effects.sort(key=lambda e: (-abs(e.elasticity or 0.0), -abs(e.derivative * e.parameter_value)))
        yield Ranking(base.scenario, point, at, tuple(effects))


def point_of(estimate: Estimate, k: int) -> Estimate:
    value, bound = (float(np.ravel(part)[k]) for part in (estimate.value, estimate.error))
    return estimate._replace(value=value, error=bound, at=None, second=None)


def _effect(base: Run, measure: Estimate, name: str, slope: Estimate) -> Effect:
    value = base.parameters[name]
    assert isinstance(value, float)
    derivative, bound = float(slope.value), float(slope.error)
    least = abs(float(measure.value)) - float(measure.error)
    if not least > 0:
        return Effect(name, value, derivative, bound, None, None)
    elasticity = derivative * value / float(measure.value) + 0.0
    doubt = (bound * abs(value) + abs(elasticity) * float(measure.error)) / least
    return Effect(name, value, derivative, bound, elasticity, doubt)


def _infinite(base: Run) -> Iterator[Diagnostic]:
    for estimate in base.measures.values():
        if not np.isfinite(estimate.value).all():
            yield warning(f"{estimate.name} is infinite, so it has no derivatives")


def _kinks(run: Run) -> Iterator[str]:
    """A derivative's error is shown beside it, so of its warnings only this one adds anything."""
    return (note for estimate in run.measures.values() for note in estimate.warnings if "kink" in note)
