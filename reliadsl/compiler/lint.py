"""What a state space shows to be a likely mistake in its model."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from reliadsl.base.bundled import is_library
from reliadsl.base.diagnostics import Diagnostic, Place, warning
from reliadsl.compiler.space import StateSpace
from reliadsl.ir.expr import TOP
from reliadsl.ir.model import STATE


def _named_states_reached(space: StateSpace, component: str) -> set[int]:
    columns = space.graph.states.columns
    reached: set[int] = set()
    for member in space.graph.flat.lowering.members[component]:
        state = member.values[STATE]
        if member.counter is None:
            reached.update(np.unique(columns[state.value]).tolist())
        elif columns[member.counter].any():
            reached.add(int(state.value))
    return reached


def unused_warnings(space: StateSpace) -> Iterator[Diagnostic]:
    """Named states that are never reached, and lines that never fire. A template's count if no use of it has them.

    A library's do not count, since it offers more than most models need.
    """
    graph = space.graph
    model = graph.flat.lowering.instance.model
    reached: dict[Place, bool] = {}
    names: dict[Place, str] = {}
    for component in model.components.values():
        codes = _named_states_reached(space, component.name) if component.states else set()
        for code, state in enumerate(component.states):
            reached[state.place] = reached.get(state.place, False) or code in codes
            names[state.place] = state.name if component.name == TOP else f"{component.name}.{state.name}"
    for place in (place for place, found in reached.items() if not found and not is_library(place.file)):
        yield warning(f"the state {names[place]} is never reached", place, "add a transition into it, or remove it")
    fired = {
        move.line.place
        for span in graph.spans
        if span.edges.stop > span.edges.start
        for move, counts in graph.fired(span)
        if move.line is not None and not move.line.is_bookkeeping and (counts is None or counts.any())
    }
    written = (line for _, line in model.lines() if not line.is_bookkeeping)
    for place in dict.fromkeys(line.place for line in written if line.place not in fired):
        if not is_library(place.file):
            yield warning(
                "this line never fires", place, "no reachable state enables it with a positive rate or chance"
            )
