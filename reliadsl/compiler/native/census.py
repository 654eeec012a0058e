"""Proof, short of a chance below 1e-6, that a model has more states than a limit, without listing them.

Take k independent random walks. If there are at most n states, then whatever the walks prefer, their ends are no more
often distinct than k uniform draws from n would be, and those repeat about k²/2n times, with Poisson's spread.
"""

from __future__ import annotations

import math

import numpy as np

from reliadsl.compiler.native.machine import Machine
from reliadsl.compiler.native.packing import Keys

_EXPECTED_REPEATS, _MOST_REPEATS = 100, 53
_STRIDE, _MOST_STEPS = 8, 64


def ends_beyond(machine: Machine, starts: Keys, limit: int) -> Keys | None:
    """Some states of a model that has more than `limit`, which is large; None if that is not shown."""
    random = np.random.default_rng(0)
    walks, steps = math.ceil(math.sqrt(2 * _EXPECTED_REPEATS * limit)), 0
    # Fewer walks first: they show cheaply how long the walks must be, or that the model is too small.
    for fewer in (32, 4, 1):
        ends = _walked(machine, starts[random.integers(len(starts), size=walks // fewer)], steps, random)
        before = math.inf
        while (repeats := _repeats(ends)) > _MOST_REPEATS / fewer**2:
            if steps >= _MOST_STEPS or (repeats > 0.9 * before and repeats > 2 * _MOST_REPEATS / fewer**2 + 3):
                return None
            ends, steps, before = _walked(machine, ends, _STRIDE, random), steps + _STRIDE, repeats
    return ends


def _repeats(keys: Keys) -> int:
    return len(keys) - len(np.unique(keys.view(f"V{keys.strides[0]}")))


def _walked(machine: Machine, keys: Keys, steps: int, random: np.random.Generator) -> Keys:
    for step in range(steps + 1):
        moved = keys.copy()
        for rows, successors in machine.successors(keys):
            firsts = np.flatnonzero(np.diff(rows, prepend=-1))
            moved[rows[firsts]] = successors[firsts + random.integers(np.diff(firsts, append=len(rows)))]
        # Half of them take one step more, since many models alternate between two sets of states.
        keys = moved if step < steps else np.where(random.random((len(keys), 1)) < 0.5, moved, keys)
    return keys
