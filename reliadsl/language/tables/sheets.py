"""The rows of a CSV file or of one sheet of a workbook, however it was saved."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Set
from typing import NamedTuple

from reliadsl.base.diagnostics import ModelError, Place
from reliadsl.base.limits import Limits
from reliadsl.language import messages as m
from reliadsl.language.source import decode
from reliadsl.language.suggest import closest
from reliadsl.language.tables.spelling import Cell, column_name, is_number, text_of, tidied

_DELIMITERS = ",;\t|"
_MOST_TITLE_ROWS = 50
_MOST_COLUMNS = 1000
_UNPACKED = 10  # A workbook's XML may be this many times the limit on a model's files.
_SUMS = frozenset({"total", "totals", "grand total", "sum", "average"})


class Row(NamedTuple):
    number: int
    """As a spreadsheet shows it."""
    cells: tuple[Cell, ...]

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    path: str
    header: Row
    rows: tuple[Row, ...]
    delimiter: str
    """Empty for a workbook."""

    @property
    def text(self) -> str:
        return "\n".join(" | ".join(map(text_of, row.cells)) for row in (self.header, *self.rows))

    def place(self, row: Row, column: int) -> Place:
        texts, gap = list(map(text_of, row.cells)), self.delimiter.strip() or " | "
        start = sum(len(text) + len(gap) for text in texts[:column])
        return Place(self.path, row.number, start + 1, len(text_of(row.cell(column))) or 1, gap.join(texts))


def read_sheet(data: bytes, path: str, tab: str | None, used: Set[str], where: Place, limits: Limits) -> Sheet:
    """`used` holds the column names that the model may be asking for, which tell the header from a title."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise m.OLD_WORKBOOK.at(where, path=path)
    if data.startswith(b"PK\x03\x04"):
        rows = _filled(_workbook(data, path, tab, where, limits), where, limits)
        return _checked(_headed(path, rows, "", used), where, limits)
    if tab is not None:
        raise m.CSV_HAS_NO_SHEETS.at(where, path=path)
    try:
        text = decode(data, path)
    except ModelError:
        raise m.NOT_A_TABLE.at(where, path=path, reason="it is not text") from None
    stated = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    text = text[stated.end() - 1 :] if stated else text
    head = "\n".join(text.split("\n", 4 * _MOST_TITLE_ROWS)[: 4 * _MOST_TITLE_ROWS])
    trials = (_headed(path, _filled(_csv(head, path, d, False), where, limits), d, used) for d in _DELIMITERS)
    delimiter = stated[1] if stated else max(trials, key=lambda sheet: _merit(sheet, used)).delimiter
    rows = _filled(_csv(text, path, delimiter, True), where, limits)
    return _checked(_headed(path, rows, delimiter, used), where, limits)


def _csv(text: str, path: str, delimiter: str, strict: bool) -> Iterator[Row]:
    text = re.sub(rf'(?<=") +(?=[{re.escape(delimiter)}\n]|\Z)', "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            yield Row(line, tuple(map(tidied, cells)))
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            raise m.UNCLOSED_CELL.at(Place(path, line, 1, 1, text.split("\n")[line - 1]), row=line) from None


def _workbook(data: bytes, path: str, tab: str | None, where: Place, limits: Limits) -> Iterator[Row]:
    """The values that were last saved. No formula is computed."""
    import zipfile

    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _UNPACKED * limits.file_bytes:
            raise m.TOO_LONG.at(where, limit=limits.file_bytes)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Styles and extensions that it does not know.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            sheets = {" ".join(sheet.title.casefold().split()): sheet for sheet in book.worksheets}
            visible = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"]
            sheet = (visible or book.worksheets)[0] if tab is None else sheets.get(" ".join(tab.casefold().split()))
            if sheet is None:
                hint = m.did_you_mean(closest(tab or "", book.sheetnames))
                raise m.UNKNOWN_SHEET.at(where, hint, name=tab, known=m.some(book.sheetnames))
            sheet.reset_dimensions()  # Some programs write wrong ones.
            for number, cells in enumerate(sheet.iter_rows(), 1):
                yield Row(number, tuple(_value(cell.value, cell.number_format) for cell in cells[:_MOST_COLUMNS]))
    except ModelError:
        raise
    except Exception as problem:  # A damaged workbook fails in any of a dozen ways.
        raise m.NOT_A_TABLE.at(where, path=path, reason=m.brief(str(problem))) from None


def _value(value: object, style: str | None) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value * 100:.14e}%" if (style or "").endswith("%") else float(value)
    return "" if value is None else tidied(str(value))


def _filled(rows: Iterable[Row], where: Place, limits: Limits) -> list[Row]:
    kept = []
    for row in rows:
        if (count := _width(row)) > 1 or (count and not text_of(row.cells[0]).startswith("# ")):
            kept.append(row)
        if len(kept) > limits.array_size + _MOST_TITLE_ROWS:
            raise m.TABLE_TOO_LONG.at(where, limit=limits.array_size)
    return kept


def _width(row: Row) -> int:
    return sum(cell != "" for cell in row.cells)


def _named(row: Row, used: Set[str]) -> int:
    return len({column_name(text_of(cell)) for cell in row.cells} & used)


def _headed(path: str, rows: list[Row], delimiter: str, used: Set[str]) -> Sheet:
    """The header names the most of the columns in use. Among equals it is the first that is as wide as most rows."""
    if not rows:
        return Sheet(path, Row(1, ()), (), delimiter)
    widths = Counter(map(_width, rows))
    usual = max(widths, key=lambda width: (widths[width], width))
    first = max(range(len(rows[:_MOST_TITLE_ROWS])), key=lambda k: (_named(rows[k], used), min(_width(rows[k]), usual)))
    return Sheet(path, rows[first], tuple(rows[first + 1 :]), delimiter)


def _merit(sheet: Sheet, used: Set[str]) -> tuple[int, bool, bool, int]:
    fits = all(_width(row) <= len(sheet.header.cells) for row in sheet.rows)
    return _named(sheet.header, used), fits and _width(sheet.header) > 1, fits, _width(sheet.header)


def _checked(sheet: Sheet, where: Place, limits: Limits) -> Sheet:
    header, rows = sheet.header, sheet.rows
    if not rows:
        raise m.EMPTY_TABLE.at(where, path=sheet.path)
    if len(rows) > limits.array_size:
        raise m.TABLE_TOO_LONG.at(where, limit=limits.array_size)
    if all(is_number(cell) for cell in header.cells if cell != ""):
        raise m.NO_HEADER.at(sheet.place(header, 0))
    end = max(k for k, cell in enumerate(header.cells) if cell != "") + 1
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    for row in rows if sheet.delimiter else ():
        # One cell too many has moved those after it, even if the last of them is empty.
        is_longer = len(row.cells) > max(len(header.cells), usual)
        if any(cell != "" for cell in row.cells[end:]) or (is_longer and sheet.delimiter == ","):
            raise m.SURPLUS_CELL.at(sheet.place(row, end), row=row.number, delimiter=sheet.delimiter)
    for column, cell in enumerate(rows[-1].cells[:2]):
        if text_of(cell).casefold().rstrip(":") in _SUMS and all(row.cell(column) != cell for row in rows[:-1]):
            raise m.TOTAL_ROW.at(sheet.place(rows[-1], column), row=rows[-1].number)
    return sheet
