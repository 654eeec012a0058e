"""A picture as a Graphviz graph. It reads as well in black and white as in colour."""

from __future__ import annotations

import heapq
import html
import math
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import pydot

from reliadsl.output.diagram.graphviz import Diagram
from reliadsl.output.diagram.picture import Arrow, Kind, Machine, Picture, State
from reliadsl.output.table import printable

_FONT = "Helvetica,Arial,Liberation Sans,sans-serif"  # The first three have the same widths.
_INK, _FAINT, _BLUE, _AMBER = "#222222", "#555555", "#1f5fa8", "#9a5b00"
_DOWN = "#ecc9c5"
_ARROWS: dict[Kind, dict[str, Any]] = {
    "rate": {},
    "clock": {"style": "dashed", "color": _BLUE, "fontcolor": _BLUE},
    "immediate": {"style": "dotted", "arrowhead": "empty", "color": _AMBER, "fontcolor": _AMBER, "penwidth": 1.3},
}
_STATES: dict[str, dict[str, Any]] = {
    "state": {},
    "vanishing": {"style": "rounded,filled,dotted"},
    "variables": {"style": "filled"},
    "rest": {"shape": "plaintext", "style": "solid", "width": 0.3},
}
_KEYWORDS = ("graph", "digraph", "subgraph", "strict", "node", "edge")
_LONGEST_TEXT = 400
_SHORT_LABEL = 24
_MOST_IN_LAYERS = 120
_LABEL_WIDTH, _DESCRIPTION_WIDTH, _CAPTION_WIDTH = 40, 32, 90


def to_graph(picture: Picture) -> Diagram:
    graph = Diagram("model", graph_type="digraph", rankdir="LR", fontname=_FONT, fontsize=11, fontcolor=_INK)
    graph.get_attributes().update(nodesep=0.3, ranksep=0.3, pad=0.1, labeljust="l")
    if any(len(machine.arrows) > _MOST_IN_LAYERS and not machine.layered for machine in picture.machines):
        # Layers take minutes to lay out when many arrows cross them.
        graph.get_attributes().update(layout="neato", overlap="false", sep="+25")
    shape = {"shape": "box", "style": "rounded,filled", "fillcolor": "white", "margin": "0.12,0.04", "height": 0.45}
    graph.set_node_defaults(**shape, color=_INK, fontcolor=_INK, fontname=_FONT, fontsize=13)
    graph.set_edge_defaults(color=_INK, fontcolor=_INK, fontname=_FONT, fontsize=11, arrowsize=0.75)
    caption = [f"<B>{line}</B>" for line in _lines([picture.title], _CAPTION_WIDTH)]
    caption += _lines(picture.caption, _CAPTION_WIDTH)
    if caption:
        graph.set("label", _label([" ", *caption], align="LEFT"))
    # Graphviz stacks from the bottom up.
    for number, machine in reversed(list(enumerate(picture.machines))):
        if machine.title:
            box = pydot.Cluster(str(number), style="rounded", color="#aaaaaa", labelloc="t", fontsize=12, margin=12)
            box.set("label", _label(_lines([machine.title], _CAPTION_WIDTH)))
            _add(machine, box)
            graph.add_subgraph(box)  # type: ignore[arg-type]  # pydot's own way to add a cluster.
        else:
            _add(machine, graph)
    return graph


def _add(machine: Machine, graph: pydot.Graph) -> None:
    for state in machine.states:
        name = _identifier(machine, state.key)
        if state.start is not None:
            dot = _identifier(machine, f"start of {state.key}")
            graph.add_node(pydot.Node(dot, shape="point", width=0.1, height=0.1, fillcolor=_INK, label='""'))
            graph.add_edge(pydot.Edge(dot, name, weight=10, **_labelled([state.start])))
        shading: dict[str, Any] = {"fillcolor": _DOWN} if state.down else {}
        graph.add_node(pydot.Node(name, label=_state_label(state), **_STATES[state.kind], **shading))
    position = _left_to_right(machine)
    for arrow in _merged(machine.arrows):
        source, target = _identifier(machine, arrow.source), _identifier(machine, arrow.target)
        style = _ARROWS[arrow.kind] | _labelled(arrow.label)
        if machine.layered and position[arrow.target] < position[arrow.source]:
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
    if state.kind == "variables":
        rules = [
            f'<FONT POINT-SIZE="11">{line}</FONT>' for line in _lines(state.rules, _CAPTION_WIDTH, indent="      ")
        ]
        return _label([*_lines(state.name, _CAPTION_WIDTH - 15), *rules], align="LEFT")
    described = _lines([state.description], _DESCRIPTION_WIDTH)
    small = [f'<FONT POINT-SIZE="10" COLOR="{_FAINT}">{line}</FONT>' for line in described]
    return _label([*_lines(state.name, _LABEL_WIDTH), *small])


def _labelled(texts: Sequence[str]) -> dict[str, Any]:
    # With one line to an arrow it is plainer which arrow that is.
    together = ", ".join(texts)
    lines = _lines([together] if len(together) <= _SHORT_LABEL else texts, _LABEL_WIDTH)
    return {"label": _label(lines)} if lines else {}


def _label(lines: Sequence[str], align: str = "CENTER") -> str:
    """A table, because Graphviz sets plain lines too close together."""
    rows = "".join(f'<TR><TD ALIGN="{align}">{line}</TD></TR>' for line in lines or [" "])
    return f'<<TABLE BORDER="0" CELLSPACING="1" CELLPADDING="1">{rows}</TABLE>>'


def _lines(texts: Iterable[str], width: int, indent: str = "") -> list[str]:
    """The user's text as lines of a label, in which nothing is markup or an escape."""
    short = (text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…" for text in texts)
    lines = (
        line
        for text in short
        for line in textwrap.wrap(printable(text), width, subsequent_indent=indent, break_on_hyphens=False)
    )
    return [html.escape(line, quote=False).replace("\\", "\\\\") for line in lines]
