"""A delay of 0 becomes a very short one, so the expansion spends a little time where the model spends none."""

from __future__ import annotations

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import error
from reliadsl.numerics.graph import reachable
from reliadsl.reductions.phase_type.commuting import watched
from reliadsl.reductions.skeleton import Skeleton
from reliadsl.solving.queries import Query


def _chance_of_none(skeleton: Skeleton, clock: int) -> Floats:
    """By state, the probability that the clock runs with no delay."""
    entry = skeleton.clocks[clock]
    return np.asarray(np.array([*(float(law.cdf(0.0)) for law in entry.laws), 0.0])[entry.law] * (entry.running > 0))


def refuse_endless_cycles(skeleton: Skeleton) -> None:
    s = skeleton
    first = np.full(s.size, len(s.clocks))
    for k in reversed(range(len(s.clocks))):
        first[_chance_of_none(s, k) == 1] = k
    if not (instant := first < len(s.clocks)).any():
        return
    firing = s.trigger == first[s.source]
    if (endless := ~reachable(s.size, s.target[firing], s.source[firing], ~instant)).any():
        state = int(np.flatnonzero(endless)[-1])
        raise error(
            f"delays of length zero form a cycle through {s.space.describe(state)}, so no time passes",
            s.clocks[first[state]].declaration.place,
            "give one of them a positive length",
        )


def objection(skeleton: Skeleton, query: Query) -> str | None:
    """If the query would notice a state that is left at once."""
    s, inside = skeleton, watched(skeleton, query)
    conditions = [s.stopped(query)] if inside is None else [s.stopped(query), inside, ~inside]
    possible = [_chance_of_none(s, k) > 0 for k in range(len(s.clocks))]
    instant = np.logical_or.reduce(possible)
    for k, (clock, at_once) in enumerate(zip(s.clocks, possible, strict=True)):
        for holds in conditions if at_once.any() else ():
            entered = s.marked(s.target[~holds[s.source] & holds[s.target]]) | s.initial
            vanishing = s.closure(entered & holds & instant, (s.trigger >= 0) & (holds & instant)[s.target])
            if (seen := at_once & vanishing & s.marked(s.source[(s.trigger == k) & ~holds[s.target]])).any():
                state = s.space.describe(int(np.argmax(seen)))
                return f"{clock.name} can have a delay of 0 in the state {state}; write `immediately` for that"
    return None
