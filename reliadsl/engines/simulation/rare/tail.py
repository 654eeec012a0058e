"""Times to a rare event, on paths that are far too long to simulate.

Once a model has forgotten its start, the event has a constant hazard 1/m (Keilson, 1979, "Markov Chain Models: Rarity
and Exponentiality"). With F(t) the chance of having stopped and R(t) the total until then, the whole total is

    R(t) + (1 - F(t)) dR/dF,

at any later t. The slope comes from the last three quarters of a horizon, which grows until it has settled.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import ModelError, error
from reliadsl.base.jackknife import standard_error
from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.batches import GROUPS, Request
from reliadsl.engines.simulation.experiment import FEWEST_PATHS, RARE, too_few
from reliadsl.engines.simulation.intervals import Reading, means
from reliadsl.engines.simulation.long_run import first_horizon
from reliadsl.engines.simulation.lowering import Probe
from reliadsl.engines.simulation.probes import counters
from reliadsl.engines.simulation.rare.learning import Task
from reliadsl.engines.simulation.rare.steering import Steering
from reliadsl.engines.simulation.sampling import Sample, Simulator
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import ONE, Expr
from reliadsl.solving.queries import Moment, Quantile, Query, reward_of

_POINTS = np.array([1 / 4, 9 / 16, 1.0])
_STOPPED, _ALIVE, _MAIN_ALIVE = range(3)
_LONGEST = 60_000
"""Firings on a main path."""
_COSTLY = "the reward can be far above its mean, and only the states that lead to the stop were sought"
_DRIFT = 4.0
"""Standard errors."""
_ROUGH = 0.25


class Tail:
    """Totals until one condition, and the moments and quantiles of the time to it. `begin` says if it can serve."""

    def __init__(self, plain: Simulator, stop: Expr, queries: list[Query]) -> None:
        def total(reward: Reward, weighted: bool) -> Probe:
            return Probe(r.UP_TO_POINT, reward, stop, silenced=True, weighted=weighted)

        probes = [Probe(r.AT_POINT, Reward(stop), stop, weighted=True), total(Reward(ONE), True)]
        probes += [
            total(Reward(x), False) for x in (ONE, *(counter for _, counter in counters(plain.lowering.instance)))
        ]
        self._counters = range(_MAIN_ALIVE + 1, len(probes))
        rewards = {Reward(ONE): _ALIVE}
        for reward in map(reward_of, queries):
            if reward not in rewards:
                rewards[reward] = len(probes)
                probes.append(total(reward, True))
        self._rewards, self._probes = rewards, range(len(probes))
        self._steering = Steering(plain, probes)
        self._simulator = self._steering.simulator
        self._horizon = self._moves = 0.0
        self._warnings: tuple[str, ...] = ()
        self._sample: Sample

    def begin(self) -> bool:
        horizon = first_horizon(self._simulator, [_ALIVE])
        while horizon and self._restart(horizon) and self._may_lengthen(1):
            census = self._sample.census
            horizon *= 4
            if not (census.waiting.any() or any(self._drifts(probe, _MAIN_ALIVE) for probe in self._counters)):
                guided, lesson = self._steering.learnt(Task((self._horizon,), 1.0, settles=True))
                if not lesson.earns or not lesson.is_divided:
                    self._simulator, self._warnings = guided, lesson.warnings
                    self._moves = census.events / census.paths
                    return lesson.earns and self._restart(self._horizon)
                horizon *= 4
        return False

    def _restart(self, horizon: float) -> bool:
        requests = [Request(probe, tuple((horizon * _POINTS).tolist())) for probe in self._probes]
        self._horizon, self._sample = horizon, self._simulator.sample(requests, stretching=True, ignores_rates=True)
        return self._sample.grow(GROUPS)

    def _may_lengthen(self, factor: float) -> bool:
        census = self._sample.census
        return census.over < 0.7 * census.paths and factor * census.events / census.paths < _LONGEST

    def _sums(self, *probes: int) -> tuple[Floats, Floats]:
        """By probe and point, and the same for each replicate."""
        tallies = [self._sample.tallies[probe] for probe in probes]
        value, replicates = means(np.hstack([tally.sums for tally in tallies]), tallies[0].counts)
        return value.reshape(len(probes), -1), replicates.reshape(len(replicates), len(probes), -1)

    def _drifts(self, probe: int, per: int) -> bool:
        """Whether the one grows at another pace for the other in the later part than in the earlier."""
        value, replicates = (np.diff(sums) for sums in self._sums(probe, per))
        pace, paces = value[0] / value[1], replicates[:, 0] / replicates[:, 1]
        return bool(abs(np.diff(pace)) > _DRIFT * standard_error(np.diff(paces)) + 1e-9 * abs(pace[0]))

    def _differs_by_path(self) -> bool:
        """Paths that keep different hazards have no common one."""
        tally = self._sample.tallies[_STOPPED]
        return bool(np.asarray(np.corrcoef(np.diff(tally.sums / tally.counts[:, None]).T))[0, 1] > 0.6)

    def _is_unsettled(self) -> bool:
        others = (probe for probe in (_STOPPED, *self._rewards.values()) if probe != _ALIVE)
        return any(self._drifts(probe, _ALIVE) for probe in others) or self._differs_by_path()

    def extend(self, factors: Mapping[Query, float]) -> None:
        sample = self._sample
        if sample.paths >= GROUPS and self._is_unsettled() and self._moves * 4 < _LONGEST:
            self._moves *= 4
            self._restart(4 * self._horizon)
        else:
            sample.grow(sample.paths * (max(factors.values()) - 1))

    def reading(self, query: Query) -> Reading | ModelError:
        if self._sample.paths < FEWEST_PATHS:
            return too_few()
        value, replicates = self._sums(_STOPPED, self._rewards[reward_of(query)])
        (found, lag), others = _extrapolated(value, query), _extrapolated(replicates, query)[0]
        reading = Reading(found[None], others[:, None], np.zeros(1), self._sample.work, self._warnings)
        if isinstance(query, Moment | Quantile):  # What the start does to these is known only roughly.
            reading = reading._replace(slack=lag[None])
        reward, sums = reward_of(query), self._sums(_ALIVE)[0]
        size, events = self._steering.facts.size(reward, self._rewards[reward]), self._moves * math.log(2)
        if RARE * (size.spread * sums[0, -1] + size.impulse * events) > abs(value[1, -1]) / 2:
            reading = reading._replace(warnings=(*reading.warnings, _COSTLY))
        is_early = isinstance(query, Quantile) and not found > 2 * self._horizon
        if is_early or self._is_unsettled() or not np.isfinite(others).all():
            message = f"the hazard of this rare event had not settled by time {self._horizon:.3g}"
            misgiving = error(message, hint="ask for its probability by a given time")
            return reading._replace(settled=False, final=self._moves * 4 >= _LONGEST or is_early, misgiving=misgiving)
        hazard, hazards = np.diff(value[0, ::2]), np.diff(replicates[:, 0, ::2])
        if standard_error(hazards) > _ROUGH * hazard:  # It may then be next to 0, and the time anything.
            message = "the time ran out before the hazard of this rare event was known"
            return reading._replace(settled=False, misgiving=error(message, hint="allow more with --max-time"))
        return reading


def _extrapolated(sums: Floats, query: Query) -> tuple[Floats, Floats]:
    """The value, and a bound on what the early part of the paths adds to a moment or a quantile beyond that."""
    stopped, total = sums[..., 0, :], sums[..., 1, :]
    slope = (total[..., -1] - total[..., 0]) / (stopped[..., -1] - stopped[..., 0])
    # Each path has divided its sums by its stretch, whose mean reciprocal is log 2.
    lag = (total[..., -1] - stopped[..., -1] * slope) / math.log(2)
    rough = abs(lag / slope) * total[..., -1] / slope * 4
    if isinstance(query, Quantile):
        return slope * (np.log1p(lag / slope) - math.log1p(-query.level)), rough * slope
    order = query.order if isinstance(query, Moment) else 1
    value = math.factorial(order) * slope**order * (1 + lag / slope)
    return value, rough * value * order
