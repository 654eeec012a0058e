"""What a family's arguments are, and the checks that many families share."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from reliadsl.distributions.base import Distribution, ImpossibleArguments


class Argument(NamedTuple):
    kind: Literal["number", "list", "matrix", "function", "law", "laws"]
    dimension: int
    """The power of time, of the items of a list or of a function's value: 1 for a duration, -1 for a rate."""


class Family(NamedTuple):
    arguments: Mapping[str, Argument]
    forms: tuple[tuple[str, ...], ...]
    """The sets of argument names that it accepts."""
    build: Callable[..., Distribution]
    positional: bool = False
    """Whether the arguments, of its only form, go by position."""


def value_text(value: Any) -> str:
    if isinstance(value, Distribution) and value.family == "deterministic":
        return value_text(value.support[0])
    if callable(value):
        return str(value.text)
    return f"[{', '.join(map(value_text, value))}]" if isinstance(value, tuple) else repr(value).removesuffix(".0")


def require(holds: bool, name: str, value: Any, must: str) -> None:
    if not holds:
        raise ImpossibleArguments(f"`{name}` must {must}, but it is {value_text(value)}", name)


def require_positive(**arguments: float) -> None:
    for name, value in arguments.items():
        advice = " (for no spread, use `deterministic`)" if name in ("sd", "sigma") and value == 0 else ""
        require(0 < value < math.inf, name, value, "be positive and finite" + advice)


def representable(value: float) -> float:
    if not 1e-300 < value < 1e300:
        raise OverflowError
    return value
