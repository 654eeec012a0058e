"""How the items of a system connect: the logic of its failure in a few boxes, and what its items share."""

from __future__ import annotations

from collections.abc import Iterator

from reliadsl.ir.expr import TOP, Expr, walk
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import Component
from reliadsl.output.diagram.gates import Gate
from reliadsl.output.diagram.logic import failure_logic
from reliadsl.output.diagram.outline import as_line, as_word, is_line, is_word, remark_on, rule
from reliadsl.output.diagram.picture import Arrow, Machine, State
from reliadsl.output.diagram.wording import item_names, listed, shown_name

_MOST_GATES, _MOST_TIES, _MOST_ITEMS = 12, 8, 40
_MOST_LINES = 30


def connections(instance: Instance, with_logic: bool = True) -> Machine | None:
    """None for a model without components."""
    if len(instance.model.components) == 1:
        return None
    states, arrows = _logic(failure_logic(instance, houses=False)) if instance.model.up and with_logic else ([], [])
    ties = [f"{shared}: {listed(item_names(users, instance), 8)}" for shared, users in _ties(instance).items()]
    states += [State("ties", ["What ties them"], kind="note", rules=_cut(ties, _MOST_TIES))] * bool(ties)
    return Machine("the system", "How the items connect", states, arrows) if states else None


def _logic(top: Gate) -> tuple[list[State], list[Arrow]]:
    gates = [top, *(gate for gate in top.below() if not (gate is top or is_word(gate) or is_line(gate)))][:_MOST_GATES]
    keys = {gate: f"gate {number}" for number, gate in enumerate(gates)}
    states, arrows = [], []
    for gate, key in keys.items():
        within = [one for one in gate.inputs if one.gate not in keys]
        words = [as_word(one, gate) for one in within if not is_line(one.gate)]
        groups = [as_line(one, gate) for one in within if is_line(one.gate)]
        drawn = [one for one in gate.inputs if one.gate in keys]
        arrows += [Arrow(keys[one.gate], key, "logic", [remark_on(one, gate)]) for one in drawn]
        name = ": ".join(filter(None, [gate.words.title, rule(gate)]))
        rules = [listed(words, _MOST_ITEMS)] * bool(words) + _cut(groups, _MOST_LINES)
        states.append(State(key, [name], gate.words.description, gate is top, kind="note", rules=rules))
    return states, arrows


def _cut(lines: list[str], most: int) -> list[str]:
    return lines[:most] + [f"and {len(lines) - most:,} more"] * (len(lines) > most)


def _ties(instance: Instance) -> dict[str, list[Component]]:
    found: dict[str, list[Component]] = {}
    for component in instance.model.components.values():
        if component.name != TOP:
            for shared in dict.fromkeys(_shared(component)):
                found.setdefault(shared, []).append(component)
    return found


def _shared(component: Component) -> Iterator[str]:
    def member(owner: str, name: str) -> str:
        return f"{shown_name(owner)}.{name}" if owner else name

    read: list[Expr | None] = [e for c in component.clocks for e in (c.law, c.runs_while, c.paused_when, c.speed)]
    for line in component.lines:
        read += [line.guard, line.weight, *(update.value for update in line.updates)]
        if line.needs:
            yield f"crew {line.needs.crew} serves"
        if line.clock and line.clock.component != component.name:
            yield f"clock {member(*line.clock)} moves"
        for update in line.updates:
            if update.target.value[0] != component.name:
                yield f"{member(*update.target.value)} is set by"
    for node in walk(*filter(None, read)):
        if node.op == "var" and node.value[0] != component.name:
            yield f"{shown_name(node.value[0]) or node.value[1]} is read by"
        elif node.op == "sum" and node.value[0] == component.name:
            yield "the other copies are read by"
