"""Tables for a paper or a page: LaTeX with booktabs' rules, and Markdown."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from reliadsl.output.table import Column, Table, narrowed, printable
from reliadsl.output.tex import name_as_math, words

_NUMBER = r"[-+]?(?:\d+(?:\.\d+)?(?:e[-+]?\d+)?|inf)"
_NUMBERS = re.compile(rf"(?:{_NUMBER})?(?: ?± {_NUMBER})?")
_EXPONENT = re.compile(r"e([-+]?\d+)")
_NAME = re.compile(r"([^\W\d]\w*)( = .*| \(.*\))?")
_MARKUP = re.compile(r"([\\`*_|<>\[\]$#~&])")
_ROWS_ON_A_PAGE = 40
_FITTED = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"


def as_markdown(title: str, summary: str, tables: Sequence[Table]) -> str:
    heading = [f"**{_markdown(title)}**" * bool(title), _markdown(summary)]
    return "\n\n".join(filter(None, [*heading, *map(_markdown_table, tables)])) + "\n"


def _markdown(text: str) -> str:
    return _MARKUP.sub(r"\\\1", printable(text))


def _markdown_table(table: Table) -> str:
    columns = [[_markdown(c.heading), "--:" if c.numeric else "---", *map(_markdown, c.cells)] for c in table.filled()]
    rows = "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))
    return "\n\n".join(filter(None, [_markdown(table.caption), rows, *map(_markdown, table.notes)]))


def as_latex(title: str, summary: str, tables: Sequence[Table]) -> str:
    """To `\\input` into a document."""
    head = r"% Needs \usepackage{booktabs, graphicx}." + f"\n% {printable(summary)}" * bool(summary)
    pages = (page for table in tables for part in narrowed(table) for page in _pages(part))
    return "\n\n".join([head, *(_latex_table(title, page) for page in pages)]) + "\n"


def _pages(table: Table) -> Iterator[Table]:
    """A float cannot break across pages."""
    columns = table.filled()
    for first in range(0, len(columns[0].cells) if columns else 0, _ROWS_ON_A_PAGE):
        own = [column._replace(cells=column.cells[first : first + _ROWS_ON_A_PAGE]) for column in columns]
        yield table._replace(columns=own, caption=f"{table.caption} (continued)".strip() if first else table.caption)


def _latex_table(title: str, table: Table) -> str:
    columns = table.filled()
    cells = [[_heading(column), *(_cell(cell, column) for cell in column.cells)] for column in columns]
    head, *rows = (" & ".join(row) + r" \\" for row in zip(*cells, strict=True))
    alignment = "".join("r" if column.numeric else "l" for column in columns)
    body = [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        head,
        r"\midrule",
        *rows,
        r"\bottomrule",
        r"\end{tabular}",
    ]
    body = [_FITTED, *body[:-1], body[-1] + "}"]
    caption = ": ".join(filter(None, [words(printable(title)), _named(table.caption)]))
    notes = [rf"\par\smallskip{{\footnotesize {words(printable(note))}\par}}" for note in table.notes if note]
    lines = [r"\centering", *[rf"\caption{{{caption}}}\smallskip"] * bool(caption), *body, *notes]
    return "\n".join([r"\begin{table}[htbp]", *lines, r"\end{table}"])


def _heading(column: Column) -> str:
    is_named = column.numeric and column.heading not in ("value", "error")
    return _named(column.heading) if is_named else words(printable(column.heading))


def _cell(text: str, column: Column) -> str:
    if text and _NUMBERS.fullmatch(text):
        number = _EXPONENT.sub(lambda match: rf" \times 10^{{{int(match[1])}}}", text)
        return "$" + number.replace("±", r"\pm").replace("inf", r"\infty") + "$"
    # A row that began with a bracket would be read as the length of the line break before it.
    return (
        _named(text)
        if column.heading in ("measure", "parameter")
        else "{}" * text.startswith("[") + words(printable(text))
    )


def _named(text: str) -> str:
    """`lambda_1 (per hour)` with its symbol typeset."""
    if (match := _NAME.fullmatch(text)) and (symbol := name_as_math(match[1])):
        return f"${symbol}$" + words(printable(match[2] or ""))
    return words(printable(text))
