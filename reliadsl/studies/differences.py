"""How each simulated run differs from the default. They share their random numbers, so that noise can cancel."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from reliadsl.base.diagnostics import ModelError
from reliadsl.ir.instance import Instance
from reliadsl.results.runs import Difference, Estimate, Run
from reliadsl.results.studies import Study


def with_differences(study: Study) -> Study:
    """For the measures that were simulated in a run or in the baseline."""
    if len(study.runs) < 2 or not any(e.error_kind == "confidence" for r in study.runs for e in r.measures.values()):
        return study
    baseline = _baseline(study)
    runs = [run if k == baseline else _compared(run, study.runs[baseline]) for k, run in enumerate(study.runs)]
    return study._replace(runs=tuple(runs), baseline=baseline)


def _baseline(study: Study) -> int:
    """The first scenario's run at the file's own values, or else its first."""
    runs: Sequence[Run] = [run for run in study.runs if run.scenario == study.runs[0].scenario]
    with suppress(ModelError):
        own = Instance(study.model).values
        for k, run in enumerate(runs):
            if run.measures and all(run.parameters[name] == own[name] for name in study.swept):
                return k
    return next((k for k, run in enumerate(study.runs) if run.measures), 0)


def _compared(run: Run, baseline: Run) -> Run:
    pairs = ((name, estimate, baseline.measures.get(name)) for name, estimate in run.measures.items())
    return run._replace(measures={name: own._replace(difference=_difference(own, base)) for name, own, base in pairs})


def _difference(own: Estimate, base: Estimate | None) -> Difference | None:
    if base is None or "confidence" not in (own.error_kind, base.error_kind):
        return None
    if not np.array_equal(np.array(own.at), np.array(base.at)):
        return None
    with np.errstate(all="ignore"):
        value, error = np.subtract(own.value, base.value), np.add(own.error, base.error)
        if own.sample and base.sample and (paired := own.sample.error_of_difference(base.sample)) is not None:
            error = np.where(np.isfinite(paired), paired, error).reshape(error.shape)
    return Difference(float(value), float(error)) if own.at is None else Difference(value, error)
