"""The names that a model declares, by component.

Values, functions, clocks, transitions, rewards, measures and components each have names of their own, so
`measure cost = mean(cost)` and `repair: ... rate repair` mean what they say.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple, get_args

from reliadsl.base.diagnostics import Diagnostic
from reliadsl.ir.expr import TOP
from reliadsl.ir.model import STATE
from reliadsl.language import messages as m
from reliadsl.language import syntax
from reliadsl.language.source import Span
from reliadsl.language.syntax import Node

BODY_STATEMENTS = get_args(syntax.BodyStatement)


class Argument(NamedTuple):
    """A template's argument in one component. It has no value if the template is unused or the call was wrong."""

    span: Span
    name: str
    value: Node | None


Declaration = syntax.Parameter | syntax.Formula | syntax.State | syntax.Variable | Argument


class Scope:
    """The top level, or one component."""

    def __init__(self, name: str = TOP, is_array: bool = False) -> None:
        self.name = name
        self.is_array = is_array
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
    def example(self) -> str:
        """One of its names, for a hint."""
        return next(iter(self.states or self.values), "x")

    def finish(self, faults: list[Diagnostic]) -> None:
        if self.states and isinstance(variable := self.values.get(STATE), syntax.Variable):
            faults += m.VARIABLE_NAMED_STATE.at(variable.span).diagnostics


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
