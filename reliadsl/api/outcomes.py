"""What `Model.solve` and the other studies return."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Generic, TypeVar

from reliadsl.base.diagnostics import Diagnostic, ModelError, ModelWarning, QuestionWarning
from reliadsl.language.suggest import closest
from reliadsl.output import facts
from reliadsl.output.render import render
from reliadsl.results.runs import Estimate, Run
from reliadsl.results.studies import Optimum, Ranking, Sensitivity, Spread, Study, Uncertainty
from reliadsl.results.trees import CutSet, CutSets, Factors, Importance
from reliadsl.studies.request import normalised

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

Data = TypeVar("Data", Study, Sensitivity, Uncertainty, CutSets, Importance)

_MOST_WARNINGS = 5


class _Outcome(Generic[Data]):
    """Prints as the command line's table, and shows as one in a notebook."""

    def __init__(self, data: Data) -> None:
        self._data: Data = data

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """Every warning, and the errors of the runs and measures that failed."""
        return tuple(facts.diagnostics(self._data))

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C ended the work early. What had finished is kept."""
        return self._data.interrupted

    def to_json(self) -> str:
        """The text that `--format json` prints."""
        return render(self._data, "json")

    def to_csv(self) -> str:
        """The text that `--format csv` prints."""
        return render(self._data, "csv")

    def to_latex(self, *, grid: bool = False) -> str:
        """The text that `--format latex` prints, with `--grid` or without."""
        return render(self._data, "latex", grid=grid)

    def to_markdown(self, *, grid: bool = False) -> str:
        """The text that `--format markdown` prints, with `--grid` or without."""
        return render(self._data, "markdown", grid=grid)

    def to_pandas(self) -> pandas.DataFrame:
        """The tidy table of `to_csv` as a DataFrame. Needs pandas."""
        import pandas

        from reliadsl.output.tidy import records

        columns, rows = records(self._data)
        return pandas.DataFrame(list(rows), columns=list(columns))

    def plot(self, path: str | os.PathLike[str] | None = None, *, together: str | Sequence[str] = ()) -> Figure:
        """The Matplotlib figure that `--plot` draws. With `path`, it is saved there too.

        `together` names measures that share an axis, as "A,R", or several such groups.
        """
        from reliadsl.output import plots

        together = [together] if isinstance(together, str) else together
        if path is not None:
            plots.save_plot(self._data, os.fspath(path), together)
        return plots.figure(self._data, together)

    def __repr__(self) -> str:
        return render(self._data, "table").rstrip("\n")

    def _repr_html_(self) -> str:
        from reliadsl.output.html import result_html

        return result_html(self._data)


class Result(_Outcome[Study], Mapping[str, Estimate]):
    """The runs of a model. As a mapping it gives the measures of the first run, which is the only one unless there
    are scenarios or sweeps."""

    @property
    def runs(self) -> tuple[Run, ...]:
        """By scenario, and within one with the last sweep varying fastest."""
        return self._data.runs

    @property
    def optima(self) -> tuple[Optimum | None, ...]:
        """What `minimize` or `maximize` found in each run; empty if the model has neither."""
        return self._data.optima

    def __getitem__(self, name: str) -> Estimate:
        first = self.runs[0]
        if (found := first.measures.get(name) or first.measures.get(normalised(name))) is not None:
            return found
        if first.errors and any(measure.name == normalised(name) for measure in self._data.model.measures):
            raise ModelError(*first.errors)
        guess = closest(name, first.measures)
        raise KeyError(f"there is no measure {name!r}" + (f"; did you mean {guess!r}?" if guess else ""))

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and not self.runs[0].measures.keys().isdisjoint((name, normalised(name)))

    def __iter__(self) -> Iterator[str]:
        return iter(self.runs[0].measures)

    def __len__(self) -> int:
        return len(self.runs[0].measures)


class SensitivityResult(_Outcome[Sensitivity]):
    """The derivative and the elasticity of each measure for each parameter."""

    @property
    def rankings(self) -> tuple[Ranking, ...]:
        """One for each measure, or point of a curve."""
        return self._data.rankings


class UncertaintyResult(_Outcome[Uncertainty]):
    """The spread of each measure that the uncertain parameters cause."""

    @property
    def spreads(self) -> tuple[Spread, ...]:
        """One for each measure, or point of a curve."""
        return self._data.spreads


class CutSetsResult(_Outcome[CutSets]):
    """The number of minimal cut sets, and the likeliest."""

    @property
    def count(self) -> int:
        """Of all the minimal cut sets."""
        return self._data.number

    @property
    def by_order(self) -> tuple[int, ...]:
        """How many have one member, two, and so on."""
        return self._data.by_order

    @property
    def cut_sets(self) -> tuple[CutSet, ...]:
        """The likeliest first, each with `members`, `probability` and `error`."""
        return self._data.cut_sets


class ImportanceResult(_Outcome[Importance]):
    """How much each component matters."""

    @property
    def importance(self) -> tuple[Factors, ...]:
        """One for each component, with the greatest criticality first."""
        return self._data.importance


def announce(data: facts.Outcome) -> None:
    """A program that reads only the values must still hear of what casts doubt on them."""
    if isinstance(data, Study) and not data.runs:
        raise KeyboardInterrupt
    if isinstance(data, Study) and not data.swept and not any(run.measures for run in data.runs):
        raise ModelError(*dict.fromkeys(fault for run in data.runs for fault in run.errors))
    doubts = [diagnostic for diagnostic in facts.diagnostics(data) if diagnostic not in data.model.warnings]
    for diagnostic in doubts[:_MOST_WARNINGS]:
        of_the_question = isinstance(data, Study) and diagnostic in data.warnings
        warnings.warn(diagnostic.message, QuestionWarning if of_the_question else ModelWarning, stacklevel=4)
