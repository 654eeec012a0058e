"""Proof, short of a chance below 1e-11, that a model has more states than a limit, without listing them.

Take k independent random walks. If there are at most n states, then whatever the walks prefer, their ends are no more
often distinct than k uniform draws from n would be, and those repeat about k²/2n times, with Poisson's spread.
"""

from __future__ import annotations

import math

import numpy as np

from reliadsl.compiler.native.machine import Machine
from reliadsl.compiler.native.packing import Keys

_EXPECTED_REPEATS = 300
_MOST_REPEATS = 190
_STEPS = (8, 16, 32, 64)


def ends_beyond(machine: Machine, starts: Keys, limit: int) -> Keys | None:
    """Some states of a model that has more than `limit`, which is large; None if that is not shown."""
    random = np.random.default_rng(0)
    walks = math.ceil(math.sqrt(2 * _EXPECTED_REPEATS * limit))
    for steps in _STEPS:
        # Small trials first: they show cheaply when the walks are too short, or the model too small.
        for share, most in ((64, 0), (8, _MOST_REPEATS / 40), (1, _MOST_REPEATS)):
            if _repeats(ends := _walked(machine, starts, walks // share, steps, random)) > most:
                break
        else:
            return ends
    return None


def _repeats(keys: Keys) -> int:
    return len(keys) - len(np.unique(keys.view(f"V{keys.strides[0]}")))


def _walked(machine: Machine, starts: Keys, walks: int, steps: int, random: np.random.Generator) -> Keys:
    keys = starts[random.integers(len(starts), size=walks)]
    for step in range(steps + 1):
        moved = keys.copy()
        for rows, successors in machine.successors(keys):
            firsts = np.flatnonzero(np.diff(rows, prepend=-1))
            moved[rows[firsts]] = successors[firsts + random.integers(np.diff(firsts, append=len(rows)))]
        # Half of them take one step more, since many models alternate between two sets of states.
        keys = moved if step < steps else np.where(random.random((walks, 1)) < 0.5, moved, keys)
    return keys
