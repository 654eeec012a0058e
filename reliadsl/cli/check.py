"""`reliadsl check`."""

from __future__ import annotations

import sys
from typing import Any

import click

from reliadsl.cli import common, console


@click.command()
@common.model_options
@common.measure_options
@common.method_option
@click.option("--format", type=click.Choice(["table", "json"]), default="table", help="[default: table]")
def command(format: str, **options: Any) -> None:
    """Report the errors, the warnings and the size of the model in FILE, and the method that each measure will use."""
    with common.importing():
        from reliadsl.output.plans import plans_json, plans_text

    with common.opening(options) as model:
        title, plans, faults = model.plans(**options)
    if plans:
        console.show((plans_json if format == "json" else plans_text)(title, plans))
    # A scenario often turns lines off on purpose, so only the first one is searched for likely slips.
    console.diagnose([*next((first.warnings for first in plans.values()), ()), *faults])
    sys.exit(console.FAILED if faults else 0)
