"""What `Model.formulas`, `Model.transitions` and `Model.equations` return. Needs SymPy."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from reliadsl.output import formulas as printing
from reliadsl.results.formulas import Derivation


class _Derived:
    """Prints as the command line's text, and shows as mathematics in a notebook."""

    def __init__(self, found: Derivation) -> None:
        self._found = found

    @property
    def legend(self) -> dict[Any, str]:
        """What each symbol or function that is no parameter stands for."""
        return dict(self._found.legend)

    def to_latex(self) -> str:
        """The text that `--format latex` prints."""
        return printing.as_latex(self._found)

    def to_json(self) -> str:
        """The text that `--format json` prints."""
        return printing.as_json(self._found)

    def __repr__(self) -> str:
        return printing.as_text(self._found).rstrip("\n")

    def _repr_latex_(self) -> str:
        return printing.as_latex(self._found._replace(legend={}))


class Formulas(_Derived, Mapping[str, Any]):
    """Each measure's SymPy expression, by name.

    A measure at a time gives its Laplace transform while any parameter is a symbol, and otherwise its curve.
    """

    @property
    def transforms(self) -> dict[str, Any]:
        """The Laplace transform of each measure at a time."""
        return {name: f.transform for name, f in self._found.formulas.items() if f.transform is not None}

    @property
    def curves(self) -> dict[str, Any]:
        """Each measure at a time as a sum of exponentials, at the parameters' values."""
        return {name: f.curve for name, f in self._found.formulas.items() if f.curve is not None}

    def __getitem__(self, name: str) -> Any:
        return self._found.formulas[name].main

    def __iter__(self) -> Iterator[str]:
        return iter(self._found.formulas)

    def __len__(self) -> int:
        return len(self._found.formulas)


class Equations(_Derived):
    """Tuples of SymPy equations: the `differential` ones, and their `boundary` and `initial` conditions."""

    def __init__(self, found: Derivation) -> None:
        super().__init__(found)
        assert found.equations is not None
        self.differential, self.boundary, self.initial = found.equations
