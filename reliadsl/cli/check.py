"""`reliadsl check`."""

from __future__ import annotations

import sys
from typing import Any

import click

from reliadsl.base.diagnostics import Diagnostic, ModelError
from reliadsl.cli import common, console


@click.command()
@common.model_options
@common.measure_options
@common.method_option
@click.option("--format", type=click.Choice(["table", "json"]), default="table", help="[default: table]")
def command(format: str, **options: Any) -> None:
    """Report the errors, the warnings and the size of the model in FILE, and the method that each measure will use."""
    with common.importing():
        from reliadsl.measures.plan import plan
        from reliadsl.measures.solver import Solver
        from reliadsl.output.plans import plans_json, plans_text

    plans, faults = {}, list[Diagnostic]()
    with common.requesting(**options) as request:
        models = request.models()
        for scenario, model in models.items():
            try:
                plans[scenario] = plan(Solver(model, request.options))
            except ModelError as problem:
                faults += [_in_scenario(fault, scenario) for fault in problem.diagnostics if fault not in faults]
    if plans:
        console.show((plans_json if format == "json" else plans_text)(model.title, plans))
    # A scenario often turns lines off on purpose, so only the first one is searched for likely slips.
    console.diagnose([*next((first.warnings for first in plans.values()), ()), *faults])
    sys.exit(console.FAILED if faults else 0)


def _in_scenario(fault: Diagnostic, scenario: str) -> Diagnostic:
    return fault if scenario == "default" else fault._replace(message=f"in the scenario {scenario}: {fault.message}")
