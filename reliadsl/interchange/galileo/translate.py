"""A Galileo dynamic fault tree as the text of a .rel file."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import PurePath

from reliadsl.base.diagnostics import Diagnostic
from reliadsl.base.limits import Limits
from reliadsl.interchange import event_templates as templates
from reliadsl.interchange.event_templates import Template
from reliadsl.interchange.galileo import conditions
from reliadsl.interchange.galileo.conditions import Condition, Is, all_of
from reliadsl.interchange.galileo.dynamics import Behaviour, Dynamics, Rule
from reliadsl.interchange.galileo.order import require_one_answer
from reliadsl.interchange.galileo.parser import parse
from reliadsl.interchange.galileo.relevance import large_parts, stop_what_no_longer_matters
from reliadsl.interchange.galileo.tree import Event, Key, inverted, reachable
from reliadsl.interchange.naming import description, one_line, quotable, tree_names
from reliadsl.interchange.reading import LIMITS, Source, Translation
from reliadsl.interchange.terms import ONE, ZERO, Term, infix

_OWN_WORDS = ("Working", "Failed", "phase")
"""A body declares these, so they would hide an element of the tree from it."""
_MEASURES = {"mission_time": "param", "unreliability": "measure", "unavailability": "measure", "MTTF": "measure"}
_HEADINGS = {
    "uses": "The input that each spare gate uses, from 1; 0 if none is left.",
    "blocked": "A priority gate whose inputs have failed out of order can never fail.",
    "active": "A module that has been in use stays active.",
}


def translate(source: Source, settings: Mapping[str, str] = {}, limits: Limits = LIMITS) -> Translation:
    """`settings` gives each `param` its value. Raises `ModelError`."""
    warnings: list[Diagnostic] = []
    dynamics = Dynamics(parse(source, settings, limits, warnings), warnings)
    stop_what_no_longer_matters(dynamics)
    require_one_answer(dynamics)
    return Translation.of(_Writer(dynamics).sections(PurePath(source.name).stem), warnings)


class _Writer:
    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.tree = dynamics, dynamics.tree
        reads = dynamics.reads()
        needed = reachable([*self.tree.gates, *self.tree.events, *dynamics.rules], reads)
        self.formulas = {key: formula for key, formula in dynamics.formulas.items() if key in needed}
        self.copies = self._copies(inverted(reads))
        """Of each event that stands for several, with itself."""
        self.names = tree_names(list(self._wishes()), [*self.tree.parameters, *_OWN_WORDS])
        self.used: set[Template] = set()

    def _copies(self, readers: Mapping[Key, list[Key]]) -> dict[Key, list[Key]]:
        """In a large part, like events that only one static gate reads become an array, which is counted."""
        dynamics, large = self.dynamics, large_parts(self.dynamics)
        alike: dict[object, list[Key]] = defaultdict(list)
        for key, event in self.tree.events.items():
            gate = self.tree.gates.get(readers[key][0]) if len(readers[key]) == 1 and key != self.tree.top else None
            if (
                gate
                and gate.word in ("and", "or", "vot")
                and gate.inputs.count(key) == 1
                and dynamics.part[key] in large
            ):
                alike[readers[key][0], event[1:], dynamics.behaviours[key]].append(key)
        return {keys[0]: keys for keys in alike.values() if len(keys) > 1}

    def _wishes(self) -> Iterator[tuple[str, object, str]]:
        keys = [*self.tree.events, *self.formulas, *self.dynamics.rules]
        for key in sorted(keys, key=len):
            yield "event" if key in self.tree.events else "gate", key, "_".join(key)
        yield from ((kind, word, word) for word, kind in _MEASURES.items())
        yield from (("template", each, each.name) for each in templates.ALL)

    def _text(self, condition: Condition) -> str:
        return conditions.text(condition, lambda key: self.names[key] + ".down" * (key in self.tree.events))

    def sections(self, title: str) -> Iterator[list[str]]:
        tree, names = self.tree, self.names
        counted = {key for keys in self.copies.values() for key in keys[1:]}
        components = [self._component(key, event) for key, event in tree.events.items() if key not in counted]
        yield [f'model "{quotable(title)}"']
        yield [f"param {names['mission_time']} = 1", *(f"param {n} = {v.text}" for n, v in tree.parameters.items())]
        yield from (each.lines(names[each]) for each in templates.ALL if each in self.used)
        yield [lines[0] for lines in components if len(lines) == 1]
        yield from (lines for lines in components if len(lines) > 1)
        yield [self._gate(key) for key in tree.gates]
        if needless := ", ".join(key[0] for key in self.dynamics.needless):
            yield [one_line(f"# Left out, since the trigger alone brings the system down: {needless}")]
        for word, heading in _HEADINGS.items():
            rules = [
                line for key, rule in self.dynamics.rules.items() if key[-1] == word for line in self._rule(key, rule)
            ]
            yield [f"# {heading}", *rules] if rules else []
        yield [f"let {names[key]} = {self._text(each)}" for key, each in self.formulas.items() if key not in tree.gates]
        yield [f"down when {self._text(Is(tree.top))}"]
        repaired = any(event.repair != ZERO for event in tree.events.values())
        yield [
            f"measure {names['unreliability']} = unreliability({names['mission_time']})",
            f"measure {names['MTTF']} = mttf()",
            *[f"measure {names['unavailability']} = unavailability()"] * repaired,
        ]

    def _gate(self, key: Key) -> str:
        gate, text = self.tree.gates[key], self._text(self.formulas[key])
        if arrays := [each for each in gate.inputs if each in self.copies]:
            counted = {member for each in arrays for member in self.copies[each]}
            function, sign = {"and": ("all", " and "), "or": ("any", " or "), "vot": ("count", " + ")}[gate.word]
            terms = [f"{function}({self._text(Is(each))})" for each in arrays]
            text = sign.join(terms + [self._text(Is(each)) for each in gate.inputs if each not in counted])
            text += f" >= {gate.threshold}" * (gate.word == "vot")
        line = f"let {self.names[key]} = {text}{description(self._former(key))}"
        if gate.is_spare or gate.is_priority:
            return one_line(f"{line}  # {gate.word} {' '.join(each[0] for each in gate.inputs)}")
        return line

    def _former(self, key: Key) -> str:
        return key[0] if len(key) == 1 and self.names[key] != key[0] else ""

    def _rule(self, key: Key, rule: Rule) -> list[str]:
        name, guard = self.names[key], self._text(rule.guard)
        if key[-1] != "uses":
            return [f"var {name}: bool", f"immediately when {guard} do {name} = true"]
        value = "".join(f"if {self._text(free)} then {number} else " for free, number in rule.choices[:-1])
        return [f"var {name}: 0..{len(rule.choices)} = 1", f"immediately when {guard} do {name} = {value}0"]

    def _component(self, key: Key, event: Event) -> list[str]:
        behaviour, start, label = self.dynamics.behaviours[key], f"component {self.names[key]}", self._former(key)
        if key in self.copies:
            start, label = f"{start}[{len(self.copies[key])}]", ", ".join(each[0] for each in self.copies[key])
        if not event.can_age and behaviour.forced is False:
            behaviour = Behaviour()
        if behaviour == Behaviour() and (plain := _plain(event)):
            self.used.add(plain[0])
            arguments = ", ".join(argument.text for argument in plain[1])
            return [f"{start} = {self.names[plain[0]]}({arguments}){description(label)}"]
        return [f"{start}{description(label)} {{", *(f"  {line}" for line in self._body(event, behaviour)), "}"]

    def _body(self, event: Event, behaviour: Behaviour) -> Iterator[str]:
        last, first = event.phases, event.arguments[0].text

        def move(trigger: str, guard: Condition, update: str, *, repairs: bool = False) -> str:
            terms = [] if guard is True else [self._text(guard)]
            if last == 1:
                return " when ".join([f"{'Failed -> Working' if repairs else 'Working -> Failed'} {trigger}", *terms])
            terms = [f"phase {'==' if repairs else '<'} {last}", *(f"({term})" for term in terms)]
            return f"{trigger} when {' and '.join(terms)} do phase {update}"

        yield "state Working, Failed" if last == 1 else f"var phase: 0..{last}"
        if event.may_start_failed:
            yield from (
                f"initial Working prob {infix('-', ONE, event.arguments[0]).text}",
                f"initial Failed prob {first}",
            )
        if event.can_age:
            cold = event.dormancy == ZERO
            guard = all_of([behaviour.active if cold else True, behaviour.allowed])
            if event.law == "weibull":
                trigger = f"after weibull(shape={first}, scale={event.arguments[1].text})"
            elif event.law == "lognormal":
                trigger = f"after lognormal(mu={first}, sigma={event.arguments[1].text})"
            elif cold or behaviour.active is True:
                trigger = f"rate {first}"
            else:
                dormant = infix("*", event.dormancy, event.arguments[0]).text
                trigger = f"rate (if {self._text(behaviour.active)} then {first} else {dormant})"
            yield move(trigger, guard, "+= 1")
        if behaviour.forced is not False:
            yield move("immediately", all_of([behaviour.forced, behaviour.allowed]), f"= {last}")
        if event.repair != ZERO:
            yield move(f"rate {event.repair.text}", True, "= 0", repairs=True)
        yield "down when Failed" if last == 1 else f"down when phase == {last}"


def _plain(event: Event) -> tuple[Template, tuple[Term, ...]] | None:
    if event.law == "lambda" and event.phases == 1:
        repaired = templates.REPAIRABLE, (ZERO, *event.arguments, event.repair)
        return (templates.EXPONENTIAL, event.arguments) if event.repair == ZERO else repaired
    return (templates.FIXED, event.arguments) if event.law == "prob" and event.repair == ZERO else None
