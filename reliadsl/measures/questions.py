"""The queries behind a measure, and the measure as a function of their answers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.base.diagnostics import ModelError, Place, error
from reliadsl.ir.calls import ABSENT, CALL_OPS, Reward
from reliadsl.ir.evaluate import Frame, as_distribution, numbers_over
from reliadsl.ir.expr import ONE, Expr, const, substitute
from reliadsl.ir.instance import Instance, whole_number
from reliadsl.ir.model import Measure
from reliadsl.ir.printing import number_text
from reliadsl.measures.propagation import propagate
from reliadsl.solving.queries import (
    Answer,
    Exceeds,
    Moment,
    Peak,
    Quantile,
    Query,
    Rate,
    ShortVisits,
    Total,
    TotalQuantile,
    Window,
)
from reliadsl.solving.windows import reaching

POINT = Expr("point")
_ALL = slice(None)
_SAME_TIME = 1e-15
_CANCELLED = 1e-6
_HIGHEST_MOMENT = 170  # Its factorial is the last that a float holds.


def outer_calls(expr: Expr) -> tuple[Expr, ...]:
    """The calls that stand in no other call, each once."""
    if expr.op in CALL_OPS:
        return (expr,)
    return tuple(dict.fromkeys(call for arg in expr.args if has_calls(arg) for call in outer_calls(arg)))


def has_calls(expr: Expr) -> bool:
    return not CALL_OPS.isdisjoint(expr.ops)


def inner_calls(call: Expr) -> list[Expr]:
    return list(dict.fromkeys(inner for arg in call.args if has_calls(arg) for inner in outer_calls(arg)))


@lru_cache(maxsize=4096)
def is_compound(expr: Expr) -> bool:
    """Whether it has a derivative, another start, or a call inside another."""
    return "derivative" in expr.ops or "starting" in expr.ops or any(map(inner_calls, outer_calls(expr)))


def curve_points(measure: Measure, instance: Instance) -> Floats | None:
    if measure.axis is None:
        return None
    points = instance.axis_values(measure.axis.values)
    if not all(isinstance(point, float | bool) for point in points):
        raise error("the points of a curve must be numbers", measure.axis.values.place)
    return np.array(points, np.float64)


class _Source(NamedTuple):
    """Which of a measure's points a query serves, and with which of its values."""

    query: int
    points: Ints | slice
    values: Ints | slice


class _Points(Frame):
    """A measure's points as rows. `columns` holds the curve's variable and the value of each call."""

    def __init__(self, instance: Instance, size: int, columns: Mapping[Expr, Floats]) -> None:
        super().__init__(instance.values)
        self.size, self.columns = size, columns

    def read(self, node: Expr) -> Any:
        return self.columns[node]


class Questions:
    """One measure at fixed parameter values. Its calls hold no further calls; `known` answers those it need not ask."""

    def __init__(self, measure: Measure, instance: Instance, known: Mapping[Expr, Answer] | None = None) -> None:
        self.measure, self.instance = measure, instance
        self.known = known or {}
        self.points = curve_points(measure, instance)
        self.size = 1 if self.points is None else len(self.points)
        self._axis = {} if self.points is None else {POINT: self.points}
        self.queries: list[Query] = []
        self.calls: list[Expr] = []
        """The call behind each query."""
        self._sources = {call: list(self._ask(call)) for call in outer_calls(measure.value) if call not in self.known}

    def _ask(self, call: Expr) -> Iterator[_Source]:
        if self.points is None:
            time = call.args[0]
            at = math.inf if time == ABSENT else _checked_time(float(self.instance.value(time)), call)
            yield self._source(call, (at,) if at < math.inf else None, _ALL, _ALL)
        elif not any("point" in arg.ops for arg in call.args[1:]):
            yield from self._at_times(call, np.arange(self.size))
        else:
            for row, point in enumerate(self.points.tolist()):
                yield from self._at_times(substitute(call, POINT, const(point)), np.array([row]))

    def _at_times(self, call: Expr, rows: Ints) -> Iterator[_Source]:
        time = call.args[0]
        if time == ABSENT:
            yield self._source(call, None, rows, _ALL)
            return
        times = self.at_points(time) if "point" in time.ops else np.full(len(rows), float(self.instance.value(time)))
        _checked_time(float(times.min()), call)
        finite = times < math.inf
        if finite.any():
            distinct = sorted(set(times[finite].tolist()))
            yield self._source(call, tuple(distinct), rows[finite], np.searchsorted(distinct, times[finite]))
        if not finite.all():
            yield self._source(call, None, rows[~finite], _ALL)

    def _source(
        self, call: Expr, times: tuple[float, ...] | None, points: Ints | slice, values: Ints | slice
    ) -> _Source:
        self.queries.append(_query(call, times, self.instance))
        self.calls.append(call)
        return _Source(len(self.queries) - 1, points, values)

    def _column(self, call: Expr, parts: Sequence[Floats]) -> Floats:
        column = np.empty(self.size)
        for query, points, values in self._sources[call]:
            column[points] = parts[query][values]
        return column

    def values_of_calls(self, answers: Sequence[Answer]) -> dict[Expr, Floats]:
        """Of those that it asked, at each point."""
        return {call: self._column(call, [answer.value for answer in answers]) for call in self._sources}

    def at_points(self, expr: Expr) -> Floats:
        """An expression with no call."""
        return numbers_over(expr, _Points(self.instance, self.size, self._axis))

    def combine(self, values: Sequence[Floats]) -> Floats:
        """The measure's values, from those of its queries."""
        columns = {call: self._column(call, values) for call in self._sources}
        columns |= {call: answer.value for call, answer in self.known.items()}
        try:
            found = np.array(numbers_over(self.measure.value, _Points(self.instance, self.size, columns | self._axis)))
            # As in 1 - (1 - F)^n, what is added to 1 may have lost its digits.
            for row in np.flatnonzero(np.abs(found) < _CANCELLED).tolist() if "-" in self.measure.value.ops else ():
                exact = {call: Answer(column, np.zeros(self.size)) for call, column in columns.items()}
                found[row] = self._at_row(exact, row)[0]
            return found
        except ModelError:
            return np.full(self.size, np.nan)

    def answer(self, answers: Sequence[Answer | ModelError]) -> Answer:
        """With the errors propagated. A query that failed is raised only if the measure needs it."""
        if self.points is None and self.measure.value in self._sources and isinstance(answers[0], Answer):
            return answers[0]
        columns: dict[Expr, Answer | ModelError] = dict(self.known)
        solved = [answer if isinstance(answer, Answer) else _NOTHING for answer in answers]
        values, errors = [answer.value for answer in solved], [answer.error for answer in solved]
        for call, sources in self._sources.items():
            failed = [fault for source in sources if isinstance(fault := answers[source.query], ModelError)]
            columns[call] = failed[0] if failed else Answer(self._column(call, values), self._column(call, errors))
        if not isinstance(whole := columns.get(self.measure.value), Answer):
            rows = [self._at_row(columns, row) for row in range(self.size)]
            whole = Answer(np.array([value for value, _ in rows]), np.array([doubt for _, doubt in rows]))
        parts = [answer for answer in (*self.known.values(), *answers) if isinstance(answer, Answer)]
        return Answer(whole.value, whole.error, kind="bound").from_parts(parts)

    def _definition(self, name: str) -> Expr | None:
        return None if name in self.instance.numbers else self.instance.model.parameters[name].value

    def _at_row(self, columns: Mapping[Expr, Answer | ModelError], row: int) -> tuple[float, float]:
        def leaf(node: Expr) -> tuple[float, float]:
            if node.op == "point":
                return float(self._axis[POINT][row]), 0.0
            if isinstance(column := columns[node], ModelError):
                raise column
            return float(column.value[row]), float(column.error[row])

        value, doubt = propagate(self.measure.value, self.instance.values, leaf, self._definition)
        if math.isnan(value):
            axis = self.measure.axis
            where = "" if axis is None else f" at {axis.name} = {number_text(self._axis[POINT][row])}"
            hint = "it comes to 0/0, inf - inf or the like, as mut() and mdt() do if nothing fails in the long run"
            raise error(f"this is not a number{where}", self.measure.place, hint)
        return value, doubt


_NOTHING = Answer(np.zeros(0), np.zeros(0))


def _checked_time(time: float, call: Expr) -> float:
    if not time >= 0:
        raise error(f"a time must be 0 or more, not {number_text(time)}", call.args[0].place or call.place)
    return time


def _query(call: Expr, times: tuple[float, ...] | None, instance: Instance) -> Query:
    if call.op == "window":
        return _window(call, times, instance)
    if call.op in ("peak", "exceeds", "total_quantile"):
        return _up_to_a_time(call, times, instance)
    _, subject, argument, *rest = call.args
    if call.op == "rate":
        return Rate(Reward.unpacked(subject), times, argument)
    if call.op == "total":
        discount = float(instance.value(rest[0]))
        if not 0 <= discount < math.inf:
            raise error(f"a discount rate must be 0 or more, not {number_text(discount)}", rest[0].place or call.place)
        return Total(Reward.unpacked(subject), times, argument, discount)
    value, place = instance.value(argument), argument.place or call.place
    if call.op == "short_visits":
        return ShortVisits(subject, times, as_distribution(value, place))
    if call.op == "quantile":
        return Quantile(subject, _checked_level(value, place))
    order = whole_number(value, "a moment", argument)
    if not 1 <= order <= _HIGHEST_MOMENT:
        raise error(f"a moment must be from 1 to {_HIGHEST_MOMENT}, not {order}", place)
    return Total(Reward(ONE), None, subject) if order == 1 else Moment(subject, order)


def _checked_level(value: float, place: Place | None) -> float:
    if not 0 < value < 1:
        raise error(f"a quantile must lie between 0 and 1, not {number_text(value)}", place, "the median is 0.5")
    return float(value)


def _window(call: Expr, times: tuple[float, ...] | None, instance: Instance) -> Query:
    query = _query(Expr(call.value, call.args[:-1], None, call.place), times, instance)
    assert isinstance(query, Rate | Total | Exceeds | TotalQuantile)
    start, place = float(instance.value(call.args[-1])), call.args[-1].place or call.place
    if not 0 <= start < math.inf:
        raise error(f"a window must start at a finite time, 0 or more, not {number_text(start)}", place)
    if times is not None and start > times[0] * (1 + _SAME_TIME):
        message = f"the window would start at {number_text(start)}, after its end at {number_text(times[0])}"
        raise error(message, place, "the time is the end of the window, not its length")
    if start:
        return Window(query, min([start, *(times or ())]))
    return reaching(query) if isinstance(query, Rate) else query


def _up_to_a_time(call: Expr, times: tuple[float, ...] | None, instance: Instance) -> Query:
    if times is None:
        raise error("this needs a finite time", call.args[0].place or call.place)
    if call.op == "peak":
        return Peak(Reward.unpacked(call.args[1]), times)
    total = _query(Expr("total", call.args[:4], None, call.place), times, instance)
    assert isinstance(total, Total)
    parts, level = (total.reward, (times[0],), total.until, total.discount), float(instance.value(call.args[4]))
    if call.op == "exceeds":
        return Exceeds(*parts, level)
    return TotalQuantile(*parts, _checked_level(level, call.args[4].place or call.place))
