"""Tables, warnings and pictures as HTML, for the report and for notebooks. The user's text is always escaped."""

from __future__ import annotations

import re
from collections.abc import Iterable
from html import escape

from reliadsl.base.diagnostics import Diagnostic, ModelError
from reliadsl.ir.instance import Instance
from reliadsl.output import render
from reliadsl.output.facts import Outcome, diagnostics
from reliadsl.output.table import Table, printable

_NOTEBOOK_ROWS = 60
_SHORT_ROWS = 16
_MOST_DIAGNOSTICS = 50


def text(words: str) -> str:
    return escape(printable(words))


def preformatted(lines: str) -> str:
    return "\n".join(text(line.expandtabs(4)) for line in lines.splitlines())


def note_html(note: str) -> str:
    return f'<p class="note">{re.sub("`([^`]+)`", _as_code, text(note))}</p>'


def _as_code(quoted: re.Match[str]) -> str:
    return f"<code>{quoted[1]}</code>"


def table_html(table: Table, most_rows: int) -> str:
    columns = table.filled()
    rows = list(zip(*(column.cells for column in columns), strict=True))
    notes = [f"The first {most_rows:,} of {len(rows):,} rows."] * (len(rows) > most_rows) + list(table.notes)
    classes = [' class="number"' * column.numeric for column in columns]

    def row(tag: str, cells: Iterable[str]) -> str:
        return (
            "<tr>"
            + "".join(f"<{tag}{c}>{text(cell)}</{tag}>" for c, cell in zip(classes, cells, strict=True))
            + "</tr>"
        )

    return "\n".join(
        [
            f'<div class="table{" short" * (len(rows) <= _SHORT_ROWS)}"><table style="text-align: left">',
            *[f"<caption>{text(table.caption)}</caption>"] * bool(table.caption),
            f"<thead>{row('th', (column.heading for column in columns))}</thead><tbody>",
            *(row("td", cells) for cells in rows[:most_rows]),
            "</tbody></table></div>",
            *map(note_html, notes),
        ]
    )


def diagnostics_html(found: Iterable[Diagnostic]) -> str:
    items = sorted(dict.fromkeys(found), key=lambda item: item.severity)
    shown = [f'<pre class="{item.severity}">{preformatted(str(item))}</pre>' for item in items[:_MOST_DIAGNOSTICS]]
    more = [f"<p>And {len(items) - _MOST_DIAGNOSTICS:,} more.</p>"] * (len(items) > _MOST_DIAGNOSTICS)
    return "\n".join(shown + more)


def inline_svg(svg: bytes, prefix: str) -> str:
    """An SVG file as an element of a page. Its identifiers get a `prefix`, to keep them apart from other pictures'."""
    element = svg.decode()
    element = re.sub(r"<!--.*?-->|<metadata>.*?</metadata>", "", element[element.index("<svg") :], flags=re.DOTALL)

    def adapted(tag: re.Match[str]) -> str:
        bare = re.sub(r'\sxmlns(:\w+)?="[^"]*"', "", tag[0])
        return re.sub(r'\sid="|href="#|url\(#', lambda start: f"{start[0]}{prefix}-", bare)

    return re.sub(r"<[^<>]+>", adapted, element)


def result_html(outcome: Outcome) -> str:
    """For a notebook."""
    title, summary = outcome.model.title, render.summary(outcome)
    heading = ", ".join([f"<b>{text(title or '')}</b>"] * bool(title) + [text(summary)] * bool(summary))
    tables = (table_html(table, _NOTEBOOK_ROWS) for table in render.tables(outcome))
    return _for_notebook(f"<p>{heading}</p>", *tables, diagnostics_html(diagnostics(outcome)))


def model_html(instance: Instance) -> str:
    """For a notebook: the diagram, or why there is none."""
    from reliadsl.output.diagram import diagram

    try:
        return _for_notebook(inline_svg(diagram(instance).as_file("svg"), "model"))
    except ModelError as problem:
        return _for_notebook(diagnostics_html(problem.diagnostics))


def _for_notebook(*parts: str) -> str:
    # The classes keep MathJax from reading dollar signs as formulas.
    return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"
