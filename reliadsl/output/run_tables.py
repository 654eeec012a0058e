"""The runs of `solve` as tables: measures, curves, and a row for each point of a sweep."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from reliadsl.output.digits import DIGITS, given, rounded
from reliadsl.output.facts import KIND_NAMES, Point, Units, checked_points, failure, measure_axes, points, scenarios
from reliadsl.output.table import Column, Table, columns_of
from reliadsl.planning.registry import is_rough
from reliadsl.results.runs import Run
from reliadsl.results.studies import Optimum, Study

FAILED = "failed"
_VERDICTS = {"met": "met", "failed": "NOT MET", "open": "too close to tell"}
_VERDICT_DIGITS = 6
_SIDE_BY_SIDE = 7
_OPTIMUM_DIGITS = 6
_ROUGH = "This is the best point found. The objective is approximate, so the true optimum may differ in early digits."


class _Cell(NamedTuple):
    first: Point
    second: Point | None


_Curve = dict[float | None, _Cell]


def tables(study: Study, digits: int = DIGITS, grid: bool = False) -> list[Table]:
    layout = _Layout(study, digits)
    found = [_with_baseline(table, study) for table in (layout.grids() if grid and study.swept else layout.tables())]
    # A note that several tables in a row share stands under the last of them.
    return [this._replace(notes=()) if this.notes == after.notes else this for this, after in pairwise(found)] + found[
        -1:
    ]


def leading_tables(study: Study, digits: int) -> list[Table]:
    """The verdicts, and the optimum."""
    layout = _Layout(study, digits)
    return [layout.requirements(), *([layout.optimum()] if study.optimised else [])]


def summary(study: Study) -> str:
    """The size of the model and the unit of time, in a few words."""
    parts = [f"{len(study.runs):,} runs"] if study.swept else []
    if sizes := {run.states for run in study.runs if run.states is not None}:
        span = f"{min(sizes):,}" if len(sizes) == 1 else f"{min(sizes):,} to {max(sizes):,}"
        parts.append(f"{span} state{'s' * (max(sizes) != 1)}")
    if len(names := scenarios(study)) == 1 and names != ["default"]:
        parts.append(f"scenario {names[0]}")
    if study.model.time_unit:
        parts.append(f"time in {study.model.time_unit}")
    return ", ".join(parts)


class _Layout:
    def __init__(self, study: Study, digits: int) -> None:
        self.study, self.runs, self.digits = study, study.runs, digits
        self.units = Units(study.model)
        self.optima = list(zip(study.runs, study.optima, strict=False))
        self.axes = measure_axes(study)
        self.several_scenarios = len(scenarios(study)) > 1

    def tables(self) -> Iterator[Table]:
        singles = [name for name, axis in self.axes.items() if axis is None]
        if self.study.swept:
            if singles or self.study.optimised or any(run.errors for run in self.runs):
                yield self._sweep(singles)
        else:
            if self.study.optimised:
                yield self.optimum()
            if singles:
                yield self._measures(singles)
        for names in self._curves_by_axis():
            if not self.study.swept and 1 < len(self.runs) <= _SIDE_BY_SIDE:
                yield from map(self._scenario_curves, names)
            else:
                yield self._curves(names)
        if any(run.requirements for run in self.runs):
            yield self.requirements()

    def grids(self) -> Iterator[Table]:
        """A table for each measure, with the last sweep across the top."""
        *down, across = self.study.swept
        for name, axis in self.axes.items():
            rows: dict[tuple[object, ...], tuple[Run, float | None]] = {}
            cells: dict[str, dict[tuple[object, ...], _Cell | None]] = {}
            for run in self.runs:
                heading = f"{across} = {given(run.parameters.get(across, ''))} {self.units.parameters[across]}".rstrip()
                for at, cell in _curve(run, name).items() or [(None, None)] * (axis is None):
                    key = (run.scenario, *(given(run.parameters.get(other, "")) for other in down), at)
                    rows.setdefault(key, (run, at))
                    cells.setdefault(heading, {})[key] = cell
            columns = [*self._keys([run for run, _ in rows.values()])][:-1]
            columns += [self._axis(name, [at for _, at in rows.values()])] * (axis is not None)
            for heading, own in cells.items():
                shown = [str(cell.first.shown(self.digits)) if (cell := own.get(key)) else FAILED for key in rows]
                columns.append(Column(heading, shown, numeric=True))
            every = [cell for own in cells.values() for cell in own.values()]
            yield Table(self.units.measure(name), columns, _method_notes({name: every}))
        if any(run.requirements for run in self.runs):
            yield self.requirements()

    def requirements(self) -> Table:
        judged = [(run, verdict) for run in self.runs for verdict in run.requirements]
        rows = []
        for _, one in judged:
            value = (
                ""
                if math.isnan(one.value)
                else str(rounded(one.value, one.error, digits=min(self.digits, _VERDICT_DIGITS)))
            )
            rows.append([one.condition, value, _VERDICTS[one.verdict], one.text * (one.text != one.condition)])
        columns = columns_of(["requirement", "value", "verdict", "description"], rows)
        return Table("", [*self._keys([run for run, _ in judged]), *columns])

    def _measures(self, names: Sequence[str]) -> Table:
        rows = []
        for name in names:
            for run in self.runs:
                cell = _curve(run, name).get(None)
                first = self._in_full(cell.first) if cell else [FAILED, "", "", ""]
                second = self._in_full(cell.second) if cell and cell.second else [""] * 4
                scenario, unit = run.scenario * self.several_scenarios, self.units.measures.get(name, "")
                problem = failure(run) if cell is None and len(self.runs) > 1 else ""
                described = self.units.descriptions.get(name, "") * (run is self.runs[0])
                rest = [unit, first[3], *second[:2], second[3], problem, described]
                rows.append([name, scenario, *first[:2], _difference(cell), first[2], *rest])
        headings = ["measure", "scenario", "value", "error", "difference", "error is", "unit", "method", "second value"]
        return Table("", columns_of([*headings, "its error", "by", "problem", "description"], rows))

    def _in_full(self, point: Point) -> list[str]:
        shown = point.shown(self.digits, beside_error=True)
        return [shown.value, shown.margin, KIND_NAMES[point.kind], point.method]

    def optimum(self) -> Table:
        """A scenario that sets the parameters itself has no row."""
        chosen = [(run, optimum) for run, optimum in self.optima if optimum or not run.measures]
        runs = [run for run, _ in chosen]
        problems = Column("problem", ["" if run.measures else failure(run) for run in runs])
        return Table(self._goal(), [*self._keys(runs), *self._choices(chosen), problems], self._roughness())

    def _roughness(self) -> list[str]:
        """The parameters are shown as they were used, with more digits than an approximate objective fixes."""
        methods = {optimum.objective.method for _, optimum in self.optima if optimum}
        return [_ROUGH] if any(map(is_rough, methods)) else []

    def _goal(self) -> str:
        goal = self.study.model.optimisation
        if goal is None or not self.study.optimised:
            return ""
        constraints = ", ".join(constraint.text for constraint in goal.constraints)
        return f"{'Maximum' if goal.maximize else 'Minimum'} of {goal.text}" + f" with {constraints}" * bool(
            constraints
        )

    def _choices(self, optima: Sequence[tuple[Run, Optimum | None]], reported: Sequence[str] = ()) -> Iterator[Column]:
        """The optimised parameters, and the objective unless it is one of them or `reported` anyway."""
        for name in self.study.optimised:
            cells = [
                given(run.parameters[name], _OPTIMUM_DIGITS) if name in run.parameters else FAILED for run, _ in optima
            ]
            yield Column(self.units.parameter(name), cells, numeric=True)
        objective = next((optimum.objective.name for _, optimum in optima if optimum), None)
        if objective is not None and objective not in (*reported, *self.study.optimised):
            values = [str(points(best.objective)[0].shown(self.digits)) if best else "" for _, best in optima]
            yield Column(self.units.measure(objective), values, numeric=True)

    def _sweep(self, names: Sequence[str]) -> Table:
        columns, notes = [*self._keys(self.runs), *self._choices(self.optima, names)], {}
        for name in names:
            cells = [_curve(run, name).get(None) for run in self.runs]
            columns += self._values(self.units.measure(name), cells, self.runs, alone=len(names) == 1)
            notes[name] = cells
        columns.append(Column("problem", [failure(run) for run in self.runs]))
        return Table(self._goal(), columns, [*_method_notes(notes), *self._roughness()])

    def _curves_by_axis(self) -> list[list[str]]:
        """Curves share a table if they have the same points."""
        groups: dict[object, list[str]] = {}
        for name, axis in self.axes.items():
            known = [run.measures[name].at for run in self.runs if name in run.measures]
            if axis is not None and known and known[0] is not None:
                groups.setdefault((self.units.axis(name, axis), tuple(known[0])), []).append(name)
        return list(groups.values())

    def _curves(self, names: Sequence[str]) -> Table:
        rows: list[tuple[Run, float | None]] = []
        cells: dict[str, list[_Cell | None]] = {name: [] for name in names}
        for run in self.runs:
            curves = [_curve(run, name) for name in names]
            for at in dict.fromkeys(at for curve in curves for at in curve) or [None]:
                rows.append((run, at))
                for name, curve in zip(names, curves, strict=True):
                    cells[name].append(curve.get(at))
        runs = [run for run, _ in rows]
        columns = [*self._keys(runs), self._axis(names[0], [at for _, at in rows])]
        for name in names:
            columns += self._values(self.units.measure(name), cells[name], runs, alone=len(names) == 1)
        return Table("", columns, _method_notes(cells))

    def _scenario_curves(self, name: str) -> Table:
        curves = [_curve(run, name) for run in self.runs]
        ats = list(dict.fromkeys(at for curve in curves for at in curve))
        if any(curve and list(curve) != ats for curve in curves):
            ats.sort(key=lambda at: at or 0.0)
        columns = [self._axis(name, ats)]
        for run, curve in zip(self.runs, curves, strict=True):
            columns += self._values(run.scenario, [curve.get(at) for at in ats], [run] * len(ats))
        cells: list[_Cell | None] = [cell for curve in curves for cell in curve.values()]
        return Table(self.units.measure(name), columns, _method_notes({name: cells}))

    def _axis(self, name: str, ats: Sequence[float | None]) -> Column:
        heading = self.units.axis(name, self.axes[name] or "")
        return Column(heading, ["" if at is None else given(at) for at in ats], numeric=True, key=True)

    def _keys(self, runs: Sequence[Run]) -> Iterator[Column]:
        if self.several_scenarios:
            yield Column("scenario", [run.scenario for run in runs], key=True)
        for name in self.study.swept:
            cells = [given(run.parameters.get(name, "")) for run in runs]
            yield Column(self.units.parameter(name), cells, numeric=True, key=True)

    def _values(
        self, heading: str, cells: Sequence[_Cell | None], runs: Sequence[Run], *, alone: bool = False
    ) -> list[Column]:
        """A measure that is `alone` in its table has room for its errors."""
        shown = [cell.first.shown(self.digits, beside_error=alone) if cell else None for cell in cells]
        first = [
            (number.value if alone else str(number)) if number else FAILED * bool(run.errors)
            for number, run in zip(shown, runs, strict=True)
        ]
        errors = [number.margin if number and alone else "" for number in shown]
        second = [str(cell.second.shown(self.digits)) if cell and cell.second else "" for cell in cells]
        return [
            Column(heading, first, numeric=True),
            Column("error", errors),
            Column("difference" if alone else f"{heading}, difference", list(map(_difference, cells))),
            Column(f"{heading}, second", second, numeric=True),
        ]


def _difference(cell: _Cell | None) -> str:
    if cell is None or cell.first.difference is None or math.isnan(cell.first.difference[0]):
        return ""
    return "+" * (cell.first.difference[0] > 0) + str(rounded(*cell.first.difference, statistical=True))


def _with_baseline(table: Table, study: Study) -> Table:
    if study.baseline is None or not any(column.heading.endswith("difference") for column in table.filled()):
        return table
    run = study.runs[study.baseline]
    keys = [f"{name} = {given(run.parameters[name])}" for name in study.swept]
    name = ", ".join([f"scenario {run.scenario}"] * (len(scenarios(study)) > 1) + keys)
    return table._replace(notes=(*table.notes, f"Differences are from {name}, each with its own 95% interval."))


def _curve(run: Run, name: str) -> _Curve:
    if name not in run.measures:
        return {}
    return {first.at: _Cell(first, second) for first, second in checked_points(run.measures[name])}


def _method_notes(cells_by_measure: dict[str, list[_Cell | None]]) -> list[str]:
    """For tables with no room for a method and an error in each row."""
    measures: dict[str, list[str]] = {}
    for name, cells in cells_by_measure.items():
        first = dict.fromkeys(_labelled(cell.first) for cell in cells if cell)
        second = dict.fromkeys(_labelled(cell.second) for cell in cells if cell and cell.second)
        if first:
            text = " or ".join(first) + f", then {' or '.join(second)}" * bool(second)
            measures.setdefault(text, []).append(name)
    if not measures:
        return []
    by = "; ".join(text + f" for {', '.join(names)}" * (len(measures) > 1) for text, names in measures.items())
    return [f"Method: {by}."]


def _labelled(point: Point) -> str:
    return f"{point.method} (±: {KIND_NAMES[point.kind]})"
