"""How a model would move if one counter were held at a level: the mean drift of Neuts (1981), for any model.

The counter is pinned, its updates become rewards, and the planner solves what is left.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reliadsl.base.diagnostics import ModelError
from reliadsl.compiler.build import SpaceBuilder
from reliadsl.ir.calls import Event, Impulse, Reward
from reliadsl.ir.expr import FALSE, ONE, ZERO, Expr, apply, const
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import Component, Line, Variable
from reliadsl.reductions.caps.formulas import Counter, step_of
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Query, Rate, Total
from reliadsl.solving.steps import Planner


class Level(NamedTuple):
    """What happens in a unit of time."""

    level: int
    up: float
    """How far the counter would rise."""
    down: float
    ending: float
    """How often the query's stop would be met."""
    earned: tuple[float, ...]
    """By each of the rewards."""
    climb: float = 0.0
    """If the counter stops rising for good in the end, how far it would get until then."""


class Pinned:
    """`capped` reaches the counter's cap. The other variables start as they are in some state there."""

    def __init__(self, capped: Problem, counter: Counter, stop: Expr, rewards: Sequence[Reward]) -> None:
        self._capped, self._counter, self._stop = capped, counter, stop
        self._starts = _state_at_cap(capped, counter, stop)
        self._steps: list[Impulse] = []
        self._renamed: dict[Event, list[Event]] = defaultdict(list)
        self._components = [
            owner._replace(lines=tuple(self._counting(owner, line) for line in owner.lines))
            for owner in capped.instance.model.components.values()
        ]
        up, down = (
            Reward(impulses=tuple(Impulse(event, apply("max", ZERO, apply("*", sign, s))) for event, s in self._steps))
            for sign in (ONE, const(-1))
        )
        self._rewards = [up, down, *map(self._with_new_names, rewards)]

    def _counting(self, owner: Component, line: Line) -> Line:
        if not (own := [update for update in line.updates if update.target.value == self._counter]):
            return line
        event = Event(owner.name, "line", f"step:{len(self._steps)}")
        self._steps += (Impulse(event, step_of(update)) for update in own)
        self._renamed[Event(owner.name, "line", line.name or "")].append(event)
        return line._replace(name=event.name, updates=tuple(update for update in line.updates if update not in own))

    def _with_new_names(self, reward: Reward) -> Reward:
        more = (Impulse(new, amount) for event, amount in reward.impulses for new in self._renamed.get(event, ()))
        return reward._replace(impulses=(*reward.impulses, *more))

    def problem(self, level: int) -> Problem:
        def started(owner: Component, variable: Variable) -> Variable:
            if (key := (owner.name, variable.name)) == self._counter:
                return variable._replace(low=const(level), high=const(level), start=const(level))
            return variable._replace(start=const(self._starts[key])) if key in self._starts else variable

        components = {
            owner.name: owner._replace(
                variables=tuple(started(owner, variable) for variable in owner.variables),
                starts=() if owner.size is None else owner.starts,
            )
            for owner in self._components
        }
        old = self._capped.instance
        instance = Instance(old.model._replace(components=components), old.numbers, old.caps, old.limits)
        return Problem(instance, self._capped.options, SpaceBuilder(self._capped.builder.observed))

    def at(self, level: int, planner: Planner) -> Level | None:
        """None if it cannot be solved, as where a rate overflows."""
        try:
            problem, ending = self.problem(level), 0.0
            queries: list[Query] = [Rate(reward, None, self._stop) for reward in self._rewards]
            if self._stop != FALSE:
                time = float(planner.answers(problem, [Total(Reward(ONE), None, self._stop)])[0].value[0])
                if time == 0:
                    return Level(level, 0.0, 0.0, math.inf, (0.0,) * (len(queries) - 2))
                if ending := 1 / time:
                    queries = [Total(reward, None, self._stop) for reward in self._rewards]
            answers = planner.answers(problem, queries)
            climb = self._climb(problem, planner) if self._stop == FALSE and not answers[0].value[0] else 0.0
        except (Declined, ModelError):
            return None
        up, down, *earned = (float(answer.value[0]) * (ending or 1.0) for answer in answers)
        down = up if _are_alike(answers[0], answers[1]) else down
        is_finite = math.isfinite(up + down + sum(earned))
        return Level(level, up, down, ending, tuple(earned), climb) if is_finite else None

    def in_passing(self, level: Level, reward: Reward, planner: Planner) -> float | None:
        """What is earned in a unit of time, over only as long as the counter would take to double."""
        if (discount := (level.up - level.down) / level.level) < 1e-280:
            return None
        query = Total(self._with_new_names(reward), None, FALSE, discount)
        (found,) = planner.outcomes(self.problem(level.level), [query])
        return discount * float(found.value[0]) if isinstance(found, Answer) else None

    def _climb(self, problem: Problem, planner: Planner) -> float:
        up, down = planner.outcomes(problem, [Total(reward, None, FALSE) for reward in self._rewards[:2]])
        return float(up.value[0]) - float(down.value[0]) if isinstance(up, Answer) and isinstance(down, Answer) else 0.0


def _are_alike(one: Answer, other: Answer) -> bool:
    return bool(abs(one.value - other.value) <= np.minimum(one.error + other.error, 1e-13 * one.value))


def _state_at_cap(capped: Problem, counter: Counter, stop: Expr) -> dict[Counter, int]:
    space, components = capped.space, capped.instance.model.components
    own = [slot for slot in space.states.slots if slot.variable and components[slot.component].size is None]
    heights = [
        space.states.columns[s.position] for s in own if s.variable and (s.component, s.variable.name) == counter
    ]
    state = int(np.argmax(np.where(space.holds(stop), -1, heights[0] if heights else 0)))
    return {(s.component, s.variable.name): int(space.states.columns[s.position, state]) for s in own if s.variable}
