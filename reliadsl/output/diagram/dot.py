"""A picture as a Graphviz graph. It reads as well in black and white as in colour."""

from __future__ import annotations

import heapq
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import pydot

from reliadsl.output.diagram import labels
from reliadsl.output.diagram.graphviz import Diagram
from reliadsl.output.diagram.labels import CAPTION_WIDTH, FONT, FRAME, INK, formulas, label, lines, small
from reliadsl.output.diagram.picture import Arrow, Kind, Machine, Picture, State
from reliadsl.output.diagram.sketch import TEXT_SIZE, Sketch, position

_BLUE, _AMBER = "#1f5fa8", "#9a5b00"
_DOWN = "#ecc9c5"
_ARROWS: dict[Kind, dict[str, Any]] = {
    "rate": {},
    "logic": {"color": labels.FAINT, "arrowhead": "vee"},
    "clock": {"style": "dashed", "color": _BLUE, "fontcolor": _BLUE},
    "immediate": {"style": "dotted", "arrowhead": "empty", "color": _AMBER, "fontcolor": _AMBER, "penwidth": 1.3},
}
_STATES: dict[str, dict[str, Any]] = {
    "state": {},
    "vanishing": {"style": "rounded,filled,dotted"},
    "variables": {"style": "filled"},
    "note": {"style": "filled", "margin": "0.22,0.05"},
    "rest": {"shape": "plaintext", "style": "solid", "width": 0.3},
}
_KEYWORDS = ("graph", "digraph", "subgraph", "strict", "node", "edge")
_SHORT_LABEL = 24
_MOST_IN_LAYERS = 120
_LABEL_WIDTH, _DESCRIPTION_WIDTH, _NOTE_WIDTH = 40, 32, 60
_USERS_WIDTH, _INDENT = 72, "    "
_STATE_SIZE = 13


def to_graph(picture: Picture) -> Diagram:
    if len(picture.machines) == 1 and (on_grid := _as_lattice(picture)):
        return on_grid
    graph = Diagram("model", graph_type="digraph", rankdir="LR", fontname=FONT, fontsize=11, fontcolor=INK)
    graph.get_attributes().update(nodesep=0.3, ranksep=0.3, pad=0.1, labeljust="l")
    if any(len(machine.arrows) > _MOST_IN_LAYERS and not machine.layered for machine in picture.machines):
        # Layers take minutes to lay out when many arrows cross them.
        graph.get_attributes().update(layout="neato", overlap="false", sep="+25")
    shape = {"shape": "box", "style": "rounded,filled", "fillcolor": "white", "margin": "0.12,0.04", "height": 0.45}
    graph.set_node_defaults(**shape, color=INK, fontcolor=INK, fontname=FONT, fontsize=_STATE_SIZE)
    graph.set_edge_defaults(color=INK, fontcolor=INK, fontname=FONT, fontsize=11, arrowsize=0.75)
    graph.get_attributes().update(labels.caption(picture.title, picture.caption))
    for number, machine in enumerate(picture.machines):
        if machine.title:
            box = pydot.Cluster(str(number), style="rounded", color=FRAME, labelloc="t", fontsize=12, margin=12)
            box.set("label", label(_heading(machine), align="LEFT"))
            _add(machine, box)
            graph.add_subgraph(box)  # type: ignore[arg-type]  # pydot's own way to add a cluster.
        else:
            _add(machine, graph)
    return graph


def _heading(machine: Machine) -> list[str]:
    rows = [*lines([machine.title], CAPTION_WIDTH), *map(small, lines([machine.description], CAPTION_WIDTH))]
    notes = []
    for names, call in machine.users:
        *before, last = lines([names], _USERS_WIDTH, _INDENT)
        given = formulas([f"= {call}"] * bool(call), _USERS_WIDTH, _INDENT)
        if given and len(last) + min(len(call), _USERS_WIDTH) < CAPTION_WIDTH:
            last += " " + given.pop(0)
        notes += [*before, last, *given]
    return [*rows, *(small(row, 10, INK) for row in (*notes, *formulas(machine.clocks, _USERS_WIDTH, _INDENT)))]


def _as_lattice(picture: Picture) -> Diagram | None:
    (machine,) = picture.machines
    starts = [state for state in machine.states if state.start is not None]
    if machine.title or not (machine.layered and len(starts) == 1 and all(state.values for state in machine.states)):
        return None
    from reliadsl.output.diagram import lattice

    arrows, states = _merged(machine.arrows), sorted(machine.states, key=lambda state: state.start is None)
    grid = lattice.cells({state.key: state.values for state in states}, [arrow[:2] for arrow in arrows])
    if grid is None:
        return None
    sizes = [labels.extent(_state_rows(state), _STATE_SIZE) for state in states]
    size = complex(max(width for width, _ in sizes) + 12, max(26, *(height for _, height in sizes)) + 6)
    links = [lattice.Link(*a[:2], complex(*labels.extent(_arrow_rows(a.label), TEXT_SIZE))) for a in arrows]
    if (layout := lattice.laid_out(grid, size, links)) is None:
        return None
    sketch, (centres, routes) = Sketch(), layout
    names = {state.key: _identifier(machine, state.key) for state in states}
    for state in states:
        style = {"style": "rounded,filled"} | _STATES[state.kind] | ({"fillcolor": _DOWN} if state.down else {})
        sketch.node(centres[state.key], size, _state_rows(state), names[state.key], fontsize=_STATE_SIZE, **style)
    tip = centres[states[0].key] - size / 2 + 3 + 3j
    dot = sketch.node(tip - 20 - 20j, 7 + 7j, shape="point", fillcolor=INK)
    sketch.curve(dot, names[states[0].key], [tip - k * (1 + 1j) for k in (20, 15, 10, 6)], tip)
    for arrow, route in zip(arrows, routes, strict=True):
        style = _ARROWS[arrow.kind] | _labelled(arrow.label) | {"lp": position(route.label)}
        sketch.curve(names[arrow.source], names[arrow.target], route.curve, route.tip, **style)
    return sketch.finished(picture.title, picture.caption)


def _add(machine: Machine, graph: pydot.Graph) -> None:
    for state in machine.states:
        name = _identifier(machine, state.key)
        if state.start is not None:
            dot = _identifier(machine, f"start of {state.key}")
            graph.add_node(pydot.Node(dot, shape="point", width=0.1, height=0.1, fillcolor=INK, label='""'))
            graph.add_edge(pydot.Edge(dot, name, weight=10, **_labelled([state.start])))
        shading: dict[str, Any] = {"fillcolor": _DOWN} if state.down else {}
        graph.add_node(pydot.Node(name, label=_state_label(state), **_STATES[state.kind], **shading))
    order = _left_to_right(machine)
    for arrow in _merged(machine.arrows):
        source, target = _identifier(machine, arrow.source), _identifier(machine, arrow.target)
        style = _ARROWS[arrow.kind] | _labelled(arrow.label)
        if machine.layered and order[arrow.target] < order[arrow.source]:
            source, target, style["dir"] = target, source, "back"
            style["arrowtail"] = style.get("arrowhead", "normal")
        graph.add_edge(pydot.Edge(source, target, **style))


def _left_to_right(machine: Machine) -> dict[str, tuple[float, int]]:
    """States in the order of their distance from the start. Graphviz alone would follow one long path through them."""
    leaving: dict[str, list[Arrow]] = defaultdict(list)
    for arrow in machine.arrows:
        leaving[arrow.source].append(arrow)
    distance: dict[str, int] = {}
    pending = sorted((0, state.key) for state in machine.states if state.start is not None)
    while pending:
        far, key = heapq.heappop(pending)
        if key not in distance:
            distance[key] = far
            for arrow in leaving[key]:
                heapq.heappush(pending, (far + arrow.steps, arrow.target))
    return {state.key: (distance.get(state.key, math.inf), number) for number, state in enumerate(machine.states)}


def _merged(arrows: Iterable[Arrow]) -> list[Arrow]:
    """Parallel arrows that are only a rate become one, with the sum of the rates."""
    groups: dict[object, list[Arrow]] = {}
    for arrow in arrows:
        plain = arrow.kind == "rate" and len(arrow.label) == 1 and not arrow.label[0].startswith("if ")
        groups.setdefault(arrow[:3] if plain else object(), []).append(arrow)
    return [
        first._replace(label=[" + ".join(arrow.label[0] for arrow in (first, *rest))]) if rest else first
        for first, *rest in groups.values()
    ]


def _identifier(machine: Machine, key: str) -> str:
    """A table's key may hold anything, and a colon would name a port."""
    name = re.sub(r'["\\:%\x00-\x1f]', lambda sign: f"%{ord(sign[0]):02X}", machine.name)
    name = f"{name}.{key}" if name else key
    bare = name.isascii() and name.isidentifier() and name.lower() not in _KEYWORDS
    return name if bare else f'"{name}"'


def _state_label(state: State) -> str:
    return label(_state_rows(state), "LEFT" if state.kind in ("variables", "note") else "CENTER")


def _state_rows(state: State) -> list[str]:
    if state.kind == "variables":
        rules = formulas(state.rules, CAPTION_WIDTH, indent="      ")
        return [*formulas(state.name, CAPTION_WIDTH - 15), *(small(rule, TEXT_SIZE, INK) for rule in rules)]
    if state.kind == "note":
        rows = [small(row, TEXT_SIZE, INK) for row in lines(state.name, _NOTE_WIDTH)]
        rows += map(small, lines([state.description], _NOTE_WIDTH))
        return [*rows, *(small(row, 10, INK) for row in lines(state.rules, _NOTE_WIDTH, _INDENT))]
    return [*formulas(state.name, _LABEL_WIDTH), *map(small, lines([state.description], _DESCRIPTION_WIDTH))]


def _arrow_rows(texts: Sequence[str]) -> list[str]:
    # With one line to an arrow it is plainer which arrow that is.
    together = ", ".join(texts)
    return formulas([together] if len(together) <= _SHORT_LABEL else texts, _LABEL_WIDTH)


def _labelled(texts: Sequence[str]) -> dict[str, Any]:
    rows = _arrow_rows(texts)
    return {"label": label(rows)} if rows else {}
