"""Distributions given by a hazard, survival or density function of the age."""

from __future__ import annotations

import math

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats
from reliadsl.distributions.base import AgeFunction, ImpossibleArguments
from reliadsl.distributions.of_age import MOST_BREAKPOINTS, MOST_NOISE, NEGLIGIBLE, ROUNDS_TO_ZERO, OfAge, impossible
from reliadsl.distributions.panels import Panels, fit
from reliadsl.distributions.tabulated import FIRST_AGE, LAST_AGE, NUDGE, DensityIntegral


class Hazard(OfAge):
    kind = "hazard"
    noise = 2e-14

    def __init__(self, function: AgeFunction) -> None:
        super().__init__(function)
        with np.errstate(all="ignore"):
            ages = self._while_alive(self._samples())
            points = self._branch_points(ages)
            is_cut_short = len(points) > MOST_BREAKPOINTS // 2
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
            return impossible(f"the hazard is negative after age {age:.6g}; `max(0, ...)` keeps it at 0 there")
        if value == math.inf:
            return impossible("the hazard is infinite from the start; for no delay write `deterministic(0)`")
        return impossible(f"the hazard is not a number after age {age:.6g}; use `if` to give it a value there")

    def _checked_values(self, x: Floats) -> Floats:
        values = self._values(x)
        faults = np.flatnonzero(~(values >= 0) & (x > ROUNDS_TO_ZERO) & (x < self._edges[-1] * (1 - NUDGE)))
        if len(faults):
            raise self._fault(x[faults[0]], values[faults[0]])
        return np.where(values >= 0, np.minimum(values, 1e200), 0.0)

    def _fit_head(self) -> None:
        first = self._edges[0]
        near, further = self._values(np.array([first, 2 * first]))
        is_power = first == FIRST_AGE and near > 0 and further > 0
        self._head_power = 1 + math.log2(further / near) if is_power else 1.0
        if self._head_power < 1e-9:
            raise impossible("the hazard's integral is infinite at age 0; it must grow more slowly than 1/x there")
        self._head = float(first * near / self._head_power)

    def _end_at(self, age: float, value: float) -> None:
        """The formula fails from `age` on, which is fine if the clock has surely expired by then."""
        just_before = np.array([age * (1 - NUDGE)])
        left = float(self._survival(just_before)[0])
        is_pole = self._values(just_before)[0] * age * EPSILON > 1e-4
        if not (is_pole or value == math.inf or (left < NEGLIGIBLE and math.isnan(value))):
            raise self._fault(age, value)
        self.atoms = ((age, left),) if left > NEGLIGIBLE else ()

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


class Survival(OfAge):
    kind = "survival"
    is_rough = True

    def __init__(self, function: AgeFunction) -> None:
        super().__init__(function)
        with np.errstate(all="ignore"):
            ages = self._samples()
            self._check(ages)
            last = min(self._first_failure(ages, lambda values: ~(values > 0)), LAST_AGE)
            if last <= ages[0]:
                raise impossible("the survival function is 0 from the start; for no delay write `deterministic(0)`")
            points = self._branch_points(np.append(ages[ages < last], last))
            is_cut_short = len(points) > MOST_BREAKPOINTS // 2
            last = points[-1] if is_cut_short else last
            self._check(np.union1d(ages, np.outer(points, [1 - NUDGE, 1 + NUDGE])))
            self._lay_out(ages[0], last, points)
            self._check(self._edges)
            # A survival that only underflows, or is lost in rounding, has no last age.
            earlier, just_before = self._values(last * np.array([0.9, 1 - 1e-9]))
            self._ends = bool(last < LAST_AGE and earlier > NEGLIGIBLE and just_before > 1e-290)
            self._close(is_cut_short)
            self.atoms = self._jumps()
            if not self._ends and not is_cut_short and last < LAST_AGE and just_before > 1e-20:
                # A formula such as 1 - F is 0 from where F rounds to 1, and a long tail is then lost.
                self.noise = min(2 * EPSILON * last / self.mean, MOST_NOISE)

    def _check(self, ages: Floats) -> None:
        values = self._values(ages)
        if values[0] > 1 + 1e-12 or values[0] < -1e-12:
            raise impossible(f"the survival function starts at {values[0]:.6g}; a probability lies from 0 to 1")
        lowest = np.minimum.accumulate(np.maximum(values, 0.0))
        rises = np.flatnonzero(values > lowest + 1e-12)
        if len(rises):
            age = float(f"{ages[rises[0] - 1]:.2g}") if ages[rises[0]] > ROUNDS_TO_ZERO else 0.0
            raise impossible(
                f"the survival function rises after age {age:g}; "
                "it is the probability of lasting beyond x, so it may only fall"
            )
        undefined = np.flatnonzero(np.isnan(values))
        if len(undefined):
            edge = self._first_failure(ages, np.isnan)
            if undefined[0] == 0 or self._values(np.array([edge * (1 - NUDGE)]))[0] > 1e-7:
                raise impossible(
                    f"the survival function is not a number after age {edge * (undefined[0] > 0):.6g}; "
                    "use `if` to give it a value there"
                )

    def _jumps(self) -> tuple[tuple[float, float], ...]:
        ages = np.array(self.breakpoints)
        drops = self._survival(ages * (1 - 2 * NUDGE)) - self._survival(ages)
        # A steep slope also drops between neighbouring floats, but drops further over a wider gap.
        is_jump = (drops > NEGLIGIBLE) & (self._survival(ages * (1 - 1e-13)) - self._survival(ages) < 2 * drops)
        start = 1 - float(self._survival(np.zeros(1))[0])
        at_zero = ((0.0, start),) if start > NEGLIGIBLE else ()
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


class Density(OfAge):
    kind = "density"
    noise = 2e-14

    def __init__(self, function: AgeFunction) -> None:
        super().__init__(function)
        with np.errstate(all="ignore"):
            ages = self._samples()
            # Far out, a formula such as x^9 * exp(-x) becomes inf * 0.
            last = min(self._first_failure(ages, np.isnan), LAST_AGE)
            if last <= ages[0]:
                raise impossible("the density is not a number at age 0; use `if` to give it a value there")
            points = self._branch_points(np.append(ages[ages < last], last))
            if len(points) > MOST_BREAKPOINTS // 2:
                raise impossible(f"the density has more than {MOST_BREAKPOINTS // 2:,} pieces; give its `hazard`")
            self._lay_out(ages[0], last, points)
            panels = fit(self._checked_values, self._edges, _allowed_in_density)
            self._allow_for_rounding(panels, 1.0)
            edges = panels.edges
            is_open = np.repeat([True, edges[-1] == LAST_AGE], 2)
            at_ends = np.where(is_open, self._values(edges[[0, 0, -1, -1]] * [1, 2, 0.5, 1]), 0.0)
            self._integral = DensityIntegral(panels, at_ends)
            if not abs(self._integral.total - 1) <= 1e-9 + 10 * self.noise:
                raise impossible(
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
            raise impossible(f"the density is negative at age {x[faults[0]]:.3g}; `max(0, ...)` keeps it at 0 there")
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
