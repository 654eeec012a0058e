"""Modules that are copies of others, with names replaced."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from reliadsl.base.diagnostics import Diagnostic, error, warning
from reliadsl.interchange.prism.expressions import function_call
from reliadsl.interchange.prism.scope import references
from reliadsl.interchange.prism.syntax import Assignment, Command, Formula, Module, Name, RenamedModule, Variable
from reliadsl.interchange.reading import in_order, unknown
from reliadsl.ir.expr import Expr, rewrite

_MOST_TERMS = 2_000_000
"""In all copies together."""


class Copier:
    """Makes the renamed modules. `formulas` gains a copy of each formula that a renaming changes."""

    def __init__(self, formulas: Iterable[Formula], warnings: list[Diagnostic]) -> None:
        self.formulas = {formula.name.text: formula for formula in formulas}
        self.warnings = warnings
        self.budget = _MOST_TERMS

    def modules(self, declared: Sequence[Module | RenamedModule]) -> list[Module]:
        by_name: dict[str, Module | RenamedModule] = {}
        for module in declared:
            if by_name.setdefault(module.name.text, module) is not module:
                raise error(f"the module `{module.name.text}` is defined twice", module.name.place)
        done = {name: module for name, module in by_name.items() if isinstance(module, Module)}
        copies = {name: module for name, module in by_name.items() if isinstance(module, RenamedModule)}
        for name in in_order({name: [copy.base.text] for name, copy in copies.items()}, lambda key: copies[key].name):
            base = copies[name].base
            if base.text not in done:
                raise unknown("module", base.text, by_name, base.place)
            done[name] = self._copy(done[base.text], copies[name])
        return [done[name] for name in by_name]

    def _copy(self, base: Module, copy: RenamedModule) -> Module:
        new = self._renamings(copy)
        for variable in base.variables:
            if variable.name.text not in new:
                hint = f"add `{variable.name.text}=NEW_NAME` to the list"
                raise error(f"a copy must rename the variable `{variable.name.text}`", copy.name.place, hint)
        self._copy_formulas(base, copy.name, new)
        variables = (
            Variable(
                new[variable.name.text],
                variable.type,
                tuple(self._renamed(bound, new) for bound in variable.bounds),
                variable.start and self._renamed(variable.start, new),
            )
            for variable in base.variables
        )
        commands = (
            Command(
                new[command.action].text if command.action in new else command.action,
                self._renamed(command.guard, new),
                self._renamed(command.rate, new),
                tuple(Assignment(new.get(x.text, x), self._renamed(value, new)) for x, value in command.assignments),
                command.place,
            )
            for command in base.commands
        )
        return Module(copy.name, tuple(variables), tuple(commands), base.name.text)

    def _renamings(self, copy: RenamedModule) -> dict[str, Name]:
        new: dict[str, Name] = {}
        for old, name in copy.renamings:
            if old.text in self.formulas:
                message = f"renaming the formula `{old.text}` has no effect: PRISM writes formulas out first"
                self.warnings.append(warning(message, old.place, "rename the names that the formula mentions"))
            elif new.setdefault(old.text, name) is not name:
                raise error(f"`{old.text}` is renamed twice", old.place)
        return new

    def _copy_formulas(self, base: Module, module: Name, new: dict[str, Name]) -> None:
        """The same as writing the formulas out before renaming, but the text stays short."""
        roots = [root for v in base.variables for root in (*v.bounds, v.start)]
        roots += [root for c in base.commands for root in (c.guard, c.rate, *(value for _, value in c.assignments))]
        needs: dict[str, list[str]] = {}
        waiting = [name for _, name in references(*roots)]
        while waiting:
            if (name := waiting.pop()) in self.formulas and name not in needs:
                needs[name] = [used for _, used in references(self.formulas[name].value)]
                waiting += needs[name]
        for name in in_order(needs, lambda key: self.formulas[key].name):
            value = self._renamed(self.formulas[name].value, new)
            if value is not self.formulas[name].value:
                # No name in the file has a full stop.
                new[name] = Name(f"{name}.{module.text}", module.place)
                self.formulas[new[name].text] = Formula(new[name], value)

    def _renamed(self, root: Expr, new: Mapping[str, Name]) -> Expr:
        def replace(node: Expr) -> Expr | None:
            self.budget -= 1
            if self.budget < 0:
                raise error(f"the renamed modules have more than the limit of {_MOST_TERMS:,} terms", node.place)
            if node.args and node.value in new:
                return function_call(new[node.value].text, [self._renamed(arg, new) for arg in node.args], node.place)
            return Expr("name", (), *new[node.value]) if node.op == "name" and node.value in new else None

        return rewrite(root, replace)
