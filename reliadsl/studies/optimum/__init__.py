"""`minimize` and `maximize`: every combination of the discrete choices, each with a search over the intervals."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from reliadsl.base.diagnostics import Diagnostic, ModelError, error, warning
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import Axis, Measure, Optimisation
from reliadsl.ir.printing import value_text
from reliadsl.measures.derivatives.roles import structural
from reliadsl.measures.solver import Solver
from reliadsl.results.runs import Run
from reliadsl.results.studies import Optimum, Visit
from reliadsl.studies.optimum.landscape import Interval, Landscape, Probe, Problem
from reliadsl.studies.optimum.search import search
from reliadsl.studies.sweeps import Point, depends_on, grid

_NEAR = 1e-7
"""The part of an interval within which a point is taken to be on its end."""
_VAGUE = 0.02
"""The part of an interval from which a stretch of equally good points is worth a warning."""


def optimise(solver: Solver, fixed: Point, free: Sequence[str], scenario: str) -> tuple[Run, Optimum]:
    """The run at the best values of the `free` parameters. Raises `ModelError` if no point is feasible.

    A simulation searches with one seed throughout, and reports with another: the best of many estimates flatters.
    """
    goal = solver.model.optimisation
    assert goal is not None
    seed = solver.options.seed
    problem = Problem(solver, goal, None if seed is None else seed + 1)
    landscapes = _landscapes(problem, fixed, [axis for axis in goal.over if axis.name in free])
    middle = {interval.name: interval.value(0.5) for interval in landscapes[0].intervals}
    problem.keep_digits(landscapes[0].choice | middle)
    found = [(probe, landscape) for landscape in landscapes if (probe := search(landscape)) is not None]
    if not found:
        raise _nothing_feasible(goal, _probes(landscapes), free)
    best, landscape = min(found, key=lambda pair: pair[0].loss)
    best, flat = _settled(landscape, best)
    flat += _flat_choices(best, landscape, found, free)
    ends = [axis for axis in landscape.intervals if axis.low < axis.high and best.point[axis.name] in axis[1:]]
    on_bound = [axis for axis in ends if axis.name not in flat]
    notes = [*_remarks(goal, best, landscape, on_bound, flat), *_failures(goal, _probes(landscapes), free)]

    problem.move_to(best.point)
    solver, goal = problem.solver, problem.goal
    objective = Measure(goal.text, goal.objective, goal.place, goal.text)
    reported = solver.reported(solver.instance(best.point))
    listed = next((m for m in reported if m.value == goal.objective and m.axis is None), None)
    run = solver.solve(best.point, None if listed else [*reported, objective], scenario)
    if (value := run.measures.get((listed or objective).name)) is None:
        raise ModelError(*run.errors)
    measures = {m.name: run.measures[m.name] for m in reported if m.name in run.measures}
    choice = {name: best.point[name] for name in free}
    bound_names = tuple(axis.name for axis in on_bound)
    visited = tuple(
        Visit(tuple(probe.point[name] for name in free), problem.value(probe), probe.feasible)
        for probe in _probes(landscapes)
        if not probe.faults
    )
    optimum = Optimum(goal.maximize, value._replace(name=goal.text), choice, bound_names, flat, problem.count, visited)
    return run._replace(measures=measures, warnings=(*run.warnings, *notes)), optimum


def _landscapes(problem: Problem, fixed: Point, axes: list[Axis]) -> list[Landscape]:
    model, limits = problem.solver.model, problem.solver.options.limits
    ranges = [axis for axis in axes if _is_interval(axis)]
    whole = structural(model, [problem.goal.objective])
    for axis in ranges:
        if axis.name in whole:
            message = f"{axis.name} must be a whole number, but a bare range is searched as an interval"
            raise error(message, axis.values.place, "add `step 1` to try each whole number")
        if other := next((other for other in axes if depends_on(model, other, axis.name)), None):
            message = f"the values of {other.name} depend on {axis.name}, which is searched as an interval"
            raise error(message, other.values.place, "give fixed ends, and put the relation after `subject to`")
    choices = grid(model, [axis for axis in axes if axis not in ranges], limits, fixed)
    return [
        Landscape(
            problem, choice, [_interval(Instance(model.at(choice), choice, limits=limits), axis) for axis in ranges]
        )
        for choice in choices
    ]


def _is_interval(axis: Axis) -> bool:
    return axis.values.items is None and axis.values.step is None and axis.values.points is None


def _interval(instance: Instance, axis: Axis) -> Interval:
    assert axis.values.low is not None and axis.values.high is not None
    low, high = float(instance.value(axis.values.low)), float(instance.value(axis.values.high))
    if not 0 <= high - low < math.inf:
        message = f"the interval of {axis.name} is {value_text(low)}..{value_text(high)}"
        raise error(message, axis.values.place, "give finite ends, the smaller first")
    return Interval(axis.name, low, high)


def _probes(landscapes: list[Landscape]) -> list[Probe]:
    return [probe for landscape in landscapes for probe in landscape.probes.values()]


def _settled(landscape: Landscape, best: Probe) -> tuple[Probe, tuple[str, ...]]:
    """The best point, moved to any end that does as well; and the intervals that do not matter."""
    flat: list[str] = []
    for axis, interval in enumerate(landscape.intervals):
        ends = [landscape.moved(best, axis, to) for to in (0.0, 1.0)]
        inner = (landscape.moved(best, axis, to) for to in (0.25, 0.5, 0.75))
        others = (p for p in [*landscape.probes.values()] if _on_line(p, best, axis))
        if all(_level(probe, best) for group in (ends, others, inner) for probe in group if probe.feasible):
            if interval.low < interval.high and _stretch(landscape, best, axis) > _VAGUE:
                flat.append(interval.name)
            continue
        for end in ends:
            near = abs(end.position[axis] - best.position[axis]) < _NEAR
            if end.feasible and (near or (end.as_good_as(best) and not landscape.problem.simulated)):
                best = end
                break
    return best, tuple(flat)


def _level(probe: Probe, best: Probe) -> bool:
    return probe.as_good_as(best) and best.as_good_as(probe)


def _on_line(probe: Probe, best: Probe, axis: int) -> bool:
    return all(a == b for k, (a, b) in enumerate(zip(probe.position, best.position, strict=True)) if k != axis)


def _equals(landscape: Landscape, best: Probe, axis: int) -> list[float]:
    """The positions along one interval that are as good as the best."""
    return [p.position[axis] for p in landscape.probes.values() if _on_line(p, best, axis) and p.as_good_as(best)]


def _stretch(landscape: Landscape, best: Probe, axis: int) -> float:
    positions = _equals(landscape, best, axis)
    return max(positions) - min(positions)


def _flat_choices(
    best: Probe, landscape: Landscape, found: list[tuple[Probe, Landscape]], free: Sequence[str]
) -> tuple[str, ...]:
    flat = []
    for name in (name for name in free if name in landscape.choice):
        same = landscape.choice | {name: None}
        rivals = [probe for probe, other in found if other is not landscape and other.choice | {name: None} == same]
        if rivals and all(rival.as_good_as(best) for rival in rivals):
            flat.append(name)
    return tuple(flat)


def _remarks(
    goal: Optimisation, best: Probe, landscape: Landscape, on_bound: list[Interval], flat: Sequence[str]
) -> Iterator[Diagnostic]:
    places = {axis.name: axis.values.place for axis in goal.over}
    for name in flat:
        message = f"{goal.text} is flat in {name}: within its error, every feasible value is as good"
        yield warning(message, places[name])
    for interval in on_bound:
        end, value = ("lower", interval.low) if best.point[interval.name] == interval.low else ("upper", interval.high)
        message = f"the optimum lies on the {end} bound, {interval.name} = {value:g}"
        yield warning(message, places[interval.name], "a wider interval may hold a better value")
    for axis, interval in enumerate(landscape.intervals):
        if interval.name not in flat and _stretch(landscape, best, axis) > _VAGUE:
            low, high = (interval.value(end(_equals(landscape, best, axis))) for end in (min, max))
            message = f"{goal.text} is within its error of the best at {interval.name} = {low:.4g} and at {high:.4g}"
            hint = "a smaller --tolerance narrows this" if landscape.problem.costly else None
            yield warning(message, places[interval.name], hint)
    if landscape.problem.simulated:
        for rule, left, right in zip(goal.constraints, best.sides[::2], best.sides[1::2], strict=True):
            if abs(float(left.value - right.value)) < float(left.error + right.error):
                yield warning(f"{rule.text} holds only within the error of the simulation", rule.place)


def _failures(goal: Optimisation, probes: list[Probe], free: Sequence[str]) -> Iterator[Diagnostic]:
    if failed := [probe for probe in probes if probe.faults]:
        fault = failed[0].faults[0]
        message = f"the search left out {len(failed)} of {len(probes)} points, where the model could not be solved"
        yield warning(message, fault.place or goal.place, f"at {_where(failed[0], free)}: {fault.message}")


def _nothing_feasible(goal: Optimisation, probes: list[Probe], free: Sequence[str]) -> ModelError:
    solved = [probe for probe in probes if not probe.faults]
    if not solved:
        return ModelError(*probes[0].faults)

    def misses(probe: Probe) -> list[float]:
        return [abs(m) if rule.op == "==" else -m for rule, m in zip(goal.constraints, probe.margins, strict=True)]

    nearest = min(solved, key=lambda probe: max(misses(probe)))
    k = misses(nearest).index(max(misses(nearest)))
    rule, left, right = goal.constraints[k], nearest.sides[2 * k], nearest.sides[2 * k + 1]
    message = f"no feasible point: nothing in the range of {' and '.join(free)} meets the constraints"
    reading = f"{left.value:.10g} {rule.op} {right.value:.10g}"
    hint = f"the nearest is {_where(nearest, free)}, where {rule.text} reads {reading}"
    return error(message, rule.place, hint)


def _where(probe: Probe, free: Sequence[str]) -> str:
    values = ((name, probe.point[name]) for name in free)
    return ", ".join(f"{n} = {v:.6g}" if isinstance(v, float) else f"{n} = {value_text(v)}" for n, v in values)
