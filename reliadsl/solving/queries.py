"""What an engine is asked, and what it answers.

Conditions and rewards are expressions of the checked model: they may mention parameters and the state. They are
judged only in tangible states. `times` is sorted, finite, non-negative and free of repeats.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import Diagnostic, ModelError
from reliadsl.base.error_kinds import ErrorKind, weakest
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import FALSE, ONE, ZERO, Expr
from reliadsl.ir.operators import CONDITIONS

if TYPE_CHECKING:
    from reliadsl.base.jackknife import Jackknife
    from reliadsl.distributions import Distribution

USELESS = 0.25
"""Below this relative error a numerical answer is kept: unlike a simulation, it is the same every time."""
_NEGLIGIBLE = 1e-280


class _Query:
    @property
    def stop(self) -> Expr:
        """The condition after which nothing matters to it."""
        return FALSE

    @property
    def stops(self) -> bool:
        return self.stop is not FALSE and self.stop != FALSE

    @property
    def is_long_run(self) -> bool:
        """Whether it averages over all time."""
        return False

    @property
    def is_probability(self) -> bool:
        return False

    @property
    def expressions(self) -> tuple[Expr, ...]:
        """All that it reads of the state."""
        parts = (part.packed() if isinstance(part, Reward) else part for part in vars(self).values())
        return tuple(part for part in parts if isinstance(part, Expr))


@dataclass(frozen=True)
class Rate(_Query):
    """The expected reward per unit time at each of `times`, or with None its long-run time average.

    The model stays for good in the first state where `absorbing` holds, and goes on earning its per-time part.
    """

    reward: Reward
    times: tuple[float, ...] | None = None
    absorbing: Expr = FALSE

    @property
    def stop(self) -> Expr:
        return self.absorbing

    @property
    def is_long_run(self) -> bool:
        return self.times is None and not self.stops

    @property
    def is_probability(self) -> bool:
        return self.reward.rate.op in CONDITIONS and not self.reward.counts_firings


@dataclass(frozen=True)
class Total(_Query):
    """The expected reward up to each of `times` (None: for ever), weighted by exp(-discount t).

    Nothing is earned after `until` first holds. The firing that enters it counts, as do immediate firings at the start.
    """

    reward: Reward
    times: tuple[float, ...] | None = None
    until: Expr = FALSE
    discount: float = 0.0

    @property
    def stop(self) -> Expr:
        return self.until


@dataclass(frozen=True)
class _Passage(_Query):
    target: Expr
    times = None

    @property
    def stop(self) -> Expr:
        return self.target


@dataclass(frozen=True)
class Moment(_Passage):
    """The raw moment, of order 2 or more, of the time until `target` first holds."""

    order: int


@dataclass(frozen=True)
class Quantile(_Passage):
    """The least time by which `target` has been reached with probability `level`."""

    level: float


@dataclass(frozen=True)
class ShortVisits(_Query):
    """The probability of being in a visit to `condition` whose whole length is below an independent `threshold`."""

    condition: Expr
    times: tuple[float, ...] | None
    threshold: Distribution

    @property
    def is_long_run(self) -> bool:
        return self.times is None

    @property
    def is_probability(self) -> bool:
        return True


@dataclass(frozen=True)
class Peak(_Query):
    """The supremum of the `Rate` from 0 to each of `times`."""

    reward: Reward
    times: tuple[float, ...]

    @property
    def is_probability(self) -> bool:
        return Rate(self.reward).is_probability


@dataclass(frozen=True)
class _OfTotal(_Query):
    """About the distribution of what `Total` is the mean of, at a single time."""

    reward: Reward
    times: tuple[float]
    until: Expr
    discount: float
    level: float
    final: Expr = ZERO
    """Earned once, by the state at the end. `reductions.counting` puts what firings have earned here."""

    @property
    def stop(self) -> Expr:
        return self.until


@dataclass(frozen=True)
class Exceeds(_OfTotal):
    """The probability that the total is above `level`."""

    @property
    def is_probability(self) -> bool:
        return True


@dataclass(frozen=True)
class TotalQuantile(_OfTotal):
    """The least value that the total stays within with probability `level`."""


@dataclass(frozen=True)
class Window(_Query):
    """The query, with nothing earned before `start`. A firing at `start` comes before.

    A `Rate` asks whether a condition is reached: that is its reward, and from `start` on it absorbs too.
    """

    query: Rate | Total | Exceeds | TotalQuantile
    start: float

    @property
    def times(self) -> tuple[float, ...] | None:
        return self.query.times

    @property
    def is_probability(self) -> bool:
        return self.query.is_probability

    @property
    def expressions(self) -> tuple[Expr, ...]:
        return self.query.expressions


Query: TypeAlias = Rate | Total | Moment | Quantile | ShortVisits | Peak | Exceeds | TotalQuantile | Window


class Answer(NamedTuple):
    """One value for each of a query's times, or a single one, with the absolute error that the truth lies within.

    A value may be infinite, with error 0. It is never NaN: an engine raises instead.
    """

    value: Floats
    error: Floats
    warnings: tuple[str, ...] = ()
    kind: ErrorKind = "estimate"
    route: tuple[str, ...] = ()
    """The steps that were taken. The planner puts each in front."""
    aim: float = 0.0
    """The relative error that was aimed for. The planner fills in an engine's."""
    sample: Jackknife | None = None
    """Of a measure that was simulated whole."""

    def from_parts(self, parts: Sequence[Answer]) -> Answer:
        """With the warnings and routes of the answers that it was made from, and the weakest kind and aim of all."""
        every = (self, *parts)
        return self._replace(
            warnings=tuple(dict.fromkeys(note for each in every for note in each.warnings)),
            kind=weakest(each.kind for each in every),
            route=tuple(dict.fromkeys(step for each in every for step in each.route)),
            aim=max(each.aim for each in every),
        )

    def shortfall(self, tolerance: float) -> float:
        """The worst ratio of the error to what a relative tolerance allows."""
        worst = 0.0
        for value, error in zip(self.value.tolist(), self.error.tolist(), strict=True) if tolerance < math.inf else ():
            if error > _NEGLIGIBLE:
                allowed = tolerance * abs(value)
                worst = max(worst, error / allowed if 0 < allowed < math.inf else math.inf)
        return worst


class Declined(Exception):
    """A step cannot serve, for these reasons. `excess` says what makes the states too many, if that is among them."""

    def __init__(self, *reasons: str, excess: Diagnostic | None = None) -> None:
        super().__init__("; ".join(reasons))
        self.reasons, self.excess = reasons, excess

    def and_also(self, other: Declined) -> Declined:
        return Declined(*dict.fromkeys((*self.reasons, *other.reasons)), excess=self.excess or other.excess)


Outcome: TypeAlias = Answer | Declined | ModelError


def reward_of(query: Query) -> Reward:
    """What the query adds up or looks at. For a passage, that is the time."""
    if isinstance(query, Rate | Total | Peak | Exceeds | TotalQuantile):
        return query.reward
    if isinstance(query, ShortVisits):
        return Reward(query.condition)
    if isinstance(query, Moment | Quantile):
        return Reward(ONE)
    raise Declined(f"a query of the kind {type(query).__name__} has no reward")
