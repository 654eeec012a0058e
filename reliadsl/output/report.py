"""One self-contained page about a model and its results. It has no script, and fetches nothing."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from reliadsl.base.diagnostics import Diagnostic
from reliadsl.ir.instance import Instance
from reliadsl.language.syntax import Document
from reliadsl.output import plots, render
from reliadsl.output.digits import given
from reliadsl.output.facts import Units, diagnostics, scenarios
from reliadsl.output.html import diagnostics_html, inline_svg, note_html, table_html, text
from reliadsl.output.plots import fits, runs, studies, trees
from reliadsl.output.plots.axes import Panel
from reliadsl.output.report_logic import logic_html
from reliadsl.output.report_source import source_html
from reliadsl.output.study_tables import (
    ELASTICITY,
    last_rankings,
    noticeable,
    noticeable_swings,
    ranking_table,
    subject,
    swing_table,
)
from reliadsl.output.summary import headlines, methods, verdict_html
from reliadsl.output.table import Column, Table, columns_of, narrowed
from reliadsl.results.runs import Difference, Estimate
from reliadsl.results.studies import Optimum, Sensitivity, Study, Uncertainty
from reliadsl.results.trees import CutSets, Importance
from reliadsl.version import __version__

_MOST_ROWS = 500
_MOST_PANELS = 36
_MOST_BLAMED = 20
_MOST_POINTS = 25
_WIDE_INCHES = 7.0
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_MEANING = (
    "Where an error is a proved bound, the true value lies within it. An estimate is judged from how the method "
    "converges, and a simulation's error is half of a 95% confidence interval. A number with no error is "
    "right to its last digit."
)


class Evidence(NamedTuple):
    """Of the first scenario: what drives the results."""

    sensitivity: Sensitivity | None = None
    weaknesses: Sequence[CutSets | Importance] = ()
    uncertainty: Uncertainty | None = None
    gaps: Sequence[str] = ()
    """Why one of the weaknesses is missing beside the other."""


class Imprint(NamedTuple):
    """What identifies a report."""

    document: Document
    choices: Sequence[str]
    """The options that were not the default."""
    digest: str
    date: str
    author: str
    revision: str


def page(study: Study, instance: Instance, evidence: Evidence, imprint: Imprint) -> str:
    """From the verdict down to the source."""
    sensitivity, weaknesses, uncertainty, _ = evidence
    found = [note for outcome in (study, sensitivity, uncertainty) if outcome for note in diagnostics(outcome)]
    found += [note for outcome in weaknesses for note in outcome.warnings]
    figures = _Figures()
    comparisons = runs.values(study) if len(study.runs) > 1 and not study.swept else []
    sections = {
        "Summary": verdict_html(study) + _tables(headlines(study)),
        "Optimum": figures.of(runs.optima(study)),
        "Curves": figures.of(runs.curves(study)),
        "Sweeps": figures.of(runs.sweeps(study)),
        "Scenarios": figures.of(comparisons),
        "Weaknesses": _weaknesses(weaknesses, figures) + "".join(map(note_html, evidence.gaps)),
        "Sensitivity": _sensitivity(study, sensitivity, figures) if sensitivity else "",
        "Uncertainty": figures.of(studies.histograms(uncertainty)) + _tables(render.tables(uncertainty))
        if uncertainty
        else "",
        "Logic": logic_html(instance),
        "Parameters": _tables([_parameters(study, instance), _scenarios(study)]),
        "Fits": figures.of(fits.probability_plots(instance)),
        "Results": _results(study),
        "Methods": _tables([methods(study)]),
        "Warnings": diagnostics_html(found) or "<p>None.</p>",
        "Source": source_html(imprint.document),
    }
    if len(scenarios(study)) > 1:
        lead = f'<p class="lead">Of the scenario {text(study.runs[0].scenario)}.</p>\n'
        sections |= {name: lead + sections[name] for name in ("Weaknesses", "Logic") if sections[name]}
    sections = {heading: body for heading, body in sections.items() if body}
    title = study.model.title or os.path.basename(study.model.place.file)
    signed = [imprint.author, f"revision {imprint.revision}" * bool(imprint.revision), imprint.date]
    made = f"reliadsl {__version__}, inputs SHA-256 {imprint.digest}"
    facts = [", ".join(filter(None, signed)), made, render.summary(study), " ".join(imprint.choices)]
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{text(title)}</title>",
            f"<style>\n{Path(__file__).with_suffix('.css').read_text(encoding='utf-8')}</style>\n</head>\n<body>",
            _header(title, facts, found, sections),
            *(f'<section id="{name.lower()}">\n<h2>{name}</h2>\n{body}\n</section>' for name, body in sections.items()),
            "</body>\n</html>\n",
        ]
    )


def _header(title: str, facts: Iterable[str], found: Sequence[Diagnostic], sections: Iterable[str]) -> str:
    counts = {severity: sum(item.severity == severity for item in set(found)) for severity in ("error", "warning")}
    alerts = " and ".join(f"{number} {severity}{'s' * (number > 1)}" for severity, number in counts.items() if number)
    return "\n".join(
        [
            f"<header>\n<h1>{text(title)}</h1>",
            *(f"<p>{text(fact)}</p>" for fact in facts if fact),
            *[f'<p><a class="alert" href="#warnings">{alerts}</a></p>'] * bool(alerts),
            "<nav>" + " ".join(f'<a href="#{name.lower()}">{name}</a>' for name in sections) + "</nav>\n</header>",
        ]
    )


class _Figures:
    """Each panel is a picture of its own, so that a page can break between them."""

    def __init__(self) -> None:
        self.numbers = count(1)

    def one(self, panel: Panel, inches: float | None = None) -> str:
        svg = plots.as_file(plots.for_page(panel, inches), "svg")
        return f"<figure>{inline_svg(svg, f'plot{next(self.numbers)}')}</figure>"

    def of(self, panels: Sequence[Panel]) -> str:
        note = f"<p>The first {_MOST_PANELS} of {len(panels)} plots.</p>" * (len(panels) > _MOST_PANELS)
        return f'<div class="panels">{"".join(map(self.one, panels[:_MOST_PANELS]))}</div>{note}' if panels else ""


def _weaknesses(found: Sequence[CutSets | Importance], figures: _Figures) -> str:
    return "\n".join(
        f"<h3>{'Minimal cut sets' if isinstance(one, CutSets) else 'Importance'}</h3>\n"
        + "".join(figures.one(panel, _WIDE_INCHES) for panel in trees.paretos(one))
        + _tables(_leading(one))
        for one in found
    )


def _results(study: Study) -> str:
    """A long curve is drawn in full above, so some of its points will do."""
    runs = [run._replace(measures={name: _thinned(one) for name, one in run.measures.items()}) for run in study.runs]
    is_cut = any(np.size(one.value) > _MOST_POINTS for run in study.runs for one in run.measures.values())
    notes = ["Of a long curve, only some points are listed; `reliadsl solve` gives them all."] * is_cut + [_MEANING]
    tables = _tables(render.tables(study._replace(runs=tuple(runs))))
    return tables + "".join(map(note_html, notes))


def _thinned(curve: Estimate) -> Estimate:
    if curve.at is None or (size := len(curve.at)) <= _MOST_POINTS:
        return curve
    steps = (lead * 10**power for power in count() for lead in (1, 2, 5))
    kept = [*range(0, size - 1, next(step for step in steps if size - 1 <= step * (_MOST_POINTS - 1))), size - 1]

    def some(numbers: Any) -> Any:
        return numbers[kept] if np.size(numbers) == size else numbers

    return curve._replace(
        at=some(curve.at),
        value=some(curve.value),
        error=some(curve.error),
        limits=(some(curve.limits[0]), some(curve.limits[1])),
        difference=curve.difference and Difference(*map(some, curve.difference)),
        second=curve.second and _thinned(curve.second),
    )


def _leading(outcome: CutSets | Importance) -> list[Table]:
    """Of a plant's components, those that matter most."""
    if isinstance(outcome, CutSets) or len(outcome.importance) <= _MOST_BLAMED:
        return render.tables(outcome)
    (table,) = render.tables(outcome._replace(importance=outcome.importance[:_MOST_BLAMED]))
    note = f"The first {_MOST_BLAMED} of {len(outcome.importance):,}; `reliadsl importance` gives them all."
    return [table._replace(notes=(note, *table.notes))]


def _tables(tables: Iterable[Table]) -> str:
    return "\n".join(table_html(part, _MOST_ROWS) for table in tables if table.filled() for part in narrowed(table))


def _parameters(study: Study, instance: Instance) -> Table:
    units = Units(instance.model).parameters
    roles = dict.fromkeys(study.optimised, "optimised: see Results") | dict.fromkeys(study.swept, "swept")
    rows = []
    for name, parameter in instance.model.parameters.items():
        value = given(instance.values[name], 6)
        written = parameter.text * (parameter.text != value)
        rows.append([name, value, units[name], written, roles.get(name, ""), parameter.description])
    return Table("", columns_of(["name", "value", "unit", "written as", "in the runs", "description"], rows))


def _scenarios(study: Study) -> Table:
    shown = [scenario for scenario in study.model.scenarios if scenario.name in scenarios(study)]
    settings = [", ".join(f"{name} = {value}" for name, value in scenario.settings.items()) for scenario in shown]
    return Table("", [Column("scenario", [scenario.name for scenario in shown]), Column("sets", settings)])


def sole_optimum(study: Study) -> Optimum | None:
    """That of the first scenario, unless a sweep gives it several. The page's sensitivity is taken there."""
    return study.optima[0] if study.optima and not study.swept else None


def _sensitivity(study: Study, sensitivity: Sensitivity, figures: _Figures) -> str:
    if not sensitivity.rankings:
        return ""
    where = "At the optimum." if sole_optimum(study) else "At the values under Parameters."
    factor = sensitivity.factor
    meaning = f"One parameter at a time is divided and multiplied by {factor:g}." if factor else ELASTICITY
    parts, units = [f'<p class="lead">{where} {meaning}</p>'], Units(sensitivity.model)
    for whole in last_rankings(sensitivity)[:_MOST_PANELS]:
        ranking = whole._replace(effects=noticeable(whole), swings=noticeable_swings(whole))
        if ranking.effects or ranking.swings:
            table = swing_table(ranking, factor, units) if factor else ranking_table(ranking, units)
            chart = partial(studies.swing_tornado, ranking, factor) if factor else partial(studies.tornado, ranking)
            # One bar has nothing to be compared with.
            figure = figures.one(chart) if len(ranking.effects or ranking.swings) > 1 else ""
            parts.append(f'<div class="panels pair">{table_html(table, _MOST_BLAMED)}{figure}</div>')
        else:
            parts.append(f"<p>No parameter moves {text(subject(ranking))} by more than the error.</p>")
    return "\n".join(parts)
