"""A checked model, and all that can be done with one."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

from reliadsl.api.options import Solving, check_whole, with_options
from reliadsl.base.diagnostics import Diagnostic, ModelError, ModelWarning
from reliadsl.ir.instance import Instance
from reliadsl.ir.printing import value_text
from reliadsl.studies.request import DEFAULT, Request, normalised

if TYPE_CHECKING:
    from reliadsl.api.chain import Chain
    from reliadsl.api.formulas import Equations, Formulas
    from reliadsl.api.outcomes import CutSetsResult, ImportanceResult, Result, SensitivityResult, UncertaintyResult
    from reliadsl.engines.simulation.trajectory import Trajectory
    from reliadsl.ir.evaluate import Value
    from reliadsl.ir.model import CheckedModel
    from reliadsl.measures.plan import Plan
    from reliadsl.measures.solver import Solver
    from reliadsl.output.diagram import View
    from reliadsl.output.diagram.graphviz import Diagram
    from reliadsl.output.facts import Outcome
    from reliadsl.results.formulas import Derivation, Subject
    from reliadsl.results.runs import Estimate
    from reliadsl.solving.options import Options

Names = str | Iterable[str]


class Model:
    """A model that has been read and checked. It never changes: `with_params` gives a new one.

    Get one from `reliadsl.load`, `reliadsl.parse` or `reliadsl.from_generator`.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        self._at(DEFAULT)  # A bad model is refused here.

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
        from reliadsl.api.outcomes import Result
        from reliadsl.studies.runs import solve

        study = solve(self._asking(scenario, measures, only, options)._replace(sweeps=_sweeps(sweep)))
        self._announce(study)
        return Result(study)

    def evaluate(self, expression: str, *, scenario: str = DEFAULT, **options: Unpack[Solving]) -> Estimate:
        """One measure, such as "unreliability(100 h)" or "availability(t) for t in 0..10", at the model's own values.

        The file's sweeps and optimisation play no part.
        """
        from reliadsl.measures.slips import find_slips
        from reliadsl.results.studies import Study

        request = self._asking(scenario, expression, (), options)
        (model,) = request.models().values()
        solver = _solver(model, request.seeded().options)
        run = solver.solve(scenario=scenario)
        if run.errors:
            raise ModelError(*run.errors)
        self._announce(Study(model, (run,), warnings=tuple(find_slips(solver.instance(), solver.builder, run.states))))
        return next(iter(run.measures.values()))

    def check(self, *, scenario: str = DEFAULT) -> tuple[Diagnostic, ...]:
        """Explore the states as `reliadsl check` does. Raises `ModelError`, or returns the warnings."""
        return self._plan(self._at(scenario).model, self._request).warnings

    def compile(self, *, scenario: str = DEFAULT, order: int | None = None) -> Chain:
        """The Markov chain. General clocks are expanded into phases, about `order` for each."""
        from reliadsl.api.chain import Chain
        from reliadsl.measures.markov_chain import as_markov_chain

        solver = _solver(self._at(scenario).model, self._options({"order": order}))
        problem = as_markov_chain(solver)
        for (_, name), cap in problem.instance.caps.items():
            warnings.warn(f"{name} has no bound, so the chain caps it at {cap:,}", ModelWarning, stacklevel=2)
        return Chain(problem.space)

    def diagram(
        self,
        *,
        scenario: str = DEFAULT,
        view: View = "states",
        gate: str | None = None,
        values: bool = False,
        expanded: bool = False,
    ) -> Diagram:
        """The state diagram, or with `view` the fault `"tree"` or the reliability `"blocks"`.

        `values` labels the states' arrows with numbers; `expanded` draws every state of the whole model. `gate` names
        the `let` or the component whose tree or blocks to draw.
        """
        from reliadsl.output.diagram import diagram

        return diagram(self._at(scenario), view=view, gate=gate, values=values, expanded=expanded)

    def simulate(
        self, until: float | str, *, seed: int | None = None, scenario: str = DEFAULT, columns: Names = ()
    ) -> Trajectory:
        """One random path up to the time `until`, as a table of times, firings and states.

        Each of `columns` is a formula of the state, a reward or the name of a transition.
        """
        from reliadsl.engines.simulation import trace

        instance = self._at(scenario)
        if isinstance(until, str):
            horizon = self._request._replace(measures=(until,)).checked(scenario).measures[0].value
            until = float(instance.value(horizon))
        if not 0 <= until < math.inf:
            raise ValueError(f"until must be a finite time of 0 or more, not {until!r}")
        shown = []
        for text in [columns] if isinstance(columns, str) else columns:
            model = self._request._replace(measures=(f"mean({text})",), only=()).checked(scenario)
            if model.measures[0].value.op != "rate" or model.measures[0].value.args[0].op != "absent":
                raise ValueError(f"a column must be one formula, reward or transition, not {text!r}")
            if model.components != instance.model.components:
                raise ValueError(f"{text!r} cannot be a column; give the condition itself")
            shown.append(model.measures[0]._replace(name=text))
        return trace(instance, float(until), self._options({"seed": seed}).seed, shown)

    def sensitivity(
        self,
        parameters: Names = (),
        *,
        factor: float | None = None,
        scenario: Names = (),
        measures: Names = (),
        only: Names = (),
        **options: Unpack[Solving],
    ) -> SensitivityResult:
        """Derivatives and elasticities of each measure, for these parameters or else every continuous one.

        With a `factor`, each measure with each parameter divided and multiplied by it, in their place.
        """
        from reliadsl.api.outcomes import SensitivityResult
        from reliadsl.studies.sensitivity import sensitivity
        from reliadsl.studies.swings import swings

        if factor is not None and not 1 < factor < float("inf"):
            raise ValueError(f"factor must be above 1, not {factor!r}")
        request, names = self._asking(scenario, measures, only, options), _names(parameters)
        found = sensitivity(request, names) if factor is None else swings(request, factor, names)
        self._announce(found)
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
        from reliadsl.api.outcomes import UncertaintyResult
        from reliadsl.studies.uncertainty import DEFAULT_SAMPLES, uncertainty

        check_whole("samples", samples, 1)
        found = uncertainty(self._asking(scenario, measures, only, options), samples or DEFAULT_SAMPLES)
        self._announce(found)
        return UncertaintyResult(found)

    def cutsets(
        self,
        top: int | None = None,
        *,
        at: float | str | None = None,
        over: float | str | None = None,
        scenario: str = DEFAULT,
        **options: Unpack[Solving],
    ) -> CutSetsResult:
        """Count the minimal cut sets, and list the likeliest 20 or `top`.

        Probabilities are `at` a time, averaged `over` the time up to one, or else for the long run.
        """
        from reliadsl.api.outcomes import CutSetsResult
        from reliadsl.studies.trees.cut_sets import DEFAULT_TOP, cut_sets

        check_whole("top", top, 1)
        found = cut_sets(self._asking(scenario, (), (), options), top or DEFAULT_TOP, at, over)
        self._announce(found)
        return CutSetsResult(found)

    def importance(
        self,
        of: str | None = None,
        *,
        at: float | str | None = None,
        over: float | str | None = None,
        scenario: str = DEFAULT,
        **options: Unpack[Solving],
    ) -> ImportanceResult:
        """How much each component matters to the mean `of` an expression, by default `down`. Times as for `cutsets`."""
        from reliadsl.api.outcomes import ImportanceResult
        from reliadsl.studies.trees.importance import importance

        found = importance(self._asking(scenario, (), (), options), of, at, over)
        self._announce(found)
        return ImportanceResult(found)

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

        found = self._derived(keep, self._asking(scenario, measures, only, {"max_time": max_time}), "measures")
        for missing in found.warnings:
            warnings.warn(missing.message, ModelWarning, stacklevel=2)
        return Formulas(found)

    def equations(self, keep: Names | None = None, *, scenario: str = DEFAULT) -> Equations:
        """The Kolmogorov equations with their boundary and initial conditions, in SymPy."""
        from reliadsl.api.formulas import Equations

        return Equations(self._derived(keep, self._asking(scenario, (), (), {}), "equations"))

    def transitions(self, keep: Names | None = None, *, scenario: str = DEFAULT) -> Formulas:
        """The transition probabilities and mean sojourn times, in SymPy, under names such as `p_01` and `mu_0`."""
        from reliadsl.api.formulas import Formulas

        return Formulas(self._derived(keep, self._asking(scenario, (), (), {}), "transitions"))

    def _derived(self, keep: Names | None, request: Request, subject: Subject) -> Derivation:
        from reliadsl.measures.formulas import derive

        (model,) = request.models().values()
        names = (
            None
            if keep is None
            else [normalised(name) for text in _names(keep) for name in text.split(",") if name.strip()]
        )
        return derive(_solver(model, request.options._replace(seed=0)), names, subject)

    def report(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        scenario: Names = (),
        author: str = "",
        revision: str = "",
        of: str | None = None,
        **options: Unpack[Solving],
    ) -> str:
        """The HTML page of `reliadsl report`. With `path`, it is written there too."""
        from reliadsl.api.reporting import report
        from reliadsl.output.files import write

        page = report(self._asking(scenario, (), (), options), author=author, revision=revision, of=of).html
        if path is not None:
            write(os.fspath(path), page)
        return page

    def __repr__(self) -> str:
        return f"<reliadsl.Model {self.title or self._request.document.name!r}>"

    def _repr_html_(self) -> str:
        from reliadsl.output.html import model_html

        return model_html(self._instance)

    @property
    def _instance(self) -> Instance:
        return self._at(DEFAULT)

    @cached_property
    def _instances(self) -> dict[str, Instance]:
        return {}

    def _at(self, scenario: str) -> Instance:
        if scenario not in self._instances:
            (model,) = self._request._replace(scenarios=(scenario,)).models().values()
            self._instances[scenario] = Instance(model, limits=self._request.options.limits)
        return self._instances[scenario]

    def _plan(self, model: CheckedModel, request: Request) -> Plan:
        from reliadsl.measures.plan import plan

        return plan(_solver(model, request.options))

    def _announce(self, outcome: Outcome) -> None:
        from reliadsl.api.outcomes import announce

        announce(outcome)

    def _asking(self, scenario: Names, measures: Names, only: Names, options: Solving) -> Request:
        return self._request._replace(
            scenarios=_names(scenario), measures=_names(measures), only=_names(only), options=self._options(options)
        )

    def _options(self, given: Solving) -> Options:
        return with_options(self._request.options, given)


def _solver(model: CheckedModel, options: Options) -> Solver:
    from reliadsl.measures.solver import Solver

    return Solver(model, options)


def _names(names: Names | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names or ())


def _sweeps(sweep: Names | Mapping[str, Iterable[Any]]) -> tuple[str, ...]:
    if not isinstance(sweep, Mapping):
        return _names(sweep)
    texts = {name: values if isinstance(values, str) else value_text(list(values)) for name, values in sweep.items()}
    return tuple(f"{name} in {text}" for name, text in texts.items())
