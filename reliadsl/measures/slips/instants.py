"""Conditions that hold for no time, and targets that are reached in none."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from reliadsl.base.diagnostics import Diagnostic, Place, warning
from reliadsl.ir.evaluate import truth_over
from reliadsl.ir.expr import TOP, Expr, apply, walk
from reliadsl.ir.model import STATE, Component
from reliadsl.ir.operators import CONDITIONS
from reliadsl.measures.slips.evidence import Evidence, about_the_state, is_plain, some, state_name, written


def conditions_of_no_time(evidence: Evidence) -> Iterator[Diagnostic]:
    model, space = evidence.model, evidence.space
    conditions = _conditions(evidence)
    own = ((component, line) for component, line in model.lines() if not line.is_bookkeeping)
    passing = {component.name: component for component, line in own if line.trigger == "immediate"}
    for condition, names in conditions.items():
        found = list(_by_named_states(evidence, condition, names, passing)) if passing else []
        yield from found
        if found or space is None or (holds := space.holds(condition)).min() != holds.max():
            continue
        everywhere = truth_over(space.graph.flat.lower(condition), space.graph.states) if passing else holds
        if len(others := np.flatnonzero(everywhere != holds[0])):
            named, states = model.components[TOP].states, space.graph.states
            place = named[states.columns[0, others[0]]].place if named else _place(condition)
            hint = "name the states that follow it too; to count the passages, name the line and ask for its frequency"
            yield warning(_unseen(states.describe(int(others[0])), names), place, hint)
        elif model.up is not None and model.up in (condition, apply("not", condition)) and space.holds(model.up)[0]:
            message = f"the system is up in every state that it can reach, so no failure shows in {some(names)}"
            yield warning(message, _place(model.up), "look for a missing transition, or a threshold that is off by one")


def _conditions(evidence: Evidence) -> dict[Expr, list[str]]:
    """With the measures that ask about each."""
    found: dict[Expr, list[str]] = {}
    for name, call in evidence.calls:
        for part in about_the_state(call):
            if part.op in CONDITIONS and part.mentions_state and is_plain(part):
                found.setdefault(part.args[0] if part.op == "not" else part, []).append(name)
    return found


def _by_named_states(
    evidence: Evidence, condition: Expr, names: list[str], passing: dict[str, Component]
) -> Iterator[Diagnostic]:
    """Components of which the condition names only states that are always left at once."""
    named: dict[str, set[int | None]] = {}
    for node in walk(condition):
        for variable in (arg for arg in node.args if arg.op == "var" and arg.value[0] in passing):
            is_test = node.op == "==" and variable.value[1] == STATE and node.args[1].op == "const"
            named.setdefault(variable.value[0], set()).add(int(node.args[1].value) if is_test else None)
    for owner, codes in named.items():
        component = passing[owner]
        following = {code: _left_at_once(evidence, component, code) for code in codes if code is not None}
        if len(following) == len(codes) and all(following.values()):
            code = min(following)
            name, line = state_name(component, code), evidence.model.up_text
            meant = " or ".join([name, *following[code]])
            meant = f"down when {meant}" if line == f"down when {name}" else meant
            hint = f"name the states that follow it too: `{meant}`"
            yield warning(_unseen(name, names), component.states[code].place, hint)


def _left_at_once(evidence: Evidence, component: Component, code: int) -> list[str]:
    """The states that follow it; none if time may pass there."""
    exits = [(line, sure) for line, sure in evidence.exits(component, code) if line.trigger == "immediate"]
    if not any(sure and line.target for line, sure in exits):
        return []
    targets = {line.target for line, _ in exits}
    return [state_name(component, k) for k, state in enumerate(component.states) if state.name in targets]


def _unseen(state: str, names: list[str]) -> str:
    return f"{state} is always left at once, and a state that takes no time does not count in {some(names)}"


def _place(condition: Expr) -> Place | None:
    return next((node.place for node in walk(condition) if node.place), None)


def targets_at_the_start(evidence: Evidence) -> Iterator[Diagnostic]:
    up = evidence.model.up
    failures = () if up is None else (apply("not", up), *up.args[: up.op == "not"])
    found: dict[Expr, list[tuple[str, Expr]]] = {}
    for name, call in evidence.calls:
        position = {"rate": 2, "total": 2, "moment": 1, "quantile": 1}.get(call.op)
        if position and (target := call.args[position]).mentions_state and is_plain(target):
            found.setdefault(target, []).append((name, call))
    for target, calls in found.items():
        if evidence.at_start(target):
            names, call = some(name for name, _ in calls), calls[0][1]
            if target in failures:
                message = f"the system is down at the start, so its first failure is at time 0 in {names}"
                hint = "the start is the first state that is declared; put a working one first, or write `initial`"
            else:
                message = f"`{written(call.place)}` stops at time 0, since its condition holds at the start"
                hint = "for the length of an outage write `mdt()`; " * (target == up)
                hint += "to start elsewhere, write `initial`"
            yield warning(message, call.place, hint)
