"""One self-contained page about a model and its results. It has no script, and fetches nothing."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

from reliadsl.base.diagnostics import Diagnostic, ModelError
from reliadsl.ir.instance import Instance
from reliadsl.output import plots, render
from reliadsl.output.diagram import diagram
from reliadsl.output.digits import given
from reliadsl.output.facts import Units, diagnostics, scenarios
from reliadsl.output.html import diagnostics_html, inline_svg, preformatted, table_html, text
from reliadsl.output.plots import fits, runs, studies, trees
from reliadsl.output.plots.axes import Panel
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
from reliadsl.output.table import Column, Table, columns_of
from reliadsl.results.studies import Optimum, Sensitivity, Study, Uncertainty
from reliadsl.results.trees import CutSets, Importance
from reliadsl.version import __version__

_MOST_ROWS = 500
_MOST_PANELS = 36
_MOST_COLUMNS = 8
_MOST_BLAMED = 20
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_MEANING = (
    "The true value lies within a proved bound. An estimate of the error is judged from how the method converges, and "
    "a simulation's is half of a 95% confidence interval. A measure that stands without one is right to its last digit."
)


class Evidence(NamedTuple):
    """Of the first scenario: what drives the results."""

    sensitivity: Sensitivity | None = None
    weaknesses: Sequence[CutSets | Importance] = ()
    uncertainty: Uncertainty | None = None


class Imprint(NamedTuple):
    """What identifies a report."""

    sources: Mapping[str, str]
    """The text of each file, by its name."""
    choices: Sequence[str]
    """The options that were not the default."""
    digest: str
    date: str
    author: str
    revision: str


def page(study: Study, instance: Instance, evidence: Evidence, imprint: Imprint) -> str:
    """From the verdict down to the source."""
    sensitivity, weaknesses, uncertainty = evidence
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
        "Weaknesses": "\n".join(figures.of(trees.paretos(one)) + _tables(_leading(one)) for one in weaknesses),
        "Sensitivity": _sensitivity(study, sensitivity, figures) if sensitivity else "",
        "Uncertainty": figures.of(studies.histograms(uncertainty)) + _tables(render.tables(uncertainty))
        if uncertainty
        else "",
        "Logic": _diagrams(instance),
        "Parameters": _tables([_parameters(study, instance), _scenarios(study)]),
        "Fits": figures.of(fits.probability_plots(instance)),
        "Results": _tables(render.tables(study)) + f'<p class="note">{_MEANING}</p>',
        "Methods": _tables([methods(study)]),
        "Warnings": diagnostics_html(found) or "<p>None.</p>",
        "Source": _sources(imprint.sources),
    }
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

    def one(self, panel: Panel) -> str:
        svg = plots.as_file(plots.arranged([panel], enlarged=False), "svg")
        return f"<figure>{inline_svg(svg, f'plot{next(self.numbers)}')}</figure>"

    def of(self, panels: Sequence[Panel]) -> str:
        note = f"<p>The first {_MOST_PANELS} of {len(panels)} plots.</p>" * (len(panels) > _MOST_PANELS)
        return f'<div class="panels">{"".join(map(self.one, panels[:_MOST_PANELS]))}</div>{note}' if panels else ""


def _diagrams(instance: Instance) -> str:
    """The failure logic where there are components to combine, and the states."""
    has_parts = sum(map(instance.size, instance.model.components.values())) > 2
    parts = []
    for view in ("tree", "states") if has_parts else ("states",):
        try:
            parts.append(f"<figure>{inline_svg(diagram(instance, view=view).as_file('svg'), view)}</figure>")
        except ModelError as problem:
            parts += [f"<p>There is no diagram: {text(problem.diagnostics[0].message)}.</p>"] * (view == "states")
    return "\n".join(parts)


def _leading(outcome: CutSets | Importance) -> list[Table]:
    """Of a plant's components, those that matter most."""
    if isinstance(outcome, CutSets) or len(outcome.importance) <= _MOST_BLAMED:
        return render.tables(outcome)
    (table,) = render.tables(outcome._replace(importance=outcome.importance[:_MOST_BLAMED]))
    note = f"The first {_MOST_BLAMED} of {len(outcome.importance):,}; `reliadsl importance` gives them all."
    return [table._replace(notes=(note, *table.notes))]


def _tables(tables: Iterable[Table]) -> str:
    return "\n".join(table_html(part, _MOST_ROWS) for table in tables if table.filled() for part in _narrowed(table))


def _narrowed(table: Table) -> Iterator[Table]:
    """A table too wide for paper, in parts that each repeat the columns that name its rows."""
    columns = table.filled()
    keys, rest = [c for c in columns if c.key], [c for c in columns if not c.key]
    if not keys or not rest or len(columns) <= _MOST_COLUMNS:
        yield table
        return
    parts = -(-len(rest) // max(2, _MOST_COLUMNS - len(keys)))
    step = -(-len(rest) // parts)
    for start in range(0, len(rest), step):
        last = start + step >= len(rest)
        yield Table(table.caption * (start == 0), keys + rest[start : start + step], table.notes if last else ())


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
            parts.append(f'<div class="panels pair">{figures.one(chart)}{table_html(table, _MOST_BLAMED)}</div>')
        else:
            parts.append(f"<p>No parameter moves {text(subject(ranking))} by more than the error.</p>")
    return "\n".join(parts)


def _sources(sources: Mapping[str, str]) -> str:
    parts = []
    for name, source in sources.items():
        lines = "\n".join(f"<span>{line}</span>" for line in preformatted(source).split("\n"))
        parts.append(f'<h3>{text(os.path.basename(name))}</h3>\n<pre class="source">{lines}</pre>')
    return "\n".join(parts)
