"""Solve a model, rank its parameters, and put both on a page."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from reliadsl.base.diagnostics import ModelError, warning
from reliadsl.ir.calls import CALL_OPS
from reliadsl.ir.expr import walk
from reliadsl.ir.instance import Instance
from reliadsl.ir.printing import value_text
from reliadsl.output.facts import points
from reliadsl.output.report import page, sole_optimum
from reliadsl.planning.registry import is_rough
from reliadsl.results.runs import Estimate
from reliadsl.results.studies import Sensitivity, Study
from reliadsl.results.trees import CutSets, Importance
from reliadsl.solving.options import Options
from reliadsl.studies.request import Request
from reliadsl.studies.runs import solve
from reliadsl.studies.sensitivity import sensitivity
from reliadsl.studies.trees.cut_sets import cut_sets
from reliadsl.studies.trees.importance import importance


class Report(NamedTuple):
    html: str
    study: Study


def report(request: Request, *, ranked: bool = True) -> Report:
    """With `ranked`, the page has the sensitivity, cut sets and importance of the first scenario too."""
    request = request.seeded()
    study = solve(request)
    ranking = _ranking(request, study) if ranked and not study.interrupted else None
    if ranking is not None and ranking.interrupted:
        study = study._replace(interrupted=True)
    instance = Instance(study.model, limits=request.options.limits)
    weaknesses = list(_weaknesses(request, study, instance)) if ranked and not study.interrupted else []
    return Report(page(study, instance, request.document.sources, ranking, list(_choices(request)), weaknesses), study)


def _weaknesses(request: Request, study: Study, instance: Instance) -> Iterator[CutSets | Importance]:
    """Whichever of cut sets and importance the model has, at the time of its first measure that names one."""
    estimates = [estimate for run in study.runs[:1] for estimate in run.measures.values()]
    if not estimates or any(is_rough(estimate.method) for estimate in estimates) or study.optimised:
        return
    calls = (node for node in walk(*(m.value for m in study.model.measures)) if node.op in ("rate", "total"))
    timed = (call for call in calls if call.args[0].ops.isdisjoint({"absent", "point", *CALL_OPS}))
    when = {"at" if call.op == "rate" else "over": instance.value(call.args[0]) for call in islice(timed, 1)}
    asked = request._replace(scenarios=(study.runs[0].scenario,), sweeps=(), only=())
    asked = asked._replace(options=request.options._replace(verify=False))
    if sum(map(instance.size, study.model.components.values())) > 2:
        for find in (cut_sets, importance):
            with suppress(ModelError):
                yield find(asked, **when)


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
