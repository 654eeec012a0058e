"""Spare modules: which elements lie dormant until a spare gate takes them into use."""

from __future__ import annotations

from collections import defaultdict

from reliadsl.base.diagnostics import Diagnostic, error, warning
from reliadsl.interchange.galileo.tree import Gate, Key, Tree, connected, inverted, reachable
from reliadsl.interchange.terms import ONE, ZERO


class Spares:
    """A module is all that gates other than spare gates join to an input of a spare gate, which is its root."""

    def __init__(self, tree: Tree, warnings: list[Diagnostic]) -> None:
        self.tree = tree
        self.gates = {key: gate for key, gate in tree.gates.items() if gate.is_spare}
        self.users = inverted({key: gate.inputs for key, gate in self.gates.items()})
        """The spare gates over each root."""
        self._check_inputs()
        others = {key: gate.inputs for key, gate in tree.gates.items() if not gate.is_spare}
        part = connected([tree.top, *tree.events, *tree.gates], others)
        roots: dict[Key, Key] = {}
        for root, users in self.users.items():
            if part[root] != tree.top and roots.setdefault(part[root], root) != root:
                message = f"the spare modules `{roots[part[root]][0]}` and `{root[0]}` overlap"
                hint = "let the shared element act on each through an `fdep`"
                raise error(message, self.gates[users[0]].place, hint)
        self.root = {key: roots[first] for key, first in part.items() if first in roots}
        """Of each element that can be dormant. What is joined to the top event is active from the start."""
        self.members: dict[Key, list[Key]] = defaultdict(list)
        for key, root in self.root.items():
            self.members[root].append(key)
        for key, gate in self.gates.items():
            if remark := self._remark(key, gate, others):
                warnings.append(warning(remark[0], gate.place, remark[1]))

    def _check_inputs(self) -> None:
        primaries: dict[Key, Key] = {}
        for key, gate in self.gates.items():
            if len(set(gate.inputs)) < len(gate.inputs):
                raise error("a spare gate may not have the same input twice", gate.place)
            if (other := primaries.setdefault(gate.inputs[0], key)) != key:
                raise error(f"`{gate.inputs[0][0]}` is already the first input of `{other[0]}`", gate.place)

    def rivals(self, key: Key) -> list[Key]:
        """The other spare gates that share an input with this one."""
        return list(dict.fromkeys(user for root in self.gates[key].inputs for user in self.users[root] if user != key))

    def _remark(self, key: Key, gate: Gate, others: dict[Key, tuple[Key, ...]]) -> tuple[str, str | None] | None:
        """Where tools read this gate differently."""
        events = self.tree.events
        for root in gate.inputs[1:]:
            for member in (each for each in reachable([root], others) if each in events and events[each].can_age):
                name, dorm = member[0], events[member].dorm
                if dorm is None and gate.word in ("csp", "wsp"):
                    message = (
                        f"`{name}` has no `dorm`, so under this `{gate.word}` it fails as fast as if it were in use"
                    )
                    return message, "Storm reads it so; for a cold spare, add dorm=0"
                if member == root and dorm is not None and dorm != {"csp": ZERO, "hsp": ONE}.get(gate.word, dorm):
                    return f"`{name}` has dorm={dorm.text}, and that counts, not the `{gate.word}`", None
                if member not in self.root and events[member].dormancy != ONE:
                    return f"`{name}` is never dormant, since other gates join it to the top event", None
        primary = events.get(gate.inputs[0])
        nested = key in self.root and any(
            self.gates[user].inputs[0] != self.root[key] for user in self.users[self.root[key]]
        )
        if nested and (primary is None or primary.dormancy != ONE):
            message = f"the first input of `{key[0]}` is dormant until `{self.root[key][0]}` is in use"
            return message, "Storm reads it so; in DFTCalc it is active from the start"
        return None
