"""The plain data that solving produces."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import Diagnostic

if TYPE_CHECKING:
    from reliadsl.ir.evaluate import Value


class Estimate(NamedTuple):
    """One measure of one run. For a curve, `at`, `value` and `error` are arrays of one length."""

    name: str
    value: float | Floats
    error: float | Floats
    """The absolute error that the true value lies within; for simulation, the half-width of a 95% interval."""
    method: str
    at: Floats | None = None
    axis: str | None = None
    """The name of a curve's variable."""
    warnings: tuple[str, ...] = ()
    second: Estimate | None = None
    """The same measure by another engine, if it was verified."""


class Run(NamedTuple):
    """The measures at one scenario and one point of the sweeps."""

    scenario: str
    parameters: Mapping[str, Value]
    states: int | None
    measures: Mapping[str, Estimate]
    warnings: tuple[Diagnostic, ...] = ()
    errors: tuple[Diagnostic, ...] = ()
    """Why the run failed, or why some of its measures are missing."""
