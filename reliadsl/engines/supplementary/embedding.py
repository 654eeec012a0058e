"""Fold every period of a clock into one step between start nodes: the embedded Markov renewal process.

While a clock runs the model is a Markov chain Q, so from each entry the period spends int S(x) exp(Qx) dx in each state
and expires there with probability int exp(Qx) dF(x). A pause takes none of the clock's time. It is folded first, into
moves of Q that lead to wherever the pause ends, and what it earns becomes a reward rate of the state that was left.
Discounting is a drain out of every state, so with a complex rate the same steps give Laplace transforms.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.engines.supplementary.periods import OUTLIVED, Period, Periods
from reliadsl.engines.supplementary.race import Race, race_of
from reliadsl.engines.supplementary.subordinated import Subordinated, integrals
from reliadsl.engines.supplementary.system import DRAIN, RATE, SPOIL, Earnings
from reliadsl.numerics.age_ladder import AgeIntegrals
from reliadsl.numerics.age_series import Cut
from reliadsl.numerics.lifetime import Numbers
from reliadsl.numerics.node_removal import Edges, Removal, joined, sum_by


class Settings(NamedTuple):
    horizon: float = math.inf
    """No age beyond this can matter."""
    cut: Cut = Cut(1e-280, 5000.0)
    shaken: bool = False
    infinity: float = 1e120
    """Stands for an infinite mean."""


class Folded(NamedTuple):
    """Out of a timed node the weights are probabilities and `earned` is by step; elsewhere both are rates."""

    edges: Edges
    earned: Numbers
    """By node, reward and member of the batch."""
    outflow: Numbers
    converges: Bools
    """By member, whether a real transform exists so far."""
    was_cut: bool
    endless: frozenset[Race]
    """The races whose infinite mean was felt."""


class Embedding:
    """One more node follows those of the periods: a sink for all that lies beyond the horizon."""

    def __init__(self, periods: Periods) -> None:
        self.periods = periods
        self.beyond, self.size = periods.size, periods.size + 1
        self.outer: Bools = np.append(~periods.is_running & ~periods.is_sink, False)
        """The nodes that are left after folding, sinks apart."""
        for level in periods.levels:
            self.outer[:-1] &= ~level.pauses
        self._plans: dict[tuple[bytes, ...], Removal] = {}
        order = np.argsort(periods.source, kind="stable")
        firing = order[(periods.trigger[order] >= 0) | (periods.trigger[order] == OUTLIVED)]
        self.firings = firing, np.searchsorted(periods.source[firing], np.arange(self.size))

    def removal(self, edges: Edges, removed: Bools) -> Removal:
        key = (edges.source.tobytes(), edges.target.tobytes(), removed.tobytes())
        if key not in self._plans:
            self._plans[key] = Removal(edges.source, edges.target, removed)
        return self._plans[key]

    def fold(self, earnings: Earnings, drain: Numbers, settings: Settings, spoil: Numbers | float = 0.0) -> Folded:
        return _Folding(self, earnings, drain, spoil, settings).result()

    def solve(self, folded: Folded, *, by_origin: bool = False) -> tuple[Numbers, Bools]:
        """By origin, reward and member, all that is earned; and by member whether a real transform exists.

        Every node must lead to a sink. Unless `by_origin`, the one origin is the initial distribution.
        """
        origins, batch = self.periods.origins, folded.outflow.shape[1]
        rows = np.arange(len(origins)) * by_origin
        weight = np.ones(len(origins)) if by_origin else self.periods.system.initial[self.periods.state[origins]]
        edges = joined([folded.edges, Edges(self.size + rows, origins, np.repeat(weight[:, None], batch, axis=1))])
        earned = np.concatenate([folded.earned, np.zeros((rows[-1] + 1, *folded.earned.shape[1:]))])
        plan = self.removal(edges, np.append(self.outer, np.zeros(rows[-1] + 1, bool)))
        return earned[self.size :], plan.apply(edges, earned, folded.outflow)[1] & folded.converges

    @property
    def work(self) -> float:
        """Roughly, the microseconds that one complex member costs."""
        shapes = [(p.race, len(p.nodes), len(p.entries)) for level in self.periods.levels for p in level.periods]
        ladders = sum(
            min((1 if race.is_discrete else 6) * (1 + size * entries), 400 + size * entries)
            for race, size, entries in set(shapes)
        )
        return 1 + ladders + 0.03 * (len(self.periods.source) + sum(plan.updates for plan in self._plans.values()))


class _Folding:
    def __init__(
        self, embedding: Embedding, earnings: Earnings, drain: Numbers, spoil: Numbers | float, settings: Settings
    ) -> None:
        self.embedding, self.periods, self.earnings, self.settings = embedding, embedding.periods, earnings, settings
        periods = self.periods
        variables = np.stack(np.broadcast_arrays(spoil, drain, 1.0))
        flowing = np.isin(periods.trigger, (RATE, DRAIN, SPOIL))
        weight = periods.weight[flowing, None] * variables[periods.trigger[flowing]]
        # Under a clock, rates are by unit of its age.
        speed = np.where(periods.is_running, periods.speed, 1.0)[:, None]
        weight /= speed[periods.source[flowing]]
        self.settings = settings._replace(horizon=settings.horizon * max(float(speed.max()), 1.0))
        self.edges = Edges(periods.source[flowing], periods.target[flowing], weight)
        self.drain = variables[1]
        self.batch, self.kind = variables.shape[1], variables.dtype
        self.earned = np.zeros((embedding.size, earnings.during.shape[1], self.batch), self.kind)
        self.earned[: periods.size] = earnings.during[periods.state] / speed[..., None]
        self.outflow = np.ones((embedding.size, self.batch), self.kind)
        nodes, sums = sum_by(self.edges.source, weight)
        self.outflow[nodes] = sums
        self.converges = np.ones(self.batch, bool)
        self.was_cut = False
        self.endless: set[Race] = set()

    def result(self) -> Folded:
        for level in self.periods.levels:
            if level.pauses.any():
                plan = self.embedding.removal(self.edges, np.append(level.pauses, False))
                self.edges, converges = plan.apply(self.edges, self.earned, self.outflow)
                self.converges &= converges
            self._fold_periods(level.periods)
        return Folded(self.edges, self.earned, self.outflow, self.converges, self.was_cut, frozenset(self.endless))

    def _fold_periods(self, periods: list[Period]) -> None:
        owner, place = np.full((2, self.embedding.size), -1)
        for k, period in enumerate(periods):
            owner[period.nodes], place[period.nodes] = k, np.arange(len(period.nodes))
        edges = self.edges.chosen(np.argsort(owner[self.edges.source], kind="stable"))
        first = np.searchsorted(owner[edges.source], np.arange(len(periods) + 1)).tolist()
        inside, moving = owner[edges.target] == owner[edges.source], edges.source != edges.target
        chains = []
        for k, period in enumerate(periods):
            own = np.arange(first[k], first[k + 1])
            inner, exits = edges.chosen(own[inside[own] & moving[own]]), edges.chosen(own[~inside[own]])
            inner = Edges(place[inner.source], place[inner.target], inner.weight)
            race = race_of(period.race.laws, True) if self.settings.shaken and period.race.rough else period.race
            name, exits = self.periods.system.timers[period.timers[0]].name, exits._replace(source=place[exits.source])
            chains.append(Subordinated(name, race, len(period.nodes), period.entries, inner, exits))
        found, was_cut = integrals(chains, self.drain, self.settings.horizon, self.settings.cut)
        self.was_cut |= was_cut
        self.edges = joined([edges.chosen(np.arange(first[0])), *map(self._step, periods, chains, found)])

    def _step(self, period: Period, chain: Subordinated, found: AgeIntegrals) -> Edges:
        """The edges out of the period's start nodes. Sets what they earn."""
        race, exits, top = period.race, chain.exits, chain.top(self.settings.horizon)
        # By kind of weight, node, entry and member. The last kind is what has not ended by the top age.
        weights = np.empty((len(found.weights) + 1, chain.size, len(chain.entries), self.batch), self.kind)
        weights[:-1], weights[-1] = found.weights.swapaxes(1, 2), race.surviving(top) * found.settled.swapaxes(0, 1)
        source, target, kind, weight = self._firings(period)
        if top < race.last:
            lasting = kind != -1
            every = np.arange(chain.size)
            beyond = (every, np.full(chain.size, self.embedding.beyond), np.full(chain.size, -1), np.ones(chain.size))
            firings = (source, target, kind, weight)
            source, target, kind, weight = (np.append(a[lasting], b) for a, b in zip(firings, beyond, strict=True))
        elif not race.defective and race.surviving(top):
            weights[1] += weights[-1]
            if race.time_after_last == math.inf and found.settled.any():
                self.endless.add(race)
            weights[0] += min(race.time_after_last, self.settings.infinity) * found.settled.swapaxes(0, 1)
        weight = np.concatenate([exits.weight, np.repeat(weight[:, None], self.batch, axis=1)])
        flows = weights[np.append(0 * exits.source, kind), np.append(exits.source, source)]
        flows *= weight[:, None]
        reached, flows = sum_by(np.append(exits.target, target), flows)
        earned = _weighed(weights[0], self.earned[period.nodes])
        for k, timer in enumerate(period.timers):
            if timer in self.earnings.at_expiry:
                earned += _weighed(weights[k + 1], self.earnings.at_expiry[timer][self.periods.state[period.nodes]])
        self.earned[period.starts] = earned
        column, row = np.nonzero(flows.any(axis=2))
        return Edges(period.starts[row], reached[column], flows[column, row])

    def _firings(self, period: Period) -> tuple[Ints, Ints, Ints, Floats]:
        """The period's edges that are not exponential: position of the source, target, kind of weight, probability."""
        periods, (firings, first) = self.periods, self.embedding.firings
        counts = first[period.nodes + 1] - first[period.nodes]
        source = np.repeat(np.arange(len(counts)), counts)
        own = firings[np.arange(len(source)) + np.repeat(first[period.nodes] - (np.cumsum(counts) - counts), counts)]
        trigger = periods.trigger[own]
        kind = np.where(trigger == OUTLIVED, -1, np.searchsorted(period.timers, trigger) + 1)
        return source, periods.target[own], kind, periods.weight[own]


def _weighed(weights: Numbers, rewards: Numbers) -> Numbers:
    """From node, entry, member and node, reward, member to entry, reward, member."""
    if weights.shape[2] == 1:
        return np.asarray(weights[..., 0].T @ rewards[..., 0])[..., None]
    return np.asarray(np.einsum("neb,nrb->erb", weights, rewards))
