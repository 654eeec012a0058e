"""One run: from a checked model and parameter values to an estimate of each measure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from reliadsl.base.diagnostics import Diagnostic, ModelError, error
from reliadsl.compiler.build import SpaceBuilder
from reliadsl.compiler.size import TooManyStates
from reliadsl.ir.evaluate import Value
from reliadsl.ir.expr import Expr
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import CheckedModel, Measure
from reliadsl.measures.answering import answer_all, refusal
from reliadsl.measures.questions import Questions, has_calls, is_compound
from reliadsl.planning import registry
from reliadsl.results.runs import Estimate, Run
from reliadsl.solving.options import AUTO, Options
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Outcome

_PARAMETERS_ONLY = 1e-9
"""The tolerance of a measure that asks no query."""
_SIMULATED = registry.SIMULATION.compound_tolerance


class Solver:
    """Solves one model at any parameter values, and keeps its state space for as long as that still serves."""

    def __init__(self, model: CheckedModel, options: Options) -> None:
        self.model = model
        self.options = options
        goal = model.optimisation
        observed = [measure.value for measure in model.measures] + ([] if model.up is None else [model.up])
        if goal is not None:
            observed += [goal.objective, *(side for c in goal.constraints for side in (c.left, c.right))]
        self.builder = SpaceBuilder(observed)
        self._timed_line = next((line for _, line in model.lines() if "time" in line.weight.ops), None)

    def instance(self, numbers: Mapping[str, Value] | None = None) -> Instance:
        return Instance(self.model, numbers, limits=self.options.limits)

    def solve(
        self,
        numbers: Mapping[str, Value] | None = None,
        measures: Sequence[Measure] | None = None,
        scenario: str = "default",
        seed: int | None = None,
    ) -> Run:
        """A measure that cannot be computed goes to the run's errors. A fault of the model is raised."""
        options = self.options if seed is None else self.options._replace(seed=seed)
        instance = self.instance(numbers)
        if measures is None:
            measures = self.reported(instance)
        else:
            self.builder.observe([measure.value for measure in measures], instance)
        run = self._run(instance, measures, options, scenario)
        if options.verify:
            from reliadsl.measures.verify import verified

            return verified(run, measures, lambda some, method: self._again(instance, some, options, method))
        return run

    def reported(self, instance: Instance) -> Sequence[Measure]:
        if self.model.measures:
            return self.model.measures
        from reliadsl.measures.defaults import default_measures
        from reliadsl.reductions.caps import first_capped

        problem = first_capped(Problem(instance, self.options, self.builder), ())
        try:
            space = problem.space if registry.enumerates(self.options.method) else None
        except TooManyStates:
            if self.options.method != AUTO:
                raise
            space = None
        if measures := default_measures(instance.model, space):
            return measures
        raise error("there is nothing to report", self.model.place, "add a line such as `measure P = prob(..., 100)`")

    def problem(self, instance: Instance, options: Options, *, listed: bool = False) -> Problem:
        """A small model is explored whatever is asked of it, so that its faults show and its size is known."""
        problem = Problem(instance, options, self.builder)
        if registry.enumerates(options.method) and (listed or self.builder.is_small(instance)):
            with suppress(TooManyStates):
                problem.space  # noqa: B018
        return problem

    def _again(self, instance: Instance, measures: Sequence[Measure], options: Options, method: str) -> Run:
        tolerance = None if registry.enumerates(method) or (options.tolerance or 0) < 1e-3 else options.tolerance
        return self._run(instance, measures, options._replace(method=method, tolerance=tolerance), "default")

    def _run(self, instance: Instance, measures: Sequence[Measure], options: Options, scenario: str) -> Run:
        entries = self._prepared(measures, instance, options)
        outcomes: dict[int, Outcome] = {k: entry for k, entry in enumerate(entries) if isinstance(entry, ModelError)}
        asked = {k: entry for k, entry in enumerate(entries) if isinstance(entry, Questions)}
        # With no call to answer, the size is all that a run can tell.
        problem = self.problem(instance, options, listed=not any(has_calls(m.value) for m in measures))
        found, notes = answer_all(problem, list(asked.values()))
        outcomes.update(zip(asked, found, strict=True))
        estimates: dict[str, Estimate] = {}
        errors: list[Diagnostic] = []
        for k, measure in enumerate(measures):
            if isinstance(outcome := outcomes[k], Answer):
                estimate = _estimate(measure, asked[k], outcome, options)
                # A program that reads only this measure must still learn why it was simulated.
                why = [note.message for note in notes if estimate.error_kind == "confidence"]
                estimates[measure.name] = estimate._replace(warnings=(*estimate.warnings, *why))
            else:
                errors += located(
                    measure, refusal(options.method, outcome) if isinstance(outcome, Declined) else outcome
                )
        return Run(scenario, instance.values, problem.states, estimates, tuple(notes), tuple(dict.fromkeys(errors)))

    def _prepared(
        self, measures: Sequence[Measure], instance: Instance, options: Options
    ) -> list[Questions | ModelError]:
        """Derivatives, and calls that hold other calls, need runs of their own first."""

        def solve(numbers: Mapping[str, Value], parts: Sequence[Measure], tolerance: float | None) -> Run:
            return self._run(self.instance(numbers), parts, options._replace(tolerance=tolerance), "default")

        def problem(numbers: Mapping[str, Value]) -> Problem:
            return Problem(self.instance(numbers), options, self.builder)

        compound = {k: measure for k, measure in enumerate(measures) if is_compound(measure.value)}
        parts = {}
        if compound:
            from reliadsl.measures.compound import Solving, solve_parts

            found = solve_parts(list(compound.values()), Solving(instance, solve, problem, options.tolerance))
            parts = dict(zip(compound, found, strict=True))
        prepared: list[Questions | ModelError] = []
        for k, measure in enumerate(measures):
            try:
                if (part := parts.get(k)) is None:
                    prepared.append(self.questions(measure, instance))
                elif isinstance(part, ModelError):
                    prepared.append(part)
                else:
                    prepared.append(self.questions(part.measure, instance, part.known))
            except ModelError as fault:
                prepared.append(fault)
        return prepared

    def questions(self, measure: Measure, instance: Instance, known: Mapping[Expr, Answer] | None = None) -> Questions:
        questions = Questions(measure, instance, known)
        for query, call in zip(questions.queries, questions.calls, strict=True) if self._timed_line else ():
            if query.is_long_run and self._timed_line:
                message = (
                    f"there is no long run, because the rate on line {self._timed_line.place.line} mentions `time`"
                )
                raise error(message, call.place or measure.place, "ask for the measure at a time, or use a clock")
        return questions


def _estimate(measure: Measure, questions: Questions, answer: Answer, options: Options) -> Estimate:
    value, width, notes, kind, route, aim, sample = answer
    method = registry.method_of(route, options.method)
    aim = (
        (options.tolerance or method.compound_tolerance)
        if questions.known
        else aim or options.tolerance or _PARAMETERS_ONLY
    )
    if answer.shortfall(aim) > 1 and not (kind == "confidence" and notes and not value.any()):
        notes += (_missed(answer, aim),)
    found = Estimate(measure.name, value, width, method.name, warnings=notes, error_kind=kind, route=route)
    if kind == "confidence":
        from reliadsl.measures.possible import possible_range

        low, high = possible_range(questions)
        value, limits = np.clip(value, low, high), (low, high) if measure.axis else (float(low[0]), float(high[0]))
        found = found._replace(value=value, limits=limits, sample=sample)
    if measure.axis is None:
        return found._replace(value=float(value[0]), error=float(width[0]))
    return found._replace(at=questions.points, axis=measure.axis.name)


def _missed(answer: Answer, aim: float) -> str:
    value, width = answer.value, answer.error
    with np.errstate(all="ignore"):
        worst = int(np.argmax(np.nan_to_num(width / np.abs(value), nan=0.0, posinf=np.inf)))
    reached = f"{value[worst]:.6g} ± {width[worst]:.2g}"
    if registry.may_fall_short(answer.route) and width[worst] > _SIMULATED * abs(value[worst]):
        reached += "; --method simulation may do better"
    return f"misses the relative tolerance of {aim:g}: {'one point' if len(value) > 1 else 'it'} is {reached}"


def located(measure: Measure, fault: ModelError) -> list[Diagnostic]:
    """Names the measure. A fault that lies elsewhere in the model is the same for every measure, and stays as it is."""
    return [
        d._replace(message=f"{measure.name}: {d.message}", place=d.place or measure.place)
        if d.place is None or d.place[:2] == measure.place[:2]
        else d
        for d in fault.diagnostics
    ]
