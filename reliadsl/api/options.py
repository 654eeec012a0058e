"""The options of solving, as the library and the command line both take them."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import TYPE_CHECKING, TypedDict

from reliadsl.solving.options import AUTO, Options

if TYPE_CHECKING:
    from concurrent.futures import Executor


def methods() -> tuple[str, ...]:
    from reliadsl.planning import registry

    return AUTO, *registry.METHODS


class Solving(TypedDict, total=False):
    """The keyword arguments of every method that solves. They mean what the command line's options do."""

    method: str
    tolerance: float | None
    seed: int | None
    max_time: float | None
    order: int | None
    verify: bool
    jobs: int | None
    executor: Executor | None


def with_options(defaults: Options, given: Solving) -> Options:
    if unknown := given.keys() - Solving.__annotations__.keys():
        raise TypeError(f"unknown option {min(unknown)!r}; the options are {', '.join(Solving.__annotations__)}")
    options = defaults._replace(**given)
    if options.method not in methods():
        raise ValueError(f"method must be one of {', '.join(methods())}, not {options.method!r}")
    for name, value, most in (("tolerance", options.tolerance, 1), ("max_time", options.max_time, math.inf)):
        if value is not None and not (isinstance(value, Real) and 0 < value < most):
            raise ValueError(f"{name} must lie between 0 and {most}, not {value!r}")
    for name, least in (("seed", 0), ("order", 1), ("jobs", 1)):
        check_whole(name, getattr(options, name), least)
    if options.executor is not None:
        from reliadsl.studies.cluster import watched

        return options._replace(executor=watched(options.executor))
    return options


def check_whole(name: str, value: object, least: int) -> None:
    if value is not None and not (isinstance(value, Integral) and int(value) >= least):
        raise ValueError(f"{name} must be a whole number of {least} or more, not {value!r}")
