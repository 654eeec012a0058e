"""The names that a model declares, by component.

Values, functions, clocks, transitions, rewards, measures and components each have names of their own, so
`measure cost = mean(cost)` and `repair: ... rate repair` mean what they say.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, get_args

from reliadsl.base.diagnostics import Diagnostic
from reliadsl.ir.expr import TOP
from reliadsl.ir.model import STATE
from reliadsl.language import messages as m
from reliadsl.language import syntax
from reliadsl.language.source import Span
from reliadsl.language.syntax import Node

if TYPE_CHECKING:
    from reliadsl.language.tables.table import Table

BODY_STATEMENTS = get_args(syntax.BodyStatement)


class Argument(NamedTuple):
    """A template's argument in one component. It has no value if the template is unused or the call was wrong."""

    span: Span
    name: str
    value: Node | None
    read_in: Literal["outer", "top", "body"] = "outer"
    """A default is read at the top level, or in the body if it mentions other arguments."""


Declaration = syntax.Parameter | syntax.Formula | syntax.State | syntax.Variable | Argument


class Scope:
    """The top level, or one component. One within another has a name such as `train[2].pump`."""

    def __init__(self, name: str = TOP, is_array: bool = False, outer: Scope | None = None) -> None:
        self.name = name
        self.is_array = is_array
        self.outer = outer
        """Where it is declared, and its template's arguments are read."""
        self.visible: tuple[Scope, ...] = () if name == TOP else (self,)
        """Its own body and those around it in the text, the nearest first."""
        self.size: Node | None = None
        self.number: int | None = None
        """Of a copy in an array that is written out."""
        self.array = ""
        """The name of that array."""
        self.row: tuple[Table, int] | None = None
        self.components: dict[str, Scope | Copies] = {}
        self.template: syntax.Template | None = None
        self.working: syntax.Working | None = None
        self.statements: list[syntax.Statement] = []
        self.values: dict[str, Declaration] = {}
        self.functions: dict[str, syntax.Formula] = {}
        self.clocks: dict[str, syntax.Clock | syntax.Calendar] = {}
        self.lines: dict[str, Node] = {}
        self.crews: dict[str, syntax.Crew] = {}
        self.rewards: dict[str, list[syntax.Reward]] = {}
        self.states: dict[str, int] = {}
        self.labels: dict[str, set[tuple[str, ...]]] = {}
        """The enumerations in which each label occurs."""

    def declare(self, statement: syntax.Statement, faults: list[Diagnostic]) -> None:
        self.statements.append(statement)
        match statement:
            case syntax.Transition(name=Node() as name):
                self.lines.setdefault(name.value, name)
            case syntax.States():
                for state in statement.states:
                    if declare(self.values, state, faults):
                        self.states[state.name] = len(self.states)
            case syntax.Parameter() | syntax.Formula(arguments=None):
                declare(self.values, statement, faults)
            case syntax.Formula():
                declare(self.functions, statement, faults)
                refuse_repeats(statement.arguments or (), faults)
            case syntax.Variable():
                declare(self.values, statement, faults)
                refuse_repeats(statement.labels, faults)
                labels = tuple(label.value for label in statement.labels)
                for label in labels:
                    self.labels.setdefault(label, set()).add(labels)
            case syntax.Clock() | syntax.Calendar():
                declare(self.clocks, statement, faults)
            case syntax.Working() if self.working is not None:
                where = m.line_of(self.working.span, statement.span)
                faults += m.WORKING_TWICE.at(statement.span, where=where).diagnostics
            case syntax.Working():
                self.working = statement
            case syntax.Crew():
                declare(self.crews, statement, faults)
            case syntax.Reward():
                self.rewards.setdefault(statement.name, []).append(statement)

    def declare_body(self, body: Iterable[syntax.Statement], faults: list[Diagnostic]) -> None:
        for statement in body:
            if isinstance(statement, BODY_STATEMENTS):
                self.declare(statement, faults)
            else:
                faults += m.NOT_IN_BODY.get(type(statement).__name__, m.TOP_LEVEL_ONLY).at(statement.span).diagnostics
                if isinstance(statement, syntax.Parameter):
                    self.values.setdefault(statement.name, Argument(statement.span, statement.name, None))
        self.finish(faults)

    @property
    def copy_of(self) -> tuple[tuple[str, int], ...]:
        own = () if self.number is None else ((self.array, self.number),)
        return (*self.outer.copy_of, *own) if self.outer else ()

    def with_inner(self) -> Iterator[Scope]:
        """This component and all within it."""
        yield self
        for part in self.components.values():
            for scope in part.scopes if isinstance(part, Copies) else [part]:
                yield from scope.with_inner()

    @property
    def example(self) -> str:
        """One of its names, for a hint."""
        return next(iter(self.states or self.values), "x")

    def finish(self, faults: list[Diagnostic]) -> None:
        if self.states and isinstance(variable := self.values.get(STATE), syntax.Variable):
            faults += m.VARIABLE_NAMED_STATE.at(variable.span).diagnostics


class Copies(NamedTuple):
    """An array that is written out, with a component for each copy, because they hold components or have rows."""

    name: str
    scopes: list[Scope]
    sample: Scope
    """Gives the types. An empty array has one too."""
    table: Table | None = None


def declare(table: dict[str, Any], declaration: Any, faults: list[Diagnostic]) -> bool:
    """Enters a declaration under its name, unless the name is taken."""
    first = table.setdefault(declaration.name, declaration)
    if first is not declaration:
        where = m.line_of(first.span, declaration.span)
        faults += m.DECLARED_TWICE.at(declaration.span, name=declaration.name, where=where).diagnostics
    return first is declaration


def refuse_repeats(names: Iterable[Node], faults: list[Diagnostic]) -> None:
    seen = set()
    for name in names:
        if name.value in seen:
            faults += m.LISTED_TWICE.at(name.span, name=name.value).diagnostics
        seen.add(name.value)
