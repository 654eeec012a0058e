"""A fault that a path met, and its wording."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import ModelError, Place, error
from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.flatten import Slot
from reliadsl.engines.simulation.lowering import Lowering, Source
from reliadsl.engines.simulation.program import Running
from reliadsl.ir.bookkeeping import UNEVEN_DRAW
from reliadsl.ir.evaluate import Frame, as_distribution, evaluate_over
from reliadsl.ir.expr import TOP, Expr
from reliadsl.ir.model import STATE
from reliadsl.ir.printing import number_text, value_text

_LOOP_STEPS = 12
_SHOWN_VARIABLES = 12


class Fault(NamedTuple):
    kind: int
    culprit: int
    other: int
    number: float
    time: float
    values: Floats
    """Of all nodes."""
    loop: tuple[tuple[int, Floats], ...] = ()
    """Some of the endless firings: the timer, and the variables before it."""

    @property
    def is_overflow(self) -> bool:
        return self.kind == r.BAD_PACE and self.number == math.inf


def fault_of(running: Running) -> Fault:
    status, machine = running.status, running.machine
    kind, culprit, other = (int(status[name]) for name in ("fault", "culprit", "other"))
    values = machine.nodes["value"].copy()
    number = values[machine.timers["pace"][culprit]] if kind == r.BAD_PACE else status["number"]
    fault = Fault(kind, culprit, other, float(number), float(status["now"]), values)
    if kind != r.ENDLESS:
        return fault
    loop = [(int(status["fired"]), values[: len(machine.variables)])]
    status["fault"], status["stalled"], status["tracing"] = 0, 0, True
    while len(loop) < _LOOP_STEPS and (reason := running.step()) not in (r.FAULT, r.FINISHED):
        if reason == r.FIRED:
            loop.append((int(status["fired"]), machine.nodes["value"][: len(machine.variables)].copy()))
    return fault._replace(loop=tuple(loop))


def name_of(slot: Slot) -> str:
    """A component's named state goes by the component's name."""
    named = slot.variable.name == STATE and slot.owner.component.name != TOP
    return slot.owner.title if named else slot.owner.qualified(slot.variable.name)


def value_of(slot: Slot, value: float) -> str | bool | int:
    if slot.variable.kind == "names":
        return slot.variable.labels[int(value)]
    return bool(value) if slot.variable.kind == "bool" else int(value)


def state_text(slots: Sequence[Slot], values: Floats) -> str:
    """Of many variables, only some that have left their start."""
    pairs = shown_pairs = [(s, x) for s, x in zip(slots, values.tolist(), strict=False) if s.variable.is_shown(x)]
    if len(pairs) > _SHOWN_VARIABLES:
        pairs = [(slot, value) for slot, value in pairs if value != slot.start][:_SHOWN_VARIABLES] or pairs[:1]
    parts = []
    for slot, value in pairs:
        shown = value_text(value_of(slot, value))
        named = slot.variable.name == STATE and slot.variable.kind == "names"
        parts.append(slot.owner.qualified(shown) if named else f"{name_of(slot)} = {shown}")
    return ", ".join(parts + ["..."] * (len(parts) < len(shown_pairs))) or "(the only one)"


class _State(Frame):
    def __init__(self, lowering: Lowering, fault: Fault) -> None:
        super().__init__({})
        self._nodes = fault.values
        self._text = f" in state {state_text(lowering.flattener.slots, fault.values)}"
        self._when = f", at time {fault.time:.6g}"

    def read(self, node: Expr) -> Any:
        return float(self._nodes[node.value if node.op == "slot" else node.value[0]])

    def where(self, row: int = 0) -> str:
        return self._text

    def refusal(self, what: str, formula: Expr, place: Place | None, hint: str | None = None) -> ModelError:
        """That the formula has a value that it must not have. If it has none at all, the reason is raised."""
        value = float(evaluate_over(formula, self))
        how = "not a number" if math.isnan(value) else "infinite" if value > 0 else f"negative ({value:.6g})"
        return error(f"{what} is {how}{self._text}{self._when if 'node' in formula.ops else ''}", place, hint)


def explain(fault: Fault, lowering: Lowering) -> ModelError:
    try:
        return _explain(fault, lowering, _State(lowering, fault))
    except ModelError as cause:
        return cause


def _explain(fault: Fault, lowering: Lowering, state: _State) -> ModelError:
    match fault.kind:
        case r.BAD_PACE:
            source, kind = lowering.timer_sources[fault.culprit], lowering.timers[fault.culprit]["kind"]
            what = {r.IMMEDIATE: "the weight", r.CLOCK: "the condition"}.get(kind, "the rate")
            return state.refusal(what, source.formula, source.place, "add a `when` that excludes this state")
        case r.BAD_SPEED:
            source, speed = lowering.timer_sources[fault.culprit], lowering.timers[fault.culprit]["speed_node"]
            return state.refusal(f"the speed of {source.title}", lowering.cells.formulas[speed], source.place)
        case r.BAD_LAW | r.LAW_CHANGED:
            return _bad_law(lowering.timer_sources[fault.culprit], state)
        case r.BAD_CHANCE:
            source = lowering.line_sources[fault.culprit]
            return state.refusal("the probability", source.formula, source.place)
        case r.CHANCES_ABOVE_ONE:
            clock = lowering.timer_sources[sum(timer["last_line"] <= fault.culprit for timer in lowering.timers)]
            message = f"the probabilities of the lines on {clock.title} add up to {fault.number:.12g}{state.where()}"
            hint = "enabled lines on one clock are alternatives; give each a `prob`, at most 1 in total"
            return error(message, lowering.line_sources[fault.culprit].place, hint)
        case r.UNEVEN_DRAW:
            message = UNEVEN_DRAW[0].format(f"{round(fault.number, 15):.12g}") + state.where()
            return error(message, lowering.timer_sources[fault.culprit].place, UNEVEN_DRAW[1])
        case r.NO_ODDS:
            message = f"every weight is 0{state.where()}, at time {fault.time:.6g}"
            hint = "weights give only the odds; for something at a set time, use a clock"
            return error(message, lowering.timer_sources[fault.culprit].place, hint)
        case r.BAD_VALUE | r.CONFLICT:
            return _bad_update(fault, lowering, state)
        case r.BAD_REWARD:
            formula = lowering.cells.formulas[fault.other]
            return state.refusal("what is measured", formula, formula.place or lowering.instance.model.place)
    return _endless(fault, lowering)


def _bad_law(clock: Source, state: _State) -> ModelError:
    assert clock.law is not None
    law = as_distribution(evaluate_over(clock.law, state), clock.law.place or clock.place, state.where())
    message = f"the distribution of {clock.title} changes to {law} while the clock has an age,{state.where()}"
    return error(message, clock.place, "restart the clock on the line that changes it, or use one clock for each")


def _bad_update(fault: Fault, lowering: Lowering, state: _State) -> ModelError:
    source = lowering.effect_sources[fault.culprit]
    slot = lowering.flattener.slots[lowering.effects[fault.culprit]["target"]]
    name = name_of(slot)
    if fault.kind == r.CONFLICT:
        other = lowering.effect_sources[fault.other].place.line
        who = "copies of this line" if other == source.place.line else f"this line and line {other}"
        message = f"{who} make conflicting assignments to {name} at the same instant,{state.where()}"
        return error(message, source.place, "`+=` and `-=` add up; `=` must agree")
    if misuse := slot.variable.misuse:
        return error(misuse[0].format(number_text(fault.number)) + state.where(), source.place, misuse[1])
    if not math.isfinite(fault.number):
        return state.refusal(f"the new value of {name}", source.formula, source.place)
    message = f"{name} would become {number_text(fault.number)}"
    if not fault.number.is_integer():
        return error(f"{message}, which is not a whole number,{state.where()}", source.place, "use floor or ceil")
    message += f", outside its range {slot.low}..{number_text(slot.high)},{state.where()}"
    return error(message, source.place, "add a `when` that stops it, or widen the range")


def _endless(fault: Fault, lowering: Lowering) -> ModelError:
    states = dict.fromkeys(state_text(lowering.flattener.slots, values) for _, values in fault.loop)
    clocks = [timer for timer, _ in fault.loop if lowering.timers[timer]["kind"] != r.IMMEDIATE]
    what = "delays of length zero" if clocks else "immediate transitions"
    message = f"{what} never end, so no time passes; they go through the states {'; '.join(list(states)[:4])}"
    place = lowering.timer_sources[min(clocks or [timer for timer, _ in fault.loop])].place
    return error(message, place, "let one line of the cycle take time, or add a way out")
