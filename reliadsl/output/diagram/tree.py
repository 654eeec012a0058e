"""A fault tree, with the symbols of IEC 61025.

A gate that is shared, or that would make its tree too wide or too deep, is drawn once as a tree of its own, and a
numbered transfer triangle stands wherever it is used. Many events under one gate hang in columns.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from reliadsl.output.diagram import labels
from reliadsl.output.diagram.gates import Gate, Input, Words
from reliadsl.output.diagram.graphviz import Diagram
from reliadsl.output.diagram.sketch import TEXT_SIZE, Sketch
from reliadsl.output.diagram.wording import listed
from reliadsl.output.digits import given

MOST_GATES = 40
_MOST_INPUTS, _MOST_BOXES = 60, 200
_PAGE_WIDTH, _MOST_LEVELS = 900, 5
_MOST_IN_A_ROW, _MOST_IN_A_COLUMN = 4, 10
_GAP, _STEM, _GATE, _EVENT = 12, 8, 32, 20
_SHAPES = {"basic": "circle", "undeveloped": "diamond", "house": "house"}

# Bézier outlines around 0, 32 points high.
_AND = [
    -15 + 16j,
    -15 + 16j,
    -15,
    -15,
    -15 - 21.3j,
    15 - 21.3j,
    15,
    15,
    15 + 16j,
    15 + 16j,
    15 + 16j,
    -15 + 16j,
    -15 + 16j,
]
_OR = [-15 + 16j, -15 + 2j, -14 - 9j, -16j, 14 - 9j, 15 + 2j, 15 + 16j, 7 + 8j, -7 + 8j, -15 + 16j]
_XOR = [*_OR, -15 + 16j, -16j, -16j, -16j, 15 + 16j, 15 + 16j]
_NOT = [-13 + 16j, -13 + 16j, -8j, -8j, -5.3 - 8j, -5.3 - 16j, -16j, 5.3 - 16j, 5.3 - 8j, -8j]
_NOT += [-8j, 13 + 16j, 13 + 16j, 13 + 16j, -13 + 16j, -13 + 16j]
_OUTLINES = {"and": (_AND, 16j), "or": (_OR, 10j), "vote": (_OR, 10j), "xor": (_XOR, 10j), "not": (_NOT, 16j)}


class _Branch(NamedTuple):
    """A box with its symbol, and all that hangs from it."""

    use: Input
    rows: Sequence[str]
    size: complex
    """Of the box."""
    columns: Sequence[Sequence[_Branch]] = ()
    """A column of one hangs straight from the gate; a longer one holds only events and transfers."""
    levels: int = 0

    @property
    def width(self) -> float:
        return max(self.size.real, _GATE + 8, sum(map(_column_width, self.columns)) + _GAP * (len(self.columns) - 1))


def _column_width(column: Sequence[_Branch]) -> float:
    return column[0].width if len(column) == 1 else max(one.size.real for one in column) + _EVENT + 2 * _STEM + 6


def fault_tree(top: Gate, title: str) -> Diagram:
    return _Tree(top).drawn(title)


class _Tree:
    def __init__(self, top: Gate) -> None:
        self.top, self.sketch = top, Sketch()
        self.gates = [gate for gate in top.below() if gate.inputs]
        self.developed: set[Gate] = set()
        self.uses: Counter[Gate] = Counter()
        for gate in self.gates:
            if (
                (gate is top or self.uses[gate])
                and len(self.developed) < MOST_GATES
                and self.uses.total() < _MOST_BOXES
            ):
                self.developed.add(gate)
                self.uses.update(one.gate for one in gate.inputs[:_MOST_INPUTS])
        self.transfers: dict[Gate, int] = {}
        self.notes: dict[str, None] = {}

    def drawn(self, title: str) -> Diagram:
        corner, bottom, trees = 0j, 0.0, [self.top]
        for gate in trees:
            branch = self._branch(Input(gate), is_root=True)
            room = 0 if gate is self.top else _EVENT + 2 * _STEM
            if corner.real and (corner.real + branch.width + room > _PAGE_WIDTH or gate is trees[1]):
                corner = complex(0, bottom + 3 * _GAP)
            middle = corner + max(branch.width / 2, branch.size.real / 2 + room)
            box, lowest = self._draw(branch, middle, branch.size.imag)
            if room:
                side = middle + complex(-branch.size.real, branch.size.imag) / 2
                triangle = self._triangle(side - _EVENT - 4, gate)
                self.sketch.line(triangle, box, side - _EVENT + 3, side)
            corner, bottom = middle + branch.width / 2 + 3 * _GAP, max(bottom, lowest)
            trees += list(self.transfers)[len(trees) - 1 :]
        if left := len(self.gates) - len(self.developed):
            self.notes[f"diamond: not developed, which leaves out {left:,} of the {len(self.gates):,} gates"] = None
            self.notes["--gate NAME draws the tree below one of them"] = None
        return self.sketch.finished(title, list(self.notes))

    def _branch(self, use: Input, weighted: bool = False, is_root: bool = False) -> _Branch:
        gate = use.gate
        if gate not in self.developed or (self.uses[gate] > 1 and not is_root and not _is_negated_event(gate)):
            return _boxed(use, weighted)
        leaf = _boxed(use, weighted, apart=is_root)
        inputs = list(gate.inputs[:_MOST_INPUTS])
        if more := len(gate.inputs) - len(inputs):
            inputs.append(Input(Gate("undeveloped", words=Words(title=f"and {more:,} more"))))
        hanging = [self._branch(one, gate.is_weighted) for one in inputs]
        hanging = [_boxed(one.use, gate.is_weighted) if one.levels >= _MOST_LEVELS else one for one in hanging]
        while (whole := leaf._replace(columns=_columns(hanging))).width > _PAGE_WIDTH:
            if (widest := max((one for one in hanging if one.columns), key=lambda b: b.width, default=None)) is None:
                break
            hanging = [_boxed(one.use, gate.is_weighted) if one is widest else one for one in hanging]
        return whole._replace(levels=1 + max(one.levels for one in hanging))

    def _draw(self, branch: _Branch, top: complex, height: float) -> tuple[str, float]:
        """From the middle of its top edge, with a box as high as its neighbours'. Gives its node and its lowest y."""
        sketch, gate = self.sketch, branch.use.gate
        box = self._box(branch, top + height / 2 * 1j, complex(branch.size.real, height))
        foot = top + (height if branch.rows else 0) * 1j
        head = top + (height + _STEM) * 1j
        if not branch.columns:
            sketch.line(box, self._end(gate, head + _EVENT / 2 * 1j), foot, head)
            return box, head.imag + _EVENT
        centre = head + _GATE / 2 * 1j
        outline, outlet = _OUTLINES[gate.kind]
        symbol = sketch.node(centre, complex(_GATE, _GATE), shape="none", tooltip=gate.kind)
        sketch.curve(symbol, symbol, [centre + point for point in outline], penwidth=1.3)
        sketch.line(box, symbol, foot, head)
        if gate.kind == "vote":
            self._mark_vote(gate, centre)
        bus, lowest = centre.imag + _GATE / 2 + _STEM, 0.0
        left = top.real - (sum(map(_column_width, branch.columns)) + _GAP * (len(branch.columns) - 1)) / 2
        row = max((column[0].size.imag for column in branch.columns if len(column) == 1), default=0)
        for column in branch.columns:
            x = left + (_column_width(column) / 2 if len(column) == 1 else 0)
            way = [centre + outlet, complex(top.real, bus), complex(x, bus)]
            if len(column) == 1:
                node, y = self._draw(column[0], complex(x, bus + _STEM), row)
                sketch.line(symbol, node, *way, complex(x, bus + _STEM))
            else:
                y = self._draw_column(column, symbol, way)
            left, lowest = left + _column_width(column) + _GAP, max(lowest, y)
        return box, lowest

    def _draw_column(self, column: Sequence[_Branch], symbol: str, way: list[complex]) -> float:
        width, corner = max(one.size.real for one in column), way[-1] + _STEM * 1j
        for one in column:
            height = max(one.size.imag, _EVENT)
            side = corner + height / 2 * 1j + _STEM
            box = self._box(one, side + width / 2, complex(width, height))
            self.sketch.line(symbol, box, *way, side - _STEM, side)
            end = self._end(one.use.gate, side + width + _STEM + _EVENT / 2)
            reach = _STEM + 3 * (one.use.gate in self.developed)
            self.sketch.line(box, end, side + width, side + width + reach)
            corner, way = corner + (height + _STEM) * 1j, [side - _STEM]
        return corner.imag - _STEM

    def _box(self, branch: _Branch, centre: complex, size: complex) -> str:
        if not branch.rows:
            return self.sketch.node(centre, 1 + 1j, shape="none")
        if branch.use.each:
            edge, wide, high = centre + size.conjugate() / 2, size.real, size.imag * 1j
            box = self.sketch.node(centre, size, branch.rows)
            behind = [edge - wide + 3, edge - wide + 3 - 3j, edge + 3 - 3j, edge + 3 - 3j + high, edge - 3j + high]
            self.sketch.line(box, box, *behind)
            return box
        return self.sketch.node(centre, size, branch.rows)

    def _end(self, gate: Gate, centre: complex) -> str:
        if gate in self.developed:
            self.notes["triangle: continued at the triangle with the same number"] = None
            return self._triangle(centre, gate)
        return self.sketch.node(centre, complex(_EVENT, _EVENT), shape=_SHAPES.get(gate.kind, "diamond"), penwidth=1.3)

    def _triangle(self, centre: complex, gate: Gate) -> str:
        number = self.transfers.setdefault(gate, len(self.transfers) + 1)
        node = self.sketch.node(centre + 4j, 12 + 12j, [labels.small(str(number), 9, labels.INK)], shape="none")
        self.sketch.line(node, node, centre - 10j, centre + 14 + 10j, centre - 14 + 10j, centre - 10j)
        return node

    def _mark_vote(self, gate: Gate, centre: complex) -> None:
        if gate.is_weighted:
            self.notes["Σ: the weights of the inputs that hold are added up"] = None
            text = f"Σ {'>' if gate.strict else '≥'} {given(gate.level, 6)}"
        else:
            self.notes["k/n: at least k of the n inputs"] = None
            text = f"{gate.level:.0f}/{gate.total:.0f}"
        if len(text) <= 3:
            self.sketch.node(centre + 1j, 20 + 12j, [labels.small(text, 10, labels.INK)], shape="none")
        else:
            self.sketch.text(centre + _GATE / 2 + 2 - 9j, labels.lines([text], len(text)))


def _boxed(use: Input, weighted: bool, apart: bool = True) -> _Branch:
    """With nothing below it. A gate with no name needs no box, unless it stands `apart` from its inputs or its use."""
    title, description = use.gate.words.title, use.gate.words.description
    if apart and not title:
        description = "gate over " + listed([gate.words.name for gate in use.gate.below() if not gate.inputs], 2)
    remarks = [f"{use.copies:,} copies"] * bool(use.each) + [f"weight {given(use.weight, 6)}"] * weighted
    described = labels.lines([description, ", ".join(remarks)], 24)
    rows = [*labels.lines([title], 26), *(labels.small(line, 9) for line in described)]
    width, height = labels.extent(rows, TEXT_SIZE)
    return _Branch(use, rows, complex(max(width + 8, 44), height + 6) if rows else 0j)


def _is_negated_event(gate: Gate) -> bool:
    return gate.kind == "not" and not gate.words.title and not gate.inputs[0].gate.inputs


def _columns(hanging: Sequence[_Branch]) -> list[list[_Branch]]:
    ends = [one for one in hanging if not one.columns]
    if len(hanging) <= _MOST_IN_A_ROW or len(ends) < 2:
        return [[one] for one in hanging]
    count = min(math.ceil(len(ends) / _MOST_IN_A_COLUMN), max(1, int(_PAGE_WIDTH / (_column_width(ends) + _GAP))))
    length = math.ceil(len(ends) / count)
    others = [[one] for one in hanging if one.columns]
    return [*(ends[k : k + length] for k in range(0, len(ends), length)), *others]
