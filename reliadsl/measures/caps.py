"""Unbounded counters: cap them, and double the caps until each measure settles."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from reliadsl.base import progress
from reliadsl.base.diagnostics import ModelError, error
from reliadsl.compiler.size import TooManyStates
from reliadsl.ir.instance import Instance
from reliadsl.measures.escapes import ending_at_caps, may_return_wrongly, share_at_caps, with_escapes
from reliadsl.measures.numerical import Solved, Unserved, Verdict, solve_numerically
from reliadsl.measures.questions import Questions
from reliadsl.measures.thresholds import Counter, hiding, unbounded
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer

_MOST_STATES = 1_000_000
_MOST_STATES_WHILE_GROWING = 100_000
_MOST_STATES_WHILE_EXACT = 2_000
_VANISHED = 1e-15
_SLOWEST_RATIO = 0.75
_CRAMPED = Unserved(("the unbounded counters make too many states to raise their caps",))


def _binding(problem: Problem) -> set[Counter]:
    """The counters that reach their cap. Those of counted copies are taken to."""
    states = problem.space.graph.states
    counted = {slot.component for slot in states.slots if slot.variable is None}
    return {key for key in problem.instance.caps if key[0] in counted} | {
        (slot.component, slot.variable.name)
        for slot in states.slots
        if slot.variable is not None and slot.capped and states.columns[slot.position].max() == slot.high
    }


def solve_with_caps(
    problem: Problem, measures: Sequence[Questions], restate: Callable[[Instance], Problem]
) -> tuple[list[Verdict], Problem]:
    """The verdicts, and the problem at the last caps."""
    verdicts, last = _doubling(problem, measures, restate, lambda questions, _: questions, _MOST_STATES)
    doubtful = [k for k, v in enumerate(verdicts) if isinstance(v, Solved) and may_return_wrongly(measures[k])]
    if doubtful:
        most = max(4 * last.space.size, _MOST_STATES_WHILE_EXACT)
        others, _ = _doubling(problem, [measures[k] for k in doubtful], restate, ending_at_caps, most)
        for k, other in zip(doubtful, others, strict=True):
            verdicts[k] = with_escapes(verdicts[k], other)
    return verdicts, last


def _doubling(
    problem: Problem,
    measures: Sequence[Questions],
    restate: Callable[[Instance], Problem],
    reword: Callable[[Questions, Instance], Questions],
    most_states: int,
) -> tuple[list[Verdict], Problem]:
    verdicts: dict[int, Verdict] = {}
    history: dict[int, list[Solved]] = {k: [] for k in range(len(measures))}
    while True:
        binding = _binding(problem)
        size = problem.space.size
        asked = [reword(measures[k], problem.instance) for k in history]
        for k, verdict in zip(list(history), solve_numerically(problem, asked), strict=True):
            if isinstance(verdict, ModelError) and _growing(history[k]):
                verdicts[k] = _unsettled(problem, binding, measures[k], history[k])
                continue
            if not isinstance(verdict, Solved) or not binding:
                verdicts[k] = verdict
                continue
            history[k].append(verdict)
            settled = _settled(history[k], size)
            blind = set() if settled is None else _blind(problem, binding, measures[k], verdict.tolerance)
            if settled is not None and not blind:
                verdicts[k] = settled
            elif blind and size > _MOST_STATES_WHILE_GROWING:
                verdicts[k] = _stuck(problem, blind, measures[k])
            elif size > most_states or (size > _MOST_STATES_WHILE_GROWING and _growing(history[k])):
                verdicts[k] = _unsettled(problem, binding, measures[k], history[k]) if len(history[k]) > 2 else _CRAMPED
        history = {k: rounds for k, rounds in history.items() if k not in verdicts}
        if history:
            old = problem.instance
            # Odd and even by turns, so that a measure that hangs on where the counter stops does not seem to settle.
            caps = {key: cap * 2 + 1 - cap % 2 if key in binding else cap for key, cap in old.caps.items()}
            progress.report("cap", max(caps.values()))
            larger = restate(Instance(old.model, old.numbers, caps, old.limits))
            try:
                size = larger.space.size
            except TooManyStates:
                verdicts |= dict.fromkeys(history, _CRAMPED)
            except ModelError as fault:
                for k, rounds in history.items():
                    verdicts[k] = ModelError(
                        *_unsettled(problem, binding, measures[k], rounds).diagnostics, *fault.diagnostics
                    )
            else:
                problem = larger
                continue
        return [verdicts[k] for k in range(len(measures))], problem


def _blind(problem: Problem, binding: set[Counter], questions: Questions, tolerance: float) -> set[Counter]:
    """The counters whose caps hide a change in a formula, unless the model all but never gets there."""
    hidden = binding & hiding(problem.instance, questions)
    return hidden if hidden and share_at_caps(problem, hidden, questions) > tolerance else set()


def _stuck(problem: Problem, counters: set[Counter], questions: Questions) -> ModelError:
    names = sorted(name for _, name in counters)
    cap = max(problem.instance.caps[key] for key in counters)
    return error(
        f"does not settle: {' and '.join(names)} may pass a cap of {cap:,}, and a formula still changes beyond it",
        questions.measure.place,
        "keep only the remainder or the difference that matters in a variable, or use --method simulation",
    )


def _change(new: Solved, old: Solved) -> np.ndarray:
    same = new.answer.value == old.answer.value
    change: np.ndarray = np.abs(np.where(same, 0.0, new.answer.value) - np.where(same, 0.0, old.answer.value))
    return change


def _growing(rounds: list[Solved]) -> bool:
    return len(rounds) > 2 and bool((_change(rounds[-1], rounds[-2]) > _change(rounds[-2], rounds[-3])).any())


def _settled(rounds: list[Solved], size: int) -> Solved | None:
    """Settled when the changes shrink geometrically and the rest of their series is within the tolerance."""
    if len(rounds) < 3:
        return None
    oldest, before, last = rounds[-3:]
    value, doubt, notes = last.answer
    change, earlier = _change(last, before), _change(before, oldest)
    if size < _MOST_STATES_WHILE_EXACT and ((value == 0) | np.isinf(value)).all():
        return None  # What the measure looks for may lie beyond every cap so far.
    with np.errstate(all="ignore"):
        ratio = change / earlier
        shrinking = ratio <= _SLOWEST_RATIO
        rest = np.where(shrinking, change * np.maximum(1, ratio / (1 - ratio)), change)
        noise = change <= doubt + before.answer.error
        settled = noise | (shrinking & (rest <= last.tolerance * np.abs(value) / 2))
        vanished = ~settled & shrinking & (np.abs(value) <= _VANISHED * np.abs(rounds[0].answer.value))
    if not (settled | vanished).all():
        return None
    answer = Answer(np.where(vanished, 0.0, value), doubt + np.where(vanished, np.abs(value), rest), notes)
    # A limit of 0 has no relative error to meet.
    return last._replace(answer=answer, tolerance=math.inf if vanished.any() else last.tolerance)


def _unsettled(problem: Problem, binding: set[Counter], questions: Questions, rounds: list[Solved]) -> ModelError:
    variables = [variable for key, variable in unbounded(problem.instance).items() if key in binding]
    names = " and ".join(variable.name for variable in variables)
    point = int(np.argmax(_change(rounds[-1], rounds[-2]))) if len(rounds) > 1 else 0
    values = ", ".join(f"{solved.answer.value[point]:.6g}" for solved in rounds[-3:])
    cap = max(problem.instance.caps[key] for key in binding)
    message = f"does not settle as the cap on {names} doubles: it was {values}, the last at a cap of {cap:,}"
    return error(
        message,
        questions.measure.place,
        f"if {names} grows without end there may be no finite answer; or give it a range",
    )
