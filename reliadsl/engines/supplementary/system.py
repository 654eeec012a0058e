"""A state space in the form that this engine works on, and the changes that turn a query into a plain reward."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.base.diagnostics import Place
from reliadsl.numerics.graph import reachable
from reliadsl.numerics.lifetime import Numbers
from reliadsl.numerics.node_removal import sum_by

if TYPE_CHECKING:
    from reliadsl.compiler.space import StateSpace
    from reliadsl.distributions import Distribution
    from reliadsl.ir.calls import Reward

Masks = NDArray[Any]
"""Sets of clocks, as bits."""

RATE, DRAIN, SPOIL = -1, -2, -3
"""The triggers of exponential moves. The weights of the last two are multiplied by the variables of a transform."""


def bits(mask: int) -> Iterator[int]:
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1


class Unsuited(Exception):
    """The clocks run together in a way that the engine cannot follow. The text says where."""


class Timer(NamedTuple):
    name: str
    place: Place | None
    laws: tuple[Distribution, ...]
    law: Ints
    """By state of the space, its position in `laws`."""
    crowded: Bools
    """By state of the space, whether one copy of it runs while another runs or is paused."""


class TimedMoves(NamedTuple):
    source: Ints
    target: Ints
    weight: Floats
    trigger: Ints
    """A timer's position, or one of the exponential triggers."""
    kept: Masks
    """The timers that keep their age."""

    def chosen(self, which: Bools) -> TimedMoves:
        return TimedMoves._make(column[which] for column in self)


def joined(parts: list[TimedMoves]) -> TimedMoves:
    return TimedMoves(*map(np.concatenate, zip(*parts, strict=True)))


class TimedSystem(NamedTuple):
    """A state without moves is a sink: nothing is earned there."""

    space: StateSpace
    original: Ints
    """By state, the state of the space that it stands for."""
    initial: Floats
    running: Masks
    moves: TimedMoves
    timers: tuple[Timer, ...]

    @property
    def size(self) -> int:
        return len(self.initial)

    def describe(self, state: int) -> str:
        return self.space.describe(int(self.original[state]))

    def names(self, timers: int) -> str:
        names = (self.timers[k].name for k in bits(timers))
        *others, last = (name if " " in name else f"'{name}'" for name in names)
        return f"{', '.join(others)} and {last}" if others else last

    def speeds(self) -> Floats:
        """By state, that of the clocks that run, or 1. Raises `Unsuited` if they differ."""
        found = np.ones(self.size)
        if any(clock.speed is not None for clock in self.space.clocks):
            found = np.zeros(self.size)
            for k, clock in enumerate(self.space.clocks):
                own = ((self.running >> k) & 1 == 1) * (1.0 if clock.speed is None else clock.speed[self.original])
                for state in np.flatnonzero((own > 0) & (found > 0) & (own != found))[:1].tolist():
                    names = self.names(int(self.running[state]))
                    raise Unsuited(f"the clocks {names} run at different speeds in {self.describe(state)}")
                found = np.maximum(found, own)
        return np.where(found > 0, found, 1.0)

    def stopped(self, stop: Bools) -> TimedSystem:
        """Nothing happens in these states any more."""
        return self._replace(running=np.where(stop, 0, self.running), moves=self.moves.chosen(~stop[self.moves.source]))

    def leading_to(self, goal: Bools) -> Bools:
        return reachable(self.size, self.moves.target, self.moves.source, goal)

    def with_moves(self, source: Ints, target: Ints, trigger: int, *, keeping: bool) -> TimedSystem:
        kept = np.full(len(source), -1 if keeping else 0, self.moves.kept.dtype)
        added = TimedMoves(source, target, np.ones(len(source)), np.full(len(source), trigger), kept)
        return self._replace(moves=joined([self.moves, added]))

    def with_sinks(self, count: int = 1) -> TimedSystem:
        return self._replace(
            original=np.append(self.original, np.zeros(count, int)),
            initial=np.append(self.initial, np.zeros(count)),
            running=np.append(self.running, np.zeros(count, self.running.dtype)),
        )

    def drained(self, where: Bools) -> TimedSystem:
        """Discount time in these states: each drains into one new sink."""
        states = np.flatnonzero(where)
        return self.with_sinks().with_moves(states, np.full(len(states), self.size), DRAIN, keeping=False)

    def layered(self, count: int) -> TimedSystem:
        """Copies side by side, of which the first starts. State i of copy k is k * size + i."""
        moves = self.moves
        copies = [
            moves._replace(source=moves.source + k * self.size, target=moves.target + k * self.size)
            for k in range(count)
        ]
        return self._replace(
            original=np.tile(self.original, count),
            initial=np.append(self.initial, np.zeros((count - 1) * self.size)),
            running=np.tile(self.running, count),
            moves=joined(copies),
        )


def system_of(space: StateSpace, followed: Collection[int] = ()) -> TimedSystem:
    """Where a clock's law is exponential its expiries become rates, and where it never expires it does not run.

    Not so for the clocks that are to be `followed`.
    """
    kind = np.int64 if len(space.clocks) < 62 else object
    parts = [space.rates, *(clock.expiry for clock in space.clocks)]
    source, target, weight = (np.concatenate([part[field] for part in parts]) for field in (1, 2, 3))
    trigger = np.repeat(np.arange(-1, len(space.clocks)), [len(part.source) for part in parts])
    running, kept, timers = np.zeros(space.size, kind), np.zeros(len(source), kind), []
    if space.clocks:
        lost = np.concatenate([part.lost for part in parts if part.lost is not None])
        together = space.rates._replace(source=source, target=target, weight=weight, lost=lost)
    for k, clock in enumerate(space.clocks):
        rate, general = _memoryless(space, k, k in followed)
        own = trigger == k
        running[np.flatnonzero(general)] += 1 << k
        kept[np.flatnonzero(space.keeps(k, together) & ~own)] += 1 << k
        own &= ~general[source]
        weight[own] *= rate[source[own]]
        trigger[own] = RATE
        crowded = general & (clock.running + clock.paused > 1)
        timers.append(Timer(clock.name, clock.declaration.place, clock.laws, clock.law, crowded))
    moves = TimedMoves(source.astype(int), target.astype(int), weight, trigger, kept).chosen(weight > 0)
    return TimedSystem(space, np.arange(space.size), space.initial, running, moves, tuple(timers))


def _memoryless(space: StateSpace, position: int, is_followed: bool) -> tuple[Floats, Bools]:
    """By state, the rate at which a clock expires where its age does not matter, and where it runs and it does."""
    clock = space.clocks[position]
    if is_followed:
        return np.zeros(space.size), clock.running > 0
    rates = [law.parameters[0] if law.kind == "exponential" else 0.0 for law in clock.laws]
    aging = [law.kind != "exponential" and law.defect < 1 for law in clock.laws]
    general = np.array([*aging, False])[clock.law] & (clock.running > 0)
    return np.array([*rates, 0.0])[clock.law] * (clock.running if clock.speed is None else clock.speed), general


class Earnings(NamedTuple):
    """By state and reward, and with a last axis of length 1 or of the batch."""

    during: Numbers
    """Per unit time."""
    at_expiry: dict[int, Numbers]
    """By timer. One that is missing earns nothing."""

    def mapped(self, change: Callable[[Numbers], Numbers]) -> Earnings:
        return Earnings(change(self.during), {timer: change(each) for timer, each in self.at_expiry.items()})

    def with_sinks(self, count: int = 1) -> Earnings:
        return self.mapped(lambda each: np.concatenate([each, np.zeros((count, *each.shape[1:]))]))

    def states_used(self) -> Bools:
        return np.asarray(self._nonzero().any(axis=1))

    def rewards_used(self) -> Bools:
        return np.asarray(self._nonzero().any(axis=0))

    def _nonzero(self) -> Bools:
        return np.asarray(np.any([each.any(axis=2) for each in (self.during, *self.at_expiry.values())], axis=0))


def earnings_on(system: TimedSystem, amounts: Numbers) -> Earnings:
    """One reward, from what each move earns, by move and member."""
    moves, parts = system.moves, {}
    for trigger in {RATE, *moves.trigger[amounts.any(axis=1)].tolist()}:
        own = moves.trigger == trigger
        parts[trigger] = np.zeros((system.size, 1, amounts.shape[1]), amounts.dtype)
        states, sums = sum_by(moves.source[own], amounts[own] * moves.weight[own, None])
        parts[trigger][states, 0] = sums
    return Earnings(parts.pop(RATE), parts)


def earnings_of(
    space: StateSpace, rewards: list[Reward], stop: Bools, go_on: Bools, followed: Collection[int] = ()
) -> Earnings:
    """Where the model has stopped nothing fires, and only the rewards that `go_on` earn their per-time part."""
    during = np.column_stack([space.reward_rate(reward) for reward in rewards])
    at_expiry = {}
    for k, clock in enumerate(space.clocks):
        earned = np.column_stack([space.per_move(reward, clock.expiry) for reward in rewards])
        if earned.any():
            rate, general = _memoryless(space, k, k in followed)
            during += earned * rate[:, None]
            at_expiry[k] = earned * (general & ~stop)[:, None]
    if stop.any():
        during[stop] = np.column_stack([space.per_time(reward)[stop] for reward in rewards]) * go_on
    return Earnings(during, at_expiry).mapped(lambda each: each[..., None])
