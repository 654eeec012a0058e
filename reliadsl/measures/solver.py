"""One run: from a checked model and parameter values to an estimate of each measure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from reliadsl.base.diagnostics import Diagnostic, ModelError, error, warning
from reliadsl.compiler.build import SpaceBuilder
from reliadsl.compiler.size import TooManyStates
from reliadsl.ir.evaluate import Value
from reliadsl.ir.expr import FALSE, Expr
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import CheckedModel, Measure
from reliadsl.measures.caps import solve_with_caps
from reliadsl.measures.choice import BY_EXACTNESS, SIMULATION, refusal
from reliadsl.measures.numerical import Solved, Unserved, Verdict, solve_numerically
from reliadsl.measures.questions import Questions, is_compound
from reliadsl.measures.thresholds import with_first_caps
from reliadsl.results.runs import Estimate, Run
from reliadsl.solving.options import Options
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Rate, ShortVisits

_COMPOUND_TOLERANCE = {"phase-type": 1e-4, SIMULATION: 1e-2}
"""What a derivative, or a call on another call, aims for by each method; by the exact ones it is 1e-6."""
_USELESS = 0.25
"""Below this relative error an expansion is kept: unlike a simulation, it gives the same answer every time."""


class _Prepared(NamedTuple):
    questions: Questions
    methods: tuple[str, ...]
    """Of the calls that were answered beforehand."""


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

        problem = Problem(with_first_caps(instance), self.options, self.builder)
        enumerated = self.options.method != SIMULATION and too_many(problem) is None
        if measures := default_measures(self.model, problem.space if enumerated else None):
            return measures
        raise error("there is nothing to report", self.model.place, "add a line such as `measure P = prob(..., 100)`")

    def _again(self, instance: Instance, measures: Sequence[Measure], options: Options, method: str) -> Run:
        tolerance = None if method != SIMULATION or (options.tolerance or 0) < 1e-3 else options.tolerance
        return self._run(instance, measures, options._replace(method=method, tolerance=tolerance), "default")

    def _run(self, instance: Instance, measures: Sequence[Measure], options: Options, scenario: str) -> Run:
        entries = self._prepared(measures, instance, options)
        verdicts: dict[int, Verdict] = {k: entry for k, entry in enumerate(entries) if isinstance(entry, ModelError)}
        prepared = {k: entry for k, entry in enumerate(entries) if isinstance(entry, _Prepared)}
        asked = [entry.questions for entry in prepared.values()]
        found, states, notes = self._verdicts(instance, asked, options)
        verdicts.update(zip(prepared, found, strict=True))
        estimates: dict[str, Estimate] = {}
        errors: list[Diagnostic] = []
        for k, measure in enumerate(measures):
            if isinstance(verdict := verdicts[k], Solved):
                estimates[measure.name] = _estimate(measure, prepared[k], verdict, options)
            else:
                fault = verdict if isinstance(verdict, ModelError) else refusal(options.method, verdict.objections)
                errors += located(measure, fault)
        return Run(scenario, instance.values, states, estimates, tuple(notes), tuple(dict.fromkeys(errors)))

    def _verdicts(
        self, instance: Instance, asked: list[Questions], options: Options
    ) -> tuple[list[Verdict], int | None, list[Diagnostic]]:
        problem = Problem(with_first_caps(instance, asked), options, self.builder)
        if options.method == SIMULATION:
            return _simulated(Problem(instance, options, self.builder), asked), None, []
        if (excess := too_many(problem)) is not None:
            note = warning(
                f"simulating, because {excess.message}", excess.place, "for exact answers, raise --max-states"
            )
            return _simulated(Problem(instance, options, self.builder), asked), None, [note]
        if problem.instance.caps:
            verdicts, problem = solve_with_caps(problem, asked, lambda i: Problem(i, options, self.builder))
        else:
            verdicts = solve_numerically(problem, asked)
        notes = []
        if options.method == "auto" and (
            wanting := [k for k, v in enumerate(verdicts) if _wants_simulation(v, options)]
        ):
            simulated = _simulated(Problem(instance, options, self.builder), [asked[k] for k in wanting])
            reasons = {k: _why_simulate(verdicts[k], other) for k, other in zip(wanting, simulated, strict=True)}
            for k, other in zip(wanting, simulated, strict=True):
                verdicts[k] = other if reasons[k] else verdicts[k]
            if names := ", ".join(asked[k].measure.name for k in wanting if reasons[k]):
                why = "; ".join(dict.fromkeys(reason for each in reasons.values() for reason in each))
                notes.append(warning(f"simulating {names}, which no numerical engine can take ({why})"))
        return verdicts, problem.space.size, notes

    def _prepared(
        self, measures: Sequence[Measure], instance: Instance, options: Options
    ) -> list[_Prepared | ModelError]:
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
        prepared: list[_Prepared | ModelError] = []
        for k, measure in enumerate(measures):
            try:
                if (part := parts.get(k)) is None:
                    prepared.append(_Prepared(self.questions(measure, instance), ()))
                elif isinstance(part, ModelError):
                    prepared.append(part)
                else:
                    prepared.append(_Prepared(self.questions(part.measure, instance, part.known), part.methods))
            except ModelError as fault:
                prepared.append(fault)
        return prepared

    def questions(self, measure: Measure, instance: Instance, known: Mapping[Expr, Answer] | None = None) -> Questions:
        questions = Questions(measure, instance, known)
        for query, call in zip(questions.queries, questions.calls, strict=True) if self._timed_line else ():
            averaged = isinstance(query, ShortVisits) or (isinstance(query, Rate) and query.absorbing == FALSE)
            if averaged and isinstance(query, Rate | ShortVisits) and query.times is None and self._timed_line:
                message = (
                    f"there is no long run, because the rate on line {self._timed_line.place.line} mentions `time`"
                )
                raise error(message, call.place or measure.place, "ask for the measure at a time, or use a clock")
        return questions


def too_many(problem: Problem) -> Diagnostic | None:
    """Why the states cannot be enumerated, if `auto` may simulate instead."""
    try:
        problem.space  # noqa: B018
    except TooManyStates as excess:
        if problem.options.method != "auto":
            raise
        return excess.diagnostics[0]
    return None


def _wants_simulation(verdict: Verdict, options: Options) -> bool:
    """No engine took it, or an expansion ended too wide to be of use."""
    if isinstance(verdict, Solved) and verdict.method == "phase-type" and options.order is None:
        return verdict._replace(tolerance=max(verdict.tolerance, _USELESS)).shortfall() > 1
    return isinstance(verdict, Unserved)


def _why_simulate(numerical: Verdict, simulated: Verdict) -> tuple[str, ...]:
    """Empty if the numerical answer is the better one. A 95% interval counts double against a bound."""
    if isinstance(numerical, Unserved):
        return numerical.objections
    assert isinstance(numerical, Solved)
    if isinstance(simulated, Solved) and 2 * simulated.answer.error.max() < numerical.answer.error.max():
        return ("phase-type: it converges too slowly",)
    return ()


def _simulated(problem: Problem, asked: Sequence[Questions]) -> list[Verdict]:
    from reliadsl.measures.simulated import solve_by_simulation

    return solve_by_simulation(problem, asked)


def _estimate(measure: Measure, prepared: _Prepared, solved: Solved, options: Options) -> Estimate:
    value, doubt, notes = solved.answer
    method = solved.method
    if prepared.methods:
        method = max([*prepared.methods, *[method] * bool(prepared.questions.queries)], key=BY_EXACTNESS.index)
        solved = solved._replace(tolerance=options.tolerance or _COMPOUND_TOLERANCE.get(method, 1e-6))
    if solved.shortfall() > 1 and not (method == SIMULATION and notes and not value.any()):
        notes += (_missed(solved),)
    if measure.axis is None:
        return Estimate(measure.name, float(value[0]), float(doubt[0]), method, warnings=notes)
    return Estimate(measure.name, value, doubt, method, prepared.questions.points, measure.axis.name, notes)


def _missed(solved: Solved) -> str:
    value, doubt, _ = solved.answer
    with np.errstate(all="ignore"):
        worst = int(np.argmax(np.nan_to_num(doubt / np.abs(value), nan=0.0, posinf=np.inf)))
    reached = f"{value[worst]:.6g} ± {doubt[worst]:.2g}"
    if solved.method == "phase-type" and doubt[worst] > _COMPOUND_TOLERANCE[SIMULATION] * abs(value[worst]):
        reached += "; --method simulation may do better"
    return (
        f"misses the relative tolerance of {solved.tolerance:g}: {'one point' if len(value) > 1 else 'it'} is {reached}"
    )


def located(measure: Measure, fault: ModelError) -> list[Diagnostic]:
    """Names the measure. A fault that lies elsewhere in the model is the same for every measure, and stays as it is."""
    return [
        d._replace(message=f"{measure.name}: {d.message}", place=d.place or measure.place)
        if d.place is None or d.place[:2] == measure.place[:2]
        else d
        for d in fault.diagnostics
    ]
