"""The value of an expression: once, or over a whole array of states or ages."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache, reduce
from typing import TYPE_CHECKING, Any, TypeAlias, assert_never

import numpy as np

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.base.diagnostics import ModelError, Place, error
from reliadsl.base.limits import Limits
from reliadsl.ir.expr import Expr, const
from reliadsl.ir.operators import (
    ARITHMETIC,
    COMPARE,
    CONDITIONS,
    FRAGILE,
    UNARY,
    Comparison,
    as_number,
    is_arithmetic,
    is_comparison,
    is_input,
)
from reliadsl.ir.printing import number_text, to_text

if TYPE_CHECKING:
    from reliadsl.distributions import Distribution

Value: TypeAlias = "float | bool | tuple[Value, ...] | Distribution"

_GATE = 200  # A condition with more terms than this may share them, as a fault tree does.
_MANY_TERMS, _MOST_CELLS = 8, 2**18
_MOST_ITEMS = Limits().expression_size


class Frame:
    """What an expression may read. Subclasses add rows: states, or ages."""

    size = 1
    gates: dict[Expr, Any]
    """The large conditions that the present evaluation has met."""
    keeps_gates = False
    """Whether they are kept from one evaluation to the next."""

    def __init__(self, values: Mapping[str, Value], time: float = math.nan) -> None:
        self.values = values
        self.time = time

    def read(self, node: Expr) -> Any:
        """A leaf that differs from row to row."""
        raise error("this value must not depend on the state", node.place)

    def where(self, row: int) -> str:
        """The end of a message about that row."""
        return ""

    def fault(
        self, wrong: Any, message: Callable[[int], str], place: Place | None, hint: str | None = None
    ) -> ModelError:
        """The error for the first row in which `wrong` holds."""
        row = int(np.argmax(wrong))
        return error(message(row) + self.where(row), place, hint)


class Subset(Frame):
    """Some rows of another frame."""

    def __init__(self, whole: Frame, rows: Ints) -> None:
        super().__init__(whole.values, whole.time)
        self.whole, self.rows, self.size = whole, rows, len(rows)
        self.gates = {}

    def read(self, node: Expr) -> Any:
        return self.whole.read(node)[self.rows]

    def where(self, row: int) -> str:
        return self.whole.where(int(self.rows[row]))


def evaluate(expr: Expr, values: Mapping[str, Value]) -> Any:
    """The `Value` of an expression that mentions no state. NaN and overflow are errors."""
    if expr.op == "const":
        return expr.value
    if expr.op == "param":
        return values[expr.value]
    frame = Frame(values)
    frame.gates = {}
    with np.errstate(all="ignore"):
        value = _plain(value_in(expr, frame))
        if not _finite(value):
            _refuse_undefined(expr, frame)
    return value


def evaluate_over(expr: Expr, frame: Frame) -> Any:
    """One value for all rows, or an array with one for each. Distributions and lists come in object arrays."""
    if not frame.keeps_gates:
        frame.gates = {}
    try:
        with np.errstate(all="ignore"):
            return value_in(expr, frame)
    finally:
        if not frame.keeps_gates:
            frame.gates = {}


def numbers_over(expr: Expr, frame: Frame) -> Floats:
    value = evaluate_over(expr, frame)
    return value.astype(np.float64, copy=False) if isinstance(value, np.ndarray) else np.full(frame.size, float(value))


def truth_over(expr: Expr, frame: Frame) -> Bools:
    value = evaluate_over(expr, frame)
    return value.astype(np.bool_, copy=False) if isinstance(value, np.ndarray) else np.full(frame.size, bool(value))


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _finite(value: Any) -> bool:
    return (
        all(map(_finite, value)) if isinstance(value, tuple) else not isinstance(value, float) or math.isfinite(value)
    )


def _refuse_undefined(node: Expr, frame: Frame) -> None:
    """Follow a value that is not finite to its cause. Only `inf` itself, x/0 and log(0) are meant."""
    if node.op == "if":
        return _refuse_undefined(node.args[1 if value_in(node.args[0], frame) else 2], frame)
    value = value_in(node, frame)
    if node.op == "index":
        items = node.args[0]
        if items.op == "list":
            _refuse_undefined(items.args[int(value_in(node.args[1], frame)) - 1], frame)
        return None
    arguments = [value_in(arg, frame) for arg in node.args]
    for arg, argument in zip(node.args, arguments, strict=True):
        if not _finite(argument):
            _refuse_undefined(arg, frame)
    if node.op not in ARITHMETIC:
        return None
    if math.isnan(value):
        shown = to_text(node.with_args(const(_plain(argument)) for argument in arguments))
        raise error(f"{shown} is not a number", node.place)
    pole = (node.op in ("/", "^", "log", "log10") and 0 in arguments) or (node.op == "log1p" and -1 in arguments)
    if math.isinf(value) and not pole and _finite(tuple(arguments)):
        raise error("this number is too large", node.place, "numbers go up to about 1.8e308; for infinity write inf")
    return None


def value_in(node: Expr, frame: Frame) -> Any:
    op = node.op
    if op == "const":
        return node.value
    if op == "param":
        return frame.values[node.value]
    if op == "time":
        return frame.time
    if is_input(op):
        return frame.read(node)
    if is_arithmetic(op):
        arguments, compute = [as_number(value_in(arg, frame)) for arg in node.args], ARITHMETIC[op].compute
        return compute(arguments[0]) if op in UNARY else reduce(compute, arguments)
    is_gate = node.size > _GATE and op in CONDITIONS
    if is_gate and node in frame.gates:
        return frame.gates[node]
    match op:
        case "==" | "!=" | "<" | "<=" | ">" | ">=":
            value = _comparison(op, node, frame)
        case "and" | "or":
            value = _connective(node, frame)
        case "not":
            value = _truth(node.args[0], frame)
            value = ~value if isinstance(value, np.ndarray) else not value
        case "if":
            value = _conditional(node, frame)
        case "list":
            value = _list(node, frame)
        case "index":
            value = _index(node, frame)
        case "law" | "cdf" | "statistic" | "normal_cdf":
            from reliadsl.ir.law_values import RULES

            value = RULES[op](node, frame)
        case _:
            assert_never(op)
    if is_gate:
        frame.gates[node] = value
    return value


def _comparison(op: Comparison, node: Expr, frame: Frame) -> Any:
    left, right = value_in(node.args[0], frame), value_in(node.args[1], frame)
    if not FRAGILE.isdisjoint(node.ops):
        undefined = (left != left) | (right != right)
        if np.any(undefined):
            hint = "look for 0/0, or the root or logarithm of a negative number"
            raise frame.fault(undefined, lambda _: "this compares a value that is not a number", node.place, hint)
    # Comparing a narrow integer column with a float would convert the whole column.
    if type(right) is float and right.is_integer() and abs(right) < 2**53:
        right = int(right)
    return COMPARE[op](left, right)


def _truth(node: Expr, frame: Frame) -> Any:
    value = value_in(node, frame)
    return value.astype(np.bool_, copy=False) if isinstance(value, np.ndarray) else bool(value)


def _connective(node: Expr, frame: Frame) -> Any:
    neutral = node.op == "and"
    result: Any = neutral
    args = node.args
    if _MANY_TERMS <= len(args) <= _MOST_CELLS // max(frame.size, 1) and (test := _thresholds(node)):
        met = COMPARE[test[0]](np.asarray(frame.read(args[0].args[0]))[..., None], test[1])
        return met.all(axis=-1) if neutral else met.any(axis=-1)
    for arg in args:
        if not isinstance(result, np.ndarray):
            if result != neutral:
                break
            result = _truth(arg, frame)
        elif FRAGILE.isdisjoint(arg.ops):
            result = (operator.and_ if neutral else operator.or_)(result, _truth(arg, frame))
        elif len(rows := np.flatnonzero(result == neutral)):
            result = result.copy()
            result[rows] = _truth_in(rows, arg, frame)
    return result


@lru_cache(maxsize=4096)
def _thresholds(node: Expr) -> tuple[Comparison, Floats] | None:
    """The operator and the numbers, if all terms compare one variable with a number alike, as in a long `else if`."""
    first = node.args[0]
    if not is_comparison(op := first.op) or first.args[0].op != "slot":
        return None
    if all(arg.op == op and arg.args[0] == first.args[0] and arg.args[1].op == "const" for arg in node.args):
        return op, np.array([arg.args[1].value for arg in node.args], np.float64)
    return None


def _truth_in(rows: Ints, node: Expr, frame: Frame) -> Any:
    """A gate is tried in all rows first, so that its other parents find it done."""
    if node.size > _GATE:
        with suppress(ModelError):
            return np.broadcast_to(_truth(node, frame), frame.size)[rows]
    return _truth(node, Subset(frame, rows))


def _choose(choice: Ints | Bools, options: tuple[Expr, ...], frame: Frame) -> Any:
    """Each row's own option, evaluated for those rows only."""
    parts = []
    for option in np.unique(choice).tolist():
        rows = np.flatnonzero(choice == option)
        parts.append((rows, _column(value_in(options[option], Subset(frame, rows)), len(rows))))
    result = np.empty(len(choice), np.result_type(*(part for _, part in parts)) if parts else np.float64)
    for rows, part in parts:
        result[rows] = part
    return result


def _column(value: Any, size: int) -> Any:
    if isinstance(value, np.ndarray):
        return value
    column = np.empty(size, type(value) if isinstance(value, float | bool | np.generic) else object)
    column.fill(value)
    return column


def _conditional(node: Expr, frame: Frame) -> Any:
    condition = _truth(node.args[0], frame)
    if isinstance(condition, np.ndarray):
        return _choose(condition, (node.args[2], node.args[1]), frame)
    return value_in(node.args[1 if condition else 2], frame)


def row_by_row(function: Callable[..., Any], arguments: list[Any], frame: Frame) -> Any:
    """A plain function of values, called once for each different row. It takes the row's number first."""
    if not any(isinstance(argument, np.ndarray) for argument in arguments):
        return function(0, *map(_plain, arguments))
    columns = [_column(argument, frame.size).tolist() for argument in arguments]
    known: dict[Any, int] = {}
    results: list[Any] = []
    choice = np.empty(frame.size, np.intp)
    for row, key in enumerate(zip(*columns, strict=True)):
        if key not in known:
            known[key] = len(results)
            results.append(function(row, *(float(item) if type(item) is int else item for item in key)))
        choice[row] = known[key]
    numeric = all(isinstance(result, float | bool) for result in results)
    return (np.array(results) if numeric else np.fromiter(results, object, len(results)))[choice]


def _list(node: Expr, frame: Frame) -> Any:
    def checked(_: int, *items: Any) -> tuple[Any, ...]:
        # Lists share their items, so `[p, p]` doubles the size with each line.
        size, level = 0, [items]
        while level:
            if (size := size + sum(map(len, level))) > _MOST_ITEMS:
                raise error(f"with the lists in it, this list has more than {_MOST_ITEMS:,} items", node.place)
            level = [item for inner in level if inner and isinstance(inner[0], tuple) for item in inner]
        return items

    return row_by_row(checked, [value_in(arg, frame) for arg in node.args], frame)


def _index(node: Expr, frame: Frame) -> Any:
    position = as_number(value_in(node.args[1], frame))
    written_out = node.args[0].op == "list"
    items = node.args[0].args if written_out else value_in(node.args[0], frame)
    length = np.fromiter(map(len, items), int, len(items)) if isinstance(items, np.ndarray) else len(items)
    wrong = (position < 1) | (position > length) | (position != np.floor(position))
    if np.any(wrong):
        positions, lengths = np.broadcast_arrays(np.atleast_1d(position), length)
        noun, whole = ("item", "a list") if node.value is None else ("copy", f"{node.value}, an array")
        raise frame.fault(
            wrong,
            lambda row: f"there is no {noun} {number_text(positions[row])} in {whole} of {lengths[row]}",
            node.place,
            "lists and arrays are indexed from 1",
        )
    if not isinstance(items, np.ndarray):
        if not isinstance(position, np.ndarray):
            item = items[int(position) - 1]
            return value_in(item, frame) if written_out else item
        if written_out:
            return _choose(position.astype(np.intp) - 1, items, frame)
        if isinstance(items[0], float | bool) and (table := np.array(items)).dtype != object:
            return table[position.astype(np.intp) - 1]
    return row_by_row(lambda _, whole, place: whole[int(place) - 1], [items, position], frame)


def as_distribution(value: Any, place: Place | None, where: str = "") -> Distribution:
    """Where a distribution is expected, a number is a fixed delay."""
    from reliadsl.distributions import fixed

    if not isinstance(value, float | int | np.number | np.bool_):
        return value  # type: ignore[no-any-return]
    if not value >= 0:
        raise error(f"a delay must be 0 or more, but this one is {number_text(value)}{where}", place)
    return fixed(float(value))
