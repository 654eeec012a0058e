"""The two kinds of solve where the ages are staggered: the fate of the chain of layouts, and the kernel of a cycle."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.engines.regenerative.cohorts import Cohorts, Lead
from reliadsl.engines.regenerative.exits import Channel, Driver, Weights
from reliadsl.engines.regenerative.layouts import Event, Layouts, layouts_of
from reliadsl.engines.regenerative.meshing import Resolved
from reliadsl.engines.regenerative.steps import Layers, markov_step
from reliadsl.engines.regenerative.transfers import Transfer, Transfers
from reliadsl.engines.supplementary.system import RATE
from reliadsl.numerics.age_budget import Budget
from reliadsl.numerics.age_chain import LEFT_OVER, Densities, DensityChain, Link, Visits, add
from reliadsl.numerics.block_removal import Fate
from reliadsl.numerics.bounded import Unsolved
from reliadsl.numerics.renewal import Kernel

_FEW_STEPS = 1e3


class Ending(NamedTuple):
    fate: Fate
    """One more reward counts the steps."""
    error: float
    """Relative, of iteration and rounding."""
    witness: float
    """It is erratic if the fate hangs on a way that only the mesh has opened."""


def ending(cohorts: Cohorts, weights: Weights, resolved: Resolved, layers: Layers, budget: Budget) -> Ending:
    layouts = layouts_of(cohorts, None)
    transfers = Transfers(layouts, resolved, math.inf, budget)
    by_events = [_with_events(transfers, weights, layers, events) for events in range(layers.number)]
    chain = transfers.chain(by_events[0])
    arriving: list[Densities] = [{} for _ in by_events]
    arriving[0] = {k: np.array(cohorts.initial[start]) for k, start in enumerate(cohorts.regenerations)}
    earned, error, witness = np.zeros(weights.rewards + 1), 4 * _defect(chain, len(cohorts.regenerations)), 1.0
    chances, cycles = [], []
    for layer, own in enumerate(arriving):
        for visits in chain.visits(own, is_draining=False):
            error += visits.error
            witness *= max(abs(visits.steps / visits.chance) / _FEW_STEPS, 1.0) if visits.chance else 1.0
            earned[-1] += visits.steps * (layer == 0)
            if not visits.is_closed:
                earned[:-1] += _earned(by_events[-1 - layer], visits.held, weights.rewards)
                for later, counting in zip(arriving[layer + 1 :], by_events[1:], strict=False):
                    _pass_on(chain, layouts, counting, visits.held, later)
            elif layer == 0:
                _check_closed(layouts, visits)
                chances.append(visits.chance)
                cycles.append(np.append(_earned(by_events[0], visits.held, weights.rewards), 0.0))
    # What the mesh gains or loses of the probability shows, like any other error, as it is refined.
    fate = Fate(earned, np.array(chances) / sum(chances), np.array(cycles).reshape(-1, len(earned)), [])
    return Ending(fate, error, witness)


def _defect(chain: DensityChain, regenerations: int) -> float:
    """How far the probabilities out of a regeneration are from adding up to 1. Aggregation would hide it."""
    leaving = filter(None, (chain.links[k] for k in range(regenerations)))
    sums = (sum(chain.mass(link.target, chain.moved(link, np.array(1.0))) for link in links) for links in leaving)
    return max((abs(total - 1) for total in sums), default=0.0)


def _with_events(transfers: Transfers, weights: Weights, layers: Layers, events: int) -> list[Transfer]:
    """The steps during which the Poisson process of the layers has so many events."""
    chance, found = (layers.rate * transfers.mesh.ages) ** events / math.factorial(events), list[Transfer]()
    for source, layout in enumerate(transfers.layouts.all):
        stretch = transfers.layouts.cohorts.stretch_of[layout.start]
        found += transfers.of(source, chance)
        if stretch.is_markov:
            time, rates, earning = markov_step(stretch, weights, layers)
            channels = [Channel(edge.lead, edge.target, Driver(), edge.renaming) for edge in stretch.edges]
            channels += [Channel(Lead.INSIDE, reward, Driver()) for reward in range(weights.rewards)]
            for channel, rate in zip(channels, [*rates, *earning], strict=True):
                found += transfers.by(source, channel, Event(RATE), float(rate * time[events]))
    return found


def _earned(transfers: Iterable[Transfer], held: Densities, rewards: int) -> Floats:
    found = np.zeros(rewards)
    for source, _, reward, network in transfers:
        if reward is not None and source in held:
            found[reward] += network(held[source])
    return found


def _pass_on(chain: DensityChain, layouts: Layouts, transfers: list[Transfer], held: Densities, to: Densities) -> None:
    for source, target, reward, network in transfers:
        if reward is None and source in held:
            link = Link(source, layouts.number[target], network)
            add(to, link.target, chain.moved(link, held[source]))


def _check_closed(layouts: Layouts, visits: Visits) -> None:
    """A way out decides the long run even if it lies in a tail that was cut off."""
    if not layouts.faded.isdisjoint(visits.held):
        starts, (_, _, closed) = {layouts.all[k].start for k in visits.held}, layouts.cohorts.classes
        if not any(starts == set(members.tolist()) for members in closed):
            raise Unsolved("a race is lost too rarely to tell whether it ever is")


def kernel(cohorts: Cohorts, rewards: int, resolved: Resolved, horizon: float, budget: Budget) -> tuple[Kernel, float]:
    """From each regeneration until the next, or the horizon. Also gives the share of it that may be missing."""
    layouts = layouts_of(cohorts, horizon)
    transfers, count = Transfers(layouts, resolved, horizon, budget), len(cohorts.regenerations)
    every = [each for source in range(len(layouts.all)) for each in transfers.of(source)]
    chain, mesh, error = transfers.chain(every), transfers.mesh, LEFT_OVER
    endings = defaultdict(list)
    for each in every:
        if layouts.ends(each.target):
            endings[each.source].append(each)
    ends = np.zeros((count, mesh.size, count + rewards))
    for row in range(count):
        for visits in chain.visits({row: np.array(1.0)}, is_draining=True):
            error = max(error, visits.error)
            for source, target, reward, network in (each for state in visits.held for each in endings[state]):
                column = cohorts.regenerations.index(target.start) if reward is None else count + reward
                masses = network(visits.held[source])
                if target.spans:
                    ends[row, : len(masses), column] += masses
                elif (node := transfers.point(sum((age for _, age in target.fixed), Fraction(0)))) is not None:
                    ends[row, node, column] += masses
    renewals, earned = (np.ascontiguousarray(each) for each in np.split(ends, [count], axis=2))
    return Kernel(mesh, renewals, np.zeros((count, mesh.size, 0)), np.zeros((0, count)), earned), error
