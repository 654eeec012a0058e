"""Text to tokens, one line at a time.

The pattern runs over a shadow of the text with the same length, in which typographic signs have become the ASCII ones
and every other letter an `x`. So columns stay true, and names and descriptions are cut from the text as written.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from reliadsl.base.limits import Limits
from reliadsl.language import messages as m
from reliadsl.language.source import Source, Span

RESERVED = frozenset({"and", "or", "not", "if", "then", "else", "true", "false", "inf", "when", "do"})
TRIGGERS = ("rate", "after", "on", "immediately")
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
SIGNS = {"→": "->", "⟶": "->", "➔": "->", "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!=", "⇒": "=>"}
"""Signs that stand for two characters."""
NUMBER = r"(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"

_CHECK_EVERY = 4096
_INVISIBLE = "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"
_LOOKALIKES = {
    **dict.fromkeys("−‐‑‒–—―﹣", "-"),
    **dict.fromkeys("×·⋅∗∙✕", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("∼˜", "~"),
    **dict.fromkeys("“”„‟″«»", "“"),
    **dict.fromkeys(_INVISIBLE, "\u200b"),
    "ˆ": "^",
}
_TOKEN = re.compile(
    rf"""[ \t\f\v\u200b]*+(?:
      (?P<NAME>[A-Za-z_][A-Za-z_0-9\u200b]*|∞)
    | (?P<NUMBER>{NUMBER})
    | (?P<_NL>(?:\#.*)?(?:\n|\Z))
    | (?P<STRING>"(?:[^"\\\n]|\\.)*+"|"[^\n]*"|“[^“\n]*“|[“"][^“"\n]*[“"])
    | (?P<SIGN>-->|<->|\.\.\.|->|\.\.|[-+*/<>=!:]=|=>|=<|<>|\*\*|&&|\|\||//|/\*|\+\+|[{SUPERSCRIPTS}]+|.)
    )""",
    re.VERBOSE,
)


class Token(NamedTuple):
    type: str
    text: str
    """A name in its normal form, a sign in ASCII, or a string without its quotes."""
    span: Span

    def touches(self, following: Token) -> bool:
        return self.span.end == following.span.start

    def is_sign(self, *signs: str) -> bool:
        return self.text in signs and self.type != "STRING"


def scan(source: Source, limits: Limits) -> Iterator[list[Token]]:
    """The tokens of each line, ending in a `_NL`. Whatever is no name, number or string is a SIGN."""
    text = source.text
    plain = text.isascii()
    shadow = text if plain else text.translate({ord(c): _shadow(c) for c in set(text) if not c.isascii()})
    line: list[Token] = []
    new = tuple.__new__  # Twice as fast as a named tuple's own constructor.
    for match in _TOKEN.finditer(shadow):
        kind = match.lastgroup or ""
        start, end = match.span(kind)
        word = shadow[start:end]
        if kind == "_NL":
            after = line[-1].span.end if line else start
            line.append(new(Token, (kind, "", new(Span, (source, after, after + 1)))))
            yield line
            if not word.endswith("\n"):
                return
            line = []
            continue
        if kind == "STRING":
            word = re.sub(r'\\(["\\])', r"\1", text[start + 1 : end - 1])
        elif kind == "NAME" and not plain:
            word = normal_name(text[start:end])
            kind = kind if word.isidentifier() else "SIGN"
        if not plain and kind == "SIGN":
            word = SIGNS.get(word, word)
        line.append(new(Token, (kind, word, new(Span, (source, start, end)))))
        if not len(line) % _CHECK_EVERY:
            _refuse_runaway(line, limits)


def _refuse_runaway(line: list[Token], limits: Limits) -> None:
    """Spares reading megabytes of a line that is sure to be refused."""
    if len(line) > 2 * limits.expression_size:
        raise m.TOO_LARGE.at(line[0].span, limit=limits.expression_size)
    recent = line[-_CHECK_EVERY:]
    if sum(token.is_sign("(", "[") - token.is_sign(")", "]") for token in recent) > limits.nesting:
        raise m.TOO_DEEP.at(recent[0].span, limit=limits.nesting)


def normal_name(word: str) -> str:
    if word.isascii():
        return word
    return "inf" if word == "∞" else unicodedata.normalize("NFKC", "".join(c for c in word if c not in _INVISIBLE))


def _shadow(character: str) -> str:
    if character in _LOOKALIKES:
        return _LOOKALIKES[character]
    if character in SUPERSCRIPTS:
        # Normalising would turn x² into the name x2, and 10³ into 103.
        return character
    if character.isspace():
        return " "
    normal = unicodedata.normalize("NFKC", character)
    if "！" <= character <= "～" and not normal.isalpha():
        return normal
    return "x" if f"x{normal}".isidentifier() else character
