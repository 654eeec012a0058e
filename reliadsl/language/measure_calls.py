"""Spells each measure call in the few that `ir.calls` has. No small quantity is ever 1 minus a large one."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from reliadsl.ir import calls
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import FALSE, ONE, ZERO, Expr, apply, joined
from reliadsl.language import measures, names, rewards, syntax
from reliadsl.language import messages as m
from reliadsl.language import values as v
from reliadsl.language.arguments import bind
from reliadsl.language.context import Env, require_dimension
from reliadsl.language.references import required_firings
from reliadsl.language.syntax import Node
from reliadsl.language.units import COUNT, DURATION, RATE, UNKNOWN, Dimension
from reliadsl.language.values import NUMBER, Typed

Lowered = tuple[Expr, Dimension]

_ROLES = {
    **dict.fromkeys(("c", "until", "avoiding"), v.GUARD),
    **dict.fromkeys(("moment", "quantile"), v.ORDER),
    **dict.fromkeys(("t", "from"), v.TIME),
    "level": v.TIME._replace(what="a level", dimension=UNKNOWN),
    "discount": v.DISCOUNT,
    "shorter_than": v.THRESHOLD,
}


class Call:
    """One call, with its plain arguments checked."""

    def __init__(self, node: Node, bound: dict[str, Node], env: Env) -> None:
        self.node, self.bound, self.place = node, bound, node.span.place
        self.outside, self.env = env, env._replace(in_call=True)
        keys = [key for key in bound if key in _ROLES]
        self.parts = env.context.every(partial(self._checked, key) for key in keys)
        self.given = {key: part.expr for key, part in zip(keys, self.parts, strict=True)}
        self.dimensions = {key: part.dimension for key, part in zip(keys, self.parts, strict=True)}
        self.time = self.given.get("t")
        if env.measure and any(self.given[key].op == "point" for key in ("t", "from") if key in self.given):
            env.measure.axis_is_time = True

    def _checked(self, key: str) -> Typed:
        return (self.env if _ROLES[key] is v.GUARD else self.outside).checked(self.bound[key], _ROLES[key].in_measure)

    def working(self, up: bool) -> Expr:
        self.parts.append(names.working(up, self.node.span, self.env.context))
        return self.parts[-1].expr

    def counted(self, or_law: bool = False) -> rewards.Counted:
        x = rewards.counted(self.bound["x"], self.env, or_law)
        self.parts += x.written
        return x

    def rate(self, reward: Reward, absorbing: Expr = FALSE) -> Expr:
        return calls.rate_call(reward, self.time, absorbing, self.place)

    def total(self, reward: Reward) -> Expr:
        """The mean of a total, or the quantile if one is asked for."""
        until, discount = self.given.get("until", FALSE), self.given.get("discount", ZERO)
        total = calls.total_call(reward, self.time, until, discount, self.place)
        if (level := self.given.get("quantile")) is not None and self.time is None:
            raise m.QUANTILE_NEEDS_TIME.at(self.node.span)
        return total if level is None else calls.spread_call("total_quantile", total, level)

    def in_window(self, call: Expr) -> Expr:
        return calls.window_call(call, self.given["from"]) if "from" in self.given else call

    def divided(self, numerator: Expr, denominator: Expr) -> Expr:
        return apply("/", numerator, denominator, place=self.place)


def _prob(call: Call) -> Lowered:
    if "shorter_than" in call.given:
        return calls.short_visits_call(call.given["c"], call.time, call.given["shorter_than"], call.place), COUNT
    return call.rate(Reward(call.given["c"])), COUNT


def _mean(call: Call) -> Lowered:
    x = call.counted(or_law=call.time is None)
    if x.written and x.written[0].type == v.DISTRIBUTION:
        return Expr("statistic", (x.written[0].expr,), "mean", call.place), UNKNOWN
    return call.rate(x.reward), x.of_mean


def _frequency(call: Call) -> Lowered:
    event = call.bound["e"]
    if entries := rewards.on_entering(event, call.env):
        call.parts += entries.written
        return call.rate(entries.reward), RATE
    return call.rate(rewards.per_firing(required_firings(event, call.env), event)), RATE


def _total(call: Call) -> Lowered:
    x = call.counted()
    return call.in_window(call.total(x.reward)), x.of_total


def _average(call: Call) -> Lowered:
    reward, dimension, *_ = call.counted()
    call.parts *= 3  # As often as they appear below.
    end, start = call.given["t"], call.given.get("from", ZERO)
    length = apply("-", end, start, place=call.place) if "from" in call.given else end
    quotient = call.divided(call.in_window(call.total(reward)), length)
    if "quantile" in call.given or (end.op == start.op == "const" and end != start):
        return quotient, dimension
    at_start = calls.rate_call(reward, start, place=call.place)
    return apply("if", apply("==", length, ZERO), at_start, quotient, place=call.place), dimension


def _exceeds(call: Call) -> Lowered:
    x = call.counted()
    require_dimension(call.bound["level"], call.dimensions["level"], x.of_total)
    return call.in_window(calls.spread_call("exceeds", call.total(x.reward), call.given["level"])), COUNT


def _peak(call: Call) -> Lowered:
    x = call.counted()
    return calls.peak_call(x.reward, call.given["t"], call.place), x.of_mean


def _reach(call: Call) -> Lowered:
    target, avoided = call.given["c"], call.given.get("avoiding", FALSE)
    if "from" in call.given:
        return call.in_window(call.rate(Reward(target), avoided)), COUNT
    return call.rate(Reward(target), joined("or", [target, avoided])), COUNT


def _time_to(call: Call) -> Lowered:
    target, order, level = call.given["c"], call.given.get("moment"), call.given.get("quantile")
    if order is not None and level is not None:
        raise m.MOMENT_AND_QUANTILE.at(call.bound["quantile"].span)
    if level is not None:
        return calls.quantile_call(target, level, call.place), DURATION
    if order is not None:
        dimension = COUNT.times(DURATION, order.value) if order.op == "const" else UNKNOWN
        return calls.moment_call(target, order, call.place), dimension
    return calls.total_call(Reward(ONE), until=target, place=call.place), DURATION


def _availability(up: bool, call: Call) -> Lowered:
    return call.rate(Reward(call.working(up))), COUNT


def _reliability(up: bool, call: Call) -> Lowered:
    return call.rate(Reward(call.working(up)), absorbing=call.working(False)), COUNT


def _mttf(call: Call) -> Lowered:
    return calls.total_call(Reward(ONE), until=call.working(False), place=call.place), DURATION


def _failure_frequency(call: Call) -> Lowered:
    return call.rate(Reward(crossing=call.working(True))), RATE


def _hazard_rate(call: Call) -> Lowered:
    density = call.rate(Reward(crossing=call.working(True)), absorbing=call.working(False))
    return call.divided(density, _reliability(True, call)[0]), RATE


def _per_failure(up: bool | None, call: Call) -> Lowered:
    share = ONE if up is None else _availability(up, call)[0]
    return call.divided(share, _failure_frequency(call)[0]), DURATION


def _derivative(call: Call) -> Lowered:
    context, name = call.env.context, call.bound["p"].bare
    call.parts.append(measure := measures.numeric(call.bound["m"], call.outside))
    if name.kind != "name" or name.value in call.env.locals:
        raise m.NOT_A_PARAMETER.at(name.span, name=name.span.text)
    parameter = context.top.values.get(name.value)
    if not isinstance(parameter, syntax.Parameter):
        raise measures.no_parameter(name, context)
    value = Env(context, context.top).value(name, NUMBER)
    if value.type != NUMBER:
        raise m.WRONG_TYPE.at(name.span, text=name.value, found=value.type, wanted=NUMBER)
    dimension = measure.dimension.times(value.dimension, -1) if value.dimension.shown else UNKNOWN
    return calls.derivative_call(measure.expr, name.value, call.place), dimension


def _starting(call: Call) -> Lowered:
    if len(keys := [key for key in call.bound if key != "c"]) != 1:
        raise m.ONE_MEASURE_TO_START.at(call.node.span)
    call.parts.append(measure := measures.numeric(call.bound[keys[0]], call.outside))
    take = "only" if keys[0] == "m" else keys[0]
    return calls.starting_call(call.given["c"], measure.expr, take, call.place), measure.dimension


class Form(NamedTuple):
    spell: Callable[[Call], Lowered]
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    named: tuple[str, ...] = ()


CALLS = {
    "prob": Form(_prob, ("c",), ("t",), ("shorter_than",)),
    "mean": Form(_mean, ("x",), ("t",)),
    "frequency": Form(_frequency, ("e",), ("t",)),
    "total": Form(_total, ("x",), ("t",), ("until", "discount", "from", "quantile")),
    "average": Form(_average, ("x", "t"), (), ("from", "quantile")),
    "exceeds": Form(_exceeds, ("x", "t", "level"), (), ("from",)),
    "peak": Form(_peak, ("x", "t")),
    "reach": Form(_reach, ("c",), ("t",), ("avoiding", "from")),
    "time_to": Form(_time_to, ("c",), (), ("moment", "quantile")),
    "availability": Form(partial(_availability, True), (), ("t",)),
    "unavailability": Form(partial(_availability, False), (), ("t",)),
    "reliability": Form(partial(_reliability, True), ("t",)),
    "unreliability": Form(partial(_reliability, False), ("t",)),
    "mttf": Form(_mttf),
    "failure_frequency": Form(_failure_frequency, (), ("t",)),
    "hazard_rate": Form(_hazard_rate, ("t",)),
    "mut": Form(partial(_per_failure, True)),
    "mdt": Form(partial(_per_failure, False)),
    "mtbf": Form(partial(_per_failure, None)),
    "derivative": Form(_derivative, ("m", "p")),
    "starting": Form(_starting, ("c",), ("m",), ("min", "max", "sum")),
}


def lower(node: Node, env: Env) -> Typed:
    form = CALLS[node.value.value]
    call = Call(node, bind(node, form.required, form.optional, form.named), env)
    expr, dimension = form.spell(call)
    return v.derived(expr, call.parts, NUMBER, dimension)._replace(partial=None)
