"""Every reachable state of the whole model, as one machine."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from reliadsl.base.arrays import Ints
from reliadsl.base.diagnostics import ModelError, error
from reliadsl.compiler.explore import explore
from reliadsl.compiler.firing import weights
from reliadsl.compiler.flat import IMMEDIATE, START, Broadcast, Move
from reliadsl.compiler.flatten import flatten
from reliadsl.compiler.graph import Graph, Span
from reliadsl.compiler.lowering import slot_node
from reliadsl.compiler.size import TooManyStates
from reliadsl.ir.evaluate import numbers_over, truth_over
from reliadsl.ir.expr import const, joined
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import Stage
from reliadsl.output.diagram.picture import Arrow, Kind, Machine, Shape, State
from reliadsl.output.diagram.wording import Wording

MOST_STATES = 60
MOST_ARROWS = 300
_STEPS_OF_BOOKKEEPING = 30
_STEPS_OF_A_COUNTER = 3


def whole_machine(instance: Instance, wording: Wording) -> Machine:
    graph = _explored(instance)
    shown = _past_bookkeeping(graph)
    if np.count_nonzero(shown == np.arange(len(shown))) > MOST_STATES:
        raise _too_large(instance, f"{MOST_STATES} states")
    graph = graph._replace(target=shown[graph.target])
    spans = [span for span in graph.spans if span.action.trigger != START and not _is_unseen(span)]
    arrows = [arrow for span in spans for arrow in _arrows(graph, span, wording)]
    if len(arrows) > MOST_ARROWS:
        raise _too_large(instance, f"{MOST_ARROWS} arrows")
    states = [state for row, state in enumerate(_states(graph, instance, wording)) if shown[row] == row]
    return Machine("", "", states, arrows, layered=True)


def _is_unseen(span: Span) -> bool:
    """Bookkeeping that involves no chance."""
    line = span.action.line if isinstance(span.action, Move) else None
    return line is not None and line.turn.stage not in (Stage.OWN, Stage.DRAW)


def _past_bookkeeping(graph: Graph) -> Ints:
    """By state, the one that is drawn for it."""
    shown = np.arange(graph.states.size)
    for span in filter(_is_unseen, graph.spans):
        shown[graph.source[span.edges]] = graph.target[span.edges]
    while not np.array_equal(further := shown[shown], shown):
        shown = further
    return shown


def _explored(instance: Instance) -> Graph:
    """An unbounded counter is followed for a few steps."""
    caps = {
        (component.name, variable.name): instance.start(variable) + _STEPS_OF_A_COUNTER
        for component in instance.model.components.values()
        for variable in component.variables
        if not any(end.mentions_state for end in (variable.low, variable.high, variable.start))
    }
    capped = Instance(instance.model, instance.numbers, caps, instance.limits)
    try:
        return explore(
            flatten(capped, ()), capped.values, MOST_STATES * (_STEPS_OF_BOOKKEEPING if instance.model.written else 1)
        )
    except TooManyStates:
        raise _too_large(instance, f"{MOST_STATES} states") from None


def _too_large(instance: Instance, excess: str) -> ModelError:
    hint = "leave out --expanded to draw a machine for each component, or make the model smaller with --set"
    return error(f"the expanded diagram is too large to read: it has more than {excess}", instance.model.place, hint)


def _states(graph: Graph, instance: Instance, wording: Wording) -> Iterator[State]:
    states, model = graph.states, instance.model
    vanishing = np.zeros(states.size, bool)
    vanishing[graph.source[graph.edges_of(IMMEDIATE)]] = True
    lasting = np.flatnonzero(~vanishing)
    down = np.zeros(states.size, bool)
    if model.up is not None:
        down[lasting] = ~truth_over(graph.flat.lower(model.up), states.take(lasting))
    first = graph.edges_of(START)
    chances = np.bincount(graph.target[first], graph.weight[first], states.size)
    descriptions = {state.name: state.description for state in model.components[""].states}
    for row in range(states.size):
        name = [_at_least(part, graph) for part in states.parts(row)] or ["the only state"]
        start = None if not chances[row] else wording.number(chances[row]) * bool(np.count_nonzero(chances) > 1)
        kind: Shape = "vanishing" if vanishing[row] else "state"
        values = states.columns[:, row].tolist()
        yield State(str(row), name, descriptions.get(name[0], ""), bool(down[row]), start, kind, values=values)


def _at_least(part: str, graph: Graph) -> str:
    """A counter at its cap stands for all higher values too."""
    at_cap = any(slot.capped and part == f"{slot.name}={slot.high}" for slot in graph.flat.slots)
    return part.replace("=", " ≥ " if at_cap else " = ")


def _arrows(graph: Graph, span: Span, wording: Wording) -> Iterator[Arrow]:
    action, fired = span.action, graph.fired(span)
    for number, edge in enumerate(range(span.edges.start, span.edges.stop)):
        source, target = int(graph.source[edge]), int(graph.target[edge])
        if isinstance(action, Move):
            kind: Kind = "immediate" if action.trigger == IMMEDIATE else "rate"
            yield Arrow(str(source), str(target), kind, [_move_label(graph, action, source, wording)])
        elif steps := sum(1 if counts is None else int(counts[number]) for move, counts in fired if move.line):
            yield Arrow(str(source), str(target), "clock", _expiry_label(graph, action, edge, wording), steps)


def _move_label(graph: Graph, move: Move, source: int, wording: Wording) -> str:
    assert move.line is not None
    state = {slot_node(k): const(value) for k, value in enumerate(graph.states.columns[:, source].tolist())}
    copies = int(numbers_over(move.member.copies, graph.states)[source])
    # A template's words name its arguments, which differ from one component to the next.
    shared = wording.model.components[move.member.component].text or "copy" in move.line.weight.ops
    if wording.values or shared or "slot" in move.weight.ops:
        amount = wording.formula(joined("*", [const(copies), move.weight]), "", state)
    else:
        text = move.line.text.weight or "1"
        amount = (
            text
            if copies == 1
            else f"{copies} * " + (f"({text})" if move.line.weight.op in ("+", "-", "if", "%") else text)
        )
    if move.line.turn.stage == Stage.DRAW:
        return f"prob {amount}"
    return amount if move.trigger != IMMEDIATE else "immediately" + f", weight {amount}" * (amount != "1")


def _expiry_label(graph: Graph, expiry: Broadcast, edge: int, wording: Wording) -> list[str]:
    assert expiry.clock is not None
    source = graph.states.take(graph.source[edge : edge + 1])
    copies = int(numbers_over(expiry.copies, source)[0])
    chance = wording.number(graph.weight[edge] / weights(expiry, source)[0])
    event = wording.delay(expiry.clock, {}) if expiry.clock.private else f"on {expiry.name}"
    return [event + f", prob {chance}" * (chance != "1"), *[f"in any of {copies} copies"] * (copies > 1)]
