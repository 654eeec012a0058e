"""Text as Graphviz's HTML-like labels. Formulas are typeset; all other text of the user's stays as it is."""

from __future__ import annotations

import html
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

from reliadsl.output.table import printable
from reliadsl.output.tex import GREEK, SYMBOL

FONT = "Helvetica,Arial,Liberation Sans,sans-serif"  # The first three have the same widths.
INK, FAINT, FRAME = "#222222", "#555555", "#aaaaaa"
CAPTION_WIDTH = 90

_LONGEST_TEXT = 1000
_SIGNS = {"<=": "≤", ">=": "≥", "!=": "≠", "==": "=", "->": "→", "*": "·", " - ": " − ", " -= ": " −= ", " -": " −"}
_TOKEN = re.compile(
    r"""(?P<text>"[^"]*"?|\[[^\W\d]+-[^\]]*\])
    |\^(?:\((?P<group>[^()^_]*)\)|(?P<power>-?[^\W_]+(?:\.\d+)?)(?![\w(\[.]))(?!\^)
    |(?P<number>\d[\d.]*(?:e[-+]?\d+)?)(?P<times>\ \*\ (?=[^\W\d]))?
    |(?P<name>[^\W\d]\w*)(?:\[(?P<item>\d+)\](?![.\[]))?|[<>!=]=|->|\*|\ -=?\ |\ -$|.""",
    re.VERBOSE,
)


def lines(texts: Iterable[str], width: int, indent: str = "") -> list[str]:
    """The user's text as lines of a label, in which nothing is markup or an escape."""
    return [_escaped(line) for line in _wrapped(texts, width, indent)]


def formulas(texts: Iterable[str], width: int, indent: str = "") -> list[str]:
    """As `lines`, with `2 * lambda_p` as 2λ and a subscript p."""
    return [_typeset(line) for line in _wrapped(texts, width, indent)]


def small(line: str, size: int = 10, colour: str = FAINT) -> str:
    return f'<FONT POINT-SIZE="{size}" COLOR="{colour}">{line}</FONT>'


def label(rows: Sequence[str], align: str = "CENTER", width: float = 0) -> str:
    """A table, because Graphviz sets plain lines too close together."""
    cells = "".join(f'<TR><TD ALIGN="{align}">{row}</TD></TR>' for row in rows or [" "])
    least = f' WIDTH="{width:.0f}"' * bool(width)
    return f'<<TABLE BORDER="0" CELLSPACING="1" CELLPADDING="1"{least}>{cells}</TABLE>>'


def caption(title: str, notes: Iterable[str]) -> dict[str, str]:
    """As attributes of the graph."""
    rows = [*(f"<B>{line}</B>" for line in lines([title], CAPTION_WIDTH)), *formulas(notes, CAPTION_WIDTH)]
    return {"label": label([" ", *rows], "LEFT"), "labeljust": "l"} if rows else {}


def extent(rows: Sequence[str], size: float) -> tuple[float, float]:
    """The width and height of a label in points, in the widest font that may stand in for Helvetica."""
    width = height = 0.0
    for row in rows:
        own = float(match[1]) if (match := re.match(r'<FONT POINT-SIZE="(\d+)"', row)) else size
        ems = sum(map(_ems, html.unescape(re.sub(r"<[^<>]*>", "", row)))) * (1.15 if "<B>" in row else 1)
        width, height = max(width, ems * own), height + 1.2 * own + 3 + 3 * ("<SU" in row)
    return width + 4, height + 1


def _ems(character: str) -> float:
    if character in " .,:;'|!ijlftrI()[]/-·":
        return 0.37
    if character in "mwMW%@…" or unicodedata.east_asian_width(character) in "WF":
        return 1.0
    return 0.65 if character.islower() or character.isdigit() else 0.78


def _wrapped(texts: Iterable[str], width: int, indent: str) -> Iterable[str]:
    for text in texts:
        short = text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…"
        clean = "\xa0".join(map(printable, short.split("\xa0")))
        yield from textwrap.wrap(clean, width, subsequent_indent=indent, break_on_hyphens=False)


def _escaped(text: str) -> str:
    return html.escape(text, quote=False).replace("\\", "\\\\")


def _typeset(line: str) -> str:
    def token(match: re.Match[str]) -> str:
        if exponent := match["group"] or match["power"]:
            return f"<SUP>{re.sub('</?SUB>', '', _typeset(exponent))}</SUP>"
        if match["times"]:
            factor = re.match(r"\w+\(?", line[match.end() :])
            is_letter = factor and SYMBOL.fullmatch(factor[0]) and factor[0][0] not in "eEhs"  # Not 2e, nor 2h.
            return match["number"] + ("" if is_letter else " · ")
        # gamma(...) is a distribution, and c1.Up is in a component.
        if (
            match["name"]
            and not re.match(r"\(|\.\w", line[match.end() :])
            and (symbol := SYMBOL.fullmatch(match["name"]))
        ):
            subscript = ",".join(filter(None, [symbol[2] or symbol[3], match["item"]]))
            return GREEK.get(symbol[1], symbol[1]) + f"<SUB>{GREEK.get(subscript, subscript)}</SUB>" * bool(subscript)
        return _escaped(_SIGNS.get(match[0], match[0]))

    return _TOKEN.sub(token, line)
