"""A call inside a call is one number. It does not follow a path, or time."""

from __future__ import annotations

import re
from collections.abc import Iterator

from reliadsl.base.diagnostics import Diagnostic, warning
from reliadsl.ir.calls import CALL_OPS
from reliadsl.ir.expr import Expr
from reliadsl.measures.slips.evidence import Evidence, about_the_state, calls_in, written

_AT_A_MOMENT = {"availability": "up", "unavailability": "down", "failure_frequency": "entering(down)"}


def numbers_for_curves(evidence: Evidence) -> Iterator[Diagnostic]:
    return (_slip(call, term, inner[0]) for call, term, inner in misplaced(evidence))


def misplaced(evidence: Evidence) -> Iterator[tuple[Expr, Expr, list[Expr]]]:
    """An outer call, a term of it that should speak of the state and does not, and the calls in that term."""
    for _, call in evidence.calls:
        for term in (term for argument in about_the_state(call) for term in _terms(argument)):
            if (inner := calls_in(term)) and not _shows_state(term):
                yield call, term, inner


def _terms(node: Expr) -> Iterator[Expr]:
    if CALL_OPS.isdisjoint(node.ops):
        return
    if node.op in ("and", "or", "not"):
        yield from (term for arg in node.args for term in _terms(arg))
    else:
        yield node


def _shows_state(node: Expr) -> bool:
    if node.op in CALL_OPS or CALL_OPS.isdisjoint(node.ops):
        return node.op not in CALL_OPS and node.mentions_state
    return node.op in ("var", "sum") or any(map(_shows_state, node.args))


def _slip(call: Expr, term: Expr, inner: Expr) -> Diagnostic:
    text = written(inner.place)
    name, arguments = _parts(text)
    what = "its mean" if inner.op == "total" else "the long-run value" if inner.args[0].op == "absent" else "its value"
    if term.op in ("<", "<=", ">", ">=", "==", "!="):
        message = f"`{text}` is one number, {what}, so this condition holds always or never"
        meant = _chance(name, arguments, term, inner)
    else:
        message = f"`{text}` is one number, {what}, so this takes it as constant over time"
        meant = _followed(name, arguments, text, written(call.place))
    hint = f"you may mean `{meant}`" if meant else "within a call, speak of the state: `down`, a variable, a reward"
    return warning(message, call.place, hint)


def _chance(name: str, arguments: list[str], comparison: Expr, inner: Expr) -> str | None:
    """The chance that the random quantity, of which `inner` is the mean, meets the comparison."""
    on_left = bool(calls_in(comparison.args[0]))
    sides = re.split("[<>]=?|[≤≥]", written(comparison.place))
    if len(sides) != 2 or comparison.args[not on_left].place != inner.place:
        return None
    level, above = sides[on_left].strip(), (">" in comparison.op) == on_left
    match name, arguments:
        case "total", [x, time] if "=" not in time:
            return "1 - " * (not above) + f"exceeds({x}, {time}, {level})"
        case "average", [x, time]:
            return "1 - " * (not above) + f"exceeds({x}, {time}, ({level}) * ({time}))"
        case "mttf", _:
            return f"{'reliability' if above else 'unreliability'}({level})"
        case "time_to", [target]:
            return "1 - " * above + f"reach({target}, {level})"
    return None


def _followed(name: str, arguments: list[str], text: str, whole: str) -> str | None:
    """The outer call on what the inner one is the mean of."""
    subject = arguments[0] if name in ("prob", "mean", "frequency") else _AT_A_MOMENT.get(name)
    if subject is None or text not in whole:
        return None
    if _parts(whole)[1][:1] == [text]:
        return whole.replace(text, subject)
    if "frequency" in name:  # Firings are no part of an expression.
        return None
    return whole.replace(text, subject if subject.isidentifier() else f"({subject})")


def _parts(call: str) -> tuple[str, list[str]]:
    """The name and the arguments in the text of a call."""
    if not (match := re.fullmatch(r"(\w+)\s*\((.*)\)", call)):
        return "", []
    arguments, depth = [""], 0
    for character in match[2]:
        depth += (character in "([") - (character in ")]")
        if character == "," and not depth:
            arguments.append("")
        else:
            arguments[-1] += character
    return match[1], [argument.strip() for argument in arguments]
