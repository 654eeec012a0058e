"""From a document to its checked model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import count
from types import MappingProxyType

from reliadsl.base import collector
from reliadsl.base.diagnostics import Diagnostic, ModelError, Place
from reliadsl.base.limits import Limits
from reliadsl.ir import model as ir
from reliadsl.ir.bookkeeping import with_watches
from reliadsl.ir.calls import Reward
from reliadsl.ir.evaluate import Value
from reliadsl.ir.expr import TOP, Expr
from reliadsl.language import crews, declarations, instances, measures, names, rewards, studies, syntax
from reliadsl.language import messages as m
from reliadsl.language import values as v
from reliadsl.language.ages import with_ages_kept
from reliadsl.language.components import ComponentBuilder
from reliadsl.language.context import Context, Env, Stopped
from reliadsl.language.expressions import elaborate
from reliadsl.language.kernels import with_kernels
from reliadsl.language.scanner import normal_name
from reliadsl.language.scopes import declare
from reliadsl.language.source import Span
from reliadsl.language.suggest import closest
from reliadsl.language.syntax import Node
from reliadsl.language.units import UNKNOWN

_DEFAULT_LIMITS = Limits()


@collector.paused()
def check(
    document: syntax.Document,
    *,
    scenario: str | None = None,
    settings: Mapping[str, str] = MappingProxyType({}),
    measures: Sequence[str] = (),
    only: Sequence[str] = (),
    sweeps: Sequence[str] = (),
    limits: Limits = _DEFAULT_LIMITS,
    numbers: Mapping[str, Value] = MappingProxyType({}),
) -> ir.CheckedModel:
    """The model under a scenario, and under `settings`, which beat it. Raises `ModelError` with every fault found.

    `settings` maps a parameter to the text of its new value. `measures` ("name = expr", or a bare expression) are
    reported in place of the file's, and `only` picks among them by name. Each of `sweeps` is "p in VALUES".
    `numbers` beats everything; `CheckedModel.at` gives it.
    """
    context = Context(document, limits, elaborate)
    context.numbers = numbers
    place = Span(document.files[0], 0, 1).place
    try:
        context.report(document.diagnostics)
        declarations.declare_all(document, context)
        studies.apply_settings(scenario, settings, place, context)
        instances.declare_components(context)
        model = ir.CheckedModel(
            title=_title(document, context),
            time_unit=context.time_unit,
            parameters=_parameters(context),
            components=_components(place, context),
            up=context.attempt(_up, context),
            rewards=_rewards(context),
            measures=_measures(measures, only, place, context),
            scenarios=studies.scenarios(context),
            sweeps=studies.sweeps(sweeps, context),
            optimisation=context.attempt(studies.optimisation, context, document.files[0].name),
            warnings=(),
            place=place,
            up_text=working.span.to(working.condition.span).text if (working := context.top.working) else "",
            crews=crews.declared(context),
            requirements=studies.requirements(context),
            fits=tuple(context.fits),
        )
        _check_as_a_whole(document, model, context)
        if not context.errors:
            model = model._replace(formulas=tuple(_formulas(context)))
            model = context.attempt(_in_the_core, model, context) or model
    except Stopped:
        errors = _in_order(context.errors, document)
        raise ModelError(*errors[: m.MOST_ERRORS], *[m.AND_MORE] * (len(errors) >= m.MOST_ERRORS)) from None
    except RecursionError:
        raise m.BEYOND_THE_STACK.at(place) from None
    if context.errors:
        raise ModelError(*_in_order(context.errors, document))
    if context.shaping:
        asked = {"settings": dict(settings), "measures": measures, "only": only, "sweeps": sweeps}
        again = partial(check, document, scenario=scenario, limits=limits, **asked)  # type: ignore[arg-type]
        shaping = {name: context.known[name] for name in context.shaping}
        model = model._replace(shape=ir.Shape(shaping, dict(numbers), again))
    return model._replace(warnings=_in_order(context.warnings, document))


def _in_the_core(model: ir.CheckedModel, context: Context) -> ir.CheckedModel:
    """Kernels, crews and rewards on `entering` become variables and immediate lines."""
    model = with_ages_kept(model, context)
    core = crews.with_crews(with_watches(with_kernels(model), list(context.watches.values())), context)
    return core if core is model else core._replace(written=model.components)


def _in_order(diagnostics: Iterable[Diagnostic], document: syntax.Document) -> tuple[Diagnostic, ...]:
    rank = {file.name: position for position, file in enumerate(document.files)}
    return tuple(sorted(diagnostics, key=lambda d: (rank.get(d.place.file, -1), *d.place[1:3]) if d.place else ()))


def _title(document: syntax.Document, context: Context) -> str | None:
    """The main file's, or else that of the first included file that has one."""
    titles: dict[str, syntax.Title] = {}
    for title in document.statements:
        if isinstance(title, syntax.Title) and (first := titles.setdefault(title.span.source.name, title)) is not title:
            context.report(m.TWO_TITLES.at(title.span, where=m.line_of(first.span, title.span)).diagnostics)
    return next((titles[file.name].text for file in document.files if file.name in titles), None)


def _parameters(context: Context) -> dict[str, ir.Parameter]:
    values: dict[str, tuple[syntax.Parameter, v.Typed]] = {}
    for definition in declarations.definition_order(context):
        if isinstance(definition, syntax.Parameter):
            if value := context.attempt(names.parameter, definition, context, definition.span):
                values[definition.name] = definition, value
        elif isinstance(definition, syntax.Measure):
            context.attempt(measures.checked, definition, False, context, definition.span)
        elif definition.arguments is None:
            context.attempt(names.definition, definition, context.top, context, definition.span)
    names_in_order = [name for name in context.checked_parameters if name in values or name in context.estimates]
    return {name: context.estimates.get(name) or _parameter(*values[name], context) for name in names_in_order}


def _parameter(written: syntax.Parameter, value: v.Typed, context: Context) -> ir.Parameter:
    uncertainty = written.uncertainty and context.attempt(_uncertainty, written, written.uncertainty, value, context)
    text, dimension = written.value.span.text, value.dimension.shown
    return ir.Parameter(
        written.name, value.expr, written.span.place, text, written.description, dimension, uncertainty or None
    )


def _uncertainty(parameter: syntax.Parameter, law: Node, value: v.Typed, context: Context) -> Expr | None:
    if value.type != v.NUMBER:
        if parameter.name not in context.pinned:
            raise m.UNCERTAIN_NON_NUMBER.at(law.span, name=parameter.name, found=value.type)
        return None
    env = Env(context, context.top, variate=value.dimension if value.dimension.shown else UNKNOWN)
    checked = env.checked(law, v.UNCERTAINTY)
    if checked.type != v.DISTRIBUTION:
        raise m.WRONG_TYPE.at(
            law.span, m.UNCERTAINTY_EXAMPLE, text=law.span.text, found=checked.type, wanted=v.DISTRIBUTION
        )
    return checked.expr


def _components(place: Place, context: Context) -> dict[str, ir.Component]:
    top = ComponentBuilder(context.top, context, count())
    top.add_body()
    return {TOP: top.finished(place), **top.inner}


def _formulas(context: Context) -> Iterator[ir.NamedFormula]:
    for scope in context.top.with_inner():
        for name, written in scope.values.items():
            if isinstance(written, syntax.Formula):
                value = names.definition(written, scope, context, written.span).expr
                if "var" in value.ops:
                    yield ir.NamedFormula(f"{scope.name}.{name}" if scope.name else name, value, written.description)


def _check_unused(template: syntax.Template, context: Context) -> None:
    """A template of a library may mention names that only its users declare, so its faults are only warnings."""
    context.excusing = True
    ComponentBuilder(instances.stand_in(template, context), context, count()).add_body()
    context.excusing = False


def _up(context: Context) -> Expr | None:
    states = context.top.states
    named = [context.top.values[name] for name in ("up", "down") if name in states]
    if context.top.working is None and len(named) == 2 and len(states) > 2:
        context.warn(
            m.NEITHER_UP_NOR_DOWN, named[0].span, others=m.some([s for s in states if s not in ("up", "down")])
        )
    declaration = context.top.working or next(iter(named), None)
    return None if declaration is None else names.working(True, declaration.span, context).expr


def _rewards(context: Context) -> dict[str, Reward]:
    found = {}
    for name, owners in context.reward_owners.items():
        mention = Node("name", owners[0].rewards[name][0].span, name)
        found[name] = context.attempt(rewards.whole, mention, owners, context) or Reward()
    return found


def _measures(texts: Sequence[str], only: Sequence[str], place: Place, context: Context) -> tuple[ir.Measure, ...]:
    faults: list[Diagnostic] = []
    for text in dict.fromkeys(texts):
        if measure := context.attempt(studies.given, text, "given_measure", "measure", context):
            declare(context.given_measures, measure, faults)
    context.report(faults)
    declared = context.given_measures if texts else context.measures
    wanted = {name if name in declared else normal_name(name.strip()) for name in only}
    for name in sorted(wanted - declared.keys()):
        hint = m.did_you_mean(closest(name, declared))
        context.report(m.UNKNOWN_MEASURE.at(place, hint, name=name, known=m.some(list(declared))).diagnostics)
    results = [context.attempt(measures.checked, one, bool(texts), context, one.span) for one in declared.values()]
    return tuple(result.measure for result in results if result and (not only or result.measure.name in wanted))


def _check_as_a_whole(document: syntax.Document, model: ir.CheckedModel, context: Context) -> None:
    if not document.statements and not context.errors:
        context.report(m.EMPTY_MODEL.at(model.place).diagnostics)
    for name, template in context.templates.items():
        if name not in context.used_templates:
            _check_unused(template, context)
    for name, parameter in context.top.values.items():
        if isinstance(parameter, syntax.Parameter) and name not in context.used_parameters:
            context.warn(m.UNUSED_PARAMETER, parameter.span, name=name)
    clocks = {line.clock for _, line in model.lines()}
    for component, clock in model.clocks():
        if clock.law and clock.runs_while is None and (component.name, clock.name) not in clocks:
            context.report([m.IDLE_CLOCK.warning(clock.place, name=clock.name)])
