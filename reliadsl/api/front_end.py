"""All that the command line needs beyond the public `Model`. It is not part of the promise to users."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import TYPE_CHECKING, Any, Unpack

from reliadsl import language
from reliadsl.api.model import Model, Names
from reliadsl.api.options import Solving
from reliadsl.base.diagnostics import Diagnostic, ModelError
from reliadsl.base.limits import Limits
from reliadsl.solving.options import Options
from reliadsl.studies.request import DEFAULT, Request

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from reliadsl.api.exporting import Export
    from reliadsl.api.reporting import Report
    from reliadsl.measures.plan import Plan
    from reliadsl.output.facts import Outcome
    from reliadsl.results.formulas import Derivation, Subject


class FileModel(Model):
    """A `Model` for a program that owns its process and prints every diagnostic itself.

    It is checked only together with what is asked of it, warns of nothing, and leaves each fault in its result.
    """

    def __init__(self, file: str, settings: Mapping[str, str], limits: Limits) -> None:
        """The file "-" is standard input."""
        if file == "-":
            from reliadsl.language.source import decode

            text = decode(sys.stdin.buffer.read(limits.file_bytes + 1) if sys.stdin else b"", "<stdin>")
            document = language.parse(text, name="<stdin>", limits=limits, include=True)
        else:
            document = language.read(file, limits=limits)
        self._request = Request(document, settings, options=Options(limits=limits, may_fork=sys.platform == "linux"))

    @property
    def sources(self) -> list[str]:
        """The files that it was read from."""
        return self._request.document.paths

    def warnings(self, scenario: str = DEFAULT) -> tuple[Diagnostic, ...]:
        """Those that the text alone gives."""
        return self._at(scenario).model.warnings

    def plans(
        self, *, scenario: Names, measures: Names, only: Names, **options: Unpack[Solving]
    ) -> tuple[str | None, dict[str, Plan], list[Diagnostic]]:
        """The title, by scenario what `check` finds, and every warning and fault."""
        from reliadsl.measures.slips import of_all_scenarios

        request = self._asking(scenario, measures, only, options)
        plans, faults, title = {}, list[Diagnostic](), None
        for name, model in request.models().items():
            try:
                title, plans[name] = model.title, self._plan(model, request)
            except ModelError as problem:
                prefix = "" if name == DEFAULT else f"in the scenario {name}: "
                faults += [d._replace(message=prefix + d.message) for d in problem.diagnostics if d not in faults]
        # A scenario often turns lines off on purpose, so only the first one is searched for what is never used.
        first = [note for plan in list(plans.values())[:1] for note in plan.warnings if note not in plan.slips]
        return title, plans, [*first, *of_all_scenarios({name: plan.slips for name, plan in plans.items()}), *faults]

    def derivation(
        self,
        keep: Names | None,
        *,
        subject: Subject,
        scenario: str,
        measures: Names,
        only: Names,
        **options: Unpack[Solving],
    ) -> Derivation:
        """What `formulas`, `equations` and `transitions` hold."""
        return self._derived(keep, self._asking(scenario, measures, only, options), subject)

    def page(
        self,
        *,
        ranked: bool,
        author: str,
        revision: str,
        of: str | None,
        scenario: Names,
        sweep: Sequence[str],
        measures: Names,
        only: Names,
        **options: Unpack[Solving],
    ) -> Report:
        """What `report` gives, with the study behind it."""
        from reliadsl.api.reporting import report

        request = self._asking(scenario, measures, only, options)
        return report(request._replace(sweeps=tuple(sweep)), ranked=ranked, author=author, revision=revision, of=of)

    def export(self, *, scenario: str, measures: Names, only: Names, order: int | None) -> Export:
        """The chain that `compile` gives, ready to be written."""
        from reliadsl.api.exporting import Export

        return Export(self._asking(scenario, measures, only, {"order": order}))

    def fault_tree(self, scenario: str, at: str | None) -> tuple[str, list[Diagnostic]]:
        """The text of an Open-PSA file, and its warnings."""
        from reliadsl.api.exporting import fault_tree

        return fault_tree(self._asking(scenario, [f"at = {at}"] if at else [], (), {}))

    def _announce(self, outcome: Outcome) -> None:
        pass


def preload() -> None:
    """Import now what solving would import as it goes."""
    for name in ("api.outcomes", "studies.runs"):
        import_module(f"reliadsl.{name}")


def data_of(result: Any) -> Outcome:
    """What a result of `solve`, `sensitivity` or `uncertainty` holds, in the form that `output` takes."""
    data: Outcome = result._data
    return data


@contextmanager
def cluster(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    from reliadsl.studies.cluster import connect

    with connect(address) as executor:
        yield executor
