"""Work that is kept by its owner, and goes when the owner does."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Concatenate, ParamSpec, Protocol, TypeVar, cast

P = ParamSpec("P")
T = TypeVar("T")


class Cache:
    """Each entry has the type of the function that made it."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, object] = {}

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._entries:
            self._entries[key] = make()
        return cast(T, self._entries[key])


class _Owner(Protocol):
    @property
    def cache(self) -> Cache: ...


Owner = TypeVar("Owner", bound=_Owner)


def kept(function: Callable[Concatenate[Owner, P], T]) -> Callable[Concatenate[Owner, P], T]:
    """Keep the results in the `cache` of the first argument. The others are positional and hashable."""

    @wraps(function)
    def keeping(owner: Owner, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return owner.cache.get((function, *args), lambda: function(owner, *args, **kwargs))

    return keeping
