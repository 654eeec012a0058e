"""A query as a sum of terms, each of which one unit answers, or is a product over independent parts."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from reliadsl.ir.calls import Impulse, Reward
from reliadsl.ir.dependence import Piece, clusters
from reliadsl.ir.expr import FALSE, ONE, SELF, ZERO, Expr, apply, const, joined
from reliadsl.numerics.bounded import Bounded
from reliadsl.reductions.decomposition import endless
from reliadsl.reductions.decomposition.behaviour import Inquiry, is_condition
from reliadsl.reductions.decomposition.causes import causes_of, negation
from reliadsl.reductions.decomposition.logic import SEVERAL, Logic, Owners
from reliadsl.reductions.decomposition.parts import Parts, Unit, View
from reliadsl.reductions.decomposition.product import Product
from reliadsl.solving.queries import Declined, Exceeds, Moment, Query, Rate, ShortVisits, Total, TotalQuantile
from reliadsl.solving.steps import Task

_Rewarded: TypeAlias = Rate | Total | Exceeds | TotalQuantile
Taken: TypeAlias = _Rewarded | Moment | ShortVisits


class Single(NamedTuple):
    """A query that one unit answers."""

    parts: Parts
    view: View
    query: Query

    @property
    def key(self) -> object:
        query = self.query
        others = (field for field in vars(query).values() if not isinstance(field, Expr | Reward))
        return type(query), self.view.likeness, *others

    def tasks(self) -> list[Task]:
        return [Task(self.parts.problem_of(self.view), self.query)]

    def solve(self, inquiry: Inquiry) -> Bounded:
        answer = self.parts.remembered(
            (self.key, inquiry.tolerance),
            lambda: inquiry.planner.answers(self.tasks()[0].problem.aiming_at(inquiry.tolerance), [self.query])[0],
        )
        inquiry.note(answer)
        return Bounded(answer.value, answer.error)


class Joint(NamedTuple):
    """The query, with its reward as `factor` times the logic's value, or times the rate of its fall to `falls_to`."""

    logic: Logic
    query: Rate | Total | Moment
    falls_to: float | None = None
    factor: float = 1.0
    survival: Logic | None = None

    def tasks(self) -> list[Task]:
        query = self.query
        times = query.times or (None if isinstance(query, Rate) else (1.0,))
        return [Task(part.problem, Rate(Reward(part.atoms[0]), times, part.stop)) for part in self.logic.distinct]

    def solve(self, inquiry: Inquiry) -> Bounded:
        query, product, factor = self.query, Product(self.logic, inquiry, self.falls_to), self.factor
        if isinstance(query, Rate):
            found = product.at(np.array(query.times)) if query.times else product.limit() if query.stops else None
            found = found or product.long_run()
        elif isinstance(query, Total) and query.times:
            found = product.totals(np.array(query.times), query.discount)
        elif isinstance(query, Total) and query.discount:
            found = endless.discounted(product, query.discount, self.falls_to is None)
        else:
            assert self.survival is not None
            order = query.order if isinstance(query, Moment) else 1
            found = endless.until_stopped(
                product, Product(self.survival, inquiry), order - 1, self.survival is self.logic
            )
            factor *= order
        return Bounded(factor * found.value[0], abs(factor) * found.error[0])


Term: TypeAlias = Single | Joint


def terms_of(parts: Parts, query: Taken) -> list[Term]:
    """Raises `Declined`."""
    if isinstance(query, ShortVisits | Exceeds | TotalQuantile):
        return [alone(parts, query)]
    if isinstance(query, Moment) or query.stops:
        return [alone(parts, query)] if len(_support(parts, query)) <= 1 else _until_stopped(parts, query)
    reward, owner = query.reward, Owners.among(parts)
    rates: dict[Unit, list[Expr]] = defaultdict(list)
    for term in _summands(parts.written_out(reward.rate), owner):
        rates[owner(term)].append(term)
    terms: list[Term] = [Joint(Logic(parts, term), query) for term in rates.pop(SEVERAL, [])]
    if fixed := [term for term in rates.pop((), []) if term != ZERO]:
        rates[next(iter(rates), ())] += fixed
    terms += [_single(parts, unit, replace(query, reward=Reward(joined("+", own)))) for unit, own in rates.items()]
    firings: list[Impulse] = []
    for source, target, amount in _moves(parts, reward, firings):
        terms.append(_moving(parts, query, source, target, amount))
    for unit in _firing_units(parts, firings):
        terms.append(_single(parts, unit, replace(query, reward=Reward(impulses=tuple(firings)))))
    if isinstance(query, Total) and not (query.times or query.discount) and any(isinstance(t, Joint) for t in terms):
        raise Declined("a total with no end is no product")
    return terms or [_single(parts, (), query)]


def alone(parts: Parts, query: Taken) -> Single:
    """The query on just the parts that it reads, solved together."""
    unit = tuple(sorted(_support(parts, query)))
    if len(unit) > 1 and set(parts.partition.stateful) <= set(unit):
        raise Declined("the measure needs all the parts together")
    return _single(parts, unit, query)


def counted_apart(parts: Parts, query: Exceeds | TotalQuantile) -> list[Single]:
    """Independent totals whose sum is the query's. They are several only where firings alone earn."""
    reward = query.reward
    is_watched = any(impulse.event in parts.partition.watches for impulse in reward.impulses)
    is_plain = reward == Reward(impulses=reward.impulses) and not (query.stops or is_watched)
    if is_plain and len(units := _firing_units(parts, reward.impulses)) > 1:
        return [_single(parts, unit, query) for unit in units]
    return [alone(parts, query)]


def _support(parts: Parts, query: Taken) -> set[int]:
    reward = query.reward if isinstance(query, _Rewarded) else Reward()
    if any(impulse.event in parts.partition.watches for impulse in reward.impulses):
        return set(range(len(parts.partition.parts)))
    watched = [field for field in vars(query).values() if isinstance(field, Expr)]
    read = parts.support(*map(parts.written_out, (reward.rate, reward.crossing, *watched)))
    return read.union(*_firing_units(parts, reward.impulses))


def _single(parts: Parts, unit: Unit, query: Query) -> Single:
    fields = {name: field for name, field in vars(query).items() if isinstance(field, Expr)}
    reward = query.reward if isinstance(query, _Rewarded) else Reward()
    if reward.impulses:
        submodel = parts.submodel(unit)
        view = parts.translated(
            submodel, (*map(submodel.expression, fields.values()), submodel.reward(reward).packed())
        )
    else:
        view = parts.view(unit, [parts.written_out(expr) for expr in (*fields.values(), reward.packed())])
    changes: dict[str, Any] = dict(zip(fields, view.exprs, strict=False))
    if isinstance(query, _Rewarded):
        changes["reward"] = Reward.unpacked(view.exprs[-1])
    return Single(parts, view, replace(query, **changes))


def _summands(expr: Expr, owner: Owners) -> Iterator[Expr]:
    """The mean of a sum is the sum of the means."""
    args = expr.args
    varying = [k for k, arg in enumerate(args) if arg.mentions_state]
    if owner(expr) != SEVERAL:
        yield expr
    elif expr.op in ("+", "-"):
        for position, arg in enumerate(args):
            yield from _summands(apply("neg", arg) if position and expr.op == "-" else arg, owner)
    elif (expr.op in ("neg", "*") and len(varying) == 1) or (expr.op == "/" and varying == [0]):
        (k,) = varying
        yield from (expr.with_args([*args[:k], term, *args[k + 1 :]]) for term in _summands(args[k], owner))
    else:
        yield expr


def _moves(parts: Parts, reward: Reward, firings: list[Impulse]) -> Iterator[tuple[Expr, Expr | None, float]]:
    """Each kind of move that earns: from where, to where (None: anywhere else), and how much. The reward's other
    impulses are added to `firings`."""
    if reward.crossing != FALSE:
        yield parts.written_out(reward.crossing), None, 1.0
    for impulse in reward.impulses:
        if (watch := parts.partition.watches.get(impulse.event)) is None:
            firings.append(impulse)
            continue
        for number in range(1, parts.partition.sizes[watch.owner] + 1):
            scope = {(watch.owner, SELF): number}
            target, before, amount = (
                parts.written_out(e, scope) for e in (watch.condition, watch.before, impulse.amount)
            )
            while amount.op == "if" and amount.mentions_state:  # Only within a window.
                before, amount = joined("and", [before, amount.args[0]]), amount.args[1]
            source = joined("and", [apply("not", target), before])
            yield source, target if before.op != "const" else None, float(parts.instance.value(amount))


def _moving(
    parts: Parts,
    query: Rate | Total,
    source: Expr,
    target: Expr | None,
    amount: float,
    stops: dict[Unit, Expr] | None = None,
) -> Term:
    if target is None and stops is None and amount == 1 and (unit := Owners.among(parts)(source)) != SEVERAL:
        return _single(parts, unit, replace(query, reward=Reward(crossing=source)))
    if target is None:
        return Joint(Logic(parts, source, stops), query, 0.0, amount)
    return Joint(Logic(parts, apply("-", source, target), stops), query, -1.0, amount)


def _firing_units(parts: Parts, impulses: Sequence[Impulse]) -> list[Unit]:
    """The parts in which the events happen, each together with those that its amounts read."""
    partition, supports = parts.partition, []
    for event, amount in impulses:
        name, groups = event.component, partition.groups_of(event)
        for number in range(1, partition.sizes[name] + 1):
            if (own := parts.written_out(amount, {(name, SELF): number})) != ZERO:
                supports += [{partition.part_of[Piece(name, number, g)], *parts.support(own)} for g in groups]
    return [tuple(sorted(set().union(*(supports[k] for k in own)))) for own in clusters(supports)]


def _until_stopped(parts: Parts, query: Rate | Total | Moment) -> list[Term]:
    """The system has stopped if any of some independent groups has. A group whose condition holds for good has done
    so if it holds now. Any other is solved as one unit that stays where it stops."""
    stop = parts.written_out(query.stop)
    causes = list(dict.fromkeys(causes_of(parts, stop, False)))
    supports = [parts.support(cause) for cause in causes]
    stops, stopped = {}, []
    for own in clusters(supports):
        unit, cause = tuple(sorted(set().union(*(supports[k] for k in own)))), joined("or", (causes[k] for k in own))
        stopped.append(cause)
        if len(unit) == 1 or (unit and Logic(parts, cause).may_fall(lambda part: part.moves)):
            if set(parts.partition.stateful) <= set(unit):
                raise Declined("the first passage is no product: its parts can recover, and are not in series")
            stops[unit] = cause if is_condition(cause) else apply(">", cause, ZERO)
            stopped[-1] = stops[unit]
    has_stopped = joined("or", stopped)
    going = apply("not", has_stopped)
    reward = Reward(ONE) if isinstance(query, Moment) else query.reward
    rate = parts.written_out(reward.rate)
    survival = None if isinstance(query, Rate) else Logic(parts, going, stops)
    terms: list[Term] = []
    if isinstance(query, Rate) and rate != ZERO:
        if negation(rate) != stop and rate != stop and negation(stop) != rate:
            raise Declined("what holds when the system stops is no product")
        terms.append(Joint(Logic(parts, has_stopped if rate == stop else going, stops), query))
    elif survival and not rate.mentions_state and 0 < (amount := float(parts.instance.value(rate))) < math.inf:
        terms.append(Joint(survival, query, None, amount, survival))
    elif rate != ZERO:
        terms.append(Joint(Logic(parts, apply("if", going, rate, const(0.0)), stops), query, survival=survival))
    firings: list[Impulse] = []
    for source, target, amount in _moves(parts, reward, firings):
        assert not isinstance(query, Moment)
        is_the_stop = target is None and (negation(source) == stop or negation(stop) == source)
        start, end = (going, None) if is_the_stop else (apply("and", source, going), target or apply("not", source))
        term = _moving(parts, query, start, end, amount, stops)
        terms.append(term._replace(survival=survival) if isinstance(term, Joint) else term)
    if firings or not terms or (isinstance(query, Rate) and not query.times and reward.counts_firings):
        raise Declined("the firings before the system stops are no product")
    return terms
