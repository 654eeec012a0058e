"""Standard output and standard error, whatever their encoding, and whether or not anyone still reads them."""

from __future__ import annotations

import codecs
import errno
import io
import os
import sys
import unicodedata
from collections.abc import Iterable
from typing import TextIO

from reliadsl.base.diagnostics import Diagnostic

FAILED = 1
UNMET = 3
INTERRUPTED = 130

_MOST_DIAGNOSTICS = 50
_SIGNS = {"±": "+/-", "→": "->", "−": "-", "×": "*", "≤": "<=", "≥": ">=", "≠": "!=", "…": "...", "–": "-", "·": "*"}


def tolerate_any_encoding() -> None:
    """Spell out the characters that the console cannot show."""
    codecs.register_error("reliadsl.spell", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="reliadsl.spell")


def show(text: str) -> None:
    """Write `text` to standard output as it is."""
    _write(sys.stdout, text)


def show_file(text: str) -> None:
    """Write the content of a file to standard output: as UTF-8, with no character changed, unless a person reads it."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    show(text)


def note(line: str) -> None:
    """Write a line to standard error."""
    _write(sys.stderr, line + "\n")


def diagnose(diagnostics: Iterable[Diagnostic]) -> None:
    """Write each distinct error and warning to standard error."""
    distinct = list(dict.fromkeys(diagnostics))
    for severity in ("warning", "error"):
        chosen = [diagnostic for diagnostic in distinct if diagnostic.severity == severity]
        for diagnostic in chosen[:_MOST_DIAGNOSTICS]:
            note("".join(c if c.isprintable() or c == "\n" else " " for c in str(diagnostic)))
        if len(chosen) > _MOST_DIAGNOSTICS:
            note(f"... and {len(chosen) - _MOST_DIAGNOSTICS} more {severity}s")


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError as problem:
        # Python would fail once more on flushing at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        # A closed pipe (EINVAL on Windows) is no fault: the reader has seen enough, and files may remain to write.
        if problem.errno not in (errno.EPIPE, errno.EINVAL):
            problem.filename = "standard output" if stream is sys.stdout else "standard error"
            raise


def _spell_out(problem: UnicodeError) -> tuple[str, int]:
    assert isinstance(problem, UnicodeEncodeError)
    return "".join(map(_spelling, problem.object[problem.start : problem.end])), problem.end


def _spelling(character: str) -> str:
    if character in _SIGNS:
        return _SIGNS[character]
    parts = unicodedata.normalize("NFKD", character)
    name = unicodedata.name(parts[0], "").replace("LAMDA", "LAMBDA").split()
    if name[:1] == ["GREEK"] and "LETTER" in name:
        return name[-1].title() if "CAPITAL" in name else name[-1].lower()
    return parts.encode("ascii", "ignore").decode() or character.encode("ascii", "backslashreplace").decode()
