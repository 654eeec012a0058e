"""A model as a Markov chain, in the formats of other tools."""

from __future__ import annotations

from typing import BinaryIO

from reliadsl.base.diagnostics import Diagnostic
from reliadsl.interchange.approximations import approximations
from reliadsl.measures.markov_chain import as_markov_chain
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
