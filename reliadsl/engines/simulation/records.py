"""The tables that a model is lowered to, and that one compiled loop runs for every model.

Every number lives in a *node*: a variable, a constant, or a *cell* that holds the value of a formula. A node tells its
*watchers* when it changes. A *timer* is anything that can fire; it has *lines*, which have *effects*.
A *probe* measures.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from reliadsl.base.arrays import Floats

Table: TypeAlias = NDArray[Any]

NONE = 2**32 - 1
DUE_LATER = NONE - 1
"""In place of the next timer to fire: time must pass first."""
TIE = 1e-14
"""Fixed times that differ by less than this fraction differ by rounding only."""

# Instructions. `dst = a OP b`, but for the first group.
WATCH, AND, OR, BRANCH, JUMP, MOVE, SELECT, LOOKUP, CDF = range(9)
ADD, SUB, MUL, DIV, POW, MOD, MIN, MAX, EQ, NE, LT, LE = range(9, 21)
NOT, NEG, ABS, FLOOR, CEIL, EXP, LOG, LOG10, SQRT, PHI, EXPM1, LOG1P, GAMMA_FUNCTION = range(21, 34)

# Queues of work that a change causes. A count is not queued: a variable adds its change to it at once.
COUNTS, CELLS, IMMEDIATES, AGES, STARTS = range(-1, 4)

# Timers. A VARYING rate mentions `time`. START draws the initial state. TRIAL is due when `kernel.trials` are.
IMMEDIATE, RATE, VARYING, CLOCK, CALENDAR, START, TRIAL = range(7)
START_TIMER = 0
# What a clock's `pace` asks for, and what any timer does.
IDLE, RUNNING, PAUSED = range(3)

# Effects.
SET, INCREASE, RESTART, EARN = range(4)

# Laws. The loop knows the hazard of those before FIXED.
EXPONENTIAL, UNIFORM, WEIBULL, GAMMA, LOGNORMAL, FIXED, TABULATED = range(7)

# Probes: the reward at each point, its total up to there, and the same for being in a short visit.
AT_POINT, UP_TO_POINT, SHORT_AT_POINT, SHORT_UP_TO_POINT = range(4)
# Which firings a total counts: all; those at times that have a density; those of them that trials cannot foresee.
ALL_FIRINGS, DIFFUSE_FIRINGS, UNTRIED_FIRINGS = range(3)

# How far the present path is.
NO_PATH, UNSTARTED, UNDER_WAY = range(3)

# Why the loop returned.
FINISHED, OUT_OF_FUEL, NEEDS_LOOKUP, FIRED, FAULT = range(5)

# Faults.
BAD_PACE, BAD_LAW, LAW_CHANGED, BAD_CHANCE, CHANCES_ABOVE_ONE, BAD_VALUE, CONFLICT, BAD_REWARD, ENDLESS = range(1, 10)
UNEVEN_DRAW, NO_ODDS, BAD_SPEED = 10, 11, 12

LEAST_WEIGHT = 1e-300
"""Added to weights that must come up even if all are 0, so that they can be refused."""


def record(floats: str = "", counts: str = "", indices: str = "", flags: str = "") -> np.dtype[Any]:
    """Indices are unsigned, which spares each access a test for negative positions."""
    kinds = ((floats, "f8"), (counts, "u8"), (indices, "u4"), (flags, "u1"))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


NODE = record(floats="value", indices="first_count first_watcher last_lasting last_watcher first_code last_code")
"""Ranges exclude their last. Before its watchers come the counts that the node is a term of. Watchers after the
lasting ones are told once: their formula read the node only on some condition."""
WATCHER = record(indices="task code")
INSTRUCTION = record(indices="dst a b", flags="op armed")
TASK = record(indices="next last")
"""Each queue is a linked list. Task `queue` is its head, and knows its last. `next` is 0 unless queued."""
VARIABLE = record(floats="low high start staged saved", indices="flag staged_by", flags="staged_as")
"""Variable i is node i. It may have a row of nodes that say which value it has; `flag` is the one that holds."""
TIMER = record(
    floats="due due_rest held drawn remaining first period width growth candidate threshold bound age resumed level "
    "speed",
    counts="ticks since name draws",
    indices="pace law upper lower window wanted first_line last_line position turn stage speed_node reading",
    flags="kind state atomic diffuse untried aged accepted armed fired is_draw usual has_speed",
)
"""`pace` is the node of a rate, a weight or a clock's state. `held` is the rate or law that `due` was drawn from.
An `atomic` delay has a probability of its own, and so can tie; a `diffuse` due time has a density. `since` is the
status's count of `moments`, which rises whenever time passes, when the timer last started. Of the immediate timers
only those of the earliest `turn` compete; the weights of a draw add up to 1. A clock had its `age` when it was last
`resumed`. Its random numbers depend on its `name` and on its count of `draws` alone. `level`, `stage` and `usual` serve
`kernel.splitting`: the cumulative hazard at which it is due, the marks it has passed, and if it ran at first.
It has run at `speed` since it was resumed. If its age is read, the nodes of `kernel.reading` begin at `reading`."""
LINE = record(floats="draw", indices="chance first_effect last_effect", flags="ends_group chosen armed fired")
"""The lines of one group are alternatives. A line or a timer is `armed` once it has had a chance to fire.
A forced firing takes `draw` in place of a random number."""
EFFECT = record(indices="target node", flags="kind")
AGENDA_ENTRY = record(floats="due", indices="timer")
LAW = record(
    floats="a b least first_density", indices="first_knot last_knot first_hazard first_mark last_mark", flags="kind"
)
"""`least` is the age up to which no draw is random in its effect; it is negative if that age has an atom. Only
`kernel.splitting` has the knots of the cumulative hazard, which the marks follow."""
KNOT = record(floats="level age")
MEMO = record(floats="key argument result", flags="used")
PROBE = record(
    floats="discount order offset total pending tried visit_start visit_limit",
    indices="rate stop crossing threshold first_point last_point next_point moment",
    flags="kind counts silenced by_trial weighted inside tried_inside",
)
"""Point i of a batch is column i of its rows. Once `stop` holds, the rate is earned for ever unless `silenced`.
`offset` is taken from the rate, which is earned on the time to the power `order`.
Retrials earn only if it is `weighted`. If the rate reads an age, it does so at the time in the node `moment`."""
ENDING = record(floats="time until stretch certain longest_wait", counts="events", indices="slowest", flags="cut still")
"""How a path ended. Nothing random had happened by the time `certain`; `still` means that nothing more could happen."""
STATUS = record(
    floats="now now_rest certain stretch last_trial trial_weight number weight wait",
    counts="seed stream random first_path moments events event_limit stalled stall_limit",
    indices="path paths agenda_size enabled staged fired trial_next trial_wait trial_stride culprit other "
    "now_node deferred",
    flags="phase fault untried diffuse trying stretching stops_at_cut tracing forced ignores_rates dated is_deferred "
    "reads_ages samples_ages has_moments",
)


class Machine(NamedTuple):
    status: Table
    nodes: Table
    watchers: Table
    code: Table
    tasks: Table
    variables: Table
    timers: Table
    lines: Table
    effects: Table
    agenda: Table
    """A binary heap of the timers that run."""
    enabled: NDArray[np.uint32]
    """The immediate timers that are enabled."""
    staged: NDArray[np.uint32]
    """The variables that the present firing changes."""
    probes: Table
    points: Floats
    rows: Floats
    endings: Table
    laws: Table
    knots: Table
    memo: Table


def task(queue: Any, item: Any) -> Any:
    """The number of a cell or a timer in a queue."""
    return 4 * (item + 1) + queue


def table(dtype: np.dtype[Any], rows: list[dict[str, Any]]) -> Table:
    """Records from their fields; one that is left out is 0."""
    result = np.zeros(len(rows), dtype)
    for name in set().union(*rows):
        result[name] = [row.get(name, 0) for row in rows]
    return result
