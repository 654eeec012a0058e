"""Races that the model can never lose, but its expansion can.

A task of at most 2 hours never meets a timeout of 5, but every phase-type distribution is sometimes very short and
sometimes very long. Over a finite time such false outcomes fade as the order grows. Over an infinite time they happen
sooner or later, and if they decide where the model ends up, every order gives the same wrong answer.

So an expiry counts as doubtful if its clock needs some time while a rival can only last so long. The expansion is safe
if the model's fate is the same however the doubtful races go: if no choice of winners can trap it.
"""

from __future__ import annotations

import math

import numpy as np

from reliadsl.base.arrays import Bools, Floats
from reliadsl.numerics.graph import classes, reachable
from reliadsl.reductions.skeleton import Skeleton

_ATTEMPTS = 8


class Races:
    def __init__(self, skeleton: Skeleton, stopped: Bools) -> None:
        self.skeleton, self.stopped = skeleton, stopped
        self.live = skeleton.live_moves(stopped)
        spans = [self._span(k) for k in range(len(skeleton.clocks))]
        self.bounded = {k: runs for k, (_, longest) in enumerate(spans) if (runs := longest < math.inf).any()}
        self.doubtful = np.zeros(len(self.live), bool)
        self._pairs: list[tuple[int, int, Bools]] = []
        for slow, (shortest, _) in enumerate(spans):
            for rival in self.bounded:
                if rival != slow and (contested := self.bounded[rival] & (shortest > 0)).any():
                    states = contested & self._may_lose(slow, rival, shortest < spans[rival][1])
                    self._pairs.append((slow, rival, states))
                    self.doubtful |= self.live & (skeleton.trigger == slow) & states[skeleton.source]

    def _span(self, clock: int) -> tuple[Floats, Floats]:
        """By state, the least and the greatest time that the clock takes; 0 and infinity where it does not run."""
        entry = self.skeleton.clocks[clock]
        other = (0.0, math.inf) if entry.period is None else (entry.period, entry.period)
        supports = np.array([*(law.support for law in entry.laws), other])[np.where(entry.running > 0, entry.law, -1)]
        return supports[:, 0], supports[:, 1]

    def _may_lose(self, slow: int, rival: int, can_outlast: Bools) -> Bools:
        """The states in which the rival's expiry changes something, and is not known to come second at times."""
        s = self.skeleton
        threat = s.marked(s.source[(s.trigger == rival) & ((s.source != s.target) | ~s.keeps[slow])])
        by_chance = ~np.isin(s.trigger, list(self.bounded))
        started = s.starts[rival] > 0
        quickly = (s.trigger < 0) & s.keeps[rival] & s.keeps[slow]
        # A rival that starts at a random moment may start just before the slow clock expires.
        late = s.closure(s.marked(s.target[started & by_chance & s.keeps[slow]]), quickly)
        fresh = s.closure(s.marked(s.target[started]) | s.initial, quickly)
        return threat & ~late & ~(fresh & can_outlast)

    def objection(self) -> str | None:
        """Why the expansion may end up where the model does not."""
        if not self.doubtful.any():
            return None
        s = self.skeleton
        fates = classes(s.size, s.source[self.live], s.target[self.live])
        landmarks = [int(states[0]) for states in fates.closed]
        for _ in range(_ATTEMPTS):
            trap = self._trap(~s.marked(np.append(fates.absorbing, landmarks).astype(int)))
            if not trap.any():
                return None
            # A landmark that can be avoided may just be badly chosen.
            landmarks = [int(states[np.argmax(trap[states])]) for states in fates.closed]
        return self._complaint(trap)

    def _trap(self, allowed: Bools) -> Bools:
        """The largest part of `allowed` in which some choice of winners keeps the model for ever."""
        s = self.skeleton
        racing = s.marked(s.source[self.doubtful])
        while True:
            leaving = self.live & allowed[s.source] & ~allowed[s.target]
            can_stay = ~racing
            for clock, runs in self.bounded.items():
                can_stay |= runs & ~s.marked(s.source[leaving & (s.trigger == clock)])
            smaller = allowed & can_stay & ~s.marked(s.source[leaving & ~self.doubtful])
            if (smaller == allowed).all():
                return allowed
            allowed = smaller

    def doubt_about_infinity(self, earns_throughout: bool) -> str | None:
        """Why a total that is infinite in the expansion may be finite in the model."""
        if not self.doubtful.any():
            return None
        s = self.skeleton
        hopeless = ~reachable(s.size, s.target[self.live], s.source[self.live], self.stopped)
        surely = s.closure(s.initial, self.live & ~self.doubtful)
        return None if earns_throughout and (hopeless & surely).any() else self._complaint(np.ones(s.size, bool))

    def _complaint(self, among: Bools) -> str:
        s = self.skeleton
        among = among & s.marked(s.source[self.doubtful])
        slow, rival, states = max(self._pairs, key=lambda pair: (pair[2] & among).any())
        return (
            f"the answer depends on whether {s.clocks[slow].name} can ever expire before {s.clocks[rival].name} in the "
            f"state {s.space.describe(int(np.argmax(states & among)))}, and phases would always let it"
        )
