"""Scenarios, sweeps and optimisation, and the values that a caller gives as text."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from reliadsl.base.diagnostics import Diagnostic, Place
from reliadsl.ir import model as ir
from reliadsl.ir.expr import parameters_in
from reliadsl.language import measures, names, syntax
from reliadsl.language import messages as m
from reliadsl.language import values as v
from reliadsl.language.context import Context, Env, MeasureSite, reported
from reliadsl.language.parser import parse_source
from reliadsl.language.scanner import normal_name
from reliadsl.language.scopes import declare
from reliadsl.language.source import Source, Span, tidy
from reliadsl.language.suggest import closest
from reliadsl.language.syntax import Node

DEFAULT = "default"


def given(text: str, start: str, label: str, context: Context) -> Any:
    """The syntax of a value, measure or sweep from the command line or the API."""
    source = Source(f"<{label}>", tidy(text))
    if len(text) > context.limits.file_bytes:
        raise m.TOO_LONG.at(Place(source.name, 1, 1, 1, ""), limit=context.limits.file_bytes)
    tree, diagnostics, *_ = parse_source(source, context.limits, start)
    context.report(diagnostics)
    if any(diagnostic.severity == "error" for diagnostic in diagnostics):
        raise reported()
    return tree


def apply_settings(scenario: str | None, settings: Mapping[str, str], place: Place, context: Context) -> None:
    """Gives parameters the values of the scenario and then of the settings."""
    chosen: list[syntax.Setting] = []
    if scenario is not None and (name := normal_name(scenario)) != DEFAULT:
        known = {s.name: s for s in context.top.statements if isinstance(s, syntax.Scenario)}
        if name not in known:
            hint = m.did_you_mean(closest(name, [DEFAULT, *known]))
            context.report(m.UNKNOWN_SCENARIO.at(place, hint, name=name, known=m.some([DEFAULT, *known])).diagnostics)
        chosen += known[name].settings if name in known else ()
    for name, text in settings.items():
        if value := context.attempt(given, text, "given_value", f"value of {m.brief(name)}", context):
            label = Source("<setting>", f"{name} = {text}".replace("\n", " "))
            chosen.append(syntax.Setting(Span(label, 0, len(name)), normal_name(name.strip()), value))
    for setting in chosen:
        if parameter := context.attempt(_parameter, setting, context):
            context.used_parameters.update(node.value for node in parameter.value.walk() if node.kind == "name")
            context.top.values[setting.name] = parameter._replace(value=setting.value)
            context.pinned.add(setting.name)


def _parameter(mention: syntax.Setting | syntax.Axis, context: Context) -> syntax.Parameter:
    parameter = context.top.values.get(mention.name)
    if not isinstance(parameter, syntax.Parameter):
        raise measures.no_parameter(Node("name", mention.span, mention.name), context)
    return parameter


def scenarios(context: Context) -> tuple[ir.Scenario, ...]:
    declared: dict[str, syntax.Scenario] = {}
    faults: list[Diagnostic] = []
    for statement in context.top.statements:
        if isinstance(statement, syntax.Scenario) and declare(declared, statement, faults):
            if statement.name == DEFAULT:
                faults += m.SCENARIO_NAMED_DEFAULT.at(statement.span).diagnostics
            _refuse_repeats(statement.settings, context)
            for setting in statement.settings:
                context.attempt(_check_setting, setting, statement, context)
    context.report(faults)
    return tuple(
        ir.Scenario(name, {setting.name: setting.value.span.text for setting in scenario.settings}, scenario.span.place)
        for name, scenario in declared.items()
    )


def _check_setting(setting: syntax.Setting, scenario: syntax.Scenario, context: Context) -> None:
    """What can be known without running the scenario, in which a parameter that is set may have another type."""
    _parameter(setting, context)
    mentioned = {node.value for node in setting.value.walk() if node.kind == "name"}
    context.used_parameters |= mentioned
    if context.pinned:
        return
    untyped = dict.fromkeys(other.name for other in scenario.settings if other.name in mentioned - {setting.name})
    value = Env(context, context.top, untyped, parameter="").checked(setting.value, v.PARAMETER)
    if setting.name in mentioned and setting.name in parameters_in(value.expr):
        raise m.SET_FROM_ITSELF.at(setting.value.span, name=setting.name)


def _refuse_repeats(entries: Iterable[syntax.Setting | syntax.Axis], context: Context) -> None:
    seen = set()
    for entry in entries:
        if entry.name in seen:
            context.report(m.VARIED_TWICE.at(entry.span, name=entry.name).diagnostics)
        seen.add(entry.name)


def sweeps(texts: Iterable[str], context: Context) -> tuple[ir.Axis, ...]:
    written = [statement.axis for statement in context.top.statements if isinstance(statement, syntax.Sweep)]
    asked = [axis for text in texts if (axis := context.attempt(given, text, "given_sweep", "sweep", context))]
    _refuse_repeats(written, context)
    _refuse_repeats(asked, context)
    found = {axis.name: context.attempt(_axis, axis, axis.name in context.pinned, context) for axis in written}
    found |= {axis.name: context.attempt(_axis, axis, False, context) for axis in asked}
    return tuple(axis for axis in found.values() if axis is not None)


def _axis(axis: syntax.Axis, pinned: bool, context: Context) -> ir.Axis:
    """A parameter that was given a value is not varied after all, so its type may be another."""
    current = names.parameter(_parameter(axis, context), context, axis.span)
    kind = v.Type("distribution" if current.type.base == "distribution" else "number", current.type.rank)
    if axis.values.items is None and not (pinned or v.NUMBER.fits(kind)):
        raise m.RANGE_OF_NON_NUMBER.at(axis.values.span, name=axis.name, found=current.type)
    wanted = None if pinned else current.type if current.type.base == "condition" else kind
    if wanted == v.CONDITION and axis.values.items is None:
        raise m.RANGE_OF_NON_NUMBER.at(axis.values.span, name=axis.name, found=current.type)
    if wanted == v.NUMBER and axis.name not in context.numeric_parameters:
        wanted = v.DISTRIBUTION
    values, dimension = measures.checked_values(axis.values, wanted, context)
    if not pinned and current.dimension.clashes(dimension):
        found, expected = m.quantity(dimension.power), m.quantity(current.dimension.power)
        text = axis.values.span.text
        raise m.WRONG_DIMENSION.at(axis.values.span, text=text, found=found, wanted=expected)
    return ir.Axis(axis.name, values, current.dimension.shown or dimension.shown, _behind(axis.values, context))


def _behind(values: syntax.Values, context: Context) -> frozenset[str]:
    found: set[str] = set()
    waiting = [part for part in values if isinstance(part, Node)]
    while waiting:
        words = (node.value if node.kind == "call" else node for node in waiting.pop().walk())
        for name in {word.value for word in words if word.kind == "name"} - found:
            found.add(name)
            meanings = context.top.values.get(name), context.top.functions.get(name)
            waiting += (one.value for one in meanings if isinstance(one, syntax.Parameter | syntax.Formula))
    return frozenset(found)


def optimisation(context: Context, outermost: str) -> ir.Optimisation | None:
    """That of the file named `outermost` replaces one that it includes."""
    statements = [statement for statement in context.top.statements if isinstance(statement, syntax.Optimisation)]
    statements = [statement for statement in statements if statement.span.source.name == outermost] or statements
    if not statements:
        return None
    statement = statements[0]
    for other in statements[1:]:
        context.report(m.OPTIMISED_TWICE.at(other.span, where=m.line_of(statement.span, other.span)).diagnostics)
    swept = [sweep.axis for sweep in context.top.statements if isinstance(sweep, syntax.Sweep)]
    _refuse_repeats([*{axis.name: axis for axis in swept}.values(), *statement.over], context)
    env = Env(context, context.top, measure=MeasureSite())
    conditions = [part for node in statement.constraints for part in _conjuncts(node)]
    steps: list[partial[Any]] = [
        partial(measures.numeric, statement.objective, env),
        partial(context.every, [partial(_axis, axis, axis.name in context.pinned, context) for axis in statement.over]),
        partial(context.every, [partial(_constraint, node, env) for node in conditions]),
    ]
    objective, over, constraints = context.every(steps)
    text = statement.objective.span.text
    return ir.Optimisation(
        statement.maximize, objective.expr, tuple(over), tuple(constraints), statement.span.place, text
    )


def requirements(context: Context) -> tuple[ir.Requirement, ...]:
    env, found = Env(context, context.top, measure=MeasureSite()), []
    for statement in context.top.statements:
        if isinstance(statement, syntax.Requirement):
            steps = [partial(_constraint, node, env, m.NOT_A_REQUIREMENT) for node in _conjuncts(statement.condition)]
            parts = tuple(context.attempt(context.every, steps) or ())
            found.append(ir.Requirement(parts, statement.span.place, statement.span.text, statement.description))
    return tuple(found)


def _conjuncts(node: Node) -> list[Node]:
    return [part for arg in node.bare.args for part in _conjuncts(arg)] if node.bare.kind == "and" else [node.bare]


def _constraint(node: Node, env: Env, fault: m.Message = m.NOT_A_CONSTRAINT) -> ir.Constraint:
    if node.kind != "comparison" or node.value == ("!=",):
        raise fault.at(node.span)
    if (compared := measures.numeric(node, env).expr).op == "const":
        raise fault.at(node.span)
    left, right = compared.args
    return ir.Constraint(left, node.value[0], right, node.span.place, node.span.text)
