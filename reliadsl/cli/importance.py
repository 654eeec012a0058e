"""`reliadsl importance`."""

from __future__ import annotations

from typing import Any

import click

from reliadsl.cli import common


@click.command()
@common.model_options
@click.option("--of", metavar="EXPR", help="The quantity that matters, such as the lost output. [default: down]")
@common.time_options
@common.solver_options
@common.output_options
def command(**options: Any) -> None:
    """Rank the components of the model in FILE by Birnbaum importance, criticality, diagnosis, RAW and RRW.

    --plot draws a Pareto chart.
    """
    common.run_tree_study("importance", **options)
