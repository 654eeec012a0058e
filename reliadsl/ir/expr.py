"""Checked expressions. Names are resolved, formulas are written out, and units are converted to the model's own.

One node type serves every operator, so that one `walk` and one `rewrite` serve every stage.

    op                      value                    args
    const                   float, bool, or a tuple
    param                   name
    var                     (component, name)        the copy's number, if the component is an array
    copy                    (component, binder)      the number, from 1, of the copy that `binder` stands for
    sum                     (component, binder)      the term, summed over the array's copies
    time                                             time since the start, in a rate
    clock_age               ClockName                the copy's number, if the component is an array
    age                                              the argument of a hazard or survival function
    point                                            the variable of a measure's `for`
    slot                    position                 a state variable after flattening (compiler only)
    + * and or min max                               two or more; `+` and `*` associate to the left
    - / ^ % binomial                                 two; `%` takes the sign of the divisor
    == != < <= > >=                                  two
    not, and `operators.Unary`                       one
    if                                               condition, then, else
    list                                             the items
    index                   an array's name, if any  list, position from 1
    law                     (family, argument names) the arguments; `hazard` and `survival` have one, named "function"
                                                     `+ * / min max` are families too: arithmetic on distributions
    cdf                                              distribution, x
    statistic               "mean" or "quantile"     distribution, and a quantile's level
    normal_cdf                                       x, mean, sd; or a list x, a list of means, a covariance matrix

`ir.calls` adds the nodes of measure calls. The top level is the component "". Named states and enumerations are
integer variables that count from 0. `at_least(k, ...)` is `>=` of a `+` of conditions and k.

A formula that is mentioned twice is one node with two parents, so a fault tree is a graph that may be far smaller than
its text written out. Visit it with `walk` or `rewrite`, or remember the nodes that have been visited.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import count
from operator import is_
from typing import Any

from reliadsl.base.diagnostics import Place
from reliadsl.ir.operators import Op

TOP = ""
SELF = 0
"""The binder of the copy whose body an expression stands in. `index` is `copy(component, SELF)`."""

STATE_OPS: frozenset[Op] = frozenset({"var", "slot", "sum", "copy", "clock_age"})
_serial_numbers = count()


class Expr:
    """An immutable node. Equality is structural and ignores the place; `ops` holds every operator at or below it.

    So a cache that outlives a model must not return nodes: they would bring another file's places.
    `size` is the number of nodes that it would have as a tree, and `depth` the number of its levels.
    """

    __slots__ = ("_hash", "_twin", "args", "depth", "op", "ops", "place", "size", "value")

    def __init__(self, op: Op, args: tuple[Expr, ...] = (), value: Any = None, place: Place | None = None) -> None:
        self.op = op
        self.args = args
        self.value = value
        self.place = place
        ops, size, depth = _alone(op), 1, 0
        for arg in args:
            ops = _union(ops, arg.ops)
            size += arg.size
            if arg.depth > depth:
                depth = arg.depth
        self.ops: frozenset[Op] = ops
        self.size: int = size
        self.depth: int = depth + 1
        self._hash = hash((op, args, value))
        self._twin = next(_serial_numbers)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Expr) or self._hash != other._hash:
            return False
        if self._twin != other._twin:
            if self.op != other.op or (self.value, self.args) != (other.value, other.args):
                return False
            # Remembered, or two equal graphs would be compared along each of their paths.
            self._twin = other._twin = min(self._twin, other._twin)
        return True

    def __reduce__(self) -> tuple[Any, ...]:
        # Hashes of strings differ between processes.
        return Expr, (self.op, self.args, self.value, self.place)

    def __repr__(self) -> str:
        parts = ([] if self.value is None else [self.value]) + list(self.args)
        return f"{self.op}({', '.join(map(repr, parts))})"

    @property
    def mentions_state(self) -> bool:
        return not STATE_OPS.isdisjoint(self.ops)

    def with_args(self, args: Iterable[Expr]) -> Expr:
        new = tuple(args)
        unchanged = len(new) == len(self.args) and all(map(is_, new, self.args))
        return self if unchanged else Expr(self.op, new, self.value, self.place)


@cache
def _alone(op: Op) -> frozenset[Op]:
    return frozenset((op,))


@cache
def _union(some: frozenset[Op], others: frozenset[Op]) -> frozenset[Op]:
    """Remembered, so that millions of nodes share a few sets."""
    return some | others


def const(value: Any, place: Place | None = None) -> Expr:
    return Expr("const", (), float(value) if type(value) is int else value, place)


def param(name: str, place: Place | None = None) -> Expr:
    return Expr("param", (), name, place)


def var(component: str, name: str, number: Expr | None = None, place: Place | None = None) -> Expr:
    return Expr("var", () if number is None else (number,), (component, name), place)


def copy(component: str, binder: int = SELF, place: Place | None = None) -> Expr:
    return Expr("copy", (), (component, binder), place)


def sum_over(component: str, binder: int, term: Expr, place: Place | None = None) -> Expr:
    return Expr("sum", (term,), (component, binder), place)


def law(family: str, arguments: dict[str, Expr], place: Place | None = None) -> Expr:
    return Expr("law", tuple(arguments.values()), (family, tuple(arguments)), place)


def apply(op: Op, *args: Expr, place: Place | None = None) -> Expr:
    return Expr(op, args, None, place)


TRUE, FALSE, ZERO, ONE = const(True), const(False), const(0.0), const(1.0)
_NEUTRAL = {"+": ZERO, "*": ONE, "and": TRUE, "or": FALSE}


def joined(op: Op, terms: Iterable[Expr]) -> Expr:
    """`+`, `*`, `and` or `or` over any number of terms."""
    neutral = _NEUTRAL[op]
    args = [term for term in terms if term.op != "const" or term != neutral]
    return Expr(op, tuple(args)) if len(args) > 1 else args[0] if args else neutral


def walk(*roots: Expr) -> Iterator[Expr]:
    """Every node at or below the roots; one that is shared comes once."""
    seen: set[int] = set()
    stack = list(reversed(roots))
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen.add(id(node))
            yield node
            stack.extend(reversed(node.args))


def rewrite(root: Expr, replace: Callable[[Expr], Expr | None]) -> Expr:
    """`root` with each outermost node for which `replace` returns an expression replaced by it."""
    done: dict[int, Expr] = {}

    def visit(node: Expr) -> Expr:
        if id(node) not in done:
            done[id(node)] = replace(node) or node.with_args([visit(arg) for arg in node.args])
        return done[id(node)]

    return visit(root)


def substitute(root: Expr, old: Expr, new: Expr) -> Expr:
    return rewrite(root, lambda node: new if node == old else None if old.op in node.ops else node)


def parameters_in(*roots: Expr) -> set[str]:
    return {node.value for node in walk(*(root for root in roots if "param" in root.ops)) if node.op == "param"}
