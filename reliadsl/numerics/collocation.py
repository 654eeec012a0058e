"""The forward equation p' = p Q(t), and integrals of p against rewards, by Radau IIA collocation with 7 stages.

The method has order 13 and damps fast modes, so stiff rates cost nothing, and it never evaluates Q at the start of a
step, where a rate may be infinite. Two solutions are carried: one takes each step whole and one in two halves. Their
difference estimates the error of the first, and so far exceeds that of the second, which is the one reported.

Source: Hairer and Wanner, Solving Ordinary Differential Equations II (1996).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from reliadsl.base.arrays import EPSILON, Floats
from reliadsl.numerics.bounded import Unsolved

_STAGES = 7
_FACTORISED_DENSE = 60
_MOST_FACTORISED = 20_000
SHORTEST = 1e-280


def _tableau() -> tuple[Floats, Floats]:
    roots = np.sort(legendre.legroots([0] * (_STAGES - 1) + [-1, 1]).real)
    roots[-1] = 1.0
    cardinal = np.linalg.inv(legendre.legvander(roots, _STAGES - 1))
    return (roots + 1) / 2, legendre.legval(roots, legendre.legint(cardinal, lbnd=-1)).T / 2


_NODES, _WEIGHTS = _tableau()


class Coefficients(NamedTuple):
    """The equation at one time."""

    transposed: Any
    """Q transposed: dense up to `is_dense`, and otherwise sparse."""
    rewards: Floats
    """By state, one column for each integral."""


AtTime = Callable[[float], Coefficients]
StepLimit = Callable[[float, float, float], float]
"""From a step's start and stop, and a probability that may be missed, to a stop before which no feature is narrow."""


def is_dense(size: int) -> bool:
    return size <= _FACTORISED_DENSE


class Solution(NamedTuple):
    """Column 0 is the solution by half steps, and column 1 that by whole ones."""

    time: float
    mass: Floats
    totals: Floats
    rounding: float
    """A relative error, which grows with the expected number of jumps."""


class Integrator:
    """Keeps each probability above `floor` to the relative `tolerance` in every step."""

    def __init__(self, at: AtTime, plain_until: StepLimit, tolerance: float, floor: float, most_steps: int) -> None:
        self.at, self.plain_until, self.tolerance, self.floor = at, plain_until, tolerance, floor
        self.steps_left = most_steps
        self._step = math.inf
        self._latest: list[Coefficients] = []
        """Those at the end of the last step, from which a rate may jump."""

    def advance(self, solution: Solution, end: float) -> Solution:
        """The coefficients must be smooth between the solution's time and `end`."""
        while (start := solution.time) < end:
            self.steps_left -= 1
            if self.steps_left < 0:
                raise Unsolved("the rates vary too quickly, or for too long, to be followed")
            stop = end if start + 1.05 * self._step >= end else start + self._step
            least = min(np.abs(solution.mass).min(), np.abs(solution.totals[len(solution.totals) // 2 :]).min())
            stop = self.plain_until(start, stop, self.tolerance * (self.floor + least / 100))
            middle = start + (stop - start) / 2
            whole, earned, _, seen = self._collocate(solution.mass, start, stop)
            half, first, _, _ = self._collocate(solution.mass[:, :1], start, middle)
            fine, second, jumps, _ = self._collocate(half, middle, stop)
            totals = solution.totals + np.column_stack([first + second, earned[:, 1]])
            sizes = np.abs(totals[:, 0]).reshape(2, -1)[1]
            misfit = max(
                _worst(whole[:, 0] - fine[:, 0], np.abs(fine[:, 0]) + self.floor),
                _worst((earned[:, :1] - first - second)[: len(sizes), 0], sizes + self.floor),
            ) / (self.tolerance + 8 * EPSILON * jumps)
            shortest = stop - start <= max(SHORTEST, 64 * EPSILON * start)
            if misfit <= 1 or shortest:
                if not np.isfinite(fine).all():
                    raise Unsolved(f"the rates are too large near the time {start:g}")
                # A step that cannot be shortened, beside a pole, is in doubt as a whole.
                forced = 0.0 if misfit <= 1 else jumps + 30 * float(np.abs(whole[:, 0] - fine[:, 0]).sum())
                rounding = solution.rounding + EPSILON * (16 + 8 * jumps) + forced
                seen, self._latest = self._latest + seen[::3], seen[-1:]
                moved, gained = _blurred(seen, half[:, 0], 2 * EPSILON * stop)
                moved /= 1 - (stop - start) * seen[-1].transposed.diagonal()  # A state that is soon left forgets.
                totals[:, 1] += gained
                solution = Solution(stop, np.column_stack([fine, whole[:, 1] + moved]), totals, rounding)
            growth = min(8.0, max(0.8 * max(misfit, 1e-12) ** (-1 / (_STAGES + 1)), 1e-3 if start == 0 else 0.1))
            proposed = max((stop - start) * growth, SHORTEST, 32 * EPSILON * start)
            self._step = (
                max(proposed, self._step) if stop == end and misfit <= 1 and self._step < math.inf else proposed
            )
        return solution

    def _collocate(self, mass: Floats, start: float, stop: float) -> tuple[Floats, Floats, float, list[Coefficients]]:
        """The mass after one step, what it earns, the expected number of jumps, and the coefficients on the way."""
        step = stop - start
        # The last node is just short of the end, where a rate may jump.
        times = np.minimum(start + step * _NODES, stop - min(8 * EPSILON * stop, step / 100))
        coefficients = [self.at(time) for time in times.tolist()]
        stages = _stages([c.transposed for c in coefficients], step, mass)
        weighed = list(zip(step * _WEIGHTS[-1], coefficients, stages, strict=True))
        earned = np.sum([weight * c.rewards.T @ stage for weight, c, stage in weighed], axis=0)
        jumps = sum(weight * float(-c.transposed.diagonal() @ np.abs(stage[:, 0])) for weight, c, stage in weighed)
        return stages[-1], earned, jumps if math.isfinite(jumps) else 0.0, coefficients


def _blurred(seen: list[Coefficients], mass: Floats, ulp: float) -> tuple[Floats, Floats]:
    """What reading steep rates at rounded times may move and earn. The whole steps are given it, so that it shows."""
    pairs = list(pairwise(seen))
    change: Any = sum(abs(later.transposed - earlier.transposed) for earlier, later in pairs)
    gain = np.sum([np.abs(later.rewards - earlier.rewards) for earlier, later in pairs], axis=0)
    return ulp * (change @ mass - 2 * change.diagonal() * mass), ulp * gain.T @ mass


def _worst(difference: Floats, scale: Floats) -> float:
    ratio = float((np.abs(difference) / scale).max())
    return ratio if math.isfinite(ratio) else 1e30


def _stages(matrices: list[Any], step: float, mass: Floats) -> Floats:
    """Solve Y_i = mass + step sum_j a_ij Q_j^T Y_j. Refinement makes the small entries accurate too."""
    size = len(mass)

    def image(stages: Floats) -> Floats:
        slopes = np.stack([matrix @ stage for matrix, stage in zip(matrices, stages, strict=True)])
        return mass + step * np.tensordot(_WEIGHTS, slopes, 1)

    stages: Floats = np.broadcast_to(mass, (_STAGES, *mass.shape))
    if is_dense(size):
        blocks = np.einsum("ij,jab->iajb", -step * _WEIGHTS, np.stack(matrices)).reshape(_STAGES * size, -1)
        inverse = np.linalg.inv(blocks + np.eye(len(blocks)))
        solve: Callable[[Any], Any] = inverse.__matmul__
    elif step * max(float(-matrix.diagonal().min()) for matrix in matrices) <= 2:
        for _ in range(45):
            stages = image(stages)
        return stages
    elif size <= _MOST_FACTORISED:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        coupled = sparse.block_array([[-step * a * m for a, m in zip(row, matrices, strict=True)] for row in _WEIGHTS])
        solve = splu(sparse.csc_array(coupled + sparse.eye_array(_STAGES * size))).solve
    else:
        return np.full_like(stages, np.nan)  # The step is taken again, shorter.
    solved: Floats = solve(stages.reshape(_STAGES * size, -1)).reshape(stages.shape)
    for _ in range(2):
        solved += solve((image(solved) - solved).reshape(_STAGES * size, -1)).reshape(stages.shape)
    return solved
