"""A clock that runs from the start, and only once, has the time as its age. Its hazard is then an ordinary rate.

That covers parts that wear out and are not replaced, however many, with no phases at all.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from reliadsl.base.cache import kept
from reliadsl.base.diagnostics import ModelError
from reliadsl.distributions import Distribution
from reliadsl.ir.expr import ONE, ZERO, Expr, apply, const, substitute
from reliadsl.ir.model import ClockName, Component, Line
from reliadsl.reductions.skeleton import Skeleton, skeleton_of
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Moment, Outcome, Query, Rate, Total
from reliadsl.solving.steps import Planner, Reduction, Task

_TIME = Expr("time")
_TOLERANCE = 1e-7
_LONG_GONE = 10.0
"""The logarithm of a cumulative hazard that nothing survives. The rate need not grow on until it overflows."""
_FAR_TAIL = 30.0
"""In standard deviations. Beyond it the normal tail nears underflow, and a continued fraction is right to 1e-10."""


class HazardsAsRates(Reduction):
    def objections(self, problem: Problem, query: Query) -> list[str]:
        if query.is_long_run or not ignores_firings(query):
            return ["it serves neither the long run nor counts of firings"]
        return (
            [] if as_rates(problem, max(query.times or [math.inf])) else ["some clock starts late, or more than once"]
        )

    def smaller(self, problem: Problem, query: Query) -> list[Task]:
        rated = as_rates(problem, max(query.times or [math.inf]))
        assert rated is not None
        return [Task(rated, query)]

    def combine(self, problem: Problem, query: Query, answers: Sequence[Answer]) -> Answer:
        return answers[0]._replace(aim=problem.options.tolerance or 10 * _TOLERANCE)

    def solve(self, problem: Problem, queries: Sequence[Query], planner: Planner) -> list[Outcome]:
        """A hazard may overflow, which is no fault of the model."""
        outcomes = super().solve(problem, queries, planner)
        return [Declined(o.diagnostics[0].message) if isinstance(o, ModelError) else o for o in outcomes]


def ignores_firings(query: Query) -> bool:
    """Rates and calendars do not fire just when the clocks that they stand for would."""
    return isinstance(query, Moment) or (isinstance(query, Rate | Total) and not query.reward.counts_firings)


@kept
def as_rates(problem: Problem, horizon: float = math.inf) -> Problem | None:
    """The same model with no general clock, if each is of that kind."""
    s, rates = skeleton_of(problem), dict[ClockName, Expr]()
    for k, name in enumerate(s.names):
        if not s.is_calendar(k):
            rate = _hazard(s.clocks[k].laws[0], horizon) if _is_as_old_as_time(s, k) else None
            if rate is None or rates.setdefault(name, rate) != rate:
                return None

    def rated(line: Line) -> Line:
        if line.clock is None or line.clock not in rates:
            return line
        return line._replace(trigger="rate", clock=None, weight=apply("*", line.weight, rates[line.clock]))

    def restated(owner: Component) -> Component:
        clocks = tuple(clock for clock in owner.clocks if ClockName(owner.name, clock.name) not in rates)
        return owner._replace(clocks=clocks, lines=tuple(map(rated, owner.lines)))

    model = s.model._replace(components={name: restated(owner) for name, owner in s.model.components.items()})
    return problem.restated(model).aiming_at(min(problem.options.tolerance or 1.0, _TOLERANCE))


def _is_as_old_as_time(s: Skeleton, position: int) -> bool:
    name = s.names[position]
    if not s.is_plain(position) or s.starts[position].any():
        return False
    lines = [(owner, line) for owner, line in s.model.lines() if line.clock == name]
    if any(owner.name != name.component for owner, _ in lines):
        return False
    # Counts cannot show one copy starting as another stops, so no copy may have a way back.
    owner = s.model.components[name.component]
    sources = {line.sources for _, line in lines}
    is_one_way = len(owner.variables) == len(sources) == 1 and all(
        len(source) == 1 and all(line.target != source[0] for line in owner.lines) for source in sources
    )
    return is_one_way or s.held[position].max() <= 1


def _hazard(law: Distribution, horizon: float = math.inf) -> Expr | None:
    if law.kind == "weibull":
        shape, scale = law.parameters
        return apply("*", const(shape / scale), apply("^", apply("/", _TIME, const(scale)), const(shape - 1.0)))
    if law.kind == "loglogistic":
        shape, scale = map(const, law.parameters)
        return apply("/", apply("/", shape, _TIME), apply("+", ONE, apply("^", apply("/", scale, _TIME), shape)))
    if law.kind == "exponential":
        return const(law.parameters[0])
    if law.kind == "hazard":
        return _written_hazard(law, horizon)
    if law.kind == "min" and all(hazards := [_hazard(part, horizon) for part in law.parts]):
        return apply("+", *filter(None, hazards))
    if law.kind == "affine" and (hazard := _hazard(law.parts[0], (horizon - law.parameters[2]) / law.parameters[1])):
        factor, shift = map(const, law.parameters[1:])
        moved = substitute(hazard, _TIME, apply("/", apply("-", _TIME, shift), factor))
        return apply("if", apply(">", _TIME, shift), apply("/", moved, factor), ZERO)
    if law.kind == "gompertz":
        shape, rate = law.parameters
        exponent = apply("min", apply("*", const(rate), _TIME), const(_LONG_GONE - math.log(min(shape, 1.0))))
        return apply("*", const(shape * rate), apply("exp", exponent))
    if law.kind == "lognormal":
        mu, sigma = map(const, law.parameters)
        z = apply("/", apply("-", apply("log", _TIME), mu), sigma)
        return apply("if", apply(">", _TIME, ZERO), apply("/", apply("/", _normal_hazard(z), sigma), _TIME), ZERO)
    return None


def _written_hazard(law: Distribution, horizon: float) -> Expr | None:
    """A rate cannot be infinite, so the clock must not come to a sure end by the horizon."""
    body: Expr = law.parameters[0].body
    ends = horizon >= law.support[1] < math.inf
    return None if ends or "law" in body.ops else substitute(body, Expr("age"), _TIME)


def _normal_hazard(z: Expr) -> Expr:
    density = apply("*", const(1 / math.sqrt(2 * math.pi)), apply("exp", apply("*", const(-0.5), z, z)))
    fraction = z
    for k in (4.0, 3.0, 2.0, 1.0):
        fraction = apply("+", z, apply("/", const(k), fraction))
    near = apply("/", density, apply("normal_cdf", apply("-", ZERO, z), ZERO, ONE))
    return apply("if", apply("<", z, const(_FAR_TAIL)), near, fraction)
