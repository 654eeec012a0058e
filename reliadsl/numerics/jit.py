"""The one way in which loops are compiled. Importing this module imports Numba, so import its users lazily."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])

_KNOWN_INSIDES = numba.version_info.short == (0, 68)


def kernel(**options: Any) -> Callable[[F], F]:
    """Compile with Numba: cached on disk, without the interpreter lock, and with IEEE division."""

    def decorate(function: F) -> F:
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            compiled = numba.njit(cache=True, **settings)(function)
        except RuntimeError:  # No folder for the cache is writable.
            return cast(F, numba.njit(**settings)(function))
        if _KNOWN_INSIDES:
            _load_lightly(compiled._cache)
        return cast(F, compiled)

    return decorate


def _load_lightly(cache: Any) -> None:
    """Numba imports its whole compiler, and SciPy, to read cached code: 0.3 s and 20 MB. The code needs neither."""

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with cache._guard_against_spurious_io_errors():
            return cache._load_overload(signature, context)

    cache.load_overload = load
