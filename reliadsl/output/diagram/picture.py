"""What a diagram shows, apart from how it is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

Kind: TypeAlias = Literal["rate", "clock", "immediate", "logic"]
Shape: TypeAlias = Literal["state", "vanishing", "variables", "rest", "note"]


class State(NamedTuple):
    key: str
    """Unique in its machine."""
    name: Sequence[str]
    """A line for each of its variables."""
    description: str = ""
    down: bool = False
    start: str | None = None
    """None unless the machine may start here; then the probability, or "" if it always does."""
    kind: Shape = "state"
    """No time passes in a vanishing state. `variables` stands for any state, and `rest` for those left out."""
    rules: Sequence[str] = ()
    """For `variables`, the lines that change them; for a `note`, its text."""
    values: Sequence[int] = ()
    """Of the variables, if it is one of a state for each."""


class Arrow(NamedTuple):
    source: str
    target: str
    kind: Kind
    label: Sequence[str] = ()
    steps: int = 1
    """How many components it moves at once."""


class Machine(NamedTuple):
    name: str
    """The component's; "" for the top level."""
    title: str
    states: Sequence[State]
    arrows: Sequence[Arrow]
    layered: bool = False
    """Whether to order the states by their distance from the start."""
    users: Sequence[tuple[str, str]] = ()
    """The items that it stands for, with the template call that they share."""
    clocks: Sequence[str] = ()
    description: str = ""


class Picture(NamedTuple):
    title: str
    machines: Sequence[Machine]
    caption: Sequence[str]
