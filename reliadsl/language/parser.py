"""Feeds tokens to the LALR parser: tells keywords from names, joins continued lines, and goes on after an error."""

from __future__ import annotations

from typing import Any, NamedTuple

from reliadsl.base import collector
from reliadsl.base.diagnostics import Diagnostic, ModelError
from reliadsl.base.limits import Limits
from reliadsl.language import messages as m
from reliadsl.language.automaton import END, Automaton, Recipe
from reliadsl.language.grammar import tables
from reliadsl.language.scanner import RESERVED, TRIGGERS, Token, scan
from reliadsl.language.source import Source, Span
from reliadsl.language.syntax import Node
from reliadsl.language.traps import find_traps
from reliadsl.language.units import UNITS

_CONTINUING = (
    *(",", "+", "-", "*", "/", "^", "%", "==", "!=", "<", "<=", ">", ">=", "and", "or"),
    *("=", "+=", "-=", "->", "=>", "..", "~", "then", "else"),
)
_LONG_FILE, _LONG_LINE = 5000, 200
"""In characters and in tokens. A long file repeats a few forms of line, and each is parsed only once."""


class Parsed(NamedTuple):
    tree: Any
    """What the grammar's start rule gives: for a file, the statements that could be read."""
    diagnostics: list[Diagnostic]
    skipped_words: set[str]
    complete: bool = True
    """False if the parser gave up."""


@collector.paused()
def parse_source(source: Source, limits: Limits, start: str = "start") -> Parsed:
    parser = _Parser(source, limits, start)
    try:
        return parser.run()
    except ModelError as past_a_limit:
        return Parsed((), [*parser.diagnostics, *past_a_limit.diagnostics], parser.skipped_words, complete=False)


class _Parser:
    def __init__(self, source: Source, limits: Limits, start: str) -> None:
        self.source = source
        self.limits = limits
        self.whole_file = start == "start"
        self.automaton = Automaton(start)
        self.terminals = tables().terminals
        self.diagnostics: list[Diagnostic] = []
        self.errors = 0
        self.skipped_words: set[str] = set()
        self.statement: list[Token] = []
        """The tokens so far of the statement that is being read."""
        self.brackets: list[Token] = []
        self.bodies: list[Token] = []
        self.skipping = False
        self.skipped_bodies = 0
        self.words = {*self.terminals, *UNITS, *RESERVED}
        self.recipes: dict[tuple[object, ...], tuple[str, Recipe]] = {}
        """By the parser's states and the form of a line: its first terminal, and what the others do."""

    def run(self) -> Parsed:
        is_long = self.whole_file and len(self.source.text) > _LONG_FILE
        for line in scan(self.source, self.limits):
            if self.errors >= m.MOST_ERRORS or (self.errors and not self.whole_file):
                return Parsed((), self.diagnostics, self.skipped_words, complete=False)
            if len(line) == 1:
                continue
            if self.skipping and (self.skipped_bodies or not _starts_statement(line)):
                self._skip(line)
            else:
                if self.skipping:
                    self._resume()
                if is_long and not self.statement and not self.brackets and len(line) < _LONG_LINE:
                    self._read_by_form(line)
                else:
                    self._read(line)
        return Parsed(self._finish(), self.diagnostics, self.skipped_words)

    def _read_by_form(self, line: list[Token]) -> None:
        """Lines that differ only in names, numbers and strings are parsed alike."""
        automaton, words = self.automaton, self.words
        form = (automaton.states, *[text if text in words and kind != "STRING" else kind for kind, text, _ in line])
        if known := self.recipes.get(form):
            automaton.feed(known[0], line[0])
            automaton.follow(known[1], line)
            automaton.feed("_NL", line[-1])
            self.statement = line
            self._end_statement()
            return
        errors, before = self.errors, automaton.states
        fed = self._read(line)
        is_plain = len(fed) == len(line) and self.errors == errors and "{" not in form and "}" not in form
        if is_plain and (recipe := automaton.recipe(before, fed)):
            self.recipes[form] = fed[0], recipe

    def _read(self, line: list[Token]) -> list[str]:
        """Returns the terminals that were accepted."""
        carried, fed = len(self.statement), list[str]()
        for position, token in enumerate(line):
            if token.type == "_NL" and (self._continues() or not self.whole_file):
                break
            terminal = self._terminal(line, position)
            if not self.automaton.feed(terminal, token):
                if carried and self.whole_file and _starts_statement(line):
                    del self.statement[carried:]
                    self._unfinished()
                    self._read(line)
                else:
                    self._fail(self._explained(line[position:]), line[position:])
                break
            fed.append(terminal)
            self.statement.append(token)
            if terminal == "_NL":
                self._end_statement()
            elif token.type == "SIGN" and token.text in "([{}])":
                self._nest(token)
        return fed

    def _continues(self) -> bool:
        return bool(self.brackets or (self.statement and self.statement[-1].is_sign(*_CONTINUING)))

    def _terminal(self, line: list[Token], position: int) -> str:
        kind, word, _ = line[position]
        if kind == "SIGN":
            return self.terminals.get(word, kind)
        if kind != "NAME":
            return kind
        choices = self.automaton.choices
        if word in UNITS and "UNIT_WORD" in choices:
            return "UNIT_WORD"
        keyword = self.terminals.get(word)
        if keyword is None or (keyword not in choices and word not in RESERVED):
            return kind
        if word in RESERVED or kind not in choices:
            return keyword
        return keyword if _is_keyword(word, line[position + 1]) else kind

    def _nest(self, token: Token) -> None:
        if token.text in ")]}":
            (self.brackets or self.bodies).pop()
        elif token.text == "{" and not self.statement[-2].is_sign(":"):
            self.bodies.append(token)
        else:
            self.brackets.append(token)
        if max(len(self.brackets), len(self.bodies)) > self.limits.nesting:
            raise m.TOO_DEEP.at(token.span, limit=self.limits.nesting)

    def _end_statement(self) -> None:
        for diagnostic in find_traps(self.statement):
            self.diagnostics.append(diagnostic)
            self.errors += diagnostic.severity == "error"
        self.statement = []

    def _explained(self, rest: list[Token]) -> ModelError:
        from reliadsl.language.syntax_errors import Stop, explain

        texts = {terminal: text for text, terminal in self.terminals.items()}
        expected = {texts.get(terminal, terminal) for terminal in self.automaton.expected() - {END, "UNIT_WORD"}}
        expected |= {"statement"} & self.automaton.choices.keys()
        return explain(Stop(self.statement, rest, expected, self.brackets))

    def _unfinished(self) -> None:
        """Blames the line before, which promised more."""
        last = self.statement[-1].span
        self.brackets = [bracket for bracket in self.brackets if bracket.span.start <= last.start]
        end = [Token("_NL", "", Span(self.source, last.end, last.end + 1))]
        self._fail(self._explained(end), end)
        if self.skipping:
            self._resume()

    def _fail(self, fault: ModelError, rest: list[Token]) -> None:
        self.diagnostics += fault.diagnostics
        self.errors += 1
        self.skipped_words.update(token.text for token in self.statement if token.type == "NAME")
        if self.whole_file:
            self._unwind()
            self.skipping = True
            self._skip(rest)

    def _unwind(self) -> None:
        """Takes the parser back to where the broken statement began."""
        closed = 0
        while closed > 0 or not self._at_a_line_start():
            value = self.automaton.pop()
            if isinstance(value, Token):
                closed += value.is_sign("}") - (closed > 0 and value.is_sign("{"))
            elif isinstance(value, Node) and value.kind == "name":
                self.skipped_words.add(value.value)

    def _at_a_line_start(self) -> bool:
        """Of a statement, or of an item between a reward's braces."""
        choices = self.automaton.choices
        return "statement" in choices or ("item" in choices and "_NL" in choices)

    def _skip(self, line: list[Token]) -> None:
        """Passes over the rest of a broken statement, and any body that it opens."""
        for token in line[:-1]:
            self.statement = [token]
            if token.type == "NAME":
                self.skipped_words.add(token.text)
            elif token.is_sign("(", "["):
                self.brackets.append(token)
            elif token.is_sign("{"):
                self.skipped_bodies += 1
            elif token.is_sign("}") and self.skipped_bodies:
                self.skipped_bodies -= 1
            elif token.is_sign(")", "]", "}") and self.brackets:
                self.brackets.pop()
            elif token.is_sign("}") and self.bodies:
                self._close_body()
        if not (self.skipped_bodies or self._continues()):
            self._resume()

    def _close_body(self) -> None:
        span = self.bodies.pop().span
        self.automaton.feed(self.terminals["}"], Token("SIGN", "}", span))
        self.automaton.feed("_NL", Token("_NL", "", span))

    def _resume(self) -> None:
        self.skipping = False
        self.statement, self.brackets = [], []

    def _finish(self) -> Any:
        if self.errors and not self.whole_file:
            return ()
        if self.whole_file and self.statement and not self.skipping:
            self._unfinished()
        while self.bodies:
            self.diagnostics += m.NEVER_CLOSED.at(self.bodies[-1].span, opening="{", closing="}").diagnostics
            self._close_body()
        end = Token("_NL", "", Span(self.source, len(self.source.text), len(self.source.text) + 1))
        if not self.automaton.feed(END, end):
            self.diagnostics += self._explained([end]).diagnostics
            return ()
        if not self.whole_file:
            self.diagnostics += find_traps([*self.statement, end])
        return self.automaton.values[-1]


def _starts_statement(line: list[Token]) -> bool:
    """Whether a line looks like a statement of its own, and not like the rest of the line before."""
    first, second = line[:2]
    if first.type != "NAME":
        return len(line) == 2 and first.is_sign("}")
    if first.text in (*m.STATEMENT_FORMS, *TRIGGERS) and second.type in ("NAME", "NUMBER", "STRING"):
        return second.text not in RESERVED or first.text in ("up", "down")
    return second.is_sign(":") or any(token.is_sign("->") for token in line)


def _is_keyword(word: str, following: Token) -> bool:
    """Decides by the next token where a name could stand too."""
    if word == "restart":
        return following.type == "NAME"
    if word == "bool":
        return following.type == "_NL" or following.is_sign("=", "}")
    return not following.is_sign(":", ",", "->")
