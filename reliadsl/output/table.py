"""A table of text cells, and its layout for a terminal."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

_MOST_COLUMNS = 8


class Column(NamedTuple):
    heading: str
    cells: Sequence[str]
    numeric: bool = False
    key: bool = False
    """Whether it helps to name the row."""


class Table(NamedTuple):
    caption: str
    columns: Sequence[Column]
    notes: Sequence[str] = ()

    def filled(self) -> list[Column]:
        """The columns that have something to say."""
        return [column for column in self.columns if any(column.cells)]


def columns_of(headings: Sequence[str], rows: Sequence[Sequence[str]], numeric: Iterable[str] = ()) -> list[Column]:
    right = set(numeric)
    return [Column(heading, [row[k] for row in rows], heading in right) for k, heading in enumerate(headings)]


def narrowed(table: Table) -> Iterator[Table]:
    """A table too wide for paper, in parts that each repeat the columns that name its rows."""
    columns = table.filled()
    keys, rest = [c for c in columns if c.key], [c for c in columns if not c.key]
    if not keys or not rest or len(columns) <= _MOST_COLUMNS:
        yield table
        return
    parts = -(-len(rest) // max(2, _MOST_COLUMNS - len(keys)))
    step = -(-len(rest) // parts)
    for start in range(0, len(rest), step):
        last = start + step >= len(rest)
        yield Table(
            f"{table.caption} (continued)" if start and table.caption else table.caption,
            keys + rest[start : start + step],
            table.notes if last else (),
        )


def as_text(table: Table) -> str:
    columns = [_laid_out(column) for column in table.filled()]
    rows = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    return "\n".join([*([printable(table.caption)] if table.caption else []), *rows, *map(printable, table.notes)])


def printable(text: str) -> str:
    """Without the characters that would act on a terminal, or that XML forbids."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def _laid_out(column: Column) -> list[str]:
    heading, cells = printable(column.heading), list(map(printable, column.cells))
    if column.numeric:
        whole = [_whole_digits(cell) for cell in cells]
        longest = max(whole)
        cells = [" " * (longest - count) + cell for cell, count in zip(cells, whole, strict=True)]
    width = max(map(_width, (heading, *cells)))
    return [text + " " * (width - _width(text)) for text in (heading, "-" * width, *cells)]


def _whole_digits(cell: str) -> int:
    """Numbers line up at their decimal points."""
    return max(1, len(cell) - len(cell.lstrip("-0123456789")))


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)
