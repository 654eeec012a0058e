"""A model's failure logic as an Open-PSA fault tree, with one basic event for each independent part that it reads."""

from __future__ import annotations

from pathlib import PurePath
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from reliadsl.base.diagnostics import Diagnostic, error
from reliadsl.interchange.export.basic_events import BasicEvents
from reliadsl.interchange.export.failure_logic import Gate, Logic, Node, Reference
from reliadsl.interchange.naming import choose, one_line
from reliadsl.ir.dependence import Partition
from reliadsl.ir.submodel import Copies
from reliadsl.measures.solver import Solver


def open_psa_file(solver: Solver, time: float | None) -> tuple[str, list[Diagnostic]]:
    """With a `time`, which may be infinite, every event gets its probability then, in place of a formula."""
    instance = solver.instance()
    model, partition = instance.model, Partition(instance)
    if model.up is None:
        raise error("a fault tree needs a top event", model.place, "say when the system has failed: `down when ...`")
    copies = Copies(partition, lambda _: False)
    events = BasicEvents(solver, copies)
    logic = Logic(events)
    top = logic.of(copies.written_out(model.up, {}), holds=False)
    definitions, warnings = events.definitions(time)
    gates = logic.below(top)
    found = ((logic.gate_of(copies.written_out(each.value, {})), each) for each in reversed(model.formulas))
    named = {number: each for number, each in found if number is not None}
    title = model.title or PurePath(model.place.file).stem
    names = choose(
        [
            *(("event", part, name) for part, (name, _, _) in definitions.items()),
            *(("gate", f"G{number}", each.name) for number, each in named.items()),
            ("gate", "top", "top"),
            *(("gate", f"G{number}", f"G{rank}") for rank, number in enumerate(gates, 1) if number not in named),
        ],
        (),
    )
    root = Element("opsa-mef")
    tree = SubElement(root, "define-fault-tree", name=choose([("tree", 0, title)], ())[0])
    _label(tree, title)
    SubElement(tree, "define-gate", name=names["top"]).append(_mention(top, names))
    for number in gates:
        gate = SubElement(tree, "define-gate", name=names[f"G{number}"])
        _label(gate, named[number].description if number in named else "")
        gate.append(_formula(logic.gates[number], names))
    data = SubElement(root, "model-data")
    for part, (name, description, probability) in definitions.items():
        event = SubElement(data, "define-basic-event", name=names[part])
        _label(event, ": ".join(filter(None, [name * (name != names[part]), description])))
        event.append(probability)
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n', warnings


def _label(element: Element, text: str) -> None:
    if text := one_line(text).strip():
        SubElement(element, "label").text = text


def _mention(node: Node, names: dict[object, str]) -> Element:
    if isinstance(node, bool):
        return Element("constant", value=str(node).lower())
    if isinstance(node, Reference):
        return Element("gate", name=names[f"G{node.gate}"])
    plain = Element("basic-event", name=names[node.part])
    if node.holds:
        return plain
    (negation := Element("not")).append(plain)
    return negation


def _formula(gate: Gate, names: dict[object, str]) -> Element:
    tag = {None: "xor", 1: "or", len(gate.inputs): "and"}.get(gate.threshold, "atleast")
    formula = Element(tag, {"min": str(gate.threshold)} if tag == "atleast" else {})
    formula.extend(_mention(node, names) for node in gate.inputs)
    return formula
