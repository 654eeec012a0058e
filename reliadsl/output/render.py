"""Any result in any of the text formats."""

from __future__ import annotations

from reliadsl.output import run_tables
from reliadsl.output.digits import DIGITS
from reliadsl.output.facts import Outcome, simulation_seed
from reliadsl.output.table import Table, as_text, printable
from reliadsl.results.studies import Sensitivity, Study, Uncertainty
from reliadsl.results.trees import CutSets, Importance

FORMATS = ("table", "json", "csv")


def render(outcome: Outcome, format: str = "table", digits: int = DIGITS) -> str:
    """The whole text, with its final newline. A table shows up to `digits` digits; the other formats keep all."""
    if format == "json":
        from reliadsl.output.as_json import to_json

        return to_json(outcome)
    if format == "csv":
        from reliadsl.output.tidy import to_csv

        return to_csv(outcome)
    heading = "\n".join(printable(line) for line in (outcome.model.title, summary(outcome)) if line)
    return "\n\n".join(filter(None, [heading, *map(as_text, tables(outcome, digits))])) + "\n"


def tables(outcome: Outcome, digits: int = DIGITS) -> list[Table]:
    if isinstance(outcome, Study):
        return run_tables.tables(outcome, digits)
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
