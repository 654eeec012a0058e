"""Each measure again by a second engine, and whether the two agree."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from reliadsl.base.diagnostics import Diagnostic, ModelError, warning
from reliadsl.ir.model import Measure
from reliadsl.planning.registry import METHODS
from reliadsl.results.runs import Estimate, Run
from reliadsl.solving.options import AUTO

_SIMULATION_MARGIN = 2.0
"""One 95% interval in twenty misses. At twice the width, about one in ten thousand does."""


def verified(run: Run, measures: Sequence[Measure], again: Callable[[Sequence[Measure], str], Run]) -> Run:
    estimates = dict(run.measures)
    pending = {name: METHODS[estimate.method].verified_by for name, estimate in estimates.items()}
    for method in (AUTO, *METHODS):
        some = [m for m in measures if method in pending.get(m.name, ())]
        if method == AUTO and run.warnings:
            continue  # `auto` has just fallen back to simulation, and would again.
        try:
            seconds = again(some, method).measures if some else {}
        except ModelError:
            continue
        for name, second in seconds.items():
            if second.method != estimates[name].method:
                estimates[name] = estimates[name]._replace(second=second)
                del pending[name]
    notes = [warning(f"{name} is not verified: no second engine could compute it") for name in pending]
    errors = [fault for m in measures if m.name in estimates and (fault := _disagreement(m, estimates[m.name]))]
    return run._replace(measures=estimates, warnings=(*run.warnings, *notes), errors=(*run.errors, *errors))


def _disagreement(measure: Measure, first: Estimate) -> Diagnostic | None:
    if first.second is None:
        return None
    both = (first, first.second)
    one, other = (np.atleast_1d(estimate.value) for estimate in both)
    margin = sum(np.atleast_1d(e.error) * (_SIMULATION_MARGIN if e.error_kind == "confidence" else 1.0) for e in both)
    with np.errstate(invalid="ignore"):
        apart = (one != other) & ~(np.abs(one - other) <= margin)
    if not apart.any():
        return None
    k = int(np.argmax(apart))
    said = (f"{e.method} gives {np.atleast_1d(e.value)[k]:.9g} ± {np.atleast_1d(e.error)[k]:.2g}" for e in both)
    where = "" if first.at is None else f" at {first.axis} = {first.at[k]:g}"
    return Diagnostic(f"{measure.name}: the engines disagree{where}: {', but '.join(said)}", measure.place)
