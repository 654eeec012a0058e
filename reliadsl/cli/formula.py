"""`reliadsl formula`."""

from __future__ import annotations

import sys
from typing import Any

import click

from reliadsl.cli import common, console

_BY_SUFFIX = {"tex": "latex", "json": "json"}


@click.command()
@common.model_options
@common.measure_options
@click.option("--keep", multiple=True, metavar="P,Q", help="Leave only these parameters as symbols.")
@click.option("--numeric", is_flag=True, help="Leave no parameter as a symbol.")
@click.option("--equations", is_flag=True, help="Print the Kolmogorov equations instead.")
@click.option("--transitions", is_flag=True, help="Print the transition probabilities and mean sojourn times instead.")
@click.option("--max-time", type=common.Positive(), metavar="SECONDS", help="Give up after this long.  [default: 30]")
@click.option("--format", type=click.Choice(["text", "latex", "json"]), help="[default: by the suffix of -o, or text]")
@common.output_option
def command(
    keep: tuple[str, ...],
    numeric: bool,
    equations: bool,
    transitions: bool,
    format: str | None,
    output: str | None,
    **options: Any,
) -> None:
    """Derive the measures of the model in FILE as formulas in its parameters."""
    from reliadsl.output.formulas import RENDERERS

    if keep and numeric:
        raise click.UsageError("Give --keep or --numeric, not both.")
    if equations and transitions:
        raise click.UsageError("Give --equations or --transitions, not both.")
    subject: Any = "equations" if equations else "transitions" if transitions else "measures"
    with common.opening(options) as model:
        common.check_output(output, model.sources)
        options["scenario"] = common.one_scenario(options["scenario"])
        found = model.derivation(keep if keep or numeric else None, subject=subject, **options)
    common.deliver(RENDERERS[format or _BY_SUFFIX.get(common.suffix(output), "text")](found), output)
    console.diagnose(found.warnings)
    sys.exit(console.FAILED if found.warnings and (options["measures"] or options["only"]) else 0)
