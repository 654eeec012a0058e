"""State diagrams. A model becomes a `Picture` of machines, and the picture a Graphviz graph."""

from __future__ import annotations

from reliadsl.ir.instance import Instance
from reliadsl.output.diagram.dot import to_graph
from reliadsl.output.diagram.graphviz import Diagram
from reliadsl.output.diagram.machines import machines
from reliadsl.output.diagram.picture import Picture
from reliadsl.output.diagram.wording import Wording


def diagram(instance: Instance, *, values: bool = False, expanded: bool = False) -> Diagram:
    """One machine for each component, or `expanded` the whole model's states. Arrows bear formulas, or `values`."""
    if not expanded and (written := instance.model.written):
        instance = Instance(instance.model._replace(components=written), instance.numbers, limits=instance.limits)
    wording = Wording(instance, values)
    if expanded:
        from reliadsl.output.diagram.expanded import whole_machine

        drawn = [whole_machine(instance, wording)]
    else:
        drawn = machines(instance, wording)
    return to_graph(Picture(instance.model.title or "", drawn, wording.caption(drawn)))
