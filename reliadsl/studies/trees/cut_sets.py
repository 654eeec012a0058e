"""`cutsets`: the minimal sets of components whose being down brings the system down."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from reliadsl.base.arrays import EPSILON
from reliadsl.base.diagnostics import Diagnostic, ModelError, error, warning
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import TRUE, Expr, joined
from reliadsl.numerics.diagrams import cut_sets as minimal
from reliadsl.numerics.diagrams.diagram import TooLarge
from reliadsl.numerics.diagrams.modules import network
from reliadsl.reductions.decomposition.logic import Logic, too_large
from reliadsl.reductions.decomposition.parts import Parts
from reliadsl.results.runs import Estimate
from reliadsl.results.trees import CutSet, CutSets
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Declined
from reliadsl.studies.request import Request
from reliadsl.studies.trees.events import BasicEvent, Subject, Time
from reliadsl.studies.trees.structure import Structure

DEFAULT_TOP = 20
_FEWEST_CANDIDATES = 100
_DRAWN_FROM = (
    "the components depend on each other or on the time, so these are the likeliest of the {:,} cut sets "
    "that would be likeliest if they did not"
)
_FAILING = np.array([[0, 1]])


def cut_sets(request: Request, top: int = DEFAULT_TOP, at: Time = None, over: Time = None) -> CutSets:
    subject = Subject(request, None, at, over)
    events, parts = subject.events, Parts(Problem(subject.instance, subject.options, subject.solver.builder))
    structure = Structure(subject, parts.partition)
    is_monotone = not structure.circuit.trend(structure.root, [_FAILING] * len(events))[1]
    try:
        whole = network(structure.circuit, structure.root, len(events), parts.most_bytes, whole=True)
        family = minimal.CutSets(whole.modules[0], whole.values, is_monotone, parts.most_bytes)
        counts = family.by_order()
    except (TooLarge, Declined) as failure:
        reason = too_large(parts.most_bytes) if isinstance(failure, TooLarge) else failure
        hint = reason.excess and reason.excess.hint
        raise error(f"the cut sets cannot be found: {reason}", subject.model.place, hint) from None
    notes = _remarks(counts, is_monotone)
    measure, *chances = _means(subject, [subject.reward.rate, *(event.share for event in events)], notes)
    order = family.likeliest(np.array([chance.value for chance in chances]))
    if _multiply(subject, parts, structure.conditions):
        sets = list(itertools.islice(order, top))
        found = [_product([chances[k] for k in members]) for members in sets]
    else:
        sets = list(itertools.islice(order, max(3 * top, _FEWEST_CANDIDATES)))
        together = _means(subject, [_all_down([events[k] for k in members]) for members in sets], notes)
        found = [(float(each.value), float(each.error)) for each in together]
        if len(sets) < sum(counts):
            notes.append(warning(_DRAWN_FROM.format(len(sets))))
    listed = [CutSet(tuple(events[k].name for k in sorted(own)), *p) for own, p in zip(sets, found, strict=True)]
    places = {event.name: k for k, event in enumerate(events)}
    listed.sort(key=lambda one: (-float(f"{one.probability:.9e}"), len(one.members), [*map(places.get, one.members)]))
    return CutSets(
        subject.model,
        subject.when,
        measure._replace(name="down", warnings=()),
        tuple(counts[1:]),
        sum(counts),
        tuple(listed[:top]),
        tuple(dict.fromkeys(notes)),
        seed=subject.options.seed,
    )


def _remarks(counts: Sequence[int], is_monotone: bool) -> list[Diagnostic]:
    if counts == [1]:
        return [warning("the system is down even with no component down, so the only minimal cut set is empty")]
    if not is_monotone:
        return [warning("a failure may bring this system up again, so a cut set holds only while all others are up")]
    return []


def _multiply(subject: Subject, parts: Parts, conditions: Sequence[Expr]) -> bool:
    """Whether the chance of events together is the product of theirs. An average over time is not."""
    supports = [parts.support(condition) for condition in conditions]
    if subject.when.over is not None or sum(map(len, supports)) > len(set().union(*supports)):
        return False
    if subject.when.at is not None or not parts.problem.flat.clocks:
        return True
    try:
        return sum(not part.settles for part in Logic(parts, TRUE, also=conditions).behaviours) < 2
    except Declined:
        return False


def _means(subject: Subject, exprs: Sequence[Expr], notes: list[Diagnostic]) -> list[Estimate]:
    names = {expr: f"probability {k}" if k else "probability" for k, expr in enumerate(dict.fromkeys(exprs))}
    run = subject.solve({name: subject.mean(Reward(expr)) for expr, name in names.items()})
    if run.errors:
        raise ModelError(run.errors[0])
    notes += subject.warnings_of(run, "the probabilities")
    return [run.measures[names[expr]] for expr in exprs]


def _product(chances: Sequence[Estimate]) -> tuple[float, float]:
    value = math.prod(float(chance.value) for chance in chances)
    upper = math.prod(float(chance.value + chance.error) for chance in chances)
    return value, upper - value + 2 * len(chances) * EPSILON * upper


def _all_down(members: Sequence[BasicEvent]) -> Expr:
    """The first of the copies that are alike stand in for the members, so that the rest stay counted."""
    taken: dict[str, int] = defaultdict(int)
    conditions = []
    for event in sorted(members, key=lambda event: (event.component.name, event.number)):
        is_counted = "sum" in event.share.ops
        taken[event.component.name] += 1
        conditions.append(event.condition(taken[event.component.name] if is_counted else None))
    return joined("and", conditions)
