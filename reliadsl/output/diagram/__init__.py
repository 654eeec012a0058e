"""Diagrams, as Graphviz graphs.

The states become a `Picture` of machines, which Graphviz lays out. The failure logic becomes `gates`, which `tree` and
`blocks` lay out themselves.
"""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from functools import partial
from typing import Literal, TypeAlias, get_args

from reliadsl.base.diagnostics import error
from reliadsl.ir.instance import Instance
from reliadsl.output.diagram.blocks import block_diagram
from reliadsl.output.diagram.connections import connections
from reliadsl.output.diagram.dot import to_graph
from reliadsl.output.diagram.graphviz import Diagram
from reliadsl.output.diagram.logic import failure_logic
from reliadsl.output.diagram.machines import machines
from reliadsl.output.diagram.picture import Machine, Picture
from reliadsl.output.diagram.tree import fault_tree
from reliadsl.output.diagram.wording import Wording

View: TypeAlias = Literal["states", "tree", "blocks"]

_LONG_LABEL, _WRAPPED_LABEL = 30, 26


def diagram(
    instance: Instance, *, view: View = "states", gate: str | None = None, values: bool = False, expanded: bool = False
) -> Diagram:
    """See `Model.diagram`."""
    if view not in get_args(View):
        raise ValueError(f"view must be one of {', '.join(get_args(View))}, not {view!r}")
    if view == "states" and gate is not None:
        raise error("a state diagram has no gates", hint="add --view tree or --view blocks")
    if view != "states" and (values or expanded):
        raise error("--values and --expanded are for the state diagram", hint=f"leave them out, or --view {view}")
    instance = instance if expanded else as_written(instance)
    title = instance.model.title or ""
    if view == "tree":
        return fault_tree(failure_logic(instance, gate), title)
    if view == "blocks":
        return block_diagram(failure_logic(instance, gate, houses=False), title, instance.model.place)
    wording = Wording(instance, values)
    if expanded:
        from reliadsl.output.diagram.expanded import whole_machine

        drawn = [whole_machine(instance, wording)]
    else:
        drawn = [*filter(None, [connections(instance)]), *machines(instance, wording)]
    return to_graph(Picture(title, drawn, wording.caption(drawn)))


def panes(instance: Instance, *, with_logic: bool) -> list[Diagram]:
    """The state diagram with each machine apart, so that a page can break between them. The last has the caption."""
    instance = as_written(instance)
    wording = Wording(instance, False)
    drawn = [*filter(None, [connections(instance, with_logic)]), *machines(instance, wording)]
    return [to_graph(Picture("", [_narrow(one)], wording.caption(drawn) if one is drawn[-1] else [])) for one in drawn]


def _narrow(machine: Machine) -> Machine:
    def wrapped(label: Sequence[str]) -> list[str]:
        wrap = partial(textwrap.wrap, width=_WRAPPED_LABEL, break_long_words=False, break_on_hyphens=False)
        return [line for text in label for line in (wrap(text) if len(text) > _LONG_LABEL else [text])]

    return machine._replace(arrows=[arrow._replace(label=wrapped(arrow.label)) for arrow in machine.arrows])


def as_written(instance: Instance) -> Instance:
    """Without the bookkeeping of crews and kernels."""
    if not (written := instance.model.written):
        return instance
    return Instance(instance.model._replace(components=written), instance.numbers, limits=instance.limits)
