"""From a family's name and arguments, as a model writes them, to a distribution."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from reliadsl.distributions.arguments import Family, value_text
from reliadsl.distributions.base import Distribution, ImpossibleArguments
from reliadsl.distributions.families import FAMILIES, OPERATIONS
from reliadsl.distributions.panels import TooIrregular

_ITEMS = {"matrix": "list", "list": "number", "laws": "law"}
_NEEDED = {"number": "a number", "law": "a distribution", "laws": "a list of distributions"}


def make(family: str, arguments: Mapping[str, Any]) -> Distribution:
    """The distribution that a model writes as `family(arguments)`. Lists are tuples. Raises `ImpossibleArguments`."""
    # Equal distributions may be written differently, and the text shows how.
    return _make(family, tuple(arguments.items()), _texts(tuple(arguments.values())))


def _texts(value: Any) -> Any:
    if isinstance(value, tuple) and value and not isinstance(value[0], float):
        return tuple(map(_texts, value))
    return value.text if isinstance(value, Distribution) else None


def fixed(delay: float) -> Distribution:
    return make("deterministic", {"d": delay})


@lru_cache(maxsize=1024)
def _make(name: str, given: tuple[tuple[str, Any], ...], _: Any) -> Distribution:
    family = FAMILIES.get(name) or OPERATIONS[name]
    form = next((form for form in family.forms if set(form) == {key for key, _ in given}), None)
    if form is None:
        raise ImpossibleArguments(f"`{name}` takes {' or '.join('(' + ', '.join(f) + ')' for f in family.forms)}")
    arguments = {key: _converted(key, dict(given)[key], family.arguments[key].kind) for key in form}
    try:
        distribution = copy.copy(family.build(**arguments))  # Arithmetic may give one of its arguments back.
    except ImpossibleArguments as fault:
        prefix = "" if "function" in arguments else f"in `{name}`, " if name in FAMILIES else "the "
        raise ImpossibleArguments(prefix + fault.message, fault.argument) from None
    except TooIrregular:
        if "function" not in arguments:
            advice = "give the result as a `density` or an `empirical`, or let the times follow each other as two lines"
            raise ImpossibleArguments(f"these distributions are too irregular to combine; {advice}") from None
        raise ImpossibleArguments(f"the {name} function is too irregular to integrate; smooth it", "function") from None
    except (OverflowError, ZeroDivisionError):
        raise ImpossibleArguments(f"the arguments of `{name}` are too extreme to compute with") from None
    distribution.family, distribution.arguments, distribution.text = name, arguments, _text(name, family, arguments)
    return distribution


def _converted(name: str, value: Any, kind: str) -> Any:
    if kind == "function" or (kind == "law" and isinstance(value, Distribution)):
        return value
    if kind in ("number", "law") and isinstance(value, int | float | np.number | np.bool_):
        if kind == "law" and not float(value) >= 0:
            raise ImpossibleArguments(f"a delay must be 0 or more, but this one is {value_text(float(value))}", name)
        return fixed(float(value)) if kind == "law" else float(value)
    if kind in _ITEMS and isinstance(value, tuple) and value:
        return tuple(_converted(name, item, _ITEMS[kind]) for item in value)
    raise ImpossibleArguments(f"`{name}` needs {_NEEDED.get(kind, 'a list of numbers')} here", name)


def _text(name: str, family: Family, arguments: Mapping[str, Any]) -> str:
    if not name.isidentifier():
        terms = ((value_text(v), name != "+" and getattr(v, "family", "") == "+") for v in arguments.values())
        return f" {name} ".join(f"({text})" if is_sum else text for text, is_sum in terms)
    shown = (("" if family.positional else f"{key}=") + value_text(value) for key, value in arguments.items())
    return f"{name}({', '.join(shown)})"
