"""Checked expressions. Names are resolved, formulas are written out, and units are converted to the model's own.

One node type serves every operator, so that one `walk` and one `rewrite` serve every stage.

    op                      value                    args
    const                   float, bool, or a tuple
    param                   name
    var                     (component, name)        the copy's number, if the component is an array
    copy                    (component, binder)      the number, from 1, of the copy that `binder` stands for
    sum                     (component, binder)      the term, summed over the array's copies
    time                                             time since the start, in a rate
    age                                              the argument of a hazard or survival function
    point                                            the variable of a measure's `for`
    slot                    position                 a state variable after flattening (compiler only)
    + * and or min max                               two or more; `+` and `*` associate to the left
    - / ^ % binomial                                 two; `%` takes the sign of the divisor
    == != < <= > >=                                  two
    neg not abs floor ceil exp log log10 sqrt        one
    if                                               condition, then, else
    list                                             the items
    index                   an array's name, if any  list, position from 1
    law                     (family, argument names) the arguments; `hazard` and `survival` have one, named "function"
    cdf                                              distribution, x
    normal_cdf                                       x, mean, sd; or a list x, a list of means, a covariance matrix

`ir.calls` adds the nodes of measure calls. The top level is the component "". Named states and enumerations are
integer variables that count from 0.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from reliadsl.base.diagnostics import Place

TOP = ""
SELF = 0
"""The binder of the copy whose body an expression stands in. `index` is `copy(component, SELF)`."""

COMPARISONS = frozenset({"==", "!=", "<", "<=", ">", ">="})
STATE_OPS = frozenset({"var", "slot", "sum", "copy"})


class Expr:
    """An immutable node. Equality is structural and ignores the place; `ops` holds every operator at or below it.

    So a cache that outlives a model must not return nodes: they would bring another file's places.
    """

    __slots__ = ("_hash", "args", "op", "ops", "place", "value")

    def __init__(self, op: str, args: tuple[Expr, ...] = (), value: Any = None, place: Place | None = None) -> None:
        self.op = op
        self.args = args
        self.value = value
        self.place = place
        self.ops: frozenset[str] = _shared(frozenset((op,)).union(*[arg.ops for arg in args]))
        self._hash = hash((op, args, value))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Expr)
            and self._hash == other._hash
            and (self.op, self.value, self.args) == (other.op, other.value, other.args)
        )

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
        unchanged = len(new) == len(self.args) and all(a is b for a, b in zip(new, self.args, strict=True))
        return self if unchanged else Expr(self.op, new, self.value, self.place)


_op_sets: dict[frozenset[str], frozenset[str]] = {}


def _shared(ops: frozenset[str]) -> frozenset[str]:
    return _op_sets.setdefault(ops, ops)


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


def apply(op: str, *args: Expr, place: Place | None = None) -> Expr:
    return Expr(op, args, None, place)


TRUE, FALSE, ZERO, ONE = const(True), const(False), const(0.0), const(1.0)


def joined(op: str, terms: Iterable[Expr]) -> Expr:
    """`+`, `*`, `and` or `or` over any number of terms."""
    neutral = {"+": ZERO, "*": ONE, "and": TRUE, "or": FALSE}[op]
    args = tuple(term for term in terms if term != neutral)
    return Expr(op, args) if len(args) > 1 else args[0] if args else neutral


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
