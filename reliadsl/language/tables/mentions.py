"""`row.MTBF`, `parts["S-101"].MTBF` and `parts.MTBF`."""

from __future__ import annotations

from collections.abc import Iterator

from reliadsl.ir.expr import copy
from reliadsl.language import messages as m
from reliadsl.language import values as v
from reliadsl.language.context import Env, reported
from reliadsl.language.references import passed_on, position_in
from reliadsl.language.scopes import Copies, Scope
from reliadsl.language.syntax import Node
from reliadsl.language.values import NUMBER, Typed, combined

ROW = "row"


def cell(node: Node, env: Env) -> Typed | None:
    """The value of a `member` node, if what stands before the dot is a table or a row."""
    written, column = node.args
    if written.kind == "name" and written.value == ROW and not _is_component(written, env):
        return _in_row(node, env)
    name, inner = passed_on(written.args[0] if written.kind == "item" else written, env)
    table = env.context.tables.get(name.value) if name.kind == "name" and not _is_component(name, inner) else None
    if table is None:
        return None
    if written.kind == "item":
        position = position_in(table, written.args[1], env)
        if position.expr.op == "const" and position.expr.value in range(1, table.size + 1):
            return table.value(int(position.expr.value) - 1, column, env.as_text)
    values = table.values(column, env.as_text)
    if written.kind == "item":
        return v.one_of(values, position, table.name, node.span)
    kind, dimension = v.common(values, [node.span] * table.size)
    return combined("list", values, kind._replace(rank=1), dimension, node.span.place)


def _is_component(name: Node, env: Env) -> bool:
    name, env = passed_on(name, env)
    return name.kind != "name" or any(name.value in scope.components for scope in env.scopes)


def _in_row(node: Node, env: Env) -> Typed:
    column = node.args[1]
    if isinstance(env.row, Copies):
        assert env.row.table is not None
        values = env.row.table.values(column, env.as_text)
        each = Typed(copy(env.row.name, v.EACH, node.span.place), NUMBER)
        return v.one_of(values, each, env.row.name, node.span)
    scope: Scope | None = env.copy_of or env.scope
    while env.row is None and scope is not None and scope.row is None:
        scope = scope.outer
    if row := env.row or (scope and scope.row):
        return row[0].value(row[1], column, env.as_text)
    if env.context.excusing or env.context.template_missing or "table" in env.context.skipped_words:
        raise reported()
    raise m.NO_ROW.at(node.args[0].span)


def with_rows(argument: Node, env: Env) -> Env:
    """Within `count(part.up and row.group == "pumps")`, `row` is that of each `part` in turn."""
    for name in _arrays_in(argument) if env.context.tables else ():
        name, inner = passed_on(name, env)
        parts = (scope.components.get(name.value) for scope in inner.scopes if name.kind == "name")
        if isinstance(part := next(filter(None, parts), None), Copies) and part.table:
            return env._replace(row=part)
    return env


def _arrays_in(node: Node) -> Iterator[Node]:
    """The names before a dot, but for those that an inner `count` takes."""
    stack = [node]
    while stack:
        node = stack.pop()
        if node.kind == "member" and node.args[0].kind == "name":
            yield node.args[0]
        elif not _takes_an_array(node):
            stack += node.args


def _takes_an_array(node: Node) -> bool:
    ranges = node.kind == "call" and node.value.value in ("count", "any", "all", "sum", "product", "at_least")
    return ranges and all(argument.kind != "family" for argument in node.args)


def check_spelling(column: Node, text: Node, env: Env) -> None:
    """A test that no row passes is most likely a slip."""
    name, context = column.args[1].value, env.context

    def check() -> bool:
        tables = [table for table in context.tables.values() if name.casefold() in table.columns]
        if tables and not any(table.holds(name, text.value) for table in tables):
            context.warn(m.NO_SUCH_TEXT, text.span, name=name, text=text.value)
        return True

    context.once(text.span, name, text.span, check)
