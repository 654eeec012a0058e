"""The head of a report, for a reader with a minute: the verdicts and the main figures. And how each was obtained."""

from __future__ import annotations

from collections import Counter

from reliadsl.output import run_tables
from reliadsl.output.facts import KIND_NAMES, Units, measure_axes, points, scenarios
from reliadsl.output.table import Column, Table, columns_of
from reliadsl.results.studies import Study

_DIGITS = 4
_MOST_HEADLINES = 12
_SENTENCES = {"failed": "NOT MET", "open": "too close to tell", "met": "met"}


def verdict_html(study: Study) -> str:
    counts = Counter[str](verdict.verdict for run in study.runs for verdict in run.requirements)
    if not (worst := next((kind for kind in _SENTENCES if counts[kind]), None)):
        return ""
    total = counts.total()
    if counts[worst] == total:
        which = "The requirement is" if total == 1 else "Every requirement is"
    else:
        where = " in all the runs" * (len(study.runs) > 1)
        which = f"Of {total:,} requirements{where}, {counts[worst]:,} {'is' if counts[worst] == 1 else 'are'}"
    return f'<p class="verdict {worst}">{which} {_SENTENCES[worst]}.</p>\n'


def headlines(study: Study) -> list[Table]:
    """A sweep has its plots instead. Of very many measures, those with a description come first."""
    if study.swept:
        return []
    units, several = Units(study.model), len(scenarios(study)) > 1
    singles = [name for name, axis in measure_axes(study).items() if axis is None]
    names = sorted(singles, key=lambda name: not units.descriptions.get(name))[:_MOST_HEADLINES]
    names.sort(key=singles.index)
    columns = [Column("measure", names, key=True)]
    for run in study.runs:
        found = (run.measures.get(name) for name in names)
        cells = [str(points(one)[0].shown(_DIGITS)) if one else run_tables.FAILED for one in found]
        columns.append(Column(run.scenario if several else "value", cells, numeric=True))
    columns.append(Column("unit", [units.measures.get(name, "") for name in names]))
    columns.append(Column("description", [units.descriptions.get(name, "") for name in names]))
    notes = [f"{len(names)} of {len(singles):,} measures; all are under Results."] * (len(names) < len(singles))
    return [*run_tables.leading_tables(study, _DIGITS), Table("", columns, notes)]


def methods(study: Study) -> Table:
    definitions = {one.name: one.text for one in study.model.measures if one.text != one.name}
    rows = []
    for name in measure_axes(study):
        found = [run.measures[name] for run in study.runs if name in run.measures]
        routes = dict.fromkeys(", ".join(one.route) or "parameters only" for one in found)
        kinds = dict.fromkeys(KIND_NAMES[one.error_kind] for one in found)
        checks = dict.fromkeys(one.second.method for one in found if one.second)
        rows.append([name, definitions.get(name, ""), *("; or ".join(texts) for texts in (routes, kinds, checks))])
    return Table("", columns_of(["measure", "definition", "route", "error is", "verified by"], rows))
