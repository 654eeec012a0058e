"""`reliadsl export`."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import click

from reliadsl.cli import common, console
from reliadsl.output import files

if TYPE_CHECKING:
    from reliadsl.solving.problem import Problem


@click.command()
@common.model_options
@common.measure_options
@common.order_option
@click.option("-o", "--output", metavar="FILE", help="A .prism, .sm or .mtx file. [default: print the PRISM model]")
def command(output: str | None, **options: Any) -> None:
    """Write the model in FILE as a Markov chain, with general clocks expanded into phases.

    X.prism comes with the measures in X.props. X.mtx, the generator in Matrix Market's format, comes with the states
    in X.states.csv.
    """
    from reliadsl.interchange.approximations import approximations
    from reliadsl.measures.markov_chain import as_markov_chain
    from reliadsl.measures.solver import Solver

    output = None if output == "-" else output
    with common.requesting(**options) as request:
        inputs = list(request.document.sources)
        common.check_output(output, inputs, suffixes=("prism", "sm", "mtx"))
        model = request.checked(common.one_scenario(request))
        solver = Solver(model, request.options)
        problem = as_markov_chain(solver)
        if output is not None and common.suffix(output) == "mtx":
            _write_matrix(problem, output, inputs)
        else:
            _write_prism(problem, output, inputs)
        notes = list(approximations(solver, problem.instance))
    console.diagnose([*model.warnings, *notes])


def _write_matrix(problem: Problem, output: str, inputs: list[str]) -> None:
    from reliadsl.interchange.matrix import STATES_HEADING, write_generator, write_states

    table = _companion(output, ".states.csv", STATES_HEADING, inputs)
    with files.replacing(output) as matrix_file, files.replacing(table) as table_file:
        write_generator(problem.space, matrix_file)
        write_states(problem.space, table_file)
    console.note(f"wrote {output} and {table}")


def _write_prism(problem: Problem, output: str | None, inputs: list[str]) -> None:
    from reliadsl.interchange.export.files import SIGNATURE, prism_files

    model, properties, warnings = prism_files(problem)
    if output is None or properties is None:
        common.deliver(model, output)
        return
    beside = _companion(output, ".props", SIGNATURE, inputs)
    files.write(output, model)
    files.write(beside, properties)
    console.diagnose(warnings)
    console.note(f"wrote {output} and {beside}")


def _companion(output: str, suffix: str, signature: str, inputs: list[str]) -> str:
    """The user did not name this file, so it replaces only what an earlier export wrote."""
    path = os.path.splitext(output)[0] + suffix
    common.check_output(path, inputs)
    if os.path.isfile(path):
        with open(path, "rb") as file:
            if file.read(len(signature)) not in (signature.encode(), b""):
                message = f"'{path}' would be replaced too, and no export wrote it. Move it, or choose another name."
                raise click.BadParameter(message, param_hint="-o")
    return path
