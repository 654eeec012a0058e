"""On one mesh, how each event carries the density of one layout's spans into the next, or into a reward.

As in `exits`, a density is divided by the survival of its clocks. So a clock's law enters once, when that clock ends.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.distributions import Distribution
from reliadsl.engines.regenerative.cohorts import Cohort, Lead
from reliadsl.engines.regenerative.exits import Channel, Driver, Laws
from reliadsl.engines.regenerative.layouts import REWARD, Age, Event, Layout, Layouts, Parts, Passage, atoms, survival
from reliadsl.engines.regenerative.meshing import Resolved
from reliadsl.engines.supplementary.system import RATE, Unsuited, bits
from reliadsl.numerics.age_budget import Budget
from reliadsl.numerics.age_chain import DensityChain, Link
from reliadsl.numerics.age_network import Algebra, Axes, Factor, Network, fitted
from reliadsl.numerics.bounded import Unsolved

_MOST_NUMBERS = 30_000_000


class Transfer(NamedTuple):
    source: int
    target: Layout
    reward: int | None
    network: Network


class Transfers:
    def __init__(self, layouts: Layouts, resolved: Resolved, horizon: float, budget: Budget) -> None:
        self.layouts, self.laws, self._tail = layouts, resolved.laws, resolved.tail
        self.mesh, self.algebra = resolved.laws.mesh, Algebra(resolved.laws.mesh, budget)
        self._exits = {
            start: (exits.channels, exits.values[:, k].T)
            for stretch, exits in resolved.exits
            for k, start in enumerate(stretch.starts)
        }
        self._points = {point: node for node, point in enumerate(self.mesh.points, self.mesh.smooth)}
        self._until = self.nodes_up_to(horizon * (1 + 1e-12))
        if (numbers := sum(math.prod(self.shape(layout)) for layout in layouts.all)) > _MOST_NUMBERS:
            raise Unsolved("there are too many states for a mesh of so many ages")
        budget.begin(numbers + 3000 * len(layouts.all))

    def nodes_up_to(self, age: float) -> int:
        return self.mesh.order * int(np.clip(np.searchsorted(self.mesh.edges, age), 1, self.mesh.panels))

    def reach(self, cohort: Cohort) -> int:
        """How many of the nodes it may live to."""
        alive = self.mesh.by_panel(self.laws.factor(cohort, None))[:, 0] >= self._tail
        return self.mesh.order * max(int(alive.sum()), 1)

    def shape(self, layout: Layout) -> Axes:
        laws = self.layouts.laws(layout.start)
        return tuple(
            min(self._until, self.reach(tuple((timer, laws[timer]) for timer in bits(span) if timer in laws)))
            for span in layout.spans
        )

    def point(self, age: Fraction, rank: int | None = None) -> int | None:
        """With no rank, any at that age."""
        if rank is None:
            return next((node for (own, _), node in self._points.items() if own == float(age)), None)
        return self._points.get((float(age), rank))

    def chain(self, transfers: list[Transfer]) -> DensityChain:
        layouts = self.layouts
        links = [
            Link(each.source, layouts.number[each.target], each.network)
            for each in transfers
            if not layouts.ends(each.target)
        ]
        return DensityChain(self.algebra, [self._alive(layout) for layout in layouts.all], links, layouts.links)

    def _alive(self, layout: Layout) -> Floats:
        """What makes a density a probability."""
        shape, ages = self.shape(layout), self.layouts.ages(layout)
        building = _Building(self, shape)
        building.end(self.layouts.laws(layout.start), ages, layout.rank)
        if (time := self.layouts.time) is not None and ages[time].parts:
            building.weigh(ages[time], (np.arange(self.mesh.size) < self._until).astype(float), self.mesh.smooth)
        return np.array(fitted(building.network((), tuple(range(len(shape))))(np.array(1.0)), shape), order="C")

    def of(self, source: int, weight: Floats | float = 1.0) -> Iterator[Transfer]:
        """With a weight by the time since the start. There are none out of a stretch that has no exits on the mesh."""
        layout = self.layouts.all[source]
        laws, (channels, rows) = self.layouts.laws(layout.start), self._exits.get(layout.start, ([], np.zeros(0)))
        for channel, values in zip(channels, rows * weight if channels else (), strict=True):
            timer = channel.driver.timer
            if timer == RATE:
                events = [(Event(rank, age), 1.0) for age, rank in self._firing(values)]
            else:
                events = [(Event(timer, age), mass) for age, mass in atoms(laws[timer]).items()]
            if timer == RATE or laws[timer].kind != "discrete":
                events.append((Event(timer), 1.0))
            for event, mass in events:
                yield from self.by(source, channel, event, mass * values)

    def _firing(self, values: Floats) -> Iterator[tuple[Fraction, int]]:
        for age, rank in self.layouts.points:
            if (node := self.point(age, rank)) is not None and values[node]:
                yield age, rank

    def by(self, source: int, channel: Channel, event: Event, values: Floats | float) -> Iterator[Transfer]:
        """At most one. `values` is by node, or the chance of an event whose time no clock counts."""
        layouts, is_reward = self.layouts, channel.lead == Lead.INSIDE
        layout = layouts.all[source]
        passage = layouts.passage(layout, event, REWARD if is_reward else channel.target, channel.renaming)
        if passage is None or not np.any(values):
            return
        if not layouts.ends(passage.target) and (source, layouts.number.get(passage.target)) not in layouts.links:
            return
        building, laws = _Building(self, self.shape(layout), passage.pinned), layouts.laws(layout.start)
        if isinstance(values, float):
            building.scale(values)
        elif not self._wait(building, passage, channel, event, laws, values):
            return
        ending = {timer: law for timer, law in laws.items() if timer not in passage.kept}
        if event.age is not None:
            ending.pop(event.trigger, None)
        building.end(ending, passage.ages, event.trigger)
        self._read(building, passage, channel.driver, laws)
        outputs = tuple(map(building.output, passage.spans, self.shape(passage.target)))
        network = building.network(tuple(range(building.last)), outputs)
        yield Transfer(source, passage.target, channel.target if is_reward else None, network)

    def _wait(
        self,
        building: _Building,
        passage: Passage,
        channel: Channel,
        event: Event,
        older: dict[int, Distribution],
        values: Floats,
    ) -> bool:
        """The time from the start to the event. False if it never comes."""
        mesh, pinned, names = self.mesh, passage.pinned, dict(channel.renaming)
        onward = self.layouts.laws(passage.target.start)
        younger = sorted(passage.kept - {*older, self.layouts.time})
        lives = self.laws.factor(tuple((timer, onward[names.get(timer, timer)]) for timer in younger), None)
        divided = np.divide(values, lives, out=np.zeros(mesh.size), where=lives > 0)
        if pinned is not None and not pinned.parts:
            node = self.point(pinned.fixed, event.trigger)
            building.scale(0.0 if node is None else float(divided[node]))
            return node is not None and bool(divided[node])
        masses = mesh.by_panel(np.abs(values) * mesh.weights).sum(axis=1)
        if not masses.any():
            return False
        nodes = mesh.order * (int(np.flatnonzero(masses >= 1e-6 * self._tail * masses.max())[-1]) + 1)
        waiting = Age(Fraction(0), frozenset({building.last}))
        building.weigh(waiting, divided * (mesh.weights if pinned is None else 1.0), nodes)
        return True

    def _read(self, building: _Building, passage: Passage, driver: Driver, laws: dict[int, Distribution]) -> None:
        """A rate or a reward that reads an older age."""
        if driver.shape is not None:
            running = self.layouts.cohorts.system.running[driver.state]
            cohort = tuple((timer, laws[timer]) for timer in bits(int(driver.shape.timers & running)))
            age, *others = {passage.ages[timer] for timer, _ in cohort}
            if others:
                raise Unsuited("a rate or a reward reads two ages that differ")
            values = self.laws.shaped(driver.shape, driver.state, self.laws.factor(cohort, None))
            building.weigh(age, values if driver.ceiling is None else driver.ceiling - values, self.reach(cohort))


class _Building:
    """A network, as it grows. Its first variables are the spans of the source."""

    def __init__(self, transfers: Transfers, shape: Axes, pinned: Age | None = None) -> None:
        self._transfers, self._algebra, self._pinned = transfers, transfers.algebra, pinned
        self._laws: Laws = transfers.laws
        self.last, self._sizes, self._scale = len(shape), list(shape), 1.0
        self._variables: dict[Parts, int] = {frozenset({k}): k for k in range(self.last)}
        self._factors: list[Factor] = []
        self._within: list[tuple[int, int]] = []
        """Pairs of variables of which the first is no larger."""

    def scale(self, factor: float) -> None:
        self._scale *= factor

    def end(self, laws: dict[int, Distribution], ages: dict[int, Age], trigger: int) -> None:
        """The trigger expires, and the others have lived so long."""
        for age in dict.fromkeys(ages[timer] for timer in laws):
            cohort = tuple(each for each in laws.items() if ages[each[0]] == age)
            if age.parts:
                expiring = trigger if trigger in dict(cohort) and self.last in age.parts else None
                self.weigh(age, self._laws.factor(cohort, expiring), self._transfers.reach(cohort))
            else:
                self.scale(math.prod(survival(law, age.fixed, is_due=timer > trigger) for timer, law in cohort))

    def weigh(self, age: Age, function: Floats, nodes: int) -> None:
        """By a function of that age, which is negligible beyond so many nodes."""
        variable, values = self._sum(age.parts), function[: self._algebra.mesh.smooth]
        self._sizes[variable] = min(self._sizes[variable], nodes)
        self._factors.append(
            Factor((variable,), self._algebra.moved(float(age.fixed), 1) @ values if age.fixed else values)
        )

    def output(self, span: Age, nodes: int) -> int:
        variable = self._sum(span.parts)
        if span.fixed:
            before, variable = variable, self._new()
            self._factors.append(Factor((before, variable), self._algebra.moved(float(span.fixed), 1)))
            self._within.append((before, variable))
        self._sizes[variable] = min(self._sizes[variable], nodes)
        return variable

    def network(self, inputs: Axes, outputs: Axes) -> Network:
        for smaller, larger in reversed(self._within):
            self._sizes[smaller] = min(self._sizes[smaller], self._sizes[larger])
        factors = [*self._factors, Factor((), np.array(self._scale))]
        return Network(self._algebra, factors, inputs, outputs, self._sizes)

    def _new(self, nodes: int | None = None) -> int:
        self._sizes.append(nodes or self._algebra.mesh.smooth)
        return len(self._sizes) - 1

    def _sum(self, parts: Parts) -> int:
        """Sums share their terms as far as they can: two projections of one sum would not know of each other."""
        if parts not in self._variables:
            pinned, spans = self._pinned, parts - {self.last}
            if pinned is not None and self.last in parts and spans < pinned.parts:
                rest, nodes = self._sum(pinned.parts - spans), self._transfers.nodes_up_to(float(pinned.fixed))
                self._sizes[rest], variable = min(self._sizes[rest], nodes), self._new(nodes)
                self._factors.append(Factor((rest, variable), self._algebra.moved(float(pinned.fixed), -1)))
            elif not spans:
                variable = self._new()
            else:
                single = max(parts) if pinned is not None and parts <= pinned.parts else min(parts)
                others, variable = self._sum(parts - {single}), self._new()
                self._factors.append(Factor((single, others, variable), None))
                self._within += [(single, variable), (others, variable)]
            self._variables[parts] = variable
        return self._variables[parts]
