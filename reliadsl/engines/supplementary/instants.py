"""States that a delay of length zero, or a tie, leaves at the instant they are entered.

Measures see only tangible states, but this engine sees every state. So it must not take a query that such
a state only sometimes stops, or whose condition it could change and change back.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from reliadsl.base.arrays import Bools
from reliadsl.compiler.space import StateSpace
from reliadsl.engines.supplementary.periods import Periods
from reliadsl.engines.supplementary.system import TimedMoves, TimedSystem, Unsuited


def fleeting(space: StateSpace) -> Bools:
    """The states that are sure to be left at once, so that none of them stops a query."""
    found = np.zeros(space.size, bool)
    for clock in space.clocks:
        found |= np.array([*(law.support[1] == 0 for law in clock.laws), False])[clock.law] & (clock.running > 0)
    return found


def check(whole: TimedSystem, periods: Periods, stop: Bools, watched: Bools | None) -> None:
    """Raises `Unsuited`. `periods` are those of the `whole` system once stopped; changes of `watched` are counted."""
    if any(law.atoms for timer in whole.timers for law in timer.laws):
        moves = periods.system.moves
        moves = moves.chosen(np.isin(moves.source, periods.state))
        _check_ties(whole, periods, moves, stop)
        _check_zero_delays(whole, moves, stop, watched)


def _check_ties(whole: TimedSystem, periods: Periods, moves: TimedMoves, stop: Bools) -> None:
    pairs = (pair for race in periods.races for pair in combinations(race.laws, 2))
    if any(dict(first.atoms).keys() & dict(second.atoms).keys() for first, second in pairs):
        due = moves.kept & whole.running[moves.source] & whole.running[moves.target] != 0
        for state in moves.target[due & (moves.trigger >= 0) & stop[moves.target]][:1].tolist():
            raise Unsuited(f"clocks that expire at the same instant may pass through {whole.space.describe(state)}")


def _check_zero_delays(whole: TimedSystem, moves: TimedMoves, stop: Bools, watched: Bools | None) -> None:
    hasty = {
        k: np.array([*(0 in dict(law.atoms) for law in timer.laws), False])[timer.law] & ((whole.running >> k) & 1 == 1)
        for k, timer in enumerate(whole.timers)
    }
    for k, may_be_zero in hasty.items():
        anew = may_be_zero[moves.target] & ((moves.kept >> k) & 1 == 0)
        at_first = may_be_zero & (whole.initial > 0)
        seen = _marked(at_first, moves, anew) & stop
        if watched is not None:
            changes = watched[moves.source] != watched[moves.target]
            just_changed = changes | (np.any([*hasty.values()], axis=0)[moves.source] & (moves.trigger >= 0))
            leaves = np.bincount(moves.source, changes & (moves.trigger == k), whole.size) > 0
            seen |= _marked(at_first, moves, anew & just_changed) & leaves
        if seen.any():
            state = whole.space.describe(int(seen.argmax()))
            raise Unsuited(
                f"the clock {whole.timers[k].name} may expire at once in {state}, so that no time passes there"
            )


def _marked(states: Bools, moves: TimedMoves, entering: Bools) -> Bools:
    marked = states.copy()
    marked[moves.target[entering]] = True
    return marked
