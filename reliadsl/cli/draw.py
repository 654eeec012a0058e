"""`reliadsl draw`."""

from __future__ import annotations

from typing import Any

import click

from reliadsl.cli import common, console


@click.command()
@common.model_options
@click.option(
    "--view",
    type=click.Choice(["states", "tree", "blocks"]),
    default="states",
    help="The state diagram, the fault tree, or the reliability block diagram. [default: states]",
)
@click.option("--gate", metavar="NAME", help="Draw the tree or the blocks of this `let` or component only.")
@click.option("--values", is_flag=True, help="Label the arrows with numbers in place of formulas.")
@click.option("--expanded", is_flag=True, help="Draw every state of the whole model, not a machine for each component.")
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="An .svg, .png, .pdf, .tex, .tikz or .dot file. [default: print the DOT text]",
)
def command(view: Any, gate: str | None, values: bool, expanded: bool, output: str | None, **options: Any) -> None:
    """Draw the model in FILE: its states, its fault tree or its block diagram."""
    from reliadsl.output.diagram.graphviz import FORMATS

    output = None if output == "-" else output
    with common.opening(options) as model:
        common.check_output(output, model.sources, suffixes=FORMATS)
        scenario = common.one_scenario(options["scenario"])
        graph = model.diagram(scenario=scenario, view=view, gate=gate, values=values, expanded=expanded)
        if output is not None:
            graph.save(output)
    if output is None:
        console.show_file(graph.to_string())
    console.diagnose(model.warnings(scenario))
