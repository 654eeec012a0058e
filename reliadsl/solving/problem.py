"""What every reduction and engine is given."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

from reliadsl.base.cache import Cache
from reliadsl.base.diagnostics import ModelError
from reliadsl.ir.instance import Instance
from reliadsl.solving.options import Options

if TYPE_CHECKING:
    from reliadsl.compiler.build import SpaceBuilder
    from reliadsl.compiler.flat import FlatModel
    from reliadsl.compiler.space import StateSpace
    from reliadsl.ir.model import CheckedModel


class Problem:
    """A model at fixed parameter values, whose states are explored when first asked for.

    `cache` lasts for this run, and `builder.cache` for all the runs of a study.
    """

    def __init__(self, instance: Instance, options: Options, builder: SpaceBuilder) -> None:
        self.instance = instance
        self.options = options
        self.builder = builder
        self.cache = Cache()
        self.states: int | None = None
        """How many the whole model has, once that is known."""
        self._space: StateSpace | ModelError | None = None

    @cached_property
    def flat(self) -> FlatModel:
        """Its slots, actions and clocks, which need no exploration."""
        return self.builder.flat(self.instance)

    @property
    def space(self) -> StateSpace:
        """Raises `TooManyStates` past the limit, which the planner takes as an objection."""
        if self._space is None:
            try:
                self._space = self.builder.space(self.instance)
                self.states = self._space.size
            except ModelError as fault:
                self._space = fault
        if isinstance(self._space, ModelError):
            raise self._space
        return self._space

    def restated(self, model: CheckedModel) -> Problem:
        """Another model with the same variables, parameters and caps."""
        old = self.instance
        return Problem(Instance(model, old.numbers, old.caps, old.limits), self.options, self.builder.alike())

    def within(self, most_states: int) -> Problem:
        """With a lower limit on the states, for a trial that is to stay quick."""
        old = self.instance
        limits = old.limits._replace(states=min(most_states, old.limits.states))
        return Problem(Instance(old.model, old.numbers, old.caps, limits), self.options, self.builder)

    def aiming_at(self, tolerance: float | None) -> Problem:
        return Problem(self.instance, self.options._replace(tolerance=tolerance), self.builder)
