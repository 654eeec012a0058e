"""A reliability block diagram (IEC 61078): the system works while a path of working blocks leads through it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from reliadsl.base.diagnostics import ModelError, Place, error
from reliadsl.output.diagram import labels
from reliadsl.output.diagram.gates import ALWAYS, NEVER, Gate, Input, Words, renamed
from reliadsl.output.diagram.graphviz import Diagram
from reliadsl.output.diagram.sketch import TEXT_SIZE, Sketch
from reliadsl.output.digits import given

MOST_BLOCKS = 250
_MOST_COPIES = 4
_PAGE_WIDTH = 900
_GAP, _MARGIN = 14, 8
_TREE = "draw it as a fault tree, with --view tree"


class _Piece(NamedTuple):
    size: complex
    entry: float
    """How far below its top the line comes in, on the left."""
    exit: float
    draw: Callable[[complex], None]
    """From its top left corner."""


def block_diagram(top: Gate, title: str, place: Place) -> Diagram:
    for gate in top.below():
        if reason := _obstacle(gate):
            raise error(f"the logic is not series, parallel and voting: {reason}", place, _TREE)
    return _Blocks(place).drawn(top, title)


def _obstacle(gate: Gate) -> str | None:
    if gate in (ALWAYS, NEVER):
        return f"with these parameters it is {gate.words.title} down"
    if gate.kind == "undeveloped":
        return f"`{gate.words.title}` is no weighted count of items"
    if gate.kind in ("not", "xor"):
        name = next(below.words.name for below in gate.below() if not below.inputs)
        return f"it has {'a NOT' if gate.kind == 'not' else 'an XOR'} gate above {name}"
    return None


class _Blocks:
    def __init__(self, place: Place) -> None:
        self.sketch, self.place = Sketch(), place
        self.blocks: Counter[str] = Counter()
        self.notes: dict[str, None] = {}
        self.start = ""

    def drawn(self, top: Gate, title: str) -> Diagram:
        whole = self._piece(Input(top), False, _PAGE_WIDTH, framed=False)
        first, last = whole.entry * 1j, whole.size.real + 2 * _GAP + whole.exit * 1j
        self.start = self.sketch.node(first, 6 + 6j, shape="point", fillcolor=labels.INK)
        self.sketch.node(last, 6 + 6j, shape="point", fillcolor=labels.INK)
        self._line(first, first + _GAP)
        self._line(last - _GAP, last)
        whole.draw(complex(_GAP))
        if any(count > 1 for name, count in self.blocks.items() if name):
            self.notes["blocks with the same name are one item"] = None
        return self.sketch.finished(title, list(self.notes))

    def _piece(self, use: Input, weighted: bool, room: float, framed: bool = True) -> _Piece:
        gate, weight = use.gate, f"weight {given(use.weight, 6)}" * weighted
        if not gate.inputs:
            return self._block(gate, weight)
        name = ", ".join(filter(None, [gate.words.name, weight])) * framed
        room -= 2 * _MARGIN * bool(name) + 4 * _GAP * (gate.kind != "or")
        pieces = [self._piece(one, gate.is_weighted, room) for given in gate.inputs for one in _copies(given)]
        inner = self._series(pieces, room) if gate.kind == "or" else self._parallel(pieces, gate)
        return self._framed(inner, name, gate.words.description) if name else inner

    def _block(self, gate: Gate, weight: str) -> _Piece:
        words = gate.words
        text = words.name if gate.lean else words.opposite or words.title
        self.blocks[text * (gate.kind == "basic")] += 1
        if self.blocks.total() > MOST_BLOCKS:
            raise self._too_large()
        rows = [*labels.lines([text], 26), *(labels.small(x, 9) for x in labels.lines([words.description, weight], 24))]
        width, height = labels.extent(rows, TEXT_SIZE)
        size = complex(max(width + 10, 44), height + 10)
        style = {} if gate.kind == "basic" else {"style": "dashed"}

        def draw(corner: complex) -> None:
            self.sketch.node(corner + size / 2, size, rows, **style)

        return _Piece(size, size.imag / 2, size.imag / 2, draw)

    def _too_large(self) -> ModelError:
        hint = f"draw one part of it with --gate NAME, or {_TREE}"
        return error(f"the block diagram is too large to read: it has more than {MOST_BLOCKS} blocks", self.place, hint)

    def _series(self, pieces: Sequence[_Piece], room: float) -> _Piece:
        rows: list[list[_Piece]] = [[]]
        for piece in pieces:
            if rows[-1] and sum(one.size.real + _GAP for one in rows[-1]) + piece.size.real > room:
                rows.append([])
            rows[-1].append(piece)
        return self._row(pieces) if len(rows) == 1 else self._wrapped(list(map(self._row, rows)))

    def _row(self, pieces: Sequence[_Piece]) -> _Piece:
        corners, point = [], 0j
        for piece in pieces:
            corners.append(point - piece.entry * 1j)
            point = corners[-1] + piece.size.real + _GAP + piece.exit * 1j
        top = min(corner.imag for corner in corners)
        bottom = max((corner + piece.size).imag for corner, piece in zip(corners, pieces, strict=True))

        def draw(origin: complex) -> None:
            for piece, corner in zip(pieces, corners, strict=True):
                piece.draw(at := origin + corner - top * 1j)
                if corner.real:
                    self._line(at + piece.entry * 1j - _GAP, at + piece.entry * 1j)

        return _Piece(complex(point.real - _GAP, bottom - top), -top, point.imag - top, draw)

    def _wrapped(self, rows: Sequence[_Piece]) -> _Piece:
        """As text is: the line runs back from the end of each row to the start of the next."""
        width = max(row.size.real for row in rows) + 2 * _GAP
        tops = [sum(row.size.imag + 2 * _GAP for row in rows[:k]) for k in range(len(rows) + 1)]

        def draw(origin: complex) -> None:
            way = [origin + rows[0].entry * 1j]
            for row, top in zip(rows, tops, strict=False):
                row.draw(corner := origin + _GAP + top * 1j)
                entry, end = corner + row.entry * 1j, corner + row.size.real + row.exit * 1j
                self._line(*way, *[entry - _MARGIN] * bool(top), entry)
                back = corner + (row.size.imag + _GAP) * 1j
                way = [end, end + _MARGIN, back + row.size.real + _MARGIN, back - _MARGIN]
            self._line(way[0], complex(origin.real + width, way[0].imag))

        return _Piece(complex(width, tops[-1] - 2 * _GAP), rows[0].entry, tops[-2] + rows[-1].exit, draw)

    def _parallel(self, pieces: Sequence[_Piece], gate: Gate) -> _Piece:
        width = max(piece.size.real for piece in pieces) + 2 * _GAP
        tops = [sum(piece.size.imag + _MARGIN for piece in pieces[:k]) for k in range(len(pieces) + 1)]
        middle = (pieces[0].entry + tops[-2] + pieces[-1].entry) / 2
        voter = self._voter(gate) if gate.kind == "vote" else []
        across = labels.extent(voter, TEXT_SIZE)[0] + 8 if voter else 0

        def draw(origin: complex) -> None:
            entry, end = origin + middle * 1j, origin + width + middle * 1j
            for piece, top in zip(pieces, tops, strict=False):
                piece.draw(corner := origin + (width - piece.size.real) / 2 + top * 1j)
                left, right = corner + piece.entry * 1j, corner + piece.size.real + piece.exit * 1j
                self._line(entry, complex(entry.real, left.imag), left)
                self._line(right, complex(end.real, right.imag), end)
            if voter:
                self._line(end, end + _MARGIN)
                self.sketch.node(end + _MARGIN + across / 2, complex(across, 30), voter, shape="ellipse")

        return _Piece(complex(width + (across + _MARGIN) * bool(voter), tops[-1] - _MARGIN), middle, middle, draw)

    def _voter(self, gate: Gate) -> list[str]:
        """The gate says how much must fail, and this how much must work."""
        if gate.is_weighted:
            self.notes["Σ: the weights of the branches that work are added up"] = None
            return labels.lines([f"Σ {'≥' if gate.strict else '>'} {given(gate.total - gate.level, 6)}"], 40)
        self.notes["k/n: at least k of the n branches must work"] = None
        return [f"{gate.total - gate.level + 1:.0f}/{gate.total:.0f}"]

    def _framed(self, inner: _Piece, name: str, description: str) -> _Piece:
        described = labels.lines([description], max(24, int(inner.size.real / 6)))
        rows = [*labels.lines([name], 60), *(labels.small(line, 9) for line in described)]
        width, height = labels.extent(rows, TEXT_SIZE)
        size = complex(max(inner.size.real, width) + 2 * _MARGIN, inner.size.imag + height + 2 * _MARGIN)
        inset = complex((size.real - inner.size.real) / 2, height + _MARGIN)

        def draw(origin: complex) -> None:
            self.sketch.node(origin + size / 2, size, style='"rounded,dashed"', color=labels.FRAME)
            self.sketch.text(origin + _MARGIN + 3j, rows)
            inner.draw(origin + inset)
            left, right = origin + inset + inner.entry * 1j, origin + inset + inner.size.real + inner.exit * 1j
            self._line(left - inset.real, left)
            self._line(right, right + inset.real)

        return _Piece(size, inset.imag + inner.entry, inset.imag + inner.exit, draw)

    def _line(self, *corners: complex) -> None:
        self.sketch.line(self.start, self.start, *corners)


def _copies(use: Input) -> Iterator[Input]:
    """Each of a few copies; of many, the first and the last."""
    if not use.each:
        yield use
        return
    array = use.each.rpartition("[")[0]
    for number in range(1, use.copies + 1) if use.copies <= _MOST_COPIES else (1, 0, use.copies):
        rest = Gate("undeveloped", words=Words(title=f"{use.copies - 2:,} more"))
        yield Input(renamed(use.gate, use.each, f"{array}[{number}]") if number else rest, weight=use.weight)
