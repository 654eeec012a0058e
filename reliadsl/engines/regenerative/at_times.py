"""Values at a time, from the Markov renewal equation of the moments at which an older cohort begins.

While a cohort is the older one, its age is the time since that moment. When the younger one takes its place, the next
such moment lies at the offset, and has the younger age for its state. At a regeneration the state has no age.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from reliadsl.base.arrays import EPSILON, Bools, Floats
from reliadsl.distributions.spread import narrowness
from reliadsl.engines.regenerative.cohorts import Cohorts, Lead
from reliadsl.engines.regenerative.corners import lattice
from reliadsl.engines.regenerative.exits import Weights
from reliadsl.engines.regenerative.meshing import Needs, Resolved, resolutions
from reliadsl.engines.regenerative.refinement import Solution, refined
from reliadsl.engines.regenerative.ringing import lasting_frequency
from reliadsl.engines.regenerative.steps import Steps
from reliadsl.numerics.age_budget import Budget
from reliadsl.numerics.block_removal import reduce_rows
from reliadsl.numerics.bounded import Bounded, Unsolved
from reliadsl.numerics.renewal import ORDER, Kernel, Renewal, atoms_of

_SPAN = 40.0
"""Times within this factor share their cells."""
_FEWEST_CELLS, _ALIGNED_CELLS, _MOST_CELLS = 12, 300, 5000
_FEW_CORNERS = 12
_MOST_NUMBERS, _MOST_PRODUCTS = 40_000_000, 4e10
_TOO_LONG = "the curve is too long, beside its finest features, to be stepped through"


def curves(cohorts: Cohorts, weights: Weights, times: Floats, accumulate: Bools, tolerance: float) -> Bounded:
    """By reward and time."""
    value, error = np.zeros((2, weights.rewards, len(times)))
    pending = np.ones(len(times), bool)
    if times[0] == 0 and not any(each.amounts[:, ~accumulate].any() for each in weights.incomes[1:]):
        value[:, 0], pending[0] = cohorts.system.initial @ weights.incomes[0].amounts * ~accumulate, False
        error[:, 0] = 8 * EPSILON * value[:, 0]
    while pending.any():
        last = times[pending][-1]
        own = pending & (times * _SPAN >= last)
        own = own if times[pending & ~own].any() else pending.copy()
        found = refined(_solutions(cohorts, weights, times[own], accumulate), tolerance)
        value[:, own], error[:, own] = (each.reshape(-1, weights.rewards).T for each in found)
        pending &= ~own
    return Bounded(value, error)


def _solutions(cohorts: Cohorts, weights: Weights, times: Floats, accumulate: Bools) -> Iterator[Solution]:
    # The time 0 alone needs no mesh to speak of.
    horizon = float(times[-1]) or 1e-100
    needs, step, is_erratic = Needs((float(times[times > 0].min(initial=horizon)), horizon)), math.nan, False
    noise = 5e-13 + 4 * max((law.noise for law in cohorts.laws), default=0.0)
    noise += EPSILON * horizon * max(stretch.fastest_loop() for stretch in cohorts.stretches)
    budget = Budget()
    for level, resolved in enumerate(resolutions(cohorts, weights, needs)):
        if cohorts.is_staggered:
            from reliadsl.engines.regenerative import staggered

            kernel, missing = staggered.kernel(cohorts, weights.rewards, resolved, horizon, budget)
        else:
            kernel, missing = _Kernels(cohorts, weights.rewards, resolved).kernel(), 0.0
        initial = np.zeros(len(kernel.rewards))
        initial[: len(cohorts.regenerations)] = cohorts.initial[cohorts.regenerations]
        if level:
            step /= 2
        else:
            step, is_erratic = _aligned(_first_step(cohorts, kernel, horizon), resolved.breakpoints, times)
            _check_work(kernel, step / 4, horizon)
        _check_work(kernel, step, horizon)
        renewal = Renewal(
            kernel, atoms_of(kernel, initial, horizon), step, math.floor(horizon / step * (1 + 1e-12)) + 1
        )
        value, size = np.array([renewal.at(time, accumulate) for time in times.tolist()]).swapaxes(0, 1)
        rounding = (noise + 1e-14 * renewal.steps()) * size
        rounding += (
            resolved.lost
            * renewal.steps()
            * weights.largest(cohorts.stretches)
            * np.where(accumulate, max(horizon, 1.0), 1.0)
        )
        if missing:
            # Where a rate has decayed, what is missing is a share of its mean until then.
            totals = np.array(
                [renewal.at(time, np.ones_like(accumulate))[1] / (time or 1.0) for time in times.tolist()]
            )
            rounding += missing * (renewal.steps() * size + totals * ~accumulate)
        if any(law.is_rough for law in cohorts.laws):
            rounding += 1e-15 * np.abs(kernel.rewards).sum(axis=1).max(axis=0) * np.where(accumulate, 1, 1 / horizon)
        error = np.where(np.isinf(value), 0.0, rounding).ravel()
        is_blurred = np.repeat([resolved.is_blurred(time) for time in times.tolist()], weights.rewards)
        yield Solution(value.ravel(), error, is_erratic or resolved.is_erratic, resolved.is_halved, is_blurred)


def _aligned(step: float, breakpoints: list[float], times: Floats) -> tuple[float, bool]:
    """A step no longer than that, with all corners and if it can be all times between cells; and whether none is."""
    horizon = float(times[-1])
    if not (corners := [age for age in breakpoints if age <= horizon]):
        return step, False
    finest = min(horizon / _ALIGNED_CELLS, step / 4)
    common = lattice([*corners, *times.tolist()], finest)
    common = common or lattice(corners, finest / (4 if len(corners) > _FEW_CORNERS else 1))
    return (step, True) if common is None else (common / math.ceil(common / step), False)


def _first_step(cohorts: Cohorts, kernel: Kernel, horizon: float) -> float:
    """Short enough for every narrow law and lasting cycle."""
    mesh, step = kernel.mesh, horizon / _FEWEST_CELLS
    for middle, width in filter(None, map(narrowness, cohorts.laws)):
        if middle / 2 < horizon < 30 * middle or (kernel.onward.size and middle < horizon):
            step = min(step, 8 * width)
    renewals = kernel.renewals[: kernel.renewals.shape[2]].swapaxes(1, 2)
    if frequency := lasting_frequency(renewals, mesh.ages, horizon / 2, ORDER / step):
        step = min(step, ORDER / frequency)
    if kernel.onward.size:
        # Each cohort must be likely to outlast a cell, or the handovers within one would not die out.
        olders = {each.older for each in cohorts.stretches if each.older}
        step = min(step, *(4 * max(float(law.quantile(0.5)) for _, law in older) for older in olders))
    return step


def _check_work(kernel: Kernel, step: float, horizon: float) -> None:
    mesh, states, cells = kernel.mesh, len(kernel.renewals), horizon / step
    used = kernel.renewals.any(axis=2) | kernel.handovers.any(axis=2)
    slots = kernel.renewals.shape[2] + kernel.handovers.shape[2]
    lags = np.append(np.repeat(mesh.widths / step, mesh.order), np.zeros(len(mesh.points))) + 2
    each = ORDER * slots * (used.sum() + ORDER * lags @ used.any(axis=0)) + 20 * ORDER * kernel.onward.size
    is_large = cells * ORDER * max(states, mesh.size * max(kernel.handovers.shape[2], 2)) > _MOST_NUMBERS
    if cells > _MOST_CELLS or cells * each > _MOST_PRODUCTS or is_large:
        raise Unsolved(_TOO_LONG)


class _Kernels:
    """A row for each regeneration and each offset. Its columns are the offsets that follow with the same older cohort,
    the chance that none does, and then by node of the mesh the regenerations, the handovers and the rewards."""

    def __init__(self, cohorts: Cohorts, rewards: int, resolved: Resolved) -> None:
        self._cohorts, self._resolved, self._steps = cohorts, resolved, Steps(resolved)
        self._mesh, self._place = self._steps.mesh, {start: k for k, start in enumerate(cohorts.regenerations)}
        aged = [(stretch, exits) for stretch, exits in resolved.exits if stretch.older]
        self._rows: dict[int, slice] = {}
        self._offsets = 0
        for stretch, _ in aged:
            for start in stretch.starts:
                size = len(self._steps.offsets(stretch.older))
                self._rows[start], self._offsets = slice(self._offsets, self._offsets + size), self._offsets + size
        handing = sorted({start for stretch, _ in cohorts.handovers for start in stretch.starts})
        self._slots = {start: k for k, start in enumerate(handing)}
        taken = [self._rows[start] for start in sorted({edge.target for _, edge in cohorts.handovers})]
        self._taken = np.concatenate([np.zeros(0, int), *(np.arange(rows.start, rows.stop) for rows in taken)])
        self._columns = len(self._place) + len(self._slots) + rewards
        width = self._offsets + 1 + self._mesh.size * self._columns
        if (self._offsets + len(self._place)) * width > _MOST_NUMBERS:
            raise Unsolved("there are too many states for a mesh of ages")
        self._table = np.zeros((self._offsets + len(self._place), width))
        self._onward = np.zeros((self._mesh.size, len(self._slots), self._offsets))

    def kernel(self) -> Kernel:
        table, offsets, renewed = self._table, self._offsets, len(self._place)
        ends = table[:, offsets + 1 :].reshape(len(table), self._mesh.size, self._columns)
        self._fill(ends)
        table[:offsets, offsets] = 1 - table[:offsets, :offsets].sum(axis=1)
        reduce_rows(table[:offsets], offsets + 1)
        table[offsets:] += table[offsets:, :offsets] @ table[:offsets]
        ends = ends[np.append(np.arange(offsets, len(table)), self._taken)]
        onward = np.zeros((self._mesh.size * len(self._slots), len(ends)))
        onward[:, renewed:] = self._onward.reshape(len(onward), offsets)[:, self._taken]
        renewals, handovers, rewards = np.split(ends, [renewed, renewed + len(self._slots)], axis=2)
        return Kernel(self._mesh, renewals, handovers, onward, np.ascontiguousarray(rewards))

    def _fill(self, ends: Floats) -> None:
        steps, first_reward = self._steps, len(self._place) + len(self._slots)
        for stretch, (channels, values, _) in self._resolved.exits:
            older = stretch.older
            for k, (lead, target, driver, _) in enumerate(channels):
                column = first_reward + target if lead == Lead.INSIDE else self._place.get(target)
                following = None if column is not None else steps.offsets(self._cohorts.stretch_of[target].older)
                if not older:
                    rows = [self._offsets + self._place[start] for start in stretch.starts]
                    masses = values[..., k].T * self._mesh.weights
                    if column is not None:
                        ends[rows, :, column] += masses
                    else:
                        self._table[rows, self._rows[target]] += masses[:, following]
                    continue
                for start, own in zip(stretch.starts, values[..., k].T, strict=True):
                    if lead == Lead.YOUNGER:
                        handed = steps.by_younger(older, driver, own)[:, following]
                        self._onward[steps.offsets(older), self._slots[start], self._rows[target]] += handed
                    elif lead == Lead.OLDER:
                        spread = steps.by_older(older, driver, own)[:, following]
                        self._table[self._rows[start], self._rows[target]] += spread
                    else:
                        ends[self._rows[start], :, column] += steps.by_older(older, driver, own)
        for start, slot in self._slots.items():
            offsets, span = steps.offsets(self._cohorts.stretch_of[start].older), self._rows[start]
            ends[np.arange(span.start, span.stop), offsets, len(self._place) + slot] = 1.0
