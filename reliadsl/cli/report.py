"""`reliadsl report`."""

from __future__ import annotations

import sys
from typing import Any

import click

from reliadsl.cli import common


@click.command()
@common.model_options
@common.sweep_option
@common.measure_options
@common.solver_options
@common.verify_option
@click.option(
    "--no-sensitivity", is_flag=True, help="Leave out the ranking, which takes more solves for each parameter."
)
@click.option(
    "--of", metavar="EXPR", help="What the importance of components is to, such as lost output. [default: down]"
)
@click.option("--author", default="", metavar="TEXT", help="For the head of the page.")
@click.option("--revision", default="", metavar="TEXT", help="For the head of the page.")
@click.option("-o", "--output", metavar="FILE", help="An .html file. [default: print the page]")
def command(no_sensitivity: bool, output: str | None, **options: Any) -> None:
    """Write one self-contained HTML page on the model in FILE: its verdicts and results, and the evidence."""
    from reliadsl.output.facts import has_content

    output = None if output == "-" else output
    with common.opening(options) as model:
        common.check_output(output, model.sources, suffixes=("html", "htm"))
        html, study = model.page(ranked=not no_sensitivity, **options)
    if has_content(study):
        common.deliver(html, output)
    sys.exit(common.diagnose(study))
