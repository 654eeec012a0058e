"""A checked model at fixed values of its parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from reliadsl.base.diagnostics import Diagnostic, ModelError, error
from reliadsl.base.limits import Limits
from reliadsl.ir.evaluate import Value, evaluate
from reliadsl.ir.expr import Expr, parameters_in
from reliadsl.ir.model import CheckedModel, Component, Values, Variable
from reliadsl.ir.printing import number_text, value_text

LARGEST_INTEGER = 2**53
_DEFAULT_LIMITS = Limits()


def whole_number(value: Any, what: str, expr: Expr) -> int:
    """The value as an integer. Rounding in arithmetic such as 0.1 * 30 is forgiven."""
    if not abs(value) <= LARGEST_INTEGER:
        raise error(f"{what} is {number_text(value)}, but whole numbers go up to 2^53", expr.place)
    if abs(value - round(value)) > 1e-12 * max(1.0, abs(value)):
        raise error(f"{what} must be a whole number, not {number_text(value)}", expr.place, "use floor or ceil")
    return round(float(value))


class Instance:
    """`numbers` replaces the values of some parameters, and those that depend on them follow.

    `caps` holds, by (component, variable), the highest value that the compiler lets an unbounded counter take.
    """

    def __init__(
        self,
        model: CheckedModel,
        numbers: Mapping[str, Value] | None = None,
        caps: Mapping[tuple[str, str], int] | None = None,
        limits: Limits = _DEFAULT_LIMITS,
    ) -> None:
        self.model = model
        self.numbers = numbers or {}
        self.caps = caps or {}
        self.limits = limits
        if model.shape and (changed := model.shape.changes(self.numbers)):
            raise error(f"{min(changed)} sizes a `for` or an array, so it cannot be varied here", model.place)
        self.values = self._parameter_values()

    def _parameter_values(self) -> dict[str, Value]:
        values: dict[str, Value] = {}
        faults: list[Diagnostic] = []
        for name, parameter in self.model.parameters.items():
            if name in self.numbers:
                given = self.numbers[name]
                values[name] = float(given) if isinstance(given, int | np.number) and type(given) is not bool else given
            elif not faults or parameters_in(parameter.value) <= values.keys():
                try:
                    values[name] = evaluate(parameter.value, values)
                except ModelError as fault:
                    faults += [d._replace(place=d.place or parameter.place) for d in fault.diagnostics]
        if faults:
            raise ModelError(*faults)
        return values

    @cached_property
    def unbounded(self) -> dict[tuple[str, str], Variable]:
        """The counters that have no upper end."""
        return {
            (component.name, v.name): v
            for component in self.model.components.values()
            for v in component.variables
            if not v.high.mentions_state and (v.high.value if v.high.op == "const" else self.value(v.high)) == math.inf
        }

    def value(self, expr: Expr) -> Any:
        """The `Value` of an expression that mentions no state."""
        return evaluate(expr, self.values)

    def size(self, component: Component) -> int:
        """The number of copies, which may be 0."""
        if component.size is None:
            return 1
        size = whole_number(self.value(component.size), f"the size of {component.name}", component.size)
        if not 0 <= size <= self.limits.array_size:
            message = f"{component.name} would have {size:,} copies; an array has from 0 to {self.limits.array_size:,}"
            raise error(message, component.size.place or component.place)
        return size

    def bounds(self, variable: Variable) -> tuple[int, float]:
        """The least and the greatest value. Fill in the copy's number first, if the range mentions `index`."""
        low = whole_number(self.value(variable.low), f"the first value of {variable.name}", variable.low)
        high = self.value(variable.high)
        if high != math.inf:
            high = whole_number(high, f"the last value of {variable.name}", variable.high)
        if high < low:
            raise error(f"the range of {variable.name}, {low}..{high}, is empty", variable.place)
        return low, high

    def start(self, variable: Variable) -> int:
        low, high = self.bounds(variable)
        start = whole_number(self.value(variable.start), f"the start of {variable.name}", variable.start)
        if not low <= start <= high:
            message = f"{variable.name} starts at {start}, outside its range {low}..{high}"
            raise error(message, variable.start.place or variable.place)
        return start

    def axis_values(self, values: Values, most: int | None = None) -> tuple[Value, ...]:
        """The points of a curve or a sweep, of which there may be `most` (by default the limit for a curve)."""
        most = self.limits.curve_points if most is None else most
        if values.items is not None:
            items: tuple[Value, ...] = self.value(values.items)
            _check_count(len(items), most, values)
            return items
        assert values.low is not None and values.high is not None
        low, high = float(self.value(values.low)), float(self.value(values.high))
        if not math.isfinite(high - low):
            raise error("a range of values must have finite ends", values.place)
        if values.points is None:
            return _stepped(low, high, 1.0 if values.step is None else float(self.value(values.step)), most, values)
        count = whole_number(self.value(values.points), "the number of points", values.points)
        _check_count(count, most, values)
        if values.log and min(low, high) <= 0:
            raise error("a log range must have positive ends", values.place)
        inner = (np.geomspace if values.log else np.linspace)(low, high, count)[1:-1]
        return (low, *map(_tidy, inner.tolist()), high)[:count]


def _stepped(low: float, high: float, step: float, most: int, values: Values) -> tuple[float, ...]:
    if not 0 < abs(step) < math.inf or (high - low) / step < 0:
        message = f"steps of {value_text(step)} never lead from {value_text(low)} to {value_text(high)}"
        raise error(message, values.place, "put the smaller end first, and give a positive step")
    steps = (high - low) / step * (1 + 1e-12)
    _check_count(steps + 1, most + 1, values)
    points = (low + k * step for k in range(1, math.floor(steps) + 1))
    result = (low, *(0.0 if abs(point) < 1e-12 * abs(step) else _tidy(point) for point in points))
    _check_count(len(result), most, values)
    return result


def _tidy(point: float) -> float:
    """0.3 for 0.30000000000000004: the point that the user means."""
    short = float(f"{point:.12g}")
    return short if abs(short - point) <= 1e-15 * abs(point) else point


def _check_count(count: float, most: int, values: Values) -> None:
    if count < 1:
        raise error("there must be at least one value", values.place)
    if count > most:
        raise error(
            f"these are {count:,.0f} values, more than the limit", values.place, "take larger steps or fewer points"
        )
