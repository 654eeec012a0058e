"""Results as tidy data, with one number to a row: for CSV and for data frames."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import Any, NamedTuple

from reliadsl.ir.printing import value_text
from reliadsl.output.facts import Outcome, Units, checked_points, failure, measure_axes
from reliadsl.results.runs import Run
from reliadsl.results.studies import Effect, Sensitivity, Study, Swing, Uncertainty
from reliadsl.results.trees import CutSets, Importance

_FORMULA_STARTS = ("=", "+", "-", "@")
_MEASURE = ["measure", "at", "value", "error", "method"]
_SECOND = ["second_value", "second_error", "second_method"]


class Records(NamedTuple):
    """Cells are numbers, truth values, text, or None where there is nothing."""

    columns: list[str]
    rows: list[list[Any]]


def records(outcome: Outcome) -> Records:
    if isinstance(outcome, Study):
        return _with_units(_runs(outcome), outcome)
    if isinstance(outcome, CutSets | Importance):
        from reliadsl.output import trees

        return Records(*trees.rows(outcome))
    return _with_units(_effects(outcome) if isinstance(outcome, Sensitivity) else _spreads(outcome), outcome)


def _with_units(found: Records, outcome: Outcome) -> Records:
    """Those of the measures."""
    units, k = Units(outcome.model).measures, found.columns.index("measure")
    return Records([*found.columns, "unit"], [[*row, units.get(row[k]) or None] for row in found.rows])


def to_csv(outcome: Outcome) -> str:
    import csv

    columns, rows = records(outcome)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([csv_cell(cell) for cell in row] for row in [columns, *rows])
    return text.getvalue()


def csv_cell(cell: Any) -> str:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    if not isinstance(cell, str):
        return "" if cell is None else value_text(cell)
    text = "".join(c if c.isprintable() else " " for c in cell)
    return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text


def _runs(study: Study) -> Records:
    varied = list(dict.fromkeys(study.swept + study.optimised))
    verified = any(estimate.second for run in study.runs for estimate in run.measures.values())
    fixed = _MEASURE + _SECOND * verified + ["problem"] * any(run.errors for run in study.runs)
    columns = [
        "scenario",
        *(f"param {name}" if name in (*fixed, "scenario", "unit") else name for name in varied),
        *fixed,
    ]
    rows = [
        [run.scenario, *(_parameter(run.parameters.get(name)) for name in varied), *map(cells.get, fixed)]
        for run, cells in _measure_cells(study)
    ]
    return Records(columns, rows)


def _measure_cells(study: Study) -> Iterator[tuple[Run, dict[str, Any]]]:
    names = list(measure_axes(study))
    for run in study.runs:
        missing = [name for name in names if name not in run.measures]
        for name in names:
            if name in run.measures:
                for first, second in checked_points(run.measures[name]):
                    cells = {"measure": name, **first._asdict(), "problem": None if missing else failure(run) or None}
                    yield run, cells | (dict(zip(_SECOND, second[1:4], strict=True)) if second else {})
            elif run.errors:
                yield run, {"measure": name, "problem": failure(run)}


def _parameter(value: Any) -> Any:
    return value if value is None or isinstance(value, float | int) else value_text(value)


def _effects(sensitivity: Sensitivity) -> Records:
    rows = [
        [ranking.scenario, ranking.measure.name, ranking.at, float(ranking.measure.value), *effect]
        for ranking in sensitivity.rankings
        for effect in [[cell if cell == cell else None for cell in one] for one in ranking.swings] or ranking.effects
    ]
    return Records(["scenario", "measure", "at", "value", *(Swing if sensitivity.factor else Effect)._fields], rows)


def _spreads(uncertainty: Uncertainty) -> Records:
    fields = ["scenario", "measure", "at", "mean", "mean_error", "sd", "p05", "p50", "p95"]
    rows = []
    for spread in uncertainty.spreads:
        shares = {driver.parameter: driver.share for driver in spread.drivers}
        rows.append([*(getattr(spread, field) for field in fields), *map(shares.get, uncertainty.laws)])
    return Records([*fields, *(f"share_{name}" for name in uncertainty.laws)], rows)
