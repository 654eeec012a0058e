"""A table as the checker sees it: columns by name, rows by key, and each cell as a value. A cell is never code."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from functools import cached_property, partial

from reliadsl.base.diagnostics import Place
from reliadsl.ir.evaluate import evaluate
from reliadsl.ir.expr import const
from reliadsl.language import laws, units
from reliadsl.language import messages as m
from reliadsl.language.context import Context, Env
from reliadsl.language.parser import parse_source
from reliadsl.language.source import Source
from reliadsl.language.suggest import closest
from reliadsl.language.syntax import Document, Node
from reliadsl.language.tables import spelling
from reliadsl.language.tables.sheets import Row, Sheet
from reliadsl.language.tables.spelling import Unit, folded, text_of
from reliadsl.language.values import CONDITION, DISTRIBUTION, NUMBER, TEXT, Typed

_CALL = re.compile(r"(\w+) ?\(.*\)")


def text_value(text: str, context: Context) -> Typed:
    """Texts are numbered as they are met, and only ever compared."""
    return Typed(const(context.texts.setdefault(folded(text), len(context.texts))), TEXT)


class Table:
    def __init__(self, name: str, sheet: Sheet, context: Context) -> None:
        self.name, self.sheet, self.context = name, sheet, context
        self.size = len(sheet.rows)
        self.columns: dict[str, list[int]] = defaultdict(list)
        for position, heading in enumerate(sheet.header.cells):
            if heading != "":
                self.columns[spelling.column_name(text_of(heading))].append(position)
        self._marks: dict[int, str | None] = {}
        self._is_text: dict[int, bool] = {}
        self._values: dict[tuple[int, int], Typed] = {}

    @cached_property
    def keys(self) -> list[str]:
        """The first column, but for one with no heading that is empty or numbers the rows."""
        rows, column = self.sheet.rows, 0
        idle = [[""] * self.size, *([str(k + first) for k in range(self.size)] for first in (0, 1))]
        while self.sheet.header.cell(column) == "" and [text_of(row.cell(column)) for row in rows] in idle:
            column += 1
        seen: dict[str, Row] = {}
        for row in rows:
            key = text_of(self._filled(row, column))
            if (first := seen.setdefault(folded(key), row)) is not row:
                raise m.KEY_TWICE.at(self._place(row, column), name=key, first=first.number, **self._where(row, column))
        return [text_of(row.cell(column)) for row in rows]

    @cached_property
    def _positions(self) -> dict[float, int]:
        return {text_value(key, self.context).expr.value: position for position, key in enumerate(self.keys)}

    def position(self, key: Typed, written: Node) -> int:
        """Of the row with that key, from 0."""
        if key.expr.op != "const":
            raise m.KEY_NOT_FIXED.at(written.span)
        if key.expr.value not in self._positions:
            text = written.value if written.kind == "text" else list(self.context.texts)[int(key.expr.value)]
            raise self.context.unknown(m.UNKNOWN_KEY, Node("name", written.span, text), self.keys, table=self.name)
        return self._positions[key.expr.value]

    def column(self, name: Node) -> int:
        found = self.columns.get(spelling.column_name(name.value))
        header, known = self.sheet.header, list(self.columns)
        if not found:
            other_sheet = None if self.sheet.delimiter else m.OTHER_SHEET.format(known=m.some(known))
            hint = m.did_you_mean(closest(name.value, known)) or other_sheet
            raise m.UNKNOWN_COLUMN.at(name.span, hint, name=name.value, table=self.name, known=m.some(known))
        if len(found) > 1:
            raise m.COLUMN_TWICE.at(self._place(header, found[1]), name=name.value, row=header.number)
        return found[0]

    def holds(self, name: str, text: str) -> bool:
        columns = self.columns.get(spelling.column_name(name), ())
        return any(folded(text_of(row.cell(column))) == folded(text) for column in columns for row in self.sheet.rows)

    def values(self, name: Node, as_text: bool) -> list[Typed]:
        self.context.spend(self.size, name.span)
        return self.context.every(partial(self.value, position, name, as_text) for position in range(self.size))

    def value(self, position: int, name: Node, as_text: bool = False) -> Typed:
        row, column = self.sheet.rows[position], self.column(name)
        if as_text or self._holds_text(column):
            return text_value(text_of(self._filled(row, column)), self.context)
        if (position, column) not in self._values:
            self._values[position, column] = self._read(row, column)
        return self._values[position, column]

    def _place(self, row: Row, column: int) -> Place:
        return self.sheet.place(row, column)

    def _where(self, row: Row, column: int) -> dict[str, object]:
        return {"row": row.number, "column": m.brief(text_of(self.sheet.header.cell(column))) or column + 1}

    def _filled(self, row: Row, column: int) -> spelling.Cell:
        if (cell := row.cell(column)) == "":
            raise m.EMPTY_CELL.at(self._place(row, column), **self._where(row, column))
        return cell

    def _holds_text(self, column: int) -> bool:
        """A column is all text or all values, so that a mistyped number is a fault of its own cell."""
        if column not in self._is_text:
            cells = [cell for row in self.sheet.rows if (cell := row.cell(column)) != ""]
            numbers = sum(spelling.is_number(cell) or _is_law(cell) or _truth(cell) is not None for cell in cells)
            has_unit = spelling.unit_of(self._unit_text(column)) not in (None, Unit())
            self._is_text[column] = not has_unit and 4 * numbers < len(cells)
        return self._is_text[column]

    def _decimal_mark(self, column: int) -> str | None:
        """By the column's other numbers, or else the file's. Semicolons may come with either."""
        if column not in self._marks:
            marks = spelling.decimal_marks(row.cell(column) for row in self.sheet.rows) or self._marks_in_file
            self._marks[column] = next(iter(marks)) if len(marks) == 1 else None
        return self._marks[column]

    @cached_property
    def _marks_in_file(self) -> set[str]:
        return spelling.decimal_marks(cell for row in self.sheet.rows for cell in row.cells)

    def _read(self, row: Row, column: int) -> Typed:
        cell, place, where = self._filled(row, column), self._place(row, column), self._where(row, column)
        if (truth := _truth(cell)) is not None:
            return Typed(const(truth, place), CONDITION)
        if _is_law(cell):
            return self._law(str(cell), self._unit(column), place, where)
        # Where commas part the cells and none is a decimal comma, a point is a decimal point.
        plain = self.sheet.delimiter == "," and "," not in text_of(cell) and "," not in self._marks_in_file
        try:
            found = spelling.number_in(cell, "." if plain else self._decimal_mark(column))
        except spelling.Ambiguous:
            raise m.AMBIGUOUS_CELL.at(place, text=text_of(cell), **where) from None
        if found is None or (math.isinf(found[0]) and "e" in text_of(cell).lower()):
            raise m.NOT_A_NUMBER_CELL.at(place, text=text_of(cell), **where)
        amount, own = found
        of_column = self._unit(column)
        if own.power and of_column.power and own.power != of_column.power:
            raise m.CELL_DIMENSION.at(place, found=m.quantity(own.power), wanted=m.quantity(of_column.power), **where)
        return self._quantity(amount, of_column if own == Unit() else own, place)

    def _unit_text(self, column: int) -> str:
        return spelling.heading_unit(text_of(self.sheet.header.cell(column)))

    def _unit(self, column: int) -> Unit:
        written, time_unit = self._unit_text(column), self.context.time_unit
        unit, time = spelling.unit_of(written), spelling.time_within(written)
        if unit is None and time and time_unit and (time != time_unit or re.search(r"\d\d|\de", written)):
            place = self._place(self.sheet.header, column)
            self.context.report([m.UNIT_NOT_CONVERTED.warning(place, text=written, time_unit=time_unit)])
        return unit or Unit()

    def _quantity(self, amount: float, unit: Unit, place: Place) -> Typed:
        dimension = units.PLAIN
        if unit.scale != 1:
            amount = float(f"{amount * unit.scale:.15g}")
        if unit.power:
            if (time_unit := self.context.time_unit) is None:
                raise m.NO_TIME_UNIT.at(self._place(self.sheet.header, 0), unit=unit.time)
            ends = (unit.time, time_unit)[:: unit.power]
            amount = units.converted(amount, *ends)[0] if math.isfinite(amount) else amount
            dimension = units.DURATION if unit.power > 0 else units.RATE
        return Typed(const(amount, place), NUMBER, dimension)

    def _law(self, text: str, unit: Unit, place: Place, where: dict[str, object]) -> Typed:
        """Only a family's name, numbers and units. The column's unit applies if the cell has none."""
        source = Source("", text.lower())
        tree, faults, *_ = parse_source(source, self.context.limits, "given_value")
        apart = Context(Document((source,), ()), self.context.limits, self.context.elaborate)
        apart.time_unit = self.context.time_unit
        apart.report(faults)
        factor = self._quantity(1.0, unit, place).expr.value if unit.power > 0 else 1.0
        law = None if apart.errors else apart.attempt(_distribution, tree, factor, Env(apart, apart.top))
        for fault in apart.errors:
            raise m.BAD_LAW_CELL.at(place, fault.hint, reason=fault.message, **where)
        return Typed(const(law, place), DISTRIBUTION, units.PLAIN)


def _distribution(call: Node, factor: float, env: Env) -> object:
    for node in call.walk():
        is_family = node.kind == "call" and node.value.value in laws.families()
        is_unit = node.value in units.UNITS if node.kind == "name" else node.kind == "number" and bool(node.value[1])
        if not (is_family or is_unit or node.kind in ("number", "named", "list", "neg", "product", "brackets")):
            raise m.CELL_IS_DATA.at(node.span, text=node.span.text)
        factor = 1.0 if is_unit else factor
    if factor != 1:
        call = Node("product", call.span, ("*",), (call, Node("number", call.span, (factor, ""))))
    return evaluate(env.value(call, DISTRIBUTION).expr, {})


def _truth(cell: spelling.Cell) -> bool | None:
    return {"true": True, "false": False}.get(text_of(cell).casefold())


def _is_law(cell: spelling.Cell) -> bool:
    call = _CALL.fullmatch(text_of(cell))
    return call is not None and call[1].lower() in laws.families()
