"""`uncertainty`: the spread of each measure when the `param p = x ~ D` parameters are drawn from their laws.

The samples are several independently scrambled Sobol' sequences, interleaved. Each gives an unbiased mean, so their
scatter gives the error of the mean, and an interrupted study still has an even design.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats, Ints
from reliadsl.base.diagnostics import Diagnostic, error, warning
from reliadsl.base.limits import Limits
from reliadsl.ir.evaluate import as_distribution
from reliadsl.ir.expr import const, parameters_in
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import CheckedModel, Measure, Parameter, Values
from reliadsl.measures.derivatives.roles import following
from reliadsl.results.runs import Run
from reliadsl.results.studies import Spread, Uncertainty
from reliadsl.studies.drivers import drivers
from reliadsl.studies.request import Request
from reliadsl.studies.runs import Case, reported, solve_all
from reliadsl.studies.sweeps import Point

DEFAULT_SAMPLES = 1024
_SEQUENCES = 8
_BITS = 30


def uncertainty(request: Request, samples: int = DEFAULT_SAMPLES) -> Uncertainty:
    """A parameter that is set, or that the scenario sets, is not drawn. Sweeps and optimisation play no part."""
    seed = request.options.seed or 0
    request = request._replace(options=request.options._replace(seed=seed))
    models, bases = reported(request)
    first, limits = next(iter(models.values())), request.options.limits
    if not 2 <= samples <= limits.runs // len(models):
        raise error(f"there must be from 2 to {limits.runs // len(models):,} samples, not {samples:,}")
    drawn = {scenario: _uncertain(request, model, scenario) for scenario, model in models.items()}
    names = list(dict.fromkeys(parameter.name for parameters in drawn.values() for parameter in parameters))
    levels = dict(zip(names, _levels(samples, len(names), seed).T, strict=True))
    seeds = np.random.SeedSequence(seed).generate_state(samples).tolist()
    cases = []
    for scenario, model in models.items():
        measures = tuple(_on_fixed_axis(measure, bases[scenario]) for measure in model.measures)
        points = _draw(model, drawn[scenario], levels, limits)
        cases += [Case(scenario, point, (), seeds[k], measures) for k, point in enumerate(points)]
    finished = solve_all(models, request.options, cases, "samples")
    runs = {position: solved.run for position, solved in finished.outcomes.items()}

    spreads: list[Spread] = []
    for scenario, model in models.items():
        own = {position % samples: run for position, run in runs.items() if run.scenario == scenario}
        inputs = {parameter.name: levels[parameter.name] for parameter in drawn[scenario]}
        spreads += [spread for measure in model.measures for spread in _spreads(measure.name, own, inputs)]
    laws = {
        parameter.name: str(Instance(models[scenario], limits=limits).value(parameter.uncertainty))
        for scenario in reversed(models)
        for parameter in drawn[scenario]
        if parameter.uncertainty is not None
    }
    made = tuple(runs.values())
    warnings = tuple(dict.fromkeys(note for base in bases.values() for note in base.warnings))
    errors = tuple(_failures(made, names))
    return Uncertainty(
        first, tuple(spreads), laws, samples, seed, made, (*warnings, *_missed(made)), errors, finished.interrupted
    )


def _uncertain(request: Request, model: CheckedModel, scenario: str) -> list[Parameter]:
    declared = [parameter for parameter in model.parameters.values() if parameter.uncertainty is not None]
    found = [parameter for parameter in declared if parameter.name not in request.pinned(model, scenario)]
    if not found:
        hint = "write a distribution after a value, and do not set it: param mu = 0.5 ~ uniform(0.3, 0.7)"
        raise error("no parameter is uncertain", model.place, hint)
    return found


def _levels(samples: int, dimension: int, seed: int) -> Floats:
    """By sample and parameter, a probability strictly between 0 and 1."""
    from scipy.stats import qmc

    power = (math.ceil(samples / _SEQUENCES) - 1).bit_length()
    streams = np.random.default_rng(seed).spawn(_SEQUENCES)
    sequences = [qmc.Sobol(dimension, bits=_BITS, rng=stream).random_base2(power) for stream in streams]
    return np.stack(sequences, axis=1).reshape(-1, dimension)[:samples] + 2.0 ** -(_BITS + 1)


def _on_fixed_axis(measure: Measure, base: Run) -> Measure:
    """A curve keeps its points even if their range mentions an uncertain parameter."""
    estimate = base.measures.get(measure.name)
    if measure.axis is None or estimate is None or estimate.at is None:
        return measure
    values = Values(measure.axis.values.place, const(tuple(estimate.at.tolist())))
    return measure._replace(axis=measure.axis._replace(values=values))


def _draw(
    model: CheckedModel, parameters: list[Parameter], levels: Mapping[str, Floats], limits: Limits
) -> list[Point]:
    """A law that mentions another uncertain parameter is taken at that one's drawn value."""
    points: list[Point] = [{} for _ in levels[parameters[0].name]]
    moved = {parameter.name: following(model, parameter.name) for parameter in parameters}
    waiting = {p.name: p.uncertainty for p in parameters if p.uncertainty is not None}
    needs = {n: {o for o in moved if o != n and moved[o] & parameters_in(law) - moved[n]} for n, law in waiting.items()}
    while waiting:
        name = next((name for name in waiting if needs[name].isdisjoint(waiting)), None)
        if name is None:
            place = model.parameters[next(iter(waiting))].place
            raise error(f"the distributions of {' and '.join(waiting)} depend on each other", place)
        law = waiting.pop(name)
        groups = [slice(k, k + 1) for k in range(len(points))] if needs[name] else [slice(None)]
        for group in groups:
            instance = Instance(model.at(points[group][0]), points[group][0], limits=limits)
            values = as_distribution(instance.value(law), law.place).quantile(levels[name][group])
            for point, value in zip(points[group], values.tolist(), strict=True):
                point[name] = value
    return points


def _spreads(name: str, runs: Mapping[int, Run], levels: Mapping[str, Floats]) -> Iterator[Spread]:
    solved = {k: run for k, run in runs.items() if name in run.measures}
    if len(solved) < 2:
        return
    rows = np.array(list(solved))
    estimates = [run.measures[name] for run in solved.values()]
    values = np.array([np.atleast_1d(estimate.value) for estimate in estimates])
    errors = np.array([np.atleast_1d(estimate.error) for estimate in estimates])
    first, scenario = estimates[0], solved[int(rows[0])].scenario
    inputs = {parameter: column[rows] for parameter, column in levels.items()}
    for k, at in enumerate([None] if first.at is None else first.at.tolist()):
        column = values[:, k]
        # A simulation's errors are independent from sample to sample, so the scatter has them already.
        bias = 0.0 if first.error_kind == "confidence" else float(errors[:, k].mean())
        mean, doubt, sd = _moments(column, rows)
        points = np.quantile(column, [0.05, 0.5, 0.95], method="hazen" if math.isfinite(mean) else "inverted_cdf")
        p05, p50, p95 = points.tolist()
        ranked = drivers(inputs, column) if sd > bias else ()
        yield Spread(scenario, name, first.axis, at, mean, doubt + bias, sd, p05, p50, p95, ranked, column)


def _moments(values: Floats, rows: Ints) -> tuple[float, float, float]:
    """The mean, the half-width of its 95% interval, and the standard deviation."""
    from scipy.special import stdtrit

    if not np.isfinite(values).all():
        return (math.inf if values.max() == math.inf else -math.inf), 0.0, math.inf
    size = float(np.abs(values).max()) or 1.0
    centred = (values - values[0]) / size
    means = np.array([centred[rows % _SEQUENCES == k].mean() for k in np.unique(rows % _SEQUENCES)])
    scatter = stdtrit(len(means) - 1, 0.975) * means.std(ddof=1) / math.sqrt(len(means)) if len(means) > 1 else math.inf
    mean = float(values[0] + size * centred.mean())
    rounding = EPSILON * abs(mean) if centred.any() else 0.0
    return mean, size * float(scatter) + rounding, size * float(centred.std(ddof=1))


def _failures(runs: tuple[Run, ...], names: list[str]) -> Iterator[Diagnostic]:
    if failed := [run for run in runs if run.errors]:
        fault, values = failed[0].errors[0], failed[0].parameters
        where = ", ".join(f"{name} = {values[name]:.6g}" for name in names if isinstance(values.get(name), float))
        message = f"{len(failed):,} of {len(runs):,} samples failed and are left out, which biases the spread"
        yield Diagnostic(message, fault.place, f"at {where}: {fault.message}")


def _missed(runs: tuple[Run, ...]) -> Iterator[Diagnostic]:
    notes: dict[str, list[str]] = {}
    for estimate in (estimate for run in runs for estimate in run.measures.values() if estimate.warnings):
        notes.setdefault(estimate.name, []).append(estimate.warnings[0])
    return (warning(f"{name}, in {len(found):,} of {len(runs):,} samples: {found[0]}") for name, found in notes.items())
