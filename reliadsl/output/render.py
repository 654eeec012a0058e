"""Any result in any of the text formats."""

from __future__ import annotations

from reliadsl.output import run_tables
from reliadsl.output.digits import DIGITS
from reliadsl.output.facts import Outcome, simulation_seed
from reliadsl.output.table import Table, as_text, printable
from reliadsl.results.studies import Sensitivity, Study, Uncertainty
from reliadsl.results.trees import CutSets, Importance

FORMAT_OF_SUFFIX = {"json": "json", "csv": "csv", "tex": "latex", "md": "markdown"}


def render(outcome: Outcome, format: str = "table", digits: int = DIGITS, grid: bool = False) -> str:
    """The whole text, with its final newline. Tables show up to `digits` digits; JSON and CSV keep all."""
    if format == "json":
        from reliadsl.output.as_json import to_json

        return to_json(outcome)
    if format == "csv":
        from reliadsl.output.tidy import to_csv

        return to_csv(outcome)
    heading, found = filter(None, [outcome.model.title, summary(outcome)]), tables(outcome, digits, grid)
    if format != "table":
        from reliadsl.output.markup import as_latex, as_markdown

        return (as_latex if format == "latex" else as_markdown)(outcome.model.title or "", summary(outcome), found)
    return "\n\n".join(filter(None, ["\n".join(map(printable, heading)), *map(as_text, found)])) + "\n"


def tables(outcome: Outcome, digits: int = DIGITS, grid: bool = False) -> list[Table]:
    if isinstance(outcome, Study):
        return run_tables.tables(outcome, digits, grid)
    if isinstance(outcome, CutSets | Importance):
        from reliadsl.output import trees

        return trees.tables(outcome)
    from reliadsl.output.study_tables import sensitivity_tables, uncertainty_tables

    return sensitivity_tables(outcome) if isinstance(outcome, Sensitivity) else uncertainty_tables(outcome)


def summary(outcome: Outcome) -> str:
    """The line under the title."""
    parts = [run_tables.summary(outcome)] if isinstance(outcome, Study) else []
    if isinstance(outcome, Uncertainty):
        parts.append(f"{outcome.samples:,} samples, seed {outcome.seed}")
    elif (seed := simulation_seed(outcome)) is not None:
        parts.append(f"seed {seed}")
    return ", ".join(filter(None, [*parts, "interrupted before the end" * outcome.interrupted]))
