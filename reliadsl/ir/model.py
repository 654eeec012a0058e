"""The checked model. It holds for any values of the parameters that keep its `Shape`; `ir.instance` fixes them.

Fields named `text` keep the model's own words, for diagrams, reports and messages.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from enum import IntEnum
from typing import Any, Literal, NamedTuple

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.base.diagnostics import Diagnostic, Place
from reliadsl.ir.calls import Event, Reward
from reliadsl.ir.expr import FALSE, ONE, TRUE, Expr

STATE = "state"
"""The name of the variable that holds a component's named state."""


class Parameter(NamedTuple):
    name: str
    value: Expr
    place: Place
    text: str
    description: str = ""
    dimension: float | None = None
    """The power of time: 1 for a duration, -1 for a rate, None for a plain number."""
    uncertainty: Expr | None = None


class NamedFormula(NamedTuple):
    """A `let` that mentions the state. Wherever it is used it is written out, so only diagrams need its name."""

    name: str
    """After that of its component. In an array it speaks of the copy SELF."""
    value: Expr
    description: str


class Variable(NamedTuple):
    name: str
    low: Expr
    high: Expr
    """May be infinite."""
    start: Expr
    place: Place
    kind: Literal["integer", "bool", "names"] = "integer"
    labels: tuple[str, ...] = ()
    """The names of the values 0, 1, ... of named states and enumerations."""
    kept_while: Expr = TRUE
    """In any state where this fails the variable returns to its start. Phases lose their age by it."""
    shown: Literal["always", "if set", "never"] = "always"
    """In the name of a state. Only the model's own variables are always shown."""
    misuse: tuple[str, str] | None = None
    """What to say of a value out of range, with a `{}` for it, and the fix."""

    def is_shown(self, value: float) -> bool:
        return self.shown == "always" or (self.shown == "if set" and value != 0)


class NamedState(NamedTuple):
    name: str
    description: str
    place: Place


class Start(NamedTuple):
    state: int
    probability: Expr
    place: Place
    text: str = ""


class Update(NamedTuple):
    target: Expr
    """A `var` node whose copy, if it has one, is SELF or does not mention the state."""
    value: Expr
    relative: bool
    """Adds `value`, which is negated for `-=`."""
    place: Place


class ClockName(NamedTuple):
    """A clock of the top level, of a single component, or of the array copy that the line stands in."""

    component: str
    name: str


class Clock(NamedTuple):
    name: str
    """The private clock of an `after` line has a name that no model can write, fit for a message."""
    order: int
    """Position among all the model's clocks. Ties fire by it, then by copy."""
    place: Place
    text: str
    law: Expr | None = None
    """A distribution, or a number for a fixed delay. None for a calendar. An exponential rate of 0 never expires."""
    period: Expr | None = None
    first: Expr | None = None
    runs_while: Expr | None = None
    """None: while a line on it is enabled."""
    paused_when: Expr = FALSE
    private: bool = False
    on_expiry: tuple[Update, ...] = ()
    """Applied at each expiry, whether or not a line fires. Phases start again by it."""
    speed: Expr = ONE
    """How much its age grows in a unit of time."""
    is_read: bool = False
    """By `age`. It then keeps an age whatever its law."""


class LineText(NamedTuple):
    weight: str = ""
    """The rate, `prob` or `weight`; empty if left out."""
    guard: str = ""
    updates: str = ""


class Stage(IntEnum):
    """The order of immediate lines. Those after the model's own see only states that these no longer leave."""

    FORGET = -1
    OWN = 0
    DRAW = 1
    CHANGE_SHIFT = 2
    MOVE_QUEUE = 3
    END_MOVE = 4
    LEAVE = 5
    JOIN = 6
    POINT = 7
    PUT_DOWN = 8
    TAKE = 9
    WATCH = 10
    """Lines that only look on: nothing else reads what they change."""
    COUNT = 11


class Turn(NamedTuple):
    """The model's own immediate lines all compete by weight. Those that a rewrite adds (`ir.bookkeeping`) take turns:
    by stage, component, copy and position. Only lines that agree in all four compete.
    """

    stage: Stage = Stage.OWN
    position: int = 0


class Need(NamedTuple):
    crew: str
    priority: Expr
    place: Place
    text: str


class Line(NamedTuple):
    """One transition. An `after` line is a line on its private clock."""

    trigger: Literal["rate", "clock", "immediate"]
    guard: Expr
    """Includes being in a source state."""
    weight: Expr
    """The rate, the `prob` or the `weight`."""
    updates: tuple[Update, ...]
    """Includes the move to the target state. No variable is updated twice."""
    place: Place
    name: str | None = None
    clock: ClockName | None = None
    restarts: tuple[ClockName, ...] = ()
    sources: tuple[str, ...] = ()
    target: str | None = None
    text: LineText = LineText()
    turn: Turn = Turn()
    joins: Literal["alone", "with others"] | None = None
    """It gives a job its place in a crew's queue. Alone: first come, first served among one component's copies."""
    needs: Need | None = None
    chance: Expr | None = None
    """The `prob` of an `after` line. The checker rewrites this and `needs`, so an engine need read neither."""

    @property
    def is_bookkeeping(self) -> bool:
        return self.turn.stage != Stage.OWN


class Crew(NamedTuple):
    name: str
    size: Expr
    preemptive: bool
    place: Place
    text: str


class Watch(NamedTuple):
    """A named line that fires after each move into `condition` from a state in which `before` held."""

    owner: str
    name: str
    condition: Expr
    before: Expr
    place: Place

    @property
    def event(self) -> Event:
        return Event(self.owner, "line", self.name)


class Component(NamedTuple):
    name: str
    size: Expr | None
    """None unless it is an array. Only an array's variables take a copy's number."""
    variables: tuple[Variable, ...]
    """STATE comes first, if there are named states."""
    states: tuple[NamedState, ...]
    starts: tuple[Start, ...]
    """The `initial` lines. Empty: STATE begins at its `start`."""
    clocks: tuple[Clock, ...]
    lines: tuple[Line, ...]
    place: Place
    text: str = ""
    """The template call, as in `Pump(1e-3, 0.1)`."""
    template: str = ""
    description: str = ""
    """Its own, or else its template's."""
    down: Expr | None = None
    """The component's own failure, if its body defines one. For an array it speaks of the copy SELF."""
    copy_of: tuple[tuple[str, int], ...] = ()
    """The arrays that were written out around it, the outermost first, each with the number of its copy."""


class Values(NamedTuple):
    """`[a, b, c]` (as `items`, an expression that gives a list), `a..b [step d]` or `a..b points n [log]`."""

    place: Place
    items: Expr | None = None
    low: Expr | None = None
    high: Expr | None = None
    step: Expr | None = None
    points: Expr | None = None
    log: bool = False
    unit: tuple[str, float] | None = None
    """The unit that they were last written in, and its size."""


class Axis(NamedTuple):
    """`name in VALUES`: a curve's variable, a sweep, or a variable of an optimisation."""

    name: str
    values: Values
    dimension: float | None = None
    rests_on: frozenset[str] = frozenset()
    """The names behind the values, even those of which a family has left no trace."""


class Measure(NamedTuple):
    name: str
    value: Expr
    """Measures that it mentions are written out. The state appears only inside calls."""
    place: Place
    text: str
    axis: Axis | None = None
    dimension: float | None = None
    description: str = ""


class Scenario(NamedTuple):
    name: str
    settings: Mapping[str, str]
    """The text of each parameter's new value."""
    place: Place


class Constraint(NamedTuple):
    left: Expr
    op: Literal["<", "<=", ">", ">=", "=="]
    right: Expr
    place: Place
    text: str


class Requirement(NamedTuple):
    parts: tuple[Constraint, ...]
    """All must hold."""
    place: Place
    text: str
    description: str


class Fit(NamedTuple):
    """The data behind a fitted parameter."""

    name: str
    law: Expr
    times: Floats
    failed: Bools
    dimension: float | None


class Optimisation(NamedTuple):
    maximize: bool
    objective: Expr
    over: tuple[Axis, ...]
    constraints: tuple[Constraint, ...]
    place: Place
    text: str
    """Of the objective."""


class ExplicitChain(NamedTuple):
    """The moves of a model that was given as a matrix, over its one variable."""

    source: Ints
    target: Ints
    rate: Floats
    initial: Floats


class Shape(NamedTuple):
    """Families and nested arrays are written out by the checker, for one value of the parameters that size them."""

    values: Mapping[str, Any]
    given: Mapping[str, Any]
    """Those that are not the model's own."""
    check: Callable[..., CheckedModel]

    def changes(self, numbers: Mapping[str, Any]) -> dict[str, Any]:
        return {name: new for name, new in numbers.items() if self.values.get(name, new) != new}


class CheckedModel(NamedTuple):
    title: str | None
    time_unit: str | None
    """In the plural: "hours"."""
    parameters: Mapping[str, Parameter]
    """Each comes after those that it mentions, and otherwise in the order written."""
    components: Mapping[str, Component]
    """The top level, named "", comes first."""
    up: Expr | None
    rewards: Mapping[str, Reward]
    measures: tuple[Measure, ...]
    """Those to report."""
    scenarios: tuple[Scenario, ...]
    sweeps: tuple[Axis, ...]
    optimisation: Optimisation | None
    warnings: tuple[Diagnostic, ...]
    place: Place
    """The start of the main file, for faults of the model as a whole."""
    up_text: str = ""
    explicit: ExplicitChain | None = None
    shape: Shape | None = None
    requirements: tuple[Requirement, ...] = ()
    fits: tuple[Fit, ...] = ()
    crews: tuple[Crew, ...] = ()
    written: Mapping[str, Component] | None = None
    """The components before any bookkeeping was added, for diagrams."""
    watches: tuple[Watch, ...] = ()
    """Their lines and variables are among the components' already."""
    formulas: tuple[NamedFormula, ...] = ()

    def at(self, numbers: Mapping[str, Any]) -> CheckedModel:
        """The model that holds for these values: this one, unless they change its shape."""
        model = self
        while (shape := model.shape) and (changes := shape.changes(numbers)):
            model = shape.check(numbers={**shape.given, **changes})
        return model

    def lines(self) -> Iterator[tuple[Component, Line]]:
        return ((component, line) for component in self.components.values() for line in component.lines)

    def clocks(self) -> Iterator[tuple[Component, Clock]]:
        return ((component, clock) for component in self.components.values() for clock in component.clocks)
