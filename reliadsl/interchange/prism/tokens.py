"""A PRISM text as a row of tokens, with a position in it, and the errors for what cannot stand there."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Callable
from itertools import accumulate, takewhile
from typing import TypeVar

from reliadsl.base.diagnostics import ModelError, Place, error
from reliadsl.interchange.prism.syntax import RESERVED, Name

T = TypeVar("T")
END = ""

# One character for one, so that columns stay right.
_PASTED = str.maketrans("‐‑‒–—−“”„‘’′×\u200b\u2060\ufeff", "------\"\"\"'''*   ")
_TOKEN = re.compile(
    r"""[A-Za-z_][A-Za-z0-9_]*
      | (?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?[A-Za-z0-9_]*
      | (?P<comment>//[^\n]*|/\*(?:.*?\*/|.*))
      | "[^"\n]*" | <=> | -> | \.\. | [<>!]= | => | \|{1,3} | \S""",
    re.VERBOSE | re.DOTALL,
)
_HABITS = {"==": "=", "&&": "&", "**": "pow(x, y)", "#": "// for a comment", "≤": "<=", "≥": ">=", "≠": "!=", "→": "->"}
_NEVER_NAMES = ("true", "false", "endmodule", "endrewards", "endinit", "endsystem")
_MISLEADING = RESERVED - set("ACEIPRST")
"""The other letters are operators only where no name could stand."""
_LOOK_BACK = 4


def is_name(text: str) -> bool:
    return text.isidentifier() and text.isascii()


class Tokens:
    def __init__(self, text: str, file: str, declared: set[str]) -> None:
        """`declared` gathers the names that this text and those before it declare."""
        self.file, self.declared = file, declared
        self.lines = re.split(r"\r\n|\r|\n", text)
        self._line_starts = [0, *accumulate(len(line) + 1 for line in self.lines[:-1])]
        self.comments: dict[int, tuple[str, bool]] = {}
        self.texts: list[str] = []
        self._starts: list[int] = []
        self.position = 0
        for match in _TOKEN.finditer("\n".join(self.lines).translate(_PASTED)):
            if not match.lastgroup:
                self.texts.append(match[0])
                self._starts.append(match.start())
                continue
            _, line, column, _, source = place = self._place_at(match.start(), 2)
            if match[0].startswith("//"):
                self.comments[line] = source[column - 1 :].lstrip("/").strip(), not source[: column - 1].strip()
            elif not match[0][2:].endswith("*/"):
                raise error("this comment is never closed", place)
        self._starts += [self._starts[-1] if self._starts else 0] * _LOOK_BACK
        self.texts += [END] * _LOOK_BACK

    def _place_at(self, offset: int, length: int) -> Place:
        line = bisect_right(self._line_starts, offset)
        return Place(self.file, line, offset - self._line_starts[line - 1] + 1, length, self.lines[line - 1])

    def place(self, ahead: int = 0) -> Place:
        position = self.position + ahead
        return self._place_at(self._starts[position], len(self.texts[position]) or 1)

    def peek(self, ahead: int = 0) -> str:
        return self.texts[self.position + ahead]

    def take(self) -> Name:
        if self.peek() == END:
            raise self.unexpected()
        self.position += 1
        return Name(self.texts[self.position - 1].strip('"'), self.place(-1))

    def skip(self, text: str) -> bool:
        found = self.texts[self.position] == text
        self.position += found
        return found

    def expect(self, *texts: str) -> None:
        for text in texts:
            if not self.skip(text):
                raise self.unexpected(text)

    def name(self) -> Name:
        if (text := self.peek()) in _NEVER_NAMES:
            raise error(f"`{text}` is a reserved word in PRISM, and cannot be a name", self.place())
        if not is_name(text):
            raise self.unexpected()
        return self.take()

    def new_name(self) -> Name:
        self.declared.add(self.peek())
        return self.name()

    def at_string(self) -> bool:
        return len(self.peek()) > 1 and self.peek()[0] == '"'

    def commas(self, item: Callable[[], T], closer: str) -> list[T]:
        items = [item()]
        while self.skip(","):
            items.append(item())
        self.expect(closer)
        return items

    def unexpected(self, wanted: str | None = None) -> ModelError:
        place, text = self.place(), self.peek()
        near = place.source_line[max(0, place.column - 2) : place.column + 1]
        hints = [f"PRISM writes {right}, not {wrong}" for wrong, right in _HABITS.items() if wrong in near]
        recent = takewhile(";".__ne__, reversed(self.texts[max(self.position - _LOOK_BACK, 0) : self.position + 1]))
        if misused := [word for word in recent if word in _MISLEADING and word in self.declared]:
            return error(f"`{misused[0]}` is a reserved word in PRISM, and cannot be a name here", place, "rename it")
        hints += [f"is `{wanted}` missing before this?"] * bool(wanted)
        found = repr(text[:40]) if text else "the end of the text"
        return error(f"did not expect {found} here", place, next(iter(hints), None))
