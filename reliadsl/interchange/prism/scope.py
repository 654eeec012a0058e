"""The names of a PRISM model, and the types of its expressions."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple, TypeAlias

from reliadsl.base.diagnostics import ModelError, error
from reliadsl.base.limits import Limits
from reliadsl.interchange.prism.syntax import Constant, Formula, Label, Property, Type, Variable
from reliadsl.interchange.reading import defined_twice, in_order, unknown
from reliadsl.ir.expr import Expr, rewrite, walk

Definition: TypeAlias = Constant | Formula | Variable | Label | Property
Key: TypeAlias = tuple[str, str]
"""The operator and the value of a node that refers to a definition: labels live apart from the other names."""

_WORDS = {"int": "an integer", "double": "a number", "bool": "a condition"}


class Facts(NamedTuple):
    """Of an expression with its formulas written out."""

    type: Type
    varies: bool = False
    """It mentions the state outside any query."""
    asks: bool = False
    """It holds a query."""
    depth: int = 0
    size: int = 1


def key_of(definition: Definition) -> Key:
    return "label" if isinstance(definition, Label | Property) else "name", definition.name.text


def references(*roots: Expr | None) -> list[Key]:
    """The definitions that the expressions mention. A query's reward structure is not one."""
    nodes = list(walk(*(root for root in roots if root)))
    structures = {id(node.args[1]) for node in nodes if node.op == "query" and node.args[1].op == "label"}
    return [(node.op, node.value) for node in nodes if node.op in ("name", "label") and id(node) not in structures]


class Scope:
    def __init__(self, definitions: Iterable[Definition], limits: Limits) -> None:
        self.limits = limits
        self.definitions: dict[Key, Definition] = {}
        for definition in definitions:
            first = self.definitions.setdefault(key_of(definition), definition)
            if first is not definition:
                raise defined_twice(definition.name, first.name.place)
        values = {key: None if isinstance(d, Variable) else d.value for key, d in self.definitions.items()}
        needs = {key: references(value) for key, value in values.items()}
        self.order = in_order(needs, lambda key: self.definitions[key].name)
        self.known: dict[Key, Facts] = {}
        self.written_out: dict[Key, Expr] = {}
        for key in self.order:
            self._define(key, self.definitions[key])

    def _define(self, key: Key, definition: Definition) -> None:
        if isinstance(definition, Variable):
            self.known[key] = Facts(definition.type, varies=True)
        elif isinstance(definition, Constant):
            found = definition.value and self.require(definition.value, definition.type, constant=True).type
            self.known[key] = Facts(definition.type or found or "int")
        elif isinstance(definition, Property):
            with suppress(ModelError):  # It is reported when it is left out, and so is whatever mentions it.
                self.known[key] = self.facts(definition.value)._replace(varies=False, asks=True)
        else:
            self.known[key] = self.require(definition.value, "bool" if isinstance(definition, Label) else None)
            self.written_out[key] = self.expand(definition.value)

    def expand(self, root: Expr) -> Expr:
        """With formulas and labels written out."""
        return rewrite(root, lambda node: None if node.args else self.written_out.get((node.op, node.value)))

    def require(self, node: Expr, wanted: Type | None, *, constant: bool = False) -> Facts:
        facts = self.facts(node)
        if wanted not in (None, facts.type) and (wanted, facts.type) != ("double", "int"):
            assert wanted is not None
            rounding = "round it with floor(...) or ceil(...)" if facts.type == "double" and wanted == "int" else None
            raise error(f"{_WORDS[wanted]} is needed here, but this is {_WORDS[facts.type]}", node.place, rounding)
        if constant and (facts.varies or facts.asks):
            raise error("this must be constant, but it depends on the state", node.place)
        return facts

    def facts(self, node: Expr) -> Facts:
        if node.op in ("name", "label"):
            if (node.op, node.value) not in self.known and (node.op, node.value) in self.definitions:
                raise error(f"it mentions `{node.value}`, which is left out", node.place)
            if (node.op, node.value) not in self.known:
                raise unknown(node.op, node.value, (name for op, name in self.definitions if op == node.op), node.place)
            return self.known[node.op, node.value]
        if node.op == "query":
            return self.require(node.args[0], "bool")._replace(type="double", varies=False, asks=True)
        if not node.args:
            return Facts("bool" if isinstance(node.value, bool) else "int" if node.op == "const" else "double")
        kind, parts = self._operation(node)
        depth, size = 1 + max(part.depth for part in parts), 1 + sum(part.size for part in parts)
        if depth > self.limits.nesting or size > self.limits.expression_size:
            limit = f"{self.limits.nesting} levels or {self.limits.expression_size:,} terms"
            raise error(f"with its formulas written out, this expression is past the limit of {limit}", node.place)
        varies = node.op != "filter" and any(part.varies for part in parts)
        return Facts(kind, varies, node.op == "filter" or any(part.asks for part in parts), depth, size)

    def _operation(self, node: Expr) -> tuple[Type, list[Facts]]:
        """The type of the result, and the operands."""
        op, args = node.op, node.args
        if op in ("and", "or", "not", "=>", "<=>"):
            return "bool", [self.require(arg, "bool") for arg in args]
        if op == "path":
            times = [self.require(arg, "double", constant=True) for arg in args[:2]]
            return "bool", times + [self.require(arg, "bool") for arg in args[2:]]
        if op == "filter":
            parts = [self.facts(args[0]), self.require(args[1], "bool")]
            return "int" if node.value == "count" else parts[0].type, parts
        if op in ("if", "==", "!="):
            left = self.facts(args[-2])
            parts = [left, self.require(args[-1], "bool" if left.type == "bool" else "double")]
            return (_widest(parts), [self.require(args[0], "bool"), *parts]) if op == "if" else ("bool", parts)
        parts = [self.require(arg, "int" if op == "mod" else "double") for arg in args]
        if op in ("<", "<=", ">", ">="):
            return "bool", parts
        return "int" if op in ("floor", "ceil", "round") else "double" if op in ("/", "logarithm") else _widest(
            parts
        ), parts


def _widest(parts: list[Facts]) -> Type:
    return "double" if any(part.type == "double" for part in parts) else parts[0].type
