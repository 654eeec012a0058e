"""`reliadsl uncertainty`."""

from __future__ import annotations

from typing import Any

import click

from reliadsl.cli import common


@click.command()
@common.model_options
@common.measure_options
@click.option("--samples", type=click.IntRange(2), metavar="N", help="Powers of 2 do best. [default: 1024]")
@common.solver_options
@common.output_options
def command(**options: Any) -> None:
    """Show the spread of each measure that the `param p = x ~ D` parameters of the model in FILE cause.

    The seed is 0 unless --seed gives another. --plot draws histograms.
    """
    common.run_study("uncertainty", **options)
