"""A PRISM model and its properties, checked, with the modules composed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

from reliadsl.base.diagnostics import Diagnostic, ModelError, error, warning
from reliadsl.base.limits import Limits
from reliadsl.interchange.prism import syntax
from reliadsl.interchange.prism.composition import Move, compose
from reliadsl.interchange.prism.logic import single_state
from reliadsl.interchange.prism.parser import Parser
from reliadsl.interchange.prism.ranges import Ranges
from reliadsl.interchange.prism.renaming import Copier
from reliadsl.interchange.prism.scope import Definition, Scope, references
from reliadsl.interchange.prism.syntax import UNLABELLED, Constant, Label, Name, Property, Variable
from reliadsl.interchange.prism.tokens import Tokens
from reliadsl.interchange.reading import unknown
from reliadsl.ir.expr import FALSE, ZERO, Expr, apply, joined

T = TypeVar("T")
Block = TypeVar("Block", syntax.SystemBlock, syntax.Initial)


class Program:
    def __init__(
        self, files: Sequence[syntax.File], settings: Mapping[str, str], limits: Limits, warnings: list[Diagnostic]
    ) -> None:
        """`files` is the model, then its properties if there are any."""
        self.files, self.limits, self.warnings = files, limits, warnings
        self._check_type()
        copier = Copier(self._all(syntax.Formula), warnings)
        statements = files[0].statements
        self.modules = copier.modules([s for s in statements if isinstance(s, syntax.Module | syntax.RenamedModule)])
        if not self.modules:
            raise error("the model has no module", files[0].place)
        self.process = compose(self.modules, self._only(syntax.SystemBlock))
        self.constants = self._constants(settings)
        self.formulas = self._all(syntax.Formula) + [f for name, f in copier.formulas.items() if "." in name]
        self.globals = self._all(Variable)
        self.variables = self.globals + [variable for module in self.modules for variable in module.variables]
        self.rewards = self._all(syntax.Rewards)
        self.properties = self._all(Property)
        self.labels = self._all(Label)
        # The model must stand without its properties.
        later = {
            s.name for file in files[1:] for s in file.statements if isinstance(s, Constant | syntax.Formula | Label)
        }
        self.scope = Scope((each for each in self._declared() if each.name not in later), limits)
        for bound in (bound for variable in self.variables for bound in variable.bounds):
            self.scope.require(bound, "int", constant=True)
        self.starts = self._starts()
        self._check_modules()
        self._check_rewards()
        self.signed = Ranges(self.scope, self.variables).signed(self.starts, (move for _, move in self.moves))
        """The integers without a range that may go below 0."""
        self._add_built_in_labels()
        self.scope = Scope([*self._declared(), *self._named_properties()], limits)

    @property
    def moves(self) -> Iterator[tuple[str, Move]]:
        return ((action, move) for action, moves in self.process.items() for move in moves)

    def _all(self, kind: type[T]) -> list[T]:
        return [statement for file in self.files for statement in file.statements if isinstance(statement, kind)]

    def _only(self, kind: type[Block]) -> Block | None:
        found = self._all(kind)
        if len(found) > 1:
            raise error("a model may have only one of these blocks", found[1].place)
        return found[0] if found else None

    def _check_type(self) -> None:
        names = [statement.name for statement in self._all(syntax.ModelType)]
        if not names:
            hint = "if its numbers are rates, write `ctmc` on its first line"
            raise error("the model does not say its type, so PRISM takes it for an MDP", self.files[0].place, hint)
        for name in names:
            if name.text not in ("ctmc", "stochastic"):
                raise error(f"only a `ctmc` can be imported, and this model is of type `{name.text}`", name.place)

    def _constants(self, settings: Mapping[str, str]) -> list[Constant]:
        constants = self._all(Constant)
        known = [constant.name.text for constant in constants]
        for wanted in settings:
            if wanted not in known:
                raise unknown("constant", wanted, known, None)
        for position, (name, kind, value) in enumerate(constants):
            if name.text in settings:
                tokens = Tokens(settings[name.text], f"--set {name.text}", set())
                given = Parser(tokens, self.limits, self.warnings).whole_expression()
                constants[position] = Constant(name, kind or (None if value else "int"), given)
        in_model = sum(isinstance(statement, Constant) for statement in self.files[0].statements)
        if missing := [constant.name for constant in constants[:in_model] if constant.value is None]:
            hint = "give it one with --set {}=VALUE"
            raise ModelError(*(Diagnostic(f"the constant `{n}` has no value", at, hint.format(n)) for n, at in missing))
        return constants

    def _starts(self) -> dict[str, Expr]:
        initial = self._only(syntax.Initial)
        if initial is None:
            return {
                v.name.text: v.start or (FALSE if v.type == "bool" else (*v.bounds, ZERO)[0]) for v in self.variables
            }
        if given := next((variable for variable in self.variables if variable.start), None):
            raise error("with `init ... endinit`, a variable may not have its own `init`", given.name.place)
        names = {variable.name.text for variable in self.variables}
        self.scope.require(initial.condition, "bool")
        starts = single_state(self.scope.expand(initial.condition), names)
        if starts is not None and not any(self.scope.facts(value).varies for value in starts.values()):
            return starts
        starts = Ranges(self.scope, self.variables).only_solution(initial)
        read = map(self.scope.expand, [initial.condition, *(end for each in self.variables for end in each.bounds)])
        if any(isinstance(self.scope.definitions[key], Constant) for key in references(*read)):
            message = "the initial state is found at the present values of the constants, and will not follow a change"
            self.warnings.append(warning(message, initial.place))
        return starts

    def _declared(self) -> list[Definition]:
        return [*self.constants, *self.formulas, *self.variables, *self.labels]

    def _named_properties(self) -> list[Property]:
        """One with the name of a label cannot be mentioned, but is still reported."""
        labels = {label.name.text for label in self.labels}
        return [each for each in self.properties if each.name.text and each.name.text not in labels]

    def _add_built_in_labels(self) -> None:
        values = [each.value for each in self._all(Label)] + [each.value for each in self.formulas]
        used = {name for op, name in references(*values, *(each.value for each in self.properties)) if op == "label"}
        for name in sorted(used & {"init", "deadlock"} - {label.name.text for label in self.labels}):
            self.labels.append(Label(Name(name, self.files[0].place), self._built_in(name)))

    def _built_in(self, label: str) -> Expr:
        if label == "init":
            return joined("and", (apply("==", Expr("name", (), name), start) for name, start in self.starts.items()))
        enabled = (
            joined(
                "and", [*(part.command.guard for part in move), *(apply(">", part.command.rate, ZERO) for part in move)]
            )
            for _, move in self.moves
        )
        return apply("not", joined("or", enabled))

    def _check_modules(self) -> None:
        types = {variable.name.text: variable.type for variable in self.variables}
        for variable in self.variables:
            self.scope.require(self.starts[variable.name.text], variable.type, constant=True)
        shared = {variable.name.text for variable in self.globals}
        for module in self.modules:
            own = {variable.name.text for variable in module.variables}
            for command in module.commands:
                self.scope.require(command.guard, "bool")
                self.scope.require(command.rate, "double")
                for name, value in command.assignments:
                    if name.text not in types:
                        raise unknown("variable", name.text, types, name.place)
                    if name.text not in own and name.text not in shared:
                        message = f"the module `{module.name.text}` may not update `{name.text}`, which is another's"
                        raise error(message, name.place)
                    self.scope.require(value, types[name.text])
                _check_distinct(command.assignments)
        for _, move in self.moves:
            _check_distinct(assignment for part in move for assignment in part.command.assignments)

    def _check_rewards(self) -> None:
        declared = {command.action for module in self.modules for command in module.commands} | set(self.process)
        seen: set[str] = set()
        for name, items in self.rewards:
            if name.text in seen:
                raise error(f"the reward structure `{name.text}` is defined twice", name.place)
            seen.update([name.text] if name.text else [])
            for action, guard, value in items:
                self.scope.require(guard, "bool")
                self.scope.require(value, "double")
                if action and action.text not in declared and action.text != UNLABELLED:
                    raise unknown("action", action.text, declared, action.place)
                if action and not self.process.get(action.text):
                    message = f"no move has the action [{action.text}], so this reward is left out"
                    self.warnings.append(warning(message, action.place))


def _check_distinct(assignments: Iterable[syntax.Assignment]) -> None:
    updated: set[str] = set()
    for name, _ in assignments:
        if name.text in updated:
            raise error(f"`{name.text}` is updated twice in one move", name.place)
        updated.add(name.text)
