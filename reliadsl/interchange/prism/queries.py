"""PRISM's queries as measure calls. One that no measure expresses raises `ModelError`."""

from __future__ import annotations

from reliadsl.base.diagnostics import Place, error
from reliadsl.interchange.prism.composition import Move
from reliadsl.interchange.prism.logic import negated, single_state
from reliadsl.interchange.prism.names import Names
from reliadsl.interchange.prism.paths import INFINITY, Paths, Until
from reliadsl.interchange.prism.program import Program
from reliadsl.interchange.reading import unknown
from reliadsl.ir.calls import ABSENT
from reliadsl.ir.expr import FALSE, ONE, TRUE, ZERO, Expr, apply, const, joined, param, rewrite, walk
from reliadsl.ir.printing import written_call

_SYNONYMS = {"+": "sum", "&": "forall", "|": "exists"}
_FILTERS = ("state", "first", "min", "max", "avg", "sum", "count", "forall", "exists")
_ONLY_SHOW = ("print", "printall", "store")
"""Their value is that of the initial state."""


class Queries:
    def __init__(self, program: Program, names: Names) -> None:
        self.program, self.scope, self.names = program, program.scope, names
        self.paths = Paths(self._call)

    def measure(self, node: Expr) -> Expr:
        """A PRISM expression in which the queries have become calls."""
        facts = self.scope.facts(node)
        if not facts.asks and not facts.varies:
            return node
        if not facts.asks:
            return self.paths.now(node) if facts.type == "bool" else self._call("mean", node, ZERO)
        if node.op in ("name", "label"):
            is_property = (node.op, node.value) not in self.scope.written_out
            return node if is_property else self.measure(self.scope.expand(node))
        if node.op == "filter":
            return self._filter(node)
        if node.op == "query":
            return self._query(node)
        if node.op == "path":
            raise error("a path operator stands outside P[...]", node.place)
        return self._from_the_graph(node) or node.with_args([self.measure(arg) for arg in node.args])

    def _call(self, function: str, *args: Expr, **keywords: Expr) -> Expr:
        given = {word: value for word, value in keywords.items() if value != (FALSE if word == "avoiding" else ABSENT)}
        named = (param(f"{word}={self.names.text(value)}") for word, value in given.items())
        return written_call(function, *(arg for arg in args if arg != ABSENT), *named)

    def _filter(self, node: Expr) -> Expr:
        operator, (value, states) = _SYNONYMS.get(node.value, node.value), node.args
        start = {name: self.scope.expand(first) for name, first in self.program.starts.items()}
        if operator not in (*_FILTERS, *_ONLY_SHOW):
            raise error(f"no measure corresponds to the filter `{operator}` here", node.place)
        if operator in _ONLY_SHOW or single_state(self.scope.expand(states), set(start)) == start:
            return self.measure(value)
        if operator == "first" and single_state(self.scope.expand(states), set(start)) is None:
            raise error(
                "the states have no order here, so none is the first", node.place, "use `state`, `min` or `max`"
            )
        if not self.scope.facts(states).asks:
            return self._over(operator, states, self.measure(value))
        if operator in ("state", "first"):
            raise error("no measure corresponds to a query that picks the one state of a filter", states.place)
        # Where the condition fails, the value is one that cannot change the result.
        inside, neutral = self.measure(states), {"min": INFINITY, "max": const(-INFINITY.value), "forall": TRUE}
        otherwise = neutral.get(operator, FALSE if self.scope.facts(value).type == "bool" else ZERO)
        return self._over(operator, TRUE, apply("if", inside, self.measure(value), otherwise), inside)

    def _over(self, operator: str, states: Expr, value: Expr, counted: Expr = ONE) -> Expr:
        def taking(word: str, measure: Expr = value) -> Expr:
            return self._call("starting", states, **{word: measure})

        match operator:
            case "state" | "first":
                return self._call("starting", states, value)
            case "avg":
                return apply("/", taking("sum"), taking("sum", counted))
            case "forall":
                return apply("==", taking("sum", apply("not", value)), ZERO)
            case "exists":
                return apply(">", taking("sum"), ZERO)
        return taking("sum" if operator == "count" else operator)

    def _from_the_graph(self, node: Expr) -> Expr | None:
        """A probability's bound of 0 or 1."""
        if node.op not in ("<", "<=", ">", ">=") or node.args[0].op != "query" or node.args[0].value not in ("P", "S"):
            return None
        (query, bound), path = node.args, node.args[0].args[0]
        if bound.op not in ("const", "real") or bound.value not in (0, 1):
            return None
        if (node.op in (">=", "<")) == (bound.value == 0):
            return const(node.op in (">=", "<="))
        if query.value == "S":
            condition = self._state(path)
            passed = self.paths.lasts(condition) if bound.value == 0 else negated(self.paths.lasts(negated(condition)))
        elif path.op != "path" or path.value == "X":
            opposite = path.with_args((*path.args[:2], negated(path.args[2]))) if path.op == "path" else negated(path)
            possible = apply(">", self._query(query.with_args((opposite if bound.value else path, ABSENT))), ZERO)
            passed = possible if bound.value == 0 else negated(possible)
        else:
            passed = (self.paths.is_possible if bound.value == 0 else self.paths.is_sure)(self._until(path))
        return passed if node.op in (">", ">=") else negated(passed)

    def _state(self, condition: Expr) -> Expr:
        if any(node.op == "path" for node in walk(condition)) and "query" not in condition.ops:
            raise error("no measure corresponds to a path operator inside another", condition.place)
        if self.scope.facts(condition).asks:
            raise error("no measure corresponds to a query inside another", condition.place)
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
                raise error("T takes only an unbounded F", path.place)
            return self._call("time_to", self._state(operands[0]))
        if path.value != "X":
            return self.paths.probability(self._until(path))
        if (start, end) != (ABSENT, ABSENT):
            raise error("X takes no time bound", path.place)
        return self._next(self._state(operands[0]))

    def _until(self, path: Expr) -> Until:
        start, end, *operands = path.args
        until = Until.of(path.value, start, end, [self._state(operand) for operand in operands])
        if until.opposite and self.scope.expand(until.target).op in ("name", "if"):
            # `1 - reach(c)` keeps its digits only where c is plainly a condition.
            return until._replace(target=apply("==", until.target, TRUE))
        return until

    def _next(self, target: Expr) -> Expr:
        """The share of the initial state's rates that leads into the target. A deadlock stays where it is."""
        written, into, out = self.scope.expand(target), [], []
        if self.scope.facts(target).size * sum(1 for _ in self.program.moves) > self.program.limits.expression_size:
            raise error("this X would make too long an expression", target.place)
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
            raise error("its reward structure is chosen by an expression", structure.place, "give its name")
        number = 1 if structure == ABSENT else int(structure.value)
        if not 1 <= number <= len(known):
            raise error(f"the model has no reward structure number {number}", structure.place or place)
        return number - 1

    def _reward(self, structure: int, path: Expr) -> Expr:
        reward = param(self.names["reward", structure])
        refusal = error("R takes only F, C, C<=t, I=t and S", path.place)
        if path.op != "path":
            raise refusal
        start, end, *operands = path.args
        if path.value == "S":
            return self._call("mean", reward)
        if path.value == "I" and start == end:
            # PRISM counts only the state rewards here.
            items = self.program.rewards[structure].items
            terms = (v if guard == TRUE else apply("if", guard, v, ZERO) for action, guard, v in items if not action)
            return self._call("mean", joined("+", terms) if any(item.action for item in items) else reward, end)
        if path.value == "C" and start == ABSENT:
            return self._call("total", reward, end, until=FALSE if end == ABSENT else ABSENT)
        if path.value == "F" and (start, end) == (ABSENT, ABSENT):
            target = self._state(operands[0])
            certain = apply("<", self._call("time_to", target), INFINITY)
            total = self._call("total", reward, until=target)
            return apply("if", certain, total, INFINITY)
        raise refusal


def _after(move: Move, condition: Expr) -> Expr:
    values = {name.text: value for part in move for name, value in part.command.assignments}
    return rewrite(condition, lambda node: values.get(node.value) if node.op == "name" else None)
