"""A component whose variables do the moving, drawn with a state for each of their values.

Only its own variables are followed, so a guard that looks at other components stays on the arrow. Where there are
many values, as with an unbounded counter, the first few stand for the rest.
"""

from __future__ import annotations

from collections.abc import Iterator

from reliadsl.ir.expr import Expr, apply, const
from reliadsl.ir.folding import is_false, is_true, simplified
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import Component, Line
from reliadsl.output.diagram.picture import Arrow, Shape, State
from reliadsl.output.diagram.wording import Known, Wording, own, value_name

_MOST_STATES = 16
_MOST_LINES = 200
_STATES_BEFORE_REST = 4
_MOST_VARIABLES_WITH_REST = 2
_REST = "the rest"

Values = tuple[int, ...]


class _NotLocalError(Exception):
    """Where the component goes depends on more than its own variables."""


def unrolled(component: Component, instance: Instance, wording: Wording) -> tuple[list[State], list[Arrow]] | None:
    """None if its named states say enough, others have a hand in its variables, or a few states say too little."""
    if all(line.sources for line in component.lines) or not component.variables or len(component.lines) > _MOST_LINES:
        return None
    for other, line in instance.model.lines():
        if other is not component and any(update.target.value[0] == component.name for update in line.updates):
            return None
    try:
        return _Walk(component, wording).machine()
    except _NotLocalError:
        return None


class _Walk:
    def __init__(self, component: Component, wording: Wording) -> None:
        self.component, self.wording = component, wording
        self.nodes = [own(component, variable) for variable in component.variables]
        self.bounds = [(self._number(v.low, {}), self._number(v.high, {})) for v in component.variables]
        first = tuple(int(self._number(variable.start, {})) for variable in component.variables)
        self.starts = {first: ""}
        if component.states:
            self.starts = {(state, *first[1:]): text for state, text in wording.starts(component).items()}

    def machine(self) -> tuple[list[State], list[Arrow]] | None:
        found = self._reachable()
        if len(found) > _MOST_STATES and len(self.nodes) > _MOST_VARIABLES_WITH_REST:
            return None
        order = found if len(found) <= _MOST_STATES else found[: _STATES_BEFORE_REST * len(self.nodes)]
        arrows = [arrow for values in order for arrow in self._arrows(values, order)]
        for values in found[len(order) : len(order) + 1]:
            arrows += [arrow._replace(source=_REST) for arrow in self._arrows(values, order) if arrow.target != _REST]
        rest = [State(_REST, ["…"], kind="rest")] * any(arrow.target == _REST for arrow in arrows)
        return [*map(self._state, order), *rest], arrows

    def _reachable(self) -> list[Values]:
        """Breadth first, and not far past the most that are drawn."""
        order = list(self.starts)
        for values in order:
            if len(order) > _MOST_STATES:
                break
            order += [target for target in dict.fromkeys(t for _, _, t in self._moves(values)) if target not in order]
        return order

    def _moves(self, values: Values) -> Iterator[tuple[Line, bool, Values]]:
        """Each line that may fire, whether it surely is enabled, and where it leads."""
        state = self._known(values)
        guards = [(line, self._reduced(line.guard, state)) for line in self.component.lines]
        hurried = self._is_vanishing(state)
        for line, guard in guards:
            if not (is_false(guard) or (hurried and line.trigger != "immediate")):
                target = self._after(line, values)
                inside = all(low <= value <= high for value, (low, high) in zip(target, self.bounds, strict=True))
                if inside and not is_false(self._reduced(line.weight, state)):
                    yield line, is_true(guard), target

    def _after(self, line: Line, values: Values) -> Values:
        state, target = self._known(values), list(values)
        for update in line.updates:
            if update.target in state:
                new = apply("+", update.target, update.value) if update.relative else update.value
                target[self.nodes.index(update.target)] = int(self._number(new, state))
        return tuple(target)

    def _arrows(self, values: Values, drawn: list[Values]) -> Iterator[Arrow]:
        state = self._known(values)
        for line, surely, target in self._moves(values):
            label = [*self.wording.heading(line, state), *[f"when {line.text.guard}"] * (not surely)]
            if line.restarts or any(update.target not in state for update in line.updates):
                label.append(f"do {line.text.updates}")
            yield Arrow(_key(values), _key(target) if target in drawn else _REST, line.trigger, label)

    def _state(self, values: Values) -> State:
        state = self._known(values)
        name = [value_name(variable, value) for variable, value in zip(self.component.variables, values, strict=True)]
        description = self.component.states[values[0]].description if self.component.states else ""
        kind: Shape = "vanishing" if self._is_vanishing(state) else "state"
        down = kind == "state" and self.wording.is_down(self.component, state)
        return State(_key(values), name, description, down, self.starts.get(values), kind, values=values)

    def _is_vanishing(self, state: Known) -> bool:
        lines = self.component.lines
        return any(line.trigger == "immediate" and is_true(self._reduced(line.guard, state)) for line in lines)

    def _known(self, values: Values) -> Known:
        return dict(zip(self.nodes, map(const, values), strict=True))

    def _reduced(self, expr: Expr, state: Known) -> Expr:
        return simplified(expr, {**self.wording.parameters, **state})

    def _number(self, expr: Expr, state: Known) -> float:
        result = self._reduced(expr, state)
        if result.op != "const":
            raise _NotLocalError
        return float(result.value)


def _key(values: Values) -> str:
    return " ".join(map(str, values))
