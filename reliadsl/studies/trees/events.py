"""The basic events of a model, and the means that cut sets and importance ask of it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from reliadsl.base.diagnostics import Diagnostic, ModelError, error
from reliadsl.compiler.symmetry import distinguished
from reliadsl.ir.bookkeeping import over_copies
from reliadsl.ir.calls import Reward, rate_call, total_call
from reliadsl.ir.expr import ONE, SELF, TOP, Expr, apply, const, copy, substitute, var, walk
from reliadsl.ir.model import STATE, Component, Measure
from reliadsl.ir.printing import number_text
from reliadsl.measures.questions import has_calls
from reliadsl.measures.solver import Solver
from reliadsl.results.runs import Run
from reliadsl.results.trees import When
from reliadsl.studies.request import Request

Time = float | str | None


class BasicEvent(NamedTuple):
    name: str
    component: Component
    number: int
    share: Expr
    """Stands for it in a mean, and leaves copies counted: the share of its array that is down, or else the condition
    of the first copy that nothing tells from it."""

    def condition(self, number: int | None = None) -> Expr:
        return _of_copy(self.component, number or self.number)


def _failure(component: Component) -> Expr | None:
    """A `down` that reads only other components is a gate."""
    if component.down is not None:
        own = (node for node in walk(component.down) if node.op == "var" and node.value[0] == component.name)
        return component.down if next(own, None) else None
    state = var(component.name, STATE, None if component.size is None else copy(component.name))
    return apply("==", state, ONE) if len(component.states) == 2 else None


def _of_copy(component: Component, number: int) -> Expr:
    failure = _failure(component)
    assert failure is not None
    return failure if component.size is None else substitute(failure, copy(component.name, SELF), const(number))


def without_event(component: Component) -> Diagnostic:
    example = component.states[-1].name if component.states else "..."
    hint = f"add a line such as `down when {example}` to its body"
    return Diagnostic(f"{component.name} does not say when it is down, so it is no basic event", component.place, hint)


class Subject:
    """A model, the expression whose mean is studied, and the time."""

    def __init__(self, request: Request, of: str | None, at: Time, over: Time) -> None:
        if at is not None and over is not None:
            raise ValueError("give a time for `at` or for `over`, not for both")
        time = over if at is None else at
        texts = [f"mean({of})"] * (of is not None) + [time] * isinstance(time, str)
        (self.model,) = request._replace(measures=tuple(map(str, texts))).models(all_scenarios=False).values()
        self.options = request.seeded().options
        self.solver = Solver(self.model._replace(measures=(), optimisation=None), self.options)
        self.instance = self.solver.instance()
        self.reward = self._reward(of)
        value = self._time(self.model.measures[-1]) if isinstance(time, str) else time
        if value is not None and not 0 <= value < math.inf:
            raise error(f"the time must be finite and 0 or more, not {number_text(value)}")
        self.when = When(over=value) if at is None and value else When(at=value)
        bodies = [each for each in self.model.components.values() if each.name != TOP and each.variables]
        self.eventless = [each for each in bodies if each.down is None and _failure(each) is None]
        self.events = list(self._events([each for each in bodies if _failure(each) is not None]))
        if not self.events:
            hint = "write each part as a `component` with two states, or with its own `down when`"
            nothing = Diagnostic("the model has no components that can be down", self.model.place, hint)
            raise ModelError(*map(without_event, self.eventless) if self.eventless else [nothing])

    def _reward(self, of: str | None) -> Reward:
        if of is None:
            if self.model.up is None:
                raise error("the model does not say when it is down", self.model.place, "add `down when ...`")
            return Reward(apply("not", self.model.up))
        call = self.model.measures[0].value
        is_mean = call.op == "rate" and call.args[0].op == "absent" and not has_calls(call.args[1])
        reward = Reward.unpacked(call.args[1]) if is_mean else None
        watches = {watch.event for watch in self.model.watches}
        if reward is None or reward.crossing.op != "const" or any(event in watches for event, _ in reward.impulses):
            raise error(f"'{of}' is no expression of the state, nor a reward without `entering`", call.place)
        return reward

    def _time(self, measure: Measure) -> float:
        if has_calls(measure.value) or measure.axis is not None:
            raise error("the time must be a number or a parameter, such as 8760 or 1 year", measure.place)
        return float(self.instance.value(measure.value))

    def _events(self, components: Sequence[Component]) -> Iterator[BasicEvent]:
        named = distinguished(self.instance, [self.reward.packed(), *self.solver.builder.observed], set())
        for component in components:
            size, failure = self.instance.size(component), _failure(component)
            assert failure is not None
            if component.size is None:
                yield BasicEvent(component.name, component, 1, failure)
                continue
            own = named[component.name]
            if any(node.op != "var" and any(arg.op == "copy" for arg in node.args) for node in walk(failure)):
                own = set(range(1, size + 1))
            first = next((number for number in range(1, size + 1) if number not in own), 0)
            counted = apply("/", over_copies(component, failure), const(size))
            for number in range(1, size + 1):
                share = _of_copy(component, number if number in own else first) if own else counted
                yield BasicEvent(f"{component.name}[{number}]", component, number, share)

    def mean(self, reward: Reward) -> Expr:
        at, over = self.when
        if over is not None:
            return apply("/", total_call(reward, const(over)), const(over))
        return rate_call(reward, None if at is None else const(at))

    def measure(self, name: str, value: Expr) -> Measure:
        return Measure(name, value, self.model.place, name)

    def solve(self, values: dict[str, Expr]) -> Run:
        """All in one run."""
        return self.solver.solve(measures=[self.measure(name, value) for name, value in values.items()])

    @staticmethod
    def warnings_of(run: Run, subject: str) -> Iterator[Diagnostic]:
        """With `subject` for the names of the measures, which would mean nothing to the user."""
        for note in run.warnings:
            _, found, rest = note.message.partition(", which no numerical")
            yield note._replace(message=f"simulating {subject}{found}{rest}") if found else note
