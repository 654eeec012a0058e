"""Independent parts of a model as the basic events of a fault tree, with their probabilities in Open-PSA's terms."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import NamedTuple
from xml.etree.ElementTree import Element

from reliadsl.base.diagnostics import Diagnostic, ModelError, error, warning
from reliadsl.interchange.export.event_formulas import Leaf, number
from reliadsl.interchange.openpsa.expressions import DEFAULT_MISSION_TIME
from reliadsl.ir.calls import Reward, rate_call
from reliadsl.ir.expr import Expr, apply, const, walk
from reliadsl.ir.model import Measure
from reliadsl.ir.printing import number_text
from reliadsl.ir.submodel import Copies, Submodel
from reliadsl.measures.solver import Solver

_MOST_NAMED = 5


class Literal(NamedTuple):
    part: int
    holds: bool


class Definition(NamedTuple):
    name: str
    description: str
    probability: Element


class _Asked(NamedTuple):
    condition: Expr
    meaning: Hashable
    """Equal for conditions that are the same. For one on a single variable, the values at which it holds."""
    leaf: Leaf
    """The first variable that it reads."""


class BasicEvents:
    def __init__(self, solver: Solver, copies: Copies) -> None:
        self.solver, self.copies, self.partition = solver, copies, copies.partition
        self.instance = copies.partition.instance
        self._parts: dict[Expr, frozenset[int]] = {}
        self._asked: dict[int, _Asked] = {}

    def parts_of(self, node: Expr) -> frozenset[int]:
        """Those that it reads, up to two."""
        if node not in self._parts:
            found = set(self.partition.read_by(node)).union(*map(self.parts_of, node.args))
            self._parts[node] = frozenset(sorted(found)[:2])
        return self._parts[node]

    def is_flag(self, node: Expr) -> bool:
        return node.op == "var" and Leaf(node, self.copies).values == range(2)

    def literal(self, condition: Expr, holds: bool) -> Literal | bool:
        """For a condition on one part, or on none."""
        if not self.parts_of(condition):
            return bool(self.instance.value(condition)) == holds
        (part,), leaf = (
            self.parts_of(condition),
            Leaf(next(node for node in walk(condition) if node.op == "var"), self.copies),
        )
        while condition.op == "not":
            condition, holds = condition.args[0], not holds
        meaning: Hashable = condition
        if (inside := leaf.where(condition)) is not None:
            outside = frozenset(leaf.values) - inside
            if not inside or not outside:
                return bool(inside) == holds
            down, start = leaf.component.down, leaf.own(leaf.variable.start)
            failed = down and leaf.where(leaf.own(down))
            if failed == outside or (failed != inside and self.instance.value(start) in inside):
                condition, inside, holds = apply("not", condition), outside, not holds
            meaning = leaf.node, inside
        elif self._asked[part].condition.op == "not" if part in self._asked else not holds:
            condition, holds = apply("not", condition), not holds
        first = self._asked.setdefault(part, _Asked(condition, meaning, leaf))
        if first.meaning != meaning:
            raise self._dependent(part, first.leaf, leaf)
        return Literal(part, holds)

    def _dependent(self, part: int, first: Leaf, second: Leaf) -> ModelError:
        one, other = first.name, second.name
        message = (
            f"the failure logic asks two things of `{one}`"
            if one == other
            else f"`{one}` and `{other}` depend on each other"
        )
        tie = next((tie.place for tie in self.partition.ties if self.partition.part_of[tie.reader] == part), None)
        hint = "a static tree needs independent events; what is dependent becomes one event if one gate gathers it"
        return error(message, tie or second.node.place, hint)

    def definitions(self, time: float | None) -> tuple[dict[int, Definition], list[Diagnostic]]:
        """With a time, every probability is a number."""
        formulas = {} if time is not None else {part: self._formula(part) for part in self._asked}
        found = {part: formula for part, formula in formulas.items() if formula is not None}
        warnings, lacking = [], [part for part in self._asked if part not in found]
        if time is None:
            given = self.instance.values.get("mission_time")
            time = given if isinstance(given, float) else DEFAULT_MISSION_TIME
        if formulas and lacking:
            listed = ", ".join(map(self._title, lacking[:_MOST_NAMED])) + " and others" * (len(lacking) > _MOST_NAMED)
            message = f"Open-PSA has no formula for {listed}, so the tree holds only at the time {number_text(time)}"
            warnings.append(warning(message, self._asked[lacking[0]].leaf.component.place, "choose the time with --at"))
        found |= {part: self._probability(part, time, warnings) for part in lacking}
        descriptions = {part: asked.leaf.component.description for part, asked in self._asked.items()}
        return {part: Definition(self._title(part), text, found[part]) for part, text in descriptions.items()}, warnings

    def _formula(self, part: int) -> Element | None:
        _, meaning, leaf = self._asked[part]
        if len(self.partition.parts[part]) == 1 and isinstance(meaning, tuple) and len(meaning[1]) == 1:
            return leaf.formula(*meaning[1])
        return None

    def _title(self, part: int) -> str:
        others = len({piece[:2] for piece in self.partition.parts[part] if piece.component}) - 1
        return self._asked[part].leaf.name + f" with {others} more" * (others > 0)

    def _probability(self, part: int, time: float, warnings: list[Diagnostic]) -> Element:
        """From that part alone."""
        condition, _, leaf = self._asked[part]
        alone, name = Submodel(self.partition, self.partition.parts[part]), self._title(part)
        call = rate_call(Reward(alone.expression(condition)), None if time == math.inf else const(time))
        model = alone.model._replace(measures=(Measure(name, call, leaf.component.place, ""),))
        run = Solver(model, self.solver.options).solve()
        if run.errors:
            raise ModelError(*run.errors)
        warnings += [
            *run.warnings,
            *(warning(f"{name}: {x}", leaf.component.place) for x in run.measures[name].warnings),
        ]
        return number(min(max(float(run.measures[name].value), 0.0), 1.0))
