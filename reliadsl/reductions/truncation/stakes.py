"""How much a reward may earn in a unit of time beyond the likely states."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import ModelError
from reliadsl.compiler.states import States
from reliadsl.ir.calls import Reward
from reliadsl.ir.evaluate import numbers_over
from reliadsl.solving.problem import Problem

_FAR_STATES = 64


def reward_stake(truncated: Problem, reward: Reward, clock_rates: list[float]) -> float:
    """Twice the most that it earns in them, if it grows part by part. But the cost of a disaster is a leap."""
    seen = float(_earned(truncated, reward, clock_rates).max())
    far = max(_far_away(truncated, reward), _unseen_firings(truncated, reward, clock_rates))
    return 2 * (far if seen and far > 2 * seen * len(truncated.flat.slots) else seen) or math.inf


def fastest_rate(truncated: Problem, clock_rates: list[float]) -> float:
    moves = truncated.space.rates
    return float(max(np.bincount(moves.source, moves.weight).max(initial=0.0), *clock_rates, 1e-300))


def _earned(truncated: Problem, reward: Reward, clock_rates: list[float]) -> Floats:
    space = truncated.space
    rates: Floats = np.abs(space.reward_rate(reward))
    for clock, rate in zip(space.clocks, clock_rates, strict=True):
        rates = rates + rate * np.abs(space.per_move(reward, clock.expiry))
    return rates


def _far_away(truncated: Problem, reward: Reward) -> float:
    """The most in some states that have ever more of their variables drawn at random, and in the last state of all."""
    flat, random = truncated.flat, np.random.default_rng(0)
    columns = np.repeat(truncated.space.states.columns[:, :1].astype(np.int64), _FAR_STATES, axis=1)
    for slot in (slot for slot in flat.slots if slot.variable is not None):
        is_drawn = random.random(_FAR_STATES) < np.linspace(0, 2, _FAR_STATES)
        columns[slot.position, is_drawn] = random.integers(slot.low, slot.high + 1, is_drawn.sum())
        columns[slot.position, -1] = slot.high
    with suppress(ModelError), np.errstate(all="ignore"):  # It may have no meaning in a state that cannot be reached.
        amounts = np.abs(numbers_over(flat.lower(reward.rate), States(flat.slots, columns, truncated.instance.values)))
        return float(amounts[np.isfinite(amounts)].max(initial=0.0))
    return 0.0


def _unseen_firings(truncated: Problem, reward: Reward, clock_rates: list[float]) -> float:
    """What the dearest firings would earn at the fastest rate, if none of them happens in the likely states."""
    fixed = [each for each in reward.impulses if not each.amount.mentions_state and "copy" not in each.amount.ops]
    sizes = [abs(float(truncated.instance.value(each.amount))) for each in fixed]
    most = max(sizes, default=0.0)
    dearest = Reward(impulses=tuple(each for each, size in zip(fixed, sizes, strict=True) if size == most))
    if not most or dearest == reward or _earned(truncated, dearest, clock_rates).any():
        return 0.0
    return most * fastest_rate(truncated, clock_rates)
