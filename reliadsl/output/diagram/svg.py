"""Subscripts in Graphviz's SVG, mended.

Graphviz places each piece of a line by the widths of the font that it measured, which the reader may not have, and
lowers it by `baseline-shift`, which not every viewer knows.
"""

from __future__ import annotations

import re

_LINE = re.compile(r'<text [^<>]* y="([^"]*)"[^<>]*>[^<>]*</text>(?:\s*<text [^<>]* y="\1"[^<>]*>[^<>]*</text>)+')
_PIECE = re.compile(r"<text ([^<>]*)>([^<>]*)</text>")
_SHIFT = re.compile(r' baseline-shift="(\w+)"')
_DROPS = {"sub": 0.25, "super": -0.4}
_SCRIPT_SIZE = 0.75


def with_whole_lines(svg: str) -> str:
    return _LINE.sub(lambda line: _joined(line[0]) if _SHIFT.search(line[0]) else line[0], svg)


def _joined(line: str) -> str:
    pieces = _PIECE.findall(line)
    size, drop, spans = float(re.findall(r'font-size="([\d.]+)"', line)[0]), 0.0, []
    for attributes, text in pieces:
        shift = _SHIFT.search(attributes)
        own = size * _DROPS[shift[1]] if shift else 0.0
        spans.append(
            f'<tspan dy="{own - drop:.2f}" font-size="{size * (_SCRIPT_SIZE if shift else 1):.2f}">{text}</tspan>'
        )
        drop = own
    return f"<text {_SHIFT.sub('', pieces[0][0])}>{''.join(spans)}</text>"
