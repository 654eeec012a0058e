"""Basic events as components whose chance of being down is, at every time, the event's probability."""

from __future__ import annotations

from typing import NamedTuple

from reliadsl.base.diagnostics import error, warning
from reliadsl.interchange import event_templates as templates
from reliadsl.interchange.event_templates import Template
from reliadsl.interchange.openpsa.elements import Element
from reliadsl.interchange.openpsa.expressions import BUILT_INS, DEFAULT_MISSION_TIME, MISSION_TIME, Expressions
from reliadsl.interchange.terms import ONE, Term, condition, infix

_CHANCES = ("gamma", "sigma", "omega")
_POSITIVE = ("alpha", "beta", "tau", "duration")
_TEMPLATES = {
    ("exponential", 2): templates.EXPONENTIAL,
    ("GLM", 4): templates.REPAIRABLE,
    ("Weibull", 4): templates.WEIBULL,
    ("periodic-test", 4): templates.TESTED,
    ("periodic-test", 5): templates.TESTED_AND_REPAIRED,
    ("periodic-test", 11): templates.IMPERFECTLY_TESTED,
}


class Event(NamedTuple):
    template: Template
    arguments: tuple[Term, ...]

    def times(self, share: Term) -> Event:
        """The event whose probability is that share of this one's."""
        if self.template is templates.FIXED or self.template.is_partial:
            return Event(self.template, (*self.arguments[:-1], infix("*", share, self.arguments[-1])))
        return Event(self.template.partial(), (*self.arguments, share))

    def is_tested_at_the_end(self) -> bool:
        """Whether a test renews it just at the default mission time."""
        if self.template not in (templates.TESTED, templates.TESTED.partial()):
            return False
        period, first = (argument.value for argument in self.arguments[1:3])
        return first <= DEFAULT_MISSION_TIME and (DEFAULT_MISSION_TIME - first) % period == 0


def event(element: Element, scope: tuple[str, ...], expressions: Expressions) -> Event:
    """The event whose probability is this expression."""
    if process := _process(element, scope, expressions):
        return process
    probability = expressions.checked(element, scope, "a probability", most=1)
    if probability.timed:
        message = "this is no process that runs in time, so its probability holds only at the mission time"
        hint = f"for another time, use --set {expressions.mission_time.text}=T"
        expressions.warnings.append(warning(message, element.place, hint))
    return Event(templates.FIXED, (probability,))


def _process(element: Element, scope: tuple[str, ...], expressions: Expressions) -> Event | None:
    """A built-in at the mission time, or a fixed share of one."""
    element, scope = _meant(element, scope, expressions)
    if element.tag == "mul":
        for position, factor in enumerate(element.children):
            if _meant(factor, scope, expressions)[0].tag in BUILT_INS and (
                whole := _process(factor, scope, expressions)
            ):
                others = element.children[:position] + element.children[position + 1 :]
                share = infix("*", ONE, *(expressions.term(other, scope) for other in others))
                return whole.times(share) if 0 <= share.value <= 1 and not (share.timed or share.uncertain) else None
    if element.tag not in BUILT_INS:
        return None
    *given, time = element.operands(*BUILT_INS[element.tag])
    if _meant(time, scope, expressions)[0].tag not in MISSION_TIME:
        return None
    template = _TEMPLATES[element.tag, len(element.children)]
    arguments = {}
    for name, argument in zip(template.arguments.split(", "), given, strict=True):
        term = expressions.checked(argument, scope, f"`{name}`", 1 if name in _CHANCES else float("inf"))
        if name in _POSITIVE and term.value == 0:
            raise error(f"`{name}` must be above 0", argument.place)
        arguments[name] = condition(term) if name == "available" else term
    if "duration" in arguments and arguments["duration"].value > arguments["tau"].value:
        raise error("a test may not last longer than the time between tests", element.place)
    return None if any(term.timed for term in arguments.values()) else Event(template, tuple(arguments.values()))


def _meant(element: Element, scope: tuple[str, ...], expressions: Expressions) -> tuple[Element, tuple[str, ...]]:
    """A parameter that depends on the mission time stands for its definition."""
    while element.tag == "parameter" and expressions.term(element, scope).timed:
        definition = expressions.model.resolve(element, scope)
        element, scope = definition.element.children[0], definition.scope
    return element, scope
