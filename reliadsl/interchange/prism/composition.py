"""Modules put in parallel.

A move of the whole is one command of each module that takes part in its action. Its rate is the product of theirs.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from reliadsl.base.diagnostics import Place, error
from reliadsl.interchange.prism.logic import exclusive
from reliadsl.interchange.prism.syntax import (
    UNLABELLED,
    Assignment,
    Command,
    Module,
    Name,
    ProcessStep,
    SystemBlock,
)
from reliadsl.interchange.reading import unknown
from reliadsl.ir.expr import Expr, apply, joined

_MOST_PARTS = 500_000
"""Commands in all moves together."""
_MOST_COMBINATIONS = 64
"""An action with more has each module's commands merged as far as they can be."""
_MOST_MERGED = 20


class Part(NamedTuple):
    module: str
    command: Command


Move: TypeAlias = tuple[Part, ...]
Process: TypeAlias = dict[str, list[Move]]
"""The moves of each action. An action with none is blocked."""


def compose(modules: Sequence[Module], system: SystemBlock | None) -> Process:
    waiting = {module.name.text: module for module in modules}
    steps = system.steps if system else _all_in_parallel(modules)
    stack: list[Process] = []
    budget, crowded = _Budget(), _crowded(modules)
    for step in steps:
        if step.module is not None:
            if step.module.text not in waiting:
                raise _misused(step.module, modules)
            stack.append(_alone(waiting.pop(step.module.text), crowded))
        elif step.kind == "parallel":
            right = stack.pop()
            _join(stack[-1], right, step.shared, budget)
        else:
            moved = {old: stack[-1].pop(old) for old in step.actions if old in stack[-1]}
            for old, moves in moved.items():
                stack[-1].setdefault(step.actions[old], []).extend(moves)
    if system and waiting:
        raise error(f"the module `{next(iter(waiting))}` is missing from the system", system.place)
    return stack[0] if stack else {}


def _all_in_parallel(modules: Sequence[Module]) -> list[ProcessStep]:
    steps = [step for module in modules for step in (ProcessStep("module", module.name), ProcessStep("parallel"))]
    return steps[:1] + steps[2:]


def _misused(name: Name, modules: Sequence[Module]) -> Exception:
    known = [module.name.text for module in modules]
    if name.text in known:
        return error(f"the module `{name.text}` is in the system twice", name.place)
    return unknown("module", name.text, known, name.place)


def _crowded(modules: Sequence[Module]) -> set[str]:
    """The actions that several modules have, in too many combinations."""
    counts: dict[str, list[float]] = defaultdict(list)
    for module in modules:
        for action, count in Counter(command.action for command in module.commands).items():
            counts[action].append(float(count))
    counts.pop(UNLABELLED, None)
    return {action for action, each in counts.items() if math.prod(each) > max(_MOST_COMBINATIONS, *each)}


def _alone(module: Module, crowded: set[str]) -> Process:
    groups: dict[str, list[list[Command]]] = defaultdict(list)
    for command in module.commands:
        known = groups[command.action]
        candidates = known[-_MOST_MERGED:] if command.action in crowded else ()
        for group in (group for group in candidates if len(group) < _MOST_MERGED):
            if all(exclusive(command.guard, other.guard) for other in group):
                group.append(command)
                break
        else:
            known.append([command])
    return {action: [(Part(module.name.text, _merged(group)),) for group in each] for action, each in groups.items()}


def _merged(commands: Sequence[Command]) -> Command:
    """One command for several of which at most one is ever enabled."""
    if len(commands) == 1:
        return commands[0]

    def by_guard(values: list[Expr]) -> Expr:
        result = values[-1]
        for command, value in zip(commands[-2::-1], values[-2::-1], strict=True):
            result = result if value == result else apply("if", command.guard, value, result)
        return result

    updates = [{name.text: value for name, value in command.assignments} for command in commands]
    names = {name.text: name for command in commands for name, _ in command.assignments}
    assignments = tuple(
        Assignment(name, by_guard([update.get(text, Expr("name", (), text)) for update in updates]))
        for text, name in names.items()
    )
    guard, rate = joined("or", (command.guard for command in commands)), by_guard([c.rate for c in commands])
    return commands[0]._replace(guard=guard, rate=rate, assignments=assignments)


class _Budget:
    def __init__(self) -> None:
        self.parts = 0

    def spend(self, action: str, left: list[Move], right: list[Move], place: Place) -> None:
        left_parts, right_parts = sum(map(len, left)), sum(map(len, right))
        self.parts += left_parts * (len(right) - 1) + right_parts * (len(left) - 1)
        if self.parts > _MOST_PARTS:
            message = f"synchronising on `{action}` combines more than the limit of {_MOST_PARTS:,} commands"
            raise error(message, place, "merge each module's commands for it into one, with `? :` in the updates")


def _join(left: Process, right: Process, shared: frozenset[str] | None, budget: _Budget) -> None:
    """Make `left` the two in parallel."""
    together = {action for action in right if action in left} - {UNLABELLED} if shared is None else shared
    for action in sorted(together):
        ours, theirs = left.get(action, []), right.get(action, [])
        if ours and theirs:
            budget.spend(action, ours, theirs, theirs[0][0].command.place)
        if action in left or action in right:
            left[action] = [first + second for first in ours for second in theirs]
    for action, moves in right.items():
        if action not in together:
            left.setdefault(action, []).extend(moves)
