"""A report's diagrams, each at a size that can be read on A4."""

from __future__ import annotations

import re
from collections.abc import Iterator

from reliadsl.base.diagnostics import ModelError
from reliadsl.ir.instance import Instance
from reliadsl.output.diagram import as_written, panes
from reliadsl.output.diagram.gates import Gate
from reliadsl.output.diagram.graphviz import Diagram
from reliadsl.output.diagram.logic import failure_logic
from reliadsl.output.diagram.outline import outline
from reliadsl.output.diagram.tree import MOST_GATES, fault_tree
from reliadsl.output.html import inline_svg, note_html, text

_PAGE_POINTS = 505, 610
_LEAST_SCALE = 0.55
_MOST_INPUTS, _MOST_PANES = 600, 24


def logic_html(instance: Instance) -> str:
    """The failure logic where there are components to combine, and the states."""
    has_parts = sum(map(instance.size, instance.model.components.values())) > 2
    has_tree = has_parts and instance.model.up is not None
    try:
        tree = _tree(as_written(instance)) if has_tree else ""
    except ModelError:
        tree = ""
    try:
        return tree + "\n".join(_states(panes(instance, with_logic=not tree)))
    except ModelError as problem:
        return f"{tree}<p>There is no diagram: {text(problem.diagnostics[0].message)}.</p>"


def _tree(instance: Instance) -> str:
    top = failure_logic(instance)
    if sum(bool(gate.inputs) for gate in top.below()) <= MOST_GATES:
        svg = fault_tree(top, "").as_file("svg")
        if _scale(svg) >= _LEAST_SCALE:
            return f"<figure>{inline_svg(svg, 'tree')}</figure>"
    return "\n".join(_in_words(failure_logic(instance, houses=False)))


def _in_words(top: Gate) -> Iterator[str]:
    yield "<p>The fault tree is given in words, since its picture would not fit a page.</p>"
    room = _MOST_INPUTS
    for heading, words, groups in outline(top):
        yield f'<p class="gate">{text(heading)}</p>'
        for kind, inputs in (("words", words), ("groups", groups)):
            if shown := inputs[:room]:
                yield f'<ul class="{kind}">{"".join(f"<li>{text(one)}</li>" for one in shown)}</ul>'
            if len(inputs) > room:
                yield note_html(
                    f"It is cut off after {_MOST_INPUTS} inputs; `reliadsl draw --gate` draws any named gate."
                )
                return
            room -= len(inputs)


def _states(diagrams: list[Diagram]) -> Iterator[str]:
    yield '<div class="panes">'
    for number, pane in enumerate(diagrams[:_MOST_PANES]):
        yield f"<figure>{inline_svg(_upright_if_larger(pane), f'states{number}')}</figure>"
    yield "</div>"
    if len(diagrams) > _MOST_PANES:
        yield note_html(f"The first {_MOST_PANES} of {len(diagrams):,} state diagrams; `reliadsl draw` gives them all.")


def _upright_if_larger(pane: Diagram) -> bytes:
    across = pane.as_file("svg")
    if _scale(across) >= _LEAST_SCALE or pane.get("layout") is not None:
        return across
    pane.set("rankdir", "TB")
    return max(across, pane.as_file("svg"), key=_scale)


def _scale(svg: bytes) -> float:
    """At which it fills the page."""
    size = re.search(rb'<svg width="([\d.]+)pt" height="([\d.]+)pt"', svg)
    return min(room / float(side) for room, side in zip(_PAGE_POINTS, size.groups(), strict=True)) if size else 1.0
