"""Cutting a circuit into modules: gates whose inputs reach the rest of the circuit only through them.

They are found from the dates of one depth-first search. After Dutuit and Rauzy, "A linear-time algorithm to find
modules of fault trees" (1996).
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.numerics.diagrams import bdd, frontier
from reliadsl.numerics.diagrams.circuit import FOLDS, LOGIC, Circuit, Gate, Region
from reliadsl.numerics.diagrams.diagram import Diagram
from reliadsl.numerics.diagrams.network import Network

_MOST_VOTING_STEPS = 200_000


def network(circuit: Circuit, root: int, variables: int, memory: int, whole: bool = False) -> Network:
    """Raises `TooLarge` past so many bytes. With `whole`, nothing is cut out, and there is a single diagram."""
    graph = _Graph(circuit, root)
    cuts = set() if whole else graph.modules()
    inputs: dict[int, tuple[int, Floats]] = {}
    diagrams: list[Diagram] = []
    for number in graph.below(root):
        gate = graph.gates[number]
        if gate.op == "variable":
            inputs[number] = gate.detail, np.arange(circuit.arities[gate.detail], dtype=float)
        elif number in cuts or number == root:
            diagram, values = _diagram(graph.region(number, inputs), memory)
            inputs[number] = variables + len(diagrams), values
            diagrams.append(diagram)
    return Network(variables, diagrams, inputs[root][1])


def _diagram(region: Region, memory: int) -> tuple[Diagram, Floats]:
    if region.root in region.constants:
        return Diagram([], 1), np.array([region.constants[region.root]])
    gates = region.gates.values()
    voting = sum(len(g.args) * min(g.detail, len(g.args) - g.detail) for g in gates if g.op == "vote")
    is_logic = gates and all(gate.op in LOGIC for gate in gates) and voting <= _MOST_VOTING_STEPS
    if is_logic and all({*values.tolist()} <= {0, 1} for _, values in region.tables.values()):
        return bdd.build(region, memory)
    return frontier.build(region, memory)


class _Graph:
    """The gates under one root, rearranged so that more of them are modules."""

    def __init__(self, circuit: Circuit, root: int) -> None:
        self.root = root
        self.gates = list(circuit.gates)
        self.constants = {k: gate.detail for k, gate in enumerate(self.gates) if gate.op == "constant"}
        self._coalesce()
        self.windows = {}
        for number, users in self._users().items():
            if self.gates[number].op == "+" and all(self.gates[user].op == "threshold" for user in users):
                levels = [self.gates[user].detail[1] for user in users]
                self.windows[number] = min(levels), max(levels)

    def below(self, root: int, stops: dict[int, tuple[int, Floats]] | None = None) -> list[int]:
        """Each gate after its arguments."""
        order, seen, stack = [], {root}, [(root, iter(self.gates[root].args))]
        while stack:
            for arg in stack[-1][1]:
                if arg not in seen:
                    seen.add(arg)
                    stack.append((arg, iter(() if stops and arg in stops else self.gates[arg].args)))
                    break
            else:
                order.append(stack.pop()[0])
        return order

    def _users(self) -> dict[int, list[int]]:
        users = defaultdict(list)
        for number in self.below(self.root):
            for arg in self.gates[number].args:
                users[arg].append(number)
        return users

    def _coalesce(self) -> None:
        """A gate that only one of the same kind uses becomes part of it."""
        users = self._users()
        for number in self.below(self.root):
            gate = self.gates[number]
            if gate.op in FOLDS and gate.op != "vote":
                merges = (self.gates[arg].op == gate.op and len(users[arg]) == 1 for arg in gate.args)
                args = [
                    a for arg, m in zip(gate.args, merges, strict=True) for a in (self.gates[arg].args if m else [arg])
                ]
                self.gates[number] = gate._replace(args=tuple(dict.fromkeys(args) if gate.op in LOGIC else args))

    def _group(self, members: list[int], users: list[int]) -> int:
        """A new gate stands for some arguments that these gates have in common."""
        self.gates.append(Gate(self.gates[users[0]].op, tuple(members)))
        group, inside = len(self.gates) - 1, set(members)
        for user in users:
            args = self.gates[user].args
            first = next(k for k, arg in enumerate(args) if arg in inside)
            self.gates[user] = self.gates[user]._replace(
                args=(*args[:first], group, *(arg for arg in args[first:] if arg not in inside))
            )
        return group

    def modules(self) -> set[int]:
        spans, visits = self._dates()
        independent = {number for number, (start, end) in visits.items() if self._within(number, spans, start, end)}
        companions: dict[object, list[int]] = defaultdict(list)
        users = self._users()
        for number in users:
            kinds = {self.gates[user].op for user in users[number]}
            if number in independent and kinds in ({"and"}, {"or"}):
                companions[tuple(users[number])].append(number)
            elif number in independent and kinds == {"+"} and len(users[number]) == 1:
                gate = self.gates[number]
                if gate.op == "table":  # Equal terms have few sums.
                    companions[users[number][0], gate.detail].append(number)
        for members in companions.values():
            own = users[members[0]]
            if len(members) > 1 and (len(own) > 1 or len(members) < len(self.gates[own[0]].args)):
                independent.add(self._group(members, own))
        return {k for k in independent if self.gates[k].op not in ("variable", "table", "not")}

    def _within(self, number: int, spans: dict[int, tuple[int, int]], start: int, end: int) -> bool:
        own = (spans[arg] for arg in self.gates[number].args if arg not in self.constants)
        return all(start < first and last < end for first, last in own)

    def _dates(self) -> tuple[dict[int, tuple[int, int]], dict[int, tuple[int, int]]]:
        """By gate: the first and last dates at which it or anything below it is met; and those of its own visit."""
        first, last, visits = {self.root: 0}, {self.root: 0}, {}
        date, stack = 0, [(self.root, iter(self.gates[self.root].args))]
        while stack:
            number, args = stack[-1]
            for arg in args:
                last[arg] = date = date + 1
                if arg not in first and arg not in self.constants:
                    first[arg] = date
                    stack.append((arg, iter(self.gates[arg].args)))
                    break
            else:
                date += 1
                visits[stack.pop()[0]] = first[number], date
        spans: dict[int, tuple[int, int]] = {}
        for number in visits:
            own = [(first[number], last[number]), *(spans[arg] for arg in self.gates[number].args if arg in spans)]
            spans[number] = min(start for start, _ in own), max(end for _, end in own)
        return spans, visits

    def region(self, root: int, inputs: dict[int, tuple[int, Floats]]) -> Region:
        region = Region(root, {}, {}, {}, self.windows)
        tables, constants = region.tables, region.constants
        for number in self.below(root, inputs):
            gate = self.gates[number]
            sources = {tables[arg][0] if arg in tables else -1 for arg in gate.args if arg not in constants}
            if number in inputs:
                source, values = inputs[number]
            elif gate.op == "constant":
                source, values = -1, np.array([gate.detail])
            elif len(sources) > 1 or -1 in sources:
                region.gates[number] = gate
                continue
            else:
                size = next((len(tables[arg][1]) for arg in gate.args if arg in tables), 1)
                arguments = [tables[arg][1] if arg in tables else np.full(size, constants[arg]) for arg in gate.args]
                with np.errstate(all="ignore"):
                    source, values = min(sources, default=-1), gate.value(arguments)
            if (values == values[0]).all() or len(values) == 1:
                constants[number] = float(values[0])
            else:
                tables[number] = source, values
        used = {root, *(arg for gate in region.gates.values() for arg in gate.args)}
        return region._replace(tables={number: table for number, table in tables.items() if number in used})
