"""The plain data that solving produces."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import Diagnostic
from reliadsl.base.error_kinds import ErrorKind

if TYPE_CHECKING:
    from reliadsl.base.jackknife import Jackknife
    from reliadsl.ir.evaluate import Value


class Difference(NamedTuple):
    value: float | Floats
    error: float | Floats
    """Half of its own 95% interval."""


class Estimate(NamedTuple):
    """One measure of one run. For a curve, `at`, `value` and `error` are arrays of one length."""

    name: str
    value: float | Floats
    error: float | Floats
    """The absolute error that the true value lies within, in the sense of `error_kind`."""
    method: str
    at: Floats | None = None
    axis: str | None = None
    """The name of a curve's variable."""
    warnings: tuple[str, ...] = ()
    second: Estimate | None = None
    """The same measure by another engine, if it was verified."""
    error_kind: ErrorKind = "estimate"
    """`bound` (proved), `estimate` (from convergence) or `confidence` (half of a 95% interval)."""
    route: tuple[str, ...] = ()
    """The reductions and engines that were used, in order."""
    limits: tuple[float | Floats, float | Floats] = (-math.inf, math.inf)
    """The range that a simulated measure cannot leave, as far as its formula shows."""
    difference: Difference | None = None
    """From the study's default run, if this one or that was simulated."""
    sample: Jackknife | None = None

    @property
    def interval(self) -> tuple[float | Floats, float | Floats]:
        """The value less and plus its error, within the limits."""
        low, high = np.fmax(self.value - self.error, self.limits[0]), np.fmin(self.value + self.error, self.limits[1])
        return (float(low), float(high)) if self.at is None else (low, high)


class Verdict(NamedTuple):
    """One `require` line in one run."""

    text: str
    """Its description, or else its condition."""
    verdict: Literal["met", "failed", "open"]
    """Open: too close to tell within the errors."""
    condition: str
    value: float
    """Of the measure that is judged."""
    error: float


class Run(NamedTuple):
    """The measures at one scenario and one point of the sweeps."""

    scenario: str
    parameters: Mapping[str, Value]
    states: int | None
    """None if the whole model was never enumerated."""
    measures: Mapping[str, Estimate]
    warnings: tuple[Diagnostic, ...] = ()
    errors: tuple[Diagnostic, ...] = ()
    """Why the run failed, or why some of its measures are missing."""
    requirements: tuple[Verdict, ...] = ()
