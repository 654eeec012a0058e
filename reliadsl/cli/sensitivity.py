"""`reliadsl sensitivity`."""

from __future__ import annotations

from typing import Any

import click

from reliadsl.cli import common


@click.command()
@common.model_options
@common.measure_options
@click.option("--parameter", "parameters", multiple=True, metavar="NAME", help="Vary only this parameter.")
@click.option(
    "--factor",
    type=click.FloatRange(1, 1e100, min_open=True),
    metavar="F",
    help="Divide and multiply each by F, in place of derivatives.",
)
@common.solver_options
@common.output_options
def command(**options: Any) -> None:
    """Rank the continuous parameters of the model in FILE by their effect on each measure.

    An elasticity of 2 means that 1% more of the parameter gives 2% more of the measure. --plot draws a tornado chart.
    """
    common.run_study("sensitivity", **options)
