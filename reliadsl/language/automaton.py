"""Runs the LALR tables over tokens, building the syntax tree as it goes. Nothing here is recursive."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from operator import itemgetter
from typing import Any, NamedTuple

from reliadsl.language.builder import Builder
from reliadsl.language.grammar import Rule, tables

END = "$END"
_BUILDER = Builder()


class Recipe(NamedTuple):
    """What a run of terminals does from one stack of states, so that the tables need not be read again.

    It works on a list that holds the tokens, then None, then the result of each step.
    """

    steps: list[tuple[Callable[..., Any], Callable[[list[Any]], Sequence[Any]]]]
    """A method of the builder, and what picks its arguments."""
    states: list[int]
    left: list[int]
    """The positions of the values that stay on the stack."""


class _Recorder:
    """Stands in for the builder, with positions for values."""

    def __init__(self, tokens: int) -> None:
        self.nothing = tokens
        self.steps: list[tuple[Callable[..., Any], Callable[[list[Any]], Sequence[Any]]]] = []

    def __getattr__(self, method: str) -> Callable[..., int]:
        def record(*children: int | None) -> int:
            at = [self.nothing if child is None else child for child in children]
            pick = itemgetter(*at) if len(at) > 1 else itemgetter(slice(at[0], at[0] + 1) if at else slice(0))
            self.steps.append((getattr(_BUILDER, method), pick))
            return self.nothing + len(self.steps)

        return record


class Automaton:
    def __init__(self, start: str) -> None:
        self._actions, self._rules, first_states, last_states, _ = tables()
        self._states = [first_states[start]]
        self._last = last_states[start]
        self._builder: object = _BUILDER
        self.values: list[Any] = []

    @property
    def states(self) -> tuple[int, ...]:
        return tuple(self._states)

    @property
    def choices(self) -> Mapping[str, int]:
        """What may come next. After an operand it also holds what could follow one in some other context."""
        return self._actions[self._states[-1]]

    def expected(self) -> set[str]:
        """Exactly the terminals that may come next."""
        return {symbol for symbol in self.choices if not symbol.islower() and self._plan(symbol) is not None}

    def feed(self, terminal: str, token: object) -> bool:
        """False, with nothing changed, if the token cannot come next."""
        plan = self._plan(terminal)
        if plan is None:
            return False
        kept, pushed, reductions = plan
        self._states[kept:] = pushed
        for rule in reductions:
            self._reduce(rule)
        if terminal != END:
            self.values.append(token)
        return True

    def recipe(self, states: Sequence[int], terminals: Sequence[str]) -> Recipe | None:
        """For a line that was accepted from `states`: all that happens between feeding its first terminal and its last.

        None if that builds on the values of earlier lines.
        """
        trial, recorder = copy(self), _Recorder(len(terminals))
        stack = trial._states = list(states)
        trial.values, trial._builder = [0], recorder
        if (plan := trial._plan(terminals[0])) is None:
            return None
        stack[plan[0] :] = plan[1]
        for position, terminal in enumerate(terminals[1:], 1):
            while (action := self._actions[stack[-1]][terminal]) < 0:
                rule = self._rules[~action]
                if rule.length > len(trial.values):
                    break
                if rule.method or rule.origin[0] == "_":
                    trial._reduce(rule)
                del stack[len(stack) - rule.length :]
                stack.append(self._actions[stack[-1]][rule.origin])
            if position < len(terminals) - 1:
                if action < 0:
                    return None
                stack.append(action)
                trial.values.append(position)
        is_whole = all(isinstance(value, int) for value in trial.values)
        return Recipe(recorder.steps, stack, trial.values) if is_whole else None

    def follow(self, recipe: Recipe, tokens: Sequence[object]) -> None:
        """In place of feeding the tokens between the first and the last."""
        made = [*tokens, None]
        for build, pick in recipe.steps:
            made.append(build(*pick(made)))
        self._states[:] = recipe.states
        self.values[-1:] = map(made.__getitem__, recipe.left)

    def pop(self) -> Any:
        self._states.pop()
        return self.values.pop()

    def _plan(self, terminal: str) -> tuple[int, list[int], list[Rule]] | None:
        """How many states stay, those that come on top of them, and the reductions that make something."""
        actions, states = self._actions, self._states
        kept, state = len(states), states[-1]
        pushed: list[int] = []
        reductions: list[Rule] = []
        while (action := actions[state].get(terminal)) is not None:
            if action >= 0:
                return kept, [*pushed, action], reductions
            origin, length, method, _ = rule = self._rules[~action]
            if method or origin[0] == "_":
                reductions.append(rule)
            if length > len(pushed):
                kept -= length - len(pushed)
                pushed.clear()
            elif length:
                del pushed[-length:]
            state = actions[pushed[-1] if pushed else states[kept - 1]][origin]
            pushed.append(state)
            if terminal == END and state == self._last:
                return kept, pushed, reductions
        return None

    def _reduce(self, rule: Rule) -> None:
        first = len(self.values) - rule.length
        children: list[Any] = []
        for position, is_list in rule.children:
            child = None if position is None else self.values[first + position]
            if not is_list:
                children.append(child)
            elif children:
                children += child or ()
            else:
                children = child or []  # Taken over and not copied, which keeps a long list linear.
        self.values[first:] = [getattr(self._builder, rule.method)(*children) if rule.method else children]
