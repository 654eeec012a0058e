"""The measures of a file that asks for none: the long-run probabilities of its states, availability and MTTF."""

from __future__ import annotations

from collections import Counter

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.compiler.flat import Member
from reliadsl.compiler.space import StateSpace
from reliadsl.ir.calls import Reward, rate_call, total_call
from reliadsl.ir.expr import ONE, TOP, Expr, apply, const, copy, joined, sum_over, var
from reliadsl.ir.model import STATE, CheckedModel, Measure
from reliadsl.numerics.bounded import Unsolved
from reliadsl.numerics.chain import Chain
from reliadsl.numerics.rates import Rates

_ALL_SHOWN = 20
_LIKELIEST = 10


def default_measures(model: CheckedModel, space: StateSpace | None) -> list[Measure]:
    """Without a state space, the named states of the top level stand in for the states."""
    conditions: dict[str, Expr] = {}
    if space is None:
        for code, state in enumerate(model.components[TOP].states[:_ALL_SHOWN]):
            conditions[state.name] = apply("==", var(TOP, STATE), const(code))
    else:
        for number in _shown(space):
            conditions[", ".join(space.states.parts(number)) or "true"] = _being_in(space, number)
    calls = {f"prob({name})": rate_call(Reward(condition)) for name, condition in conditions.items()}
    if model.up is not None:
        calls["availability"] = rate_call(Reward(model.up))
    if any("time" in line.weight.ops for _, line in model.lines()):
        calls.clear()  # Such a model has no long run.
    measures = [Measure(name, call, model.place, name) for name, call in calls.items()]
    if model.up is not None:
        mttf = total_call(Reward(ONE), until=apply("not", model.up))
        measures.append(Measure("MTTF", mttf, model.place, "mttf()", dimension=1))
    return measures


def _shown(space: StateSpace) -> list[int]:
    if space.size <= _ALL_SHOWN:
        return sorted(range(space.size), key=lambda state: space.states.columns[:, state].tolist())
    likelihood = _rough_limit(space)
    return [int(state) for state in np.argsort(-likelihood, kind="stable")[:_LIKELIEST]]


def _rough_limit(space: StateSpace) -> Floats:
    """With every clock made exponential at its mean. It only ranks the states."""
    parts = [(space.rates.source, space.rates.target, space.rates.weight)]
    for clock in space.clocks:
        _, source, target, weight, _ = clock.expiry
        means = np.array([law.mean for law in clock.laws] + [clock.period or 1.0])
        parts.append((source, target, weight * clock.running[source] / np.clip(means, 1e-12, 1e300)[clock.law[source]]))
    source, target, rate = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    try:
        return Chain(Rates(space.size, source, target, rate), space.initial, tolerance=1e-3).limit()
    except Unsolved:
        return space.initial


def _being_in(space: StateSpace, state: int) -> Expr:
    """The condition, in the model's own terms, of being in one state."""
    flat, row = space.graph.flat, space.states.columns[:, state].tolist()
    interchangeable = {slots[0] for group in flat.sorted_groups for slots in group}

    def local(member: Member) -> tuple[tuple[str, float], ...]:
        return tuple((name, row[v.value] if v.op == "slot" else v.value) for name, v in member.values.items())

    def matches(component: str, number: Expr | None, values: tuple[tuple[str, float], ...]) -> Expr:
        return joined("and", (apply("==", var(component, name, number), const(value)) for name, value in values))

    terms = []
    for name, members in flat.lowering.members.items():
        is_array = flat.lowering.instance.model.components[name].size is not None
        counts: Counter[tuple[tuple[str, float], ...]] = Counter()
        anonymous = False
        for member in members:
            counts[local(member)] += 1 if member.counter is None else row[member.counter]
            if member.counter is None and interchangeable.isdisjoint(v.value for v in member.values.values()):
                terms.append(matches(name, const(member.number) if is_array else None, local(member)))
            else:
                anonymous = True
        for values, count in counts.items() if anonymous else ():
            terms.append(apply("==", sum_over(name, 1, matches(name, copy(name, 1), values)), const(count)))
    return joined("and", terms)
