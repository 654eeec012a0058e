"""A model as a Markov chain or a fault tree, in the formats of other tools."""

from __future__ import annotations

from typing import BinaryIO

from reliadsl.base.diagnostics import Diagnostic, error
from reliadsl.interchange.approximations import approximations
from reliadsl.measures.markov_chain import as_markov_chain
from reliadsl.measures.questions import has_calls
from reliadsl.measures.solver import Solver
from reliadsl.studies.request import Request


class Export:
    def __init__(self, request: Request) -> None:
        (model,) = request.models().values()
        self._solver = Solver(model, request.options)
        self._problem = as_markov_chain(self._solver)

    def warnings(self) -> list[Diagnostic]:
        """The model's own, and where the chain only approximates it."""
        return [*self._solver.model.warnings, *approximations(self._solver, self._problem.instance)]

    def write_matrix(self, generator: BinaryIO, states: BinaryIO) -> None:
        from reliadsl.interchange.matrix import write_generator, write_states

        write_generator(self._problem.space, generator)
        write_states(self._problem.space, states)

    def prism(self) -> tuple[str, str | None, list[Diagnostic]]:
        """The model, its properties if it has any, and the measures that are not among them."""
        from reliadsl.interchange.export.files import prism_files

        model, properties, warnings = prism_files(self._problem)
        return model, properties, list(warnings)

    @staticmethod
    def signature(suffix: str) -> str:
        """How the file that comes beside the chain begins: ".props" or ".states.csv"."""
        if suffix == ".props":
            from reliadsl.interchange.export.files import SIGNATURE

            return SIGNATURE
        from reliadsl.interchange.matrix import STATES_HEADING

        return STATES_HEADING


def fault_tree(request: Request) -> tuple[str, list[Diagnostic]]:
    """The text of an Open-PSA file, and its warnings. A measure that is asked for gives the time."""
    from reliadsl.interchange.export.fault_tree import open_psa_file

    (model,) = request.models().values()
    solver, time = Solver(model, request.options), None
    if request.measures:
        (given,) = model.measures
        if given.axis or has_calls(given.value) or not (time := float(solver.instance().value(given.value))) >= 0:
            raise error("the time must be a number, 0 or more, or `inf` for the long run", given.place)
    text, warnings = open_psa_file(solver, time)
    return text, [*model.warnings, *warnings]
