"""Other ways to write a measure call, which keep the digits that its value rounds away."""

from __future__ import annotations

from reliadsl.ir.calls import ABSENT, Reward
from reliadsl.ir.expr import FALSE, ONE, ZERO, Expr, apply, const
from reliadsl.ir.operators import CONDITIONS


def complement(call: Expr) -> Expr | None:
    """The call that gives 1 minus this one, if it is a probability."""
    return negated(call) if call.op == "rate" else None


def negated(call: Expr) -> Expr | None:
    """The same call on the opposite condition, if it is a rate or a total of one."""
    if call.op not in ("rate", "total") or not _is_condition(reward := Reward.unpacked(call.args[1])):
        return None
    return _with_rate(call, reward.rate.args[0] if reward.rate.op == "not" else apply("not", reward.rate))


def weight(call: Expr) -> Expr | None:
    """What the call would give for a reward of 1 in every state, if that is known without solving."""
    if call.op == "rate":
        return ONE
    if call.op != "total" or call.args[2] != FALSE:
        return None
    horizon, _, _, discount = call.args
    if horizon == ABSENT:
        return None if discount == ZERO else apply("/", ONE, discount)
    return horizon if discount == ZERO else None


def small_part(call: Expr, level: float) -> tuple[float, Expr] | None:
    """A sign and a call whose product is what this call earns beyond a constant reward near `level`."""
    reward = Reward.unpacked(call.args[1])
    if reward.rate == ZERO or level == 0:
        return None
    if _is_condition(reward):
        return (-1.0, _with_rate(call, apply("not", reward.rate))) if level > 0.5 else None
    return 1.0, _with_rate(call, apply("-", reward.rate, const(float(f"{level:.6g}"))))


def _is_condition(reward: Reward) -> bool:
    return reward.rate.op in CONDITIONS and not reward.impulses and reward.crossing == FALSE


def _with_rate(call: Expr, rate: Expr) -> Expr:
    reward = Reward.unpacked(call.args[1])._replace(rate=rate)
    return call.with_args((call.args[0], reward.packed(), *call.args[2:]))
