"""What the checker knows of one model, and where in it an expression stands."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, ParamSpec, TypeVar

from reliadsl.base.bundled import is_library
from reliadsl.base.diagnostics import Diagnostic, ModelError
from reliadsl.base.limits import Limits
from reliadsl.ir import model as ir
from reliadsl.ir.calls import CALL_OPS
from reliadsl.ir.expr import Expr
from reliadsl.ir.model import Watch
from reliadsl.ir.operators import Op
from reliadsl.language import messages as m
from reliadsl.language import syntax
from reliadsl.language.scopes import Copies, Scope
from reliadsl.language.source import Span
from reliadsl.language.suggest import closest
from reliadsl.language.syntax import Node
from reliadsl.language.units import COUNT, DURATION, RATE, Dimension
from reliadsl.language.values import (
    CONDITION,
    DISTRIBUTION,
    LINE_RATE,
    NUMBER,
    Role,
    Type,
    Typed,
    open_arrays,
    shows_state,
)

if TYPE_CHECKING:
    from reliadsl.language.tables.table import Table

_WORK_PER_ROW = 500
T = TypeVar("T")
P = ParamSpec("P")


class Stopped(Exception):
    """Ends the check: the errors are too many, or the model is past a limit."""


def reported() -> ModelError:
    """Abandons a statement whose fault has been reported already."""
    return ModelError()


class Context:
    """`elaborate` checks one expression. It is handed in because it calls modules that call it back."""

    def __init__(self, document: syntax.Document, limits: Limits, elaborate: Callable[[Node, Env], Typed]) -> None:
        self.limits = limits
        self.elaborate = elaborate
        self.skipped_words = document.skipped_words
        self.top = Scope()
        self.library = Scope()
        self.components: dict[str, Scope] = {}
        """All of them, by their full names."""
        self.written_out: dict[str, Copies] = {}
        self.tables: dict[str, Table] = {}
        self.texts: dict[str, int] = {}
        self.fits: list[ir.Fit] = []
        self.estimates: dict[str, ir.Parameter] = {}
        """The parameters that fits declare."""
        self.templates: dict[str, syntax.Template] = {}
        self.library_templates: dict[str, syntax.Template] = {}
        self.used_templates: set[str] = set()
        self.measures: dict[str, syntax.Measure] = {}
        self.given_measures: dict[str, syntax.Measure] = {}
        self.time_unit: str | None = None
        self.reward_owners: dict[str, list[Scope]] = {}
        self.read_ages: dict[ir.ClockName, Span] = {}
        self.watches: dict[Hashable, Watch] = {}
        self.labels: dict[str, set[tuple[str, ...]]] = {}
        self.checked_parameters: dict[str, Expr] = {}
        """Each after those that it mentions."""
        self.numbers: Mapping[str, Any] = {}
        """Values in place of the parameters' own."""
        self.known: dict[str, Any] = {}
        self.shaping: set[str] = set()
        """The parameters whose values decided how the model is written out."""
        self.pinned: set[str] = set()
        """The parameters to which a scenario or a setting gave a value."""
        self.used_parameters: set[str] = set()
        self.numeric_parameters: set[str] = set()
        """Those that stand somewhere where a distribution could not."""
        self.template_missing = False
        self.caller: Node | None = None
        """The model's own call of the template that is being checked, which is to blame for a fault in a library."""
        self.excusing = False
        """While an unused template is checked."""
        self.failures = 0
        """How many attempts have failed."""
        self.depth = 0
        self._work_left = limits.expression_size + 2 * sum(len(file.text) for file in document.files)
        """Terms that may yet be checked. Formulas and templates let a short text stand for very many."""
        sheets = (one.sheet for one in document.statements if isinstance(one, syntax.Table))
        self._work_left += _WORK_PER_ROW * sum(len(sheet.rows) for sheet in sheets if sheet)
        self.errors: dict[Diagnostic, None] = {}
        self.warnings: dict[Diagnostic, None] = {}
        self._resolved: dict[Hashable, Any] = {}
        self._resolving: dict[Hashable, str] = {}

    def report(self, diagnostics: Iterable[Diagnostic]) -> None:
        for diagnostic in diagnostics:
            if self.caller and (place := diagnostic.place) and is_library(place.file):
                hint = diagnostic.hint if self.time_unit is None else None
                diagnostic = m.in_library(diagnostic, place.source_line, self.caller)
                diagnostic = diagnostic._replace(hint=hint or diagnostic.hint)
                if any(other.place == diagnostic.place for other in self.errors):
                    continue
            if self.excusing and diagnostic not in self.errors:
                diagnostic = diagnostic._replace(severity="warning")
            (self.errors if diagnostic.severity == "error" else self.warnings)[diagnostic] = None
        if len(self.errors) >= m.MOST_ERRORS:
            raise Stopped

    def stop(self, fault: ModelError) -> Stopped:
        self.errors.update(dict.fromkeys(fault.diagnostics))
        return Stopped()

    def spend(self, work: int, span: Span) -> None:
        self._work_left -= work
        if self._work_left < 0:
            raise self.stop(m.TOO_MUCH_WORK.at(span, limit=self.limits.expression_size))

    def warn(self, message: m.Message, span: Span, **fields: object) -> None:
        self.warnings[message.warning(span, **fields)] = None

    def attempt(self, step: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T | None:
        """The result of `step`, or None once its fault is noted, so that the check goes on."""
        try:
            return step(*args, **kwargs)
        except ModelError as fault:
            self.report(fault.diagnostics)
            self.failures += 1
            return None

    def every(self, steps: Iterable[Callable[[], T]]) -> list[T]:
        """The results of all the steps. If one fails, the others are still tried."""
        results, failed = [], False
        for step in steps:
            try:
                results.append(step())
            except ModelError as fault:
                self.report(fault.diagnostics)
                failed = True
        if failed:
            raise reported()
        return results

    def once(self, key: Hashable, name: str, mention: Span, compute: Callable[[], T]) -> T:
        """Computes a definition when it is first mentioned, which is what lets statements come in any order."""
        if key not in self._resolved:
            if key in self._resolving:
                names = list(self._resolving.values())[list(self._resolving).index(key) :]
                raise m.circular(mention, [*names, name])
            self._resolving[key] = name
            try:
                self._resolved[key] = self.attempt(compute)
            finally:
                del self._resolving[key]
        result: T | None = self._resolved[key]
        if result is None:
            raise reported()
        return result

    def unknown(self, message: m.Message, name: Node, known: Iterable[str], /, **fields: object) -> ModelError:
        could_be_in_a_template = message in (m.UNKNOWN_NAME, m.UNKNOWN_MEMBER, m.UNKNOWN_EVENT)
        if name.value in self.skipped_words or (self.template_missing and could_be_in_a_template):
            return reported()
        return message.at(name.span, m.did_you_mean(closest(name.value, known)), name=name.value, **fields)


class MeasureSite:
    """The measure in which an expression stands, and what checking it finds out."""

    def __init__(self, declaration: syntax.Measure | None = None, given: bool = False) -> None:
        self.declaration = declaration
        self.given = given
        """Whether it comes from the caller, and not from the file."""
        self.curves: list[tuple[Node, ir.Axis]] = []
        self.axis_is_time = False


class Env(NamedTuple):
    context: Context
    scope: Scope
    locals: Mapping[str, Typed | None] = MappingProxyType({})
    """None stands for an argument of unknown type, in a formula that is only searched for misspellings."""
    labels: tuple[str, ...] = ()
    """Of the enumeration that is expected here."""
    measure: MeasureSite | None = None
    in_call: bool = False
    """Within a measure call's argument about the state."""
    variate: Dimension = DURATION
    """What a distribution here is a distribution of."""
    copy_of: Scope | None = None
    """The component whose template argument this is."""
    in_reward: bool = False
    optional: bool = False
    """Under an `and`, `or` or `if`, which may never evaluate it."""
    row: tuple[Table, int] | Copies | None = None
    """What `row` means here, if not the component's own: one row, or that of each copy in turn."""
    as_text: bool = False
    """Whether a cell is compared with text."""
    parameter: str | None = None
    """The one that this defines; empty in a scenario that is only checked."""

    @property
    def scopes(self) -> tuple[Scope, ...]:
        """Those whose names can be mentioned here, the nearest first."""
        return *self.scope.visible, self.context.top

    def value(self, node: Node, wanted: Type | None = None) -> Typed:
        value = self.context.elaborate(node, self)
        if wanted is not None and not value.type.fits(wanted):
            raise wrong_type(node, value.type, wanted)
        if wanted == NUMBER and value.expr.op == "param":
            self.context.numeric_parameters.add(value.expr.value)
        return value

    def each(self, nodes: Sequence[Node], wanted: Type | None = None) -> list[Typed]:
        """As `Context.every`, spelt out because every operator passes here."""
        results = []
        for node in nodes:
            try:
                results.append(self.value(node, wanted))
            except ModelError as fault:
                self.context.report(fault.diagnostics)
        if len(results) < len(nodes):
            raise reported()
        return results

    def expecting(self, kind: Type) -> Env:
        return self if self.labels == kind.labels else self._replace(labels=kind.labels)

    def checked(self, node: Node, role: Role) -> Typed:
        """An expression that has a role in a statement."""
        return self.in_role((self.expecting(role.type) if role.type else self).value(node), node, role)

    def in_role(self, value: Typed, node: Node, role: Role) -> Typed:
        if role is LINE_RATE and value.type == DISTRIBUTION:
            raise m.DISTRIBUTION_AS_RATE.at(node.span, text=node.span.text)
        if role.type is not None and not value.type.fits(role.type):
            raise wrong_type(node, value.type, role.type)
        if role.type == NUMBER and value.expr.op == "param":
            self.context.numeric_parameters.add(value.expr.value)
        for array in open_arrays(value.expr):
            raise m.WHICH_COPY.at(node.span, array=array)
        if forbidden := role.forbidden & value.expr.ops:
            _refuse_mentions(node, value.expr, role, forbidden)
        require_dimension(node, value.dimension, role.dimension)
        return value


def _refuse_mentions(node: Node, expr: Expr, role: Role, forbidden: frozenset[Op]) -> None:
    if forbidden & CALL_OPS:
        raise m.CALL_MISPLACED.at(node.span, what=role.what)
    if "clock_age" in forbidden:
        raise m.AGE_MISPLACED.at(node.span, what=role.what)
    if "time" in forbidden:
        raise m.TIME_MISPLACED.at(node.span, what=role.what)
    if shows_state(expr):
        raise m.STATE_MISPLACED.at(node.span, what=role.what)


def wrong_type(node: Node, found: Type, wanted: Type) -> ModelError:
    text = node.span.text
    hint = None
    if found.base == "label" and not found.rank:
        hint = m.COMPARE_LABEL.format(label=found.labels[0])
    elif found.rank > wanted.rank:
        hint = m.PICK_AN_ITEM.format(text=m.brief(text))
    elif (found, wanted) == (NUMBER, CONDITION):
        hint = m.TRUE_OR_FALSE if node.kind == "number" else m.COMPARE_NUMBER.format(text=m.brief(text))
    return m.WRONG_TYPE.at(node.span, hint, text=text, found=found, wanted=wanted)


def require_dimension(node: Node, found: Dimension, wanted: Dimension) -> None:
    if not (found.clashes(wanted) or (wanted == COUNT and found.shown)):
        return
    inverse = found.power == -wanted.power and wanted in (DURATION, RATE)
    text = m.brief(node.span.text)
    hint = m.INVERT.format(text=text if node.kind in ("name", "member", "brackets") else f"({text})")
    raise m.WRONG_DIMENSION.at(
        node.span,
        hint if inverse else None,
        text=text,
        found=m.quantity(found.power),
        wanted=m.quantity(wanted.power),
    )
