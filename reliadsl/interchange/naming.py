"""Distinct names for things that another language named freely."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import chain, count
from typing import TypeVar

from reliadsl.language.scanner import RESERVED

K = TypeVar("K", bound=Hashable)
_TAKEN_IN_A_TREE = RESERVED | {"time", "index", "up", "down"}
_QUOTES = str.maketrans('"“”„‟″«»\\', "''''''''/")


def _is_ascii_name(text: str) -> bool:
    return text.isascii() and text.isidentifier()


def tree_names(wishes: Sequence[tuple[str, K, str]], taken: Iterable[str] = ()) -> dict[K, str]:
    """Names in a .rel file for the elements of a fault tree. Those in other alphabets are kept."""
    return choose(
        wishes,
        _TAKEN_IN_A_TREE.union(taken),
        lambda text: text.isidentifier() and unicodedata.is_normalized("NFKC", text),
    )


def choose(
    wishes: Sequence[tuple[str, K, str]], reserved: Iterable[str], is_name: Callable[[str], bool] = _is_ascii_name
) -> dict[K, str]:
    """From (kind, key, wish): the first with a wish gets it, and the others get it followed by their kind."""
    taken = set(reserved)
    chosen = {}
    plain = [(kind, key, wish if is_name(wish) else _identifier(wish)) for kind, key, wish in wishes]
    as_written = [wish for wish, same in zip(wishes, plain, strict=True) if wish == same]
    for _, key, name in as_written + plain:
        if key not in chosen and name not in taken:
            chosen[key] = name
            taken.add(name)
    numbers = count(2)
    for kind, key, name in plain:
        if key not in chosen:
            options = chain([f"{name}_{kind}"], (f"{name}_{kind}_{number}" for number in numbers))
            chosen[key] = next(option for option in options if option not in taken)
            taken.add(chosen[key])
    return chosen


def _identifier(text: str) -> str:
    spelt = "".join(map(_spelt, unicodedata.normalize("NFKD", text)))
    name = "_".join(re.findall(r"[A-Za-z0-9_]+", spelt))
    return name if re.match(r"[A-Za-z_]", name) else f"_{name}"


def _spelt(character: str) -> str:
    """μ is mu, and an accent is dropped."""
    if character.isascii() or unicodedata.combining(character):
        return character * character.isascii()
    words = unicodedata.name(character, "").lower().split()
    return words[-1].replace("lamda", "lambda") if words[:1] == ["greek"] else " "


def one_line(text: str) -> str:
    """Fit for a comment."""
    return "".join(character if character.isprintable() else " " for character in text)


def quotable(text: str) -> str:
    """Without the marks that would end a string."""
    return one_line(text).translate(_QUOTES)


def description(text: str) -> str:
    """To follow a declaration; nothing if there is no text."""
    return f' "{quotable(text)}"' if text else ""
