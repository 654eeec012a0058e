"""Semi-Markov kernels, `after D prob p`: a variable holds the line that was drawn, and only that line is enabled."""

from __future__ import annotations

from collections.abc import Sequence

from reliadsl.ir.bookkeeping import Additions, equal
from reliadsl.ir.expr import ZERO, Expr, apply, const, joined, walk
from reliadsl.ir.model import CheckedModel, Component, Line, LineText, Stage, Turn, Update


def with_kernels(model: CheckedModel) -> CheckedModel:
    """The same model with no line that is drawn."""
    additions, changed = Additions(model), {}
    for owner in model.components.values():
        lines = list(owner.lines)
        for number, positions in enumerate(_kernels(owner), 1):
            drawn = _add_draw(owner, number, [lines[k] for k in positions], additions)
            for code, k in enumerate(positions, 1):
                guard = joined("and", [lines[k].guard, equal(drawn, const(code))])
                updates = *lines[k].updates, Update(drawn, ZERO, False, lines[k].place)
                lines[k] = lines[k]._replace(guard=guard, updates=updates)
            changed[owner.name] = owner._replace(lines=tuple(lines))
    return additions.applied(changed) if changed else model


def _kernels(owner: Component) -> list[list[int]]:
    """The positions of the lines that are drawn. Those whose guards share none of its variables are kernels apart."""
    kernels: list[tuple[set[str], list[int]]] = []
    for position, line in enumerate(owner.lines):
        if line.chance is not None:
            reads = {node.value[1] for node in walk(line.guard) if node.op == "var" and node.value[0] == owner.name}
            reads = reads or {""}
            met = [kernel for kernel in kernels if kernel[0] & reads]
            merged = reads.union(*(names for names, _ in met)), sorted([position, *(k for _, ks in met for k in ks)])
            kernels = [kernel for kernel in kernels if kernel not in met] + [merged]
    return [positions for _, positions in kernels]


def _add_draw(owner: Component, number: int, lines: Sequence[Line], additions: Additions) -> Expr:
    """The variable that holds the number of the line that was drawn, or 0."""
    name, place = owner.name, lines[0].place
    labels = ("none", *(line.clock.name for line in lines if line.clock))
    title = f"kernel{number if number > 1 else ''}:drawn"
    drawn = additions.variable(name, title, place, const(len(lines)), shown="if set", kind="names", labels=labels)
    for code, line in enumerate(lines, 1):
        lapsed = [equal(drawn, const(code)), apply("not", line.guard)]
        additions.line(name, Stage.FORGET, lapsed, {drawn: ZERO}, line.place)
        fields = {"weight": line.chance, "turn": Turn(Stage.DRAW, number), "text": LineText(line.text.weight)}
        additions.line(name, Stage.DRAW, [line.guard, equal(drawn, ZERO)], {drawn: const(code)}, line.place, **fields)
    return drawn
