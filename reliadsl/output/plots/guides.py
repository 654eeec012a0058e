"""What a plot shows beside its data: the limits of `require` lines, SIL bands, and the units that were written."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes

from reliadsl.ir.calls import CALL_OPS
from reliadsl.ir.evaluate import evaluate
from reliadsl.ir.model import Axis
from reliadsl.output.digits import given
from reliadsl.output.facts import Units
from reliadsl.output.plots.axes import Mark, Panel, Series, lines, literal
from reliadsl.results.studies import Study

_SIL_1_BELOW = {"PFD": 1e-1, "PFH": 1e-5}
"""By IEC 61508-1. Each further level is a decade lower, and a PFH is per hour."""
_LIMIT = "#a31515"
_SHADES = ("#fdf0d5", "#ffffff", "#e3f1e1", "#ffffff")


def written_unit(study: Study, label: str) -> tuple[str, float]:
    """For an axis with that label, its label in the unit of its range, and the size of that unit."""
    model, units = study.model, Units(study.model)
    over = model.optimisation.over if model.optimisation else ()
    ranges: dict[str, Axis] = {units.parameter(axis.name): axis for axis in (*over, *model.sweeps)}
    ranges |= {units.axis(one.name, one.axis.name): one.axis for one in model.measures if one.axis}
    if (axis := ranges.get(label)) is None or axis.values.unit is None:
        return label, 1.0
    return f"{axis.name} ({axis.values.unit[0]})", axis.values.unit[1]


def setting(study: Study, name: str, value: object) -> str:
    """For a legend, as in `life = 15 years`."""
    unit = next((axis.values.unit for axis in study.model.sweeps if axis.name == name), None)
    if unit is None or not isinstance(value, float):
        return f"{name} = {given(value, 6)}"
    number = given(value / unit[1], 6)
    return f"{name} = {number} {unit[0].removesuffix('s') if number == '1' else unit[0]}"


def guided_lines(
    study: Study,
    series: Sequence[Series],
    names: tuple[str, str],
    measures: Sequence[str],
    marks: Sequence[Mark] = (),
    *,
    ordered: bool = False,
) -> Panel:
    """`measures` are those that the heights stand for."""
    label, size = written_unit(study, names[0])
    if size != 1:
        series = [one._replace(x=[x / size for x in one.x]) for one in series]
        marks = [mark._replace(x=mark.x / size) for mark in marks]

    def draw(axes: Axes) -> None:
        lines(axes, series, (label, names[1]), marks, ordered=ordered)
        add_guides(axes, study, measures, [y for one in series for y in one.y])

    return draw


def add_guides(
    axes: Axes, study: Study, measures: Sequence[str], values: Sequence[float], upright: bool = False
) -> None:
    """With `upright`, the values run across."""
    side, limits = "x" if upright else "y", list(_limits(study, measures))
    positive = [value for value in (*values, *(level for level, _ in limits)) if 0 < value < np.inf]
    at = axes.get_xaxis_transform() if upright else axes.get_yaxis_transform()

    def write(level: float, text: str, far: bool, colour: str) -> None:
        place, rotation = ((level, 0.98 if far else 0.02), 90) if upright else ((0.99 if far else 0.01, level), 0)
        across, up = ("right", "top" if far else "bottom") if upright else ("right" if far else "left", "bottom")
        axes.text(*place, literal(text), transform=at, fontsize=8, color=colour, rotation=rotation, ha=across, va=up)

    if (top := _sil_1_below(study, measures)) and positive:
        low = max(10 ** np.floor(np.log10(min(positive))), 10 ** np.ceil(np.log10(max(positive))) / 1e5)
        high = 10 ** np.ceil(np.log10(max(positive)) + 0.1)
        axes.set(**{f"{side}scale": "log", f"{side}lim": (low, high)})
        for sil, shade in enumerate(_SHADES, 1):
            floor = top / 10**sil
            if floor < high and low < 10 * floor * (1 - 1e-9):
                (axes.axvspan if upright else axes.axhspan)(floor, 10 * floor, color=shade, linewidth=0, zorder=0)
                write(max(floor, low) * (1.6 if upright else 1.05), f"SIL {sil}", True, "#555555")
    for level, text in limits:
        (axes.axvline if upright else axes.axhline)(level, color=_LIMIT, linewidth=1.2, linestyle=(0, (6, 2)))
        write(level, f"required: {text}", False, _LIMIT)


def _sil_1_below(study: Study, measures: Sequence[str]) -> float | None:
    kinds = {name[:3].upper() for name in measures}
    if len(kinds) != 1 or (kinds == {"PFH"} and study.model.time_unit != "hours"):
        return None
    return _SIL_1_BELOW.get(kinds.pop())


def _limits(study: Study, measures: Sequence[str]) -> Iterator[tuple[float, str]]:
    """Of the requirements that compare one of the measures with a number that is the same in every run."""
    shown = {one.value for one in study.model.measures if one.name in measures}
    runs = [run for run in study.runs if run.measures]
    for part in (part for requirement in study.model.requirements for part in requirement.parts):
        for measure, bound in ((part.left, part.right), (part.right, part.left)):
            is_plain = measure in shown and bound.ops.isdisjoint({*CALL_OPS, "point"})
            if is_plain and len(levels := {float(evaluate(bound, run.parameters)) for run in runs}) == 1:
                yield levels.pop(), part.text
