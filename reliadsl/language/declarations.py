"""The first pass: enters every name that a model declares, so that statements can come in any order."""

from __future__ import annotations

from reliadsl.base.diagnostics import Diagnostic
from reliadsl.language import messages as m
from reliadsl.language import syntax
from reliadsl.language.arguments import bind
from reliadsl.language.context import Context
from reliadsl.language.scopes import Argument, Scope, declare, refuse_repeats
from reliadsl.language.syntax import Node
from reliadsl.language.units import TIME_UNITS


def declare_all(document: syntax.Document, context: Context) -> None:
    faults: list[Diagnostic] = []
    components: dict[str, syntax.Component] = {}
    for statement in document.statements:
        context.top.declare(statement, faults)
        match statement:
            case syntax.Template():
                declare(context.templates, statement, faults)
                refuse_repeats(statement.arguments, faults)
            case syntax.Component():
                declare(components, statement, faults)
            case syntax.Measure():
                declare(context.measures, statement, faults)
            case syntax.TimeUnit():
                context.attempt(_time_unit, statement, context)
        if faults:
            context.report(faults)
            faults.clear()
    context.top.finish(faults)
    context.report(faults)
    context.components = {name: _component(statement, context) for name, statement in components.items()}
    for scope in (context.top, *context.components.values()):
        for name in scope.rewards:
            context.reward_owners.setdefault(name, []).append(scope)
        for label, enumerations in scope.labels.items():
            context.labels.setdefault(label, set()).update(enumerations)


def _time_unit(statement: syntax.TimeUnit, context: Context) -> None:
    unit, before = TIME_UNITS.get(statement.unit), context.time_unit
    context.time_unit = before or unit or "hours"
    if unit is None:
        if meant := m.FOREIGN_UNITS.get(statement.unit.lower()):
            raise m.UNKNOWN_TIME_UNIT.at(statement.span, m.did_you_mean(meant), name=statement.unit)
        raise context.unknown(m.UNKNOWN_TIME_UNIT, Node("name", statement.span, statement.unit), TIME_UNITS)
    if before not in (None, unit):
        raise m.TWO_TIME_UNITS.at(statement.span, before=before, unit=unit)


def _component(statement: syntax.Component, context: Context) -> Scope:
    scope = Scope(statement.name, statement.size is not None)
    if statement.call is None:
        return _with_body(scope, statement, statement.body, context)
    name = statement.call.value
    template = context.templates.get(name.value)
    if template is None:
        context.report(context.unknown(m.UNKNOWN_TEMPLATE, name, context.templates).diagnostics)
        context.template_missing = True
        return scope
    bound = context.attempt(bind, statement.call, [argument.value for argument in template.arguments])
    return instantiate(template, scope, bound or {}, context)


def instantiate(template: syntax.Template, scope: Scope, arguments: dict[str, Node], context: Context) -> Scope:
    scope.template = template
    for argument in template.arguments:
        scope.values[argument.value] = Argument(argument.span, argument.value, arguments.get(argument.value))
    return _with_body(scope, template, template.body, context)


def _with_body(
    scope: Scope, owner: syntax.Template | syntax.Component, body: tuple[syntax.Statement, ...], context: Context
) -> Scope:
    context.spend(sum(len(s.states) if isinstance(s, syntax.States) else 2 for s in body), owner.span)
    faults: list[Diagnostic] = []
    scope.declare_body(body, faults)
    context.report(faults)
    return scope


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
