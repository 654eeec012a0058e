"""PRISM text to `syntax`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from functools import cache
from itertools import groupby
from typing import Any, cast

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken
from lark.visitors import Transformer_NonRecursive

from reliadsl.base.bundled import GRAMMAR
from reliadsl.base.diagnostics import Diagnostic, ModelError, Place, error, warning
from reliadsl.base.limits import Limits
from reliadsl.interchange.prism import syntax
from reliadsl.interchange.prism.syntax import UNLABELLED, Name, ProcessStep
from reliadsl.ir.calls import ABSENT
from reliadsl.ir.expr import ONE, TRUE, Expr, const
from reliadsl.ir.operators import Op

# One character for one, so that columns stay right.
_PASTED = str.maketrans("‐‑‒–—−“”„‘’′×\u200b\u2060\ufeff", "------\"\"\"'''*   ")
_OPERATORS = {"=": "==", "&": "and", "|": "or"}
_FUNCTIONS = {
    "min": ("min", None),
    "max": ("max", None),
    "floor": ("floor", 1),
    "ceil": ("ceil", 1),
    "round": ("round", 1),
    "pow": ("^", 2),
    "mod": ("mod", 2),
    "log": ("logarithm", 2),
}
_COMMENT = re.compile(r'((?:[^"/]|"[^"]*"|/(?!/))*)//+(.*)')
_HABITS = {"==": "=", "&&": "&", "**": "pow(x, y)", "#": "// for a comment", "≤": "<=", "≥": ">=", "≠": "!=", "→": "->"}
_CLOSERS = {
    "SEMICOLON": ";",
    "RPAR": ")",
    "RSQB": "]",
    "COLON": ":",
    "ENDMODULE": "endmodule",
    "ENDREWARDS": "endrewards",
}


@cache
def _parser(start: str) -> Lark:
    files = ["prism.lark", "prism_properties.lark"] if start == "properties" else ["prism.lark"]
    return Lark("\n".join((GRAMMAR / file).read_text(encoding="utf-8") for file in files), start=start, parser="lalr")


class Reader:
    """Parses one text. `warnings` gathers what tools may read differently."""

    def __init__(self, text: str, name: str, limits: Limits, warnings: list[Diagnostic]) -> None:
        self.name, self.limits, self.warnings = name, limits, warnings
        self.lines = re.split(r"\r\n|\r|\n", text)

    def file(self, start: str) -> syntax.File:
        """`start` is "model" or "properties"."""
        found = ((number, _COMMENT.match(line)) for number, line in enumerate(self.lines, 1))
        comments = {number: (match[2].strip(), not match[1].strip()) for number, match in found if match}
        return syntax.File(self._parse(start), self.place_at(1, 1), comments)

    def expression(self) -> Expr:
        value: Expr = self._parse("expr")
        return value

    def place_at(self, line: int, column: int, length: int = 1) -> Place:
        return Place(self.name, line, column, length, self.lines[line - 1])

    def place(self, token: Token) -> Place:
        return self.place_at(token.line or 1, token.column or 1, len(token))

    def _parse(self, start: str) -> Any:
        try:
            tree = _parser(start).parse("\n".join(self.lines).translate(_PASTED))
        except (UnexpectedCharacters, UnexpectedToken) as fault:
            raise self._syntax_error(fault) from None
        return _Builder(self).transform(tree)

    def _syntax_error(self, fault: UnexpectedCharacters | UnexpectedToken) -> ModelError:
        if isinstance(fault, UnexpectedToken):
            place, expected = self.place(fault.token), fault.accepts or fault.expected
            found = "the end of the text" if fault.token.type == "$END" else repr(fault.token[:40])
        else:
            place, expected, found = self.place_at(fault.line, fault.column), fault.allowed, repr(fault.char)
        near = place.source_line[max(0, place.column - 2) : place.column + 1]
        habits = [f"PRISM writes {right}, not {wrong}" for wrong, right in _HABITS.items() if wrong in near]
        closers = [f"is `{text}` missing before this?" for name, text in _CLOSERS.items() if name in (expected or ())]
        return error(f"this is not valid PRISM: did not expect {found}", place, next(iter(habits + closers), None))


class _Builder(Transformer_NonRecursive[Token, Any]):
    """One method for each rule of the grammar."""

    def __init__(self, reader: Reader) -> None:
        super().__init__(visit_tokens=False)
        self.reader = reader
        self.depths: dict[int, int] = {}

    def _call_userfunc(self, tree: Tree[Token], new_children: Any = None) -> Any:
        # Lark's own would wrap a ModelError in an exception of its own.
        method: Callable[..., Any] = getattr(self, tree.data)
        return method(*new_children)

    def _node(self, op: str, args: Sequence[Expr], place: Place | None, value: Any = None) -> Expr:
        node = Expr(cast(Op, op), tuple(args), value, place)
        self.depths[id(node)] = 1 + max((self.depths.get(id(arg), 0) for arg in args if arg.args), default=0)
        if self.depths[id(node)] > self.reader.limits.nesting:
            raise error(f"this expression is nested deeper than the limit of {self.reader.limits.nesting}", place)
        return node

    def _name(self, token: Token) -> Name:
        return Name(token.strip('"'), self.reader.place(token))

    def model(self, *statements: syntax.Statement) -> tuple[syntax.Statement, ...]:
        return statements

    properties = model

    def model_type(self, word: Token) -> syntax.ModelType:
        return syntax.ModelType(self._name(word))

    def constant(self, kind: syntax.Type | None, name: Token, value: Expr | None) -> syntax.Constant:
        return syntax.Constant(self._name(name), kind, value)

    def constant_type(self, word: Token) -> str:
        return "double" if word in ("rate", "prob") else str(word)

    old_constant_type = constant_type

    def formula(self, name: Token, value: Expr) -> syntax.Formula:
        return syntax.Formula(self._name(name), value)

    def label(self, name: Token, value: Expr) -> syntax.Label:
        return syntax.Label(self._name(name), value)

    def global_variable(self, variable: syntax.Variable) -> syntax.Variable:
        return variable

    def initial(self, word: Token, condition: Expr) -> syntax.Initial:
        return syntax.Initial(condition, self.reader.place(word))

    def module(self, name: Token, *parts: syntax.Variable | list[syntax.Command]) -> syntax.Module:
        variables = tuple(part for part in parts if isinstance(part, syntax.Variable))
        commands = tuple(command for part in parts if isinstance(part, list) for command in part)
        return syntax.Module(self._name(name), variables, commands)

    def renamed_module(self, name: Token, base: Token, *renamings: tuple[Name, Name]) -> syntax.RenamedModule:
        return syntax.RenamedModule(self._name(name), self._name(base), renamings)

    def renaming(self, old: Token, new: Token) -> tuple[Name, Name]:
        return self._name(old), self._name(new)

    def ranged_variable(self, name: Token, low: Expr, high: Expr, start: Expr | None) -> syntax.Variable:
        return syntax.Variable(self._name(name), "int", (low, high), start)

    def bool_variable(self, name: Token, start: Expr | None) -> syntax.Variable:
        return syntax.Variable(self._name(name), "bool", (), start)

    def unbounded_variable(self, name: Token, start: Expr | None) -> syntax.Variable:
        return syntax.Variable(self._name(name), "int", (), start)

    def command(self, action: Name, guard: Expr, *branches: tuple[Expr, Any]) -> list[syntax.Command]:
        return [syntax.Command(action.text, guard, rate, update, action.place) for rate, update in branches]

    def action(self, bracket: Token, name: Token | None) -> Name:
        return self._name(name) if name else Name(UNLABELLED, self.reader.place(bracket))

    def unit_branch(self, update: Any) -> tuple[Expr, Any]:
        return ONE, update

    def branch(self, rate: Expr, update: Any) -> tuple[Expr, Any]:
        return rate, update

    def update(self, *assignments: syntax.Assignment) -> tuple[syntax.Assignment, ...]:
        return assignments

    def assignment(self, name: Token, value: Expr) -> syntax.Assignment:
        return syntax.Assignment(self._name(name), value)

    def rewards(self, word: Token, name: Token | None, *items: syntax.RewardItem) -> syntax.Rewards:
        return syntax.Rewards(self._name(name) if name else Name("", self.reader.place(word)), items)

    def reward_item(self, action: Name | None, guard: Expr, value: Expr) -> syntax.RewardItem:
        return syntax.RewardItem(action, guard, value)

    def system(self, word: Token, steps: list[ProcessStep]) -> syntax.SystemBlock:
        return syntax.SystemBlock(tuple(steps), self.reader.place(word))

    def module_process(self, name: Token) -> list[ProcessStep]:
        return [ProcessStep("module", self._name(name))]

    def composed(self, left: list[ProcessStep], parallel: ProcessStep, right: list[ProcessStep]) -> list[ProcessStep]:
        left += [*right, parallel]
        return left

    def parallel(self, *tokens: Token) -> ProcessStep:
        names = frozenset(str(token) for token in tokens if token.type == "NAME")
        return ProcessStep("parallel", shared=None if tokens[0] == "||" else names)

    def hidden(self, steps: list[ProcessStep], *actions: Token) -> list[ProcessStep]:
        steps.append(ProcessStep("relabel", actions=dict.fromkeys(map(str, actions), UNLABELLED)))
        return steps

    def relabelled(self, steps: list[ProcessStep], *pairs: tuple[Name, Name]) -> list[ProcessStep]:
        steps.append(ProcessStep("relabel", actions={old.text: new.text for old, new in pairs}))
        return steps

    def conditional(self, *args: Expr) -> Expr:
        return self._node("if", args, args[0].place)

    def _chain(self, first: Expr, *rest: Any) -> Expr:
        """Operators of one precedence, from left to right. A run of an associative one makes a single node."""
        for symbol, run in groupby(zip(rest[::2], rest[1::2], strict=True), key=lambda pair: str(pair[0])):
            op, operands = _OPERATORS.get(symbol, symbol), [operand for _, operand in run]
            if op in ("=>", "^") and len(operands) > 1:
                message = f"`a {op} b {op} c` is read as `(a {op} b) {op} c`"
                self.reader.warnings.append(warning(message, first.place, "add brackets to say which is meant"))
            for group in [operands] if op in ("+", "*", "and", "or") else [[operand] for operand in operands]:
                first = self._node(op, [first, *group], first.place)
        return first

    implication = equivalence = disjunction = conjunction = equality = relation = sum = product = power = _chain

    def prefixed(self, symbol: Token, operand: Expr) -> Expr:
        return self._node("not" if symbol == "!" else "neg", [operand], self.reader.place(symbol))

    def number(self, text: Token) -> Expr:
        if math.isinf(float(text)):
            raise error("this number is too large", self.reader.place(text), "numbers go up to 1.8e308")
        return Expr("const" if text.isdigit() else "real", (), float(text), self.reader.place(text))

    def truth(self, word: Token) -> Expr:
        return const(word == "true", self.reader.place(word))

    def name(self, word: Token) -> Expr:
        return Expr("name", (), *self._name(word))

    def label_name(self, word: Token) -> Expr:
        return Expr("label", (), *self._name(word))

    def call(self, word: Token, *args: Expr) -> Expr:
        place = self.reader.place(word)
        if word not in _FUNCTIONS:
            raise error(f"PRISM has no function `{word}`", place, f"it has {', '.join(_FUNCTIONS)}")
        op, count = _FUNCTIONS[word]
        if count not in (None, len(args)):
            raise error(f"`{word}` takes {'one argument' if count == 1 else 'two arguments'}", place)
        return args[0] if count is None and len(args) == 1 else self._node(op, args, place)

    def property(self, value: Expr) -> syntax.Property:
        assert value.place is not None
        return syntax.Property(Name("", value.place), value)

    def named_property(self, name: Token, value: Expr) -> syntax.Property:
        return syntax.Property(self._name(name), value)

    def query(self, word: Token, structure: Expr | None, threshold: Any, path: Expr, states: Expr | None) -> Expr:
        place = self.reader.place(word)
        node = self._node("query", [path, structure or ABSENT], place, "S" if word.startswith("LRA") else word[0])
        if threshold[0] != "=":
            node = self._node(str(threshold[0]), [node, threshold[1]], place)
        return self._node("filter", [node, states], place, "state") if states else node

    def foreign(self, word: Token, *_: Expr) -> Expr:
        return Expr("foreign", (), *self._name(word))

    def filtered(self, word: Token, operator: str, value: Expr, states: Expr | None) -> Expr:
        return self._node("filter", [value, states or TRUE], self.reader.place(word), operator)

    def structure(self, first: Expr, *_: Token) -> Expr:
        return first

    state_filter = structure

    def threshold(self, *parts: Any) -> Any:
        return parts

    def filter_operator(self, word: Token) -> str:
        return str(word)

    def binary_path(self, left: Expr, word: Token, window: tuple[Expr, Expr] | None, right: Expr) -> Expr:
        return self.unary_path(word, window, left, right)

    def unary_path(self, word: Token, window: tuple[Expr, Expr] | None = None, *operands: Expr) -> Expr:
        letter = "S" if word == "LRA" else str(word)
        return self._node("path", [*(window or (ABSENT, ABSENT)), *operands], self.reader.place(word), letter)

    reward_path = unary_path

    def until_time(self, time: Expr) -> tuple[Expr, Expr]:
        return ABSENT, time

    def from_time(self, time: Expr) -> tuple[Expr, Expr]:
        return time, ABSENT

    def at_time(self, time: Expr) -> tuple[Expr, Expr]:
        return time, time

    def between_times(self, start: Expr, end: Expr) -> tuple[Expr, Expr]:
        return start, end
