"""Results as strict JSON."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from reliadsl.base.diagnostics import Diagnostic
from reliadsl.output.facts import Outcome, Units, simulation_seed
from reliadsl.results.runs import Estimate, Run
from reliadsl.results.studies import Optimum, Ranking, Sensitivity, Spread, Study, Uncertainty
from reliadsl.results.trees import CutSets, Importance

FORMAT = 1


def to_json(outcome: Outcome) -> str:
    return dumps(to_data(outcome))


def to_data(outcome: Outcome) -> dict[str, Any]:
    """The document, of dictionaries, lists, strings and finite numbers."""
    data: dict[str, Any] = {"format": FORMAT, "model": outcome.model.title, "time_unit": outcome.model.time_unit}
    errors: Iterable[Diagnostic] = ()
    if not isinstance(outcome, Uncertainty) and (seed := simulation_seed(outcome)) is not None:
        data["seed"] = seed
    if isinstance(outcome, Study):
        units, optima = Units(outcome.model), outcome.optima or [None] * len(outcome.runs)
        data |= _unless_empty(swept=outcome.swept, optimised=outcome.optimised)
        data |= {} if outcome.baseline is None else {"baseline": outcome.baseline}
        data["runs"] = [_run(run, optimum, units) for run, optimum in zip(outcome.runs, optima, strict=True)]
    elif isinstance(outcome, Sensitivity):
        data["sensitivity"], errors = [_ranking(ranking) for ranking in outcome.rankings], outcome.errors
    elif isinstance(outcome, CutSets | Importance):
        from reliadsl.output import trees

        data |= {"mean": _estimate(outcome.measure), **trees.data(outcome)}
    else:
        data |= {"samples": outcome.samples, "seed": outcome.seed, "distributions": outcome.laws}
        data["uncertainty"], errors = [_spread(spread) for spread in outcome.spreads], outcome.errors
    data |= diagnostics_data([*outcome.model.warnings, *outcome.warnings], errors)
    return plain(data | _unless_empty(interrupted=outcome.interrupted))  # type: ignore[no-any-return]


def diagnostics_data(warnings: Iterable[Diagnostic], errors: Iterable[Diagnostic]) -> dict[str, Any]:
    return _unless_empty(
        warnings=[_diagnostic(item) for item in dict.fromkeys(warnings)],
        errors=[_diagnostic(item) for item in dict.fromkeys(errors)],
    )


def plain(value: Any) -> Any:
    """Infinity becomes "inf", NaN becomes null, and a distribution becomes its text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else repr(value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if type(value) in (list, tuple) else str(value)


def dumps(data: Any) -> str:
    """In ASCII, so that no console can spoil it, and with a line for each measure rather than for each number."""
    return _indented(data, "") + "\n"


def _indented(data: Any, margin: str) -> str:
    if not _has_parts(data):
        return json.dumps(data, allow_nan=False)
    inner = margin + "  "
    if isinstance(data, dict):
        lines = [f"{inner}{json.dumps(key)}: {_indented(item, inner)}" for key, item in data.items()]
        return "{\n" + ",\n".join(lines) + f"\n{margin}}}"
    return "[\n" + ",\n".join(inner + _indented(item, inner) for item in data) + f"\n{margin}]"


def _has_parts(data: Any) -> bool:
    """Whether there is a dictionary anywhere inside it."""
    items = data.values() if isinstance(data, dict) else data if isinstance(data, list) else ()
    return any(isinstance(item, dict) or _has_parts(item) for item in items)


def _unless_empty(**items: Any) -> dict[str, Any]:
    return {key: item for key, item in items.items() if item}


def _run(run: Run, optimum: Optimum | None, units: Units) -> dict[str, Any]:
    measures = {
        name: _estimate(estimate)
        | _unless_empty(unit=units.measures.get(name), description=units.descriptions.get(name))
        for name, estimate in run.measures.items()
    }
    data: dict[str, Any] = {
        "scenario": run.scenario,
        "parameters": run.parameters,
        "states": run.states,
        "measures": measures,
    }
    data |= _unless_empty(requirements=[verdict._asdict() for verdict in run.requirements])
    if optimum is not None:
        data["optimum"] = {
            "goal": "maximize" if optimum.maximize else "minimize",
            "objective": optimum.objective.name,
            **_estimate(optimum.objective),
            "choice": optimum.choice,
            "on_bound": optimum.on_bound,
            "flat": optimum.flat,
        }
    return data | diagnostics_data(run.warnings, run.errors)


def _estimate(estimate: Estimate) -> dict[str, Any]:
    data = {} if estimate.at is None else {"axis": estimate.axis, "at": estimate.at}
    error = np.broadcast_to(estimate.error, np.shape(estimate.value))
    second = _estimate(estimate.second) if estimate.second else None
    numbers: dict[str, Any] = {"value": estimate.value, "error": error, "method": estimate.method}
    numbers |= {"error_kind": estimate.error_kind, "route": estimate.route}
    numbers |= {"interval": estimate.interval} if estimate.error_kind == "confidence" else {}
    difference = estimate.difference and estimate.difference._asdict()
    return data | numbers | _unless_empty(difference=difference, warnings=estimate.warnings, second=second)


def _ranking(ranking: Ranking) -> dict[str, Any]:
    measure = ranking.measure
    return {
        "scenario": ranking.scenario,
        "measure": measure.name,
        **({} if ranking.at is None else {"axis": measure.axis, "at": ranking.at}),
        **_estimate(measure._replace(at=None)),
        "effects": [effect._asdict() for effect in ranking.effects],
        **_unless_empty(
            swings=[{k: v if v == v else None for k, v in one._asdict().items()} for one in ranking.swings]
        ),
    }


def _spread(spread: Spread) -> dict[str, Any]:
    left_out = {"values"} | ({"axis", "at"} if spread.at is None else set())
    data = {key: item for key, item in spread._asdict().items() if key not in left_out}
    return data | {"drivers": [driver._asdict() for driver in spread.drivers]}


def _diagnostic(item: Diagnostic) -> dict[str, Any]:
    place = (
        {} if item.place is None else {"file": item.place.file, "line": item.place.line, "column": item.place.column}
    )
    return {"message": item.message, **place, **_unless_empty(hint=item.hint)}
