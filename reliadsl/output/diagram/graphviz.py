"""Lay a graph out and draw it, with the system's Graphviz or else the one inside pygraphviz."""

from __future__ import annotations

import shutil
import subprocess
import sys
from collections.abc import Sequence
from importlib.util import find_spec

import pydot

from reliadsl.base.diagnostics import error

FORMATS = ("svg", "png", "pdf", "dot")

_SECONDS = 120
_DOTS_PER_INCH = 200
_MOST_INCHES = 25
# In a process of its own, as `dot` is: Ctrl-C stops it, and what its font library prints stays out of the way.
_BUNDLED = """
import sys, pygraphviz
graph = pygraphviz.AGraph(string=sys.stdin.buffer.read().decode())
sys.stdout.buffer.write(graph.draw(prog=sys.argv[1], format=sys.argv[2], args=" ".join(sys.argv[3:])))
"""


class Diagram(pydot.Dot):
    """A pydot graph whose `write_svg`, `create_png` and the like need no Graphviz on the system."""

    def create(  # type: ignore[override]  # pydot gives bytes too, whatever it declares.
        self, prog: list[str] | tuple[str] | str | None = None, format: str = "ps", encoding: str | None = None
    ) -> bytes:
        engine, *arguments = [prog or self.prog] if prog is None or isinstance(prog, str) else prog
        if format == "png" and self.get("dpi") is None:
            arguments[:0] = [f"-Gdpi={_DOTS_PER_INCH}", f"-Gsize={self.get('size') or _MOST_INCHES}"]
        return _draw(self.to_string(), engine, format, arguments)

    def as_file(self, format: str) -> bytes:
        """The content of a file in one of `FORMATS`. A .dot file is the source, free to be laid out again."""
        return self.to_string().encode() if format == "dot" else self.create(format=format)

    def _repr_svg_(self) -> str:
        return self.create(format="svg").decode()


def _draw(source: str, engine: str, format: str, arguments: Sequence[str]) -> bytes:
    commands = [[sys.executable, "-P", "-c", _BUNDLED, engine, format, *arguments]] if find_spec("pygraphviz") else []
    if program := shutil.which(engine):
        commands.insert(0, [program, f"-T{format}", *arguments])
    if not commands:
        hint = "install Graphviz and put its `dot` on the PATH; a .dot file needs no Graphviz"
        raise error(f"drawing the diagram as {format} needs Graphviz, which was not found", hint=hint)
    for command in commands:
        try:
            done = subprocess.run(command, input=source.encode(), capture_output=True, timeout=_SECONDS)
        except subprocess.TimeoutExpired:
            hint = "write a .dot file, and lay it out with Graphviz's sfdp"
            raise error(f"the diagram was not laid out within {_SECONDS} seconds", hint=hint) from None
        if done.returncode == 0 and done.stdout:
            return done.stdout
    reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    raise error(f"Graphviz could not draw the diagram as {format}: {reason}", hint="a .dot file needs no Graphviz")
