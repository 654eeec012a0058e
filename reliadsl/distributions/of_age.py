"""What distributions that are given by a function of the age share.

The function is split where its formula changes branch and around each narrow feature, and then matched by polynomials.
The method is our own.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from reliadsl.base.arrays import EPSILON, Bools, Floats
from reliadsl.base.diagnostics import error
from reliadsl.distributions.base import AgeFunction, ImpossibleArguments, least_age
from reliadsl.distributions.panels import Panels, geometric_edges
from reliadsl.distributions.tabulated import FIRST_AGE, LAST_AGE, NUDGE, Tabulated, Tail
from reliadsl.numerics.branches import branch_points, smooth_edges

ROUNDS_TO_ZERO = 1e-9
"""Below this age a formula such as x / (1 - exp(-x)) may break down by rounding alone."""
NEGLIGIBLE = 1e-14
"""Once the survival is below this, so may one such as density / (1 - cdf)."""
_UNSEEN = 1e-60
"""A feature with a smaller integral is not looked for."""
MOST_BREAKPOINTS = 20_000
MOST_NOISE = 1e-5


def impossible(message: str) -> ImpossibleArguments:
    return ImpossibleArguments(message, "function")


class OfAge(Tabulated):
    """Each kind sets `_edges`, and `_ends` if nothing outlives the last of them."""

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
        spoilt = np.flatnonzero(~np.isfinite(self._values(ages)) & (ages < ROUNDS_TO_ZERO))
        return ages[spoilt[-1] + 1 :] if len(spoilt) and ages[spoilt[-1] + 1] < ROUNDS_TO_ZERO else ages

    def _branch_points(self, ages: Floats) -> Floats:
        return np.unique([_tidy(age) for age in branch_points(self._function, ages, MOST_BREAKPOINTS)])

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
        if is_cut_short and self._survival(np.array([last * (1 - NUDGE)]))[0] > NEGLIGIBLE:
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
        self.noise = min(float((moved / so_far)[counted].max(initial=self.noise)), MOST_NOISE)

    def _require_known(self, age: float) -> None:
        if age >= self._known_until < math.inf:
            raise error(
                f"`{self}` has more than {MOST_BREAKPOINTS // 2:,} pieces, and is followed only to the age "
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
