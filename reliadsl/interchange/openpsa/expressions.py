"""The MEF's numerical expressions, and its parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from reliadsl.base.diagnostics import Diagnostic, error, warning
from reliadsl.base.limits import Limits
from reliadsl.interchange import terms
from reliadsl.interchange.naming import description
from reliadsl.interchange.openpsa import deviates
from reliadsl.interchange.openpsa.elements import Element
from reliadsl.interchange.openpsa.model import Definition, Model
from reliadsl.interchange.reading import in_order, unknown
from reliadsl.interchange.terms import ATOM, ONE, ZERO, Term, call, choice, infix, negative, number

DEFAULT_MISSION_TIME = 8760.0
"""The format leaves it to the tool. This is SCRAM's."""
MISSION_TIME = ("system-mission-time", "mission-time")
BUILT_INS = {"exponential": (2,), "GLM": (4,), "Weibull": (4,), "periodic-test": (4, 5, 11)}
"""The counts of their arguments, of which the last is a time."""

_ARITHMETIC = {"add": "+", "sub": "-", "mul": "*", "div": "/"}
_BINARY = {"pow": "^", "eq": "==", "df": "!=", "lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
_FUNCTIONS = ("abs", "exp", "log", "log10", "sqrt", "ceil", "floor")
_TRIGONOMETRY = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
_COUNTS = {
    **dict.fromkeys((*_ARITHMETIC, "and", "or", "min", "max", "mean"), ()),
    **dict.fromkeys((*_BINARY, "mod"), (2,)),
    **dict.fromkeys((*_FUNCTIONS, *_TRIGONOMETRY, "neg", "not"), (1,)),
    "ite": (3,),
    **BUILT_INS,
}
_NOT_CARRIED = ("extern-function", "test-initiating-event", "test-functional-event")
_OTHER_UNITS = ("years", "years-1", "fit")


class Expressions:
    """`lines` gathers the `param` lines: the file's own, and one for each deviate that stands inside an expression."""

    def __init__(self, model: Model, names: Mapping[object, str], limits: Limits, warnings: list[Diagnostic]) -> None:
        self.model, self.names, self.limits, self.warnings = model, names, limits, warnings
        self.mission_time = Term(names["mission time"], DEFAULT_MISSION_TIME, timed=True)
        self.lines: list[str] = []
        self._parameters: dict[Definition, Term] = {}
        self._made: dict[Element, Term] = {}
        needs = {
            each: [model.resolve(found, each.scope) for found in below(each.element) if found.tag == "parameter"]
            for each in model.all("parameter")
        }
        for parameter in in_order(needs, Definition.declared):
            element = parameter.element
            (body,) = element.operands(1)
            if element.attributes.get("unit") in _OTHER_UNITS:
                message = f"`{parameter.name}` is in {element['unit']}, and its number is taken as it stands"
                warnings.append(warning(message, element.place, "give all times and rates in one unit"))
            self._parameters[parameter] = self._declare(names[parameter], body, parameter.scope, element.label)

    def _declare(self, name: str, body: Element, scope: tuple[str, ...], label: str) -> Term:
        law = None
        if body.tag in deviates.COUNTS:
            parts = body.operands(*deviates.COUNTS[body.tag])
            if body.tag == "histogram":
                parts = [parts[0], *(end for each in parts[1:] for end in each.operands(2))]
            value, law = deviates.deviate(body, [self.term(part, scope) for part in parts], self.warnings)
        else:
            value = self.term(body, scope)
        if not math.isfinite(value.value):
            raise error("this has no finite value", body.place)
        self.lines.append(f"param {name} = {value.text}{f' ~ {law}' if law else ''}{description(label)}")
        return Term(name, value.value, ATOM, value.timed, value.uncertain or bool(law))

    def checked(self, element: Element, scope: tuple[str, ...], what: str, most: float = math.inf) -> Term:
        """A term whose value lies from 0 to `most`. One that is drawn is kept from passing a finite `most`."""
        term = self.term(element, scope)
        if not (0 <= term.value <= most and math.isfinite(term.value)):
            allowed = f"from 0 to {most:g}" if most < math.inf else "0 or more"
            found = "has no value" if math.isnan(term.value) else f"is {term.value:g}"
            raise error(f"{what} must be {allowed}, and this {found}", element.place)
        return call("min", term, number(most)) if term.uncertain and most < math.inf else term

    def term(self, element: Element, scope: tuple[str, ...]) -> Term:
        if element not in self._made:
            self._made[element] = made = self._term(element, scope)
            if len(made.text) > self.limits.expression_size:
                raise error("this expression is too long", element.place)
        return self._made[element]

    def _term(self, element: Element, scope: tuple[str, ...]) -> Term:
        tag = element.tag
        if tag in ("float", "int"):
            if not terms.is_number(text := element["value"]):
                hint = "write a decimal point, not a comma" if "," in text else "sizes go from 2.3e-308 to 1.7e308"
                raise error(f"`{text[:40]}` is not a number", element.place, hint)
            return number(float(text))
        if tag in ("bool", "constant"):
            return Term(str(element.truth()).lower(), element.truth())
        if tag == "parameter":
            return self._parameters[self.model.resolve(element, scope)]
        if tag in MISSION_TIME:
            return self.mission_time
        if tag in deviates.COUNTS:
            return self._declare(self.names[element], element, scope, "")
        if tag == "pi":
            return number(math.pi)
        if tag == "switch":
            *cases, last = element.operands()
            result = self.term(last, scope)
            for test, value in reversed([case.operands(2) for case in cases]):
                result = choice(self.term(test, scope), self.term(value, scope), result)
            return result
        if tag in _NOT_CARRIED:
            raise error(f"<{tag}> cannot be carried over", element.place, "put its value in its place")
        if tag not in _COUNTS:
            raise unknown("expression called", tag, [*_COUNTS, *deviates.COUNTS, "float", "parameter"], element.place)
        return self._operation(element, [self.term(child, scope) for child in element.operands(*_COUNTS[tag])])

    def _operation(self, element: Element, args: list[Term]) -> Term:
        match tag := element.tag:
            case "and" | "or":
                return infix(tag, *map(terms.condition, args))
            case "not":
                return terms.negation(*args)
            case "neg":
                return negative(*args)
            case "ite":
                return choice(*args)
            case "min" | "max":
                return call(tag, *args) if len(args) > 1 else args[0]
            case "mean":
                return infix("/", infix("+", *args), number(len(args)))
            case "mod":
                size = infix("%", *(call("floor", call("abs", arg)) for arg in args))
                return choice(infix("<", args[0], ZERO), negative(size), size)  # As on C's integers.
        if tag in BUILT_INS:
            return _probability(element, args)
        if tag in _TRIGONOMETRY:
            exact = call(tag, *args)
            if not terms.is_number(args[0].text):
                message = f"a .rel file has no `{tag}`, so this is now the fixed number {exact.value:g}"
                self.warnings.append(warning(message, element.place))
            return number(exact.value)
        return call(tag, *args) if tag in _FUNCTIONS else infix(_ARITHMETIC.get(tag) or _BINARY[tag], *args)


def below(element: Element) -> Iterator[Element]:
    for child in element.children:
        yield child
        yield from below(child)


def _probability(element: Element, args: list[Term]) -> Term:
    """The value of a built-in at one time."""
    time = args[-1]
    match element.tag, args[:-1]:
        case "exponential", [rate]:
            hazard = infix("*", rate, time)
        case "Weibull", [scale, shape, shift]:
            hazard = infix("^", infix("/", call("max", ZERO, infix("-", time, shift)), scale), shape)
        case "periodic-test", [rate, period, first]:
            earlier_tests = infix("-", call("ceil", infix("/", infix("-", time, first), period)), ONE)
            since = infix("-", time, first, infix("*", earlier_tests, period))
            hazard = infix("*", rate, choice(infix("<=", time, first), time, since))
        case "GLM", [start, rate, repair]:
            both = infix("+", rate, repair)
            fading = negative(infix("*", both, time))
            settled = infix("*", infix("/", rate, both), call("expm1", fading))
            return infix("-", infix("*", start, call("exp", fading)), settled)
        case _:
            hint = "make it the whole expression of a basic event, with <system-mission-time/> as its time"
            raise error("a <periodic-test> with repairs cannot be carried over here", element.place, hint)
    return negative(call("expm1", negative(hazard)))
