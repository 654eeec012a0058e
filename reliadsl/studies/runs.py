"""`solve`: one run for each scenario and each point of the sweeps, at its own optimum if the model has one."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from reliadsl.base.diagnostics import Diagnostic, ModelError, warning
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import Axis, CheckedModel, Measure
from reliadsl.measures.slips import find_slips, of_all_scenarios
from reliadsl.measures.solver import Solver
from reliadsl.results.runs import Run
from reliadsl.results.studies import Optimum, Study
from reliadsl.solving.options import Options
from reliadsl.studies.differences import with_differences
from reliadsl.studies.parallel import Finished, do_all
from reliadsl.studies.request import Request, normalised
from reliadsl.studies.requirements import judged
from reliadsl.studies.sweeps import Point, grid


class Case(NamedTuple):
    """One run that is still to be made."""

    scenario: str
    point: Point
    free: tuple[str, ...] = ()
    """The parameters to optimise."""
    seed: int | None = None
    """In place of the study's."""
    measures: tuple[Measure, ...] | None = None
    """In place of the model's."""
    searched: bool = False
    """Whether to search its scenario for slips too."""


class Solved(NamedTuple):
    run: Run
    optimum: Optimum | None = None
    slips: tuple[Diagnostic, ...] = ()


def solve(request: Request) -> Study:
    """If there is just one run, a fault of the model is raised. Otherwise it stays in the row of its run.

    Simulations use one seed at every point, so a row is what `--set` would give and neighbours differ by little noise.
    """
    request = request.seeded()
    models = request.models()
    cases: list[Case] = []
    for scenario, model in models.items():
        cases += _cases(request, scenario, model, len(cases))
    finished = solve_all(models, request.options, cases, "runs")
    runs = tuple(solved.run for solved in finished.outcomes.values())
    first = next(iter(models.values()))
    if len(cases) == 1 and not cases[0].point and runs and runs[0].errors and not runs[0].measures:
        raise ModelError(*runs[0].errors)
    optimised = tuple(dict.fromkeys(name for case in cases for name in case.free))
    slips = {solved.run.scenario: solved.slips for solved in finished.outcomes.values() if solved.slips}
    study = Study(
        first,
        runs,
        swept=tuple(dict.fromkeys(name for case in cases for name in case.point)),
        optimised=optimised,
        optima=tuple(solved.optimum for solved in finished.outcomes.values()) if optimised else (),
        warnings=(*_overruled(request), *of_all_scenarios(slips)),
        interrupted=finished.interrupted,
        seed=request.options.seed,
    )
    return with_differences(study)


def solve_all(models: dict[str, CheckedModel], options: Options, cases: Sequence[Case], stage: str) -> Finished[Solved]:
    """The outcomes are in order, and a case whose worker was lost is a run that failed."""
    finished = do_all(partial(_Runner, models), options, cases, stage)
    for position, fault in finished.lost.items():
        finished.outcomes[position] = _failed(models[cases[position].scenario], cases[position], fault.diagnostics)
    return finished._replace(outcomes=dict(sorted(finished.outcomes.items())))


def reported(request: Request) -> tuple[dict[str, CheckedModel], dict[str, Run]]:
    """By scenario, the model and its run at the given values, from which other studies start."""
    models, runs = {}, {}
    for name, model in request.models(all_scenarios=False).items():
        solver = Solver(model, request.options)
        models[name] = model._replace(measures=tuple(solver.reported(solver.instance())))
        run = solver.solve(scenario=name)
        runs[name] = run._replace(warnings=(*run.warnings, *find_slips(solver.instance(), solver.builder, run.states)))
    if not any(run.measures for run in runs.values()):
        raise ModelError(*dict.fromkeys(fault for run in runs.values() for fault in run.errors))
    return models, runs


def _cases(request: Request, scenario: str, model: CheckedModel, taken: int) -> list[Case]:
    pinned = request.pinned(model, scenario)
    sweeps = _without(model.sweeps, pinned)
    over = model.optimisation.over if model.optimisation else ()
    free = tuple(axis.name for axis in _without(over, pinned | {sweep.name for sweep in sweeps}))
    points = grid(model, sweeps, request.options.limits, taken=taken)
    return [Case(scenario, point, free, searched=not k) for k, point in enumerate(points)]


def _without(axes: Sequence[Axis], names: set[str]) -> list[Axis]:
    return [axis for axis in axes if axis.name not in names]


def _overruled(request: Request) -> list[Diagnostic]:
    both = request.swept() & set(map(normalised, request.settings))
    return [warning(f"{name} is both set and swept; the sweep is used") for name in sorted(both)]


class _Runner:
    """Solves cases, keeping the state space from one to the next of the same scenario."""

    def __init__(self, models: dict[str, CheckedModel], options: Options) -> None:
        self.models = models
        self.options = options
        self._scenario: str | None = None

    def __call__(self, case: Case) -> Solved:
        solved = self._solved(case)
        if case.searched and solved.run.measures:
            # At the scenario's own values, since a sweep may well begin at a rate of 0.
            with suppress(ModelError):
                model = self.models[case.scenario]
                solver = self._solver if self._solver.model is model else Solver(model, self.options)
                states = None if case.point or case.free else solved.run.states
                return solved._replace(slips=tuple(find_slips(solver.instance(), solver.builder, states)))
        return solved

    def _solved(self, case: Case) -> Solved:
        model = self.models[case.scenario]
        if case.scenario != self._scenario:
            self._solver, self._scenario = Solver(model, self.options), case.scenario
        try:
            if (shaped := self._solver.model.at(case.point)) is not self._solver.model:
                self._solver = Solver(shaped, self.options)
            if case.measures is not None:
                measures = case.measures if shaped is model else None
                return Solved(self._solver.solve(case.point, measures, case.scenario, seed=case.seed))
            if not case.free:
                run = self._solver.solve(case.point, None, case.scenario, seed=case.seed)
                return Solved(judged(run, self._solver, case.point, case.seed))
            from reliadsl.studies.optimum import optimise

            run, optimum = optimise(self._solver, case.point, case.free, case.scenario)
            best = {**case.point, **optimum.choice}
            return Solved(judged(run, Solver(shaped.at(best), self.options), best, case.seed), optimum)
        except ModelError as fault:
            return _failed(model, case, fault.diagnostics)


def _failed(model: CheckedModel, case: Case, faults: tuple[Diagnostic, ...]) -> Solved:
    try:
        instance = Instance(model.at(case.point), case.point)
        values = {name: value for name, value in instance.values.items() if name not in case.free}
    except ModelError:
        values = case.point
    return Solved(Run(case.scenario, values, None, {}, errors=faults))
