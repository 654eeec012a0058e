"""Lay a graph out and draw it, with the system's Graphviz or else the one inside pygraphviz."""

from __future__ import annotations

import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import pydot

from reliadsl.base.diagnostics import error
from reliadsl.output import files
from reliadsl.output.diagram import tikz
from reliadsl.output.diagram.svg import with_whole_lines

_PICTURES = ("svg", "png", "pdf", "tex", "tikz")
FORMATS = (*_PICTURES, "dot")

_SECONDS = 120
_DOTS_PER_INCH = 200
_MOST_INCHES = 25
_NEXT = "\n// next graph\n"
# In a process of its own, as `dot` is: Ctrl-C stops it, and what its font library prints stays out of the way.
_BUNDLED = f"""
import sys, pygraphviz
for source in sys.stdin.buffer.read().decode().split({_NEXT!r}):
    graph = pygraphviz.AGraph(string=source)
    sys.stdout.buffer.write(graph.draw(prog=sys.argv[1], format=sys.argv[2], args=" ".join(sys.argv[3:])))
"""


class Diagram(pydot.Dot):
    """A pydot graph whose `write_svg`, `create_png` and the like need no Graphviz on the system."""

    def create(  # type: ignore[override]  # pydot gives bytes too, whatever it declares.
        self, prog: list[str] | tuple[str] | str | None = None, format: str = "ps", encoding: str | None = None
    ) -> bytes:
        engine, *arguments = [prog or self.prog] if prog is None or isinstance(prog, str) else prog
        source = self.to_string()
        if format in _PICTURES and engine == "dot" and self.get("layout") is None:
            from reliadsl.output.diagram.arranging import arranged

            with suppress(ValueError):  # A Graphviz that writes no JSON can still draw.
                source = arranged(self, lambda parts: _layouts(parts, engine, arguments)) or source
        if format in ("tex", "tikz"):
            (layout,) = _layouts([source], engine, arguments)
            return (tikz.document if format == "tex" else tikz.picture)(layout).encode()
        if format == "png" and self.get("dpi") is None:
            arguments[:0] = [f"-Gdpi={_DOTS_PER_INCH}", f"-Gsize={self.get('size') or _MOST_INCHES}"]
        drawn = _draw(source, engine, format, arguments)
        return with_whole_lines(drawn.decode()).encode() if format == "svg" else drawn

    def as_file(self, format: str) -> bytes:
        """The content of a file in one of `FORMATS`. A .dot file is the source, free to be laid out again."""
        return self.to_string().encode() if format == "dot" else self.create(format=format)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file in the format of its suffix."""
        suffix = os.path.splitext(path)[1].lstrip(".").lower()
        if suffix not in FORMATS:
            raise ValueError(f"{os.fspath(path)!r} must end in one of: .{', .'.join(FORMATS)}")
        files.write(os.fspath(path), self.as_file(suffix))

    def _repr_svg_(self) -> str:
        return self.create(format="svg").decode()


def _layouts(sources: Sequence[str], engine: str, arguments: Sequence[str]) -> list[Any]:
    """Of several graphs, in one run."""
    text = _draw(_NEXT.join(sources), engine, "json", arguments).decode(errors="replace")
    return [json.loads(part, strict=False) for part in re.split(r"(?m)^(?=\{)", text)[1:]]


def _draw(source: str, engine: str, format: str, arguments: Sequence[str]) -> bytes:
    commands = [[sys.executable, "-P", "-c", _BUNDLED, engine, format, *arguments]] if find_spec("pygraphviz") else []
    if program := shutil.which(engine):
        commands.insert(0, [program, f"-T{format}", *arguments])
    if not commands:
        hint = "install Graphviz and put its `dot` on the PATH; a .dot file needs no Graphviz"
        raise error("drawing the diagram needs Graphviz, which was not found", hint=hint)
    for command in commands:
        try:
            done = subprocess.run(command, input=source.encode(), capture_output=True, timeout=_SECONDS)
        except subprocess.TimeoutExpired:
            hint = "write a .dot file, and lay it out with Graphviz's sfdp"
            raise error(f"the diagram was not laid out within {_SECONDS} seconds", hint=hint) from None
        if done.returncode == 0 and done.stdout:
            return done.stdout
    reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    raise error(f"Graphviz could not draw the diagram: {reason}", hint="a .dot file needs no Graphviz")
