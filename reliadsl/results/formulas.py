"""The plain data that `formula` produces. Each `Any` is a SymPy object."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from reliadsl.base.diagnostics import Diagnostic

if TYPE_CHECKING:
    from reliadsl.ir.model import CheckedModel

Subject = Literal["measures", "equations", "transitions"]


class Formula(NamedTuple):
    """The forms of one measure. Those that it does not have are None."""

    name: str
    text: str
    """The measure as the model writes it."""
    value: Any = None
    """In the parameters. A measure at a time has it, in `variable` too, only if the exponents are plain."""
    transform: Any = None
    """The Laplace transform of a measure at a time, in `frequency`."""
    curve: Any = None
    """The sum of exponentials in `variable`, at the parameters' values."""
    variable: Any = None
    frequency: Any = None
    at: Any = None
    """The time that the measure asks for, if it is not a curve."""

    @property
    def main(self) -> Any:
        """A measure at a time is its transform while any parameter is a symbol, and otherwise its curve."""
        if self.transform is not None and (self.curve is None or self.transform.free_symbols != {self.frequency}):
            return self.transform
        return self.curve if self.value is None else self.value


class Derivation(NamedTuple):
    model: CheckedModel
    formulas: Mapping[str, Formula]
    legend: Mapping[Any, str]
    """What each symbol or function that is no parameter stands for."""
    equations: tuple[tuple[Any, ...], tuple[Any, ...], tuple[Any, ...]] | None = None
    """The differential equations, the boundary conditions and the initial conditions."""
    warnings: tuple[Diagnostic, ...] = ()
    definitions: Mapping[Any, Any] = {}
    """Of the integrals and functions that have a name where a formula is shown."""
    shown: Mapping[Any, Any] = {}
    """By formula, the same with those names, and not multiplied out if that is shorter."""
    is_table: bool = False
