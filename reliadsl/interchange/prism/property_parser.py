"""A file of PRISM properties to `syntax`. A property that cannot be read keeps its fault, and the next is read."""

from __future__ import annotations

from itertools import takewhile

from reliadsl.base.diagnostics import ModelError, error
from reliadsl.interchange.prism import syntax
from reliadsl.interchange.prism.expressions import BINARY, FUNCTIONS, SUM
from reliadsl.interchange.prism.parser import Parser
from reliadsl.interchange.prism.syntax import Name
from reliadsl.interchange.prism.tokens import END
from reliadsl.ir.calls import ABSENT
from reliadsl.ir.expr import TRUE, Expr

_OPERATORS = {letter + goal: letter for letter in ("P", "S", "R", "T", "LRA") for goal in ("", "min", "max")}
_RELATIONS = ("<", "<=", ">", ">=")
_PREFIXES, _INFIXES = ("F", "G", "X"), ("U", "W", "R")
_NOT_IN_A_BOUND = ("]", ";", "&", "|", END, "U", "W", *_PREFIXES)
_LONGEST_BOUND = 100
_BRACKETS = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


class PropertyParser(Parser):
    in_path = False
    """Temporal operators may stand here. Elsewhere their letters are names."""

    def statement(self) -> syntax.Statement:
        tokens = self.tokens
        name = Name("", tokens.place())
        if tokens.at_string() and tokens.peek(1) == ":":
            name = tokens.take()
            tokens.take()
        start = tokens.position
        try:
            value = self.expression()
            if tokens.peek() in _BRACKETS and tokens.place().line == tokens.place(-1).line:
                raise tokens.unexpected()
        except ModelError as fault:
            self._skip_statement(start)
            return syntax.Property(name, ABSENT, fault.diagnostics[0])
        return syntax.Property(name, value)

    def _skip_statement(self, start: int) -> None:
        """Up to a `;`, or to the end of a line where no bracket is open and no operator follows."""
        tokens = self.tokens
        self.level, self.in_path, depth, tokens.position = 0, False, 0, start
        while tokens.peek() not in (";", END):
            depth += _BRACKETS.get(last := tokens.peek(), 0)
            tokens.take()
            goes_on = depth > 0 or last in BINARY or tokens.peek() in BINARY
            if not goes_on and tokens.place().line > tokens.place(-1).line:
                break

    def is_function(self, name: str) -> bool:
        """Another name may end a time bound, or a property."""
        return name in FUNCTIONS or name == "func"

    def bracketed(self) -> Expr:
        return self._path() if self.in_path else self.expression()

    def operand(self) -> Expr:
        tokens = self.tokens
        word, following = tokens.peek(), tokens.peek(1)
        if (word in ("A", "E") and following == "[") or (word in ("multi", "quantile") and following == "("):
            raise error(f"no measure corresponds to `{word}`", tokens.place())
        if word == "filter" and following == "(":
            return self._filter()
        return self._query() if word in _OPERATORS and self._is_operator() else super().operand()

    def _is_operator(self) -> bool:
        """Only before `=?`, or a bound and `[`, so that variables may be named S, P or R."""
        tokens = self.tokens
        following = tokens.texts[tokens.position + 1 : tokens.position + _LONGEST_BOUND]
        following = following[following[0] in ("min", "max") :]
        if following[:2] == ["=", "?"] or (following[0] == "{" and _OPERATORS[tokens.peek()] == "R"):
            return True
        return following[0] in _RELATIONS and "[" in takewhile(lambda text: text not in _NOT_IN_A_BOUND, following)

    def _filter(self) -> Expr:
        tokens = self.tokens
        place = tokens.take().place
        tokens.expect("(")
        operator = tokens.take().text
        tokens.expect(",")
        self.descend()
        value, states = self.expression(), self.expression() if tokens.skip(",") else TRUE
        self.level -= 1
        tokens.expect(")")
        return self.node("filter", [value, states], place, operator)

    def _query(self) -> Expr:
        tokens = self.tokens
        word, place = tokens.take()
        letter, structure, outside = _OPERATORS[word].replace("LRA", "S"), ABSENT, self.in_path
        self.descend()
        if tokens.skip("{"):
            structure = self._ended_by("}")
        if not tokens.skip("min"):
            tokens.skip("max")
        if (relation := tokens.peek()) in _RELATIONS:
            tokens.take()
            bound = self.expression(SUM)
        else:
            tokens.expect("=", "?")
        tokens.expect("[")
        self.in_path = True
        node = self.node("query", [self._reward_path() if letter == "R" else self._path(), structure], place, letter)
        self.in_path = outside
        if relation in _RELATIONS:
            node = self.node(BINARY[relation][1], [node, bound], place)
        if tokens.skip("{"):
            node = self._old_filter(node, is_condition=relation in _RELATIONS)
        tokens.expect("]")
        self.level -= 1
        return node

    def _old_filter(self, value: Expr, *, is_condition: bool) -> Expr:
        """`{states}{min}{max}`, within a query's brackets."""
        tokens = self.tokens
        states, wishes = self._ended_by("}"), set()
        while tokens.skip("{"):
            if tokens.peek() not in ("min", "max"):
                raise tokens.unexpected()
            wishes.add(tokens.take().text)
            tokens.expect("}")
        operator = "forall" if is_condition else "range" if len(wishes) == 2 else next(iter(wishes), "state")
        return self.node("filter", [value, states], value.place, operator)

    def _reward_path(self) -> Expr:
        if self.tokens.peek() not in ("C", "I", "S", "LRA"):
            return self._path()
        word, place = self.tokens.take()
        return self.node("path", self._window(), place, word.replace("LRA", "S"))

    def _path(self) -> Expr:
        left = self._prefixed()
        if self.tokens.peek() not in _INFIXES:
            return left
        word, place = self.tokens.take()
        return self.node("path", [*self._window(), left, self._prefixed()], place, word)

    def _prefixed(self) -> Expr:
        self.descend()
        if self.tokens.peek() in _PREFIXES:
            word, place = self.tokens.take()
            found = self.node("path", [*self._window(), self._prefixed()], place, word)
        else:
            found = self.expression()
        self.level -= 1
        return found

    def _window(self) -> tuple[Expr, Expr]:
        tokens = self.tokens
        if tokens.skip("["):
            return self._ended_by(","), self._ended_by("]")
        if (sign := tokens.peek()) not in ("=", *_RELATIONS):
            return ABSENT, ABSENT
        tokens.take()
        time = self.expression(SUM)
        return ABSENT if sign[0] == "<" else time, ABSENT if sign[0] == ">" else time
