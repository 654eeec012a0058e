"""What every engine is given, and what it must offer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import ModelError
from reliadsl.ir.instance import Instance
from reliadsl.solving.options import Options
from reliadsl.solving.queries import Answer, Query

if TYPE_CHECKING:
    from reliadsl.compiler.build import SpaceBuilder
    from reliadsl.compiler.space import StateSpace


class Problem:
    """A model at fixed parameter values, whose states are explored when first asked for."""

    def __init__(self, instance: Instance, options: Options, builder: SpaceBuilder) -> None:
        self.instance = instance
        self.options = options
        self.builder = builder
        self.cache: dict[Any, Any] = {}
        """For engines to keep work between calls, such as the calls of a search for a quantile."""
        self._space: StateSpace | ModelError | None = None

    @property
    def space(self) -> StateSpace:
        """Raises `TooManyStates` past the limit."""
        if self._space is None:
            try:
                self._space = self.builder.space(self.instance)
            except ModelError as fault:
                self._space = fault
        if isinstance(self._space, ModelError):
            raise self._space
        return self._space


class Engine(Protocol):
    """A module that answers queries with errors that hold. It never gets a `Quantile`: that is a search over `Rate`."""

    def objections(self, problem: Problem, query: Query) -> list[str]:
        """Every reason why this engine cannot take the query, naming the clocks and a state. Quick."""

    def default_tolerance(self, query: Query) -> float: ...

    def solve(self, problem: Problem, queries: Sequence[Query]) -> list[Answer]:
        """Aim at `problem.options.tolerance` or else the default. Raise `Declined`, or `ModelError` for a bad model."""


class Goal(NamedTuple):
    """A measure as a function of queries, so that a simulation can allow for their correlation."""

    name: str
    queries: tuple[Query, ...]
    combine: Callable[[Sequence[Floats]], Floats]
    """From each query's values to the measure's, one for each point of its curve. May give NaN or infinity."""
