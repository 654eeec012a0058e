"""The expansions of one model at every order: where each clock spends its phases, and how large they are."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.distributions import Distribution
from reliadsl.ir.clocks import clock_title
from reliadsl.ir.expr import Expr
from reliadsl.ir.model import ClockName
from reliadsl.reductions.phase_type.fitting import Family, Focus
from reliadsl.reductions.phase_type.halting import Halt
from reliadsl.reductions.phase_type.selection import Selection, selection
from reliadsl.reductions.phase_type.transform import Chains, with_phases
from reliadsl.reductions.skeleton import Skeleton
from reliadsl.solving.problem import Problem

Orders = Mapping[ClockName, int]
"""For each clock that is approximated, its number of phases."""

MOST_PHASES = 4096
_MOST_NAMED = 6


class Expansion:
    """`focus` says which times the measures ask about; each clock adds those that it is compared with.

    A law of phase type keeps its own phases if there are at most `most_exact`. Nothing is expanded after `stop`.
    """

    def __init__(self, problem: Problem, skeleton: Skeleton, focus: Focus, most_exact: int, stop: Expr) -> None:
        self.problem, self.skeleton, self.halt = problem, skeleton, Halt(skeleton, stop)
        self._positions: dict[ClockName, list[int]] = {}
        for k, name in enumerate(skeleton.names):
            if not skeleton.is_calendar(k):
                self._positions.setdefault(name, []).append(k)
        self.families: dict[ClockName, dict[Distribution, Family]] = {}
        lifetimes = _lifetimes(skeleton)
        for name, positions in self._positions.items():
            own = _own_focus(skeleton, positions, lifetimes, focus)
            laws = dict.fromkeys(law for k in positions for law in skeleton.clocks[k].laws)
            self.families[name] = {law: Family(law, own, most_exact) for law in laws}
        self.units = {
            name: max(family.unit for family in families.values())
            for name, families in self.families.items()
            if any(family.exact is None for family in families.values())
        }
        """For each clock that is approximated, the number of which its best orders are multiples."""

    @cached_property
    def _selections(self) -> dict[ClockName, Selection]:
        return {name: selection(self.skeleton.space, positions) for name, positions in self._positions.items()}

    def size(self, orders: Orders) -> float:
        """Roughly the number of states, and hardly fewer."""
        with np.errstate(over="ignore"):
            return float(np.exp(sum(self._log_ways(name, orders) for name in self.families))[self.halt.reached].sum())

    def _log_ways(self, name: ClockName, orders: Orders) -> Floats:
        """By state, the logarithm of the number of ways in which the clock's copies can be spread over its phases."""
        total = np.zeros(self.skeleton.size)
        for k in self._positions[name]:
            clock, held = self.skeleton.clocks[k], self.skeleton.held[k]
            counts = np.array([*(self.families[name][law].size(orders.get(name, 0)) for law in clock.laws), 1])
            copies = np.arange(1, int(held.max()) + 1)
            distinct, rows = np.unique(counts, return_inverse=True)
            logs = np.cumsum(np.log((distinct[:, None] + copies - 1) / copies), axis=1)
            total += np.pad(logs, ((0, 0), (1, 0)))[rows[clock.law], held]
        return total * self.halt.phased

    def excess(self, orders: Orders, most: float) -> str:
        """Why the expansion is too large, naming the clocks that overlap where it is largest."""
        ways = {name: self._log_ways(name, orders) for name in self.families}
        state = int(np.argmax(sum(ways.values())))
        names = [self.title(name, state) for name in sorted(ways, key=lambda n: -ways[n][state]) if ways[name][state]]
        listed = ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        size = self.size(orders)
        about = f"about {float(f'{size:.2g}'):,.0f}" if size < 1e15 else "over 1e15"
        return (
            f"the expansion would be too large, with {about} states where the limit is {most:,.0f}; "
            f"these clocks have phases in the state {self.skeleton.space.describe(state)}: {listed}"
        )

    def title(self, name: ClockName, state: int | None = None) -> str:
        positions = self._positions[name]
        copies = 0 if state is None else sum(int(self.skeleton.held[k][state]) for k in positions)
        title = clock_title(name.component, self.skeleton.clocks[positions[0]].declaration)
        return f"{title} ({copies} copies)" if copies > 1 else title

    def at(self, orders: Orders, tolerance: float | None) -> Problem:
        chains = {
            name: Chains({law: f.phases(orders.get(name, 0)) for law, f in families.items()}, self._selections[name])
            for name, families in self.families.items()
        }
        return self.problem.restated(self.halt.applied(with_phases(self.skeleton.model, chains))).aiming_at(tolerance)


def _lifetimes(skeleton: Skeleton) -> list[Floats]:
    """By state, how long each clock typically runs, and last the exponential moves; infinity where there is none."""
    times = []
    for clock in skeleton.clocks:
        typical = np.array([*(float(law.quantile(0.5)) or math.inf for law in clock.laws), clock.period or math.inf])
        times.append(np.where(clock.running > 0, typical[clock.law], math.inf))
    moving = (skeleton.trigger < 0) & (not skeleton.space.mentions_time)
    with np.errstate(divide="ignore", over="ignore"):
        return [*times, 1 / np.bincount(skeleton.source[moving], skeleton.weight[moving], skeleton.size)]


def _own_focus(skeleton: Skeleton, positions: list[int], lifetimes: list[Floats], focus: Focus) -> Focus:
    """A clock's young ages matter as far down as its rivals at its start, its old ones as far up as any rival."""
    short, long = focus.short, 0.0
    for k in positions:
        runs = skeleton.clocks[k].running > 0
        fresh = runs & (skeleton.initial | skeleton.marked(skeleton.target[skeleton.starts[k] > 0]))
        for rival in lifetimes[:k] + lifetimes[k + 1 :]:
            short = min(short, rival[fresh].min(initial=math.inf))
            long = max(long, rival[runs & (rival < math.inf)].max(initial=0.0))
    return focus._replace(short=short, long=min(max(long, focus.long), focus.horizon) or math.inf)
