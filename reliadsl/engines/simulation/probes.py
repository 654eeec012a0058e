"""The probes that answer each query."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property

from reliadsl.base.diagnostics import ModelError
from reliadsl.distributions import Distribution
from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.laws import has_hazard
from reliadsl.engines.simulation.lowering import Probe
from reliadsl.ir.calls import Reward
from reliadsl.ir.clocks import is_general
from reliadsl.ir.evaluate import as_distribution
from reliadsl.ir.expr import FALSE, SELF, ZERO, Expr, apply, copy, sum_over, var, walk
from reliadsl.ir.instance import Instance
from reliadsl.solving.queries import (
    Exceeds,
    Moment,
    Peak,
    Query,
    Rate,
    ShortVisits,
    Total,
    TotalQuantile,
    reward_of,
)

_FEW_VALUES = 16
_ALWAYS_TRIED = ("erlang", "gamma", "weibull", "rayleigh", "lognormal")


def order_of(query: Query) -> int:
    return query.order if isinstance(query, Moment) else 1


def is_ending(query: Query) -> bool:
    """Whether it asks in which state paths end up, as `reach` does."""
    return (
        isinstance(query, Rate) and query.times is None and query.absorbing != FALSE and not query.reward.counts_firings
    )


def is_average(query: Query) -> bool:
    return isinstance(query, Rate | ShortVisits) and query.times is None and not is_ending(query)


def counters(instance: Instance) -> Iterator[tuple[str, Expr]]:
    """The variables of many values that have a say in what fires, each summed over its copies."""
    model = instance.model
    rules = [rule for _, line in model.lines() for rule in (line.guard, line.weight)]
    rules += [
        rule
        for _, clock in model.clocks()
        for rule in (clock.law, clock.runs_while, clock.paused_when, clock.speed)
        if rule
    ]
    read = {node.value for node in walk(*rules) if node.op == "var"}
    for owner in model.components.values():
        for variable in owner.variables:
            size = apply("-", variable.high, variable.low)
            few = variable.kind != "integer" or (not size.mentions_state and instance.value(size) < _FEW_VALUES)
            if (owner.name, variable.name) in read and not few:
                own = var(owner.name, variable.name, owner.size and copy(owner.name))
                yield variable.name, sum_over(owner.name, SELF, own) if owner.size else own


class Probes:
    def __init__(self, instance: Instance, queries: Iterable[Query]) -> None:
        self._instance = instance
        self.all: list[Probe] = []
        self.main: dict[Query, int] = {}
        self.slope: dict[Query, int] = {}
        """For an impulse rate at a time: the total of the firings that trials leave out."""
        self.counters: dict[int, str] = {}
        """Totals of the variables that may take long to settle, with their names."""
        for query in queries:
            self.main[query] = len(self.all)
            self.all += self._probes(query)
            if len(self.all) > self.main[query] + 1:
                self.slope[query] = len(self.all) - 1
        if any(map(is_average, self.main)):
            for name, counter in counters(instance):
                self.counters[len(self.all)] = name
                self.all.append(Probe(r.UP_TO_POINT, Reward(counter)))

    def _probes(self, query: Query) -> list[Probe]:
        reward, stop = reward_of(query), query.stop
        if isinstance(query, ShortVisits):
            kind = r.SHORT_UP_TO_POINT if query.times is None else r.SHORT_AT_POINT
            return [Probe(kind, reward, threshold=query.threshold)]
        if not isinstance(query, Rate | Peak):
            discount = query.discount if isinstance(query, Total | Exceeds | TotalQuantile) else 0.0
            return [Probe(r.UP_TO_POINT, reward, stop, silenced=True, discount=discount, order=order_of(query))]
        if is_average(query):
            return [Probe(r.UP_TO_POINT, reward, stop)]
        if not reward.counts_firings:
            return [Probe(r.AT_POINT, reward, stop)]
        counts = r.UNTRIED_FIRINGS if self.by_trial else r.DIFFUSE_FIRINGS
        slope = Probe(r.UP_TO_POINT, reward._replace(rate=ZERO), stop, counts=counts)
        return [Probe(r.AT_POINT, reward, stop, by_trial=self.by_trial), *[slope] * bool(self._untried_laws)]

    @cached_property
    def _untried_laws(self) -> list[Distribution | None]:
        """The laws whose hazard the loop does not know. None stands for one that the state decides."""
        clocks = (clock for _, clock in self._instance.model.clocks())
        laws: list[Distribution | None] = []
        for law in (clock.law for clock in clocks if clock.law and is_general(clock, self._instance)):
            if not law.mentions_state:
                with suppress(ModelError):  # An error only once the clock runs.
                    laws.append(as_distribution(self._instance.value(law), law.place))
            elif law.op != "law" or law.value[0] not in _ALWAYS_TRIED:
                laws.append(None)
        return [law for law in laws if law is None or not has_hazard(law)]

    @cached_property
    def by_trial(self) -> bool:
        """A trial runs no clocks, so it would miss what follows a delay of length zero."""
        return all(law is not None and 0.0 not in dict(law.atoms) for law in self._untried_laws)
