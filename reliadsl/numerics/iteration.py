"""The stationary distribution of a large chain by iteration, with a bound that is proved afterwards.

Fix the flow of one state, the pin. On the others the balance equations have a matrix A whose inverse is non-negative.
So if the residual of y is within d * w, for positive weights w, and some z has z A >= w, then y is within d * z of the
truth, state by state. Such a z comes from one more solve, to a single digit, and is checked by its own residual.

The weights are the flows plus a floor, which is lowered until the rarest reward has its relative accuracy. The ratio
of z to y is about the number of jumps that it takes to reach the pin.

What a level floor puts into the farthest states takes as many iterations to drain as the chain is deep. So in a deep
chain the floor is first tried tapered, falling with each move away from the likely states. Most of z in a state then
comes from nearby, and its solve takes as few iterations at any depth. Any weights give a true bound.

The bound is the classical one for M-matrices (Berman and Plemmons, 1979); the choice of weights is our own.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats
from reliadsl.numerics import bicgstab, gth, sparse
from reliadsl.numerics.bounded import TINY, Bounded, Unsolved
from reliadsl.numerics.graph import Approach
from reliadsl.numerics.jit import kernel
from reliadsl.numerics.rates import Rates
from reliadsl.numerics.refinement import Equations, Solution

_LOWEST_FLOOR = 1e-270
_SETTLED = 1e-5
_PATIENCE = 15
_DEEP = 100
"""A chain is deep if some state is more moves than this from the first."""
_TAPER = 0.1
"""More drains faster still, but leaves more of the unlikely flows to be resolved."""
_CHEAP_SIZE = 50_000
"""Up to this size the last digits cost so little that they are always worked out."""


class Stalled(Unsolved):
    """No bound was proved, most often because flow from the state `trap` all but never reaches the state `pin`."""

    def __init__(self, pin: int, trap: int) -> None:
        super().__init__("the iterative solvers stalled")
        self.pin, self.trap = pin, trap


@np.errstate(all="ignore")  # An iteration that diverges fails the checks.
def weights(
    rates: Rates, rewards: Sequence[Floats], tolerance: float, pin: int | None = None, approach: Approach | None = None
) -> Bounded:
    """A multiple of the stationary distribution, good enough to weigh each of the non-negative `rewards`."""
    equations = Equations(rates, np.zeros(rates.size), approach)
    rewards = [reward for reward in rewards if reward.any()]
    y, floor = _settle(equations, rewards)
    at = int(y.high.argmax() if pin is None else equations.jumps.position[pin])
    prove = partial(_proved, equations, rewards, at, tolerance)
    if equations.depth > _DEEP:
        trial, sweeping = Solution(y.high.copy()), equations.sweeping
        with suppress(Stalled):
            return prove(trial, _tapered(equations.jumps, y.high, floor), tolerance)
        equations.sweeping = sweeping
    return prove(y, y.high + floor, max(tolerance, 1e-6))


def _proved(
    equations: Equations, rewards: Sequence[Floats], at: int, tolerance: float, y: Solution, w: Floats, worst: float
) -> Bounded:
    """Refine `y` until the bound is within `tolerance`. Past `worst`, it has stalled."""
    jumps = equations.jumps
    z, drained = _drain(equations, y, w, at)
    if drained:
        passed = _earned(jumps, rewards, np.abs(_pinned(z, y, at))) / _earned(jumps, rewards, y.high + _LOWEST_FLOOR)
        longest = max(float(passed.max()), 1.0)
        aim = tolerance / 8 if jumps.size > _CHEAP_SIZE else min(tolerance / 8, 1e-14)
        # Taking a multiple of y from z must not spoil the residual of z.
        goal = min(aim / longest, 0.02 * y.high[at] / (abs(z[at]) + TINY))
        slack = equations.refine(np.zeros(jumps.size), y, w, goal)
        bound = _supersolution(equations, _pinned(z, y, at), w, at)
        # The rates' own last digits act like a residual in proportion to the flows, which may have outgrown `w`.
        outgrown = max(sparse.largest_ratio(y.high, w), 1.0)
        if bound is not None and (slack + 2 * EPSILON * (outgrown - 1)) * longest < worst:
            del z, w
            return _bounded(jumps, y.high, slack, 2 * EPSILON * outgrown, bound)
    z = _pinned(z, y, at)
    trap = np.where(z / w >= np.max(z / w) / 100, z, -np.inf).argmax()
    raise Stalled(*(int((jumps.position == state).argmax()) for state in (at, trap)))


@kernel(fastmath={"contract"})
def _spread(rows: sparse.Rows, x: Floats, taper: float, is_forward: bool, begin: int, end: int) -> None:
    """Raise x until no move lowers it by more than the share `taper`, and a likely move by less."""
    for k in range(begin, end):
        j = np.uint32(k if is_forward else begin + end - 1 - k)
        highest = x[j]
        for row in (np.int64(j), len(x) + j):
            for e in range(rows.first[row], rows.first[row + 1]):
                highest = max(highest, x[rows.column[e]] * (1 - taper + taper * rows.value[e]))
        x[j] = highest


def _tapered(jumps: sparse.Jumps, flows: Floats, floor: float) -> Floats:
    """The flows, plus a floor that falls away from the states whose flows reach it."""
    w = np.clip(flows, _LOWEST_FLOOR, floor)
    for _ in range(2):
        jumps.order.forward(_spread, jumps.rows, w, _TAPER, True)
        jumps.order.back(_spread, jumps.rows, w, _TAPER, False)
    w += flows
    return w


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


def _bounded(jumps: sparse.Jumps, flows: Floats, slack: float, rounding: float, bound: Floats) -> Bounded:
    flows, bound = np.maximum(flows[jumps.position], 0.0) * jumps.scale, bound[jumps.position] * jumps.scale
    # The rates' last digits never do more than the tree theorem allows.
    error = np.minimum(rounding * bound, gth.rounding(jumps.size) * (flows + slack * bound))
    return Bounded(flows, error + slack * bound + 4 * EPSILON * flows + TINY)


def _earned(jumps: sparse.Jumps, rewards: Sequence[Floats], flows: Floats) -> Floats:
    times = flows[jumps.position]
    times *= jumps.scale
    return np.array([reward @ times for reward in rewards]) + TINY


def _settle(equations: Equations, rewards: Sequence[Floats]) -> tuple[Solution, float]:
    """Flows that are right to a few digits wherever a reward needs them, and the floor of the weights."""
    size = equations.jumps.size
    nothing, spread = np.zeros(size), _earned(equations.jumps, rewards, np.ones(size))
    flows, floor, waited = np.zeros(size), 1 / size, 0
    # Begin with what flows out of the first state, which in most models is a likely one.
    flows[equations.jumps.position[0]] = 1.0
    bicgstab.sweep(equations.jumps, flows)
    while True:
        sparse.smooth(equations.jumps, flows, np.full(size, floor * 1e-30 + TINY))
        flows /= flows.sum()
        y, w = Solution(flows), flows + floor
        residual = equations.residual(nothing, y)
        left = sparse.largest_ratio(residual, w)
        if left < _SETTLED:
            # The floor should be the flow that a reward's states have on average. Far below it nothing is known yet.
            needed = max(float(np.min(_earned(equations.jumps, rewards, flows) / spread)), _LOWEST_FLOOR)
            if needed > floor / 4:
                return y, floor
            floor, waited = max(needed, floor * _SETTLED / 10), 0
        elif waited == _PATIENCE or left == np.inf:
            return y, floor
        else:
            equations.improve(nothing, y, residual, w, max(_SETTLED / left / 10, 1e-4))
            flows, waited = np.abs(y.high), waited + 1
