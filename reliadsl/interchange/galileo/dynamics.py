"""A dynamic fault tree as formulas, variables and rules.

After each failure the spare gates claim, from the bottom up; then the priority gates note what came out of order;
then one dependency acts, and all begins again. Guards keep that order. Whatever can be a formula gets no state, and
no guard mentions more than it must, so that independent parts stay independent.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from reliadsl.base.diagnostics import Diagnostic, error, warning
from reliadsl.interchange.galileo.conditions import (
    Condition,
    Is,
    all_of,
    any_of,
    mentioned,
    negated,
    replaced,
    vote,
)
from reliadsl.interchange.galileo.spares import Spares
from reliadsl.interchange.galileo.tree import Event, Gate, Key, Restriction, Tree, connected, inverted, reachable
from reliadsl.interchange.reading import Name, in_order
from reliadsl.interchange.terms import ONE, ZERO


class Behaviour(NamedTuple):
    """Of a basic event."""

    active: Condition = True
    allowed: Condition = True
    """It can fail, in either way."""
    forced: Condition = False


class Rule(NamedTuple):
    """At once, where the guard holds, a variable takes the first value whose condition holds."""

    guard: Condition
    choices: tuple[tuple[Condition, int], ...] = ((True, 1),)


class Dynamics:
    def __init__(self, tree: Tree, warnings: list[Diagnostic]) -> None:
        self.tree, self.warnings = tree, warnings
        self.spares = Spares(tree, warnings)
        self.needless = self._drop_needless()
        """The dependencies that are left out."""
        self.restricted = [key for each in tree.restrictions.values() for key in each.inputs]
        self.claiming = self._claiming()
        """The spare gates that must remember which input they use."""
        ordered = [key for key, gate in tree.gates.items() if gate.is_priority]
        self.timely = reachable([*ordered, *self.claiming, *self.restricted], tree.inputs())
        """The elements for which it matters in which order they fail."""
        self.triggers = self._dependencies()
        """Of each event that a dependency forces to fail."""
        self.inputs = tree.inputs()
        self.parents = inverted(self.inputs)
        self.formulas: dict[Key, Condition] = {key: self._failed(key, gate) for key, gate in tree.gates.items()}
        self.rules: dict[Key, Rule] = {}
        """By variable. `uses` counts from 1 and begins there; the others are flags."""
        for key in self.claiming:
            self._claim(key)
        for key in ordered:
            self._watch_order(key)
        self._activate()
        self.behaviours = {key: self._behaviour(key, event) for key, event in tree.events.items()}
        self._check_repairs()
        self.part = self._parts()
        """For each event and variable, the first event of those that depend on one another."""
        self._let_dependencies_wait()

    def reads(self) -> dict[Key, list[Key]]:
        """For each formula, variable and event: what it mentions."""
        found = {key: list(mentioned(formula)) for key, formula in self.formulas.items()}
        for key, (guard, choices) in self.rules.items():
            found[key] = list(mentioned(guard, *(condition for condition, _ in choices)))
        return found | {key: list(mentioned(*behaviour)) for key, behaviour in self.behaviours.items()}

    def acts_outside(self, roots: list[Key], users: list[Key]) -> bool:
        """Whether anything at or below the roots bears on more than these spare gates."""
        below = reachable(roots, self.tree.inputs())
        outside = [self.tree.top, *self.restricted, *(each.trigger for each in self.tree.dependencies.values())]
        outside += [
            each
            for key, gate in self.tree.gates.items()
            if key not in below and key not in users
            for each in gate.inputs
        ]
        return any(key in below for key in outside)

    def _drop_needless(self) -> list[Key]:
        """A trigger that brings the system down for good leaves nothing for its dependency to change."""
        tree = self.tree
        if any(event.repair != ZERO for event in tree.events.values()):
            return []
        votes = {
            key: gate.inputs for key, gate in tree.gates.items() if gate.threshold == 1 and gate.word in ("or", "vot")
        }
        fatal = reachable([tree.top], votes)
        needless = [key for key, each in tree.dependencies.items() if each.trigger in fatal]
        tree.dependencies = {key: each for key, each in tree.dependencies.items() if each.trigger not in fatal}
        return needless

    def _claiming(self) -> dict[Key, Gate]:
        """The others use their first input that has not failed, and a module that has failed may pass for active."""
        spares, gates = self.spares, self.tree.gates
        self.remembered = [
            root
            for root, users in spares.users.items()
            if root in gates
            and root in spares.root
            and any(self.acts_outside([each], [*users, *spares.members[root]]) for each in gates[root].inputs)
        ]
        """The modules that go on ageing after they have failed, at a rate that depends on whether they were in use."""
        remembering = {user for root in self.remembered for user in spares.users[root]}
        return {key: gate for key, gate in spares.gates.items() if key in remembering or spares.rivals(key)}

    def _dependencies(self) -> dict[Key, list[Key]]:
        """Where order does not matter, an OR gate of the event and its trigger takes the event's place."""
        tree = self.tree
        triggers: dict[Key, list[Key]] = defaultdict(list)
        for key, (place, trigger, dependents, probability) in tree.dependencies.items():
            if probability != ONE:
                tree.events[key] = Event(place, "prob", (probability,))
                tree.gates[(*key, "acts")] = Gate(place, "and", (trigger, key), 2)
                trigger = (*key, "acts")
            for dependent in dependents:
                triggers[dependent].append(trigger)
        self.causes = {cause for causes in triggers.values() for cause in causes}
        # In a cycle of dependencies, no formula can be defined.
        edges = {**tree.inputs(), **triggers}
        plain = [key for key in triggers if key not in self.timely and key not in reachable(triggers[key], edges)]
        new = {key: (*key, "failed") for key in plain}
        for key, gate in tree.gates.items():
            tree.gates[key] = gate._replace(inputs=tuple(new.get(each, each) for each in gate.inputs))
        triggers = {key: [new.get(cause, cause) for cause in causes] for key, causes in triggers.items()}
        tree.gates.update({new[key]: Gate(tree.place(key), "or", (key, *triggers.pop(key)), 1) for key in plain})
        tree.top = new.get(tree.top, tree.top)
        return triggers

    def _failed(self, key: Key, gate: Gate) -> Condition:
        if key in self.claiming:
            return Is((*key, "uses"), 0)
        if gate.is_priority:
            return all_of([*map(Is, gate.inputs[: gate.threshold]), negated(Is((*key, "blocked")))])
        return vote(gate.threshold, map(Is, gate.inputs))

    def _settled_below(self, key: Key) -> Condition:
        below = reachable(self.inputs[key], self.inputs)
        return negated(any_of(Is((*each, "stalled")) for each in below if each in self.claiming))

    def _uses(self, key: Key, root: Key) -> Condition:
        position = self.spares.gates[key].inputs.index(root)
        return (
            Is((*key, "uses"), position + 1) if key in self.claiming else all_of(map(Is, self.inputs[key][:position]))
        )

    def _claim(self, key: Key) -> None:
        inputs = self.inputs[key]
        self.formulas[(*key, "stalled")] = any_of(all_of([self._uses(key, root), Is(root)]) for root in inputs)
        choices = []
        for number, root in enumerate(inputs[1:], 2):
            taken = (self._uses(user, root) for user in self.spares.users[root] if user != key)
            choices.append((all_of(map(negated, [Is(root), *taken])), number))
        guard = all_of([Is((*key, "stalled")), self._settled_below(key)])
        self.rules[(*key, "uses")] = Rule(guard, (*choices, (True, 0)))

    def _watch_order(self, key: Key) -> None:
        inputs, flag = self.inputs[key], (*key, "blocked")
        pairs = pairwise(inputs) if self.tree.gates[key].word == "pand" else ((inputs[0], each) for each in inputs[1:])
        early = any_of(all_of([Is(later), negated(Is(earlier))]) for earlier, later in pairs)
        self.rules[flag] = Rule(all_of([negated(Is(flag)), early, self._settled_below(key)]))

    def _activate(self) -> None:
        spares = self.spares
        self.active: dict[Key, Condition] = {}
        needs = {
            root: [spares.root[user] for user in spares.users[root] if user in spares.root] for root in spares.members
        }
        for root in in_order(needs, lambda key: Name(f"the spare module {key[0]}", self.tree.place(key))):
            name = (*root, "active")
            in_use = any_of(all_of([self._is_active(user), self._uses(user, root)]) for user in spares.users[root])
            owner = next((user for user in spares.users[root] if self.inputs[user][0] == root), None)
            if owner and (root not in self.remembered or self._is_active(owner) is True):
                self.active[root] = self._is_active(owner)
            elif isinstance(in_use, bool | Is) and root not in self.remembered:
                self.active[root] = in_use
            elif root in self.remembered:
                self.rules[name], self.active[root] = Rule(all_of([negated(Is(name)), in_use])), Is(name)
            else:
                self.formulas[name], self.active[root] = in_use, Is(name)

    def _is_active(self, key: Key) -> Condition:
        return self.active[self.spares.root[key]] if key in self.spares.root else True

    def _behaviour(self, key: Key, event: Event) -> Behaviour:
        active = self._is_active(key) if event.can_age and event.dormancy != ONE else True
        forced = any_of(map(Is, self.triggers.get(key, ())))
        allowed = all_of(self._permissions(key)) if key in self.timely else True
        if event.may_start_failed and allowed is not True:
            raise error("an event that may be failed from the start cannot stand under `seq` or `mutex`", event.place)
        if event.law in ("weibull", "lognormal") and active is not True and event.dormancy != ZERO:
            raise error("a spare with this distribution can be carried over only with dorm=0 or dorm=1", event.place)
        if event.phases > 1 and (active, allowed, key in self._dependents()) != (True, True, False):
            message = f"dormancy, dependencies and restrictions act on all the phases of `{key[0]}`"
            self.warnings.append(warning(message, event.place, "in Storm they act only on the last"))
        return Behaviour(active, allowed if event.can_age or forced else True, forced)

    def _dependents(self) -> set[Key]:
        return {key for each in self.tree.dependencies.values() for key in each.dependents}

    def _permissions(self, event: Key) -> Iterator[Condition]:
        """A failure does not happen if it would break a restriction."""
        above = reachable([event], self.parents) if self.tree.restrictions else {}
        for restriction in self.tree.restrictions.values():
            if above.keys().isdisjoint(restriction.inputs):
                continue
            after = self._after(event, above, restriction)
            if restriction.word == "mutex":
                touched = [after[key] for key in restriction.inputs if key in above]
                rest = any_of(Is(key) for key in restriction.inputs if key not in above)
                yield negated(vote(2, [*touched, rest]))
                continue
            for earlier, later in pairwise(restriction.inputs):
                if later == event:
                    yield Is(earlier)
                elif later in above:
                    yield any_of([after.get(earlier, Is(earlier)), negated(after[later])])

    def _after(self, event: Key, above: dict[Key, None], restriction: Restriction) -> dict[Key, Condition]:
        """The gates between an event and a restriction, as they would be if the event failed."""
        between = {
            key: self.inputs[key] for key in reachable(restriction.inputs, self.inputs) if key in above and key != event
        }
        after: dict[Key, Condition] = {event: True}
        for key in in_order(between, lambda key: Name(key[0], self.tree.place(key))):
            if key in self.claiming:
                message = f"a `{restriction.word}` over `{key[0]}`, whose spares are shared, cannot be carried over"
                raise error(message, restriction.place)
            after[key] = replaced(self.formulas[key], lambda leaf: after.get(leaf.key, leaf))
            if not isinstance(after[key], bool | Is):
                name = (*key, "after", *event)
                self.formulas[name], after[key] = after[key], Is(name)
        return after

    def _check_repairs(self) -> None:
        """Tools agree on repairs only where the present state of the events decides."""
        repairable = {key: event for key, event in self.tree.events.items() if event.repair != ZERO}
        if not repairable:
            return
        drawn = [(*key, "acts") for key in self.tree.dependencies]
        causes = [cause for causes in self.triggers.values() for cause in causes]
        with_memory = reachable([*self.timely, *self.triggers, *causes, *drawn], self.inputs)
        triggering = reachable(self.causes, self.inputs)
        for key, event in repairable.items():
            if key in with_memory:
                message = f"`{key[0]}` is repaired, but the order or the history of its failures matters in this tree"
                hint = "tools differ on repairs under pand, por, seq, mutex, pdep and shared spares"
                raise error(message, event.place, hint)
            if key in triggering:
                message = f"what `{key[0]}` brings down through a dependency works again as soon as it is repaired"
                self.warnings.append(warning(message, event.place))

    def _parts(self) -> dict[Key, Key]:
        reads, moving = self.reads(), [*self.behaviours, *self.rules]
        read_by_a_move = {key: reads[key] for key in reachable(moving, reads)}
        part = connected(moving, read_by_a_move)
        return {key: part[key] for key in moving}

    def _let_dependencies_wait(self) -> None:
        pending: dict[Key, list[Condition]] = defaultdict(list)
        for key, rule in self.rules.items():
            pending[self.part[key]].append(Is((*key[:-1], "stalled")) if key[-1] == "uses" else rule.guard)
        for key in self.triggers:
            if (part := self.part[key]) in pending:
                name, behaviour = (*part, "gates", "settled"), self.behaviours[key]
                self.formulas[name] = negated(any_of(pending[part]))
                self.behaviours[key] = behaviour._replace(forced=all_of([behaviour.forced, Is(name)]))
