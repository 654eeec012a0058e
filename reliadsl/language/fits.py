"""`fit(weibull, field, time=row.distance, failed=row.status == "F")`.

The estimates become parameters of their own, such as `life.shape` and `life.scale`, whose uncertainties are their
joint sampling law. So a study of uncertainty or of sensitivity needs to know nothing of fitting.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from reliadsl.base.arrays import Bools, Floats
from reliadsl.ir import model as ir
from reliadsl.ir.expr import Expr, apply, const, law, param
from reliadsl.language import messages as m
from reliadsl.language import shaping
from reliadsl.language import values as v
from reliadsl.language.arguments import bind
from reliadsl.language.context import Env
from reliadsl.language.syntax import Node
from reliadsl.language.tables.table import Table
from reliadsl.language.units import DURATION, PLAIN
from reliadsl.language.values import CONDITION, DISTRIBUTION, NUMBER, Typed

_ROLES = {
    "time": v.Role("the time of a `fit`", NUMBER, DURATION),
    "failed": v.Role("`failed`", CONDITION),
    "where": v.Role("`where`", CONDITION),
}


def fitted(node: Node, env: Env) -> Typed:
    from reliadsl.distributions import censored

    context, bound = env.context, bind(node, ["family", "table"], (), list(_ROLES), m.FIT_USAGE)
    family, name = bound["family"].span.text, bound["table"]
    if family not in censored.FAMILIES:
        raise m.FIT_FAMILY.at(bound["family"].span, text=family)
    if name.kind != "name" or name.value not in context.tables:
        raise context.unknown(m.UNKNOWN_TABLE, name._replace(value=name.span.text), context.tables)
    if "time" not in bound:
        raise m.MISSING_ARGUMENT.at(node.span, m.FIT_USAGE, function="fit", name="time")
    if env.parameter is None:
        raise m.FIT_OUTSIDE_PARAMETER.at(node.span)
    times, failed, dimension = _data(context.tables[name.value], bound, env)
    if not failed.any():
        raise m.FIT_NO_FAILURE.at(node.span, rows=len(times))
    stem = env.parameter + "'" * sum(one.name.rstrip("'") == env.parameter for one in context.fits)
    declare = partial(_declared, stem, node, env)
    if family == "exponential":
        count, exposure = int(failed.sum()), math.fsum(times)
        spread = law("gamma", {"shape": const(count), "rate": const(exposure)})
        arguments = {"rate": declare("rate", count / exposure, spread, dimension and -dimension)}
    else:
        try:
            shape, scale, ((a, b), (_, c)) = censored.fit(family, times, failed)
        except censored.NoMaximum:
            raise m.FIT_UNDETERMINED.at(node.span, name=family) from None
        first, second = ("sigma", "median") if family == "lognormal" else ("shape", "scale")
        x = declare(first, shape, _lognormal(const(math.log(shape)), a), None)
        shift = apply("*", const(float(b / a)), apply("log", apply("/", x, const(shape))))
        y = declare(second, scale, _lognormal(apply("+", const(math.log(scale)), shift), c - b * b / a), dimension)
        arguments = {"mu": apply("log", y), "sigma": x} if family == "lognormal" else {"shape": x, "scale": y}
    result = law(family, arguments, node.span.place)
    if env.parameter:
        context.fits.append(ir.Fit(stem, result, times, failed, dimension))
    return Typed(result, DISTRIBUTION, PLAIN)


def _lognormal(mean: Expr, variance: float) -> Expr:
    return law("lognormal", {"mu": mean, "sigma": const(math.sqrt(variance))})


def _declared(stem: str, call: Node, env: Env, key: str, value: float, spread: Expr, dimension: float | None) -> Expr:
    if not env.parameter:
        return const(value)
    name, place, context = f"{stem}.{key}", call.span.place, env.context
    context.checked_parameters[name] = const(value)
    context.estimates[name] = ir.Parameter(name, const(value), place, "fitted", "", dimension, spread)
    return param(name, place)


def _data(table: Table, bound: dict[str, Node], env: Env) -> tuple[Floats, Bools, float | None]:
    context, dimensions = env.context, set[float | None]()

    def read(position: int) -> tuple[float, bool] | None:
        def value(key: str) -> float:
            found = env._replace(row=(table, position)).checked(bound[key], _ROLES[key])
            dimensions.add(found.dimension.shown)
            return float(shaping.constant(found.expr, context))

        if "where" in bound and not value("where"):
            return None
        time, failed = value("time"), "failed" not in bound or bool(value("failed"))
        if not (0 < time < math.inf or (time == 0 and not failed)):
            row = table.sheet.rows[position]
            raise m.FIT_TIME.at(table.sheet.place(row, 0), row=row.number, time=time)
        return (time, failed) if time else None

    rows = [row for row in context.every(partial(read, k) for k in range(table.size)) if row]
    times, failed = np.array([row[0] for row in rows]), np.array([row[1] for row in rows], bool)
    return times, failed, 1.0 if 1 in dimensions else None
