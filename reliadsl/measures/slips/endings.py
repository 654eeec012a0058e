"""Long-run measures of a model, or of a component, that comes to an end."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from reliadsl.base.arrays import Ints
from reliadsl.base.diagnostics import Diagnostic, warning
from reliadsl.compiler.space import StateSpace
from reliadsl.compiler.states import States
from reliadsl.ir.calls import ABSENT, Reward
from reliadsl.ir.expr import FALSE, TOP, Expr, walk
from reliadsl.ir.model import STATE, Component
from reliadsl.measures.slips.evidence import Evidence, is_plain, some, state_name, written
from reliadsl.measures.slips.nesting import misplaced
from reliadsl.numerics.graph import classes, components

_MOST_SORTED = 2000
"""Sorting more states into classes would cost an import that a Markov chain may not need."""
_MOST_LOCAL_STATES = 50


def trivial_long_runs(evidence: Evidence) -> Iterator[Diagnostic]:
    warned = {one for call, _, inner in misplaced(evidence) for one in (call, *inner)}
    asked = [(name, call) for name, call in evidence.calls if _is_long_run(call) and call not in warned]
    if not asked:
        return
    space, read = evidence.space, _components_read(evidence, asked)
    if space is not None and space.size > 1:
        source, target = evidence.moves
        if space.size <= _MOST_SORTED or not np.bincount(source, minlength=space.size).all():
            _, absorbing, closed = classes(space.size, source, target)
            ends = np.concatenate([absorbing, *closed])
            if len(ends) < space.size:
                whole = list(_of_the_whole(evidence, space, ends, asked))
                yield from whole or _stuck_in_the_states(evidence, space, closed, read, asked)
            return
    declared = evidence.model.written or evidence.model.components
    stuck = [pair for component in declared.values() for pair in _dead_ends(evidence, component, read)]
    if stuck:
        component, code = stuck[0]
        states = some(state_name(*pair) for pair in stuck)
        message = (
            f"no line leaves {states}, so the long run in {some(name for name, _ in asked)} is the time after that"
        )
        yield warning(message, component.states[code].place, _advice(component, code, asked))


def _is_long_run(call: Expr) -> bool:
    return call.args[0] == ABSENT and (call.op == "short_visits" or (call.op == "rate" and call.args[2] == FALSE))


def _components_read(evidence: Evidence, asked: list[tuple[str, Expr]]) -> set[str]:
    """Those whose state the measures read. Another that goes one way, as from run-in to maturity, is no failure."""
    nodes = walk(*(call for _, call in asked))
    return {node.value[0] for node in nodes if node.op == "var" and (node.value[0] != TOP or node.value[1] == STATE)}


def _of_the_whole(
    evidence: Evidence, space: StateSpace, ends: Ints, asked: list[tuple[str, Expr]]
) -> Iterator[Diagnostic]:
    """Every path ends in one and the same state, or in states that are all down."""
    model = evidence.model
    if len(ends) > 1 and (model.up is None or space.holds(model.up)[ends].any()):
        return
    # A measure that tells the ends apart asks how the model ends.
    if trivial := [(name, call) for name, call in asked if not _tells_apart(call, space, ends)]:
        top, end = model.components[TOP], int(ends[0])
        code = int(space.states.columns[0, end]) if top.states else None
        kind = "the absorbing state" if len(ends) == 1 else "absorbing down states such as"
        names = some(name for name, _ in trivial)
        message = f"every path ends in {kind} {space.describe(end)}, which makes the long run trivial for {names}"
        yield warning(message, model.place if code is None else top.states[code].place, _advice(top, code, trivial))


def _tells_apart(call: Expr, space: StateSpace, ends: Ints) -> bool:
    if call.op != "rate" or len(ends) == 1:
        return False
    return not is_plain(call.args[1]) or bool(np.ptp(space.reward_rate(Reward.unpacked(call.args[1]))[ends]))


def _stuck_in_the_states(
    evidence: Evidence, space: StateSpace, closed: tuple[Ints, ...], read: set[str], asked: list[tuple[str, Expr]]
) -> Iterator[Diagnostic]:
    """A component that moves at first, and never again in a class of states where others do."""
    source, target = evidence.moves
    label = components(space.size, source, target)
    for component in evidence.model.components.values():
        slots = [slot for slot in space.states.slots if slot.component == component.name]
        if component.name == TOP:
            slots = slots[: bool(component.states)]
        columns = space.states.columns[[slot.position for slot in slots]]
        changes = (columns[:, source] != columns[:, target]).any(axis=0)
        returns = (changes & (label[source] == label[target])).any()
        end = next((states for states in closed if not np.ptp(columns[:, states], axis=1).any()), None)
        if end is not None and changes.any() and (returns or component.name in read):
            parts = States(slots, columns[:, end[:1]], space.states.values).parts(0)
            codes = [k for k, state in enumerate(component.states) if _names(parts, state.name)]
            code = codes[0] if codes else None
            message = (
                f"{component.name or 'the top level'} can get stuck for ever in {some(parts)} while the rest go on, "
                f"and the long run in {some(name for name, _ in asked)} is the time after that"
            )
            place = component.place if code is None else component.states[code].place
            yield warning(message, place, _advice(component, code, asked))


def _names(parts: list[str], state: str) -> bool:
    return any(part.rpartition(".")[2] == state for part in parts)


def _dead_ends(evidence: Evidence, component: Component, read: set[str]) -> Iterator[tuple[Component, int]]:
    """From the component's own graph, in which a line counts unless its state and the parameters rule it out."""
    names = [state.name for state in component.states]
    if not 1 < len(names) <= _MOST_LOCAL_STATES or not evidence.instance.size(component):
        return
    following = [
        {names.index(line.target) for line, _ in evidence.exits(component, code) if line.target} - {code}
        for code in range(len(names))
    ]
    if all(following):
        return

    def beyond(codes: set[int]) -> set[int]:
        reached: set[int] = set()
        while codes := set().union(*(following[code] for code in codes)) - reached:
            reached |= codes
        return reached

    first = {start.state for start in component.starts} or {int(evidence.instance.start(component.variables[0]))}
    reached = beyond(first)
    dead = [code for code in sorted(reached) if not following[code]]
    # Where it has several ends and no way back, the long run may well ask which it comes to.
    if any(code in beyond({code}) for code in reached) or (component.name in read and len(dead) == 1):
        yield from ((component, code) for code in dead)


def _advice(component: Component, code: int | None, asked: list[tuple[str, Expr]]) -> str:
    name, _, rest = written(asked[0][1].place).partition("(")
    timed = {"availability": "average(up, T)", "unavailability": "average(down, T)"}.get(name, "mttf()")
    if name in ("prob", "mean", "frequency") and rest.endswith(")") and asked[0][1].op == "rate":
        timed = f"average({rest[:-1]}, T)"
    elif name == "failure_frequency":
        timed = "average(entering(down), T)"
    repair = "" if not code else f" such as `{component.states[code].name} -> {component.states[0].name} rate ...`"
    return f"add a repair{repair}, or ask for `{timed}`" + " over a life T" * timed.endswith("T)")
