"""Errors and warnings, each with its place in the source and its likely fix."""

from __future__ import annotations

from typing import Literal, NamedTuple

_SHOWN_WIDTH = 160


class Place(NamedTuple):
    """A stretch of one source line. Lines and columns count from 1."""

    file: str
    line: int
    column: int
    length: int
    source_line: str

    def line_from(self, here: Place) -> str:
        """Its number, and its file if that is another."""
        return str(self.line) if self.file == here.file else f"{self.line} of {self.file}"


class Diagnostic(NamedTuple):
    """One error or warning. `str()` gives it as the command line prints it."""

    message: str
    place: Place | None = None
    hint: str | None = None
    severity: Literal["error", "warning"] = "error"

    def __str__(self) -> str:
        lines = [f"{self.severity}: {self.message}"]
        if self.place is not None:
            lines[0] = f"{self.place.file}:{self.place.line}:{self.place.column}: {lines[0]}"
            lines += _excerpt(self.place)
        if self.hint:
            lines.append(f"  hint: {self.hint}")
        return "\n".join(lines)


def _excerpt(place: Place) -> list[str]:
    start = max(0, place.column - 1 - _SHOWN_WIDTH // 2) if len(place.source_line) > _SHOWN_WIDTH else 0
    # Tabs would shift the caret, and control characters would act on the terminal.
    shown = "".join(c if c.isprintable() else " " for c in place.source_line[start : start + _SHOWN_WIDTH])
    offset = place.column - 1 - start
    return [f"  {shown.rstrip()}", "  " + " " * offset + "^" * max(1, min(place.length, len(shown) - offset))]


def warning(message: str, place: Place | None = None, hint: str | None = None) -> Diagnostic:
    return Diagnostic(message, place, hint, "warning")


class ModelError(Exception):
    """The model is wrong, or a measure could not be computed. `diagnostics` lists every fault that was found."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        return "\n".join(map(str, self.diagnostics))


def error(message: str, place: Place | None = None, hint: str | None = None) -> ModelError:
    """The exception for a single fault: `raise error(...)`."""
    return ModelError(Diagnostic(message, place, hint))


class ModelWarning(UserWarning):
    """A result needs care: it missed its tolerance, say, or was simulated because nothing else could serve."""


class QuestionWarning(ModelWarning):
    """The value is right, but perhaps not for the question that was meant."""
