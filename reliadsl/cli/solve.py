"""`reliadsl solve`."""

from __future__ import annotations

from typing import Any

import click

from reliadsl.cli import common


@click.command()
@common.model_options
@common.sweep_option
@common.measure_options
@common.solver_options
@common.verify_option
@common.output_options
@click.option("--grid", is_flag=True, help="Print each measure as a grid, with the last sweep across the top.")
@click.option("--together", multiple=True, metavar="A,B", help="Plot these measures on one axis.")
def command(**options: Any) -> None:
    """Compute the measures of the model in FILE, for each scenario and each point of its sweeps.

    --set, --scenario, --sweep, --measure and --only may be repeated. FILE may be - for standard input.
    """
    common.run_study("solve", **options)
