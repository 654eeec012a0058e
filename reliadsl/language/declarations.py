"""The first pass: enters every name that a model declares, so that statements can come in any order."""

from __future__ import annotations

from reliadsl.base.diagnostics import Diagnostic
from reliadsl.language import messages as m
from reliadsl.language import syntax
from reliadsl.language.context import Context
from reliadsl.language.scopes import declare, refuse_repeats
from reliadsl.language.syntax import Node
from reliadsl.language.units import TIME_UNITS


def declare_all(document: syntax.Document, context: Context) -> None:
    faults: list[Diagnostic] = []
    tables: dict[str, syntax.Table] = {}
    for statement in document.statements:
        context.top.declare(statement, faults)
        match statement:
            case syntax.Template():
                declare(context.templates, statement, faults)
                refuse_repeats(statement.arguments, faults)
            case syntax.Table(sheet=sheet) if declare(tables, statement, faults) and sheet:
                from reliadsl.language.tables.table import Table

                context.tables[statement.name] = Table(statement.name, sheet, context)
            case syntax.Measure():
                declare(context.measures, statement, faults)
            case syntax.TimeUnit():
                context.attempt(_time_unit, statement, context)
        if faults:
            context.report(faults)
            faults.clear()
    context.top.finish(faults)
    context.report(faults)
    for statement in document.library:
        context.library.declare(statement, faults)
        if isinstance(statement, syntax.Template):
            context.library_templates[statement.name] = statement


def _time_unit(statement: syntax.TimeUnit, context: Context) -> None:
    unit, before = TIME_UNITS.get(statement.unit), context.time_unit
    context.time_unit = before or unit or "hours"
    if unit is None:
        if meant := m.FOREIGN_UNITS.get(statement.unit.lower()):
            raise m.UNKNOWN_TIME_UNIT.at(statement.span, m.did_you_mean(meant), name=statement.unit)
        raise context.unknown(m.UNKNOWN_TIME_UNIT, Node("name", statement.span, statement.unit), TIME_UNITS)
    if before not in (None, unit):
        raise m.TWO_TIME_UNITS.at(statement.span, before=before, unit=unit)


def definition_order(context: Context) -> list[syntax.Parameter | syntax.Formula | syntax.Measure]:
    """Parameters, formulas and measures, each after those that it seems to mention, and otherwise as written.

    Checking them in this order keeps the stack short when thousands form a chain.
    """
    top = context.top
    pending: dict[tuple[str, str], syntax.Parameter | syntax.Formula | syntax.Measure] = {
        **{("value", n): d for n, d in top.values.items() if isinstance(d, syntax.Parameter | syntax.Formula)},
        **{("call", name): formula for name, formula in top.functions.items()},
        **{("measure", name): measure for name, measure in context.measures.items()},
    }
    order = []
    stack: list[tuple[str, str] | syntax.Parameter | syntax.Formula | syntax.Measure] = [*reversed(pending)]
    while stack:
        entry = stack.pop()
        if isinstance(entry, syntax.Parameter | syntax.Formula | syntax.Measure):
            order.append(entry)
        elif (definition := pending.pop(entry, None)) is not None:
            stack.append(definition)
            kinds = ("value", "measure") if isinstance(definition, syntax.Measure) else ("value",)
            for node in reversed(list(definition.value.walk())):
                if node.kind == "name":
                    stack += ((kind, node.value) for kind in kinds)
                elif node.kind == "call":
                    stack.append(("call", node.value.value))
    return order
