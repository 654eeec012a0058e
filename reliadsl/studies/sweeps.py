"""The points of a model's sweeps."""

from __future__ import annotations

from collections.abc import Sequence

from reliadsl.base.diagnostics import error
from reliadsl.base.limits import Limits
from reliadsl.ir.evaluate import Value
from reliadsl.ir.expr import parameters_in
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import Axis, CheckedModel
from reliadsl.measures.derivatives.roles import following

Point = dict[str, Value]


def grid(
    model: CheckedModel, axes: Sequence[Axis], limits: Limits, fixed: Point | None = None, taken: int = 0
) -> list[Point]:
    """Every combination of the axes' values, the last varying fastest. With `taken` others, they fit `limits.runs`.

    An axis may mention another, as `k in 1..n` does: it then has its own values for each value of that one.
    """
    points = [dict(fixed or {})]
    done: list[Axis] = []
    for axis in _in_order(model, axes):
        dependent = any(depends_on(model, axis, other.name) for other in done)
        longer: list[Point] = []
        values: tuple[Value, ...] = ()
        for point in points:
            if dependent or not values:
                given = point if dependent else fixed or {}
                instance = Instance(model.at(given), given, limits=limits)
                values = instance.axis_values(_in(instance.model, axis).values, limits.runs)
            if taken + len(longer) + len(values) * (1 if dependent or longer else len(points)) > limits.runs:
                message = f"with the values of {axis.name} there are more than {limits.runs:,} runs, which is the limit"
                raise error(message, axis.values.place, "take larger steps, or vary fewer parameters")
            longer += [{**point, axis.name: value} for value in values]
        points = longer
        done.append(axis)
    return points


def _in(model: CheckedModel, axis: Axis) -> Axis:
    """The same axis in the model at another shape."""
    axes = (*model.sweeps, *(model.optimisation.over if model.optimisation else ()))
    return next((one for one in axes if (one.name, one.values.place) == (axis.name, axis.values.place)), axis)


def depends_on(model: CheckedModel, axis: Axis, name: str) -> bool:
    """Whether the axis's values change with another parameter. Its own parameter has the file's value there."""
    values = axis.values
    parts = (values.items, values.low, values.high, values.step, values.points)
    mentioned = parameters_in(*(part for part in parts if part is not None))
    mentioned |= axis.rests_on & (model.shape.values.keys() - {axis.name}) if model.shape else set()
    return name != axis.name and not mentioned.isdisjoint(following(model, name, {axis.name}))


def _in_order(model: CheckedModel, axes: Sequence[Axis]) -> list[Axis]:
    waiting, ordered = list(axes), []
    while waiting:
        free = (axis for axis in waiting if not any(depends_on(model, axis, other.name) for other in waiting))
        if (axis := next(free, None)) is None:
            names = " and ".join(axis.name for axis in waiting)
            raise error(f"the values of {names} depend on each other", waiting[0].values.place)
        waiting.remove(axis)
        ordered.append(axis)
    return ordered
