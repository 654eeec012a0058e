"""The plain data that studies produce."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import Diagnostic
from reliadsl.results.runs import Estimate, Run

if TYPE_CHECKING:
    from reliadsl.ir.evaluate import Value
    from reliadsl.ir.model import CheckedModel


class Visit(NamedTuple):
    """A point that a search solved."""

    choice: tuple[Value, ...]
    """In the order of `Optimum.choice`."""
    value: float
    feasible: bool


class Optimum(NamedTuple):
    """What `minimize` or `maximize` found in one run. The run's warnings say `on_bound` and `flat` in words."""

    maximize: bool
    objective: Estimate
    """Named by its text."""
    choice: Mapping[str, Value]
    """The best value of each parameter that was free to vary."""
    on_bound: tuple[str, ...]
    """The parameters that ended on an end of their interval."""
    flat: tuple[str, ...]
    """The parameters on which the objective does not depend, within its error."""
    evaluations: int
    visited: tuple[Visit, ...] = ()


class Study(NamedTuple):
    """The runs of `solve`: by scenario, and within one with the last sweep varying fastest."""

    model: CheckedModel
    """Of the first scenario. It has the title, the units and the descriptions."""
    runs: tuple[Run, ...]
    """A run that failed has its `errors`, no measures, and at least its swept parameters."""
    swept: tuple[str, ...] = ()
    """A scenario that sets a swept parameter pins it, and so has fewer runs."""
    optimised: tuple[str, ...] = ()
    optima: tuple[Optimum | None, ...] = ()
    """One for each run, or empty if nothing was optimised."""
    warnings: tuple[Diagnostic, ...] = ()
    """About the study as a whole."""
    interrupted: bool = False
    """Ctrl-C was pressed: `runs` holds those that had finished."""
    seed: int | None = None
    """That of any simulation, which was drawn if none was given."""
    baseline: int | None = None
    """The position of the run from which the differences of simulated measures are taken."""


class Effect(NamedTuple):
    """How one measure moves with one parameter."""

    parameter: str
    parameter_value: float
    derivative: float
    error: float
    """The absolute error of the derivative."""
    elasticity: float | None
    """Per cent of the measure for one per cent of the parameter. None where the measure is 0."""
    elasticity_error: float | None


class Swing(NamedTuple):
    """One measure with one parameter divided by a factor, and multiplied by it. NaN where it has no value."""

    parameter: str
    parameter_value: float
    divided: float
    divided_error: float
    multiplied: float
    multiplied_error: float

    def width(self, centre: float) -> float:
        known = [value for value in (self.divided, centre, self.multiplied) if value == value]
        return max(known) - min(known) if max(known) > min(known) else 0.0


class Ranking(NamedTuple):
    """The effects on one measure, or on one point of a curve, with the largest elasticity first."""

    scenario: str
    measure: Estimate
    """Holds plain numbers, also for a point of a curve, whose `axis` it keeps."""
    at: float | None
    effects: tuple[Effect, ...]
    swings: tuple[Swing, ...] = ()
    """In place of the effects, if a factor was given. The widest comes first."""


class Sensitivity(NamedTuple):
    model: CheckedModel
    rankings: tuple[Ranking, ...]
    warnings: tuple[Diagnostic, ...] = ()
    errors: tuple[Diagnostic, ...] = ()
    interrupted: bool = False
    seed: int | None = None
    factor: float | None = None


class Driver(NamedTuple):
    """What one uncertain parameter does to one measure."""

    parameter: str
    share: float
    """The part, from 0 to 1, of the measure's variance that this parameter explains by itself."""
    correlation: float
    """Spearman's rank correlation, whose sign gives the direction."""


class Spread(NamedTuple):
    """The distribution of one measure, or of one point of a curve, with the strongest driver first."""

    scenario: str
    measure: str
    axis: str | None
    at: float | None
    mean: float
    mean_error: float
    """The half-width of a 95% interval for the mean, with the solver's own error."""
    sd: float
    p05: float
    p50: float
    p95: float
    drivers: tuple[Driver, ...]
    values: Floats
    """One for each sample that could be solved, for a histogram."""


class Uncertainty(NamedTuple):
    model: CheckedModel
    spreads: tuple[Spread, ...]
    laws: Mapping[str, str]
    """The text of each uncertain parameter's distribution."""
    samples: int
    seed: int
    runs: tuple[Run, ...]
    """One for each sample and scenario, failed ones included."""
    warnings: tuple[Diagnostic, ...] = ()
    errors: tuple[Diagnostic, ...] = ()
    interrupted: bool = False
