"""The plain data of cut sets and of importance."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from reliadsl.base.diagnostics import Diagnostic
from reliadsl.results.runs import Estimate

if TYPE_CHECKING:
    from reliadsl.ir.model import CheckedModel


class When(NamedTuple):
    """At a time, averaged up to one, or with neither in the long run."""

    at: float | None = None
    over: float | None = None

    @property
    def time(self) -> float | None:
        return self.over if self.at is None else self.at


class CutSet(NamedTuple):
    members: tuple[str, ...]
    probability: float
    """That all of them are down."""
    error: float


class CutSets(NamedTuple):
    model: CheckedModel
    when: When
    measure: Estimate
    """The probability that the system is down."""
    by_order: tuple[int, ...]
    """How many minimal cut sets have one member, two, and so on."""
    number: int
    cut_sets: tuple[CutSet, ...]
    """The likeliest, in order."""
    warnings: tuple[Diagnostic, ...] = ()
    errors: tuple[Diagnostic, ...] = ()
    interrupted: bool = False
    seed: int | None = None


class Factors(NamedTuple):
    """The importance of one component. A factor that is not defined, as for an event that cannot happen, is NaN."""

    component: str
    probability: float
    birnbaum: float
    criticality: float
    diagnosis: float
    raw: float
    rrw: float
    errors: Mapping[str, float]
    """By the name of each number above."""


class Importance(NamedTuple):
    model: CheckedModel
    when: When
    measure: Estimate
    """The mean that the components matter to, named by its expression."""
    importance: tuple[Factors, ...]
    """The greatest criticality comes first."""
    warnings: tuple[Diagnostic, ...] = ()
    errors: tuple[Diagnostic, ...] = ()
    interrupted: bool = False
    seed: int | None = None
