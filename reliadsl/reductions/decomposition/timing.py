"""What a part's clocks and moves say about the shape of its curves."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from reliadsl.base.arrays import Bools, Floats
from reliadsl.base.diagnostics import ModelError
from reliadsl.compiler.space import SpaceClock, StateSpace
from reliadsl.ir.evaluate import as_distribution
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Declined

if TYPE_CHECKING:
    from reliadsl.distributions import Distribution
    from reliadsl.engines.scheduled.timetable import Timetable

_MOST_SWEEPS = 1000
_MOST_CORNERS = 200
_MOST_FIRINGS = 20_000


def has_only_smooth_laws(problem: Problem) -> bool:
    """Whether no clock can expire at a set time, as far as can be told without the states."""
    clocks = problem.flat.clocks
    laws = [holder.law for clock in clocks for holder in clock.holders]
    if any(clock.period is not None for clock in clocks) or any(law.mentions_state for law in laws):
        return False
    try:
        return not any(as_distribution(problem.instance.value(law), None).atoms for law in laws)
    except ModelError:
        return False


def settles(space: StateSpace) -> bool:
    """Whether the law of the state is sure to converge, and not to go on in step with a calendar or a fixed delay.

    It does if every state surely leads on to a moment, spread out in time, at which no fixed delay has an age. A path
    counts only if no race between clocks could rule it out.
    """
    if any(clock.period is not None for clock in space.clocks):
        return False
    held = {k: c.running + c.paused for k, c in enumerate(space.clocks) if any(law.atoms for law in c.laws)}
    every = [space.rates, *(clock.expiry for clock in space.clocks)]
    free = [space.rates, *(clock.expiry for clock in space.clocks if all(map(_may_expire_at_any_age, clock.laws)))]
    leaves = np.zeros(space.size, bool)
    for moves in every:
        leaves[moves.source[moves.source != moves.target]] = True
    sure: Bools = ~leaves | (sum(held.values(), np.zeros(space.size, int)) == 0)
    for moves in free:
        ages = [space.keeps(k, moves) | (count[moves.source] > 1) for k, count in held.items()]
        sure[moves.source[~np.any(ages, axis=0)] if ages else []] = True
    for _ in range(_MOST_SWEEPS):
        count = int(sure.sum())
        for moves in free:
            sure[moves.source[sure[moves.target]]] = True
        whichever_wins = np.any([clock.running > 0 for clock in space.clocks], axis=0)
        for clock in space.clocks:
            onward = clock.running == 0
            onward[clock.expiry.source[sure[clock.expiry.target]]] = True
            whichever_wins &= onward
        sure |= whichever_wins
        if sure.sum() == count:
            break
    return bool(sure.all())


def _may_expire_at_any_age(law: Distribution) -> bool:
    return not law.atoms and not law.breakpoints and law.support == (0.0, math.inf)


def shortest_time(space: StateSpace) -> float:
    """In which its state can change much."""
    moves = space.rates
    moving = moves.source != moves.target
    fastest = 0.0 if space.mentions_time else np.bincount(moves.source[moving], moves.weight[moving], 1).max()
    medians = [float(law.quantile((1 - law.defect) / 2)) for clock in space.clocks for law in clock.laws]
    return min([1 / fastest if fastest else math.inf, *(median for median in medians if median > 0)])


def timetable(clocks: Sequence[SpaceClock]) -> Timetable:
    from reliadsl.engines.scheduled.timetable import Timetable

    return Timetable(list({(c.period, c.first): c for c in clocks if c.period is not None}.values()), ())


def firings(table: Timetable, start: int, end: int) -> Floats:
    """The times in (start, end] at which a calendar fires."""
    if table.count(start, end) > _MOST_FIRINGS:
        raise Declined(f"the calendars of the parts fire more than {_MOST_FIRINGS:,} times in what must be integrated")
    return np.array([table.time(instant) for instant in table.firings(start, end)])


def corners(space: StateSpace, horizon: float) -> Floats:
    """The earliest times at which fixed delays, one after another, or a change of formula may bend a curve."""
    laws = {law for clock in space.clocks for law in clock.laws}
    ages = sorted({age for law in laws for age in law.breakpoints})[:_MOST_CORNERS]
    found, waiting = [0.0], list(ages)
    while waiting and len(found) < _MOST_CORNERS and (time := heapq.heappop(waiting)) < horizon:
        if time > found[-1] * (1 + 1e-12):
            found.append(time)
            for age in ages:
                heapq.heappush(waiting, time + age)
    if ages and any(clock.period is not None for clock in space.clocks):
        table = timetable(space.clocks)
        found += (firings(table, 0, table.last_by(horizon))[:, None] + ages[:4]).ravel().tolist()
    if space.mentions_time:
        from reliadsl.engines.scheduled.breaks import Breaks

        found += Breaks(space.graph).between(0.0, horizon)[:_MOST_FIRINGS]
    narrow = (law.quantile(np.array([1e-6, 0.5, 1 - 1e-6])) for law in laws if not law.atoms)
    found += [age for ages in narrow if ages[2] < 2 * ages[0] for age in ages.tolist()]
    return np.array([time for time in found if 0 < time < horizon])
