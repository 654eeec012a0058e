"""What an error means."""

from collections.abc import Iterable
from typing import Literal, TypeAlias, get_args

ErrorKind: TypeAlias = Literal["bound", "estimate", "confidence"]
"""Proved; judged from how a method converges; or half of a 95% interval."""


def weakest(kinds: Iterable[ErrorKind]) -> ErrorKind:
    return max(kinds, key=get_args(ErrorKind).index, default="bound")
