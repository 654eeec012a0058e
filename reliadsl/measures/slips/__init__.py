"""Right values for the wrong question. Each warning says what was computed, and gives the line that was meant."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress

from reliadsl.base.diagnostics import Diagnostic, ModelError
from reliadsl.compiler.build import SpaceBuilder
from reliadsl.compiler.space import StateSpace
from reliadsl.ir.instance import Instance
from reliadsl.measures.slips import endings, instants, nesting, schedules
from reliadsl.measures.slips.evidence import Evidence

_SEARCHES = (
    nesting.numbers_for_curves,
    instants.conditions_of_no_time,
    instants.targets_at_the_start,
    endings.trivial_long_runs,
    schedules.reset_periods,
    schedules.times_on_a_calendar,
)
_MOST_COMPONENTS = 16
"""More are not even flattened to see whether the model is small."""
_MOST_STATES = 100_000


def find_slips(instance: Instance, builder: SpaceBuilder, states: int | None = None) -> list[Diagnostic]:
    """The states are read only if they are few, or if `builder` has listed them all already and found `states`."""
    return slips_in(instance, _space(instance, builder, states))


def slips_in(instance: Instance, space: StateSpace | None) -> list[Diagnostic]:
    evidence = Evidence(instance, space)
    found: list[Diagnostic] = []
    for search in _SEARCHES:
        with suppress(ModelError):  # Solving reports the faults, where they matter.
            found += search(evidence)
    return _one_for_a_place(found)


def of_all_scenarios(found: Mapping[str, Iterable[Diagnostic]]) -> list[Diagnostic]:
    """Each cause once, as the first scenario that has it shows it."""
    return _one_for_a_place(
        slip if scenario == "default" else slip._replace(message=f"in the scenario {scenario}: {slip.message}")
        for scenario, own in found.items()
        for slip in own
    )


def _one_for_a_place(found: Iterable[Diagnostic]) -> list[Diagnostic]:
    by_place: dict[object, Diagnostic] = {}
    for slip in found:
        by_place.setdefault(slip.place, slip)
    return list(by_place.values())


def _space(instance: Instance, builder: SpaceBuilder, states: int | None) -> StateSpace | None:
    with suppress(ModelError):
        if states is None:
            if len(instance.model.components) <= _MOST_COMPONENTS and builder.is_small(instance):
                return builder.space(instance)
        elif states <= _MOST_STATES and not any(slot.capped for slot in builder.flat(instance).slots):
            return builder.space(instance)
    return None
