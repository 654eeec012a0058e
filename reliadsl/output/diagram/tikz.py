"""A graph that Graphviz has laid out, as a TikZ picture. LaTeX sets its text, in the document's own font."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator, Mapping
from typing import Any

from reliadsl.output import tex

_SCALE = 0.85
"""Of the text. Formulas need more room than Graphviz left for their characters."""
_HEAD = r"""% Needs \usepackage{tikz} and \usetikzlibrary{arrows.meta, shapes.geometric}.
\begin{tikzpicture}[x=1bp, y=1bp, >={Stealth[length=6bp]}, inner sep=0pt, line width=0.6bp]"""
_DOCUMENT = r"""\documentclass{article}
\usepackage{tikz}
\usetikzlibrary{arrows.meta, shapes.geometric}
\begin{document}
\setbox0=\hbox{%
PICTURE}
% The page is as large as the picture.
\ifdefined\pdfpagewidth\else\let\pdfpagewidth\pagewidth\let\pdfpageheight\pageheight\fi
\pdfpagewidth=\dimexpr\wd0+12pt\relax \pdfpageheight=\dimexpr\ht0+\dp0+12pt\relax
\hoffset=\dimexpr6pt-1in\relax \voffset=\hoffset
\shipout\box0
\end{document}
"""
_SHAPES = {
    "box": "draw",
    "circle": "draw, circle",
    "point": "circle",
    "ellipse": "draw, ellipse",
    "diamond": "draw, diamond",
}
_STYLES = {"rounded": "rounded corners=8bp", "dashed": "dashed", "dotted": "densely dotted"}


def picture(layout: Mapping[str, Any]) -> str:
    """`layout` is Graphviz's JSON."""
    objects = layout.get("objects", [])
    frames = [line for item in objects if "bb" in item and item["name"].startswith("cluster") for line in _frame(item)]
    nodes = [line for item in objects if "pos" in item for line in _node(item)]
    edges = [line for edge in layout.get("edges", []) if "pos" in edge for line in _edge(edge)]
    body = [*frames, *nodes, *edges, *_title(layout)]
    colours = dict.fromkeys(re.findall(r"=rgb([0-9A-F]{6})\b", "".join(body)))
    defined = [rf"\definecolor{{rgb{colour}}}{{HTML}}{{{colour}}}" for colour in colours]
    return "\n  ".join([_HEAD, *defined, *body]) + "\n\\end{tikzpicture}%\n"


def document(layout: Mapping[str, Any]) -> str:
    return _DOCUMENT.replace("PICTURE", picture(layout))


def _frame(cluster: Mapping[str, Any]) -> Iterator[str]:
    left, bottom, right, top = cluster["bb"].split(",")
    yield rf"\draw[{_options(*_pen(cluster))}] ({left},{bottom}) rectangle ({right},{top});"
    yield from _title(cluster)


def _title(item: Mapping[str, Any]) -> Iterator[str]:
    """Of a graph or a frame."""
    if "lp" in item and (text := _text(item)):
        x, y = map(float, item["lp"].split(","))
        yield rf"\node[{_font(item)}, anchor=west] at ({x - 36 * float(item['lwidth']):.1f},{y:.1f}) {{{text}}};"


def _node(node: Mapping[str, Any]) -> Iterator[str]:
    width, height, shape = 72 * float(node["width"]), 72 * float(node["height"]), node.get("shape", "ellipse")
    x, y = map(float, node["pos"].split(","))
    text = _text(node, formulas="filled" in node.get("style", ""))
    if shape == "house":
        corners = [(0, 1), (1, 0.3), (1, -0.8), (-1, -0.8), (-1, 0.3)]
        path = " -- ".join(f"({x + a * width / 2:.1f},{y + b * height / 2:.1f})" for a, b in corners)
        yield rf"\draw {path} -- cycle;"
    elif shape in _SHAPES:
        filled = shape == "point" or "filled" in node.get("style", "")
        fill = f"fill={_colour(node, 'fillcolor', 'black' if shape == 'point' else 'white')}" * filled
        size = f"minimum width={width:.1f}bp, minimum height={height:.1f}bp"
        yield rf"\node[{_options(_SHAPES[shape], *_pen(node), fill, size, _font(node))}] at ({x},{y}) {{{text}}};"
    elif text and 'ALIGN="LEFT"' in node["label"]:
        yield rf"\node[{_font(node)}, anchor=west] at ({x - width / 2 + 2:.1f},{y}) {{{text}}};"
    elif text:
        yield rf"\node[{_font(node)}] at ({x},{y}) {{{text}}};"


def _edge(edge: Mapping[str, Any]) -> Iterator[str]:
    parts = edge["pos"].split()
    tips = {part[0]: part[2:] for part in parts if part[0] in "se"}
    points = [part for part in parts if part[0] not in "se"]
    # TikZ ends a path at the arrow's tip, and Graphviz at its base.
    points[0], points[-1] = tips.get("s", points[0]), tips.get("e", points[-1])
    path = f"({points[0]})"
    for k in range(1, len(points) - 2, 3):
        before, first, second, end = points[k - 1 : k + 3]
        straight = first == before and second == end
        path += f" -- ({end})" if straight else f" .. controls ({first}) and ({second}) .. ({end})"
    arrow = ("<" * ("s" in tips) + "-" + ">" * ("e" in tips)) * bool(tips)
    hollow = ">={Stealth[open, length=6bp]}" * (edge.get("arrowhead") == "empty")
    yield rf"\draw[{_options(hollow, arrow, *_pen(edge))}] {path};"
    if "lp" in edge and (text := _text(edge, formulas=True)):
        yield rf"\node[{_font(edge)}] at ({edge['lp']}) {{{text}}};"


def _options(*options: str) -> str:
    return ", ".join(filter(None, options))


def _pen(item: Mapping[str, Any]) -> list[str]:
    styles = [_STYLES.get(style, "") for style in item.get("style", "").split(",")]
    return [f"draw={_colour(item, 'color')}", *styles]


def _colour(item: Mapping[str, Any], key: str, default: str = "black") -> str:
    """A colour that is given by name is read from what Graphviz would draw."""
    colour = item.get(key) or default
    drawn = (op["color"] for op in item.get("_draw_", []) if op["op"] == {"fillcolor": "C", "color": "c"}.get(key))
    colour = colour if colour.startswith("#") or colour == default else next(drawn, default)
    return f"rgb{colour[1:7].upper()}" if colour.startswith("#") else colour


def _font(item: Mapping[str, Any]) -> str:
    align = "left" if 'ALIGN="LEFT"' in item.get("label", "") else "center"
    return f"align={align}, text={_colour(item, 'fontcolor')}, font={_size(item.get('fontsize') or 14)}"


def _size(points: str | float) -> str:
    return rf"\fontsize{{{_SCALE * float(points):.1f}}}{{{1.2 * float(points) + 2:.1f}}}\selectfont"


def _text(item: Mapping[str, Any], formulas: bool = False) -> str:
    label = item.get("label", "")
    if label == r"\N":
        label = item["name"]
    rows = re.findall(r"<TD[^<>]*>(.*?)</TD>", label) or [html.escape(row) for row in label.split(r"\n")]
    return r" \\ ".join(rf"{{{_row(row, formulas)}}}" for row in rows) if any(row.strip() for row in rows) else ""


def _row(row: str, formulas: bool) -> str:
    def piece(match: re.Match[str]) -> str:
        if match["script"]:
            inner = _words(match["inner"])
            return f"${'_' if match['script'] == 'SUB' else '^'}{{{_in_math(inner)}}}$"
        if match["letter"]:
            return f"${match['letter']}$"
        if match["size"]:
            return _size(match["size"]) + " "
        return {"<B>": r"\bfseries "}.get(match[0], "") if match[0].startswith("<") else _words(match[0])

    # A letter on its own is a symbol, unless it is a unit or in small print.
    symbol = r"(?<![\w'])(?<!\d )[A-Za-z](?![\w'])" if formulas and "<FONT" not in row else r"(?<!\w)[A-Za-z](?=<SU)"
    pieces = (
        rf"<(?P<script>SU[BP])>(?P<inner>.*?)</SU[BP]>|(?P<letter>{symbol}|(?<=\d)[A-Za-z](?=<SU))"
        r'|<FONT POINT-SIZE="(?P<size>\d+)"[^<>]*>|<[^<>]*>|&\w+;|\\\\|.'
    )
    indent = len(row) - len(row.lstrip(" "))
    return "~" * indent + re.sub(r"(?<!\\)\$\$", "", re.sub(pieces, piece, row[indent:]))


def _in_math(text: str) -> str:
    """Without amsmath, \\textnormal would keep its full size in a script; \\mathrm shrinks, but takes no accents."""
    parts = re.split(r"(?<!\\)\$", text)
    return "".join(
        part
        if k % 2 or re.fullmatch(r"[A-Za-z]?|[-\d./() ]*", part)
        else rf"\{'mathrm' if re.fullmatch('[A-Za-z0-9, ]*', part) else 'textnormal'}{{{part}}}"
        for k, part in enumerate(parts)
    )


def _words(text: str) -> str:
    return tex.words(html.unescape(text).replace("\\\\", "\\"))
