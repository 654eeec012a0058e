"""A checked model, and all that can be done with one."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from reliadsl.api.outcomes import Result, SensitivityResult, UncertaintyResult, announce
from reliadsl.base.diagnostics import Diagnostic, ModelError, ModelWarning
from reliadsl.ir.instance import Instance
from reliadsl.ir.printing import value_text
from reliadsl.measures.solver import Solver
from reliadsl.results.runs import Estimate
from reliadsl.results.studies import Study
from reliadsl.solving.options import METHODS, Options
from reliadsl.studies import runs
from reliadsl.studies.request import DEFAULT, Request, normalised

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import pydot

    from reliadsl.api.chain import Chain
    from reliadsl.api.formulas import Equations, Formulas
    from reliadsl.engines.simulation.trajectory import Trajectory
    from reliadsl.ir.evaluate import Value
    from reliadsl.results.formulas import Derivation

Names = str | Iterable[str]


class Solving(TypedDict, total=False):
    """The keyword arguments of every method that solves. They mean what the command line's options do."""

    method: str
    tolerance: float | None
    seed: int | None
    max_time: float | None
    order: int | None
    verify: bool
    jobs: int | None
    executor: Executor | None


class Model:
    """A model that has been read and checked. It never changes: `with_params` gives a new one.

    Get one from `reliadsl.load`, `reliadsl.parse` or `reliadsl.from_generator`.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        self._instance = Instance(request.checked(), limits=request.options.limits)

    @property
    def title(self) -> str | None:
        """The text of the `model` line."""
        return self._instance.model.title

    @property
    def parameters(self) -> dict[str, Value]:
        """The value of each parameter, in the model's time unit. A list is a tuple."""
        return dict(self._instance.values)

    @property
    def scenarios(self) -> tuple[str, ...]:
        """The names of the scenarios, with "default" first."""
        return self._request.chosen_scenarios(self._instance.model)

    def with_params(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> Model:
        """The model with other values, as `--set` gives them.

        A value is a number, a bool, a list, or the text of an expression such as "8 h" or "erlang(k=3, mean=10)".
        """
        given = {normalised(name): value_text(value) for name, value in {**(values or {}), **more}.items()}
        return Model(self._request._replace(settings={**self._request.settings, **given}))

    def solve(
        self,
        *,
        scenario: Names = (),
        sweep: Names | Mapping[str, Iterable[Any]] = (),
        measures: Names = (),
        only: Names = (),
        **options: Unpack[Solving],
    ) -> Result:
        """Compute the measures, for each scenario and each point of the sweeps, as `reliadsl solve` does.

        `sweep` is "p in VALUES", several of them, or a dict of each parameter's values. `measures` holds texts such as
        "U = unavailability()", reported in place of the file's. A bad model raises `ModelError`; a run or a measure
        that fails beside others that succeed stays in `Result.diagnostics`.
        """
        study = runs.solve(self._asking(scenario, measures, only, options)._replace(sweeps=_sweeps(sweep)))
        if not study.runs:
            raise KeyboardInterrupt
        if not any(run.measures for run in study.runs) and not study.swept:
            raise ModelError(*dict.fromkeys(fault for run in study.runs for fault in run.errors))
        announce(study)
        return Result(study)

    def evaluate(self, expression: str, *, scenario: str = DEFAULT, **options: Unpack[Solving]) -> Estimate:
        """One measure, such as "unreliability(100 h)" or "availability(t) for t in 0..10", at the model's own values.

        The file's sweeps and optimisation play no part.
        """
        request = self._asking(scenario, expression, (), options)
        (model,) = request.models().values()
        run = Solver(model, request.seeded().options).solve(scenario=scenario)
        if run.errors:
            raise ModelError(*run.errors)
        announce(Study(model, (run,)))
        return next(iter(run.measures.values()))

    def check(self, *, scenario: str = DEFAULT) -> tuple[Diagnostic, ...]:
        """Explore the states as `reliadsl check` does. Raises `ModelError`, or returns the warnings."""
        from reliadsl.measures.plan import plan

        return plan(Solver(self._at(scenario).model, self._request.options)).warnings

    def compile(self, *, scenario: str = DEFAULT, order: int | None = None) -> Chain:
        """The Markov chain. General clocks are expanded into phases, about `order` for each."""
        from reliadsl.api.chain import Chain
        from reliadsl.measures.markov_chain import as_markov_chain

        solver = Solver(self._at(scenario).model, self._options({"order": order}))
        problem = as_markov_chain(solver)
        for (_, name), cap in problem.instance.caps.items():
            warnings.warn(f"{name} has no bound, so the chain caps it at {cap:,}", ModelWarning, stacklevel=2)
        return Chain(problem.space)

    def diagram(self, *, scenario: str = DEFAULT, values: bool = False, expanded: bool = False) -> pydot.Dot:
        """The state diagram. `values` labels it with numbers; `expanded` draws every state of the whole model."""
        from reliadsl.output.diagram import diagram

        return diagram(self._at(scenario), values=values, expanded=expanded)

    def simulate(self, until: float | str, *, seed: int | None = None, scenario: str = DEFAULT) -> Trajectory:
        """One random path up to the time `until`, as a table of times, firings and states."""
        from reliadsl.engines.simulation import trace

        instance = self._at(scenario)
        if isinstance(until, str):
            horizon = self._request._replace(measures=(until,)).checked(scenario).measures[0].value
            until = float(instance.value(horizon))
        if not 0 <= until < math.inf:
            raise ValueError(f"until must be a finite time of 0 or more, not {until!r}")
        return trace(instance, float(until), self._options({"seed": seed}).seed)

    def sensitivity(
        self,
        parameters: Names = (),
        *,
        scenario: Names = (),
        measures: Names = (),
        only: Names = (),
        **options: Unpack[Solving],
    ) -> SensitivityResult:
        """Derivatives and elasticities of each measure, for these parameters or else every continuous one."""
        from reliadsl.studies.sensitivity import sensitivity

        found = sensitivity(self._asking(scenario, measures, only, options), _names(parameters))
        announce(found)
        return SensitivityResult(found)

    def uncertainty(
        self,
        samples: int | None = None,
        *,
        scenario: Names = (),
        measures: Names = (),
        only: Names = (),
        **options: Unpack[Solving],
    ) -> UncertaintyResult:
        """The spread of each measure when the parameters declared with `~ D` are drawn from their distributions."""
        from reliadsl.studies.uncertainty import DEFAULT_SAMPLES, uncertainty

        _check_whole("samples", samples, 1)
        found = uncertainty(self._asking(scenario, measures, only, options), samples or DEFAULT_SAMPLES)
        announce(found)
        return UncertaintyResult(found)

    def formulas(
        self,
        keep: Names | None = None,
        *,
        scenario: str = DEFAULT,
        measures: Names = (),
        only: Names = (),
        max_time: float | None = None,
    ) -> Formulas:
        """The measures as SymPy expressions, each checked against the numerical engine. Needs the `symbolic` extra.

        `keep` names the parameters that stay symbols: by default all that can, and with `[]` none.
        """
        from reliadsl.api.formulas import Formulas

        found = self._derived(keep, self._asking(scenario, measures, only, {"max_time": max_time}), equations=False)
        for missing in found.warnings:
            warnings.warn(missing.message, ModelWarning, stacklevel=2)
        return Formulas(found)

    def equations(self, keep: Names | None = None, *, scenario: str = DEFAULT) -> Equations:
        """The Kolmogorov equations with their boundary and initial conditions, in SymPy."""
        from reliadsl.api.formulas import Equations

        return Equations(self._derived(keep, self._asking(scenario, (), (), {}), equations=True))

    def _derived(self, keep: Names | None, request: Request, *, equations: bool) -> Derivation:
        from reliadsl.measures.formulas import derive

        (model,) = request.models().values()
        names = None if keep is None else [normalised(name) for text in _names(keep) for name in text.split(",")]
        return derive(Solver(model, request.options._replace(seed=0)), names, equations=equations)

    def report(
        self, path: str | os.PathLike[str] | None = None, *, scenario: Names = (), **options: Unpack[Solving]
    ) -> str:
        """The HTML page of `reliadsl report`. With `path`, it is written there too."""
        from reliadsl.api.reporting import report
        from reliadsl.output.files import write

        page = report(self._asking(scenario, (), (), options)).html
        if path is not None:
            write(os.fspath(path), page)
        return page

    def __repr__(self) -> str:
        return f"<reliadsl.Model {self.title or self._request.document.name!r}>"

    def _repr_html_(self) -> str:
        from reliadsl.output.html import model_html

        return model_html(self._instance)

    def _at(self, scenario: str) -> Instance:
        if scenario == DEFAULT:
            return self._instance
        (model,) = self._request._replace(scenarios=(scenario,)).models().values()
        return Instance(model, limits=self._request.options.limits)

    def _asking(self, scenario: Names, measures: Names, only: Names, options: Solving) -> Request:
        return self._request._replace(
            scenarios=_names(scenario), measures=_names(measures), only=_names(only), options=self._options(options)
        )

    def _options(self, given: Solving) -> Options:
        if unknown := given.keys() - Solving.__annotations__.keys():
            raise TypeError(f"unknown option {min(unknown)!r}; the options are {', '.join(Solving.__annotations__)}")
        options = self._request.options._replace(**given)
        if options.method not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}, not {options.method!r}")
        for name, value, most in (("tolerance", options.tolerance, 1), ("max_time", options.max_time, math.inf)):
            if value is not None and not (isinstance(value, Real) and 0 < value < most):
                raise ValueError(f"{name} must lie between 0 and {most}, not {value!r}")
        for name, least in (("seed", 0), ("order", 1), ("jobs", 1)):
            _check_whole(name, getattr(options, name), least)
        if options.executor is not None:
            from reliadsl.studies.cluster import watched

            return options._replace(executor=watched(options.executor))
        return options


def _check_whole(name: str, value: object, least: int) -> None:
    if value is not None and not (isinstance(value, Integral) and int(value) >= least):
        raise ValueError(f"{name} must be a whole number of {least} or more, not {value!r}")


def _names(names: Names | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names or ())


def _sweeps(sweep: Names | Mapping[str, Iterable[Any]]) -> tuple[str, ...]:
    if not isinstance(sweep, Mapping):
        return _names(sweep)
    texts = {name: values if isinstance(values, str) else value_text(list(values)) for name, values in sweep.items()}
    return tuple(f"{name} in {text}" for name, text in texts.items())
