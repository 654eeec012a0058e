"""`reliadsl export`."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import click

from reliadsl.cli import common, console
from reliadsl.output import files

if TYPE_CHECKING:
    from reliadsl.api.exporting import Export
    from reliadsl.base.diagnostics import Diagnostic


@click.command()
@common.model_options
@common.measure_options
@common.order_option
@click.option("--at", metavar="T", help="For X.xml: give each event its probability at this time; inf is the long run.")
@click.option(
    "-o", "--output", metavar="FILE", help="A .prism, .sm, .mtx or .xml file. [default: print the PRISM model]"
)
def command(output: str | None, at: str | None, **options: Any) -> None:
    """Write the model in FILE as a Markov chain, with general clocks expanded into phases, or as a fault tree.

    X.prism comes with the measures in X.props. X.mtx, the generator in Matrix Market's format, comes with the states
    in X.states.csv. X.xml is the failure logic in the Open-PSA format.
    """
    output = None if output == "-" else output
    with common.opening(options) as model:
        common.check_output(output, model.sources, suffixes=("prism", "sm", "mtx", "xml"))
        options["scenario"] = common.one_scenario(options["scenario"])
        if output is not None and common.suffix(output) == "xml":
            if any(options[name] for name in ("measures", "only", "order")):
                raise click.UsageError("A fault tree has no measures and no phases.")
            _write_tree(*model.fault_tree(options["scenario"], at), output)
            return
        if at is not None:
            raise click.UsageError("--at is for a fault tree: -o X.xml")
        export = model.export(**options)
        if output is not None and common.suffix(output) == "mtx":
            _write_matrix(export, output, model.sources)
        else:
            _write_prism(export, output, model.sources)
        warnings = export.warnings()
    console.diagnose(warnings)


def _write_tree(text: str, warnings: list[Diagnostic], output: str) -> None:
    files.write(output, text)
    console.diagnose(warnings)
    console.note(f"wrote {output}")


def _write_matrix(export: Export, output: str, inputs: list[str]) -> None:
    table = _companion(export, output, ".states.csv", inputs)
    with files.replacing(output) as matrix_file, files.replacing(table) as table_file:
        export.write_matrix(matrix_file, table_file)
    console.note(f"wrote {output} and {table}")


def _write_prism(export: Export, output: str | None, inputs: list[str]) -> None:
    model, properties, warnings = export.prism()
    if output is None or properties is None:
        common.deliver(model, output)
        console.diagnose(warnings if properties is None else [])
        return
    beside = _companion(export, output, ".props", inputs)
    files.write(output, model)
    files.write(beside, properties)
    console.diagnose(warnings)
    console.note(f"wrote {output} and {beside}")


def _companion(export: Export, output: str, suffix: str, inputs: list[str]) -> str:
    """The user did not name this file, so it replaces only what an earlier export wrote."""
    path, signature = os.path.splitext(output)[0] + suffix, export.signature(suffix)
    common.check_output(path, inputs)
    if os.path.isfile(path):
        with open(path, "rb") as file:
            if file.read(len(signature)) not in (signature.encode(), b""):
                message = f"'{path}' would be replaced too, and no export wrote it. Move it, or choose another name."
                raise click.BadParameter(message, param_hint="-o")
    return path
