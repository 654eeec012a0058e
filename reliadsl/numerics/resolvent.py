"""Products with K = (I - g Q)^-1, an implicit step of length g: by elimination if that is cheap, else by iteration."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.numerics.balance import cheap_work
from reliadsl.numerics.bounded import Unsolved
from reliadsl.numerics.elimination import Elimination, TooMuchFill
from reliadsl.numerics.refinement import Equations, Solution
from reliadsl.numerics.transient_task import TransientTask

_ROUGH = 1e-2


class Resolvent:
    """`occupation` is the start plus its first steps, with a floor at the average over the rarest reward's states.

    Each product is exact for a vector that is off by at most its entry in `slacks` times `occupation`.
    """

    def __init__(self, task: TransientTask, shift: float) -> None:
        rates, exits = task.rates, task.exits + 1 / shift
        self._shift, self._direct = shift, None
        self.slacks: list[float] = []
        if budget := 4 * cheap_work(rates):
            with suppress(TooMuchFill):
                self._direct = Elimination(rates, exits, budget)
        if self._direct is None:
            self._equations = Equations(rates, exits)
        self._find_occupation(task)
        self.slacks.clear()

    def _find_occupation(self, task: TransientTask) -> None:
        floor = 1 / task.rates.size
        self._weigh(task.start + floor)
        # Where steps are cheap, enough of them to meet the states that are rare at first.
        steps = 2 if self._direct is None else int(task.times[-1] / self._shift / 3) + 2
        while True:
            occupation, step = task.start.copy(), task.start
            for _ in range(steps):
                step = np.abs(self.apply(step, _ROUGH))
                occupation += step
            rarest = max(float(np.min(task.rewards @ occupation / task.rewards.sum(axis=1))), 1e-250)
            # Iteration tells nothing about what lies far below the floor that it was given.
            known = self._direct is not None or rarest > floor / 100
            floor = min(floor, rarest) if known else max(rarest, floor * 1e-8)
            self._weigh(occupation + floor)
            if known:
                return

    def _weigh(self, occupation: Floats) -> None:
        self.occupation = occupation
        if self._direct is None:
            jumps = self._equations.jumps
            self._flows = jumps.renumbered(occupation / jumps.scale)

    def apply(self, vector: Floats, slack: float) -> Floats:
        if self._direct is not None:
            self.slacks.append(0.0)
            return self._direct.solve(vector / self._shift)
        jumps, flows = self._equations.jumps, Solution(np.zeros(len(vector)))
        in_step = self._shift / float(jumps.scale.min())
        left = self._equations.refine(jumps.renumbered(vector / self._shift), flows, self._flows, slack / in_step)
        if not left * in_step < max(slack, 1e-6):
            raise Unsolved("the iterative solvers stalled")
        self.slacks.append(left * in_step)
        product: Floats = flows.high[jumps.position] * jumps.scale
        return product
