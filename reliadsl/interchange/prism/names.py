"""One name in the .rel file for each thing in PRISM's several name spaces."""

from __future__ import annotations

from collections.abc import Iterator

from reliadsl.base.diagnostics import Diagnostic, warning
from reliadsl.interchange.naming import choose
from reliadsl.interchange.prism.logic import lowered
from reliadsl.interchange.prism.program import Program
from reliadsl.interchange.prism.syntax import Name
from reliadsl.ir.expr import Expr, rewrite
from reliadsl.ir.printing import to_text, written_call
from reliadsl.language.scanner import RESERVED

_TAKEN = RESERVED | {"time", "index"}


class Names:
    """Properties, and then constants, have first choice: users type those."""

    def __init__(self, program: Program, warnings: list[Diagnostic]) -> None:
        self.program = program
        self.aliases = {name.text for name, _ in program.labels if self._repeats_formula(name.text)}
        """Labels that say no more than the formula of their name."""
        self.chosen = choose(list(self._wishes()), _TAKEN)
        for alias in self.aliases:
            self.chosen["label", alias] = self.chosen["name", alias]
        for number, (name, *_) in enumerate(program.properties):
            self._tell("property", name, self.chosen["property", number], warnings)
            self.chosen.setdefault(("label", name.text), self.chosen["property", number])
        for constant in program.constants:
            self._tell("constant", constant.name, self.chosen["name", constant.name.text], warnings)

    def _wishes(self) -> Iterator[tuple[str, tuple[str, str | int], str]]:
        program = self.program
        titles = list(enumerate(each.name.text for each in program.properties))
        yield from (("property", ("property", number), title) for number, title in titles if title)
        yield from (("constant", ("name", each.name.text), each.name.text) for each in program.constants)
        yield from (("var", ("name", each.name.text), each.name.text) for each in program.variables)
        yield from (("formula", ("name", each.name.text), each.name.text) for each in program.formulas)
        yield from (("label", ("label", n.text), n.text) for n, _ in program.labels if n.text not in self.aliases)
        for number, rewards in enumerate(program.rewards):
            yield "reward", ("reward", number), rewards.name.text or f"reward_{number + 1}"
        yield from (("action", ("action", action), action or "unlabelled") for action in program.process)
        yield from (("property", ("property", n), f"property_{n + 1}") for n, title in titles if not title)
        for side in ("above", "below"):
            yield from (("var", (side, name), f"{name}_{side}") for name in sorted(program.signed))
        for end in ("min", "max"):
            yield from (("property", (end, n), f"{title or f'property_{n + 1}'}_{end}") for n, title in titles)

    def _repeats_formula(self, label: str) -> bool:
        scope = self.program.scope
        if ("name", label) not in scope.written_out or scope.known["name", label].type != "bool":
            return False
        return scope.written_out["name", label] == scope.written_out["label", label]

    @staticmethod
    def _tell(kind: str, name: Name, chosen: str, warnings: list[Diagnostic]) -> None:
        if name.text and chosen != name.text:
            message = f"the {kind} `{name.text}` is now `{chosen}`, since a .rel file cannot give it that name"
            warnings.append(warning(message, name.place))

    def __getitem__(self, key: tuple[str, str | int]) -> str:
        return self.chosen[key]

    def text(self, root: Expr, binding: int = 0) -> str:
        """The .rel text of a PRISM expression."""
        return to_text(_bracketed(lowered(root, lambda leaf: self.chosen[leaf.op, leaf.value])), binding)


def _bracketed(root: Expr) -> Expr:
    """Readers expect brackets round an `and` within an `or`. A call without a name prints as brackets."""

    def replace(node: Expr) -> Expr | None:
        if node.op != "or":
            return None if "or" in node.ops else node
        return node.with_args(written_call("", arg) if arg.op == "and" else arg for arg in map(_bracketed, node.args))

    return rewrite(root, replace) if "or" in root.ops else root
