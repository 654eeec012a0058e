"""A message with blanks, and the phrases that fill them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from reliadsl.base.diagnostics import Diagnostic, ModelError, Place

if TYPE_CHECKING:
    from reliadsl.language.source import Span

MOST_ERRORS = 50
AND_MORE = Diagnostic(f"the check stopped after {MOST_ERRORS} errors")
_LONGEST_QUOTE = 60
_MOST_LISTED = 12


class Message(NamedTuple):
    text: str
    hint: str | None = None

    def at(self, where: Span | Place, hint: str | None = None, /, **fields: object) -> ModelError:
        """The error. A `hint` that is given replaces the usual one."""
        return ModelError(self._filled(where, hint, fields))

    def warning(self, where: Span | Place, /, **fields: object) -> Diagnostic:
        return self._filled(where, None, fields)._replace(severity="warning")

    def _filled(self, where: Span | Place, hint: str | None, fields: dict[str, object]) -> Diagnostic:
        fields = {
            key: brief(x) if key in ("text", "name", "word") and isinstance(x, str) else x for key, x in fields.items()
        }
        hint = hint or (self.hint and self.hint.format(**fields))
        place = where if isinstance(where, Place) else where.place
        return Diagnostic(_printable(self.text.format(**fields)), place, hint and _printable(hint))


def _printable(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def brief(text: str) -> str:
    return text if len(text) <= _LONGEST_QUOTE else f"{text[: _LONGEST_QUOTE - 3]}..."


def quoted(text: str) -> str:
    return f"`{brief(text)}`"


def listed(items: Sequence[str], conjunction: str) -> str:
    return f"{', '.join(items[:-1])} {conjunction} {items[-1]}" if len(items) > 1 else "".join(items)


def some(names: Sequence[str]) -> str:
    return ", ".join([*map(brief, names[:_MOST_LISTED]), *["..."] * (len(names) > _MOST_LISTED)]) or "none"


def did_you_mean(word: str | None) -> str | None:
    return word and f"did you mean `{word}`?"


def line_of(other: Span, here: Span) -> str:
    place = other.place
    return f"line {place.line}" if other.source is here.source else f"line {place.line} of {place.file}"


def quantity(power: float) -> str:
    names = {0.0: "a plain number", 1.0: "a duration", -1.0: "a rate"}
    return names.get(power, f"a time to the power {power:g}")


def type_name(base: str, rank: int, labels: Sequence[str]) -> str:
    if rank:
        return f"a list of {'lists of ' * (rank - 1)}{base}s"
    return f"one of {{{some(labels)}}}" if labels else base if base == "text" else f"a {base}"


def signature(function: str, required: Sequence[str], optional: Sequence[str] = (), named: Sequence[str] = ()) -> str:
    parts = [*required, *(f"[{name}]" for name in optional), *(f"[{name}=]" for name in named)]
    return f"{function}({', '.join(parts)})"


def usage(function: str, required: Sequence[str], optional: Sequence[str], named: Sequence[str]) -> str:
    return f"write `{signature(function, required, optional, named)}`"


def forms(family: str, accepted: Sequence[Sequence[str]]) -> str:
    return "write " + listed([f"`{family}({', '.join(f'{name}=' for name in form)})`" for form in accepted], "or")
