"""What follows a leak, from a few walks of the chain of jumps that start there and end back at the start.

Some walks are first pushed further out, to see whether the model comes back from there too. Nothing proves that it does
from every state, so an error that rests on this is an estimate.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.compiler.states import States
from reliadsl.ir.evaluate import numbers_over
from reliadsl.ir.expr import Expr
from reliadsl.reductions.truncation.search import Jumps, LikelyStates

_WALKS, _PUSHED_WALKS, _MOST_PUSHES = 200, 56, 8
_MOST_JUMPS, _MOST_GUARDS = 2000, 60_000


class Excursions(NamedTuple):
    """Means over the walks, up to their return."""

    time: float
    earned: Floats
    """By each of the rewards."""
    stopped: float
    """The share that end in a state with no moves."""
    ends: States
    """Where they do, and where the pushed ones do."""
    elsewhere: float = 0.0
    """The longest stay in a usual state other than the start, of those that the walks come back to."""


def excursions(likely: LikelyStates, rewards: Sequence[Expr]) -> Excursions | None:
    """None if some walk does not come back soon. The rewards are per unit time."""
    random, flat, count = np.random.default_rng(0), likely.flat, _WALKS + _PUSHED_WALKS
    sources = random.choice(len(likely.table), count, p=likely.leaks.by_state / likely.leaks.by_state.sum())
    columns = _leaked(likely, likely.states(sources), random)
    pushes = np.append(np.zeros(_WALKS, int), 1 + np.arange(_PUSHED_WALKS) % _MOST_PUSHES)
    weight, earned, stopped = np.ones(count), np.zeros((1 + len(rewards), count)), np.zeros(count, bool)
    going, last_guard = np.arange(count), likely.expander.tried + _MOST_GUARDS
    ends, elsewhere = [], 0.0
    for _ in range(_MOST_JUMPS):
        jumps = Jumps(likely.expander, States(flat.slots, columns, likely.values), likely.clock_rates)
        moving, is_tangible = jumps.exit_rate > 0, ~jumps.is_vanishing
        is_back = is_tangible & _is_core(likely, columns)
        if len(rows := np.flatnonzero(moving & is_tangible & ~is_back)):
            amounts = [np.ones(len(rows)), *(numbers_over(flat.lower(r), jumps.states.take(rows)) for r in rewards)]
            earned[:, going[rows]] += np.array(amounts) / jumps.exit_rate[rows]
        is_elsewhere = is_back & moving & (likely.table.find(columns) != likely.home)
        elsewhere = max(elsewhere, float((1 / jumps.exit_rate[is_elsewhere]).max(initial=0.0)))
        is_pushed = (pushes[going] > 0) & is_tangible
        stopped[going[~moving & ~is_back]] = True
        ends.append(columns[:, ~moving & ~is_back])
        columns, likelihood_ratio = _jumped(jumps, is_pushed, random)
        weight[going] *= likelihood_ratio
        pushes[going] -= is_pushed
        away = moving & ~is_back
        columns, going = columns[:, away], going[away]
        if not len(going):
            means = earned[:, :_WALKS].mean(axis=1)
            # A pushed walk that takes very long may outweigh its small chance.
            time = max(means[0], float((weight * earned[0])[_WALKS:].mean()))
            last = States(flat.slots, np.hstack(ends), likely.values)
            return Excursions(time, means[1:], float(stopped[:_WALKS].mean()), last, elsewhere)
        if likely.expander.tried > last_guard:
            break
    return None


def _is_core(likely: LikelyStates, columns: Ints) -> Bools:
    numbers = likely.table.find(columns)
    return np.asarray((numbers >= 0) & likely.is_core[numbers])


def _leaked(likely: LikelyStates, sources: States, random: np.random.Generator) -> Ints:
    """A successor of each, outside the likely states where it has any."""
    jumps = Jumps(likely.expander, sources, likely.clock_rates)
    odds = [jumps.shares(f) * np.where(likely.table.find(f.successors()) < 0, 1.0, 1e-100) for f in jumps.firings]
    return _drawn(jumps, odds, random)[0]


def _jumped(jumps: Jumps, is_pushed: Bools, random: np.random.Generator) -> tuple[Ints, Floats]:
    """Where it is pushed, a walk takes each firing with the same chance."""
    shares = [jumps.shares(found) for found in jumps.firings]
    odds = [np.where(is_pushed[f.sources], 1.0, share) for f, share in zip(jumps.firings, shares, strict=True)]
    columns, chosen = _drawn(jumps, odds, random)
    sources = np.concatenate([np.zeros(0, int), *(found.sources for found in jumps.firings)])
    options = np.bincount(sources, minlength=jumps.states.size)
    return columns, np.where(is_pushed, np.concatenate([*shares, [1.0]])[chosen] * options, 1.0)


def _drawn(jumps: Jumps, odds: list[Floats], random: np.random.Generator) -> tuple[Ints, Ints]:
    """For each state, a successor and the number of its firing among them all: the first to come, in a race."""
    columns, size = jumps.states.columns.copy(), jumps.states.size
    first, chosen, offset = np.full(size, np.inf), np.full(size, -1), 0
    for found, own in zip(jumps.firings, odds, strict=True):
        times = random.standard_exponential(len(own)) / np.maximum(own, 1e-300)
        np.minimum.at(first, found.sources, times)
        if len(won := np.flatnonzero(times == first[found.sources])):
            columns[:, found.sources[won]], chosen[found.sources[won]] = found.successors(won), offset + won
        offset += len(own)
    return columns, chosen
