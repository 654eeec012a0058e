"""A checked expression with its type, and the roles that an expression can have in a model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from reliadsl.base.diagnostics import Place
from reliadsl.ir.calls import CALL_OPS
from reliadsl.ir.expr import SELF, Expr, copy, rewrite, substitute, sum_over, walk
from reliadsl.ir.operators import Op
from reliadsl.language import messages as m
from reliadsl.language.source import Span
from reliadsl.language.units import COUNT, DURATION, PLAIN, RATE, UNKNOWN, Dimension

EACH = -1
"""The binder of `disk.Ok` until a `count`, `any`, `all` or `sum` takes it."""
_ALIKE: Op = "alike"


class Type(NamedTuple):
    base: Literal["condition", "number", "distribution", "label", "text"]
    rank: int = 0
    """1 for a list, 2 for a list of lists."""
    labels: tuple[str, ...] = ()

    def fits(self, wanted: Type) -> bool:
        """A condition counts as 0 or 1, and a number is a fixed delay."""
        widens = self.base in ("condition", "number") and wanted.base in ("number", "distribution")
        return self == wanted or (widens and self.rank == wanted.rank)

    def __str__(self) -> str:
        return m.type_name(self.base, self.rank, self.labels)


CONDITION, NUMBER, DISTRIBUTION = Type("condition"), Type("number"), Type("distribution")
TEXT = Type("text")
LIST, MATRIX = Type("number", 1), Type("number", 2)


class Typed(NamedTuple):
    expr: Expr
    type: Type
    dimension: Dimension = COUNT
    depth: int = 1
    size: int = 1
    """Terms, with shared ones counted each time."""
    partial: str | None = None
    """A reward in it whose per-firing items are left out."""


def combined(
    op: Op, parts: Sequence[Typed], kind: Type, dimension: Dimension, place: Place | None, value: Any = None
) -> Typed:
    return derived(Expr(op, tuple([part.expr for part in parts]), value, place), parts, kind, dimension)


def derived(expr: Expr, parts: Sequence[Typed], kind: Type, dimension: Dimension) -> Typed:
    """`expr`, which was made from `parts`."""
    depth, size, partial = 0, 1, None
    for part in parts:
        depth, size, partial = max(depth, part.depth), size + part.size, partial or part.partial
    return Typed(expr, kind, dimension, depth + 1, size, None if kind == CONDITION else partial)


def as_gate(value: Typed) -> Typed:
    """A named condition on the state is one term wherever it is mentioned: no later stage writes it out."""
    return value._replace(depth=1, size=1) if value.type == CONDITION and "var" in value.expr.ops else value


def common_dimension(parts: Sequence[Typed], spans: Sequence[Span], fault: m.Message) -> Dimension:
    """The dimension of terms that are added, compared or listed together."""
    dimension = parts[0].dimension
    seen = dimension
    for part, span in zip(parts[1:], spans[1:], strict=True):
        if seen.clashes(part.dimension):
            raise fault.at(span, left=m.quantity(seen.power), right=m.quantity(part.dimension.power))
        seen = seen if seen.has_unit and (seen.sure or not part.dimension.has_unit) else part.dimension
        dimension = dimension.beside(part.dimension)
    return dimension


def common(parts: Sequence[Typed], spans: Sequence[Span]) -> tuple[Type, Dimension]:
    """Of values of which one is chosen."""
    kind = parts[0].type
    for part, span in zip(parts, spans, strict=True):
        if not part.type.fits(kind):
            if not kind.fits(part.type):
                raise m.MIXED_TYPES.at(span, left=kind, right=part.type)
            kind = part.type
    return kind, common_dimension(parts, spans, m.MIXED_ALTERNATIVES)


def one_of(options: Sequence[Typed], position: Typed, array: str, span: Span) -> Typed:
    """The value in one copy of an array that is written out."""
    kind, dimension = common(options, [span] * len(options))
    listed = combined("list", options, kind._replace(rank=kind.rank + 1), dimension, span.place)
    return combined("index", [listed, position], kind, dimension, span.place, array)


def for_copy(value: Typed, array: str, number: Typed) -> Typed:
    """What an expression in an array's body is in the copy `number`."""
    if "copy" not in value.expr.ops:
        return value
    expr = substitute(value.expr, copy(array, SELF), number.expr)
    return value._replace(expr=expr, depth=value.depth + number.depth - 1, size=value.size * number.size)


def for_each(value: Typed, array: str, place: Place) -> Typed:
    """The same in each copy in turn. What is alike in all is marked, so that `sum(disk.size)` finds its array."""
    each = copy(array, EACH, place)
    expr = substitute(value.expr, copy(array, SELF), each)
    return value._replace(expr=Expr(_ALIKE, (expr, each)) if expr is value.expr else expr)


def _unmarked(expr: Expr) -> Expr:
    return rewrite(
        expr, lambda node: _unmarked(node.args[0]) if node.op == _ALIKE else None if _ALIKE in node.ops else node
    )


def summed(term: Typed, array: str, binder: int, place: Place | None) -> Typed:
    """The sum over the copies for which `binder` stands. Its own binder is above all within it, so none is captured."""
    inner = [node.value[1] for node in walk(term.expr) if node.op == "sum"] if "sum" in term.expr.ops else []
    fresh = max(inner, default=SELF) + 1
    body = substitute(_unmarked(term.expr), copy(array, binder), copy(array, fresh))
    return derived(sum_over(array, fresh, body, place), [term], NUMBER, term.dimension)


def open_arrays(expr: Expr) -> dict[str, Place | None]:
    """The arrays that `expr` looks into without saying which copy."""
    copies = (node for node in walk(expr) if node.op == "copy") if "copy" in expr.ops else ()
    return {node.value[0]: node.place for node in copies if node.value[1] == EACH}


def shows_state(expr: Expr) -> bool:
    """Whether it mentions the state outside its measure calls."""
    stack, seen = [expr], set()
    while stack:
        node = stack.pop()
        if node.op in ("var", "sum", "clock_age"):
            return True
        if node.op not in CALL_OPS and node.mentions_state and id(node) not in seen:
            seen.add(id(node))
            stack += node.args
    return False


class Role(NamedTuple):
    """What an expression must be, and what it may mention, where it stands."""

    what: str
    type: Type | None = NUMBER
    dimension: Dimension = UNKNOWN
    forbidden: frozenset[Op] = frozenset({"var", "sum", "time", "clock_age", *CALL_OPS})

    @property
    def in_measure(self) -> Role:
        """As the argument of a measure call, where other measures may stand."""
        return self._replace(forbidden=self.forbidden - CALL_OPS)


_CONSTANT = Role("").forbidden
_OF_STATE = _CONSTANT - {"var", "sum"}

PARAMETER = Role("a parameter", None)
UNCERTAINTY = Role("an uncertainty", DISTRIBUTION)
SIZE = Role("the size of an array", NUMBER, COUNT)
BOUND = Role("the range of a variable")
START = Role("the start of a variable")
INITIAL = Role("an initial probability", NUMBER, COUNT)
PERIOD = Role("the time of a calendar", NUMBER, DURATION)
VALUES = Role("the values after `in`")
TIME = Role("the time of a measure", NUMBER, DURATION)
DISCOUNT = Role("a discount", NUMBER, RATE)
ORDER = Role("a moment or quantile", NUMBER, COUNT)
THRESHOLD = Role("`shorter_than`", DISTRIBUTION, DURATION)
GUARD = Role("a condition", CONDITION, PLAIN, _OF_STATE)
LINE_RATE = Role("a rate", NUMBER, RATE, _OF_STATE - {"time", "clock_age"})
DELAY = Role("a delay", DISTRIBUTION, DURATION, _OF_STATE)
PROBABILITY = Role("a probability", NUMBER, COUNT, _OF_STATE - {"time"})
WEIGHT = Role("a weight", NUMBER, UNKNOWN, _OF_STATE - {"time"})
UPDATE = Role("a new value", NUMBER, UNKNOWN, _OF_STATE)
AMOUNT = Role("a reward", NUMBER, UNKNOWN, _OF_STATE)
PER_TIME = AMOUNT._replace(forbidden=_OF_STATE - {"clock_age"})
SPEED = Role("a speed", NUMBER, COUNT, _OF_STATE)
MEASURE = Role("a measure", NUMBER, UNKNOWN, frozenset({"time"}))
