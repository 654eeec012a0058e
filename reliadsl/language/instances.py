"""Makes a scope of each component, and of those within it.

An array of plain components stays an array. One whose copies hold components is written out, as `train[1]`,
`train[1].pump` and so on, so that no later stage knows of nesting. So is one that is made from a table, as
`part["S-101"]`.
"""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

from reliadsl.base.diagnostics import Diagnostic
from reliadsl.language import libraries, shaping, syntax
from reliadsl.language import messages as m
from reliadsl.language.arguments import bind
from reliadsl.language.context import Context, Env
from reliadsl.language.references import passed_on
from reliadsl.language.scopes import Argument, Copies, Scope, declare
from reliadsl.language.syntax import Node

if TYPE_CHECKING:
    from reliadsl.language.tables.table import Table


def declare_components(context: Context) -> None:
    _note_names(context.top, context)
    _declare_inner(context.top, context)
    context.components = {scope.name: scope for scope in context.top.with_inner() if scope is not context.top}
    for scope in context.top.with_inner():
        for name in scope.rewards:
            context.reward_owners.setdefault(name, []).append(scope)


def stand_in(template: syntax.Template, context: Context) -> Scope:
    """A component of a template that is never used, with unknown arguments."""
    scope = Scope(template.name, is_array=not _holds_components(template.body), outer=context.top)
    _fill(scope, template, {}, context)
    return scope


def _note_names(scope: Scope, context: Context) -> None:
    for label, enumerations in scope.labels.items():
        context.labels.setdefault(label, set()).update(enumerations)


def _declare_inner(outer: Scope, context: Context) -> None:
    faults: list[Diagnostic] = []
    declared: dict[str, syntax.Component] = {}
    for statement in outer.statements:
        if isinstance(statement, syntax.Component) and declare(declared, statement, faults):
            outer.components[statement.name] = _component(statement, outer, context)
    context.report(faults)


def _component(statement: syntax.Component, outer: Scope, context: Context) -> Scope | Copies:
    name = f"{outer.name}.{statement.name}" if outer.name else statement.name
    owner = context.attempt(_template, statement.call, outer, context) if statement.call else statement
    if owner is None:
        context.template_missing = True
        return Scope(name, statement.size is not None, outer)
    arguments = statement.call and isinstance(owner, syntax.Template) and context.attempt(_bound, statement.call, owner)

    def made(scope: Scope) -> Scope:
        _fill(scope, owner, arguments or {}, context)
        return scope

    table = _table(statement.size, outer, context) if statement.size else None
    if statement.size is None or not (table or _holds_components(owner.body)):
        scope = Scope(name, statement.size is not None, outer)
        scope.size = statement.size
        return made(scope)
    if table:
        keys = context.attempt(lambda: table.keys) or ["?"]
        size, labels = len(keys), [json.dumps(key, ensure_ascii=False) for key in keys]
    else:
        found = context.attempt(shaping.array_size, statement.size, name, Env(context, outer))
        size, labels = 1 if found is None else found, list(map(str, range(1, (found or 1) + 1)))
    scopes = []
    for position, label in enumerate(labels):
        scope = Scope(f"{name}[{label}]", outer=outer)
        scope.array, scope.number, scope.row = name, position + 1, (table, position) if table else None
        scopes.append(made(scope))
    context.written_out[name] = Copies(name, scopes[:size], scopes[0], table)
    return context.written_out[name]


def _table(size: Node, outer: Scope, context: Context) -> Table | None:
    name, _ = context.attempt(passed_on, size, Env(context, outer)) or (size, None)
    return context.tables.get(name.value) if name.kind == "name" else None


def _holds_components(body: tuple[syntax.Statement, ...]) -> bool:
    return any(isinstance(statement, syntax.Component) for statement in body)


def _template(call: Node, outer: Scope, context: Context) -> syntax.Template:
    name = call.value
    own = {} if name.span.source.is_library else context.templates
    if (template := own.get(name.value) or context.library_templates.get(name.value)) is None:
        if library := libraries.offering(name.value):
            raise m.IN_LIBRARY.at(name.span, name=name.value, library=library)
        raise context.unknown(m.UNKNOWN_TEMPLATE, name, [*own, *context.library_templates])
    if name.value in own:
        context.used_templates.add(name.value)
    around: Scope | None = outer
    for _ in range(context.limits.include_depth):
        if around is None:
            return template
        if around.template is template:
            raise m.TEMPLATE_WITHIN_ITSELF.at(name.span, name=name.value)
        around = around.outer
    raise m.COMPONENTS_TOO_DEEP.at(name.span, limit=context.limits.include_depth)


def _bound(call: Node, template: syntax.Template) -> dict[str, Node]:
    names = [argument.value for argument in template.arguments]
    needed = [argument.value for argument in template.arguments if not argument.args]
    usage = m.usage(template.name, needed, [name for name in names if name not in needed], ())
    bound = bind(call, (), names, usage=usage)
    if missing := next((name for name in needed if name not in bound), None):
        raise m.MISSING_ARGUMENT.at(call.span, usage, function=template.name, name=missing)
    return bound


def _fill(scope: Scope, owner: syntax.Template | syntax.Component, given: dict[str, Node], context: Context) -> None:
    if isinstance(owner, syntax.Template):
        scope.template = owner
        for argument in owner.arguments:
            scope.values[argument.value] = _argument(argument, given.get(argument.value), scope)
    elif scope.outer is not None:
        scope.visible += scope.outer.visible
    context.spend(sum(len(s.states) if isinstance(s, syntax.States) else 2 for s in owner.body), owner.span)
    faults: list[Diagnostic] = []
    scope.declare_body(owner.body, faults)
    context.report(faults)
    _note_names(scope, context)
    _declare_inner(scope, context)


def _argument(name: Node, given: Node | None, scope: Scope) -> Argument:
    """`scope` holds the arguments before it."""
    if given is not None or not name.args:
        return Argument(name.span, name.value, given)
    follows = any(node.kind == "name" and node.value in scope.values for node in name.args[0].walk())
    return Argument(name.span, name.value, name.args[0], "body" if follows else "top")
