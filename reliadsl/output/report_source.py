"""A report's last section: all that the results were computed from."""

from __future__ import annotations

import os
from itertools import zip_longest

from reliadsl.language import syntax
from reliadsl.language.tables.sheets import Sheet
from reliadsl.language.tables.spelling import text_of
from reliadsl.output.html import preformatted, table_html, text
from reliadsl.output.table import Column, Table

_MOST_ROWS = 500


def source_html(document: syntax.Document) -> str:
    """The libraries too, since their defaults, such as a repair time, stand nowhere else."""
    sheets = [one.sheet for one in document.statements if isinstance(one, syntax.Table) and one.sheet]
    libraries = {one.span.source.name: one.span.source.text for one in document.library}
    parts = [
        *((os.path.basename(name), _numbered(source)) for name, source in document.sources.items()),
        *((os.path.basename(sheet.path), table_html(_as_table(sheet), _MOST_ROWS)) for sheet in sheets),
        *((f"{os.path.basename(name)}, a library of reliadsl", _numbered(own)) for name, own in libraries.items()),
    ]
    return "\n".join(f"<h3>{text(heading)}</h3>\n{body}" for heading, body in parts)


def _numbered(source: str) -> str:
    lines = "\n".join(f"<span>{line}</span>" for line in preformatted(source).split("\n"))
    return f'<pre class="source">{lines}</pre>'


def _as_table(sheet: Sheet) -> Table:
    columns = zip_longest(*(map(text_of, row.cells) for row in (sheet.header, *sheet.rows)), fillvalue="")
    return Table("", [Column(heading, cells) for heading, *cells in columns])
