"""Conditions on the state of a tree. They can be printed as .rel text, and evaluated."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

from reliadsl.interchange.galileo.tree import Key


class Is(NamedTuple):
    """An event has failed, or a formula or a flag holds; or a variable has this value."""

    key: Key
    value: int | None = None


class Not(NamedTuple):
    operand: Condition


class Vote(NamedTuple):
    threshold: int
    operands: tuple[Condition, ...]


Condition: TypeAlias = bool | Is | Not | Vote


def negated(operand: Condition) -> Condition:
    if isinstance(operand, bool):
        return not operand
    return operand.operand if isinstance(operand, Not) else Not(operand)


def vote(threshold: int, operands: Iterable[Condition]) -> Condition:
    given = list(operands)
    threshold -= sum(operand is True for operand in given)
    rest = tuple(operand for operand in given if not isinstance(operand, bool))
    if not 0 < threshold <= len(rest):
        return threshold <= 0
    return Vote(threshold, rest) if len(rest) > 1 else rest[0]


def any_of(operands: Iterable[Condition]) -> Condition:
    parts = (each.operands if isinstance(each, Vote) and each.threshold == 1 else [each] for each in operands)
    return vote(1, dict.fromkeys(operand for part in parts for operand in part))


def all_of(operands: Iterable[Condition]) -> Condition:
    parts = (each.operands if isinstance(each, Vote) and _is_and(each) else [each] for each in operands)
    distinct = dict.fromkeys(operand for part in parts for operand in part)
    return vote(len(distinct), distinct)


def _is_and(condition: Vote) -> bool:
    return condition.threshold == len(condition.operands)


def mentioned(*conditions: Condition) -> Iterator[Key]:
    for condition in conditions:
        if isinstance(condition, Is):
            yield condition.key
        elif not isinstance(condition, bool):
            yield from mentioned(*([condition.operand] if isinstance(condition, Not) else condition.operands))


def replaced(condition: Condition, new: Callable[[Is], Condition]) -> Condition:
    if isinstance(condition, Vote):
        return vote(condition.threshold, (replaced(operand, new) for operand in condition.operands))
    if isinstance(condition, Not):
        return negated(replaced(condition.operand, new))
    return new(condition) if isinstance(condition, Is) else condition


def holds(condition: Condition, value: Callable[[Key], int]) -> bool:
    if isinstance(condition, Is):
        return bool(value(condition.key)) if condition.value is None else value(condition.key) == condition.value
    if isinstance(condition, Vote):
        outcomes = (holds(operand, value) for operand in condition.operands)
        if condition.threshold == 1:
            return any(outcomes)
        return all(outcomes) if _is_and(condition) else sum(outcomes) >= condition.threshold
    return not holds(condition.operand, value) if isinstance(condition, Not) else condition


def text(condition: Condition, name: Callable[[Key], str]) -> str:
    def bracketed(operand: Condition) -> str:
        bare = not isinstance(operand, Vote) or 1 < operand.threshold < len(operand.operands)
        return text(operand, name) if bare else f"({text(operand, name)})"

    match condition:
        case Is(key, value):
            return name(key) if value is None else f"{name(key)} == {value}"
        case Not(Is(key, int(value))):
            return f"{name(key)} != {value}"
        case Not(operand):
            return f"not {bracketed(operand)}"
        case Vote(threshold, operands) if 1 < threshold < len(operands):
            return f"at_least({threshold}, {', '.join(text(operand, name) for operand in operands)})"
        case Vote(threshold, operands):
            return (" or " if threshold == 1 else " and ").join(map(bracketed, operands))
    return str(condition).lower()
