"""Graphviz lets an arrow run through a label now and then. These are the labels to move, and where to."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from reliadsl.output.diagram.geometry import Box, Points, along, free_place

_ASCENT, _DESCENT = 0.75, 0.2
_NEAR = 12
_SLACK = 6
"""How far a label may reach out of the graph, and still stay within its frame."""


def moved_labels(layout: Mapping[str, Any]) -> dict[str, str | None]:
    """From Graphviz's JSON: by the `lp` of each label that is crossed or has strayed, a free one if there is any."""
    edges = [edge for edge in layout.get("edges", []) if "pos" in edge]
    written = {k: box for k, edge in enumerate(edges) if "lp" in edge and (box := _text(edge))}
    if not written:
        return {}
    arrows = [_arrow(edge["pos"]) for edge in edges]
    ink = np.concatenate([*arrows, *map(_head, edges), _frame(layout["bb"])])
    fixed = [*map(_node, layout["objects"]), *filter(None, [_text(layout)])]
    moves: dict[str, str | None] = {}
    for k, box in written.items():
        others = [*fixed, *(other for j, other in written.items() if j != k)]
        if is_crossed := not box.is_clear(ink, others, 0):
            moves[edges[k]["lp"]] = None
        if (is_crossed or _is_astray(box, arrows[k], ink)) and (place := free_place(arrows[k], box.size, ink, others)):
            written[k], new = place, _point(edges[k]["lp"]) + place.centre - box.centre
            moves[edges[k]["lp"]] = f"{new.real:.1f},{new.imag:.1f}"
    return moves


def _is_astray(label: Box, arrow: Points, ink: Points) -> bool:
    """Whether it would be read as another arrow's."""
    return not label.holds(arrow, _NEAR).any() and bool(label.holds(ink, _NEAR).any())


def _point(text: str) -> complex:
    return complex(*map(float, text.split(",")[-2:]))


def _arrow(path: str) -> Points:
    return along([_point(part) for part in path.split() if part[0] not in "se"])


def _head(edge: Mapping[str, Any]) -> Points:
    drawn = [*edge.get("_hdraw_", []), *edge.get("_tdraw_", [])]
    return np.array([complex(*point) for op in drawn for point in op.get("points", [])], complex)


def _frame(corners: str) -> Points:
    left, bottom, right, top = np.array(corners.split(","), float) + _SLACK * np.array([-1, -1, 1, 1])
    xs, ys = np.arange(left, right, 2), np.arange(bottom, top, 2)
    return np.concatenate([xs + bottom * 1j, xs + top * 1j, left + ys * 1j, right + ys * 1j])


def _node(node: Mapping[str, Any]) -> Box:
    return Box(_point(node["pos"]), 72 * complex(float(node["width"]), float(node["height"])))


def _text(item: Mapping[str, Any]) -> Box | None:
    """What its label covers."""
    corners, size = [], 0.0
    for op in item.get("_ldraw_", []):
        if op["op"] == "F":
            size = op["size"]
        elif op["op"] == "T":
            start = complex(*op["pt"]) - op["width"] * {"l": 0, "c": 0.5, "r": 1}[op["align"]]
            corners += [start - _DESCENT * size * 1j, start + op["width"] + _ASCENT * size * 1j]
    if not corners:
        return None
    low, high = (complex(pick(c.real for c in corners), pick(c.imag for c in corners)) for pick in (min, max))
    return Box((low + high) / 2, high - low)
