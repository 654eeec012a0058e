"""Open-PSA fault trees as the text of a .rel file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import PurePath

from reliadsl.base.diagnostics import Diagnostic, ModelError, warning
from reliadsl.base.limits import Limits
from reliadsl.interchange import event_templates as templates
from reliadsl.interchange.naming import description, one_line, quotable, tree_names
from reliadsl.interchange.openpsa import common_cause, deviates
from reliadsl.interchange.openpsa.elements import Element, parse
from reliadsl.interchange.openpsa.events import Event, event
from reliadsl.interchange.openpsa.expressions import Expressions, below
from reliadsl.interchange.openpsa.gates import formula
from reliadsl.interchange.openpsa.model import Definition, Model, part
from reliadsl.interchange.reading import LIMITS, Source, Translation, in_order
from reliadsl.interchange.terms import Term, number

_PLACEHOLDER = 0.01


def translate(sources: Sequence[Source], limits: Limits = LIMITS) -> Translation:
    """The files together make one model. Raises `ModelError`."""
    warnings: list[Diagnostic] = []
    roots = [parse(source, limits) for source in sources]
    model = Model(roots, warnings)
    if not model.all("gate"):
        hint = "if another file holds the fault tree, import the two together"
        raise ModelError(Diagnostic("there is no gate here", roots[0].place, hint), *warnings)
    title = next(filter(None, model.titles), PurePath(sources[0].name).stem)
    return Translation.of(_Writer(model, limits, warnings).sections(title), warnings)


class _Writer:
    def __init__(self, model: Model, limits: Limits, warnings: list[Diagnostic]) -> None:
        self.model, self.warnings = model, warnings
        self.members: dict[Definition, list[Definition]] = {group: [] for group in model.all("group")}
        for each in model.all("basic-event"):
            if each.group:
                self.members[each.group].append(each)
        self.sets = {group: list(common_cause.failing_sets(group, each)) for group, each in self.members.items()}
        self.names = tree_names(list(self._wishes()))
        self.expressions = Expressions(model, self.names, limits, warnings)
        self.events: list[Event] = []
        self.unquantified: list[Definition] = []
        self.inputs: dict[Definition, list[Definition]] = {}

    def _wishes(self) -> Iterator[tuple[str, object, str]]:
        """Events have first choice, since results name them."""
        for kind in ("basic-event", "gate", "house-event", "parameter"):
            yield from ((kind.rpartition("-")[2], each, each.name) for each in self.model.all(kind))
        yield "param", "mission time", "mission_time"
        yield "param", "unknown", "unknown_probability"
        yield "measure", "probability", "probability"
        yield from (("template", template, template.name) for template in templates.ALL)
        for group, sets in self.sets.items():
            yield from (("gate", ("any cause", each), f"{each.name}_failed") for each in self.members[group])
            for chosen in (chosen for chosen in sets if len(chosen) > 1):
                suffix = "all" if len(chosen) == len(self.members[group]) else "_".join(each.name for each in chosen)
                yield "event", chosen, f"{group.name}_{suffix}"
        for owner in (each for each in self.model.definitions if each.kind != "gate"):
            drawn = (found for found in below(owner.element) if found.tag in deviates.COUNTS)
            yield from (("param", found, f"{owner.name}_{found.tag.removesuffix('-deviate')}") for found in drawn)

    def sections(self, title: str) -> Iterator[list[str]]:
        components = [self._basic_event(each) for each in self.model.all("basic-event") if not each.group]
        groups = [self._group(group) for group in self.sets]
        gates = [self._gate(gate) for gate in self.model.all("gate")]
        in_order(self.inputs, Definition.declared)
        mission_time = self.expressions.mission_time
        yield [f'model "{quotable(title)}"']
        yield [f"param {mission_time.text} = {number(mission_time.value).text}", *self.expressions.lines]
        yield self._placeholder()
        yield [self._house_event(each) for each in self.model.all("house-event")]
        used = {each.template for each in self.events}
        yield from (template.lines(self.names[template]) for template in templates.ALL if template in used)
        yield components
        yield from groups
        yield gates
        yield from self._top_events()

    def _label(self, definition: Definition) -> str:
        """With the name that it had, if that could not be kept."""
        former = [definition.name] * (self.names[definition] != definition.name)
        return ": ".join(filter(None, [*former, definition.element.label]))

    def _component(self, key: object, made: Event, label: str) -> str:
        self.events.append(made)
        arguments = ", ".join(argument.text for argument in made.arguments)
        return f"component {self.names[key]} = {self.names[made.template]}({arguments}){description(label)}"

    def _basic_event(self, definition: Definition) -> str:
        if body := definition.element.operands(0, 1):
            made = event(body[0], definition.scope, self.expressions)
        else:
            self.unquantified.append(definition)
            made = Event(templates.FIXED, (Term(self.names["unknown"], _PLACEHOLDER),))
        return self._component(definition, made, self._label(definition))

    def _placeholder(self) -> list[str]:
        name = self.names["unknown"]
        for each in self.unquantified:
            message = f"`{each.name}` has no probability, so it gets `{name}` = {_PLACEHOLDER}"
            self.warnings.append(warning(message, each.element.place, "the cut sets are right, but no probability is"))
        line = f'param {name} = {_PLACEHOLDER} "made up, for the events that were given none"'
        return [line] * bool(self.unquantified)

    def _house_event(self, definition: Definition) -> str:
        value = any(constant.truth() for constant in definition.element.operands(0, 1))
        return f"param {self.names[definition]} = {str(value).lower()}{description(self._label(definition))}"

    def _group(self, group: Definition) -> list[str]:
        members = self.members[group]
        total = event(part(group.element, "distribution").operands(1)[0], group.scope, self.expressions)
        shares = common_cause.shares(group, len(members), self.expressions)
        lines = [
            one_line(f"# Common-cause group {group.name} ({group.element['model']}) {group.element.label}").rstrip()
        ]
        causes: dict[Definition, list[str]] = {member: [] for member in members}
        for chosen in self.sets[group]:
            key = chosen if len(chosen) > 1 else chosen[0]
            label = " and ".join(each.name for each in chosen) + (" together" if len(chosen) > 1 else " alone")
            lines.append(self._component(key, total.times(shares[len(chosen)]), label))
            for member in chosen:
                causes[member].append(f"{self.names[key]}.down")
        return lines + [f"let {self.names['any cause', each]} = {' or '.join(causes[each])}" for each in members]

    def _gate(self, gate: Definition) -> str:
        inputs = self.inputs[gate] = []

        def mention(reference: Element) -> str:
            found = self.model.resolve(reference, gate.scope)
            if found.kind == "basic-event":
                return self.names["any cause", found] if found.group else f"{self.names[found]}.down"
            inputs.append(found)
            return self.names[found]

        text = formula(gate.element.operands(1)[0], mention)
        return f"let {self.names[gate]} = {text}{description(self._label(gate))}"

    def _top_events(self) -> Iterator[list[str]]:
        used = {found for inputs in self.inputs.values() for found in inputs}
        top, *others = (gate for gate in self.inputs if gate not in used)
        if others:
            message = f"{len(others) + 1} gates are inputs of no other, and the first, `{top.name}`, is the top event"
            hint = "each of the others gets a measure; for its cut sets, change the line `down when`"
            self.warnings.append(warning(message, others[0].element.place, hint))
        yield [f"down when {self.names[top]}"]
        time, remark = self.expressions.mission_time.text, []
        if any(each.is_tested_at_the_end() for each in self.events):
            message = (
                "a periodic test falls just on the mission time, and a measure at that time sees the state after it"
            )
            hint = "SCRAM gives the value before the test, and so does the measure that is written"
            self.warnings.append(warning(message, top.element.place, hint))
            time, remark = f"{time} * (1 - 1e-10)", ["# Just before the test that falls on the mission time."]
        if not self.unquantified:
            yield [
                *remark,
                f"measure {self.names['probability']} = unavailability({time})",
                *(f"measure {self.names[gate]} = prob({self.names[gate]}, {time})" for gate in others),
            ]
