"""The syntax tree: what was written, before any name is looked up."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from reliadsl.base.diagnostics import Diagnostic
from reliadsl.language.source import Source, Span

if TYPE_CHECKING:
    from reliadsl.language.tables.sheets import Sheet


class Node(NamedTuple):
    """An expression. A chain of operators is one node, so that a long sum is not a deep tree.

    kind                       value            args
    number                     (amount, unit)
    constant                   bool or inf
    name, text                 as written
    member                                      owner, name
    item                                        list or array, position
    list, and, or                               the items
    sum, product, comparison   the operators    the operands
    brackets, not, neg, plus                    one
    power                                       base, exponent
    choice                                      from the last to the first: else, then, if, then, if, ...
    call                       the name's node  the arguments
    named, function            the name's node  what follows `name =` or `name =>`
    family                     its `Loop`s      the term, and every expression of the loops

    The name of a template's argument has its default, if any, in `args`.
    """

    kind: str
    span: Span
    value: Any = None
    args: Sequence[Node] = ()

    @property
    def bare(self) -> Node:
        """Without the brackets around it."""
        node = self
        while node.kind == "brackets":
            node = node.args[0]
        return node

    def walk(self) -> Iterator[Node]:
        stack = [self]
        while stack:
            node = stack.pop()
            yield node
            stack.extend(reversed(node.args))


class Title(NamedTuple):
    span: Span
    text: str


class TimeUnit(NamedTuple):
    span: Span
    unit: str


class Include(NamedTuple):
    span: Span
    path: str


class Use(NamedTuple):
    span: Span
    name: str


class Table(NamedTuple):
    span: Span
    name: str
    path: Node
    tab: str | None
    sheet: Sheet | None = None
    """What the file holds, once it has been read."""


class Parameter(NamedTuple):
    span: Span
    name: str
    value: Node
    uncertainty: Node | None
    description: str


class Formula(NamedTuple):
    span: Span
    name: str
    arguments: tuple[Node, ...] | None
    value: Node
    description: str = ""


class State(NamedTuple):
    span: Span
    name: str
    description: str


class States(NamedTuple):
    span: Span
    states: tuple[State, ...]


class Initial(NamedTuple):
    span: Span
    state: Node
    probability: Node | None


class Variable(NamedTuple):
    """With neither bounds nor labels it is a `bool`."""

    span: Span
    name: str
    bounds: tuple[Node, ...]
    labels: tuple[Node, ...]
    start: Node | None


class Working(NamedTuple):
    span: Span
    up: bool
    condition: Node


class Trigger(NamedTuple):
    span: Span
    word: str
    amount: Node | None
    clock: Node | None = None
    chance: Node | None = None
    """The `prob` of an `after`."""


class Need(NamedTuple):
    span: Span
    crew: Node
    priority: Node | None


class Crew(NamedTuple):
    span: Span
    name: str
    size: Node
    preemptive: bool


class Action(NamedTuple):
    """An assignment, or with no value a `restart`."""

    span: Span
    target: Node
    operator: str
    value: Node | None


class Transition(NamedTuple):
    span: Span
    name: Node | None
    sources: tuple[Node, ...]
    target: Node | None
    trigger: Trigger
    guard: Node | None
    actions: tuple[Action, ...]
    loops: tuple[Loop, ...]
    need: Need | None = None


class Clock(NamedTuple):
    span: Span
    name: str
    law: Node
    runs_while: Node | None
    paused_when: Node | None
    speed: Node | None


class Calendar(NamedTuple):
    span: Span
    name: str
    period: Node
    first: Node | None


class Template(NamedTuple):
    span: Span
    name: str
    arguments: tuple[Node, ...]
    body: tuple[Statement, ...]
    description: str


class Component(NamedTuple):
    span: Span
    name: str
    size: Node | None
    call: Node | None
    body: tuple[Statement, ...]
    description: str


class Item(NamedTuple):
    amount: Node
    event: Node | None
    condition: Node | None


class Reward(NamedTuple):
    span: Span
    name: str
    items: tuple[Item, ...]


class Values(NamedTuple):
    span: Span
    items: Node | None = None
    low: Node | None = None
    high: Node | None = None
    step: Node | None = None
    points: Node | None = None
    log: bool = False


class Axis(NamedTuple):
    span: Span
    name: str
    values: Values


class Loop(NamedTuple):
    span: Span
    name: str
    values: Values
    condition: Node | None


class Measure(NamedTuple):
    span: Span
    name: str
    value: Node
    axis: Axis | None
    description: str = ""


class Requirement(NamedTuple):
    span: Span
    condition: Node
    description: str


class Setting(NamedTuple):
    span: Span
    name: str
    value: Node


class Scenario(NamedTuple):
    span: Span
    name: str
    settings: tuple[Setting, ...]


class Sweep(NamedTuple):
    span: Span
    axis: Axis


class Optimisation(NamedTuple):
    span: Span
    maximize: bool
    objective: Node
    over: tuple[Axis, ...]
    constraints: tuple[Node, ...]


BodyStatement = States | Initial | Variable | Formula | Clock | Calendar | Reward | Transition | Working | Component
Statement = (
    BodyStatement
    | Title
    | TimeUnit
    | Include
    | Parameter
    | Crew
    | Template
    | Use
    | Table
    | Requirement
    | Measure
    | Scenario
    | Sweep
    | Optimisation
)


class Document(NamedTuple):
    """A model's statements, with those of included files in place of each `include`."""

    files: tuple[Source, ...]
    """The main file comes first."""
    statements: tuple[Statement, ...]
    diagnostics: tuple[Diagnostic, ...] = ()
    skipped_words: frozenset[str] = frozenset()
    """The words of statements that could not be read. They may have been declared there, so they are never unknown."""
    library: tuple[Statement, ...] = ()
    """The templates and functions that `use` brings in."""

    @property
    def name(self) -> str:
        return self.files[0].name

    @property
    def text(self) -> str:
        return self.files[0].text

    @property
    def paths(self) -> list[str]:
        """Of all the files that were read, tables included."""
        return [*self.sources, *(sheet.path for sheet in self._sheets())]

    @property
    def inputs(self) -> Mapping[str, str]:
        """The text of every file by its name, and of every table as it was read."""
        return {
            **self.sources,
            **{
                f"{sheet.path}, table {k}" if k > 1 else sheet.path: sheet.text
                for k, sheet in enumerate(self._sheets(), 1)
            },
        }

    def _sheets(self) -> list[Sheet]:
        return [one.sheet for one in self.statements if isinstance(one, Table) and one.sheet]

    @property
    def sources(self) -> Mapping[str, str]:
        return {file.name: file.text for file in self.files}
