"""A graph whose every node and line has been placed already, so that Graphviz only draws it.

Positions are in points, with y downwards. They are complex numbers, x + iy.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import pydot

from reliadsl.output.diagram import labels
from reliadsl.output.diagram.graphviz import Diagram

TEXT_SIZE = 11
_POINTS_PER_INCH = 72


class Sketch:
    def __init__(self) -> None:
        self.graph = Diagram("model", graph_type="digraph", layout="nop2", pad=0.1)
        style = {"color": labels.INK, "fontcolor": labels.INK, "fontname": labels.FONT, "fontsize": TEXT_SIZE}
        self.graph.get_attributes().update(fontcolor=labels.INK, fontname=labels.FONT, fontsize=TEXT_SIZE)
        self.graph.set_node_defaults(**style, shape="box", fillcolor="white", fixedsize="shape", margin=0, label='""')
        self.graph.set_edge_defaults(**style, dir="none", arrowsize=0.75)
        self._nodes = 0

    def node(self, centre: complex, size: complex, rows: Sequence[str] = (), name: str = "", **style: Any) -> str:
        self._nodes += 1
        name = name or f"n{self._nodes}"
        width, height = (round(side / _POINTS_PER_INCH, 3) for side in (size.real, size.imag))
        style = ({"label": labels.label(rows)} if rows else {}) | style
        self.graph.add_node(pydot.Node(name, pos=position(centre), width=width, height=height, **style))
        return name

    def text(self, corner: complex, rows: Sequence[str]) -> None:
        """Flush left, from its top left corner."""
        size = complex(*labels.extent(rows, TEXT_SIZE))
        self.node(corner + size / 2, size, shape="none", label=labels.label(rows, "LEFT", size.real))

    def line(self, source: str, target: str, *corners: complex) -> None:
        self.curve(source, target, [corners[0], *(point for a, b in pairwise(corners) for point in (a, b, b))])

    def curve(
        self, source: str, target: str, points: Sequence[complex], tip: complex | None = None, **style: Any
    ) -> None:
        """Cubic Bézier pieces, and perhaps an arrowhead from their end to `tip`."""
        path = " ".join(position(point).strip('"') for point in points)
        if tip is not None:
            path, style["dir"] = f"e,{position(tip)[1:-1]} {path}", "forward"
        self.graph.add_edge(pydot.Edge(source, target, pos=f'"{path}"', **style))

    def finished(self, title: str, notes: Sequence[str]) -> Diagram:
        self.graph.get_attributes().update(labels.caption(title, notes))
        return self.graph


def position(point: complex) -> str:
    return f'"{point.real:.1f},{-point.imag:.1f}"'
