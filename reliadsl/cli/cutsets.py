"""`reliadsl cutsets`."""

from __future__ import annotations

from typing import Any

import click

from reliadsl.cli import common


@click.command()
@common.model_options
@click.option("--top", type=common.Positive(whole=True), metavar="N", help="List so many. [default: 20]")
@common.time_options
@common.solver_options
@common.output_options
def command(**options: Any) -> None:
    """Count the minimal cut sets of the model in FILE, and list the likeliest.

    A cut set is a set of components whose being down brings the system down. --plot draws a Pareto chart.
    """
    common.run_tree_study("cutsets", **options)
