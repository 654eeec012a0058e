"""Highlighting for Pygments, which finds this lexer under the name `rel`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

from pygments.lexer import Lexer
from pygments.token import Comment, Error, Keyword, Name, Number, Operator, Punctuation, String, Whitespace

from reliadsl.base.diagnostics import ModelError
from reliadsl.base.limits import Limits
from reliadsl.editor import words
from reliadsl.language.grammar import tables
from reliadsl.language.scanner import RESERVED, Token, scan
from reliadsl.language.source import Source
from reliadsl.language.units import UNITS


class RelLexer(Lexer):
    """Colours the tokens of the language's own scanner."""

    name = "reliadsl"
    aliases = ["rel", "reliadsl"]  # noqa: RUF012
    filenames = ["*.rel"]  # noqa: RUF012
    mimetypes = ["text/x-rel"]  # noqa: RUF012

    def get_tokens_unprocessed(self, text: str) -> Iterator[tuple[int, Any, str]]:
        done = 0
        try:
            for line in scan(Source("", text), Limits()):
                for (_, _, span), kind in zip(line, _kinds(line), strict=False):
                    yield from _between(text, done, span.start)
                    yield span.start, kind, text[span.start : span.end]
                    done = span.end
        except ModelError:
            yield done, Error, text[done:]
        else:
            yield from _between(text, done, len(text))


def _between(text: str, start: int, end: int) -> Iterable[tuple[int, Any, str]]:
    for row in text[start:end].split("\n"):
        space, mark, comment = row.partition("#")
        for kind, piece in ((Whitespace, space), (Comment.Single, mark + comment), (Whitespace, "\n")):
            if piece and start < end:
                yield start, kind, piece
            start += len(piece)


def _kinds(line: list[Token]) -> Iterator[Any]:
    previous: Token | None = None
    kind = None
    for token, following in pairwise(line):
        kind = _word(token, previous, kind, following) if token.type == "NAME" else _other(token)
        previous = token
        yield kind


def _other(token: Token) -> Any:
    if token.type != "SIGN":
        return Number if token.type == "NUMBER" else String.Double
    if token.text not in tables().terminals:
        return Error
    return Punctuation if token.text in "()[]{},:." else Operator


def _word(token: Token, previous: Token | None, previous_kind: Any, following: Token) -> Any:
    """Most keywords also work as names. A keyword begins a statement, or follows what could end an operand."""
    word = token.text
    if word in RESERVED:
        return Keyword.Constant if word in words.CONSTANTS else Keyword
    if previous is None or previous.is_sign("{", ":"):
        if word in {*words.STARTERS, "bool"} and not following.is_sign(":", ",", "->"):
            return Keyword
    elif word in UNITS and (previous.type == "NUMBER" or (previous_kind is Keyword and previous.text == "unit")):
        return Keyword.Type
    elif word in words.CLAUSES and _is_clause(token, previous, previous_kind, following):
        return Keyword
    if following.is_sign("("):
        return Name.Builtin if word in words.FUNCTIONS else Name.Function
    return Name


def _is_clause(token: Token, previous: Token, previous_kind: Any, following: Token) -> bool:
    if token.text == "restart":
        return following.type == "NAME" and previous.is_sign("do", ",")
    if previous_kind is Keyword:
        return (previous.text, token.text) in (("time", "unit"), ("subject", "to"), ("immediately", "weight"))
    return previous.type != "SIGN" or previous.is_sign(")", "]")
