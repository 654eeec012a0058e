"""Long-run and until-absorption measures of a small Markov chain, in decimal arithmetic of 150 digits.

A parameter may move a measure by less than a double can show, as a short wait does a mean life of 1e20. Only the rates
that mention the parameter differ between two such solutions, so their difference keeps all its digits.

With a discount d, the total v solves (d + q_i) v_i = r_i + sum_j q_ij v_j, which is solved by eliminating states. A
discount far below every rate gives the undiscounted total, and times d the long-run mean, of any chain.
"""

from __future__ import annotations

from collections.abc import Iterable
from decimal import Context, Decimal, localcontext
from typing import Any, NamedTuple

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats, Ints
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import Expr
from reliadsl.measures.questions import has_calls
from reliadsl.solving.problem import Problem

MOST_STATES = 100
_ARITHMETIC = Context(prec=150, Emin=-(10**6), Emax=10**6)
_NEGLIGIBLE = Decimal("1e-2000")
_ROUNDING = Decimal("1e-140")


class PreciseCall(NamedTuple):
    """One call, with all that it needs of the model."""

    source: Ints
    target: Ints
    rate: Floats
    reward: Floats
    initial: Floats
    at_start: float
    discount: float
    long_run: bool


def chain_of(problem: Problem, call: Expr) -> PreciseCall | None:
    """None unless the call is a rate or a total of a finite Markov chain. Its time, if it has one, is left out."""
    if call.op not in ("rate", "total") or any(map(has_calls, call.args)):
        return None
    if any("point" in arg.ops for arg in call.args[1:]):
        return None
    if problem.instance.unbounded or (space := problem.space).clocks or space.mentions_time:
        return None
    reward, stopped, long_run = Reward.unpacked(call.args[1]), space.holds(call.args[2]), call.op == "rate"
    earned = np.where(stopped, space.per_time(reward) if long_run else 0.0, space.reward_rate(reward))
    moves = space.rates
    kept = ~stopped[moves.source] & (moves.source != moves.target)
    at_start, discount = (0.0, 0.0) if long_run else (space.at_start(reward), problem.instance.value(call.args[3]))
    rates = moves.source[kept], moves.target[kept], moves.weight[kept]
    return PreciseCall(*rates, earned, space.initial, at_start, float(discount), long_run)


def same(one: PreciseCall, other: PreciseCall) -> bool:
    pairs: Iterable[tuple[Any, Any]] = zip(one, other, strict=True)
    return all(np.array_equal(a, b) for a, b in pairs)


def change(before: PreciseCall, after: PreciseCall) -> tuple[float, float]:
    """How much the measure changes, and how much of that the rounding of the changed numbers could explain."""
    if not all(np.array_equal(a, b) for a, b in zip(before[:2], after[:2], strict=True)):
        return np.nan, 0.0
    if same(before, after):
        return np.nan, 0.0  # The parameter may have been rounded away.
    pairs: list[tuple[Any, Any]] = list(zip(before[2:7], after[2:7], strict=True))
    with localcontext(_ARITHMETIC):
        value = _solve(after)
        error = abs(value) * _ROUNDING
        for up in (True, False):  # Apart, since numbers that rise and numbers that fall may have opposite effects.
            nudged = (new * (1 + 8 * EPSILON * np.logical_and(new != old, (new > old) == up)) for old, new in pairs)
            error += abs(_solve(PreciseCall._make((*after[:2], *nudged, after.long_run))) - value)
        return float(value - _solve(before)), float(error)


def _solve(chain: PreciseCall) -> Decimal:
    size = len(chain.reward)
    discount = Decimal(float(chain.discount)) or _NEGLIGIBLE
    rows: list[dict[int, Decimal]] = [{} for _ in range(size)]
    for i, j, rate in zip(chain.source.tolist(), chain.target.tolist(), chain.rate.tolist(), strict=True):
        rows[i][j] = rows[i].get(j, 0) + Decimal(rate)
    # An extra state, which nothing enters, leads to the initial ones and takes no time.
    rows.append({j: Decimal(p) for j, p in enumerate(chain.initial.tolist()) if p})
    earned = [*map(Decimal, chain.reward.tolist()), Decimal(0)]
    lost = [*[discount] * size, Decimal(0)]
    for k in reversed(range(size)):
        out = lost[k] + sum(rows[k].values())
        for i in (i for i in (*range(k), size) if k in rows[i]):
            share = rows[i].pop(k) / out
            earned[i] += share * earned[k]
            lost[i] += share * lost[k]
            for j, onward in rows[k].items():
                if j != i:
                    rows[i][j] = rows[i].get(j, 0) + share * onward
    total = earned[size] / lost[size]
    return total * discount if chain.long_run else total + Decimal(float(chain.at_start))
