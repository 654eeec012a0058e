"""Between the editor's positions and ours. The protocol ends lines only at CR and LF; a model's also end at U+2028."""

from __future__ import annotations

import re
from bisect import bisect_right

from lsprotocol import types as lsp
from pygls.workspace import PositionCodec

from reliadsl.base.diagnostics import Place
from reliadsl.language.source import LINE_END

_PROTOCOL_LINE_END = re.compile("\r\n?|\n")


class Positions:
    """In the text as the editor has it."""

    def __init__(self, text: str, codec: PositionCodec) -> None:
        self._text, self._units = text, codec.client_num_units
        self._theirs = [0, *(end.end() for end in _PROTOCOL_LINE_END.finditer(text))]
        self._ours = [len(text) - len(text.lstrip("\ufeff")), *(end.end() for end in LINE_END.finditer(text))]

    def row_and_column(self, position: lsp.Position) -> tuple[int, int]:
        """Ours, from 0."""
        offset, left = self._theirs[min(position.line, len(self._theirs) - 1)], position.character
        while left > 0 and offset < len(self._text) and self._text[offset] not in "\r\n":
            left -= self._units(self._text[offset])
            offset += 1
        row = max(bisect_right(self._ours, offset) - 1, 0)
        return row, max(offset - self._ours[row], 0)

    def range_of(self, place: Place) -> lsp.Range:
        start = self._ours[min(place.line, len(self._ours)) - 1] + place.column - 1
        return lsp.Range(self._position(start), self._position(start + place.length))

    def _position(self, offset: int) -> lsp.Position:
        row = bisect_right(self._theirs, offset) - 1
        return lsp.Position(row, self._units(self._text[self._theirs[row] : offset]))
