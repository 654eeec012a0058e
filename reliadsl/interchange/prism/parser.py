"""A PRISM model to `syntax`. A keyword is one only where it is expected, so more names are read than in PRISM."""

from __future__ import annotations

from collections.abc import Iterator

from reliadsl.base.diagnostics import error
from reliadsl.interchange.prism import syntax
from reliadsl.interchange.prism.expressions import ExpressionParser
from reliadsl.interchange.prism.syntax import UNLABELLED, Name, ProcessStep
from reliadsl.interchange.prism.tokens import END, is_name
from reliadsl.ir.expr import ONE, Expr

_MODEL_TYPES = "ctmc stochastic dtmc probabilistic mdp nondeterministic pta pomdp popta ma smg ctmdp lts"
_TYPES: dict[str, syntax.Type] = {"int": "int", "double": "double", "bool": "bool", "rate": "double", "prob": "double"}
_PARALLELS = ("|||", "||", "|")
"""From the loosest, in PRISM's parser."""


class Parser(ExpressionParser):
    def file(self) -> syntax.File:
        tokens, statements = self.tokens, []
        start = tokens.place()._replace(line=1, column=1, length=1, source_line=tokens.lines[0])
        while tokens.peek() != END:
            if not tokens.skip(";"):
                statements.append(self.definition() or self.statement())
        return syntax.File(tuple(statements), start, tokens.comments)

    def whole_expression(self) -> Expr:
        value = self.expression()
        if self.tokens.peek() != END:
            raise self.tokens.unexpected()
        return value

    def definition(self) -> syntax.Statement | None:
        """One of those that a file of properties may hold too."""
        tokens = self.tokens
        if tokens.peek() == "const" or (tokens.peek() in ("rate", "prob") and is_name(tokens.peek(1))):
            tokens.skip("const")
            kind = _TYPES[tokens.take().text] if tokens.peek() in _TYPES and is_name(tokens.peek(1)) else None
            name, value = tokens.new_name(), self.expression() if tokens.skip("=") else None
            tokens.expect(";")
            return syntax.Constant(name, kind, value)
        if tokens.skip("formula"):
            return syntax.Formula(tokens.new_name(), self._value())
        if tokens.skip("label"):
            if not tokens.at_string():
                raise tokens.unexpected('"')
            return syntax.Label(tokens.take(), self._value())
        return None

    def _value(self) -> Expr:
        self.tokens.expect("=")
        return self._ended_by(";")

    def _ended_by(self, closer: str) -> Expr:
        value = self.expression()
        self.tokens.expect(closer)
        return value

    def statement(self) -> syntax.Statement:
        tokens = self.tokens
        place = tokens.place()
        if tokens.peek() in _MODEL_TYPES.split():
            return syntax.ModelType(tokens.take())
        if tokens.skip("global"):
            return self._variable()
        if tokens.skip("module"):
            return self._module()
        if tokens.skip("init"):
            return syntax.Initial(self._ended_by("endinit"), place)
        if tokens.skip("rewards"):
            return syntax.Rewards(tokens.take() if tokens.at_string() else Name("", place), tuple(self._reward_items()))
        if tokens.skip("system"):
            steps = self._process()
            tokens.expect("endsystem")
            return syntax.SystemBlock(tuple(steps), place)
        if tokens.peek() in ("<", "toplevel"):
            raise error("this is not PRISM", place, "the name of a fault tree's file must end in .xml or .dft")
        raise tokens.unexpected()

    def _module(self) -> syntax.Module | syntax.RenamedModule:
        tokens = self.tokens
        name = tokens.name()
        if tokens.skip("="):
            base = tokens.name()
            tokens.expect("[")
            renamings = tokens.commas(lambda: self._renaming("="), "]")
            tokens.expect("endmodule")
            return syntax.RenamedModule(name, base, tuple(renamings))
        variables, commands = [], list[syntax.Command]()
        while tokens.peek(1) == ":" or not tokens.skip("endmodule"):
            if tokens.peek() == "[":
                commands += self._command()
            elif tokens.peek(1) == ":":
                variables.append(self._variable())
            else:
                raise tokens.unexpected("endmodule")
        return syntax.Module(name, tuple(variables), tuple(commands))

    def _renaming(self, *signs: str) -> tuple[Name, Name]:
        old = self.tokens.name()
        self.tokens.expect(*signs)
        return old, self.tokens.name()

    def _variable(self) -> syntax.Variable:
        tokens = self.tokens
        name = tokens.new_name()
        tokens.expect(":")
        kind: syntax.Type = "bool" if tokens.skip("bool") else "int"
        bounds: tuple[Expr, ...] = ()
        if kind == "int" and not tokens.skip("int"):
            tokens.expect("[")
            bounds = self._ended_by(".."), self._ended_by("]")
        start = self.expression() if tokens.skip("init") else None
        tokens.expect(";")
        return syntax.Variable(name, kind, bounds, start)

    def _action(self) -> Name:
        tokens = self.tokens
        tokens.expect("[")
        action = Name(UNLABELLED, tokens.place(-1)) if tokens.peek() == "]" else tokens.name()
        tokens.expect("]")
        return action

    def _command(self) -> Iterator[syntax.Command]:
        tokens = self.tokens
        action, guard = self._action(), self._ended_by("->")
        if (tokens.peek(), tokens.peek(2)) == ("(", "'") or (tokens.peek(), tokens.peek(1)) == ("true", ";"):
            yield syntax.Command(action.text, guard, ONE, self._update(), action.place)
        else:
            while True:
                yield syntax.Command(action.text, guard, self._ended_by(":"), self._update(), action.place)
                if not tokens.skip("+"):
                    break
        tokens.expect(";")

    def _update(self) -> tuple[syntax.Assignment, ...]:
        tokens, assignments = self.tokens, list[syntax.Assignment]()
        if tokens.skip("true"):
            return ()
        while not assignments or tokens.skip("&"):
            tokens.expect("(")
            name = tokens.name()
            tokens.expect("'", "=")
            assignments.append(syntax.Assignment(name, self._ended_by(")")))
        return tuple(assignments)

    def _reward_items(self) -> Iterator[syntax.RewardItem]:
        while not self.tokens.skip("endrewards"):
            if self.tokens.peek() == END:
                raise self.tokens.unexpected("endrewards")
            action = self._action() if self.tokens.peek() == "[" else None
            yield syntax.RewardItem(action, self._ended_by(":"), self._ended_by(";"))

    def _process(self, loosest: int = 0) -> list[ProcessStep]:
        tokens = self.tokens
        self.descend()
        steps = self._process_term()
        while (sign := tokens.peek()) in _PARALLELS[loosest:]:
            tokens.take()
            shared = None if sign == "||" else frozenset[str]()
            if sign == "|":
                tokens.expect("[")
                shared = frozenset(name.text for name in tokens.commas(tokens.name, "]"))
                tokens.expect("|")
            steps += [*self._process(_PARALLELS.index(sign) + 1), ProcessStep("parallel", shared=shared)]
        self.level -= 1
        return steps

    def _process_term(self) -> list[ProcessStep]:
        tokens = self.tokens
        if tokens.skip("("):
            steps = self._process()
            tokens.expect(")")
        else:
            steps = [ProcessStep("module", tokens.name())]
        while tokens.peek() in ("/", "{"):
            hides = tokens.skip("/")
            tokens.expect("{")
            if hides:
                actions = {name.text: UNLABELLED for name in tokens.commas(tokens.name, "}")}
            else:
                actions = {old.text: new.text for old, new in tokens.commas(lambda: self._renaming("<", "-"), "}")}
            steps.append(ProcessStep("relabel", actions=actions))
        return steps
