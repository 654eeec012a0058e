"""The tables of the loop that splits paths, beside those of the plain one.

A *walker* is the main path, or a retrial: a copy that lives while the *importance* of its state stays above its
`threshold`. A state is known by two *keys*. The fine one tells all states apart, but for the order of identical copies.
The coarse one says only how close the state is to what is measured, and how many variables have left their start.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.engines.simulation import records as r

START_KEY = 1
UNUSUAL = 31
"""The bits of either key that count the variables that have left their start."""
UNFORCED = 4.0
"""A firing that can be forced splits a path at most so many ways when it happens by itself."""
MOST_LEVELS = 256
"""Importances are powers of 2 below this exponent."""

# What a walker does next. One that is TRYING or COPYING waits for the walker above it.
STEP, WAIT, WAIT_TRIED, FIRE, FIRE_TRIED, JUDGE, TRYING, COPYING, DIE = range(9)

# Moves in the log: by itself, and either of the kind that is also forced or not; forced; to the path's end or stop.
FORCIBLE, UNFORCIBLE, FORCED, ENDED, STOPPED = range(5)

WALKER = r.record(
    floats="threshold mass importance tries flux earned cursor stride span low high",
    counts="fine coarse",
    indices="number copies queued mark marked",
    flags="todo then forcible",
)
"""It earns `mass / importance` times the reward. `flux` is 0 but from a forced firing until that is judged. Tries are
a systematic sample, at `cursor` and every `stride`. Copies get thresholds from `low` to `high`."""
ENTRY = r.record(floats="importance tries", counts="key")
COLOURED = r.record(floats="start", counts="colour", indices="variable")
"""A variable that is part of the keys. Those of identical copies have one colour."""
WATCHED = r.record(counts="colour", indices="timer")
"""A clock whose age is part of the keys."""
MARK = r.record(floats="time", counts="label")
"""A time from which the keys carry another label."""
MOVE = r.record(
    floats="weight flux tries earned",
    counts="fine coarse next_fine next_coarse",
    indices="running",
    flags="kind is_immediate",
)
CONTROL = r.record(
    floats="most_copies", counts="random", indices="closeness depth logged", flags="restoring far ahead still"
)
"""`far` means that more has changed since the last snapshot than the timers that wait for review. `ahead` and `still`
say how the last wait went."""


class Guide(NamedTuple):
    """All that steers the splitting. Any guide gives unbiased values; a good one gives narrow intervals."""

    closeness: int
    colours: r.Table
    watched: r.Table
    marks: r.Table
    entries: r.Table
    """A hash table with linear probing, at most half full."""
    log_rows: int = 0
    most_copies: float = 256.0


class Splitter(NamedTuple):
    """The guide, the stack of walkers, and for each of those that wait a snapshot of the machine."""

    control: r.Table
    walkers: r.Table
    colours: r.Table
    watched: r.Table
    marks: r.Table
    entries: r.Table
    log: r.Table
    timed: r.Table
    """The timers that are not immediate. The others follow from the state, and need no snapshot."""
    status: r.Table
    values: Floats
    timers: r.Table
    agenda: r.Table
    probes: r.Table
    queued: r.Table


def splitter(guide: Guide, machine: r.Machine) -> Splitter:
    # Each walker on the stack waits at a higher importance than the one two below it.
    depth = 2 * len(np.unique(guide.entries["importance"])) + 6

    def stack(length: int, dtype: Any) -> r.Table:
        return np.empty((depth, length), dtype)

    timed = np.flatnonzero(machine.timers["kind"] != r.IMMEDIATE).astype(np.uint32)
    control = {"closeness": guide.closeness, "most_copies": guide.most_copies}
    return Splitter(
        r.table(CONTROL, [control]),
        np.zeros(depth, WALKER),
        guide.colours,
        guide.watched,
        guide.marks,
        guide.entries,
        np.empty(guide.log_rows, MOVE),
        timed,
        np.empty(depth, r.STATUS),
        stack(len(machine.variables), np.float64),
        stack(len(machine.timers), r.TIMER),
        stack(len(machine.agenda), r.AGENDA_ENTRY),
        stack(len(machine.probes), r.PROBE),
        stack(2 * len(machine.timers), np.uint32),
    )


def entries(keys: r.Table, importance: Floats, tries: Floats) -> r.Table:
    table = np.zeros(4 << len(keys).bit_length(), ENTRY)
    places, taken = [], set()
    for key in keys.tolist():
        place = key >> 8
        while (place := (place + 1) % len(table)) in taken:
            pass
        places.append(place)
        taken.add(place)
    table["key"][places], table["importance"][places], table["tries"][places] = keys, importance, tries
    return table
