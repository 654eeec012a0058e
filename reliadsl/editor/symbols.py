"""The declarations of a document, and which of them a word at a position means. Works on a half-typed file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from reliadsl.base.diagnostics import ModelError
from reliadsl.base.limits import Limits
from reliadsl.language import syntax
from reliadsl.language.scanner import Token, scan
from reliadsl.language.source import Span


class Symbol(NamedTuple):
    name: str
    kind: str
    span: Span
    owner: str = ""
    """The template or one-off component whose body declares it."""
    description: str = ""
    reach: Span | None = None
    """For the argument of a formula or the variable of a curve, the text in which it is known."""


class Cursor(NamedTuple):
    before: list[Token]
    """The tokens of its line before the word."""
    word: Token | None
    following: Token | None
    bodies: tuple[str, ...]
    """The templates and components that it stands in, the innermost first."""
    offset: int

    @property
    def component(self) -> str | None:
        """The name before the dot, in `main.x` and `booster[2].x`."""
        if not self.before or not self.before[-1].is_sign("."):
            return None
        depth = 0
        for token in reversed(self.before[:-1]):
            if not depth and token.type == "NAME":
                return token.text
            depth += token.is_sign("]") - token.is_sign("[")
        return None


class Symbols:
    def __init__(self, document: syntax.Document) -> None:
        self._source = document.files[0]
        statements = (*document.statements, *document.library)
        self.all = list(_declared(statements, ""))
        self._bodies = dict(reversed(list(_bodies(statements))))
        self._tables = {symbol.name for symbol in self.all if symbol.kind == "table"}

    def cursor(self, offset: int) -> Cursor:
        open_bodies: list[str] = []
        heading = ""
        line_start = self._source.text.rfind("\n", 0, offset) + 1
        for line in self._lines():
            words = (token for token in line if token.type in ("NAME", "STRING"))
            word = next((token for token in words if token.span.start <= offset <= token.span.end), None)
            before = [token for token in line[:-1] if token.span.end <= offset and token is not word]
            if len(line) > 2 and line[0].is_sign("template", "component"):
                heading = line[1].text
            for token in before:
                if token.is_sign("{"):
                    open_bodies.append("" if line[0].is_sign("var", "reward") else heading)
                elif token.is_sign("}") and open_bodies:
                    open_bodies.pop()
            if line[-1].span.start >= line_start:
                following = line[len(before) + 1] if word else None
                return Cursor(before, word, following, tuple(filter(None, open_bodies[::-1])), offset)
        return Cursor([], None, None, (), offset)

    def _lines(self) -> Iterator[list[Token]]:
        try:
            yield from scan(self._source, Limits())
        except ModelError:
            return

    def visible(self, cursor: Cursor) -> list[Symbol]:
        """Those that can be mentioned at the cursor, the nearest first."""
        if cursor.component is not None:
            owners = {self._bodies.get(cursor.component, cursor.component)}
            if cursor.component == "row" and "row" not in self._bodies:
                owners = self._tables
            return [symbol for symbol in self.all if symbol.owner in owners and symbol.reach is None]
        local = [symbol for symbol in self.all if symbol.reach and self._holds(symbol.reach, cursor.offset)]
        rest = [symbol for symbol in self.all if symbol.reach is None]
        own = [symbol for body in cursor.bodies for symbol in rest if symbol.owner == body]
        shared = [s for s in rest if s.owner and s.owner not in cursor.bodies and s.kind in ("reward", "transition")]
        return [*local, *own, *(symbol for symbol in rest if not symbol.owner), *shared]

    def meant(self, cursor: Cursor) -> Symbol | None:
        """Several kinds of thing may share a name, so the neighbouring tokens decide."""
        if cursor.word is None or cursor.word.type != "NAME":
            return None
        name = cursor.word.text
        for symbol in self.all:
            if symbol.span == cursor.word.span and symbol.name == name:
                return symbol
        namesakes = [
            symbol
            for symbol in self.visible(cursor)
            if symbol.name == (name.casefold() if symbol.kind == "column" else name)
        ]
        called = cursor.following is not None and cursor.following.is_sign("(")
        if called and not any(symbol.kind in ("function", "template") for symbol in namesakes):
            return None
        likely = _likely_kinds(cursor)
        return next((symbol for symbol in namesakes if symbol.kind in likely), next(iter(namesakes), None))

    def _holds(self, span: Span, offset: int) -> bool:
        return span.source is self._source and span.start <= offset <= span.end


def _likely_kinds(cursor: Cursor) -> tuple[str, ...]:
    before, following = cursor.before, cursor.following
    if following and following.is_sign("("):
        return "function", "template"
    if following and following.is_sign("."):
        return "component", "table"
    if before and before[-1].is_sign("needs"):
        return "argument", "crew"
    if before and before[-1].is_sign("on", "restart"):
        return "clock", "transition"
    if before and before[-1].is_sign("needs"):
        return "argument", "crew"
    if len(before) > 1 and before[-1].is_sign("("):
        if before[-2].is_sign("busy", "waiting"):
            return "argument", "crew"
        if before[-2].is_sign("age"):
            return "argument", "clock"
        if before[-2].is_sign("frequency"):
            return "transition", "clock"
        if before[-2].is_sign("mean", "total", "average"):
            return "reward", "transition", "state", "variable", "formula"
    if before and before[0].is_sign("measure", "minimize", "maximize") and not any(t.is_sign("(") for t in before):
        return "argument", "measure"
    return "argument", "parameter", "formula", "state", "variable", "label"


def _bodies(statements: Iterable[syntax.Statement]) -> Iterator[tuple[str, str]]:
    """Each component, with the owner of the symbols that it holds."""
    for one in statements:
        if isinstance(one, syntax.Component):
            yield one.name, one.call.value.value if one.call else one.name
        if isinstance(one, syntax.Component | syntax.Template):
            yield from _bodies(one.body)


def _loop_variables(part: object, owner: str) -> Iterator[Symbol]:
    """Those of every `for` in a statement, but for the statements of a body."""
    if isinstance(part, syntax.Node):
        for family in (node for node in part.walk() if node.kind == "family"):
            yield from (Symbol(loop.name, "argument", loop.span, owner, "", family.span) for loop in family.value)
    elif isinstance(part, syntax.Component):
        yield from _loop_variables(part.call, owner)
    elif isinstance(part, tuple) and not isinstance(part, syntax.Template | syntax.Table):
        if isinstance(part, syntax.Transition) and part.loops:
            reach = part.span.to((part.loops[-1].condition or part.loops[-1].values).span)
            yield from (Symbol(loop.name, "argument", loop.span, owner, "", reach) for loop in part.loops)
        for item in part:
            yield from _loop_variables(item, owner)


def _columns(table: syntax.Table) -> Iterator[Symbol]:
    from reliadsl.language.tables.spelling import column_name, text_of

    for heading in filter(None, map(text_of, table.sheet.header.cells if table.sheet else ())):
        yield Symbol(column_name(heading), "column", table.path.span, table.name, heading)


def _declared(statements: Iterable[syntax.Statement], owner: str) -> Iterator[Symbol]:
    for one in statements:
        yield from _loop_variables(one, owner)
        match one:
            case syntax.Table():
                yield Symbol(one.name, "table", one.span, "", f"{len(one.sheet.rows):,} rows" if one.sheet else "")
                yield from _columns(one)
            case syntax.Working() if owner:
                yield from (Symbol(word, "formula", one.span, owner) for word in ("up", "down"))
            case syntax.Parameter():
                yield Symbol(one.name, "parameter", one.span, owner, one.description)
            case syntax.States():
                yield from (Symbol(s.name, "state", s.span, owner, s.description) for s in one.states)
            case syntax.Variable():
                yield Symbol(one.name, "variable", one.span, owner)
                yield from (Symbol(label.value, "label", label.span, owner) for label in one.labels)
            case syntax.Formula():
                yield Symbol(one.name, "formula" if one.arguments is None else "function", one.span, owner)
                yield from (Symbol(a.value, "argument", a.span, owner, "", one.value.span) for a in one.arguments or ())
            case syntax.Transition(name=syntax.Node() as name):
                yield Symbol(name.value, "transition", name.span, owner)
            case syntax.Measure():
                yield Symbol(one.name, "measure", one.span, "", one.description)
                if one.axis:
                    yield Symbol(one.axis.name, "argument", one.axis.span, reach=one.value.span)
            case syntax.Template():
                yield Symbol(one.name, "template", one.span, "", one.description)
                yield from (Symbol(a.value, "argument", a.span, one.name) for a in one.arguments)
                yield from _declared(one.body, one.name)
            case syntax.Component():
                yield Symbol(one.name, "component", one.span, owner, one.description)
                yield from _declared(one.body, one.name)
            case syntax.Clock() | syntax.Calendar():
                yield Symbol(one.name, "clock", one.span, owner)
            case syntax.Crew():
                yield Symbol(one.name, "crew", one.span)
            case syntax.Reward():
                yield Symbol(one.name, "reward", one.span, owner)
