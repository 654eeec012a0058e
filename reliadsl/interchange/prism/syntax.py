"""What a PRISM model or property file says.

Expressions are `ir.expr` nodes, in which a `const` is an integer or a truth value, with these operators added:

    op          value           args
    real        float
    name        its text
    label       its text                                a label or a named property
    => <=> mod logarithm                                two
    round                                               one
    query       P, S, R or T    path, reward structure
    path        F, G, X, U...   from, to, the operands  also C, I and S, which have no operands
    filter      its operator    property, states

A call of a function has its name as its value. A part that is left out is `ABSENT`.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias

from reliadsl.base.diagnostics import Diagnostic, Place
from reliadsl.interchange.reading import Name as Name
from reliadsl.ir.expr import Expr

Type: TypeAlias = Literal["int", "double", "bool"]
UNLABELLED = ""
_KEYWORDS = """
    A C E F G I P R S T U W X LRA Pmax Pmin Rmax Rmin bool ceil clock const ctmc ctmdp deadlock double dtmc endinit
    endinvariant endmodule endobservables endplayer endrewards endsystem false filter floor formula func global init
    int invariant label log ma max mdp min mod module multi nondeterministic observable observables of player pomdp
    popta pow prob probabilistic pta quantile rate rewards round smg stochastic system true csg lts
"""
_TWO_GOALS = (f"{letter}{a}{b}" for letter in ("", "P", "R") for a in ("min", "max") for b in ("min", "max"))
RESERVED = frozenset((*_KEYWORDS.split(), *_TWO_GOALS))
"""By PRISM or by Storm."""


class ModelType(NamedTuple):
    name: Name


class Constant(NamedTuple):
    name: Name
    type: Type | None
    value: Expr | None


class Formula(NamedTuple):
    name: Name
    value: Expr


class Label(NamedTuple):
    name: Name
    value: Expr


class Property(NamedTuple):
    name: Name
    """Its text is empty if the property has no name."""
    value: Expr
    fault: Diagnostic | None = None
    """Why it could not be read."""


class Variable(NamedTuple):
    name: Name
    type: Type
    bounds: tuple[Expr, ...]
    """Empty for a truth value or an unbounded integer."""
    start: Expr | None


class Assignment(NamedTuple):
    name: Name
    value: Expr


class Command(NamedTuple):
    """One update of a command, with its rate."""

    action: str
    guard: Expr
    rate: Expr
    assignments: tuple[Assignment, ...]
    place: Place


class Module(NamedTuple):
    name: Name
    variables: tuple[Variable, ...]
    commands: tuple[Command, ...]
    base: str | None = None
    """The module that it is a renamed copy of."""


class RenamedModule(NamedTuple):
    name: Name
    base: Name
    renamings: tuple[tuple[Name, Name], ...]


class RewardItem(NamedTuple):
    action: Name | None
    """None for a state reward."""
    guard: Expr
    value: Expr


class Rewards(NamedTuple):
    name: Name
    items: tuple[RewardItem, ...]


class Initial(NamedTuple):
    condition: Expr
    place: Place


class ProcessStep(NamedTuple):
    """One step of a `system` expression in postfix order, which needs no recursion however long it is."""

    kind: Literal["module", "parallel", "relabel"]
    module: Name | None = None
    shared: frozenset[str] | None = None
    """The actions to synchronise on; None for those that both sides have."""
    actions: Mapping[str, str] = {}
    """Hiding is relabelling to UNLABELLED."""


class SystemBlock(NamedTuple):
    steps: tuple[ProcessStep, ...]
    place: Place


Statement: TypeAlias = (
    ModelType
    | Constant
    | Formula
    | Label
    | Property
    | Variable
    | Module
    | RenamedModule
    | Rewards
    | Initial
    | SystemBlock
)


class File(NamedTuple):
    statements: tuple[Statement, ...]
    place: Place
    comments: Mapping[int, tuple[str, bool]]
    """By line: the text of its `//` comment, and whether that has the line to itself."""
