"""Solve a model, rank its parameters, and put both on a page."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from reliadsl.base.diagnostics import ModelError, warning
from reliadsl.ir.instance import Instance
from reliadsl.ir.printing import value_text
from reliadsl.output.facts import points
from reliadsl.output.report import page, sole_optimum
from reliadsl.results.runs import Estimate
from reliadsl.results.studies import Sensitivity, Study
from reliadsl.solving.options import Options
from reliadsl.studies.request import Request
from reliadsl.studies.runs import solve
from reliadsl.studies.sensitivity import sensitivity


class Report(NamedTuple):
    html: str
    study: Study


def report(request: Request, *, ranked: bool = True) -> Report:
    """With `ranked`, the page has the sensitivity of the first scenario too."""
    request = request.seeded()
    study = solve(request)
    ranking = _ranking(request, study) if ranked and not study.interrupted else None
    if ranking is not None and ranking.interrupted:
        study = study._replace(interrupted=True)
    instance = Instance(study.model, limits=request.options.limits)
    return Report(page(study, instance, request.document.sources, ranking, list(_choices(request))), study)


def _ranking(request: Request, study: Study) -> Sensitivity | None:
    """The results stand without it, so its faults are only warnings.

    A simulated measure is left out, since it would take many more simulations; so is one that may be 0, since it has no
    elasticity.
    """
    run = next((run for run in study.runs if run.measures), study.runs[0])
    rankable = list(filter(_is_rankable, run.measures.values()))
    # A curve's derivatives cost far more than a single number's.
    names = tuple(estimate.name for estimate in [one for one in rankable if one.at is None] or rankable)
    if not names:
        return None
    optimum = sole_optimum(study)
    best = {name: value_text(value) for name, value in optimum.choice.items()} if optimum else {}
    asked = request._replace(
        scenarios=(study.runs[0].scenario,),
        sweeps=(),
        settings={**request.settings, **best},
        only=names if study.model.measures else request.only,
        options=request.options._replace(verify=False),
    )
    try:
        found = sensitivity(asked)
    except ModelError as problem:
        found = Sensitivity(study.model, (), errors=problem.diagnostics)
    faults = (warning(f"no sensitivity: {fault.message}", fault.place, fault.hint) for fault in found.errors)
    return found._replace(warnings=(*found.warnings, *faults), errors=())


def _is_rankable(estimate: Estimate) -> bool:
    last = points(estimate)[-1]
    return last.kind != "confidence" and last.error < abs(last.value) < math.inf


def _choices(request: Request) -> Iterator[str]:
    """What, beside the source, it takes to get the same results."""
    yield from (f'--set "{name}={value}"' for name, value in request.settings.items())
    repeated = {
        "scenario": request.scenarios,
        "sweep": request.sweeps,
        "measure": request.measures,
        "only": request.only,
    }
    yield from (f'--{option} "{value}"' for option, values in repeated.items() for value in values)
    for name in ("method", "tolerance", "order", "max_time"):
        if (value := getattr(request.options, name)) != getattr(Options(), name):
            yield f"--{name.replace('_', '-')} {value}"
