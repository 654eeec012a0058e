"""Solve a model, rank its parameters, and put both on a page."""

from __future__ import annotations

import hashlib
import json
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

from reliadsl.base.diagnostics import ModelError, warning
from reliadsl.ir.calls import CALL_OPS
from reliadsl.ir.expr import walk
from reliadsl.ir.instance import Instance
from reliadsl.ir.printing import value_text
from reliadsl.output.facts import points
from reliadsl.output.report import Evidence, Imprint, page, sole_optimum
from reliadsl.planning.registry import is_rough
from reliadsl.results.runs import Estimate
from reliadsl.results.studies import Sensitivity, Study, Uncertainty
from reliadsl.results.trees import CutSets, Importance
from reliadsl.solving.options import Options
from reliadsl.studies.request import Request
from reliadsl.studies.runs import solve
from reliadsl.studies.sensitivity import continuous_parameters, sensitivity
from reliadsl.studies.swings import swings
from reliadsl.studies.trees.cut_sets import cut_sets
from reliadsl.studies.trees.importance import importance
from reliadsl.studies.uncertainty import uncertainty

_SAMPLES = 256
_TOO_SLOW = "With this method, `reliadsl importance` and `reliadsl cutsets` take long, so run them by themselves."


class Report(NamedTuple):
    html: str
    study: Study


def report(
    request: Request, *, ranked: bool = True, author: str = "", revision: str = "", of: str | None = None
) -> Report:
    """With `ranked`, the page has the sensitivity, cut sets, importance and uncertainty of the first scenario too."""
    request = request.seeded()._replace(remembered={})
    study = solve(request)
    instance, evidence = Instance(study.model, limits=request.options.limits), Evidence()
    if ranked and not study.interrupted:
        evidence = Evidence(_ranking(request, study))
        study = study._replace(interrupted=bool(evidence.sensitivity and evidence.sensitivity.interrupted))
    if ranked and not study.interrupted:
        first = request._replace(scenarios=(study.runs[0].scenario,), sweeps=())
        first = first._replace(options=request.options._replace(verify=False))
        found, gaps = _weaknesses(first, study, instance, of)
        evidence = Evidence(evidence.sensitivity, found, _spread(first, study), gaps)
    choices = [*_choices(request), *[f'--of "{of}"'] * bool(of)]
    inputs = request.document.inputs
    digest = hashlib.sha256(json.dumps(list(inputs.values())).encode()).hexdigest()
    imprint = Imprint(request.document, choices, digest, _today(), author, revision)
    return Report(page(study, instance, evidence, imprint), study)


def _today() -> str:
    """`SOURCE_DATE_EPOCH` fixes it, for a page that is the same to the byte."""
    fixed = os.environ.get("SOURCE_DATE_EPOCH", "")
    return (datetime.fromtimestamp(int(fixed), UTC) if fixed.isdigit() else datetime.now()).date().isoformat()


def _costly(study: Study) -> set[str]:
    """The distribution of a total takes seconds each time."""
    return {one.name for one in study.model.measures if not one.value.ops.isdisjoint({"exceeds", "total_quantile"})}


def _quick_measures(study: Study) -> tuple[str, ...]:
    """The single numbers of the first run that can be solved again and again."""
    estimates = [estimate for run in study.runs[:1] for estimate in run.measures.values()]
    return tuple(
        one.name for one in estimates if one.at is None and not is_rough(one.method) and one.name not in _costly(study)
    )


def _spread(request: Request, study: Study) -> Uncertainty | None:
    is_uncertain = any(parameter.uncertainty for parameter in study.model.parameters.values()) or study.model.fits
    if not is_uncertain or study.optimised or not study.model.measures or not (names := _quick_measures(study)):
        return None
    with suppress(ModelError):
        return uncertainty(request._replace(only=names), _SAMPLES)
    return None


def _weaknesses(
    request: Request, study: Study, instance: Instance, of: str | None
) -> tuple[list[CutSets | Importance], list[str]]:
    """Whichever of importance and cut sets the model has, at the time of its first measure that names one."""
    calls = (node for node in walk(*(m.value for m in study.model.measures)) if node.op in ("rate", "total"))
    timed = (call for call in calls if call.args[0].ops.isdisjoint({"absent", "point", *CALL_OPS}))
    moments = ({"at" if call.op == "rate" else "over": instance.value(call.args[0])} for call in timed)
    # An average is spelt with its limit at time 0, at which nothing has failed yet.
    when = next((moment for moment in moments if all(moment.values())), {})
    asked = request._replace(only=())
    found: list[CutSets | Importance] = [] if of is None else [importance(asked, of, **when)]
    gaps = []
    is_quick = any(not is_rough(one.method) for run in study.runs[:1] for one in run.measures.values())
    has_parts = not study.optimised and sum(map(instance.size, study.model.components.values())) > 2
    if has_parts and not is_quick:
        return found, [_TOO_SLOW]
    if has_parts:
        for find in (cut_sets,) if of else (importance, cut_sets):
            try:
                found.append(find(asked, **when))
            except ModelError as problem:
                missing = "cut sets" if find is cut_sets else "importance"
                gaps.append(f"No {missing}: {problem.diagnostics[0].message}.")
    return found, gaps if found else []


def _ranking(request: Request, study: Study) -> Sensitivity | None:
    """The results stand without it, so its faults are only warnings.

    A simulated measure is left out, since it would take many more simulations; so is one that may be 0, since it has no
    elasticity.
    """
    run = next((run for run in study.runs if run.measures), study.runs[0])
    rankable = [one for one in run.measures.values() if _is_rankable(one) and one.name not in _costly(study)]
    # A curve's derivatives cost far more than a single number's.
    names = tuple(estimate.name for estimate in [one for one in rankable if one.at is None] or rankable)
    if not (names and continuous_parameters(study.model, run.parameters)):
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
        # A calendar's period is as a rule at a kink, where two tests coincide.
        has_calendars = any(clock.period is not None for _, clock in study.model.clocks())
        found = swings(asked, 2.0) if has_calendars else sensitivity(asked)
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
