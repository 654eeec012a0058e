"""`reliadsl draw`."""

from __future__ import annotations

from typing import Any

import click

from reliadsl.cli import common, console
from reliadsl.output import files


@click.command()
@common.model_options
@click.option("--values", is_flag=True, help="Label the arrows with numbers in place of formulas.")
@click.option("--expanded", is_flag=True, help="Draw every state of the whole model, not a machine for each component.")
@click.option("-o", "--output", metavar="FILE", help="An .svg, .png, .pdf or .dot file. [default: print the DOT text]")
def command(values: bool, expanded: bool, output: str | None, **options: Any) -> None:
    """Draw the state diagram of the model in FILE."""
    from reliadsl.output.diagram.graphviz import FORMATS

    output = None if output == "-" else output
    with common.opening(options) as model:
        common.check_output(output, model.sources, suffixes=FORMATS)
        scenario = common.one_scenario(options["scenario"])
        graph = model.diagram(scenario=scenario, values=values, expanded=expanded)
        if output is not None:
            files.write(output, graph.as_file(common.suffix(output)))
    if output is None:
        console.show_file(graph.to_string())
    console.diagnose(model.warnings(scenario))
