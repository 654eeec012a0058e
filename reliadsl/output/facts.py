"""What every format says about a result: names, units, points, warnings and errors."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from reliadsl.base.diagnostics import Diagnostic, warning
from reliadsl.base.error_kinds import ErrorKind
from reliadsl.ir.model import CheckedModel
from reliadsl.language.units import converted
from reliadsl.output.digits import DIGITS, Rounded, given, rounded
from reliadsl.results.runs import Estimate, Run
from reliadsl.results.studies import Sensitivity, Study, Uncertainty
from reliadsl.results.trees import CutSets, Importance

Outcome: TypeAlias = Study | Sensitivity | Uncertainty | CutSets | Importance

KIND_NAMES: dict[ErrorKind, str] = {"bound": "proved bound", "estimate": "estimate", "confidence": "95% interval"}


class Point(NamedTuple):
    """A single measure, or one point of a curve."""

    at: float | None
    value: float
    error: float
    method: str
    kind: ErrorKind
    low: float = -math.inf
    high: float = math.inf
    """The limits of what is possible."""
    difference: tuple[float, float] | None = None
    """From the baseline, with its error."""

    @property
    def interval(self) -> tuple[float, float]:
        return max(self.value - self.error, self.low), min(self.value + self.error, self.high)

    def shown(self, digits: int = DIGITS, beside_error: bool = False) -> Rounded:
        number = rounded(
            self.value, self.error, statistical=self.kind == "confidence", digits=digits, beside_error=beside_error
        )
        return number.within(self.low, self.high)


def points(estimate: Estimate) -> list[Point]:
    numbers = (estimate.value, estimate.error, *estimate.limits, *(estimate.difference or ()))
    ats = [None] if estimate.at is None else estimate.at.tolist()
    rows = [map(float, numbers)] if estimate.at is None else np.stack(np.broadcast_arrays(*numbers), 1).tolist()
    return [
        Point(at, value, error, estimate.method, estimate.error_kind, low, high, (rest[0], rest[1]) if rest else None)
        for at, (value, error, low, high, *rest) in zip(ats, rows, strict=True)
    ]


def checked_points(estimate: Estimate) -> Iterator[tuple[Point, Point | None]]:
    """Each point, with the second engine's if it was verified."""
    first = points(estimate)
    return zip(first, points(estimate.second) if estimate.second else [None] * len(first), strict=True)


def measure_axes(study: Study) -> dict[str, str | None]:
    """Every measure that was asked for, failed ones too, with the name of its axis if it is a curve."""
    axes = {measure.name: measure.axis.name if measure.axis else None for measure in study.model.measures}
    return axes | {name: estimate.axis for run in study.runs for name, estimate in run.measures.items()}


def scenarios(study: Study) -> list[str]:
    return list(dict.fromkeys(run.scenario for run in study.runs))


def failure(run: Run) -> str:
    return "; ".join(dict.fromkeys(fault.message for fault in run.errors))


def unit(model: CheckedModel, dimension: float | None) -> str:
    if not dimension or model.time_unit is None:
        return ""
    name = model.time_unit if dimension > 0 else "per " + model.time_unit.removesuffix("s")
    return name if abs(dimension) == 1 else f"{name}^{abs(dimension):g}"


def duration(model: CheckedModel, time: float) -> str:
    """Whole years are written as such: 15 years, and not 131400 hours."""
    if model.time_unit and (years := time / converted(1.0, "years", model.time_unit)[0]) >= 1 and years.is_integer():
        return f"{given(years)} year{'s' * (years > 1)}"
    return f"{given(time)} {unit(model, 1)}".rstrip()


class Units:
    """The unit of each name, or "" where none is known."""

    def __init__(self, model: CheckedModel) -> None:
        self.parameters = {name: unit(model, parameter.dimension) for name, parameter in model.parameters.items()}
        self.measures = {measure.name: unit(model, measure.dimension) for measure in model.measures}
        self.descriptions = {measure.name: measure.description for measure in model.measures}
        self.axes = {measure.name: unit(model, measure.axis.dimension) for measure in model.measures if measure.axis}

    def parameter(self, name: str) -> str:
        return _with_unit(name, self.parameters.get(name))

    def measure(self, name: str) -> str:
        return _with_unit(name, self.measures.get(name))

    def axis(self, measure: str, axis: str) -> str:
        return _with_unit(axis, self.axes.get(measure))


def _with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def measure_at(name: str, axis: str | None, at: float | None) -> str:
    return name if at is None else f"{name} at {axis} = {given(at)}"


def diagnostics(outcome: Outcome) -> list[Diagnostic]:
    """Every distinct warning and error."""
    found = [*outcome.model.warnings, *outcome.warnings]
    if not isinstance(outcome, Study):
        return list(dict.fromkeys([*found, *outcome.errors]))
    for run in outcome.runs:
        found += [*run.warnings, *_measure_warnings(run), *run.errors]
    return list(dict.fromkeys(found))


def _measure_warnings(run: Run) -> Iterable[Diagnostic]:
    """Those that the run does not itself repeat."""
    for name, estimate in run.measures.items():
        for text in estimate.warnings:
            if not any(text in known.message for known in run.warnings):
                yield warning(text if text.startswith(name) else f"{name}: {text}")


def simulation_seed(outcome: Study | Sensitivity | CutSets | Importance) -> int | None:
    """None unless something was simulated."""
    if isinstance(outcome, Study):
        estimates = [estimate for run in outcome.runs for estimate in run.measures.values()]
    elif isinstance(outcome, Sensitivity):
        estimates = [ranking.measure for ranking in outcome.rankings]
    else:
        estimates = [outcome.measure]
    simulated = any(one and one.error_kind == "confidence" for first in estimates for one in (first, first.second))
    return outcome.seed if simulated else None


def has_content(outcome: Outcome) -> bool:
    """Whether there is anything to show but errors."""
    if isinstance(outcome, Study):
        return len(outcome.runs) > 1 or any(run.measures or not run.errors for run in outcome.runs)
    if isinstance(outcome, CutSets | Importance):
        return True
    return bool(outcome.rankings if isinstance(outcome, Sensitivity) else outcome.spreads)
