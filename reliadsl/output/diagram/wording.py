"""The words on arrows and in the caption."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence

from reliadsl.ir.expr import TOP, Expr, const, copy, param, parameters_in, rewrite, var, walk
from reliadsl.ir.folding import is_false, is_true, simplified
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import STATE, Clock, Component, Line, Variable
from reliadsl.ir.printing import to_text
from reliadsl.output.diagram.picture import Machine
from reliadsl.output.digits import given

Known = Mapping[Expr, Expr]

_DIGITS = 4
_MOST_TERMS = 1000
_MOST_ASKED = 100
_STYLES = {"rate": "solid: a rate", "clock": "dashed: a clock expires", "immediate": "dotted: at once"}


class Wording:
    def __init__(self, instance: Instance, values: bool) -> None:
        self.model, self.values = instance.model, values
        self.parameters: Known = {param(name): const(value) for name, value in instance.values.items()}
        self.clocks = {(owner.name, clock.name): clock for owner, clock in self.model.clocks()}
        components = self.model.components.values()
        self._coded = {(c.name, v.name) for c in components for v in c.variables if v.kind == "names"}
        # In a single state "4 * lambda" says more than "min(n, n + s - 1) * lambda".
        sizes = parameters_in(*(end for c in components for v in c.variables for end in (v.low, v.high)))
        self._sizes = {node: value for node, value in self.parameters.items() if node.value in sizes}

    def trigger(self, line: Line, state: Known) -> str:
        """What makes the line fire, where `state` is known."""
        amount = self.formula(line.weight, line.text.weight, state)
        if line.trigger == "rate":
            return amount
        if line.trigger == "immediate":
            return "immediately" + f", weight {amount}" * bool(line.text.weight)
        assert line.clock is not None
        clock = self.clocks[line.clock]
        if clock.private:
            chance = line.chance and self.formula(line.chance, line.text.weight, state)
            return self.delay(clock, state) + f", prob {chance}" * bool(chance)
        return f"on {clock.name}" + f", prob {amount}" * bool(line.text.weight)

    def heading(self, line: Line, state: Known) -> list[str]:
        """The trigger, and the crew that the line needs."""
        return [self.trigger(line, state), *([line.needs.text] if line.needs else [])]

    def delay(self, clock: Clock, state: Known) -> str:
        assert clock.law is not None
        return f"after {self.formula(clock.law, clock.text, state)}"

    def is_down(self, component: Component, state: Known) -> bool:
        """By its own `down` if it has one, and else by the system's."""
        known = {**self.parameters, **state}
        if component.down is not None:
            return is_true(simplified(component.down, known))
        # Asking a large plant's logic about each state of each item would take long.
        up = self.model.up if len(self.model.components) <= _MOST_ASKED else None
        return up is not None and is_false(simplified(up, known))

    def number(self, value: float) -> str:
        return given(float(value), _DIGITS)

    def formula(self, expr: Expr, text: str, state: Known) -> str:
        """The model's own words, unless values are asked for or the state makes them simpler."""
        if text and not self.values and not any(node in state for node in walk(expr)):
            return text
        result = simplified(expr, {**(self.parameters if self.values else self._sizes), **state})
        opaque = result.size > _MOST_TERMS or any(
            node.op in ("sum", "slot") or (node.op == "var" and node.value in self._coded) for node in walk(result)
        )
        return text if opaque else to_text(rewrite(result, _rounded))

    def starts(self, component: Component) -> dict[int, str]:
        """By named state in which the component may start, the probability; "" if there is only one."""
        if not component.starts:
            first = simplified(component.variables[0].start, self.parameters)
            return {int(first.value): ""} if first.op == "const" else {}
        terms: dict[int, list[str]] = {}
        for start in component.starts:
            terms.setdefault(start.state, []).append(self.formula(start.probability, start.text, {}))
        return {state: " + ".join(texts) * (len(terms) > 1) for state, texts in terms.items()}

    def caption(self, machines: Sequence[Machine]) -> list[str]:
        drawn = {arrow.kind for machine in machines for arrow in machine.arrows}
        key = [words for kind, words in _STYLES.items() if kind in drawn] if drawn - {"rate", "logic"} else []
        if any(state.down for machine in machines for state in machine.states):
            key.append("shaded: down")
        if self.values and self.model.time_unit:
            key.append(f"time in {self.model.time_unit}")
        crews = [f"crew {crew.name} = {crew.text}" for crew in self.model.crews]
        framed = {machine.name for machine in machines if machine.title}
        owners = [c for c in self.model.components.values() if c.name == TOP or not framed]
        clocks = [text for owner in owners for text in self.clocks_of(owner, owner.name + "." * bool(owner.name))]
        return [*crews, *clocks, self.model.up_text, "; ".join(key)]

    def clocks_of(self, owner: Component, prefix: str = "") -> Iterator[str]:
        yield from (f"clock {prefix}{clock.name} {self._clock(clock)}" for clock in owner.clocks if not clock.private)
        for line in owner.lines:
            # Arrows alone cannot tell one clock from several of one law.
            if line.clock is not None and (clock := self.clocks[line.clock]).private and len(line.sources) > 1:
                yield f"{self.delay(clock, {})}: one clock for {', '.join(line.sources)}"

    def _clock(self, clock: Clock) -> str:
        timing = clock.law or clock.period
        value = self.formula(timing, "", {}) if self.values and timing else ""
        return clock.text + f"  ({value})" * (value not in clock.text)


def _rounded(node: Expr) -> Expr | None:
    if node.op != "const":
        return None
    if type(node.value) is tuple:
        return Expr("list", tuple(rewrite(const(item), _rounded) for item in node.value))
    if isinstance(node.value, float):
        return node if node.value.is_integer() and abs(node.value) < 1e9 else param(given(node.value, _DIGITS))
    return None if isinstance(node.value, bool) else param(given(node.value, _DIGITS))


def own(component: Component, variable: Variable) -> Expr:
    """The variable as the component's own lines mention it."""
    return var(component.name, variable.name, None if component.size is None else copy(component.name))


def value_name(variable: Variable, value: int) -> str:
    if variable.kind == "names":
        return variable.labels[value] if variable.name == STATE else f"{variable.name} = {variable.labels[value]}"
    if variable.kind == "bool":
        return variable.name if value else f"not {variable.name}"
    return f"{variable.name} = {value}"


def shown_name(name: str) -> str:
    """`part["S-101"]` is `part[S-101]`."""
    return re.sub(r'\["(.*?)"\]', r"[\1]", name)


def listed(names: Sequence[str], most: int) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def item_names(components: Sequence[Component], instance: Instance) -> list[str]:
    """With the size of each array, and `train[1..3].pump` for the pump of every train."""
    groups: dict[tuple[str, str], list[str]] = {}
    for component in components:
        name, size = shown_name(component.name), "" if component.size is None else f"[1..{instance.size(component)}]"
        groups.setdefault((re.sub(r"\[\d+\]", "[]", name), size), []).append(name)
    found = []
    for (pattern, size), names in groups.items():
        ends = [int(number) for number in re.findall(r"\[(\d+)\]", names[-1])]
        if len(names) > 1 and len(names) == math.prod(ends):
            names = [pattern.replace("[]", "[1..%d]") % tuple(ends)] if "%" not in pattern else names
        found += [name + size for name in names]
    return found
