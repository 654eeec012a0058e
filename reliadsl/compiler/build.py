"""The compiler's driver: flatten, explore, assemble; and do again only what new parameter values require."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from reliadsl.base.cache import Cache
from reliadsl.compiler.assemble import assemble
from reliadsl.compiler.explore import explore
from reliadsl.compiler.flat import IMMEDIATE, RATE, FlatModel
from reliadsl.compiler.flatten import flatten
from reliadsl.compiler.graph import Graph
from reliadsl.compiler.lowering import all_of
from reliadsl.compiler.size import state_bound
from reliadsl.compiler.space import StateSpace
from reliadsl.compiler.symmetry import distinguished
from reliadsl.compiler.twins import twins
from reliadsl.ir.expr import Expr, apply
from reliadsl.ir.instance import Instance

if TYPE_CHECKING:
    from reliadsl.compiler.native.search import Search

_SMALL = 20_000


class Halt(NamedTuple):
    """No rate fires where `condition` holds, and perhaps no clock. Immediate moves go on: they are not seen there."""

    condition: Expr
    clocks_too: bool

    def applied(self, flat: FlatModel) -> FlatModel:
        going = flat.lowering.numeric(apply("not", self.condition))
        actions = (
            action._replace(guard=all_of(action.guard, going))
            if action.trigger == RATE or (self.clocks_too and action.trigger != IMMEDIATE)
            else action
            for action in flat.actions
        )
        return flat._replace(actions=tuple(actions))


class _Built:
    def __init__(self, flat: FlatModel) -> None:
        self.flat = flat
        self.is_small = state_bound(flat) <= _SMALL and not any(slot.capped for slot in flat.slots)
        self.graph: Graph | None = None
        self.stopped: list[Search] = []

    def serves(self, instance: Instance) -> bool:
        lowering = self.flat.lowering
        first = lowering.instance
        return (
            instance.model is first.model
            and all(instance.values[name] == first.values[name] for name in lowering.decisive)
            and _replaced_laws(instance) == _replaced_laws(first)
        )


def _replaced_laws(instance: Instance) -> set[str]:
    """A distribution that is given as a value may be exponential where the declared one is not."""
    return {name for name in instance.numbers if not isinstance(instance.values[name], float | bool)}


def _symmetry(instance: Instance, observed: Sequence[Expr]) -> object:
    return distinguished(instance, observed, set()), twins(instance, observed)


class SpaceBuilder:
    """Builds the state spaces of one model. `observed` holds the measures that will be asked of them."""

    def __init__(self, observed: Sequence[Expr] = (), halt: Halt | None = None) -> None:
        self.observed, self.halt = tuple(observed), halt
        self.cache = Cache()
        """For work that outlasts a run. It is emptied when more copies are told apart."""
        self.explorations = 0
        self._by_caps: dict[tuple[int, ...], _Built] = {}
        self._last: tuple[Instance, _Built] | None = None

    def observe(self, measures: Sequence[Expr], instance: Instance) -> None:
        """Make ready for more measures, which may tell more copies apart."""
        if all(c.size is None and not c.copy_of for c in instance.model.components.values()):
            return
        wider = tuple(dict.fromkeys((*self.observed, *measures)))
        if wider != self.observed and _symmetry(instance, wider) != _symmetry(instance, self.observed):
            self.observed = wider
            self._by_caps.clear()
            self._last = None
            self.cache = Cache()

    def alike(self) -> SpaceBuilder:
        """For a rewritten model."""
        return SpaceBuilder(self.observed, self.halt)

    def halting(self, halt: Halt) -> SpaceBuilder:
        return self.cache.get(halt, lambda: SpaceBuilder(self.observed, halt))

    def _built(self, instance: Instance) -> _Built:
        if self._last and self._last[0] is instance:
            return self._last[1]
        key = tuple(instance.caps.values())
        if key not in self._by_caps or not self._by_caps[key].serves(instance):
            self._by_caps.pop(key, None)
            self._last = None
            flat = flatten(instance, self.observed)
            self._by_caps[key] = _Built(self.halt.applied(flat) if self.halt else flat)
        self._last = instance, self._by_caps[key]
        return self._by_caps[key]

    def flat(self, instance: Instance) -> FlatModel:
        return self._built(instance).flat

    def is_small(self, instance: Instance) -> bool:
        """Whether listing all its states is sure to take no time to speak of."""
        return self._built(instance).is_small

    def space(self, instance: Instance) -> StateSpace:
        built = self._built(instance)
        built.graph = built.graph and built.graph.with_values(instance.values)
        if built.graph is None:
            self.explorations += 1
            built.graph = explore(built.flat, instance.values, instance.limits.states, built.stopped)
        return assemble(built.graph)
