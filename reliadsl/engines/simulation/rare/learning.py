"""Learns the importances from pilot runs. The method is our own.

Rounds of exploration visit every kind of state equally often, however unlikely, until each that could matter is known.
A state's worth is then the best mean reward per move that lies ahead of it, over any number of moves. Its importance
is the reciprocal of the chance of being worth at least so much, so that each step towards the reward gets equal effort.
"""

from __future__ import annotations

import math
import time
from collections import Counter
from typing import NamedTuple

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import Bools, Floats
from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.faults import explain, fault_of
from reliadsl.engines.simulation.rare import records as k
from reliadsl.engines.simulation.rare.hazards import LEAST_CHANCE
from reliadsl.engines.simulation.rare.moves import Moves
from reliadsl.engines.simulation.sampling import Faulty, Simulator

_VISITS, _SWEEPS = 150, 6
"""After so many a node is known."""
_ROUND_ROWS = 16_000, 300_000
_MOST_TRIES = 16.0, 64.0
"""In a visit: while exploring, and afterwards."""
_ROUNDS = 3, 6
"""In which a fine node, and a coarse one, is sought before it is given up."""
_NEGLIGIBLE = 1e-3
"""The share of the value below which a node's greatest possible effect is not sought, unless the tolerance is tight."""
_KNOWN_SHARE = 0.15
"""The effort that exploration gives a known node, for that of an unknown one."""
_DEFENCE = 0.5
"""The effort, for that of the main path, that is still spread evenly after exploration."""


class Task(NamedTuple):
    points: tuple[float, ...]
    """Of the first probe."""
    stake: float
    """The most that a path could earn there."""
    settles: bool = False
    """Whether the paths stand for endless ones, so that any state which is never left matters."""


class Lesson(NamedTuple):
    guide: k.Guide
    earns: bool
    unexplored: float
    """The chance that a path enters a kind of state that could matter and is not known."""
    neglected: float
    """The share of the value that the states which do not matter could add."""
    is_slow: bool
    """Some rare state is not left within a path."""
    is_divided: bool
    """Some state does not lead back to the most common one within a path."""
    moves: float
    """On a main path."""

    @property
    def warnings(self) -> tuple[str, ...]:
        message = (
            f"rare states with a chance of about {self.unexplored:.0e} were not explored, and may add to the value"
        )
        return (f"{message}; --max-time allows more",) if self.unexplored else ()


def learn(simulator: Simulator, guide: k.Guide, task: Task, deadline: float) -> Lesson:
    return _Learner(simulator, guide, task).run(deadline)


class _Learner:
    def __init__(self, simulator: Simulator, guide: k.Guide, task: Task) -> None:
        self._simulator, self._guide, self._task = simulator, guide, task
        self._moves, self._negligible = Moves(), min(_NEGLIGIBLE, simulator.tolerance / 10)
        self._length = 200.0
        """Moves on a main path, or more."""

    def run(self, deadline: float) -> Lesson:
        moves, guide, rows, spent = self._moves, self._guide, _ROUND_ROWS[0], 0
        sought: Counter[int] = Counter()
        while True:
            moves.add(log := self._pilot(guide, rows, spent))
            spent += len(log)
            progress.report("exploring rare states", spent)
            start = np.arange(len(moves.keys)) == moves.start
            visits = np.maximum(moves.totals(8 * self._length, start * 1.0, forwards=True), 0.0)
            matters = self._matters(visits)
            unknown = matters & ((moves.visits < _VISITS) | (moves.sweeps < _SWEEPS))
            unknown[moves.start] = False
            rounds = np.array([sought[key] for key in moves.keys.tolist()])
            wanted = unknown & (rounds < np.where(moves.is_fine, *_ROUNDS))
            sought.update(moves.keys[wanted].tolist())
            is_over = spent > self._simulator.patience / 2 or time.monotonic() > deadline
            if not wanted.any() or is_over:
                return self._lesson(visits, matters, unknown, wanted)
            guide, rows = self._exploring(visits, np.where(wanted, 2.0**rounds, _KNOWN_SHARE * matters))

    def _pilot(self, guide: k.Guide, rows: int, round_name: int) -> r.Table:
        """It ends with the path that fills half the log."""
        guide = guide._replace(log_rows=2 * rows, most_copies=32.0)
        paths = max(min(rows, 2**21 // len(self._task.points)), 1)
        status = {"seed": self._simulator.seed(1 + round_name), "event_limit": rows}
        with self._simulator.program.running({0: self._task.points}, paths, guide, **status) as running:
            while (reason := running.step()) != r.FINISHED:
                if reason == r.FAULT:
                    raise Faulty(fault := fault_of(running), explain(fault, self._simulator.lowering))
            assert running.splitter
            log = running.splitter.log[: running.splitter.control["logged"][0]]
            if not round_name:
                self._length = max(self._length, np.count_nonzero(log["kind"] != k.FORCED) / running.status["paths"])
            return log

    def _stake(self) -> float:
        """A tenth of what a visit to an unknown node may bring. In the long run, `traps` looks for those that last."""
        moves = self._length if self._task.settles else 10.0
        return float(max(self._task.stake / moves, self._moves.totals(self._length, self._moves.earned).max()))

    def _matters(self, visits: Floats) -> Bools:
        moves = self._moves
        least = self._negligible * float(visits @ moves.earned) / (10 * self._stake() or math.inf)
        matters = visits > max(least, LEAST_CHANCE)
        if self._task.settles:
            matters |= moves.is_fine & (visits > max(1e-12 * least, LEAST_CHANCE))
            matters |= self._near(visits)
        matters[[moves.end, moves.stop]] = False
        return matters

    def _common(self, visits: Floats) -> Bools:
        return visits > min(1e-3 * self._length, 0.5 * visits.max())

    def _near(self, visits: Floats) -> Bools:
        """The nodes that are one move from a common one."""
        moves = self._moves
        edges = self._common(visits)[moves.source] & (moves.chance > LEAST_CHANCE)
        return np.bincount(moves.target[edges], minlength=len(visits)) > 0

    def _even(self, visits: Floats, shares: Floats, effort: float) -> Floats:
        """Importances that give the nodes these shares of an effort of so many main paths."""
        return np.asarray(effort * visits.sum() * shares / shares.sum() / np.maximum(visits, 1e-300))

    def _exploring(self, visits: Floats, shares: Floats) -> tuple[k.Guide, int]:
        moves = self._moves
        running = np.where(moves.visits > 0, moves.running, moves.running.max())
        sweeping = np.clip(running * _SWEEPS / _VISITS * 4, 2.0, _MOST_TRIES[0])
        tries = np.where(moves.sweeps < _SWEEPS, sweeping, 0.5)
        cost = 1 + shares @ tries / shares.sum()
        rows = int(np.clip(max(1.5 * _VISITS * shares.sum(), 4 * visits.sum()) * cost, *_ROUND_ROWS))
        importance = self._even(visits, shares, float(np.clip(rows / cost / visits.sum() / 3, 1.0, 16.0)))
        return self._guided((shares > 0) | (moves.visits > 0), importance, tries), rows

    def _lesson(self, visits: Floats, matters: Bools, unknown: Bools, wanted: Bools) -> Lesson:
        """`wanted` are the nodes that were still being sought when the effort ran out."""
        moves = self._moves
        earns = bool(visits @ moves.earned > 0)
        importance = self._even(visits, matters.astype(np.float64), _DEFENCE)
        if earns:
            importance = np.maximum(importance, self._by_worth(visits))
        importance = _rounded(importance)
        gains = np.maximum(importance[moves.target] / importance[moves.source] - k.UNFORCED, 0.0)
        tries = np.clip(np.sqrt(moves.by_source(moves.squares * gains**2)), 0.1, _MOST_TRIES[1])
        known = matters & ~unknown
        # A fine node that is hardly known is left to its coarse key, like the many states that have no node.
        glimpsed = (moves.visits < _VISITS / 5) | (moves.sweeps < _SWEEPS / 3)
        unexplored = float(visits[wanted | (unknown & glimpsed & ~moves.is_fine)].sum())
        is_neglected = glimpsed & ~matters
        is_neglected[[moves.end, moves.stop]] = False
        neglected = float(visits[is_neglected].sum())
        return Lesson(
            self._guided((moves.visits > 0) & ~(glimpsed & moves.is_fine & matters), importance, tries),
            earns,
            unexplored * bool(unexplored * self._stake() > 10 * _NEGLIGIBLE * (visits @ moves.earned)),
            min(10 * self._stake() * neglected / float(visits @ moves.earned), self._negligible) if earns else 0.0,
            self._task.settles and self._lingers(known, visits, self._common(visits)),
            self._task.settles and self._lingers(known, visits, visits == visits.max()),
            float(self._length),
        )

    def _by_worth(self, visits: Floats) -> Floats:
        moves, worth = self._moves, np.zeros(len(visits))
        for steps in 2 * 4.0 ** np.arange(math.log(2 * self._length, 4) + 1):
            earned, count = moves.totals(steps, np.stack([moves.earned, np.ones(len(visits))], 1)).T
            worth = np.maximum(worth, earned / count)
        order = np.argsort(-worth, kind="stable")
        at_least = np.empty(len(visits))
        at_least[order] = np.cumsum(visits[order]) / visits.sum()
        return np.asarray(np.minimum(0.5 / (at_least + 1e-300), 8 * worth * visits.sum() / (visits @ moves.earned)))

    def _lingers(self, nodes: Bools, visits: Floats, home: Bools) -> bool:
        """A coarse node would lead home from a lasting change of mode, as it does from the failures that it holds."""
        moves = self._moves.with_detours(self._moves.is_blurring & self._near(visits)[self._moves.source])
        ends = home | (moves.visits == 0)
        ends[moves.end] = False
        return bool((moves.totals(self._length, ends * 1.0, ends=ends)[nodes] < 0.7).any())

    def _guided(self, nodes: Bools, importance: Floats, tries: Floats) -> k.Guide:
        return self._guide._replace(
            entries=k.entries(self._moves.keys[nodes], _rounded(importance)[nodes], tries[nodes])
        )


def _rounded(importance: Floats) -> Floats:
    """States of nearly equal importance then get the same, and a move between them begets and kills nothing."""
    return np.asarray(2.0 ** np.clip(np.round(np.log2(np.maximum(importance, 1.0))), 0, k.MOST_LEVELS))
