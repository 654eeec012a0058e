"""The texts of a PRISM model file and its property file."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reliadsl.base.diagnostics import Diagnostic, warning
from reliadsl.base.limits import Limits
from reliadsl.compiler.size import TooManyStates
from reliadsl.compiler.space import StateSpace
from reliadsl.interchange.export.compact import Compact
from reliadsl.interchange.export.explicit import Explicit
from reliadsl.interchange.export.notation import Inexpressible
from reliadsl.interchange.export.properties import Properties
from reliadsl.interchange.naming import one_line
from reliadsl.ir.instance import Instance
from reliadsl.solving.problem import Problem

SIGNATURE = "// Exported by reliadsl"


class PrismFiles(NamedTuple):
    model: str
    properties: str | None
    """None if the model has no measures."""
    warnings: tuple[Diagnostic, ...]


def prism_files(problem: Problem) -> PrismFiles:
    """`problem` is a Markov chain."""
    instance = problem.instance
    try:
        # Exploring finds the faults that PRISM and Storm would pass over in silence.
        space: StateSpace | None = problem.space
        too_many = None
    except TooManyStates as excess:
        if instance.limits.states != Limits().states:
            raise  # The user's own limit holds. Past the default one, a compact model is still of use.
        space, too_many = None, excess
    may_absorb = space is None or not np.bincount(space.rates.source, space.rates.weight, space.size).all()
    try:
        return _files(Compact(problem.builder.flat(instance), instance, may_absorb=may_absorb), instance, space)
    except Inexpressible:
        if too_many is not None:
            raise too_many from None
    return _files(Explicit(problem.space), instance, space)


def _files(chain: Compact | Explicit, instance: Instance, space: StateSpace | None) -> PrismFiles:
    model = instance.model
    properties = Properties(chain, instance, space)
    body = ["module model", *(f"  {line}" for line in chain.module()), "endmodule", "", *properties.definitions()]
    if space is None and isinstance(chain, Compact) and chain.guards_ranges:
        message = "the states are too many to check, and an update that would leave its range is now blocked"
        properties.warnings.append(warning(message, model.place))
    heading = [SIGNATURE + (f": {one_line(model.title)}" if model.title else "")]
    heading += [f"// Times are in {model.time_unit}."] * bool(model.time_unit)
    constants = [f"const double {name} = {value!r};" for name, value in chain.notation.constants.items()]
    if constants:
        constants = [
            "// Ranges, guards and the other constants do not follow a change to one of these.",
            *constants,
            "",
        ]
    return PrismFiles(
        "\n".join([*heading, "", "ctmc", "", *constants, *body]).rstrip() + "\n",
        "\n".join([*heading, *properties.lines]) + "\n" if model.measures else None,
        tuple(dict.fromkeys(properties.warnings)),
    )
