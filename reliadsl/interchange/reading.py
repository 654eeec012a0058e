"""What every importer needs: the text of a file, the order of its definitions, and the errors about their names."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple, TypeVar

from reliadsl.base.diagnostics import Diagnostic, ModelError, Place, error
from reliadsl.base.limits import Limits
from reliadsl.language.source import decode
from reliadsl.language.suggest import closest

T = TypeVar("T")
LIMITS = Limits()


class Source(NamedTuple):
    name: str
    text: str


class Name(NamedTuple):
    text: str
    place: Place


class Translation(NamedTuple):
    """The text of a .rel file."""

    text: str
    warnings: tuple[Diagnostic, ...]

    @classmethod
    def of(cls, sections: Iterable[list[str]], warnings: list[Diagnostic]) -> Translation:
        """`warnings` may grow while the sections are made."""
        text = "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"
        return cls(text, tuple(sorted(dict.fromkeys(warnings), key=lambda found: found.place or ())))


def read_bytes(path: str, limits: Limits = LIMITS) -> bytes:
    with open(path, "rb") as file:
        data = file.read(limits.file_bytes + 1)
    if len(data) > limits.file_bytes:
        raise error(f"the file is larger than the limit of {limits.file_bytes:,} bytes", Place(path, 1, 1, 1, ""))
    return data


def read(path: str, limits: Limits = LIMITS) -> Source:
    return Source(path, decode(read_bytes(path, limits), path))


def in_order(needs: Mapping[T, Iterable[T]], name_of: Callable[[T], Name]) -> list[T]:
    """Each after those that it needs."""
    try:
        return [key for key in TopologicalSorter(needs).static_order() if key in needs]
    except CycleError as cycle:
        members = [name_of(key) for key in cycle.args[1][:-11:-1]]
        path = " -> ".join(name.text for name in members)
        raise error(f"`{members[0].text}` is defined in terms of itself: {path}", members[0].place) from None


def unknown(kind: str, name: str, known: Iterable[str], place: Place | None, hint: str | None = None) -> ModelError:
    meant = closest(name, list(known))
    hints = [f"did you mean `{meant}`?"] * bool(meant) + [hint or ""] * bool(hint)
    return error(f"there is no {kind} `{name}`", place, " ".join(hints) or None)


def defined_twice(second: Name, first: Place) -> ModelError:
    hint = f"it is first defined at line {first.line} of {first.file}"
    return error(f"`{second.text}` is defined twice", second.place, hint)
