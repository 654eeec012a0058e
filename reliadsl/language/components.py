"""The states, variables, clocks and transitions of one component, or of the top level."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any

from reliadsl.base.diagnostics import ModelError, Place
from reliadsl.ir import model as ir
from reliadsl.ir.expr import FALSE, ONE, SELF, TRUE, ZERO, Expr, apply, const, joined, walk
from reliadsl.language import crews, families, functions, names, syntax
from reliadsl.language import messages as m
from reliadsl.language import values as v
from reliadsl.language.context import Context, Env, reported
from reliadsl.language.references import clock_named, names_no_value
from reliadsl.language.scopes import Argument, Copies, Scope
from reliadsl.language.syntax import Node

_WEIGHTS = {"rate": v.LINE_RATE, "after": v.DELAY, "on": v.PROBABILITY, "immediately": v.WEIGHT}
_ARITHMETIC = frozenset({"const", "param", "+", "-", "*", "/", "neg"})
_CHANCE = v.PROBABILITY._replace(what="the `prob` of a delay", forbidden=v.GUARD.forbidden)


class ComponentBuilder:
    """`clock_order` is shared by the whole model, since clocks that tie fire in the order declared."""

    def __init__(self, scope: Scope, context: Context, clock_order: Iterator[int]) -> None:
        self.scope, self.context, self.clock_order = scope, context, clock_order
        self.env = self._own_env = Env(context, scope)
        self._amounts: dict[tuple[str, str], tuple[Expr, Place]] = {}
        self._movable: dict[tuple[str, str], bool] = {}
        self.states: list[ir.NamedState] = []
        self.starts: list[tuple[syntax.Initial, ir.Start]] = []
        self.variables: list[ir.Variable] = []
        self.clocks: dict[str, ir.Clock] = {}
        self.lines: list[ir.Line] = []
        self.inner: dict[str, ir.Component] = {}
        """The components within it, at any depth."""

    def add(self, statement: syntax.Statement) -> None:
        try:
            self._add(statement)
        except ModelError as fault:
            self.context.report(fault.diagnostics)

    def _add(self, statement: syntax.Statement) -> None:
        match statement:
            case syntax.Transition():
                self._add_lines(statement)
            case syntax.Component():
                self._add_component(statement)
            case syntax.States():
                self.states += (ir.NamedState(s.name, s.description, s.span.place) for s in statement.states)
            case syntax.Initial():
                self.starts.append((statement, self._start(statement)))
            case syntax.Variable():
                self.variables.append(self._variable(statement))
            case syntax.Clock() | syntax.Calendar():
                self.clocks[statement.name] = self._clock(statement)
            case syntax.Formula(arguments=None):
                names.definition(statement, self.scope, self.context, statement.span)
            case syntax.Working() if self.scope is not self.context.top:
                names.own_working(True, self.scope, statement.span, self.context)
            case syntax.Formula():
                functions.check_unused(statement, self.scope, self.context)

    def add_body(self) -> None:
        for argument in self.scope.values.values():
            if isinstance(argument, Argument) and not names_no_value(argument, self.scope, self.context):
                self.context.attempt(names.definition, argument, self.scope, self.context, argument.span)
        for statement in self.scope.statements:
            self.add(statement)

    def _add_component(self, statement: syntax.Component) -> None:
        part, caller = self.scope.components[statement.name], self.context.caller
        if statement.call and not statement.span.source.is_library:
            self.context.caller = statement.call
        for scope in part.scopes if isinstance(part, Copies) else [part]:
            if scope.name not in self.inner:
                builder = ComponentBuilder(scope, self.context, self.clock_order)
                builder.add_body()
                self.inner |= {scope.name: builder.component(statement), **builder.inner}
        self.context.caller = caller

    def _add_lines(self, statement: syntax.Transition) -> None:
        if not statement.loops:
            self.lines.append(self._line(statement))
            return
        env = self.env
        try:
            for self.env, guard in families.turns(statement.loops, env):
                line = self._line(statement)
                if guard is not None:
                    self.env.in_role(guard, statement.loops[-1].condition or Node("list", statement.span), v.GUARD)
                    line = line._replace(guard=joined("and", [guard.expr, line.guard]))
                self.lines.append(line)
        finally:
            self.env = env

    def component(self, statement: syntax.Component) -> ir.Component:
        context, template = self.context, self.scope.template
        outside = Env(context, self.scope.outer or context.top)
        size = self.scope.is_array and statement.size and context.attempt(outside.checked, statement.size, v.SIZE)
        down = context.attempt(names.own_working, False, self.scope, statement.span, context)
        return self.finished(statement.span.place)._replace(
            size=size.expr if size else None,
            text=_call_text(statement.call) if statement.call else "",
            template=template.name if template else "",
            description=statement.description or (template.description if template else ""),
            down=down.expr if down else None,
            copy_of=self.scope.copy_of,
        )

    def finished(self, place: Place) -> ir.Component:
        variables = self.variables
        if self.states:
            labels = tuple(state.name for state in self.states)
            last = const(len(labels) - 1)
            variables = [ir.Variable(ir.STATE, ZERO, last, ZERO, self.states[0].place, "names", labels), *variables]
        for written, _ in self.starts:
            if written.probability is None and len(self.starts) > 1:
                self.context.report(m.INITIAL_NEEDS_PROB.at(written.span, name=written.state.value).diagnostics)
        starts = tuple(start for _, start in self.starts)
        clocks, lines = tuple(self.clocks.values()), tuple(self.lines)
        return ir.Component(self.scope.name, None, tuple(variables), tuple(self.states), starts, clocks, lines, place)

    def _clauses(self, *clauses: tuple[Node | None, v.Role, Any]) -> list[Any]:
        """Each clause's expression, or its default if it is left out."""
        return self.context.every(partial(self._clause, *clause) for clause in clauses)

    def _clause(self, node: Node | None, role: v.Role, default: Expr | None) -> Expr | None:
        return default if node is None else self.env.checked(node, role).expr

    def _start(self, statement: syntax.Initial) -> ir.Start:
        if statement.state.value not in self.scope.states:
            raise self._unknown_state(statement.state, self.scope)
        (probability,) = self._clauses((statement.probability, v.INITIAL, ONE))
        text = statement.probability.span.text if statement.probability else ""
        return ir.Start(self.scope.states[statement.state.value], probability, statement.span.place, text)

    def _variable(self, statement: syntax.Variable) -> ir.Variable:
        kind, place = names.variable_type(statement), statement.span.place
        written_low, written_high = statement.bounds or (None, None)
        low, high, start = self._clauses(
            (written_low, v.BOUND, ZERO),
            (written_high, v.BOUND, const(len(kind.labels) - 1) if kind.labels else ONE),
            (statement.start, v.START._replace(type=kind), None),
        )
        if kind == v.CONDITION:
            return ir.Variable(statement.name, low, high, start or FALSE, place, "bool")
        return ir.Variable(
            statement.name, low, high, start or low, place, "names" if kind.labels else "integer", kind.labels
        )

    def _clock(self, statement: syntax.Clock | syntax.Calendar) -> ir.Clock:
        name, span, order = statement.name, statement.span, next(self.clock_order)
        last = max((node.span for node in statement[2:] if isinstance(node, Node)), key=lambda clause: clause.end)
        text = span._replace(start=span.end, end=last.end).text.strip()
        if isinstance(statement, syntax.Calendar):
            period, first = self._clauses((statement.period, v.PERIOD, None), (statement.first, v.PERIOD, None))
            return ir.Clock(name, order, span.place, text, period=period, first=first or period)
        law, runs, paused, speed = self._clauses(
            (statement.law, v.DELAY, None),
            (statement.runs_while, v.GUARD, None),
            (statement.paused_when, v.GUARD, FALSE),
            (statement.speed, v.SPEED, ONE),
        )
        return ir.Clock(name, order, span.place, text, law, runs_while=runs, paused_when=paused, speed=speed)

    def _line(self, statement: syntax.Transition) -> ir.Line:
        trigger, place = statement.trigger, statement.span.place
        env, attempt, failures = self.env, self.context.attempt, self.context.failures
        # Each clause is tried, so that all the faults of a line are reported.
        arrow = attempt(self._arrow, statement)
        amount = trigger.amount and attempt(self._amount, trigger.amount, trigger.word)
        guard = statement.guard and attempt(env.checked, statement.guard, v.GUARD)
        clock = trigger.clock and attempt(clock_named, trigger.clock, env)
        chance = trigger.chance and attempt(env.checked, trigger.chance, _CHANCE)
        need = statement.need and attempt(crews.need, statement, env)
        actions = [attempt(self._action, action) for action in statement.actions]
        if arrow is None or self.context.failures > failures:
            raise reported()
        (in_source, updates, own), weight = arrow, amount or ONE
        restarts: tuple[ir.ClockName, ...] = ()
        if actions:
            updates += [action for action in actions if isinstance(action, ir.Update)]
            restarts = tuple(action for action in actions if isinstance(action, ir.ClockName))
            _refuse_double_updates(updates)
        if trigger.word == "after":
            clock, weight = self._private_clock(statement, weight), ONE
        return ir.Line(
            "rate" if trigger.word == "rate" else "clock" if clock else "immediate",
            joined("and", [in_source, guard.expr]) if guard else in_source,
            weight,
            tuple(updates),
            place,
            statement.name.value if statement.name else None,
            clock or None,
            restarts,
            tuple([source.value for source in statement.sources]) if own else (),
            statement.target.value if own and statement.target else None,
            _line_text(statement, own, self.env),
            needs=need or None,
            chance=chance.expr if chance else None,
        )

    def _amount(self, node: Node, word: str) -> Expr:
        """A generated file has the same few rates on most of its lines, so each is checked once."""
        context, (source, start, end), place = self.context, node.span, node.span.place
        key, is_plain = (word, source.text[start:end]), self.env is self._own_env and place.length == end - start
        if is_plain and (known := self._amounts.get(key)):
            if key not in self._movable:
                self._movable[key] = _is_written_at(*known)
            if self._movable[key]:
                return _moved(*known, place)
        warnings = len(context.warnings)
        amount = self.env.checked(node, _WEIGHTS[word]).expr
        if is_plain and len(context.warnings) == warnings and not context.errors:
            self._amounts[key] = amount, place
        return amount

    def _arrow(self, statement: syntax.Transition) -> tuple[Expr, list[ir.Update], bool]:
        """The condition of being in a source state, the move, and whether the states are the component's own."""
        target = statement.target
        if target is None:
            return TRUE, [], True
        scope, states = self.scope, self.scope.states
        if len(statement.sources) == 1 and target.value in states and (source := statement.sources[0].value) in states:
            current = names.own_variable(scope, ir.STATE, target.span)
            move = ir.Update(current, _number(states[target.value]), False, current.place or target.span.place)
            return Expr("==", (current, _number(states[source]))), [move], True
        ends = (*statement.sources, target)
        if target.value not in scope.states:
            scope = next((s for s in self.env.scopes if any(end.value in s.states for end in ends)), scope)
        own = scope is self.scope
        if unknown := [end for end in ends if end.value not in scope.states]:
            raise ModelError(*(fault for end in unknown for fault in self._unknown_state(end, scope).diagnostics))
        current = names.own_variable(scope, ir.STATE, target.span)
        in_source = joined("or", [apply("==", current, _number(scope.states[end.value])) for end in statement.sources])
        return (
            in_source,
            [ir.Update(current, _number(scope.states[target.value]), False, current.place or target.span.place)],
            own,
        )

    def _unknown_state(self, name: Node, scope: Scope) -> ModelError:
        if name.value in scope.values or name.value in scope.labels:
            return m.NOT_A_STATE.at(name.span, name=name.value)
        if name.value in self.context.top.states:
            return m.STATE_OF_TOP.at(name.span, name=name.value)
        return self.context.unknown(m.UNKNOWN_STATE, name, scope.states)

    def _private_clock(self, statement: syntax.Transition, law: Expr) -> ir.ClockName:
        trigger, place = statement.trigger, statement.span.place
        if statement.name:
            stem = statement.name.value
        elif statement.target:
            stem = f"{', '.join(source.value for source in statement.sources)} -> {statement.target.value}"
        else:
            stem = m.brief(trigger.span.text)
        name = f"{stem} (line {place.line})"
        if name in self.clocks:
            name = f"{stem} (line {place.line}, clock {len(self.clocks) + 1})"
        text = families.wording(trigger.amount, self.env) if trigger.amount else ""
        self.clocks[name] = ir.Clock(name, next(self.clock_order), place, text, law, private=True)
        return ir.ClockName(self.scope.name, name)

    def _action(self, action: syntax.Action) -> ir.Update | ir.ClockName:
        if action.value is None:
            return self._restarted(action.target)
        target = self.env.value(action.target)
        if target.expr.op != "var":
            in_state = action.target.kind == "name" and action.target.value in self.scope.states
            raise m.NOT_A_VARIABLE.at(
                action.target.span, m.USE_AN_ARROW if in_state else None, text=action.target.span.text
            )
        for number in target.expr.args:
            if number.op == "copy" and number.value[1] != SELF:
                raise m.UPDATE_OF_ALL_COPIES.at(action.target.span, array=number.value[0])
            if number.op != "copy" and number.ops & v.SIZE.forbidden:
                raise m.STATE_MISPLACED.at(action.target.span, what=m.A_COPY_NUMBER)
        relative = action.operator != "="
        if relative and target.type != v.NUMBER:
            raise m.NOT_A_COUNTER.at(action.span, text=action.target.span.text, operator=action.operator)
        value = self.env.checked(action.value, v.UPDATE._replace(type=target.type)).expr
        if action.operator == "-=":
            value = (
                const(-float(value.value), value.place)
                if value.op == "const"
                else apply("neg", value, place=value.place)
            )
        return ir.Update(target.expr, value, relative, action.span.place)

    def _restarted(self, node: Node) -> ir.ClockName:
        clock = clock_named(node, self.env)
        owner = self.scope if clock.component == self.scope.name else self.context.components.get(clock.component)
        if isinstance((owner or self.context.top).clocks[clock.name], syntax.Calendar):
            raise m.CALENDAR_RESTARTED.at(node.span, name=clock.name)
        return clock


def _is_written_at(expr: Expr, place: Place) -> bool:
    """Whether it is arithmetic on numbers and parameters, and every node has its place within that stretch."""
    if not expr.ops <= _ARITHMETIC or expr.size > place.length:
        return False
    places = (node.place for node in walk(expr))
    return all(p is None or (p[:2] == place[:2] and 0 <= p.column - place.column < place.length) for p in places)


def _moved(expr: Expr, old: Place, new: Place) -> Expr:
    """As if its text stood at `new`."""
    if place := expr.place:
        place = Place(new.file, new.line, place.column + new.column - old.column, place.length, new.source_line)
    return Expr(expr.op, tuple([_moved(arg, old, new) for arg in expr.args]), expr.value, place)


@lru_cache(maxsize=2**16)
def _number(state: int) -> Expr:
    return const(state)


def _call_text(call: Node) -> str:
    """The arguments that one template of a library gives to another would tell the user nothing."""
    return str(call.value.value) if call.span.source.is_library else call.span.text


def _refuse_double_updates(updates: list[ir.Update]) -> None:
    seen = set()
    for update in updates:
        if update.target in seen:
            raise m.UPDATED_TWICE.at(update.place, name=update.target.value[1])
        seen.add(update.target)


def _line_text(statement: syntax.Transition, own_states: bool, env: Env) -> ir.LineText:
    amount = statement.trigger.amount if statement.trigger.word != "after" else statement.trigger.chance
    if own_states and not statement.guard and not statement.actions:
        return ir.LineText(families.wording(amount, env) if amount else "", "", "")
    guards = [families.wording(statement.guard, env)] if statement.guard else []
    updates = [
        families.wording(Node("list", a.span, None, [a.target, a.value or a.target]), env) for a in statement.actions
    ]
    if not own_states and statement.target:
        guards.insert(0, " or ".join(source.value for source in statement.sources))
        updates.insert(0, f"-> {statement.target.value}")
    guard = " and ".join(f"({part})" if len(guards) > 1 and " or " in part else part for part in guards)
    return ir.LineText(families.wording(amount, env) if amount else "", guard, ", ".join(updates))
