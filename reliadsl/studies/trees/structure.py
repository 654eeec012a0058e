"""The system's `down` as a function of the basic events, whatever ties the components to each other."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import ModelError, error
from reliadsl.ir.dependence import Partition
from reliadsl.ir.evaluate import Frame, numbers_over
from reliadsl.ir.expr import SELF, TOP, Expr, rewrite, walk
from reliadsl.ir.submodel import Copies
from reliadsl.reductions.decomposition.logic import SEVERAL, Owners, lowered
from reliadsl.reductions.decomposition.parts import Unit
from reliadsl.solving.queries import Declined
from reliadsl.studies.trees.events import Subject, without_event
from reliadsl.studies.trees.extremes import RangedCircuit

_MOST_VALUES = 100_000


class Structure:
    """The variables of the circuit are the positions of the events."""

    def __init__(self, subject: Subject, partition: Partition) -> None:
        self._subject, self._positions = subject, partition.positions
        self._copies = Copies(partition, lambda node: False)
        self._events = {(self._positions[e.component.name], e.number): k for k, e in enumerate(subject.events)}
        self.conditions = [self._copies.written_out(event.condition(), {}) for event in subject.events]
        self._owners = Owners(self._read_by)
        # An event that reads other components too can be known only by its form.
        tokens = {
            condition: Expr("slot", (), (self._positions[event.component.name], event.number))
            for event, condition in zip(subject.events, self.conditions, strict=True)
            if self._owners(condition) == SEVERAL
        }
        down = self._copies.written_out(subject.reward.rate, {})
        self.circuit = RangedCircuit()
        try:
            down = self._owners.gathered(rewrite(down, tokens.get) if tokens else down)
            self.root = lowered(down, self.circuit, subject.instance, self._leaf)
        except Declined as declined:
            raise error(f"there are no cut sets, because {declined}", subject.model.place) from None

    def _read_by(self, node: Expr) -> Iterator[Unit]:
        if node.op == "slot":
            yield node.value
        elif node.op == "var" and node.args and node.args[0].op != "const":
            yield SEVERAL
        elif node.op == "var":
            yield self._positions[node.value[0]], int(node.args[0].value) if node.args else 1

    def _leaf(self, atom: Expr) -> int | None:
        if (unit := self._owners(atom)) in (SEVERAL, ()):
            return None
        position = self._events.get((unit[0], unit[1]))
        if position is None or (values := self._by_event(atom, position)) is None:
            raise self._unexplained(atom, position)
        return self.circuit.table(position, values)

    def _by_event(self, atom: Expr, position: int) -> list[float] | None:
        """Its value without the event and with it, if nothing else bears on it."""
        event, condition = self._subject.events[position], self.conditions[position]
        if atom == condition:
            return [0.0, 1.0]
        if self._owners(condition) == SEVERAL:
            condition = Expr("slot", (), self._owners(atom))
        leaves = list(dict.fromkeys(node for node in walk(atom, condition) if node.op in ("var", "slot")))
        variables, ranges = {variable.name: variable for variable in event.component.variables}, []
        for leaf in leaves:
            low, high = 0.0, 1.0
            if leaf.op == "var":
                ends, scope = variables[leaf.value[1]][1:3], {(event.component.name, SELF): event.number}
                low, high = (self._subject.instance.value(self._copies.written_out(end, scope)) for end in ends)
            ranges.append(range(int(low), int(min(high, low + _MOST_VALUES)) + 1))
        if math.prod(map(len, ranges)) > _MOST_VALUES:
            return None
        frame = _Values(self._subject, dict(zip(leaves, np.array([*itertools.product(*ranges)], float).T, strict=True)))
        values, is_down = numbers_over(atom, frame), numbers_over(condition, frame)
        sides = [{*values[is_down == side].tolist()} or {*values.tolist()} for side in (0, 1)]
        return [min(side) for side in sides] if all(len(side) == 1 for side in sides) else None

    def _unexplained(self, atom: Expr, position: int | None) -> ModelError:
        model = self._subject.model
        name = next(node.value[0] for node in walk(atom) if node.op == "var")
        place = atom.place or model.components[name].place
        if name == TOP:
            hint = "put the states and variables that it reads in components, each with its own `down when`"
            return error("cut sets need a `down` that reads only components, not the top level", place, hint)
        if position is None:
            return ModelError(without_event(model.components[name]))
        hint = f"write it in terms of {name}.down, or split {name} into a component for each way of failing"
        return error(f"the system's `down` reads more of {name} than whether it is down", place, hint)


class _Values(Frame):
    def __init__(self, subject: Subject, columns: dict[Expr, Floats]) -> None:
        super().__init__(subject.instance.values)
        self._columns, self.size = columns, len(next(iter(columns.values())))

    def read(self, node: Expr) -> Any:
        return self._columns[node]
