"""The derivatives of measure calls, by solving the model at nearby values of the parameter.

All calls are first differenced together. One whose derivative is then lost in its own error is tried in other ways:
as the distance from its usual value, at a tighter tolerance, in longer arithmetic, and with far longer steps.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools
from reliadsl.base.diagnostics import ModelError, error
from reliadsl.base.error_kinds import weakest
from reliadsl.ir.calls import ABSENT, CALL_OPS
from reliadsl.ir.evaluate import Value
from reliadsl.ir.expr import Expr, const, param, parameters_in, substitute, walk
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import Measure, Values
from reliadsl.measures.derivatives import forms, higher, precise
from reliadsl.measures.derivatives.differences import (
    Function,
    Sample,
    Slope,
    confirmed_slope,
    only,
    power_of_two,
    reach,
    slope,
    stands_apart,
)
from reliadsl.measures.derivatives.roles import dynamics, following
from reliadsl.measures.questions import POINT, has_calls
from reliadsl.planning import registry
from reliadsl.results.runs import Estimate, Run
from reliadsl.solving.problem import Problem

DEFAULT_TOLERANCE = 1e-6
_MARGIN = 1e-3
"""The part of the tolerance to aim for, which leaves room for terms that cancel."""
_TIGHTEST = 1e-12
_CHEAP_STATES = 2000
_HALVINGS = 48
_CLOCK_HALVINGS = 32
"""Times that are any closer count as one instant, and a jump would pass for a plateau."""
_LEAST_NOISE = 1e-13
_SAME_PERIOD = 1e-14
"""Relatively. Calendars take periods and times that differ by a few roundings to be the same."""
_LEAST_STEP, _LONGEST_STEP = 2.0**-64, 2.0**16
"""Of a parameter that is 0, and so has no scale of its own."""


class Solving(NamedTuple):
    """What differencing needs of the solver."""

    instance: Instance
    solve: Callable[[Mapping[str, Value], Sequence[Measure], float | None], Run]
    """At those numbers and that tolerance, always with one seed."""
    problem: Callable[[Mapping[str, Value]], Problem]
    tolerance: float | None


def differentiate(leaves: Sequence[Measure], solving: Solving) -> list[Estimate | ModelError]:
    """Each leaf is a `derivative` node that `chain_rule.expand` left."""
    is_high = [higher.unwrapped(leaf.value)[1].total() > 1 for leaf in leaves]
    low = [leaf for leaf, high in zip(leaves, is_high, strict=True) if not high]
    slopes = iter(_level_by_level(low, solving) if low else ())
    return [_all_at_once(leaf, solving) if high else next(slopes) for leaf, high in zip(leaves, is_high, strict=True)]


def _all_at_once(leaf: Measure, solving: Solving) -> Estimate | ModelError:
    first, orders = higher.unwrapped(leaf.value)
    instance = solving.instance
    if higher.points_needed(orders) > higher.MOST_POINTS:
        hint = "differences would leave no digit of it; for a Markov model, `reliadsl formula` gives it exactly"
        return error(f"a derivative of order {orders.total() + 1} is too high", leaf.value.place or leaf.place, hint)
    call = _call(leaf, instance, 0)._replace(name=leaf.name, value=first)
    run = solving.solve(instance.numbers, [call], solving.tolerance)
    if run.errors:
        return ModelError(*run.errors)
    base = run.measures[call.name]

    def function(point: dict[str, float]) -> Sample:
        with suppress(ModelError, KeyError):  # Outside the parameters' valid range.
            return _sample(solving.solve({**instance.numbers, **point}, [call], solving.tolerance).measures[call.name])
        return Sample(np.full(np.size(base.value), np.nan), np.zeros(np.size(base.value)))

    at = {name: float(instance.value(param(name))) for name in orders}
    found = higher.higher_slope(function, at, orders, (solving.tolerance or DEFAULT_TOLERANCE) / 10)
    return _estimate(leaf, base, found, instance)


def _level_by_level(leaves: Sequence[Measure], solving: Solving) -> list[Estimate | ModelError]:
    calls = [_call(leaf, solving.instance, k) for k, leaf in enumerate(leaves)]
    run = solving.solve(solving.instance.numbers, calls, solving.tolerance)
    groups: dict[tuple[str, str, bool], list[int]] = {}
    for k, call in enumerate(calls):
        if call.name in run.measures:
            name = leaves[k].value.value
            key = name, run.measures[call.name].method, _needs_cycle(call.value, name, solving.instance)
            groups.setdefault(key, []).append(k)
    results: dict[int, Estimate | ModelError] = {}
    for (name, method, needs_cycle), members in groups.items():
        slopes = _Differencer(solving, name, method, run, needs_cycle).slopes([calls[k] for k in members])
        for k, found in zip(members, slopes, strict=True):
            results[k] = _estimate(leaves[k], run.measures[calls[k].name], found, solving.instance)
    return [results.get(k) or _fault(call, leaves[k], solving) for k, call in enumerate(calls)]


def _needs_cycle(call: Expr, name: str, instance: Instance) -> bool:
    """Whether it follows several calendars for ever, and the parameter moves one. A short step leaves them no cycle."""
    periods = [clock.period for _, clock in instance.model.clocks() if clock.period is not None]
    moved = not following(instance.model, name, instance.numbers).isdisjoint(parameters_in(*periods))
    return len(periods) > 1 and moved and any(node.op in CALL_OPS and node.args[0] == ABSENT for node in walk(call))


def _call(leaf: Measure, instance: Instance, position: int) -> Measure:
    """A curve keeps its points, even if their range mentions the parameter."""
    axis = leaf.axis
    if axis is not None:
        axis = axis._replace(values=Values(axis.values.place, const(instance.axis_values(axis.values))))
    return leaf._replace(name=f"{leaf.name} ({position + 1})", value=leaf.value.args[0], axis=axis)


def _fault(call: Measure, leaf: Measure, solving: Solving) -> ModelError:
    alone = solving.solve(solving.instance.numbers, [call._replace(name=leaf.name)], solving.tolerance)
    return ModelError(*alone.errors)


def _estimate(leaf: Measure, base: Estimate, found: Slope, instance: Instance) -> Estimate | ModelError:
    name, place = leaf.value.value, leaf.value.place or leaf.place
    if not np.isfinite(base.value).all():
        return error(f"{leaf.name} cannot be computed: an infinite value has no derivative", place)

    def where(points: Bools) -> str:
        on_curve = "" if base.at is None else f" and {base.axis} = {base.at[points][0]:g}"
        return f"at {name} = {instance.values[name]:g}{on_curve}"

    if (unsettled := ~np.isfinite(found.error)).any():
        hint = "the measure jumps or turns vertical there, or cannot be solved nearby; compare values with a sweep"
        return error(f"{leaf.name} does not exist {where(unsettled)}", place, hint)
    warnings: tuple[str, ...] = ()
    if found.kinked.any():
        warnings = (f"there is a kink {where(found.kinked)}; the error spans the slopes on its two sides",)
    base = base._replace(name=leaf.name, warnings=warnings, error_kind=weakest([base.error_kind, "estimate"]))
    if base.at is None:
        return base._replace(value=float(found.value[0]), error=float(found.error[0]))
    return base._replace(value=found.value, error=found.error)


class _Entry:
    """One call, and the best that is known of its slope. `sign` times the slope of `call` is that of the original."""

    def __init__(self, call: Measure, centre: Sample, tolerance: float) -> None:
        self.call, self.centre, self.tolerance = call, centre, tolerance
        self.size, self.sign = len(centre.value), 1.0
        self.best = _unknown(self.size)

    def offer(self, found: Slope) -> None:
        """Point by point the tighter of the two, unless the new one contradicts the old."""
        best, found = self.best, _signed(found, self.sign)
        agrees = np.abs(found.value - best.value) <= best.error + found.error
        take = (found.error < best.error) & agrees & ~best.kinked
        self.best = Slope._make(np.where(take, new, old) for new, old in zip(found, best, strict=True))

    def missed(self) -> Bools:
        missed: Bools = ~(self.best.error <= 0.1 * self.tolerance * np.abs(self.best.value)) & ~self.best.kinked
        return missed

    def gains_from(self, tolerance: float) -> bool:
        """Whether a slope that is not plainly 0 is held back by values that are less accurate than that."""
        loose = self.centre.error > 2 * tolerance * np.abs(self.centre.value)
        size, doubt = np.abs(self.best.value), self.best.error
        return bool(np.any(loose & ~self.best.kinked & (self.tolerance * size < doubt) & (doubt < size)))


def _missing(entries: list[_Entry]) -> list[_Entry]:
    return [entry for entry in entries if entry.missed().any()]


class _Differencer:
    """For one parameter, and calls that one method solves."""

    def __init__(self, solving: Solving, name: str, method: str, base: Run, needs_cycle: bool) -> None:
        self.solving, self.name, self.base = solving, name, base
        self.is_chain, self.is_rough = registry.is_plain_chain(method), registry.is_rough(method)
        self.needs_cycle = needs_cycle
        value = solving.instance.values[name]
        assert isinstance(value, float)
        self.value = value
        self.moving = following(solving.instance.model, name, solving.instance.numbers)
        self.tolerance = solving.tolerance or DEFAULT_TOLERANCE
        self.aim = self.tolerance * _MARGIN
        self.may_ripple = not self.is_chain or any("time" in node.ops for node in dynamics(solving.instance.model))

    def slopes(self, calls: list[Measure]) -> list[Slope]:
        centres = [_sample(self.base.measures[call.name]) for call in calls]
        entries = [_Entry(call, centre, self.tolerance) for call, centre in zip(calls, centres, strict=True)]
        self._difference(entries, self.solving.tolerance, centres)
        # Where the quotients never settled there is a jump, which more digits would not remove.
        pending = [entry for entry in entries if np.isfinite(entry.best.error).all()]
        if self.is_chain:
            for entry in _missing(pending):
                if self._has_no_effect(entry.call.value):
                    entry.offer(_unknown(entry.size)._replace(error=np.zeros(entry.size)))
        self._difference([entry for entry in _missing(pending) if self._shift(entry)], self.solving.tolerance)
        if not self.is_rough:
            self._try_harder(pending)
        return [entry.best for entry in entries]

    def _try_harder(self, pending: list[_Entry]) -> None:
        cheap = self.is_chain and (self.base.states or 0) <= _CHEAP_STATES and self.value > 0
        for entry in _missing(pending) if cheap else ():
            if entry.call.axis is None:
                entry.offer(self._precisely(entry.call.value))
        tighter = max(_TIGHTEST, self.aim / (100 if self.is_chain else 10))
        self._difference([entry for entry in _missing(pending) if entry.gains_from(tighter)], tighter)
        for inverse in (False, True) if cheap else ():
            for entry in _missing(pending):
                entry.offer(self._far(entry.call, entry.size, entry.missed(), inverse))

    def _difference(self, entries: list[_Entry], tolerance: float | None, centres: list[Sample] | None = None) -> None:
        """With one solution of the model at each offset. From 0, though, each call must find its own step."""
        for group in [entries] * bool(entries) if self.value else [[entry] for entry in entries]:
            sizes = [entry.size for entry in group]
            function = self._function([entry.call for entry in group], sizes, tolerance)
            if centres is not None and self.value:
                centre = Sample(*map(np.concatenate, zip(*centres, strict=True)))
            else:
                centre = function(0.0, np.concatenate([entry.missed() for entry in group]))
            found = self._near(function, centre) if self.value else self._from_zero(function, centre)
            parts = zip(*(np.split(field, np.cumsum(sizes)[:-1]) for field in found), strict=True)
            for entry, part in zip(group, parts, strict=True):
                entry.offer(Slope._make(part))

    def _shift(self, entry: _Entry) -> bool:
        """Turn the call into one that differs from it by a constant, and is near 0 where accuracy is missing."""
        call, point = entry.call, int(np.argmax(entry.missed()))
        weight = forms.weight(call.value)
        if weight is None or not self.moving.isdisjoint(parameters_in(weight)):
            return False
        instance = self.solving.instance
        if call.axis is not None:
            weight = substitute(weight, POINT, const(instance.axis_values(call.axis.values)[point]))
        whole = 0.0 if has_calls(weight) else float(instance.value(weight))
        rest = forms.small_part(call.value, float(entry.centre.value[point]) / whole) if 0 < whole < math.inf else None
        if rest is not None:
            entry.sign, entry.call = rest[0], call._replace(value=rest[1])
        return rest is not None

    def _function(self, calls: list[Measure], sizes: list[int], tolerance: float | None) -> Function:
        return lambda offset, wanted: self._solve(self.value + offset, calls, sizes, wanted, tolerance)

    def _solve(
        self, value: float, calls: list[Measure], sizes: list[int], wanted: Bools, tolerance: float | None
    ) -> Sample:
        masks = np.split(wanted, np.cumsum(sizes)[:-1])
        sample = Sample(np.full(len(wanted), np.nan), np.zeros(len(wanted)))
        try:
            asked = [_at_points(call, mask) for call, mask in zip(calls, masks, strict=True) if mask.any()]
            run = self.solving.solve(self._numbers(value), asked, tolerance)
        except ModelError:
            return sample  # Outside the parameter's valid range.
        for call, mask, end in zip(calls, masks, np.cumsum(sizes), strict=True):
            if (estimate := run.measures.get(call.name)) is not None:
                rows = end - len(mask) + np.flatnonzero(mask)
                sample.value[rows] = np.where(np.isfinite(estimate.value), estimate.value, np.nan)
                sample.error[rows] = estimate.error
        return sample

    def _numbers(self, value: float) -> dict[str, Value]:
        return {**self.solving.instance.numbers, self.name: value}

    def _near(self, function: Function, centre: Sample) -> Slope:
        """The noisier the values, the longer the first step. It is a power of 2, so that offsets are exact."""
        usable = np.isfinite(centre.value) & (centre.value != 0)
        noise = float(np.median(centre.error[usable] / np.abs(centre.value[usable]))) if usable.any() else 0.0
        step = power_of_two(abs(self.value) * min(0.5, max(1 / 16, 4 * noise**0.2)))
        if self.is_rough or not self.may_ripple:
            return slope(function, centre, step, aim=self.aim, halvings=self._halvings())
        grain = _SAME_PERIOD * abs(self.value)
        if self.needs_cycle:
            centre = only(centre, ~stands_apart(function, centre, step))
            return slope(function, centre, step, aim=self.aim, halvings=_CLOCK_HALVINGS, grain=grain)
        short = power_of_two(abs(self.value) * math.sqrt(max(noise, _LEAST_NOISE)))
        return confirmed_slope(function, centre, step, short, aim=self.aim, halvings=_CLOCK_HALVINGS, grain=grain)

    def _halvings(self) -> int:
        return 8 if self.is_rough else _HALVINGS

    def _from_zero(self, function: Function, centre: Sample) -> Slope:
        least = 2.0**-24 if self.is_rough else _LEAST_STEP
        step = reach(function, centre, np.isfinite(centre.value), least, _LONGEST_STEP)
        return slope(function, centre, step, aim=0.0, halvings=self._halvings())

    def _far(self, call: Measure, size: int, wanted: Bools, inverse: bool) -> Slope:
        """A minor rate, or one over a minor mean time, acts linearly until it is many times larger.

        Seeing no change from far away proves nothing, so only a plain slope counts.
        """
        origin = 1 / self.value if inverse else self.value

        def function(offset: float, rows: Bools) -> Sample:
            value = 1 / (origin + offset) if inverse and offset > 0 else self.value + max(offset, 0.0)
            return self._solve(value, [call], [size], rows if offset >= 0 else np.zeros(size, bool), None)

        centre = function(0.0, wanted)
        step = reach(function, centre, wanted, power_of_two(256 * origin), power_of_two(origin) * 2.0**64)
        found = slope(function, centre, step, aim=0.0, halvings=12, sides=1)
        found = found._replace(error=np.where(found.error < 1e-3 * np.abs(found.value), found.error, np.inf))
        return _signed(found, -(origin**2) if inverse else 1.0)

    def _chain(self, call: Expr, value: float) -> precise.PreciseCall | None:
        try:
            return precise.chain_of(self.solving.problem(self._numbers(value)), call)
        except ModelError:
            return None

    def _has_no_effect(self, call: Expr) -> bool:
        """As repair has none on the time to the first failure. A far value shows what rounding hides in a near one."""
        here = self._chain(call, self.value)
        if here is None or not self.moving.isdisjoint(parameters_in(call.args[0])):
            return False
        others = (self._chain(call, (self.value or 1.0) * factor) for factor in (0.5, 2.0**-200, 2.0**200))
        return all(other is not None and precise.same(here, other) for other in others)

    def _precisely(self, call: Expr) -> Slope:
        before = self._chain(call, self.value) if call.args[:1] == (ABSENT,) else None
        if before is None or len(before.reward) > precise.MOST_STATES:
            return _unknown(1)

        def function(offset: float, _: Bools) -> Sample:
            after = self._chain(call, self.value + offset)
            value, bound = (math.nan, 0.0) if after is None else precise.change(before, after)
            return Sample(np.array([value]), np.array([bound]))

        return slope(
            function, Sample(np.zeros(1), np.zeros(1)), power_of_two(abs(self.value) / 16), aim=self.aim, halvings=12
        )


def _at_points(call: Measure, wanted: Bools) -> Measure:
    if call.axis is None or (items := call.axis.values.items) is None:
        return call
    values = call.axis.values._replace(items=const(tuple(itertools.compress(items.value, wanted))))
    return call._replace(axis=call.axis._replace(values=values))


def _sample(estimate: Estimate) -> Sample:
    return Sample(np.atleast_1d(estimate.value), np.atleast_1d(estimate.error))


def _unknown(size: int) -> Slope:
    return Slope(np.zeros(size), np.full(size, np.inf), np.zeros(size, bool))


def _signed(found: Slope, factor: float) -> Slope:
    return Slope(factor * found.value + 0.0, abs(factor) * found.error, found.kinked)
