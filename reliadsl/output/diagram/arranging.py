"""Fixes the place of everything in a graph, so that Graphviz has only to draw it.

Left alone, Graphviz would line the states of each machine up with those of the others, and stack the machines in one
strip. So each is laid out by itself, more loosely if a label finds no room, and they are set in rows.
"""

from __future__ import annotations

import copy
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pydot

from reliadsl.output.diagram.crossings import moved_labels

Layout = Mapping[str, Any]
"""Graphviz's JSON."""

_SPACINGS = ("", "nodesep=0.55; ranksep=0.45", "nodesep=0.9; ranksep=0.7")
_PAGE_WIDTH, _GAP, _MARGIN = 900, 10, 10 + 8j
_DEFAULTS = ("graph", "node", "edge")
_POINT = re.compile(r"(-?[\d.]+(?:e[-+]?\d+)?),(-?[\d.]+(?:e[-+]?\d+)?)")


def arranged(graph: pydot.Dot, lay_out: Callable[[Sequence[str]], Sequence[Layout]]) -> str | None:
    """The DOT text. None if it was changed by hand in a way that ties its machines together."""
    graph = copy.deepcopy(graph)
    frames, defaults = graph.get_subgraphs(), [node for node in graph.get_nodes() if node.get_name() in _DEFAULTS]
    if any(frame.get_subgraphs() or not str(frame.get_name()).startswith("cluster") for frame in frames):
        return None
    items = [item for part in (graph, *frames) for item in _contents(part)]
    for serial, item in enumerate(items):
        item.set("serial", serial)
    whole = pydot.Dot(**{key: value for key, value in graph.get_attributes().items() if key != "label"})
    head = whole.to_string().rpartition("}")[0] + "\n".join(node.to_string() for node in defaults)
    # A frame is laid out as a graph, whose heading, unlike a frame's, no arrow can cross.
    parts = [part for part in (*frames, graph) if _contents(part)]
    laid_out = _laid_out([f"{head}\n{_body(part, part is not graph)}\n" for part in parts], lay_out)
    if any("serial" not in item for layout, _ in laid_out for item in layout.get("objects", [])):
        return None
    sizes = [complex(*map(float, layout["bb"].split(",")[2:])) + 2 * _MARGIN for layout, _ in laid_out]
    for part, (layout, moves), corner, size in zip(parts, laid_out, _in_rows(sizes), sizes, strict=True):
        for placed in (*layout.get("objects", []), *layout.get("edges", [])):
            for key in {"pos", "lp"} & placed.keys():
                text = (key == "lp" and moves.get(placed[key])) or placed[key]
                items[int(placed["serial"])].set(key, _shifted(text, corner + _MARGIN))
        if part is not graph:
            part.set("bb", _shifted(f"0,0,{size.real},{size.imag}", corner))
            part.set("lp", _shifted(layout.get("lp", "0,0"), corner + _MARGIN))
    graph.set("layout", "nop2")
    return graph.to_string()


def _contents(graph: pydot.Graph) -> list[pydot.Node | pydot.Edge]:
    """In the order written, which the layout depends on."""
    found: list[pydot.Node | pydot.Edge] = [
        *(node for node in graph.get_nodes() if node.get_name() not in _DEFAULTS),
        *graph.get_edges(),
    ]
    return sorted(found, key=lambda item: item.get_sequence() or 0)


def _body(part: pydot.Graph, is_frame: bool) -> str:
    heading = [f"{key}={part.get(key)};" for key in ("label", "labelloc", "fontsize") if is_frame and part.get(key)]
    return "\n".join([*heading, *(item.to_string() for item in _contents(part))])


def _laid_out(
    unclosed: Sequence[str], lay_out: Callable[[Sequence[str]], Sequence[Layout]]
) -> list[tuple[Layout, dict[str, str | None]]]:
    best: dict[int, tuple[int, Layout, dict[str, str | None]]] = {}
    for spacing in _SPACINGS:
        pending = [k for k in range(len(unclosed)) if k not in best or best[k][0]]
        layouts = lay_out([f"{unclosed[k]}{spacing}}}" for k in pending]) if pending else []
        for k, layout in zip(pending, layouts, strict=True):
            moves = moved_labels(layout)
            crossed = list(moves.values()).count(None)
            if k not in best or crossed < best[k][0]:
                best[k] = crossed, layout, moves
    return [(layout, moves) for _, layout, moves in best.values()]


def _in_rows(sizes: Sequence[complex]) -> list[complex]:
    """The bottom left corner of each, with y upwards."""
    width = max([_PAGE_WIDTH, *(size.real for size in sizes)])
    corners, x, top, bottom = [], 0.0, 0.0, 0.0
    for size in sizes:
        if x + size.real > width:
            x, top = 0.0, bottom - _GAP
        corners.append(complex(x, top - size.imag))
        x, bottom = x + size.real + _GAP, min(bottom, top - size.imag)
    return [corner - bottom * 1j for corner in corners]


def _shifted(points: str, by: complex) -> str:
    shifted = _POINT.sub(lambda xy: f"{float(xy[1]) + by.real:.1f},{float(xy[2]) + by.imag:.1f}", points)
    return f'"{shifted}"'
