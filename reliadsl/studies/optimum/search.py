"""The least loss over the unit cube: scan all of it, then refine from each of the best dips.

One interval is refined by Brent's methods, for minima and for the edges of what is feasible. Several are refined by
SLSQP, or by COBYQA where the loss is noisy or not smooth. These only probe: the best probe wins, and is polished.
"""

from __future__ import annotations

import itertools
import math
import warnings
from typing import Any

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.planning.registry import is_plain_chain
from reliadsl.studies.optimum.landscape import Interval, Landscape, Probe
from reliadsl.studies.optimum.newton import polished, settles

_MOST_DIPS = 6
_INSIDE = 1e-11
"""How far within a constraint to aim, as a part of its typical margin."""
_SMOOTH = 1e-7
"""The most noise, as a part of the loss's spread, at which finite differences are of use."""
_BARRIER = 1e6
_FEW_STATES = 200


def search(landscape: Landscape) -> Probe | None:
    """The best feasible point, if one was found."""
    if not landscape.intervals:
        landscape.at(())
        return landscape.best()
    scan = [landscape.at(position) for position in _scan(landscape)]
    if all(probe.faults for probe in scan):
        return None
    scaled = _Scaled(landscape, scan)
    if scaled.worth_refining:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # SciPy remarks on steps that it clips to the bounds.
            (_refine_line if len(landscape.intervals) == 1 else _refine_box)(scaled, scan)
    best = landscape.best()
    return polished(landscape, best) if best is not None and scaled.worth_refining else best


def _scan(landscape: Landscape) -> list[tuple[float, ...]]:
    """The cheaper a solution, the more points. The choice must not depend on the machine's speed."""
    count, problem = len(landscape.intervals), landscape.problem
    landscape.at([0.5] * count)
    cheap = (
        all(map(is_plain_chain, problem.methods))
        and problem.states <= _FEW_STATES
        and "short_visits" not in problem.objective.ops
    )
    steps = 8 if problem.costly else 128 if cheap else 24
    if count == 1:
        return [(x,) for x in _line(landscape.intervals[0], steps)]
    # Roberts's additive sequence, which fills a cube evenly in any dimension.
    root = 2.0
    for _ in range(50):
        root = (1 + root) ** (1 / (count + 1))
    inner = (0.5 + np.outer(np.arange(2 * steps * count), root ** -np.arange(1.0, count + 1))) % 1
    corners = itertools.islice(itertools.product((0.0, 1.0), repeat=count), steps * count)
    return [*corners, *map(tuple, inner.tolist())]


def _line(interval: Interval, steps: int) -> list[float]:
    positions = {k / steps for k in range(steps + 1)}
    if interval.wide:  # Even in the value too, where that is the finer of the two.
        even = [interval.position(value) for value in np.linspace(interval.low, interval.high, steps + 1).tolist()]
        positions.update(a for a, b in itertools.pairwise(even[1:]) if b - a < 0.7 / steps)
    elif interval.low == 0:
        positions.update(4.0**-k / steps for k in range(1, steps // 8 + 1))
    return sorted(positions)


class _Scaled:
    """The loss and the margins, finite and of the order of 1, as SciPy's optimisers want them."""

    def __init__(self, landscape: Landscape, scan: list[Probe]) -> None:
        self.landscape = landscape
        self.equations = landscape.problem.equations
        solved = [probe for probe in scan if not probe.faults]
        finite = [probe for probe in solved if math.isfinite(probe.loss)] or [solved[0]._replace(loss=0.0)]
        least = min(finite, key=lambda probe: probe.loss)
        rises = [probe.loss - least.loss for probe in finite if probe.loss > least.loss + least.error + probe.error]
        self.origin, self.spread = least.loss, float(np.median(rises)) if rises else 1.0
        self.noise = least.error / self.spread if rises else 0.0
        if landscape.problem.simulated:
            self.noise = max(self.noise, 1e-3)
        typical = np.median(np.abs([probe.margins for probe in solved]), axis=0)
        self.units = np.where(typical > 0, typical, 1.0)
        unbeatable = any(probe.feasible and probe.loss == -math.inf for probe in scan)
        self.worth_refining = not unbeatable and (bool(rises) or not any(probe.feasible for probe in scan))
        self.resolution = max(1e-9, 0.1 * math.sqrt(self.noise))

    def loss(self, position: Floats | list[float]) -> float:
        return float(np.clip((self.landscape.at(position).loss - self.origin) / self.spread, -_BARRIER, _BARRIER))

    def margins(self, position: Floats | list[float]) -> Floats:
        margins = np.clip(self.landscape.at(position).margins / self.units, -_BARRIER, _BARRIER)
        return np.where(self.equations, margins, margins - _INSIDE)

    def violation(self, position: Floats | list[float]) -> float:
        probe = self.landscape.at(position)
        if probe.feasible or probe.faults:
            return 0.0 if probe.feasible else 2 * _BARRIER
        margins = self.margins(position)
        return float(np.max(np.where(self.equations, np.abs(margins), -margins)))

    def dips(self, scan: list[Probe]) -> list[int]:
        """The best of the points that beat their neighbours. A feasible point beats any other."""
        merits = [(self.violation(list(probe.position)), probe.loss) for probe in scan]
        positions = np.array([probe.position for probe in scan])
        count = positions.shape[1]
        found: list[int] = []
        for k in sorted(range(len(scan)), key=merits.__getitem__):
            distances = np.linalg.norm(positions - positions[k], axis=1)
            near = [k - 1, k + 1] if count == 1 else np.argsort(distances)[1 : 3 * count + 1].tolist()
            others = [j for j in near if 0 <= j < len(scan)]
            plateau = bool(found) and all(scan[j].as_good_as(scan[k]) for j in others)
            if not scan[k].faults and not plateau and all(merits[k] <= merits[j] for j in others):
                found.append(k)
        return found[: _MOST_DIPS if self.noise <= _SMOOTH else 2]


def _refine_line(scaled: _Scaled, scan: list[Probe]) -> None:
    landscape = scaled.landscape
    for k in scaled.dips(scan):
        low, high = scan[max(k - 1, 0)].position[0], scan[min(k + 1, len(scan) - 1)].position[0]
        if not scan[k].feasible:  # A feasible stretch may hide between two points of the scan.
            _brent(lambda x: scaled.violation([x]), low, high, scaled.resolution)
    _find_edges(scaled)
    known = [landscape.probes[position] for position in sorted(landscape.probes)]
    for k in scaled.dips(known):
        if known[k].feasible and not scaled.equations.any():
            _descend(scaled, known[k], [p for p in known[max(k - 1, 0) : k + 2] if p.feasible])
    _find_edges(scaled)


def _descend(scaled: _Scaled, dip: Probe, bracket: list[Probe]) -> None:
    landscape, low, high = scaled.landscape, bracket[0].position[0], bracket[-1].position[0]
    if len(bracket) == 2:  # At an end, a step inwards tells whether there is anything to find.
        (x,) = dip.position
        step = min(max(1e-4 * (high - low), scaled.resolution), (high - low) / 2)
        if dip._replace(error=0.0).as_good_as(landscape.at([x + step if x == low else x - step])):
            return
    if low < high and not (len(bracket) == 3 and scaled.noise <= _SMOOTH and settles(landscape, bracket)):
        _brent(lambda x: scaled.loss([x]), low, high, scaled.resolution)


def _brent(function: Any, low: float, high: float, resolution: float) -> None:
    from scipy.optimize import minimize_scalar

    minimize_scalar(function, bounds=(low, high), method="bounded", options={"xatol": resolution * (high - low) * 10})


def _find_edges(scaled: _Scaled) -> None:
    """Probe where a constraint starts to hold, and where the model starts to be solvable."""
    landscape = scaled.landscape
    precision = max(1e-15, 0.1 * scaled.noise)
    for (a,), (b,) in itertools.pairwise(sorted(landscape.probes)):
        ends = landscape.at([a]), landscape.at([b])
        if b - a <= max(1e-9, 4 * precision) or (ends[0].faults and ends[1].faults):
            continue
        if ends[0].faults or ends[1].faults:
            _approach_failure(landscape, *sorted(ends, key=lambda probe: bool(probe.faults)))
            continue
        for k in np.flatnonzero(scaled.margins([a]) * scaled.margins([b]) < 0):
            from scipy.optimize import brentq

            brentq(lambda x, k: float(scaled.margins([x])[k]), a, b, (k,), xtol=precision, disp=False)


def _approach_failure(landscape: Landscape, good: Probe, bad: Probe) -> None:
    """Bisect for as long as that leads to better points."""
    while good is landscape.best() and abs(good.position[0] - bad.position[0]) > 1e-9:
        middle = landscape.at([(good.position[0] + bad.position[0]) / 2])
        good, bad = (good, middle) if middle.faults else (middle, bad)


def _refine_box(scaled: _Scaled, scan: list[Probe]) -> None:
    from scipy import optimize

    minimize: Any = optimize.minimize
    rules = [
        {"type": kind, "fun": lambda x, rows=rows: scaled.margins(x)[rows]}
        for kind, rows in (("eq", scaled.equations), ("ineq", ~scaled.equations))
        if rows.any()
    ]
    count = len(scan[0].position)
    common = {"bounds": [(0.0, 1.0)] * count, "constraints": rules}
    for k in scaled.dips(scan):
        position = np.array(scan[k].position)
        if scaled.noise <= _SMOOTH:
            settings = {"ftol": max(1e-14, scaled.noise), "maxiter": 30 * count}
            position = minimize(scaled.loss, position, method="SLSQP", jac="3-point", options=settings, **common).x
            if _stationary(scaled.landscape, scaled.landscape.at(position)):
                continue
        settings = {"initial_tr_radius": 0.1, "final_tr_radius": min(0.05, max(1e-7, scaled.resolution))}
        settings |= {"maxfev": 100 * count, "feasibility_tol": _INSIDE}
        minimize(scaled.loss, position, method="COBYQA", options=settings, **common)


def _stationary(landscape: Landscape, probe: Probe) -> bool:
    """Whether it is feasible, and no small step along an axis is better."""
    steps = ((axis, x + step) for axis, x in enumerate(probe.position) for step in (-1e-4, 1e-4))
    near = (landscape.moved(probe, axis, to) for axis, to in steps)
    return probe.feasible and all(not other.feasible or probe.as_good_as(other) for other in near)
