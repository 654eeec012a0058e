"""Panels for the runs of `solve`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from reliadsl.output.digits import given
from reliadsl.output.facts import Point, Units, measure_at, measure_axes, points, scenarios
from reliadsl.output.plots.axes import Mark, Panel, Series, contours, dots, is_number, lines, literal
from reliadsl.output.plots.guides import add_guides, guided_lines, setting, written_unit
from reliadsl.results.runs import Run
from reliadsl.results.studies import Optimum, Study

_MISSING = Point(None, math.nan, 0.0, "", "bound")
_MOST_CURVES = 12
_MOST_DOTS = 20
_FEWEST_ON_A_LINE = 10
_FEW_VALUES = 6


class NotTogether(ValueError):
    """Some measures cannot share an axis."""


class _Quantity(NamedTuple):
    """One number of each run."""

    name: str
    label: str
    of: Callable[[Run], Point]


def curves(study: Study) -> list[Panel]:
    """A panel for each curve, with a line for each scenario; in a sweep, one for each scenario too."""
    units, varied = Units(study.model), _varied(study)
    panels: list[Panel] = []
    for name, axis in measure_axes(study).items():
        if axis is None or _as_map(study):
            continue
        for title, group in _by_scenario(study) if varied else [("", list(study.runs))]:
            series = [
                _series(_label(study, run, varied, scenario=not varied), points(run.measures[name]))
                for run in group
                if name in run.measures
            ]
            if series:
                names = units.axis(name, axis), units.measure(name)
                panels.append(_titled(title, guided_lines(study, series, names, [name], ordered=bool(varied))))
    return panels


def together(study: Study, names: Sequence[str]) -> list[Panel]:
    """Beside curves, a single number is a level line. Single numbers alone run along the sweep."""
    units, varied, axes = Units(study.model), _varied(study), measure_axes(study)
    if unknown := [name for name in names if name not in axes]:
        raise NotTogether(f"'{unknown[0]}' is none of the measures: {', '.join(list(axes)[:20])}")
    along = {units.axis(name, axis) for name in names if (axis := axes[name])}
    if len(along) > 1 or not (along or varied):
        raise NotTogether(f"{' and '.join(names)} need one variable to run along: that of a curve, or a sweep")
    shared = {units.measures.get(name) for name in names}
    height = ", ".join(names) + (f" ({unit})" if len(shared) == 1 and (unit := shared.pop()) else "")
    if not along:
        quantities = [quantity for quantity in _quantities(study) if quantity.name in names]
        return [
            _titled(title, _sweep_lines(study, group, quantities, varied, height))
            for title, group in _by_scenario(study)
        ]
    panels = []
    for title, group in _by_scenario(study):
        series = []
        for run in group:
            found = {name: points(run.measures[name]) for name in names if name in run.measures}
            ats = [point.at for own in found.values() for point in own if point.at is not None]
            for name, own in found.items() if ats else ():
                own = own if axes[name] else [own[0]._replace(at=end) for end in (min(ats), max(ats))]
                series.append(_series(", ".join(filter(None, [name, _label(study, run, varied, scenario=False)])), own))
        panels += [_titled(title, guided_lines(study, series, (min(along), height), names))] * bool(series)
    return panels


def without(study: Study, names: set[str]) -> Study:
    def rest(run: Run) -> Run:
        return run._replace(measures={name: one for name, one in run.measures.items() if name not in names})

    return study._replace(runs=tuple(map(rest, study.runs)))


def sweeps(study: Study) -> list[Panel]:
    """Lines over one parameter, which any others tell apart; but a contour map over two that both have many values."""
    varied = _varied(study)
    if not varied:
        return []
    quantities = list(_quantities(study))
    if len(varied) != 2 or not all(_is_numeric(study.runs, name) for name in varied):
        return [_sweep_lines(study, study.runs, [quantity], varied, quantity.label) for quantity in quantities]
    panels = []
    for quantity in quantities:
        for title, group in _by_scenario(study):
            # A scenario may pin one of the two.
            free = [name for name in varied if _count(group, name) > 1]
            if len(free) == 2 and min(_count(group, name) for name in free) > _FEW_VALUES:
                panels.append(_titled(title, _map(study, group, quantity, free)))
            elif free:
                panels.append(_titled(title, _sweep_lines(study, group, [quantity], free, quantity.label)))
    return panels


def optima(study: Study) -> list[Panel]:
    """The objective at the points that the search visited, with the best one marked."""
    found = [(run, optimum) for run, optimum in zip(study.runs, study.optima, strict=False) if optimum]
    if _varied(study):
        return []
    units = Units(study.model)
    panels: list[Panel] = []
    profiles: dict[str, list[tuple[Series, Mark]]] = {}
    for run, optimum in found:
        names, label = list(optimum.choice), _label(study, run, [])
        if len(names) == 2 and (position := _few_choices(study, optimum)) is not None:
            panels.append(_titled(label, _by_choice(optimum, position, units)))
        elif len(names) == 2 and (surface := _surface(optimum)) is not None:
            labels = units.parameter(names[0]), units.parameter(names[1]), units.measure(optimum.objective.name)
            mark = Mark(_goal(optimum.maximize), *optimum.choice.values())
            panels.append(_titled(label, partial(contours, points=surface, names=labels, marks=[mark])))
        elif optimum.visited:
            for position, name in enumerate(names):
                mark = Mark(_goal(optimum.maximize), optimum.choice[name], float(optimum.objective.value))
                profiles.setdefault(name, []).append((_profile(optimum, position, label), mark))
    for name, pairs in profiles.items():
        axis_names = units.parameter(name), units.measure(found[0][1].objective.name)
        panels.append(guided_lines(study, [s for s, _ in pairs], axis_names, (), [m for _, m in pairs]))
    return panels


def values(study: Study) -> list[Panel]:
    """Single numbers: all of one run together, or each across the scenarios."""
    quantities = [quantity for quantity in _quantities(study) if quantity.name in measure_axes(study)]
    if len(study.runs) == 1:
        pages = (quantities[first : first + _MOST_DOTS] for first in range(0, len(quantities), _MOST_DOTS))
        return [_dots(study, [q.label for q in own], [q.of(study.runs[0]) for q in own], "value", own) for own in pages]
    labels = [run.scenario for run in study.runs]
    return [_dots(study, labels, list(map(q.of, study.runs)), q.label, [q]) for q in quantities]


def left_over(study: Study) -> Study:
    """With the single numbers that neither a sweep nor an optimum shows."""
    shown = {name for name, axis in measure_axes(study).items() if axis is not None or _varied(study)}
    shown |= {optimum.objective.name for optimum in study.optima if optimum}
    return without(study, shown)


def _dots(study: Study, labels: list[str], found: list[Point], name: str, shown: Sequence[_Quantity]) -> Panel:
    def draw(axes: Axes) -> None:
        dots(axes, labels, found, name)
        if len(shown) == 1:
            add_guides(axes, study, [shown[0].name], [point.value for point in found], upright=True)

    return draw


def _quantities(study: Study) -> Iterator[_Quantity]:
    units = Units(study.model)
    for name in study.optimised:
        if _is_numeric(study.runs, name):
            yield _Quantity(name, f"best {units.parameter(name)}", partial(_chosen, name))
    for name, axis in measure_axes(study).items():
        ends = {_last(name, run).at for run in study.runs if name in run.measures}
        if ends and axis is None:
            yield _Quantity(name, units.measure(name), partial(_last, name))
        elif ends and _as_map(study):
            label = measure_at(name, axis, min(ends, key=str)) if len(ends) == 1 else f"{name} at its last point"
            yield _Quantity(name, label, partial(_last, name))


def _last(name: str, run: Run) -> Point:
    return points(run.measures[name])[-1] if name in run.measures else _MISSING


def _chosen(name: str, run: Run) -> Point:
    value = run.parameters.get(name)
    return Point(None, value, 0.0, "", "bound") if run.measures and isinstance(value, float | int) else _MISSING


def _sweep_lines(
    study: Study, runs: Sequence[Run], quantities: Sequence[_Quantity], varied: Sequence[str], height: str
) -> Panel:
    along = max(varied, key=lambda name: (_is_numeric(runs, name), _count(runs, name)))
    others = [name for name in varied if name != along]
    groups: dict[str, list[Run]] = {}
    for run in runs:
        groups.setdefault(_label(study, run, others), []).append(run)
    series, marks = [], []
    for (label, group), quantity in itertools.product(groups.items(), quantities):
        label = ", ".join(filter(None, [quantity.name * (len(quantities) > 1), label]))
        x = [run.parameters.get(along, math.nan) for run in group]
        series.append(_series(label, [quantity.of(run) for run in group])._replace(x=x))
        if best := _best(study, group, quantity, varied):
            marks.append(Mark(best[0], best[1].parameters[along], quantity.of(best[1]).value))
    return guided_lines(
        study, series, (Units(study.model).parameter(along), height), [q.name for q in quantities], marks
    )


def _map(study: Study, runs: Sequence[Run], quantity: _Quantity, varied: Sequence[str]) -> Panel:
    x, y = varied
    units, best = Units(study.model), _best(study, runs, quantity, varied)
    (x_label, x_size), (y_label, y_size) = (written_unit(study, units.parameter(name)) for name in varied)
    table = np.array([(run.parameters[x], run.parameters[y], quantity.of(run).value) for run in runs], float)
    table[:, :2] /= x_size, y_size
    marks = [Mark(best[0], *table[[run is best[1] for run in runs].index(True), :2])] if best else []
    return partial(contours, points=table, names=(x_label, y_label, quantity.label), marks=marks)


def _best(study: Study, runs: Sequence[Run], quantity: _Quantity, varied: Sequence[str]) -> tuple[str, Run] | None:
    """The best run, where the sweep goes over what the file would optimise. A constraint might rule it out."""
    goal = study.model.optimisation
    if goal is None or goal.constraints or goal.text != quantity.name:
        return None
    solved = [run for run in runs if math.isfinite(quantity.of(run).value)]
    if len(solved) < 2 or not any(axis.name in varied for axis in goal.over):
        return None
    best = (max if goal.maximize else min)(solved, key=lambda run: quantity.of(run).value)
    return f"{_goal(goal.maximize)} of the sweep", best


def _few_choices(study: Study, optimum: Optimum) -> int | None:
    """The position of a parameter with a few choices, if the other one is searched as an interval."""
    assert study.model.optimisation is not None
    ranges = {axis.name: axis.values for axis in study.model.optimisation.over}
    listed = [
        any(part is not None for part in (r.items, r.step, r.points)) for r in map(ranges.__getitem__, optimum.choice)
    ]
    if listed.count(True) != 1:
        return None
    position = listed.index(True)
    return position if 0 < len({visit.choice[position] for visit in optimum.visited}) <= _MOST_CURVES else None


def _by_choice(optimum: Optimum, position: int, units: Units) -> Panel:
    """A line for each choice that is feasible somewhere. A map would show values between the choices."""
    name, along = list(optimum.choice)[position], list(optimum.choice)[1 - position]
    heights: dict[Any, dict[Any, float]] = {}
    for visit in optimum.visited:
        line = heights.setdefault(visit.choice[position], {})
        line[visit.choice[1 - position]] = visit.value if visit.feasible else math.nan
    series = [
        Series(f"{name} = {given(choice, 6)}", list(line), list(line.values()))
        for choice, line in heights.items()
        if not all(map(math.isnan, line.values()))
    ]
    mark = Mark(_goal(optimum.maximize), optimum.choice[along], float(optimum.objective.value))
    names = units.parameter(along), units.measure(optimum.objective.name)
    return partial(lines, series=series, names=names, marks=[mark])


def _surface(optimum: Optimum) -> Any:
    """None unless both parameters are numbers that took enough values for a map."""
    choices = [visit.choice for visit in optimum.visited]
    if not choices or not all(is_number(x) for choice in choices for x in choice):
        return None
    if min(len(set(side)) for side in zip(*choices, strict=True)) < 3:
        return None
    return np.array([(*visit.choice, visit.value if visit.feasible else math.nan) for visit in optimum.visited], float)


def _profile(optimum: Optimum, position: int, label: str) -> Series:
    """The objective along one parameter, with the others at their best.

    If the search tried too little of that line, it is the best that was found for each value. Those are left unjoined:
    the others differ from one to the next, so a line would show dips that the objective does not have.
    """
    others = [(k, value) for k, value in enumerate(optimum.choice.values()) if k != position]
    along = [visit for visit in optimum.visited if all(visit.choice[k] == value for k, value in others)]
    joined = not others or len(along) >= _FEWEST_ON_A_LINE
    visits = along if joined else optimum.visited
    best: dict[Any, float] = {}
    for visit in sorted(visits, key=lambda v: (v.feasible, v.value if optimum.maximize else -v.value)):
        best[visit.choice[position]] = visit.value if visit.feasible else math.nan
    return Series(label, list(best), list(best.values()), joined=joined)


def _goal(maximize: bool) -> str:
    return "maximum" if maximize else "minimum"


def _varied(study: Study) -> list[str]:
    return [name for name in study.swept if _count(study.runs, name) > 1]


def _as_map(study: Study) -> bool:
    """Whether there are too many curves to draw, so that the last point of each must stand for it."""
    return len(_varied(study)) > 1 and len(study.runs) > _MOST_CURVES * len(scenarios(study))


def _count(runs: Sequence[Run], name: str) -> int:
    return len({run.parameters[name] for run in runs if name in run.parameters})


def _is_numeric(runs: Sequence[Run], name: str) -> bool:
    values: list[Any] = [run.parameters.get(name, 0.0) for run in runs]
    return all(is_number(value) and math.isfinite(value) for value in values)


def _by_scenario(study: Study) -> list[tuple[str, list[Run]]]:
    names = scenarios(study)
    return [(name * (len(names) > 1), [run for run in study.runs if run.scenario == name]) for name in names]


def _label(study: Study, run: Run, names: Sequence[str], *, scenario: bool = True) -> str:
    several = scenario and study.runs[0].scenario != study.runs[-1].scenario
    return ", ".join([run.scenario] * several + [setting(study, name, run.parameters.get(name, "")) for name in names])


def _series(label: str, found: Sequence[Point]) -> Series:
    x, y, error, limits = zip(*((p.at, p.value, p.error, (p.low, p.high)) for p in found), strict=True)
    return Series(label, x, y, error, limits=limits)


def _titled(title: str, panel: Panel) -> Panel:
    def draw(axes: Axes) -> None:
        panel(axes)
        axes.set_title(literal(title), fontsize=10, loc="left")

    return draw
