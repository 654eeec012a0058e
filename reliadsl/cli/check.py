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
        title, plans, found = model.plans(**options)
    if plans:
        console.show((plans_json if format == "json" else plans_text)(title, plans))
    console.diagnose(found)
    sys.exit(console.FAILED if any(one.severity == "error" for one in found) else 0)
