"""`importance`: how much each component matters to a mean, by the factors of Birnbaum (1969) and those made from it.

They are defined through conditional means, so they hold for dependent components too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from reliadsl.base.diagnostics import Diagnostic, ModelError
from reliadsl.base.error_kinds import weakest
from reliadsl.ir.calls import Impulse, Reward
from reliadsl.ir.expr import ONE, Expr, apply, walk
from reliadsl.numerics.bounded import Bounded
from reliadsl.planning import registry
from reliadsl.planning.planner import Planner
from reliadsl.reductions.decomposition.conditional import Conditional, conditional_means, quotient
from reliadsl.reductions.decomposition.parts import parts_of
from reliadsl.results.runs import Estimate
from reliadsl.results.trees import Factors, Importance
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined
from reliadsl.studies.request import Request
from reliadsl.studies.trees.events import BasicEvent, Subject, Time, without_event

_NAMES = Factors._fields[1:-1]


def importance(request: Request, of: str | None = None, at: Time = None, over: Time = None) -> Importance:
    subject = Subject(request, of, at, over)
    shares = {event.share: event for event in reversed(subject.events)}
    found, notes = _from_parts(subject, list(shares.values())), list[Diagnostic]()
    if found is None:
        found = _from_measures(subject, of or "down", shares, notes)
    mean, chance, given, given_not, difference = found
    whole = Bounded(mean.value, mean.error)
    columns = [
        chance,
        difference,
        quotient(_times(chance, difference), whole),
        quotient(_times(chance, given), whole),
        quotient(given, whole),
        quotient(whole, given_not),
    ]
    values, errors = (dict(zip(shares, np.array(side).T.tolist(), strict=True)) for side in zip(*columns, strict=True))
    rows = [
        Factors._make([event.name, *values[event.share], dict(zip(_NAMES, errors[event.share], strict=True))])
        for event in subject.events
    ]
    rows.sort(key=lambda row: (-_size(row.criticality), -_size(row.birnbaum)))
    method = registry.method_of(mean.route, subject.options.method).name
    measure = Estimate(
        of or "down", mean.value.item(), mean.error.item(), method, error_kind=mean.kind, route=mean.route
    )
    read = {node.value[0] for node in walk(subject.reward.packed()) if node.op == "var"}
    notes += [without_event(each)._replace(severity="warning") for each in subject.eventless if each.name in read]
    return Importance(subject.model, subject.when, measure, tuple(rows), tuple(notes), seed=subject.options.seed)


def _size(factor: float) -> float:
    """Rounded, so that components that are alike stay in the order of the model."""
    return 0.0 if math.isnan(factor) else float(f"{abs(factor):.9e}")


def _times(one: Bounded, other: Bounded) -> Bounded:
    error = np.abs(one.value) * other.error + one.error * (np.abs(other.value) + other.error)
    return Bounded(one.value * other.value, error)


def _from_parts(subject: Subject, events: Sequence[BasicEvent]) -> Conditional | None:
    if subject.reward.counts_firings or not registry.enumerates(subject.options.method):
        return None
    subject.solver.questions(subject.measure("down", subject.mean(subject.reward)), subject.instance)
    problem, when = Problem(subject.instance, subject.options, subject.solver.builder), subject.when
    support = parts_of(problem).support
    shares = [event.share if len(support(event.share)) == 1 else event.condition() for event in events]
    try:
        planner = Planner.of(subject.options)
        return conditional_means(problem, planner, subject.reward.rate, shares, when.time, when.over is not None)
    except Declined:
        return None


def _from_measures(subject: Subject, name: str, shares: dict[Expr, BasicEvent], notes: list[Diagnostic]) -> Conditional:
    """Each conditional mean is a measure, so that a simulation allows for the correlation within it."""
    reward, values = subject.reward, {name: subject.mean(subject.reward)}

    def given(share: Expr) -> Expr:
        impulses = tuple(Impulse(event, apply("*", amount, share)) for event, amount in reward.impulses)
        within = Reward(apply("*", reward.rate, share), impulses)
        return apply("/", subject.mean(within), subject.mean(Reward(share)))

    labels = [
        (f"prob({event})", f"given {event}", f"given not {event}", f"birnbaum({event})")
        for event, *_ in shares.values()
    ]
    for share, own in zip(shares, labels, strict=True):
        down, up = given(share), given(apply("-", ONE, share))
        values.update(zip(own, (subject.mean(Reward(share)), down, up, apply("-", down, up)), strict=True))
    run = subject.solve(values)
    if name not in run.measures:
        raise ModelError(run.errors[0])
    notes += subject.warnings_of(run, "the importance")
    missing = Estimate("", math.nan, math.nan, "")
    columns = [[run.measures.get(label, missing) for label in column] for column in zip(*labels, strict=True)]
    every, mean = run.measures.values(), run.measures[name]
    route = tuple(dict.fromkeys(step for estimate in every for step in estimate.route))
    whole = Answer(np.array([mean.value]), np.array([mean.error]), (), weakest(e.error_kind for e in every), route)
    return Conditional(whole, *(Bounded(*np.array([(e.value, e.error) for e in own]).T) for own in columns))
