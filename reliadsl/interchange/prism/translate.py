"""A PRISM model and its properties as the text of a .rel file."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import PurePath

from reliadsl.base.diagnostics import Diagnostic, ModelError, Place, error, warning
from reliadsl.base.limits import Limits
from reliadsl.interchange.naming import one_line, quotable
from reliadsl.interchange.prism import syntax
from reliadsl.interchange.prism.composition import Move
from reliadsl.interchange.prism.names import Names
from reliadsl.interchange.prism.parser import Parser
from reliadsl.interchange.prism.program import Program
from reliadsl.interchange.prism.property_parser import PropertyParser
from reliadsl.interchange.prism.queries import Queries
from reliadsl.interchange.prism.scope import Key, key_of, references
from reliadsl.interchange.prism.syntax import UNLABELLED
from reliadsl.interchange.prism.tokens import Tokens
from reliadsl.interchange.reading import LIMITS, Source, Translation
from reliadsl.ir.expr import FALSE, TRUE, ZERO, Expr, apply, joined

_NO_BARE_IF, _NO_BARE_CONDITION, _ATOM = 1, 5, 9


def translate(
    model: Source, properties: Source | None = None, settings: Mapping[str, str] = {}, limits: Limits = LIMITS
) -> Translation:
    """`settings` gives constants their values, as PRISM expressions. Raises `ModelError`."""
    warnings: list[Diagnostic] = []
    declared: set[str] = set()
    files = [Parser(Tokens(model.text, model.name, declared), limits, warnings).file()]
    if properties is not None:
        files.append(PropertyParser(Tokens(properties.text, properties.name, declared), limits, warnings).file())
        if not any(isinstance(statement, syntax.Property) for statement in files[1].statements):
            warnings.append(warning("this file has no properties, so the model gets no measures", files[1].place))
    return Translation.of(_Writer(Program(files, settings, limits, warnings), warnings).sections(), warnings)


class _Writer:
    def __init__(self, program: Program, warnings: list[Diagnostic]) -> None:
        self.program, self.warnings = program, warnings
        self.names = Names(program, warnings)
        self.queries = Queries(program, self.names)
        self.comments = {file.place.file: dict(file.comments) for file in program.files}
        self.lacking = self._lacking()
        items = (item for rewards in program.rewards for item in rewards.items)
        self.names_unlabelled = any(item.action and item.action.text == UNLABELLED for item in items)

    def sections(self) -> Iterator[list[str]]:
        program = self.program
        first = program.files[0]
        heading = next((number for number in range(1, len(first.comments) + 2) if number not in first.comments), 1)
        title = quotable(PurePath(first.place.file).stem)
        yield [*self._above(first.place._replace(line=heading)), f'model "{title}"']
        yield [line for constant in program.constants if constant.value for line in self._constant(constant)]
        yield [line for variable in program.globals for line in self._variable(variable)]
        alone: dict[str, list[tuple[str, Move]]] = defaultdict(list)
        together: dict[tuple[str, ...], list[tuple[str, Move]]] = defaultdict(list)
        for action, move in program.moves:
            modules = tuple(part.module for part in move)
            (alone[modules[0]] if len(move) == 1 else together[modules]).append((action, move))
        for module in program.modules:
            yield self._module(module, sorted(alone[module.name.text], key=lambda each: each[1][0].command.place.line))
        for modules, moves in together.items():
            yield [f"# {', '.join(modules[:-1])} and {modules[-1]} together", *self._lines(moves)]
        yield [line for formula in program.formulas for line in self._formula(formula)]
        labels = (label for label in program.labels if label.name.text not in self.names.aliases)
        yield [line for label in labels for line in self._formula(label)]
        yield from (self._rewards(number, rewards) for number, rewards in enumerate(program.rewards))
        yield self._measures()

    def _lacking(self) -> dict[Key, str]:
        """For each definition that needs a constant without a value, one such constant."""
        lacking: dict[Key, str] = {}
        for key in self.program.scope.order:
            definition = self.program.scope.definitions[key]
            if isinstance(definition, syntax.Variable):
                continue
            needs = [lacking[used] for used in references(definition.value) if used in lacking]
            if definition.value is None or needs:
                lacking[key] = needs[0] if needs else key[1]
        return lacking

    def _above(self, place: Place) -> list[str]:
        """The comment lines just above a place. Each comment is given once."""
        comments, line = self.comments.get(place.file, {}), place.line - 1
        found = []
        while line in comments and comments[line][1]:
            found.append(one_line(comments.pop(line)[0]))
            line -= 1
        return [f"# {text}" for text in reversed(found) if text.strip("-=*/ ")]

    def _beside(self, place: Place) -> str:
        text, alone = self.comments.get(place.file, {}).pop(place.line, ("", True))
        return "" if alone else one_line(text)

    def _commented(self, line: str, *places: Place) -> list[str]:
        remarks = "; ".join(filter(None, map(self._beside, places)))
        return [
            *(above for place in places for above in self._above(place)),
            f"{line}  # {remarks}" if remarks else line,
        ]

    def _constant(self, constant: syntax.Constant) -> list[str]:
        assert constant.value is not None
        if key_of(constant) in self.lacking:
            return []
        line = f"param {self.names[key_of(constant)]} = {self.names.text(constant.value)}"
        description = quotable(self._beside(constant.name.place))
        return self._commented(f'{line}  "{description}"' if description else line, constant.name.place)

    def _variable(self, variable: syntax.Variable) -> list[str]:
        start, bounds = self.program.starts[variable.name.text], variable.bounds
        if variable.name.text in self.program.signed:
            return self._signed(variable)
        if variable.type == "bool":
            values, first = "bool", FALSE
        elif bounds:
            values, first = "..".join(self.names.text(bound, _ATOM) for bound in bounds), bounds[0]
        else:
            values, first = "0..inf", ZERO
        line = f"var {self.names[key_of(variable)]}: {values}"
        return self._commented(line if start == first else f"{line} = {self.names.text(start)}", variable.name.place)

    def _signed(self, variable: syntax.Variable) -> list[str]:
        """A counter has a lower end, so two stand for an integer that has none."""
        name = variable.name.text
        sides = self._sides(name, self.program.starts[name])
        line = f"let {self.names[key_of(variable)]} = {' - '.join(sides)}"
        return [*self._commented(line, variable.name.place), *(f"var {n}: 0..inf = {v}" for n, v in sides.items())]

    def _sides(self, name: str, value: Expr) -> dict[str, str]:
        parts = {"above": value, "below": apply("neg", value)}
        return {self.names[side, name]: self.names.text(apply("max", part, ZERO)) for side, part in parts.items()}

    def _module(self, module: syntax.Module, moves: list[tuple[str, Move]]) -> list[str]:
        heading = f"# Module {module.name.text}" + (f", a copy of {module.base}" if module.base else "")
        above = self._above(module.name.place)
        variables = [line for variable in module.variables for line in self._variable(variable)]
        return [heading, *above, *variables, *self._lines(moves)]

    def _lines(self, moves: list[tuple[str, Move]]) -> Iterator[str]:
        for action, move in moves:
            commands = [part.command for part in move]
            rate = joined("*", (factor for command in commands for factor in _operands("*", command.rate)))
            guard = joined("and", (term for command in commands for term in _operands("and", command.guard)))
            updates = [text for command in commands for each in command.assignments if (text := self._update(each))]
            line = f"{self.names['action', action]}: " if action or self.names_unlabelled else ""
            line += f"rate {self.names.text(rate, _NO_BARE_IF)}{self._when(guard)}"
            yield from self._commented(
                f"{line} do {', '.join(updates)}" if updates else line, *(c.place for c in commands)
            )

    def _when(self, guard: Expr) -> str:
        return "" if guard == TRUE else f" when {self.names.text(guard, _NO_BARE_IF)}"

    def _update(self, assignment: syntax.Assignment) -> str | None:
        old, value = Expr("name", (), assignment.name.text), assignment.value
        if assignment.name.text in self.program.signed:
            return ", ".join(f"{side} = {text}" for side, text in self._sides(assignment.name.text, value).items())
        name = self.names.text(old)
        if value.op in ("+", "-") and len(value.args) == 2 and value.args[0] == old:
            return f"{name} {value.op}= {self.names.text(value.args[1])}"
        return None if value == old else f"{name} = {self.names.text(value, _NO_BARE_CONDITION)}"

    def _formula(self, formula: syntax.Formula | syntax.Label) -> list[str]:
        if key_of(formula) in self.lacking or self.program.scope.known[key_of(formula)].asks:
            return []  # The properties that use it write it out, or are reported.
        return self._commented(
            f"let {self.names[key_of(formula)]} = {self.names.text(formula.value)}", formula.name.place
        )

    def _rewards(self, number: int, rewards: syntax.Rewards) -> list[str]:
        items = [
            self.names.text(value, _NO_BARE_IF)
            + (f" on {self.names['action', on.text]}" if on else "")
            + self._when(guard)
            for on, guard, value in rewards.items
            if on is None or self.program.process.get(on.text)
        ]
        start = f"reward {self.names['reward', number]}"
        if len(items) < 2:
            return self._commented(f"{start} = {items[0] if items else 0}", rewards.name.place)
        return [*self._commented(f"{start} {{", rewards.name.place), *(f"  {item}" for item in items), "}"]

    def _measures(self) -> list[str]:
        properties, scope = self.program.properties, self.program.scope
        position = {key: number for number, key in enumerate(scope.order)}
        lost: set[Key] = set()
        lines: dict[int, list[str]] = {}
        # Each after those that it mentions. One that cannot be mentioned has no key.
        keys = [key_of(each) if scope.definitions.get(key_of(each)) is each else ("", "") for each in properties]
        for number in sorted(range(len(properties)), key=lambda n: position.get(keys[n], len(position))):
            name, chosen = properties[number].name, self.names["property", number]
            try:
                *first, last = self._measure(number, lost)
                lines[number] = [*first, *self._commented(last, name.place)]
            except ModelError as problem:
                reason, place, hint, _ = problem.diagnostics[0]
                lost.add(keys[number])
                message = f"the property `{name.text or chosen}` is left out: {reason}"
                self.warnings.append(warning(message, place or name.place, hint))
                lines[number] = [*self._above(name.place), one_line(f"# {chosen} is left out: {reason}")]
            if properties[number].value.value == "range":
                lost.add(keys[number])
        return [line for number in sorted(lines) for line in lines[number]]

    def _measure(self, number: int, lost: set[Key]) -> list[str]:
        """A range is two measures."""
        _, value, fault = self.program.properties[number]
        if fault:
            raise ModelError(fault)
        for key in references(value, self.program.scope.expand(value)):
            if key in self.lacking:
                constant = self.lacking[key]
                raise error(f"the constant `{constant}` has no value", value.place, f"add --set {constant}=VALUE")
            if key in lost:
                raise error(f"it mentions `{key[1]}`, which is left out", value.place)
        parts = {"property": value}
        if value.op == "filter" and value.value == "range":
            parts = {end: Expr("filter", value.args, end, value.place) for end in ("min", "max")}
        return [
            f"measure {self.names[k, number]} = {self.names.text(self.queries.measure(v))}" for k, v in parts.items()
        ]


def _operands(op: str, node: Expr) -> tuple[Expr, ...]:
    return node.args if node.op == op else (node,)
