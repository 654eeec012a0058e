"""An expression over several parts as a circuit, whose variables are the parts' outcomes."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.base.diagnostics import Diagnostic, ModelError
from reliadsl.ir.evaluate import Frame, numbers_over
from reliadsl.ir.expr import FALSE, Expr, const, rewrite
from reliadsl.ir.instance import Instance
from reliadsl.ir.operators import COMPARE, is_comparison
from reliadsl.numerics.diagrams.circuit import Circuit
from reliadsl.numerics.diagrams.diagram import TooLarge
from reliadsl.numerics.diagrams.modules import network
from reliadsl.numerics.diagrams.network import Network
from reliadsl.reductions.decomposition.behaviour import Behaviour
from reliadsl.reductions.decomposition.parts import Parts, Unit
from reliadsl.solving.queries import Declined

T = TypeVar("T")

_NONE: Unit = ()
SEVERAL: Unit = (-1,)
_FOLDED = ("and", "or", "+", "*", "min", "max")


class Owners:
    """The unit that each node of an expression reads: none, one, or `SEVERAL`."""

    def __init__(self, read_by: Callable[[Expr], Iterable[Unit]]) -> None:
        """`read_by` leaves the node's arguments aside."""
        self._read_by = read_by
        self._known: dict[Expr, Unit] = {}
        self._gathered: dict[Expr, Expr] = {}
        self.atoms: dict[Unit, dict[Expr, None]] = defaultdict(dict)
        """The greatest pieces that read one unit, of all that has been gathered."""

    @staticmethod
    def among(parts: Parts, units: Iterable[Unit] = ()) -> Owners:
        """Each part is a unit of its own, unless it is in one of these."""
        unit_of, read_by = {part: unit for unit in units for part in unit}, parts.partition.read_by
        return Owners(lambda node: [unit_of.get(part, (part,)) for part in read_by(node)])

    def __call__(self, node: Expr) -> Unit:
        if (owner := self._known.get(node)) is None:
            found = {*self._read_by(node), *map(self, node.args)}
            found.discard(_NONE)
            owner = self._known[node] = SEVERAL if len(found) > 1 else found.pop() if found else _NONE
        return owner

    def gathered(self, node: Expr) -> Expr:
        """Terms that read the same unit become one atom."""
        if (owner := self(node)) != SEVERAL:
            if owner:
                self.atoms[owner][node] = None
            elif node.mentions_state:
                raise Declined("the measure counts copies without reading their state")
            return node
        if node not in self._gathered:
            args: Sequence[Expr] = node.args
            if node.op in _FOLDED:
                groups = defaultdict(list)
                for position, arg in enumerate(args):
                    groups[position if self(arg) in (SEVERAL, _NONE) else self(arg)].append(arg)
                args = [own[0] if len(own) == 1 else Expr(node.op, tuple(own)) for own in groups.values()]
            self._gathered[node] = node.with_args([self.gathered(arg) for arg in args])
        return self._gathered[node]


def lowered(root: Expr, circuit: Circuit, instance: Instance, leaf: Callable[[Expr], int | None]) -> int:
    """The gate for an expression. `leaf` gives the gates of those nodes that are not to be taken apart."""
    done: dict[Expr, int] = {}

    def visit(node: Expr) -> int:
        if (number := done.get(node)) is None:
            if (number := leaf(node)) is None:
                number = gate(node) if node.mentions_state else circuit.constant(instance.value(node))
            done[node] = number
        return number

    def gate(node: Expr) -> int:
        match node.op:
            case "and" | "or" | "+" | "*" | "min" | "max":
                return circuit.fold(node.op, [visit(arg) for arg in node.args])
            case "not":
                return circuit.negation(visit(node.args[0]))
            case "if":
                return circuit.choice(*map(visit, node.args))
            case "-" | "neg":
                *added, taken = map(visit, node.args)
                return circuit.fold("+", [*added, circuit.fold("*", [circuit.constant(-1), taken])])
            case "var" | "list" | "law":
                raise Declined("the state of one part chooses among the others, or among lists or distributions")
        if is_comparison(node.op):
            return circuit.compare(COMPARE[node.op], *map(visit, node.args))
        varying = [arg for arg in node.args if arg.mentions_state]
        slots = {arg: Expr("slot", (), k) for k, arg in enumerate(varying)}
        filled = rewrite(node, lambda n: slots.get(n) or (const(instance.values[n.value]) if n.op == "param" else None))
        return circuit.function(_Formula(filled), [visit(arg) for arg in varying])

    return visit(root)


@dataclass(frozen=True)
class _Formula:
    expr: Expr

    def __call__(self, *columns: Floats) -> Floats:
        try:
            return numbers_over(self.expr, _Columns(columns))
        except ModelError as fault:  # Perhaps only in a state where its value is not needed.
            raise Declined(fault.diagnostics[0].message) from None


class _Columns(Frame):
    def __init__(self, columns: Sequence[Floats]) -> None:
        super().__init__({})
        self._columns, self.size = columns, len(columns[0])

    def read(self, node: Expr) -> Any:
        return self._columns[node.value]


class Logic:
    """`stops` holds the units that are solved as one and stop for good, each with the condition on which it does.

    The outcomes of the parts also tell the value of each of `also`.
    """

    def __init__(
        self, parts: Parts, expr: Expr, stops: Mapping[Unit, Expr] | None = None, also: Sequence[Expr] = ()
    ) -> None:
        self.parts, stops = parts, stops or {}
        owners = Owners.among(parts, stops)
        expr = owners.gathered(expr)
        for atom in also:
            if owners(atom) in (SEVERAL, _NONE):
                raise Declined("an event does not lie in one part")
            owners.gathered(atom)
        self.behaviours: list[Behaviour] = []
        """By variable. Parts that are alike have the same one."""
        self.columns: dict[Expr, tuple[int, Floats]] = {}
        """By atom, its variable and its value in each outcome."""
        for unit, atoms in owners.atoms.items():
            behaviour = self._behaviour(unit, [*atoms, stops.get(unit, FALSE)])
            self.columns |= {atom: (len(self.behaviours), behaviour.values[:, k]) for k, atom in enumerate(atoms)}
            self.behaviours.append(behaviour)
        self.distinct = list(dict.fromkeys(self.behaviours))
        self._circuit = Circuit()
        self._root = lowered(expr, self._circuit, parts.instance, self._table)

    def _behaviour(self, unit: Unit, exprs: list[Expr]) -> Behaviour:
        view = self.parts.view(unit, exprs)
        return self.parts.remembered(
            (Behaviour, view.likeness), lambda: Behaviour(self.parts.problem_of(view), view.exprs[:-1], view.exprs[-1])
        )

    def _table(self, node: Expr) -> int | None:
        if node not in self.columns:
            return None
        variable, values = self.columns[node]
        return self._circuit.table(variable, values.tolist())

    def may_fall(self, moves: Callable[[Behaviour], Ints]) -> bool:
        """False if these moves of the parts are sure never to lower its value."""
        return self._circuit.trend(self._root, [moves(behaviour) for behaviour in self.behaviours])[1]

    @cached_property
    def network(self) -> Network:
        circuit, count = self._circuit, len(self.behaviours)
        found = self._limited((Network, self._root, count, *circuit.gates), network, circuit, self._root, count)
        if not np.isfinite(found.values).all():
            raise Declined("the measure is not a finite number for some outcomes of the parts")
        return found

    def paired(self, moves: Sequence[Ints], together: bool) -> tuple[Network, Ints]:
        key = self.network, together, *(own.tobytes() for own in moves)
        return self._limited(key, self.network.paired, moves, together)

    def _limited(self, key: tuple[Any, ...], build: Callable[..., T], *arguments: Any) -> T:
        def built() -> T | Declined:
            try:
                return build(*arguments, self.parts.most_bytes)
            except TooLarge:
                return too_large(self.parts.most_bytes)

        if isinstance(found := self.parts.remembered(key, built), Declined):
            raise found
        return found


def too_large(most_bytes: int) -> Declined:
    reason = f"the decision diagram outgrows its limit of {math.ceil(most_bytes / 1e6):,} MB"
    return Declined(reason, excess=Diagnostic(reason, None, "the limit grows with --max-states"))
