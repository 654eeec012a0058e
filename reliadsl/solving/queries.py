"""What an engine is asked, and what it answers.

Conditions and rewards are expressions of the checked model: they may mention parameters and the state. They are
judged only in tangible states. Every query has `times` (sorted, finite, non-negative and free of repeats, or None),
`stop` (the condition after which nothing matters to it) and `is_long_run` (it averages over all time).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple, TypeAlias

from reliadsl.base.arrays import Floats
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import FALSE, Expr

if TYPE_CHECKING:
    from reliadsl.distributions import Distribution


@dataclass(frozen=True)
class Rate:
    """The expected reward per unit time at each of `times`, or with None its long-run time average.

    The model stops for good in the first state where `absorbing` holds, and goes on earning that state's per-time part.
    """

    reward: Reward
    times: tuple[float, ...] | None = None
    absorbing: Expr = FALSE

    @property
    def stop(self) -> Expr:
        return self.absorbing

    @property
    def is_long_run(self) -> bool:
        return self.times is None and self.absorbing == FALSE


@dataclass(frozen=True)
class Total:
    """The expected reward up to each of `times` (None: for ever), weighted by exp(-discount t).

    Nothing is earned after `until` first holds. The firing that enters it counts, as do immediate firings at the start.
    """

    reward: Reward
    times: tuple[float, ...] | None = None
    until: Expr = FALSE
    discount: float = 0.0
    is_long_run: ClassVar[bool] = False

    @property
    def stop(self) -> Expr:
        return self.until


@dataclass(frozen=True)
class Moment:
    """The raw moment, of order 2 or more, of the time until `target` first holds."""

    target: Expr
    order: int
    times: ClassVar[None] = None
    is_long_run: ClassVar[bool] = False

    @property
    def stop(self) -> Expr:
        return self.target


@dataclass(frozen=True)
class Quantile:
    """The least time by which `target` has been reached with probability `level`."""

    target: Expr
    level: float
    times: ClassVar[None] = None
    is_long_run: ClassVar[bool] = False

    @property
    def stop(self) -> Expr:
        return self.target


@dataclass(frozen=True)
class ShortVisits:
    """The probability of being in a visit to `condition` whose whole length is below an independent `threshold`."""

    condition: Expr
    times: tuple[float, ...] | None
    threshold: Distribution
    stop: ClassVar[Expr] = FALSE

    @property
    def is_long_run(self) -> bool:
        return self.times is None


Query: TypeAlias = Rate | Total | Moment | Quantile | ShortVisits


class Answer(NamedTuple):
    """One value for each of a query's times, or a single one, with the absolute error that the truth lies within.

    A value may be infinite, with error 0. It is never NaN: an engine raises instead.
    """

    value: Floats
    error: Floats
    warnings: tuple[str, ...] = ()


class Declined(Exception):
    """An engine found while working that it cannot serve. The text says why; `auto` tries the next engine."""
