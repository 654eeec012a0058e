"""Text and names as pdflatex takes them."""

from __future__ import annotations

import re
import unicodedata

_LETTERS = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
GREEK = dict(zip(_LETTERS.split(), "αβγδεζηθικλμνξπρστφχψω", strict=True))
GREEK |= {name.title(): letter.upper() for name, letter in GREEK.items() if letter in "γδθλξπσφψω"}
SYMBOL = re.compile(rf"({'|'.join(GREEK)}|[^\W\d_])(?:_([^\W_]{{1,8}})|(\d+))?")
"""A letter, with a subscript or without."""

_SIGNS = {"≤": r"\le ", "≥": r"\ge ", "≠": r"\ne ", "→": r"\to ", "·": r"\cdot ", "−": "-", "×": r"\times "}
_SIGNS |= {letter: f"\\{name} " for name, letter in GREEK.items()} | {sign: sign for sign in "<>|=+"}
_SIGNS |= {"ε": r"\varepsilon ", "φ": r"\varphi ", "υ": r"\upsilon ", "ϕ": r"\phi ", "ς": r"\varsigma ", "ο": "o"}
_ESCAPES = {sign: "\\" + sign for sign in "#$%&_"} | {"…": r"\dots{}", '"': r"\texttt{\char34}", "\xa0": "~"}
_ESCAPES |= {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"$\sim$", "{": r"$\{$", "}": r"$\}$", "–": "--", "—": "---"}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_SAFE = "ßæÆøØłŁœŒ°±‘’“”§£€"


def words(text: str) -> str:
    return "".join(map(_character, text.replace(" -> ", " → ")))


def name_as_math(name: str) -> str | None:
    """None unless it is a single letter, perhaps with a subscript."""
    if (match := SYMBOL.fullmatch(name)) is None:
        return None
    letter = GREEK.get(match[1], match[1])
    if not (letter.isascii() or letter in _SIGNS):
        return None
    subscript = match[2] or match[3]
    return _SIGNS.get(letter, letter).strip() + (rf"_{{\textnormal{{{words(subscript)}}}}}" if subscript else "")


def _character(character: str) -> str:
    if character in _SIGNS:
        return f"${_SIGNS[character]}$"
    if character in _ESCAPES or character.isascii() or character in _SAFE:
        return _ESCAPES.get(character, character)
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if base != character and (not marks or (base.isascii() and marks[0] in _ACCENTS)):
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}" if marks else _character(base)
    # pdflatex would stop at a letter that its fonts lack.
    return rf"\ifdefined\Umathcode {character}\else ?\fi{{}}"
