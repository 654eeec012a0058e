"""Distributions given by a hazard, survival or density function of the age.

The function is split where its formula changes branch and around each narrow feature, and then matched by polynomials.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from reliadsl.base.arrays import EPSILON, Bools, Floats
from reliadsl.base.diagnostics import error
from reliadsl.distributions.base import AgeFunction, ImpossibleArguments, least_age
from reliadsl.distributions.panels import Panels, fit, geometric_edges
from reliadsl.distributions.tabulated import FIRST_AGE, LAST_AGE, NUDGE, DensityIntegral, Tabulated, Tail
from reliadsl.numerics.branches import branch_points, smooth_edges

_ROUNDS_TO_ZERO = 1e-9
"""Below this age a formula such as x / (1 - exp(-x)) may break down by rounding alone."""
_NEGLIGIBLE = 1e-14
"""Once the survival is below this, so may one such as density / (1 - cdf)."""
_UNSEEN = 1e-60
"""A feature with a smaller integral is not looked for."""
_MOST_BREAKPOINTS = 20_000
_MOST_NOISE = 1e-5


def _impossible(message: str) -> ImpossibleArguments:
    return ImpossibleArguments(message, "function")


class _OfAge(Tabulated):
    """What the three kinds share. Each sets `_edges`, and `_ends` if nothing outlives the last of them."""

    _ends: bool
    _known_until = math.inf
    """Of a function with too many pieces, which serves as long as no later age is asked about."""

    def __init__(self, function: AgeFunction) -> None:
        super().__init__(function)
        self._function, self._tail = function, Tail()

    def _values(self, x: Floats) -> Floats:
        return np.broadcast_to(np.asarray(self._function(x), float), x.shape)

    def _samples(self) -> Floats:
        """Ages at which to look at the function, from the first that rounding does not spoil."""
        ages = geometric_edges(FIRST_AGE, LAST_AGE, 32)
        spoilt = np.flatnonzero(~np.isfinite(self._values(ages)) & (ages < _ROUNDS_TO_ZERO))
        return ages[spoilt[-1] + 1 :] if len(spoilt) and ages[spoilt[-1] + 1] < _ROUNDS_TO_ZERO else ages

    def _branch_points(self, ages: Floats) -> Floats:
        return np.unique([_tidy(age) for age in branch_points(self._function, ages, _MOST_BREAKPOINTS)])

    def _first_failure(self, ages: Floats, fails: Callable[[Floats], Bools]) -> float:
        """The age from which the function's values first fail, or infinity."""
        failures = np.flatnonzero(fails(self._values(ages)))
        if not len(failures):
            return math.inf
        low, high = ages[[max(failures[0] - 1, 0)]], ages[[failures[0]]]
        return _tidy(least_age(lambda x: fails(self._values(x)), low, high)[0])

    def _lay_out(self, first: float, last: float, points: Floats) -> None:
        edges = np.union1d(geometric_edges(first, last), points[points < last])
        self._edges = smooth_edges(self._function, edges, _UNSEEN)
        self.breakpoints = tuple(points[points < last].tolist())

    def _close(self, is_cut_short: bool) -> None:
        """Settle the support, and what happens after the last edge."""
        last = float(self._edges[-1])
        if is_cut_short and self._survival(np.array([last * (1 - NUDGE)]))[0] > _NEGLIGIBLE:
            self._known_until = last
        self._tail = self._fitted_tail()
        self.defect = self._tail.left if self._tail.power < 1e-9 else 0.0
        points = np.array(self.breakpoints)
        self.support = (
            float(points[self.cdf(points * (1 - NUDGE)) == 0].max(initial=0.0)),
            last if self._ends else math.inf,
        )
        self.breakpoints += (last,) * self._ends

    def _allow_for_rounding(self, panels: Panels, weights: Floats | float) -> None:
        """A narrow feature is read at rounded ages. `weights` turns the panels' integrals into probabilities."""
        steps = np.abs(np.diff(panels.values.ravel(), prepend=panels.values[0, 0])).reshape(panels.values.shape)
        moved = np.cumsum(EPSILON * panels.edges[1:] * np.minimum(steps.sum(axis=1), 1e200) * weights)
        so_far = np.cumsum(panels.integrals * weights)
        counted = (so_far > 1e-3 * so_far[-1]) & (so_far < np.inf)
        self.noise = min(float((moved / so_far)[counted].max(initial=self.noise)), _MOST_NOISE)

    def _require_known(self, age: float) -> None:
        if age >= self._known_until < math.inf:
            raise error(
                f"`{self}` has more than {_MOST_BREAKPOINTS // 2:,} pieces, and is followed only to the age "
                f"{self._known_until:.6g}",
                hint="ask about an earlier time, or replace the function by its average",
            )

    def _beyond(self, x: Floats) -> Floats:
        self._require_known(x.max(initial=0.0))
        return super()._beyond(x)

    def _tail_moment(self, order: int) -> float:
        self._require_known(math.inf)
        return super()._tail_moment(order)

    @cached_property
    def landmarks(self) -> Floats:
        return self._landmarks_with(self._survival_panels.edges)


def _tidy(age: float) -> float:
    """The round number that `age` misses by rounding, if there is one."""
    rounded = float(f"{age:.14g}")
    return rounded if abs(rounded - age) <= 2 * EPSILON * age else float(age)


class Hazard(_OfAge):
    kind = "hazard"
    noise = 2e-14

    def __init__(self, function: AgeFunction) -> None:
        super().__init__(function)
        with np.errstate(all="ignore"):
            ages = self._while_alive(self._samples())
            points = self._branch_points(ages)
            is_cut_short = len(points) > _MOST_BREAKPOINTS // 2
            last = points[-1] if is_cut_short else ages[-1]
            ages = np.union1d(ages[ages <= last], points[points < last] * (1 + NUDGE))
            failure = self._first_failure(ages, lambda values: ~(values >= 0) | np.isinf(values))
            if failure <= ages[0]:
                raise self._fault(0.0, float(self._values(ages[:1])[0]))
            self._lay_out(ages[0], min(failure, last), points)
            self._fit_head()
            self._panels = fit(self._checked_values, self._edges, _allowed_in_hazard)
            self._edges, self._ends = self._panels.edges, failure < math.inf
            alive = self._survival(self._edges[:-1])
            self._allow_for_rounding(self._panels, np.where(alive > 1e-3, alive, 0.0))
            if self._ends:
                self._end_at(failure, float(self._values(ages[ages > failure * (1 - NUDGE)][:1])[0]))
            self._close(is_cut_short)

    def _while_alive(self, ages: Floats) -> Floats:
        values = self._values(ages)
        least_exposure = np.cumsum(np.diff(ages) * np.minimum(values[:-1], values[1:]))
        dead = np.flatnonzero(least_exposure > 800)
        return ages[: dead[0] + 2] if len(dead) else ages

    def _fault(self, age: float, value: float) -> ImpossibleArguments:
        if value < 0:
            return _impossible(f"the hazard is negative after age {age:.6g}; `max(0, ...)` keeps it at 0 there")
        if value == math.inf:
            return _impossible("the hazard is infinite from the start; for no delay write `deterministic(0)`")
        return _impossible(f"the hazard is not a number after age {age:.6g}; use `if` to give it a value there")

    def _checked_values(self, x: Floats) -> Floats:
        values = self._values(x)
        faults = np.flatnonzero(~(values >= 0) & (x > _ROUNDS_TO_ZERO) & (x < self._edges[-1] * (1 - NUDGE)))
        if len(faults):
            raise self._fault(x[faults[0]], values[faults[0]])
        return np.where(values >= 0, np.minimum(values, 1e200), 0.0)

    def _fit_head(self) -> None:
        first = self._edges[0]
        near, further = self._values(np.array([first, 2 * first]))
        is_power = first == FIRST_AGE and near > 0 and further > 0
        self._head_power = 1 + math.log2(further / near) if is_power else 1.0
        if self._head_power < 1e-9:
            raise _impossible("the hazard's integral is infinite at age 0; it must grow more slowly than 1/x there")
        self._head = float(first * near / self._head_power)

    def _end_at(self, age: float, value: float) -> None:
        """The formula fails from `age` on, which is fine if the clock has surely expired by then."""
        just_before = np.array([age * (1 - NUDGE)])
        left = float(self._survival(just_before)[0])
        is_pole = self._values(just_before)[0] * age * EPSILON > 1e-4
        if not (is_pole or value == math.inf or (left < _NEGLIGIBLE and math.isnan(value))):
            raise self._fault(age, value)
        self.atoms = ((age, left),) if left > _NEGLIGIBLE else ()

    def _exposure(self, x: Floats) -> Floats:
        """The integral of the hazard."""
        head = self._head * np.minimum(x / self._edges[0], 1.0) ** self._head_power
        inside = head + np.maximum(self._panels.integral_before(x), 0.0)
        return np.where(x < self._edges[-1], inside, -np.log(self._beyond(x)))

    def _survival(self, x: Floats) -> Floats:
        return np.exp(-self._exposure(x))

    def _cdf(self, x: Floats) -> Floats:
        return -np.expm1(-self._exposure(x))

    def _density(self, x: Floats) -> Floats:
        survival, hazard = self._survival(x), self._values(x)
        return np.where((survival > 0) & (hazard >= 0), hazard * survival, 0.0)


def _allowed_in_hazard(panels: Panels) -> Floats:
    """A misfit must be small beside the hazard, or else be on a narrow panel and move no probability that matters."""
    exposure = np.cumsum(panels.integrals) - panels.integrals
    is_narrow = panels.widths < 0.03 * panels.edges[1:]
    return np.maximum(1e-14 * panels.largest(), np.where(is_narrow, 1e-16 * np.exp(exposure) / panels.widths, 0.0))


class Survival(_OfAge):
    kind = "survival"
    is_rough = True

    def __init__(self, function: AgeFunction) -> None:
        super().__init__(function)
        with np.errstate(all="ignore"):
            ages = self._samples()
            self._check(ages)
            last = min(self._first_failure(ages, lambda values: ~(values > 0)), LAST_AGE)
            if last <= ages[0]:
                raise _impossible("the survival function is 0 from the start; for no delay write `deterministic(0)`")
            points = self._branch_points(np.append(ages[ages < last], last))
            is_cut_short = len(points) > _MOST_BREAKPOINTS // 2
            last = points[-1] if is_cut_short else last
            self._check(np.union1d(ages, np.outer(points, [1 - NUDGE, 1 + NUDGE])))
            self._lay_out(ages[0], last, points)
            self._check(self._edges)
            # A survival that only underflows, or is lost in rounding, has no last age.
            earlier, just_before = self._values(last * np.array([0.9, 1 - 1e-9]))
            self._ends = bool(last < LAST_AGE and earlier > _NEGLIGIBLE and just_before > 1e-290)
            self._close(is_cut_short)
            self.atoms = self._jumps()
            if not self._ends and not is_cut_short and last < LAST_AGE and just_before > 1e-20:
                # A formula such as 1 - F is 0 from where F rounds to 1, and a long tail is then lost.
                self.noise = min(2 * EPSILON * last / self.mean, _MOST_NOISE)

    def _check(self, ages: Floats) -> None:
        values = self._values(ages)
        if values[0] > 1 + 1e-12 or values[0] < -1e-12:
            raise _impossible(f"the survival function starts at {values[0]:.6g}; a probability lies from 0 to 1")
        lowest = np.minimum.accumulate(np.maximum(values, 0.0))
        rises = np.flatnonzero(values > lowest + 1e-12)
        if len(rises):
            age = float(f"{ages[rises[0] - 1]:.2g}") if ages[rises[0]] > _ROUNDS_TO_ZERO else 0.0
            raise _impossible(
                f"the survival function rises after age {age:g}; "
                "it is the probability of lasting beyond x, so it may only fall"
            )
        undefined = np.flatnonzero(np.isnan(values))
        if len(undefined):
            edge = self._first_failure(ages, np.isnan)
            if undefined[0] == 0 or self._values(np.array([edge * (1 - NUDGE)]))[0] > 1e-7:
                raise _impossible(
                    f"the survival function is not a number after age {edge * (undefined[0] > 0):.6g}; "
                    "use `if` to give it a value there"
                )

    def _jumps(self) -> tuple[tuple[float, float], ...]:
        ages = np.array(self.breakpoints)
        drops = self._survival(ages * (1 - 2 * NUDGE)) - self._survival(ages)
        # A steep slope also drops between neighbouring floats, but drops further over a wider gap.
        is_jump = (drops > _NEGLIGIBLE) & (self._survival(ages * (1 - 1e-13)) - self._survival(ages) < 2 * drops)
        start = 1 - float(self._survival(np.zeros(1))[0])
        at_zero = ((0.0, start),) if start > _NEGLIGIBLE else ()
        return at_zero + tuple(zip(ages[is_jump].tolist(), drops[is_jump].tolist(), strict=True))

    def _survival(self, x: Floats) -> Floats:
        # At a jump the value is the one after it, whether the model wrote < or <=.
        ages = np.where(np.isin(x, self.breakpoints), x * (1 + NUDGE), np.maximum(x, self._edges[0]))
        values = self._values(ages)
        inside = np.where(values > 0, np.minimum(values, 1.0), 0.0)
        return np.where(x < self._edges[-1], inside, self._beyond(x))

    def _cdf(self, x: Floats) -> Floats:
        return 1 - self._survival(x)

    def _density(self, x: Floats) -> Floats:
        return np.where(x < self._edges[-1], np.maximum(-self._survival_panels.slope(x), 0.0), 0.0)


class Density(_OfAge):
    kind = "density"
    noise = 2e-14

    def __init__(self, function: AgeFunction) -> None:
        super().__init__(function)
        with np.errstate(all="ignore"):
            ages = self._samples()
            # Far out, a formula such as x^9 * exp(-x) becomes inf * 0.
            last = min(self._first_failure(ages, np.isnan), LAST_AGE)
            if last <= ages[0]:
                raise _impossible("the density is not a number at age 0; use `if` to give it a value there")
            points = self._branch_points(np.append(ages[ages < last], last))
            if len(points) > _MOST_BREAKPOINTS // 2:
                raise _impossible(f"the density has more than {_MOST_BREAKPOINTS // 2:,} pieces; give its `hazard`")
            self._lay_out(ages[0], last, points)
            panels = fit(self._checked_values, self._edges, _allowed_in_density)
            self._allow_for_rounding(panels, 1.0)
            edges = panels.edges
            is_open = np.repeat([True, edges[-1] == LAST_AGE], 2)
            at_ends = np.where(is_open, self._values(edges[[0, 0, -1, -1]] * [1, 2, 0.5, 1]), 0.0)
            self._integral = DensityIntegral(panels, at_ends)
            if not abs(self._integral.total - 1) <= 1e-9 + 10 * self.noise:
                raise _impossible(
                    f"the density's integral over all ages is {self._integral.total:.10g}, not 1; "
                    "divide by it, or use `if` to make the density 0 outside its range"
                )
            self._edges = edges[: np.flatnonzero(panels.integrals > 0)[-1] + 2]
            self._ends = self._edges[-1] in self.breakpoints and bool(self._survival(self._edges[-1:] * 0.9) > 1e-200)
            self.breakpoints = tuple(age for age in self.breakpoints if age < self._edges[-1])
            self._close(is_cut_short=False)

    def _checked_values(self, x: Floats) -> Floats:
        values = self._values(x)
        if len(faults := np.flatnonzero(values < 0)):
            raise _impossible(f"the density is negative at age {x[faults[0]]:.3g}; `max(0, ...)` keeps it at 0 there")
        return np.where(values < np.inf, values, 0.0)

    def _survival(self, x: Floats) -> Floats:
        return (self._integral.after(x) / self._integral.total).clip(max=1.0)

    def _cdf(self, x: Floats) -> Floats:
        return (self._integral.before(x) / self._integral.total).clip(max=1.0)

    def _density(self, x: Floats) -> Floats:
        values = self._values(x)
        return np.where((values >= 0) & (x < self.support[1]), values / self._integral.total, 0.0)


def _allowed_in_density(panels: Panels) -> Floats:
    is_narrow = panels.widths < 1e-3 * panels.edges[1:]
    return np.maximum(1e-14 * panels.largest(), np.where(is_narrow, 1e-20, 1e-200) / panels.widths)
