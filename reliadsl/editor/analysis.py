"""What there is to say about one open file: its faults, and what to show or offer at a position."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

from reliadsl import language
from reliadsl.base.diagnostics import Diagnostic, ModelError, Place
from reliadsl.base.limits import Limits
from reliadsl.editor import words
from reliadsl.editor.symbols import Cursor, Symbol, Symbols
from reliadsl.ir.instance import Instance
from reliadsl.ir.printing import value_text
from reliadsl.language import libraries, messages, syntax
from reliadsl.language.reading import Reader
from reliadsl.language.source import Source, tidy
from reliadsl.language.units import UNITS
from reliadsl.measures.plan import plan
from reliadsl.measures.solver import Solver
from reliadsl.solving.options import Options

_LONGEST_LINE = 400
_EXPLORED = Options(limits=Limits(states=2000))
"""A larger model is checked without exploring its states, so that the answer comes between keystrokes."""


class Completion(NamedTuple):
    label: str
    kind: str
    detail: str = ""


class Analysis:
    """`unsaved` maps the real path of each open file to its text, for includes. Positions are offsets into `source`."""

    def __init__(self, path: str, text: str, unsaved: Mapping[str, str]) -> None:
        self.source = Source(path, tidy(text))
        self._reader = Reader(Limits(), True, unsaved)
        self.document = self._reader.document(self.source, os.path.dirname(path))
        self._symbols = Symbols(self.document)

    @cached_property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        if not (self._reader.complete and self.document.statements):
            return self.document.diagnostics
        try:
            model = language.check(self.document)
            explored = plan(Solver(model, _EXPLORED))
        except ModelError as fault:
            return fault.diagnostics
        return (*model.warnings, *explored.slips) if explored.states is None else explored.warnings

    @cached_property
    def _instance(self) -> Instance | None:
        """The parameters alone, so that a fault elsewhere does not hide their values."""
        statements = _for_parameters(self.document)
        parameters = syntax.Document(self.document.files, statements, library=self.document.library)
        try:
            return Instance(language.check(parameters))
        except ModelError:
            return None

    def hover(self, offset: int) -> str | None:
        """In Markdown."""
        cursor = self._symbols.cursor(offset)
        if symbol := self._symbols.meant(cursor):
            line = _declaration(symbol)[:_LONGEST_LINE]
            heading = f"{symbol.kind} `{' = '.join(filter(None, (symbol.name, self._value(symbol))))}`"
            return "\n\n".join(filter(None, (heading, _plain(symbol.description), f"```rel\n{line}\n```")))
        word = cursor.word.text if cursor.word and cursor.word.type == "NAME" else ""
        if cursor.following and cursor.following.is_sign("("):
            return words.FUNCTIONS.get(word)
        return f"`{messages.STATEMENT_FORMS[word]}`" if word in messages.STATEMENT_FORMS and not cursor.before else None

    def _value(self, symbol: Symbol) -> str:
        if symbol.kind != "parameter" or self._instance is None or symbol.name not in self._instance.values:
            return ""
        model, value = self._instance.model, self._instance.values[symbol.name]
        unit = {1.0: f" {model.time_unit}", -1.0: f" per {(model.time_unit or '').removesuffix('s')}"}
        text = f"{value:.12g}" if isinstance(value, float) else value_text(value)
        return text + unit.get(model.parameters[symbol.name].dimension or 0.0, "")

    def definition(self, offset: int) -> Place | None:
        cursor = self._symbols.cursor(offset)
        first = cursor.before[0].text if cursor.before else ""
        if cursor.word and first == "use" and cursor.word.text in libraries.paths():
            return Place(str(libraries.paths()[cursor.word.text]), 1, 1, 0, "")
        if cursor.word and cursor.word.type == "STRING" and first in ("include", "table"):
            path = os.path.join(os.path.dirname(self.source.name), cursor.word.text)
            return Place(os.path.normpath(path), 1, 1, 0, "") if os.path.isfile(path) else None
        symbol = self._symbols.meant(cursor)
        return symbol.span.place if symbol else None

    def completions(self, offset: int) -> list[Completion]:
        cursor = self._symbols.cursor(offset)
        if self._is_in_text(cursor):
            return []
        if len(cursor.before) == 1 and cursor.before[0].is_sign("use"):
            return [Completion(name, "library") for name in libraries.paths()]
        found = [
            Completion(symbol.name, symbol.kind, "; ".join(filter(None, (self._value(symbol), symbol.description))))
            for symbol in self._symbols.visible(cursor)
        ]
        if cursor.component is None:
            found += (Completion(word, "keyword") for word in sorted(words.KEYWORDS))
            found += (
                Completion(name, "function", text.split("\n")[0].replace("`", ""))
                for name, text in words.FUNCTIONS.items()
            )
            if cursor.before and (cursor.before[-1].type == "NUMBER" or cursor.before[-1].is_sign("unit", "/")):
                found += (Completion(unit, "unit") for unit in sorted(UNITS))
        return list({(one.label, one.kind): one for one in reversed(found)}.values())[::-1]

    def _is_in_text(self, cursor: Cursor) -> bool:
        """Whether the cursor is in a comment or between quotes."""
        if cursor.word:
            return cursor.word.type == "STRING"
        start = cursor.before[-1].span.end if cursor.before else self.source.text.rfind("\n", 0, cursor.offset) + 1
        return "#" in self.source.text[start : cursor.offset]


def _for_parameters(document: syntax.Document) -> tuple[syntax.Statement, ...]:
    """The statements that the parameters' values rest on."""
    formulas = {one.name: one for one in document.statements if isinstance(one, syntax.Formula)}
    kept: list[syntax.Parameter | syntax.Formula] = [
        one._replace(uncertainty=None) for one in document.statements if isinstance(one, syntax.Parameter)
    ]
    for definition in kept:  # It grows as formulas are found.
        names = (node.value if node.kind == "call" else node for node in definition.value.walk())
        kept += (formulas.pop(name.value) for name in names if name.kind == "name" and name.value in formulas)
    return (*kept, *(one for one in document.statements if isinstance(one, syntax.TimeUnit | syntax.Table)))


def _declaration(symbol: Symbol) -> str:
    """Its line; for a template, all the lines of its arguments."""
    place, source = symbol.span.place, symbol.span.source
    if symbol.kind != "template" or "{" in place.source_line:
        return place.source_line.strip()
    return source.text[source.line_starts[place.line - 1] :].partition("{")[0].strip()


def _plain(text: str) -> str:
    """The user's text, kept from being read as Markdown or HTML."""
    return "".join(f"\\{c}" if c in "\\`*[]<>&#" else c for c in text)
