"""One small machine for each component: its named states, with the model's lines as arrows."""

from __future__ import annotations

from collections.abc import Iterator

from reliadsl.base.diagnostics import error
from reliadsl.ir.expr import TOP, const
from reliadsl.ir.folding import is_false, simplified
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import STATE, Component, Line, Variable
from reliadsl.ir.printing import to_text
from reliadsl.output.diagram.picture import Arrow, Machine, Shape, State
from reliadsl.output.diagram.unrolled import unrolled
from reliadsl.output.diagram.wording import Wording, own

MOST_ARROWS = 2000
_MOST_RULES = 40


def machines(instance: Instance, wording: Wording) -> list[Machine]:
    model = instance.model
    if (count := sum(len(line.sources) for _, line in model.lines())) > MOST_ARROWS:
        message = f"the diagram would have {count:,} arrows, and one with more than {MOST_ARROWS:,} cannot be read"
        raise error(message, model.place, "components and variables make a model, and its diagram, smaller")
    drawn = []
    for component in model.components.values():
        if component.variables or component.lines:
            by_value = unrolled(component, instance, wording)
            layered = by_value is not None and len(component.variables) > 1
            states, arrows = by_value or _as_written(component, wording)
            drawn.append(Machine(component.name, _title(component, instance), states, arrows, layered))
    return drawn


def _title(component: Component, instance: Instance) -> str:
    if component.name == TOP:
        return ""
    size = "" if component.size is None else f"[{instance.size(component)}]"
    call, description = component.text, component.description
    return component.name + size + f" = {call}" * bool(call) + f": {description}" * bool(description)


def _as_written(component: Component, wording: Wording) -> tuple[list[State], list[Arrow]]:
    """Lines with no arrow of their own are listed in a box, with the variables."""
    states = list(_named_states(component, wording))
    arrows = [
        Arrow(source, line.target or source, line.trigger, _label(line, wording))
        for line in component.lines
        for source in line.sources
    ]
    rules = [
        "rate " * (line.trigger == "rate") + " ".join(_label(line, wording))
        for line in component.lines
        if not line.sources
    ]
    if len(rules) > _MOST_RULES:
        rules[_MOST_RULES:] = [f"and {len(rules) - _MOST_RULES:,} more"]
    if rules or not states:
        ranges = ", ".join(_range(variable, wording) for variable in component.variables if variable.name != STATE)
        states.append(State("its variables", [ranges], kind="variables", rules=rules))
    return states, arrows


def _named_states(component: Component, wording: Wording) -> Iterator[State]:
    if not component.states:
        return
    variable, up = own(component, component.variables[0]), wording.model.up
    starts = wording.starts(component)
    for number, state in enumerate(component.states):
        known = {**wording.parameters, variable: const(number)}
        down = up is not None and is_false(simplified(up, known))
        fleeting = any(
            line.trigger == "immediate" and not line.text.guard and state.name in line.sources
            for line in component.lines
        )
        kind: Shape = "vanishing" if fleeting else "state"
        yield State(state.name, [state.name], state.description, down and not fleeting, starts.get(number), kind)


def _label(line: Line, wording: Wording) -> list[str]:
    guard, updates = line.text.guard, line.text.updates
    return [*wording.heading(line, {}), *[f"when {guard}"] * bool(guard), *[f"do {updates}"] * bool(updates)]


def _range(variable: Variable, wording: Wording) -> str:
    if variable.kind != "integer":
        return f"{variable.name}: " + ("bool" if variable.kind == "bool" else f"{{{', '.join(variable.labels)}}}")
    known = wording.parameters if wording.values else {}
    return f"{variable.name}: " + "..".join(to_text(simplified(end, known)) for end in (variable.low, variable.high))
