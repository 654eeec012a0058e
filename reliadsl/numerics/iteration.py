"""The stationary distribution of a large chain by iteration, with a bound that is proved afterwards.

Fix the flow of one state, the pin. On the others the balance equations have a matrix A whose inverse is non-negative.
So if the residual of y is within d * w, for positive weights w, and some z has z A >= w, then y is within d * z of the
truth, state by state. Such a z comes from one more solve, to a single digit, and is checked by its own residual.

The weights are the flows plus a floor, which is lowered until the rarest reward has its relative accuracy. The ratio
of z to y is about the number of jumps that it takes to reach the pin.

The bound is the classical one for M-matrices (Berman and Plemmons, 1979); the choice of weights is our own.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats
from reliadsl.numerics import gth, sparse
from reliadsl.numerics.bounded import TINY, Bounded, Unsolved
from reliadsl.numerics.rates import Rates
from reliadsl.numerics.refinement import Equations, Solution

_LOWEST_FLOOR = 1e-270
_SETTLED = 1e-5
_PATIENCE = 15
_CHEAP_SIZE = 50_000
"""Up to this size the last digits cost so little that they are always worked out."""


class Stalled(Unsolved):
    """No bound was proved, most often because flow from the state `trap` all but never reaches the state `pin`."""

    def __init__(self, pin: int, trap: int) -> None:
        super().__init__("the iterative solvers stalled")
        self.pin, self.trap = pin, trap


@np.errstate(all="ignore")  # An iteration that diverges fails the checks.
def weights(rates: Rates, rewards: Sequence[Floats], tolerance: float, pin: int | None = None) -> Bounded:
    """A multiple of the stationary distribution, good enough to weigh each of the non-negative `rewards`."""
    equations = Equations(rates, np.zeros(rates.size))
    jumps, rewards = equations.jumps, [reward for reward in rewards if reward.any()]
    y, w = _settle(equations, rewards)
    at = int(y.high.argmax() if pin is None else jumps.position[pin])
    z, drained = _drain(equations, y, w, at)
    if drained:
        passed = _earned(jumps, rewards, np.abs(_pinned(z, y, at))) / _earned(jumps, rewards, y.high + _LOWEST_FLOOR)
        longest = max(float(passed.max()), 1.0)
        aim = tolerance / 8 if rates.size > _CHEAP_SIZE else min(tolerance / 8, 1e-14)
        # Taking a multiple of y from z must not spoil the residual of z.
        goal = min(aim / longest, 0.02 * y.high[at] / (abs(z[at]) + TINY))
        slack = equations.refine(np.zeros(rates.size), y, w, goal)
        bound = _supersolution(equations, _pinned(z, y, at), w, at)
        if bound is not None and slack * longest < max(tolerance, 1e-6):
            del z, w
            return _bounded(jumps, y.high, slack, bound)
    z = _pinned(z, y, at)
    trap = np.where(z / w >= np.max(z / w) / 100, z, -np.inf).argmax()
    raise Stalled(*(int((jumps.position == state).argmax()) for state in (at, trap)))


def _drain(equations: Equations, y: Solution, w: Floats, at: int) -> tuple[Floats, bool]:
    """The flows when `w` enters at every state and all of it leaves at the pin, and whether they were found."""
    sources, z = w.copy(), Solution(np.zeros(len(w)))
    sources[at] -= w.sum()
    # This flow comes from the farthest states, so sweeps may fail on it and still serve for y.
    sweeping = equations.sweeping
    found = equations.refine(sources, z, w, 0.2, lambda: np.abs(_pinned(z.high, y, at)) + w) < 0.5
    equations.sweeping = sweeping
    return z.high, found


def _pinned(z: Floats, y: Solution, at: int) -> Floats:
    pinned: Floats = z - z[at] / max(y.high[at], 1e-100) * y.high
    pinned[at] = 0.0
    return pinned


def _supersolution(equations: Equations, z: Floats, w: Floats, at: int) -> Floats | None:
    """A multiple of z whose product with A is at least `w`, if there is a modest one."""
    margin = -equations.residual(np.zeros(len(w)), Solution(z)) / w
    margin[at] = 1.0
    least = float(margin.min())
    return z / least if least > 0.05 else None


def _bounded(jumps: sparse.Jumps, flows: Floats, slack: float, bound: Floats) -> Bounded:
    flows, bound = np.maximum(flows[jumps.position], 0.0) * jumps.scale, bound[jumps.position] * jumps.scale
    # The rates' own last digits act like a residual too, but never do more than the tree theorem allows.
    error = np.minimum(2 * EPSILON * bound, gth.rounding(jumps.size) * (flows + slack * bound))
    return Bounded(flows, error + slack * bound + 4 * EPSILON * flows + TINY)


def _earned(jumps: sparse.Jumps, rewards: Sequence[Floats], flows: Floats) -> Floats:
    times = flows[jumps.position]
    times *= jumps.scale
    return np.array([reward @ times for reward in rewards]) + TINY


def _settle(equations: Equations, rewards: Sequence[Floats]) -> tuple[Solution, Floats]:
    """Flows that are right to a few digits wherever a reward needs them, and the weights."""
    size, rows = equations.jumps.size, equations.jumps.rows
    nothing, spread = np.zeros(size), _earned(equations.jumps, rewards, np.ones(size))
    flows, floor, waited = np.zeros(size), 1 / size, 0
    # Begin with what flows out of the first state, which in most models is a likely one.
    flows[-1] = 1.0
    sparse.sweep_back(rows, flows, flows)
    while True:
        sparse.smooth(rows, flows, np.full(size, floor * 1e-30 + TINY))
        flows /= flows.sum()
        y, w = Solution(flows), flows + floor
        residual = equations.residual(nothing, y)
        left = sparse.largest_ratio(residual, w)
        if left < _SETTLED:
            # The floor should be the flow that a reward's states have on average. Far below it nothing is known yet.
            needed = max(float(np.min(_earned(equations.jumps, rewards, flows) / spread)), _LOWEST_FLOOR)
            if needed > floor / 4:
                return y, w
            floor, waited = max(needed, floor * _SETTLED / 10), 0
        elif waited == _PATIENCE or left == np.inf:
            return y, w
        else:
            equations.improve(nothing, y, residual, w, max(_SETTLED / left / 10, 1e-4))
            flows, waited = np.abs(y.high), waited + 1
