"""Bytes as people save them, turned into text, and stretches of that text."""

from __future__ import annotations

import codecs
import re
from bisect import bisect_right
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from reliadsl.base.diagnostics import Place
from reliadsl.language import messages as m

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LINE_END = re.compile("\r{0,2}\n|[\r\x85\u2028\u2029]")
_UNDECODED = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}


def decode(data: bytes, name: str) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with every line ending in a plain newline."""
    return tidy(as_written(data, name))


def as_written(data: bytes, name: str) -> str:
    start = Place(name, 1, 1, 1, "")
    encoding = _wide_encoding(data)
    try:
        # Byte by byte, because a UTF-8 file that was edited in an old editor holds both encodings.
        text = data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape").translate(_UNDECODED)
    except UnicodeDecodeError:
        raise m.NOT_TEXT.at(start) from None
    if "\0" in text.rstrip("\0") or text.startswith(("%PDF-", "{\\rtf")):
        raise m.NOT_TEXT.at(start)
    return text


def is_guessed(data: bytes) -> bool:
    """Whether `decode` has to take some bytes as Windows-1252, though they could be in another code page."""
    return not _wide_encoding(data) and data.decode("utf-8", "ignore").encode() != data


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096].rstrip(b"\0")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > min(even, odd) * 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def tidy(text: str) -> str:
    """`text` with plain newlines, and without the marks that editors put at its ends."""
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    return text if text.isascii() and "\r" not in text else LINE_END.sub("\n", text)


class Source:
    """One file, or one piece of text from the command line."""

    def __init__(self, name: str, text: str, encoding_is_guessed: bool = False, is_library: bool = False) -> None:
        self.name = name
        self.text = text
        self.encoding_is_guessed = encoding_is_guessed
        self.is_library = is_library

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")

    @cached_property
    def line_starts(self) -> list[int]:
        return [0, *accumulate(len(line) + 1 for line in self.lines[:-1])]


class Span(NamedTuple):
    """The characters from `start` up to `end`."""

    source: Source
    start: int
    end: int

    @property
    def place(self) -> Place:
        source, start, end = self
        starts = source.line_starts
        row = bisect_right(starts, start) - 1
        line, column = source.lines[row], start - starts[row]
        return tuple.__new__(Place, (source.name, row + 1, column + 1, min(end - start, len(line) - column), line))

    @property
    def text(self) -> str:
        """As written, but on one line and without comments."""
        text = self.source.text[self.start : self.end]
        return " ".join(line.partition("#")[0].strip() for line in text.split("\n")) if "\n" in text else text

    def to(self, last: Span) -> Span:
        return tuple.__new__(Span, (self.source, self.start, last.end))
