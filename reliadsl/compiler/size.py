"""Refusing a model that has too many states, and saying what makes it large."""

from __future__ import annotations

import math
from collections import Counter, defaultdict

import numpy as np

from reliadsl.base.diagnostics import Diagnostic, ModelError, Place
from reliadsl.compiler.flat import Broadcast, FlatModel
from reliadsl.compiler.states import States
from reliadsl.ir.bookkeeping import QUEUE_PLACE
from reliadsl.ir.expr import TOP

# The limit on states bounds what else takes memory too, though never below these floors.
_MOVES_PER_STATE, _FEWEST_MOVES = 15, 10**6
_SLOTS_PER_STATE, _FEWEST_CELLS = 100, 10**8

_ADVICE = "raise the limit with --max-states, use --method simulation, or make copies identical so they are counted"
_MOST_NAMED = 5


class TooManyStates(ModelError):
    """The states cannot be enumerated within the limit. A simulation does not need them."""


def state_bound(flat: FlatModel) -> float:
    """How many states the ranges of the slots allow. May be infinite."""
    counters = Counter(slot.component for slot in flat.slots if slot.variable is None)
    copies = {slot.component: slot.high for slot in flat.slots if slot.variable is None}
    spreads = (1 + copies[name] / k for name, count in counters.items() for k in range(1, count))
    return math.prod(spreads) * math.prod(float(s.high - s.low + 1) for s in flat.slots if s.variable is not None)


def most_moves(most_states: int) -> int:
    return max(_MOVES_PER_STATE * most_states, _FEWEST_MOVES)


def excess(flat: FlatModel, states: int, moves: int, most_states: int) -> str | None:
    """The limit that a search has passed, as in "20,000,000 states"."""
    if states > most_states:
        return f"{most_states:,} states"
    if moves > most_moves(most_states):
        return f"{most_moves(most_states):,} moves"
    if states * len(flat.slots) > (most_cells := max(_SLOTS_PER_STATE * most_states, _FEWEST_CELLS)):
        return f"{most_cells // len(flat.slots):,} states of {len(flat.slots):,} variables each"
    return None


def too_many_states(flat: FlatModel, sample: States, passed: str) -> TooManyStates:
    """`passed` is as in "20,000,000 states". The variables that vary most in the sample are named."""
    model = flat.lowering.instance.model
    variety: dict[str, float] = defaultdict(float)
    places: dict[str, Place] = {}
    labels: dict[str, str] = {}
    for slot, column in zip(flat.slots, sample.columns, strict=True):
        component = model.components[slot.component]
        name = slot.name if component.size is None else component.name
        if slot.variable is not None and slot.variable.shown == "never":
            continue
        seen = int(np.max(column)) - int(np.min(column)) + 1
        crew, is_queue, _ = slot.variable.name.partition(QUEUE_PLACE) if slot.variable else ("", "", "")
        name = f"the queue for {crew}" if is_queue else name
        variety[name] += math.log(seen)
        if is_queue:
            places[name], labels[name] = model.place, name
        elif component.size is None and slot.variable is not None:
            places[name] = slot.variable.place
            labels[name] = f"{name} ({slot.low}..{'inf' if slot.capped else slot.high})"
        elif component.name != TOP:
            places[name] = component.place
            labels[name] = f"{name} ({flat.lowering.instance.size(component):,} copies)"
    largest = sorted(variety, key=lambda name: -variety[name])
    named = [labels[name] for name in largest[:_MOST_NAMED] if variety[name] > 0 or name == largest[0]]
    others = sum(variety[name] > 0 for name in largest[_MOST_NAMED:])
    causes = ", ".join(named) + (f" and {others} more" if others else "")
    message = f"the model has more than the limit of {passed}; what makes it large: {causes}"
    return TooManyStates(Diagnostic(message, places[largest[0]] if largest else model.place, _ADVICE))


def too_many_outcomes(action: Broadcast) -> TooManyStates:
    message = f"{action.name} moves so many components at once that its outcomes are too many to list"
    return TooManyStates(Diagnostic(message, action.place, "use --method simulation"))
