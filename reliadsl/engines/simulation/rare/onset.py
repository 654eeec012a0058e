"""When plain paths see too little, and what takes their place."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.engines.simulation.batches import GROUPS, Request
from reliadsl.engines.simulation.experiment import RARE, Experiment, Size
from reliadsl.engines.simulation.intervals import Reading
from reliadsl.engines.simulation.sampling import Simulator
from reliadsl.solving.queries import Moment, Query, Rate, Total, reward_of
from reliadsl.solving.steps import Goal

_LONG_PATH = 4_000
"""Firings, apart from some for each timer."""


def rare_queries(goal: Goal, readings: Sequence[Reading], scale: Floats) -> list[Query]:
    """`scale` is what the goal's tolerance is a share of."""
    values = [reading.value for reading in readings]
    rare: list[Query] = []
    value = goal.combine(values)
    for k, (query, reading) in enumerate(zip(goal.queries, readings, strict=True)):
        if not isinstance(query, Rate | Total | Moment) or _reads_age(query):
            continue
        moved = (
            goal.combine([*values[:k], values[k] + sign * RARE * reading.extent, *values[k + 1 :]]) for sign in (1, -1)
        )
        swayed = np.any(reading.extent) and any(not np.all(abs(each - value) <= scale / 2) for each in moved)
        if swayed or reading.overlooks:
            rare.append(query)
    return rare


def _reads_age(query: Query) -> bool:
    """The loop that splits paths cannot follow a reward that changes between firings."""
    return "clock_age" in reward_of(query).rate.ops


def split(simulator: Simulator, size: Size, query: Query, reading: Reading) -> Experiment | None:
    assert isinstance(query, Rate | Total | Moment)
    from reliadsl.engines.simulation.rare.experiments import Split

    with suppress(RecursionError):  # The closeness is several times as deep as the model's own formulas.
        if (experiment := Split(simulator, size, query, reading)).earns:
            return experiment
    return None


def tail(simulator: Simulator, probe: int, queries: list[Query]) -> Experiment | None:
    """For queries that stop alike, if most paths to there are long, and the model does not change with time."""
    timers = simulator.lowering.timers
    is_dated = any("time" in line.weight.ops for _, line in simulator.lowering.instance.model.lines())
    if not queries[0].stops or is_dated or any(map(_reads_age, queries)):
        return None
    pilot = simulator.sample([Request(probe, (math.inf,))], _LONG_PATH + 20 * len(timers), stops_at_cut=False)
    if not pilot.grow(GROUPS) or pilot.census.cut < 0.7 * pilot.paths:
        return None
    from reliadsl.engines.simulation.rare.tail import Tail

    with suppress(RecursionError):
        if (experiment := Tail(simulator, queries[0].stop, queries)).begin():
            return experiment
    return None
