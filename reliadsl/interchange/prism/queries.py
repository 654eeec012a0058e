"""PRISM's queries as measure calls, for the initial state."""

from __future__ import annotations

import math

from reliadsl.base.diagnostics import Place, error
from reliadsl.interchange.prism.composition import Move
from reliadsl.interchange.prism.logic import exclusive, negated, single_state
from reliadsl.interchange.prism.names import Names
from reliadsl.interchange.prism.program import Program
from reliadsl.interchange.reading import unknown
from reliadsl.ir.calls import ABSENT
from reliadsl.ir.expr import FALSE, ONE, TRUE, ZERO, Expr, apply, const, joined, param, rewrite, walk
from reliadsl.ir.printing import written_call

_INFINITY = const(math.inf)
_FILTERS_OF_ONE_STATE = ("state", "first", "min", "max", "avg", "sum", "+", "forall", "exists", "&", "|", "count")


class NotCarried(Exception):
    """A property that no measure expresses."""

    def __init__(self, reason: str, place: Place | None, hint: str | None = None) -> None:
        self.reason, self.place, self.hint = reason, place, hint


class Queries:
    def __init__(self, program: Program, names: Names) -> None:
        self.program, self.scope, self.names = program, program.scope, names

    def measure(self, node: Expr) -> Expr:
        """A PRISM expression in which the queries have become calls."""
        facts = self.scope.facts(node)
        if not facts.asks and not facts.varies:
            return node
        if not facts.asks and facts.type == "bool":
            return apply(">", self._call("prob", node, ZERO), const(0.5))
        if not facts.asks:
            return self._call("mean", node, ZERO)
        if node.op == "foreign":
            raise NotCarried(f"no measure corresponds to `{node.value}`", node.place)
        if node.op in ("name", "label"):
            is_property = (node.op, node.value) not in self.scope.written_out
            return node if is_property else self.measure(self.scope.expand(node))
        if node.op == "filter":
            return self._filter(node)
        if node.op == "query":
            return self._query(node)
        if node.op == "path":
            raise NotCarried("a path operator stands outside P[...]", node.place)
        return self._almost_sure(node) or node.with_args([self.measure(arg) for arg in node.args])

    def _call(self, function: str, *args: Expr, **keywords: Expr) -> Expr:
        named = (param(f"{word}={self.names.text(value)}") for word, value in keywords.items() if value != FALSE)
        return written_call(function, *(arg for arg in args if arg != ABSENT), *named)

    def _filter(self, node: Expr) -> Expr:
        value, states = node.args
        start = {name: self.scope.expand(first) for name, first in self.program.starts.items()}
        if node.value not in _FILTERS_OF_ONE_STATE or single_state(self.scope.expand(states), set(start)) != start:
            hint = "to start from another state, change the variables' first values"
            raise NotCarried("measures start from the initial state, and this filter asks for others", node.place, hint)
        return self.measure(value)

    def _almost_sure(self, node: Expr) -> Expr | None:
        """P>=1 [F c] and P<1 [F c], which a rounded probability could not decide."""
        if node.op not in (">=", "<") or node.args[0].op != "query" or node.args[1].value != 1:
            return None
        path = node.args[0].args[0]
        if node.args[0].value != "P" or path.op != "path" or path.value != "F" or path.args[:2] != (ABSENT, ABSENT):
            return None
        return apply("<" if node.op == ">=" else "==", self._call("time_to", self._state(path.args[2])), _INFINITY)

    def _state(self, condition: Expr) -> Expr:
        if any(node.op == "path" for node in walk(condition)) and "query" not in condition.ops:
            raise NotCarried("no measure corresponds to a path operator inside another", condition.place)
        if self.scope.facts(condition).asks:
            raise NotCarried("no measure corresponds to a query inside another", condition.place)
        return condition

    def _query(self, node: Expr) -> Expr:
        path, structure = node.args
        if node.value == "R":
            return self._reward(self._structure(structure, node.place), path)
        if node.value == "S":
            return self._call("prob", self._state(path))
        if path.op != "path":
            return self._call("prob", self._state(path), ZERO)
        start, end, *operands = path.args
        if node.value == "T":
            if path.value != "F" or (start, end) != (ABSENT, ABSENT):
                raise NotCarried("T takes only an unbounded F", path.place)
            return self._call("time_to", self._state(operands[0]))
        return self._probability(path, start, end, [self._state(operand) for operand in operands])

    def _probability(self, path: Expr, start: Expr, end: Expr, operands: list[Expr]) -> Expr:
        first, last = operands[0], operands[-1]
        match path.value:
            case "F":
                return self._until(TRUE, last, start, end, path)
            case "U":
                return self._until(first, last, start, end, path)
            case "G" if start == end != ABSENT:
                return self._call("prob", last, end)
            case "G":
                return apply("-", ONE, self._until(TRUE, negated(last), start, end, path))
            case "R":
                return apply("-", ONE, self._until(negated(first), negated(last), start, end, path))
            case "W":
                failed = joined("and", [negated(first), negated(last)])
                return apply("-", ONE, self._until(negated(last), failed, start, end, path))
        if (start, end) != (ABSENT, ABSENT):
            raise NotCarried("X takes no time bound", path.place)
        return self._next(last)

    def _until(self, allowed: Expr, target: Expr, start: Expr, end: Expr, path: Expr) -> Expr:
        avoided = FALSE if negated(allowed) == target else negated(allowed)
        by_end = self._call("reach", target, end, avoiding=avoided)
        if start == ABSENT or start.value == 0:
            return by_end
        if allowed == TRUE and start == end:
            return self._call("prob", target, end)
        left, right = self.scope.expand(allowed), self.scope.expand(target)
        if exclusive(left, negated(right)):
            # The left side implies the target, so it need only last until the window opens.
            within = apply("-", ONE, self._call("reach", negated(allowed), start))
        elif exclusive(left, right):
            # A visit to the target before the window opens breaks the left side, so the first visit decides.
            difference = apply("-", by_end, self._call("reach", target, start, avoiding=avoided))
            within = apply("*", self._call("prob", allowed, ZERO), difference)
        else:
            hint = "add `var late: bool` and `after T when not late do late = true`, and ask for `late and` the target"
            raise NotCarried("no measure ignores the visits that come before a lower time bound", path.place, hint)
        return within if start.op in ("const", "real") else apply("if", apply(">", start, ZERO), within, by_end)

    def _next(self, target: Expr) -> Expr:
        """The share of the initial state's rates that leads into the target. A deadlock stays where it is."""
        written, into, out = self.scope.expand(target), [], []
        if self.scope.facts(target).size * sum(1 for _ in self.program.moves) > self.program.limits.expression_size:
            raise NotCarried("this X would make too long an expression", target.place)
        for _, move in self.program.moves:
            after = _after(move, written)
            guard = joined("and", (part.command.guard for part in move))
            rate = joined("*", (part.command.rate for part in move))
            into.append(apply("if", joined("and", [guard, after]), rate, ZERO))
            out.append(apply("if", guard, rate, ZERO))
        entering, leaving = (self._call("mean", joined("+", terms), ZERO) for terms in (into, out))
        return apply("if", apply(">", leaving, ZERO), apply("/", entering, leaving), self._call("prob", target, ZERO))

    def _structure(self, structure: Expr, place: Place | None) -> int:
        known = [rewards.name.text for rewards in self.program.rewards]
        if structure.op == "label":
            if structure.value not in known:
                raise unknown("reward structure", structure.value, known, structure.place)
            return known.index(structure.value)
        if structure != ABSENT and structure.op != "const":
            raise NotCarried("its reward structure is chosen by an expression", structure.place, "give its name")
        number = 1 if structure == ABSENT else int(structure.value)
        if not 1 <= number <= len(known):
            raise error(f"the model has no reward structure number {number}", structure.place or place)
        return number - 1

    def _reward(self, structure: int, path: Expr) -> Expr:
        reward = param(self.names["reward", structure])
        start, end, *operands = path.args
        if path.value == "S":
            return self._call("mean", reward)
        if path.value == "I" and start == end:
            # PRISM counts only the state rewards here.
            items = self.program.rewards[structure].items
            terms = (v if guard == TRUE else apply("if", guard, v, ZERO) for action, guard, v in items if not action)
            return self._call("mean", joined("+", terms) if any(item.action for item in items) else reward, end)
        if path.value == "C" and start == ABSENT:
            return self._call("total", reward, param("until=false") if end == ABSENT else end)
        if path.value == "F" and (start, end) == (ABSENT, ABSENT):
            target = self._state(operands[0])
            certain = apply("<", self._call("time_to", target), _INFINITY)
            total = self._call("total", reward, param(f"until={self.names.text(target)}"))
            return apply("if", certain, total, _INFINITY)
        raise NotCarried("R takes only F, C, C<=t, I=t and S", path.place)


def _after(move: Move, condition: Expr) -> Expr:
    values = {name.text: value for part in move for name, value in part.command.assignments}
    return rewrite(condition, lambda node: values.get(node.value) if node.op == "name" else None)
