"""The flat model: a state is a vector of integers, and every component, copy and formula is written out over it.

Guards and updates hold the values of their parameters. Weights and distributions still name theirs, so that one
state space serves every value of a rate.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from reliadsl.base.diagnostics import Place
from reliadsl.compiler.twins import Block, tells_apart
from reliadsl.ir.expr import Expr
from reliadsl.ir.model import Clock, Line, Variable

if TYPE_CHECKING:
    from reliadsl.compiler.lowering import Lowering

# What fires an action, if not the clock at that position.
RATE, IMMEDIATE, START = -1, -2, -3


class Slot(NamedTuple):
    """One integer of the state: a variable of one copy, or the number of copies in one local state."""

    position: int
    name: str
    low: int
    high: int
    start: int
    component: str
    variable: Variable | None
    """None for a number of copies."""
    capped: bool = False
    """An unbounded counter: an update past `high` stays there."""


class Member(NamedTuple):
    """The top level, one copy of a component, or all counted copies that are in one local state."""

    component: str
    number: int
    """Counted copies use the number of any one of them."""
    values: Mapping[str, Expr]
    """Each variable's slot; for counted copies, its value."""
    copies: Expr
    counter: int | None = None
    """The slot that counts them."""


class Change(NamedTuple):
    """`slot` takes `value`, or adds it. A slot at position -1 stands for an update that is out of range for sure."""

    slot: Slot
    value: Expr
    relative: bool
    place: Place


class Move(NamedTuple):
    """One line, for one member. Its guard includes that the member has a copy; its weight is for a single copy."""

    trigger: int
    line: Line | None
    member: Member
    guard: Expr
    weight: Expr
    changes: tuple[Change, ...]
    place: Place
    restarts: tuple[int, ...] = ()
    """Positions of the clocks that lose their age."""
    destination: int | None = None
    """For counted copies, the counter of the local state that one moves to."""
    turn: int = 0
    """Of an immediate move. Only those of the earliest turn that has one with a positive weight fire."""


class Party(NamedTuple):
    """Each of `copies` takes one of the enabled moves with its probability, or else `idle`."""

    copies: Expr
    moves: tuple[Move, ...]
    idle: Move | None = None


class Broadcast(NamedTuple):
    """The expiry of a clock, or the start of the model: all parties move in the same instant."""

    trigger: int
    name: str
    clock: Clock | None
    owners: tuple[Member, ...]
    """Whose clock it is: one member, or all the counted copies that share a calendar."""
    guard: Expr
    weight: Expr
    """Of the expiry in one copy: an exponential clock's rate, and otherwise 1."""
    copies: Expr
    """In how many copies the clock runs independently."""
    parties: tuple[Party, ...]
    place: Place


Action: TypeAlias = Move | Broadcast


def weights_of(action: Action) -> list[Expr]:
    """Its own weight, and the probabilities of the lines that listen to it."""
    parties = action.parties if isinstance(action, Broadcast) else ()
    return [action.weight, *(move.weight for party in parties for move in party.moves)]


def mentions_time(action: Action) -> bool:
    return any("time" in weight.ops for weight in weights_of(action))


class Holder(NamedTuple):
    """A general clock in one member: how many of its copies have the clock running or paused, and with what law."""

    member: Member
    running: Expr
    paused: Expr
    law: Expr
    speed: Expr


class FlatClock(NamedTuple):
    """A clock that is not exponential. A calendar has no holders."""

    name: str
    declaration: Clock
    holders: tuple[Holder, ...]
    period: Expr | None = None
    first: Expr | None = None


class Settle(NamedTuple):
    """After every firing, in order: where `condition` holds, the changes apply."""

    condition: Expr
    changes: tuple[Change, ...]


class FlatModel(NamedTuple):
    slots: tuple[Slot, ...]
    start: Broadcast
    """Leads from the slots' `start` values to the initial states."""
    actions: tuple[Action, ...]
    """Ordered by trigger, and then by turn. Where an immediate one has a positive weight, no other kind fires."""
    clocks: tuple[FlatClock, ...]
    settles: tuple[Settle, ...]
    sorted_groups: tuple[tuple[tuple[int, ...], ...], ...]
    """Interchangeable copies, each as its slots. After the settles they are put in ascending order."""
    mentions_time: bool
    lowering: Lowering
    twins: Sequence[Sequence[Block]] = ()

    def lower(self, expr: Expr, member: Member | None = None) -> Expr:
        """An expression of the checked model over the slots, with SELF as `member`."""
        if self.twins and member is None and tells_apart(expr, self.twins):
            raise AssertionError("an expression that tells twins apart must first be observed")
        return self.lowering.symbolic(expr, member)
