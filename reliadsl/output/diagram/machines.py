"""One small machine for each template or body: its named states, with the model's lines as arrows."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

from reliadsl.base.diagnostics import error
from reliadsl.ir.expr import TOP, const
from reliadsl.ir.folding import simplified
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import STATE, Component, Line, Variable
from reliadsl.ir.printing import to_text
from reliadsl.output.diagram.picture import Arrow, Machine, Shape, State
from reliadsl.output.diagram.unrolled import unrolled
from reliadsl.output.diagram.wording import Wording, item_names, listed, own

MOST_ARROWS = 2000
_MOST_RULES = 40
_MOST_USERS, _MOST_CALLS, _MOST_BY_NUMBERS = 48, 8, 6
_EXAMPLES = 4


def machines(instance: Instance, wording: Wording) -> list[Machine]:
    model = instance.model
    bodies: dict[Hashable, list[Component]] = {}
    for component in model.components.values():
        if component.variables or component.lines:
            bodies.setdefault(_body(component), []).append(component)
    if (count := sum(len(line.sources) for first, *_ in bodies.values() for line in first.lines)) > MOST_ARROWS:
        message = f"the diagram would have {count:,} arrows, and one with more than {MOST_ARROWS:,} cannot be read"
        raise error(message, model.place, "components and variables make a model, and its diagram, smaller")
    drawn = []
    for users in bodies.values():
        if wording.values and (alike := _by_numbers(users, wording)):
            drawn += [_machine(group, instance, wording) for group in alike]
        else:
            drawn.append(_machine(users, instance, Wording(instance, False) if wording.values else wording))
    return drawn


def _body(component: Component) -> Hashable:
    """Where its text stands. A `for` may give two components of one body different lines."""
    written = tuple((line.place, line.sources, line.target, line.text) for line in component.lines)
    return component.name == TOP, tuple(variable.place for variable in component.variables), written


def _by_numbers(users: Sequence[Component], wording: Wording) -> list[list[Component]] | None:
    """Those with equal numbers. None if a machine for each would be too many."""
    groups: dict[Hashable, list[Component]] = {}
    for user in users:
        words = [*(wording.trigger(line, {}) for line in user.lines), *wording.clocks_of(user)]
        words += [*wording.starts(user).values(), *(_range(variable, wording) for variable in user.variables)]
        groups.setdefault(tuple(words), []).append(user)
        if len(groups) > _MOST_BY_NUMBERS:
            return None
    return list(groups.values())


def _machine(users: Sequence[Component], instance: Instance, wording: Wording) -> Machine:
    first = users[0]
    by_value = unrolled(first, instance, wording)
    if by_value and any(unrolled(user, instance, wording) != by_value for user in users[1:]):
        by_value = None
    states, arrows = by_value or _as_written(users, wording)
    machine = Machine(first.name, "", states, arrows, layered=by_value is not None and len(first.variables) > 1)
    if first.name == TOP:
        return machine
    calls: dict[str, list[Component]] = {}
    for user in users:
        calls.setdefault(" ".join(user.text.split()), []).append(user)
    if len(calls) > _MOST_CALLS:
        calls = {"": list(users)}
    items = [(_some(item_names(group, instance), _MOST_USERS // len(calls)), call) for call, group in calls.items()]
    title = f"template {first.template}" if first.template else items.pop()[0]
    description = first.description * all(user.description == first.description for user in users)
    return machine._replace(title=title, users=items, clocks=list(wording.clocks_of(first)), description=description)


def _some(names: Sequence[str], most: int) -> str:
    """A list that cannot be whole may as well be short."""
    return listed(names, most if len(names) <= most else min(most, _EXAMPLES))


def _as_written(users: Sequence[Component], wording: Wording) -> tuple[list[State], list[Arrow]]:
    """Lines with no arrow of their own are listed in a box, with the variables."""
    component, states = users[0], list(_named_states(users, wording))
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
        ranges = ", ".join(
            _range(one, wording)
            if all((other.low, other.high) == (one.low, one.high) for other in others)
            else one.name
            for one, *others in zip(*(user.variables for user in users), strict=True)
            if one.name != STATE
        )
        states.append(State("its variables", [ranges], kind="variables", rules=rules))
    return states, arrows


def _named_states(users: Sequence[Component], wording: Wording) -> Iterator[State]:
    component = users[0]
    starts = wording.starts(component) if component.states else {}
    for number, state in enumerate(component.states):
        down = all(wording.is_down(user, {own(user, user.variables[0]): const(number)}) for user in users)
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
