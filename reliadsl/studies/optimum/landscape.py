"""The objective and the constraints as functions of the parameters, each point solved once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import EPSILON, Floats
from reliadsl.base.diagnostics import Diagnostic, ModelError
from reliadsl.ir.model import Measure, Optimisation
from reliadsl.measures.derivatives.forms import complement
from reliadsl.measures.solver import Solver
from reliadsl.planning.registry import is_rough
from reliadsl.results.runs import Estimate, Run
from reliadsl.studies.sweeps import Point

_EQUAL = 1e-9
_WIDE = 20
"""The ratio of its ends from which an interval is searched by the logarithm."""


class Interval(NamedTuple):
    name: str
    low: float
    high: float

    @property
    def wide(self) -> bool:
        return 0 < _WIDE * self.low < self.high

    def value(self, position: float) -> float:
        """At a position from 0 to 1."""
        if not 0 < position < 1:
            return self.low if position <= 0 else self.high
        if self.wide:
            return math.exp((1 - position) * math.log(self.low) + position * math.log(self.high))
        return self.low + position * (self.high - self.low)

    def position(self, value: float) -> float:
        if self.wide:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low) if self.high > self.low else 0.0


class Probe(NamedTuple):
    position: tuple[float, ...]
    point: Point
    loss: float
    """What is minimised; infinite if the model could not be solved."""
    error: float
    margins: Floats
    """By constraint: positive where an inequality holds, and 0 where an equation does."""
    feasible: bool
    sides: tuple[Estimate, ...] = ()
    """The left and the right of each constraint."""
    faults: tuple[Diagnostic, ...] = ()

    def as_good_as(self, other: Probe) -> bool:
        """Within their errors."""
        return self.feasible and self.loss <= other.loss + self.error + other.error


class Problem:
    """One run's optimisation."""

    def __init__(self, solver: Solver, goal: Optimisation, seed: int | None) -> None:
        self.solver, self.goal, self.seed = solver, goal, seed
        self.sign = -1.0 if goal.maximize else 1.0
        self.objective = goal.objective
        self.equations = np.array([constraint.op == "==" for constraint in goal.constraints], bool)
        self.methods: set[str] = set()
        self.simulated = False
        self.states = 0
        self.count = 0

    @property
    def costly(self) -> bool:
        """Whether a solution takes long and is approximate."""
        return any(map(is_rough, self.methods))

    def move_to(self, point: Point) -> None:
        """Follow the model, if the point changes its shape."""
        model = self.solver.model.at(point)
        if model is not self.solver.model and model.optimisation is not None:
            opposite = None if self.objective is self.goal.objective else complement(model.optimisation.objective)
            self.solver, self.goal = Solver(model, self.solver.options), model.optimisation
            self.objective = opposite or self.goal.objective
            self.sign = -1.0 if self.goal.maximize != bool(opposite) else 1.0

    def run(self, point: Point) -> Run:
        self.move_to(point)
        goal = self.goal
        sides = [(side, rule.place) for rule in goal.constraints for side in (rule.left, rule.right)]
        parts = enumerate([(self.objective, goal.place), *sides])
        names = [goal.text, *(f"the {side} side of {rule.text}" for rule in goal.constraints for side in _SIDES)]
        measures = [Measure(names[k], value, place, names[k]) for k, (value, place) in parts]
        progress.report("optimising", self.count)
        self.count += 1
        with progress.listening(None):
            run = self.solver.solve(point, measures, seed=self.seed)
        if run.errors:
            raise ModelError(*run.errors)
        self.methods.update(estimate.method for estimate in run.measures.values())
        self.simulated |= any(estimate.error_kind == "confidence" for estimate in run.measures.values())
        self.states = max(self.states, run.states or 0)
        return run._replace(measures={str(k): run.measures[name] for k, name in enumerate(names)})

    def value(self, probe: Probe) -> float:
        """Of the objective as it is written."""
        value = self.sign * probe.loss
        return value if self.objective is self.goal.objective else 1 - value

    def keep_digits(self, point: Point) -> None:
        """Turn a probability near 1 into its complement, which keeps the digits in which the points differ."""
        opposite = complement(self.objective)
        try:
            if opposite is not None and self.run(point).measures["0"].value > 0.5:
                self.objective, self.sign = opposite, -self.sign
        except ModelError:
            pass  # The search meets this fault again and reports it.


_SIDES = ("left", "right")


class Landscape:
    """The problem at one combination of the discrete choices, over the unit cube of its intervals."""

    def __init__(self, problem: Problem, choice: Point, intervals: Sequence[Interval]) -> None:
        self.problem, self.choice, self.intervals = problem, choice, intervals
        self.probes: dict[tuple[float, ...], Probe] = {}

    def at(self, position: Sequence[float] | Floats) -> Probe:
        key = tuple(min(1.0, max(0.0, float(x))) for x in position)
        if key not in self.probes:
            self.probes[key] = self._probe(key)
        return self.probes[key]

    def moved(self, probe: Probe, axis: int, to: float) -> Probe:
        return self.at((*probe.position[:axis], to, *probe.position[axis + 1 :]))

    def best(self) -> Probe | None:
        return min((p for p in self.probes.values() if p.feasible), key=lambda p: p.loss, default=None)

    def _probe(self, position: tuple[float, ...]) -> Probe:
        problem = self.problem
        point = self.choice | {axis.name: axis.value(x) for axis, x in zip(self.intervals, position, strict=True)}
        try:
            objective, *sides = problem.run(point).measures.values()
        except ModelError as fault:
            unknown = np.full(len(problem.equations), -math.inf)
            return Probe(position, point, math.inf, 0.0, unknown, False, faults=fault.diagnostics)
        rules = list(zip((rule.op for rule in problem.goal.constraints), sides[::2], sides[1::2], strict=True))
        margins = np.array([_margin(op, float(left.value), float(right.value)) for op, left, right in rules])
        feasible = all(_holds(*rule, exactly=bool(self.intervals)) for rule in rules)
        loss = problem.sign * float(objective.value)
        rounding = 2 * EPSILON * abs(loss) if math.isfinite(loss) else 0.0
        return Probe(position, point, loss, float(objective.error) + rounding, margins, feasible, tuple(sides))


def _margin(op: str, left: float, right: float) -> float:
    """Nearly the logarithm of the ratio, since probabilities range over many decades."""
    if left == right:
        return 0.0
    difference = right - left if op in ("<", "<=") else left - right
    unit = min(abs(left), abs(right)) if left * right > 0 else (abs(right) or 1.0)
    return math.asinh(max(-1e300, min(difference / unit if unit < math.inf else difference, 1e300)))


def _holds(op: str, left: Estimate, right: Estimate, *, exactly: bool) -> bool:
    """Rounding is forgiven among discrete choices, but a search over an interval would exploit that."""
    a, b = float(left.value), float(right.value)
    size = min(abs(a), abs(b))
    if a == b or op == "==":
        errors = float(left.error + right.error)
        return op not in ("<", ">") and (a == b or abs(a - b) <= _EQUAL * (size or 1.0) + errors)
    slack = 0.0 if exactly or op in ("<", ">") else 4 * EPSILON * size
    return a <= b + slack if op in ("<", "<=") else a >= b - slack
