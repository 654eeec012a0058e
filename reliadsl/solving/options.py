"""How a model is to be solved."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from reliadsl.base.limits import Limits

if TYPE_CHECKING:
    from concurrent.futures import Executor

AUTO = "auto"


class Options(NamedTuple):
    method: str = AUTO
    tolerance: float | None = None
    """The relative error to aim for; None leaves it to each engine."""
    seed: int | None = None
    max_time: float | None = None
    """Seconds that a simulation may take."""
    order: int | None = None
    """A fixed number of phases for each clock; None refines."""
    verify: bool = False
    jobs: int | None = None
    """Local cores to use; None means all for a simulation's threads and one for the runs of a study."""
    may_fork: bool = False
    """Whether, with no `jobs`, many quick runs may use all cores. Not in a caller's program, which may have threads."""
    executor: Executor | None = None
    limits: Limits = Limits()
    without: frozenset[str] = frozenset()
    """Steps that the planner must not take, so that tests and benchmarks can compare routes."""
