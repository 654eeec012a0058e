"""Don't-care propagation: an event stops ageing once its failure can change nothing (Volk, Junges and Katoen, 2018).

Only what lies within the event's own independent part is consulted. To look further would tie the parts together.
"""

from __future__ import annotations

from collections import Counter

from reliadsl.base.diagnostics import ModelError
from reliadsl.interchange.galileo.conditions import Condition, Is, Not, all_of, any_of, mentioned, negated, vote
from reliadsl.interchange.galileo.dynamics import Dynamics
from reliadsl.interchange.galileo.tree import Key, connected, inverted
from reliadsl.interchange.reading import Name, in_order
from reliadsl.interchange.terms import ZERO

_FEWEST_EVENTS = 6
"""A smaller part has too few states for the guards to be worth reading."""


def homes(dynamics: Dynamics) -> dict[Key, Key]:
    """The part of each event, and of each gate that lies wholly within one."""
    tree = dynamics.tree
    home = {key: dynamics.part[key] for key in tree.events}
    for key in _bottom_up(dynamics):
        parts = {home.get(each) for each in dynamics.inputs[key]}
        if len(parts) == 1 and (part := parts.pop()):
            home[key] = part
    return home


def large_parts(dynamics: Dynamics) -> set[Key]:
    sizes = Counter(dynamics.part[key] for key, event in dynamics.tree.events.items() if event.can_age)
    return {part for part, size in sizes.items() if size >= _FEWEST_EVENTS}


def stop_what_no_longer_matters(dynamics: Dynamics) -> None:
    tree, spares, home = dynamics.tree, dynamics.spares, homes(dynamics)
    parts = large_parts(dynamics) - {home[key] for key, event in tree.events.items() if event.repair != ZERO}
    inside = {key for key, part in home.items() if part in parts}
    group = connected(spares.gates, {key: spares.rivals(key) for key in spares.gates})
    sharing = inverted({key: [first] for key, first in group.items()})
    dependents = inverted(dynamics.triggers)
    always = {tree.top, *dynamics.restricted}
    for gates in sharing.values():
        roots = [root for key in gates for root in dynamics.inputs[key]]
        if not inside.issuperset(gates) or dynamics.acts_outside(roots, gates):
            always.update(roots)
    safe = _fail_safe(dynamics, inside)
    matters: dict[Key, Condition] = {}
    """For an element that has not failed."""

    def through(key: Key) -> Condition:
        """Whether a gate needs an input that has not failed."""
        gate = tree.gates[key]
        needs_all = gate.threshold == len(gate.inputs) and key not in dynamics.claiming
        return all_of([matters[key], needs_all or Not(Is(key)), negated(safe[key])])

    # A gate that claims a shared spare keeps it from the others.
    watchers = {
        key: [each for parent in dynamics.parents[key] for each in sharing.get(group.get(parent, ()), [parent])]
        for key in home
        if key in inside
    }
    try:
        order = in_order(watchers, lambda key: Name(key[0], tree.place(key)))
    except ModelError:
        return  # A spare gate shares an input with one above it.
    for key in order:
        if key in always or not inside.issuperset(watchers[key]) or not (watchers[key] or dependents[key]):
            matters[key] = True
            continue
        matters[key] = any_of([*map(through, watchers[key]), *(negated(Is(each)) for each in dependents[key])])
        if key in tree.gates:
            matters[key] = _named(dynamics, (*key, "matters"), matters[key])
    for key in tree.events.keys() & inside:
        behaviour = dynamics.behaviours[key]
        dynamics.behaviours[key] = behaviour._replace(allowed=all_of([behaviour.allowed, matters[key]]))


def _fail_safe(dynamics: Dynamics, inside: set[Key]) -> dict[Key, Condition]:
    """For each gate, that it can never fail: it is blocked, or too many of its inputs can never fail."""
    tree, safe = dynamics.tree, dict[Key, Condition]()
    for key in _bottom_up(dynamics):
        gate = tree.gates[key]
        needed = gate.inputs[:1] if gate.word == "por" else () if key in dynamics.claiming else gate.inputs
        held = bool(needed) and vote(len(needed) - gate.threshold + 1, (safe.get(each, False) for each in needed))
        if key in inside:
            safe[key] = _named(dynamics, (*key, "safe"), any_of([gate.is_priority and Is((*key, "blocked")), held]))
    return safe


def _bottom_up(dynamics: Dynamics) -> list[Key]:
    return in_order(dynamics.inputs, lambda key: Name(key[0], dynamics.tree.place(key)))


def _named(dynamics: Dynamics, key: Key, condition: Condition) -> Condition:
    """A long one becomes a formula."""
    if len(list(mentioned(condition))) <= 2:
        return condition
    dynamics.formulas[key] = condition
    return Is(key)
