"""Rewards, and the few calls in which every measure of the language is spelt.

prob(c, t), mean(x, t), frequency(e, t)   rate_call(x, t)
reach(c, t, avoiding=d)                   rate_call(Reward(c), t, absorbing=c or d)
reliability(t)                            rate_call(Reward(up), t, absorbing=down)
failure_frequency(t)                      rate_call(Reward(crossing=up), t)
total(x, t, until=c, discount=r)          total_call(x, t, c, r)
time_to(c), mttf()                        total_call(Reward(ONE), until=c)
frequency(entering(c), t)                 rate_call(Reward(crossing=not c), t)
average, mut, mdt, mtbf, hazard_rate      quotients of the above
"""

from __future__ import annotations

from typing import Literal, NamedTuple

from reliadsl.base.diagnostics import Place
from reliadsl.ir.expr import FALSE, ZERO, Expr
from reliadsl.ir.operators import Op

CALL_OPS: frozenset[Op] = frozenset({
    "rate", "total", "moment", "quantile", "short_visits", "derivative", "peak", "exceeds", "total_quantile", "window",
    "starting",
})  # fmt: skip
ABSENT = Expr("absent")


class Event(NamedTuple):
    """The firing of any line of that name, or the expiry of that clock, in any copy of one component."""

    component: str
    kind: Literal["line", "clock"]
    name: str


class Impulse(NamedTuple):
    event: Event
    amount: Expr
    """Read in the state before the firing. `SELF` is the copy that fires."""


class Reward(NamedTuple):
    rate: Expr = ZERO
    """Per unit time."""
    impulses: tuple[Impulse, ...] = ()
    crossing: Expr = FALSE
    """Earns 1 on each move out of this condition, judged between tangible states."""

    @property
    def counts_firings(self) -> bool:
        return bool(self.impulses) or self.crossing != FALSE

    def packed(self) -> Expr:
        amounts = (impulse.amount for impulse in self.impulses)
        return Expr("reward", (self.rate, self.crossing, *amounts), tuple(impulse.event for impulse in self.impulses))

    @staticmethod
    def unpacked(node: Expr) -> Reward:
        return Reward(node.args[0], tuple(map(Impulse, node.value, node.args[2:])), node.args[1])


def rate_call(reward: Reward, time: Expr | None = None, absorbing: Expr = FALSE, place: Place | None = None) -> Expr:
    return Expr("rate", (time or ABSENT, reward.packed(), absorbing), None, place)


def total_call(
    reward: Reward, time: Expr | None = None, until: Expr = FALSE, discount: Expr = ZERO, place: Place | None = None
) -> Expr:
    return Expr("total", (time or ABSENT, reward.packed(), until, discount), None, place)


def moment_call(target: Expr, order: Expr, place: Place | None = None) -> Expr:
    return Expr("moment", (ABSENT, target, order), None, place)


def quantile_call(target: Expr, level: Expr, place: Place | None = None) -> Expr:
    return Expr("quantile", (ABSENT, target, level), None, place)


def short_visits_call(condition: Expr, time: Expr | None, threshold: Expr, place: Place | None = None) -> Expr:
    return Expr("short_visits", (time or ABSENT, condition, threshold), None, place)


def peak_call(reward: Reward, time: Expr, place: Place | None = None) -> Expr:
    return Expr("peak", (time, reward.packed()), None, place)


def spread_call(op: Literal["exceeds", "total_quantile"], total: Expr, level: Expr) -> Expr:
    """About the distribution behind a `total_call`. Its time comes again, so that a curve asks for each point apart."""
    return Expr(op, (*total.args, level, total.args[0]), None, total.place)


def window_call(call: Expr, start: Expr) -> Expr:
    return Expr("window", (*call.args, start), call.op, call.place)


def starting_call(condition: Expr, measure: Expr, take: str, place: Place | None = None) -> Expr:
    """`take` is "min", "max", "sum", or "only" where the condition must hold in one state."""
    return Expr("starting", (ABSENT, condition, measure), take, place)


def derivative_call(measure: Expr, parameter: str, place: Place | None = None) -> Expr:
    return Expr("derivative", (measure,), parameter, place)
