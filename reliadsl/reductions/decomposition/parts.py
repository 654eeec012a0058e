"""The parts of one problem as problems of their own, and what is remembered of them from one run to the next."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeAlias, TypeVar, cast

from reliadsl.base.cache import Cache, kept
from reliadsl.compiler.build import SpaceBuilder
from reliadsl.ir.dependence import Partition, fields_of
from reliadsl.ir.expr import ONE, Expr, parameters_in, rewrite, walk
from reliadsl.ir.instance import Instance
from reliadsl.ir.submodel import Copies, Submodel
from reliadsl.solving.problem import Problem

T = TypeVar("T")
Unit: TypeAlias = tuple[int, ...]
"""Parts that are solved together: most often one."""

_BYTES_PER_STATE = 150
"""The limit on states bounds a decision diagram too, by the memory that they would take."""


class _Memory:
    """It lasts as long as the partition does."""

    def __init__(self, partition: Partition) -> None:
        self.partition = partition
        self.cache = Cache()
        self.copies = Copies(partition, lambda node: len(self.support(node)) <= 1)
        self.recent: dict[Hashable, object] = {}
        self.earlier: dict[Hashable, object] = {}

    def support(self, *exprs: Expr) -> set[int]:
        parts: set[int] = set()
        for node in walk(*exprs):
            parts.update(self.partition.read_by(node))
        return parts

    @kept
    def submodel(self, unit: Unit) -> Submodel:
        return Submodel(self.partition, [piece for part in unit for piece in self.partition.parts[part]])

    @kept
    def is_uniform(self, name: str) -> bool:
        """Whether each copy of an array is like the others, as far as its own body goes."""
        body = self.partition.bodies[name]
        nodes = walk(*(field for field in fields_of(body.component._replace(down=None)) if isinstance(field, Expr)))
        return (
            not body.outside
            and not any(node.op != "var" and any(arg.op == "copy" for arg in node.args) for node in nodes)
            and not any(field.op == "copy" for field in fields_of(body.component) if isinstance(field, Expr))
        )


class View(NamedTuple):
    """A unit, and some expressions in its own terms."""

    submodel: Submodel
    exprs: tuple[Expr, ...]
    likeness: Hashable
    """Equal for views that have the same answers."""


class Parts:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.instance = problem, problem.instance
        held: list[_Memory] = problem.builder.cache.get(_Memory, list)
        if not held or not held[0].partition.serves(self.instance):
            held[:] = [_Memory(Partition(self.instance))]
        self._memory = memory = held[0]
        if memory.partition.instance is not self.instance:
            # A parameter may yet turn out to index an array, and then it is this run's value that counts.
            memory.partition.instance, memory.earlier, memory.recent = self.instance, memory.recent, {}
        self.partition, self.support = memory.partition, memory.support
        self.most_bytes = _BYTES_PER_STATE * self.instance.limits.states
        self.cache = Cache()

    def written_out(self, expr: Expr, scope: dict[tuple[str, int], int] | None = None) -> Expr:
        """With each sum that reads several parts written out over its copies."""
        return self._memory.copies.written_out(expr, scope or {})

    def remembered(self, key: Hashable, make: Callable[[], T]) -> T:
        """Kept for as long as each run uses it, so that a sweep does again only what has changed."""
        memory = self._memory
        if (found := memory.recent.get(key)) is None:
            found = memory.recent[key] = memory.earlier.get(key) or make()
        return cast(T, found)

    def submodel(self, unit: Unit) -> Submodel:
        return self._memory.submodel(unit)

    def view(self, unit: Unit, exprs: Sequence[Expr]) -> View:
        first = self._first_copy(unit)
        if first != unit:
            exprs = [rewrite(expr, lambda node: node.with_args([ONE]) if node.op == "var" else None) for expr in exprs]
        return self._view(first, tuple(exprs))

    @kept
    def _view(self, unit: Unit, exprs: tuple[Expr, ...]) -> View:
        submodel = self.submodel(unit)
        return self.translated(submodel, tuple(map(submodel.expression, exprs)))

    def translated(self, submodel: Submodel, exprs: tuple[Expr, ...]) -> View:
        """Of expressions that are in the submodel's terms already."""
        own = submodel.likeness(exprs, self.instance.values)
        return View(submodel, exprs, (self._likeness(submodel), own, self.problem.options))

    def _first_copy(self, unit: Unit) -> Unit:
        """The first copy of its array stands for any other that is just like it."""
        partition = self.partition
        pieces = [piece for part in unit[:2] for piece in partition.parts[part]]
        if len(pieces) != 1 or pieces[0].number == 1 or not self._memory.is_uniform(pieces[0].component):
            return unit
        first = partition.part_of[pieces[0]._replace(number=1)]
        return (first,) if len(partition.parts[first]) == 1 else unit

    @kept
    def _likeness(self, submodel: Submodel) -> Hashable:
        values = self.instance.values
        return self.remembered(
            (submodel, *(values[name] for name in submodel.parameters)),
            lambda: _Hashed(submodel.likeness(tuple(submodel.model.components.values()), values)),
        )

    def problem_of(self, view: View) -> Problem:
        submodel = view.submodel
        has_arrays = any(c.size is not None or c.copy_of for c in submodel.model.components.values())
        names = submodel.parameters | parameters_in(*view.exprs)
        return self._problem(submodel, names, view.exprs if has_arrays else ())

    @kept
    def _problem(self, submodel: Submodel, names: frozenset[str], observed: tuple[Expr, ...]) -> Problem:
        model, builder = self._memory.cache.get(
            (submodel, names, observed), lambda: (submodel.with_only(names), SpaceBuilder(observed))
        )
        numbers = {name: value for name, value in self.instance.numbers.items() if name in model.parameters}
        return Problem(Instance(model, numbers, limits=self.instance.limits), self.problem.options, builder)


class _Hashed:
    """A large key whose hash is computed once."""

    def __init__(self, key: Hashable) -> None:
        self._key, self._hash = key, hash(key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Hashed) and self._key == other._key


@kept
def parts_of(problem: Problem) -> Parts:
    return Parts(problem)
