"""Random dynamic fault trees, and their semantics read directly: every gate has a state, and nothing is left out."""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

WORKING, FAILED, SAFE = range(3)


class Tree(NamedTuple):
    events: dict  # name: (rate, dormancy)
    gates: dict  # name: (word, inputs), each after its inputs; the last is the top
    dependencies: list  # (trigger, dependent, probability)
    restrictions: list  # (word, inputs)
    modules: dict  # event or spare gate: the input of a spare gate that it belongs to

    def text(self):
        lines = [f"toplevel {list(self.gates)[-1]}"]
        lines += [f"{name} {word} {' '.join(inputs)}" for name, (word, inputs) in self.gates.items()]
        lines += [f"D{k} pdep={p} {trigger} {event}" for k, (trigger, event, p) in enumerate(self.dependencies)]
        lines += [f"R{k} {word} {' '.join(inputs)}" for k, (word, inputs) in enumerate(self.restrictions)]
        lines += [f"{name} lambda={rate} dorm={dorm}" for name, (rate, dorm) in self.events.items()]
        return ";\n".join(lines) + ";\n"


def random_tree(rng, size=6):
    tree = Tree({}, {}, [], [], {})

    def event():
        tree.events[name := f"e{len(tree.events)}"] = (rng.choice([1, 1, 1, 0.5]), rng.choice([0, 0, 0.5, 1]))
        return name

    def gate(word, inputs):
        tree.gates[name := f"g{len(tree.gates)}"] = (word, inputs)
        return name

    def module():
        kind = rng.choice([None] * 5 + ["or", "and", "pand", "wsp"])
        members = [event() for _ in range(2 if kind else 1)]
        root = gate(kind, members) if kind else members[0]
        tree.modules.update({each: each if kind == "wsp" else root for each in members} | {root: root})
        return root

    pool = []
    if rng.random() < 0.6:
        spares = [module() for _ in range(rng.choice([1, 1, 2]))]
        pool += [
            gate("wsp", [module(), *rng.sample(spares, rng.randint(1, len(spares)))]) for _ in range(rng.randint(1, 2))
        ]
        tree.gates[pool[0]][1].extend(each for each in spares if each not in tree.gates[pool[0]][1])
    pool += [event() for _ in range(max(size - len(tree.events), 2 - len(pool)))]
    unused = list(pool)
    while len(unused) > 1:
        inputs = [unused.pop(rng.randrange(len(unused))) for _ in range(min(len(unused), rng.randint(2, 3)))]
        inputs = list(dict.fromkeys(inputs + rng.sample(pool, rng.random() < 0.3)))
        unused.append(gate(rng.choice(["and", "or", "or", "vot2", "pand", "por"]), inputs))
        pool.append(unused[-1])
    for _ in range(rng.choice([0, 1, 1, 2])):
        trigger = rng.choice([*tree.events, *list(tree.gates)[:-1]])
        dependents = rng.sample([each for each in tree.events if each != trigger], rng.randint(1, 2))
        tree.dependencies.extend((trigger, each, rng.choice([1, 1, 1, 0.25])) for each in dependents)
    if rng.random() < 0.3:
        static = [
            name for name, (word, inputs) in tree.gates.items() if word != "wsp" and set(inputs) <= set(tree.events)
        ]
        tree.restrictions.append((rng.choice(["seq", "mutex"]), rng.sample([*tree.events, *static], 2)))
    return tree


def unreliabilities(tree):
    """The least and the greatest chance, over all orders, of failing before a time that is exponential with rate 1."""
    top, spare_gates = list(tree.gates)[-1], [name for name, (word, _) in tree.gates.items() if word == "wsp"]

    def activated(status, uses, active):
        while (
            new := {uses[g] for g in spare_gates if not status[g] and tree.modules.get(g) in {None, *active}} - active
        ):
            active = active | new
        return active

    def fail(state, event):
        """None if a restriction forbids it."""
        before, uses, active = dict(state[0]), dict(state[1]), state[2]
        status = before | {event: FAILED}
        for name, (word, inputs) in tree.gates.items():
            down = [status[each] == FAILED for each in inputs]
            if status[name] != WORKING:
                continue
            if word == "wsp" and status[uses[name]] == FAILED:
                free = [each for each in inputs if status[each] != FAILED and each not in uses.values()]
                uses[name], status[name] = (free[0], WORKING) if free else (None, FAILED)
            elif word == "pand":
                status[name] = SAFE if down != sorted(down, reverse=True) else all(down)
            elif word == "por":
                status[name] = FAILED if down[0] else SAFE * any(down)
            elif word != "wsp":
                status[name] = sum(down) >= {"and": len(down), "or": 1, "vot2": 2}[word]
        for word, inputs in tree.restrictions:
            down = [status[each] == FAILED for each in inputs]
            early = any(later == event and before[earlier] != FAILED for earlier, later in pairwise(inputs))
            if sum(down) > 1 if word == "mutex" else early or down != sorted(down, reverse=True):
                return None
        return tuple(status.items()), tuple(uses.items()), activated(status, uses, active), state[3]

    @cache
    def chance(state, choose):
        status, active, missed = dict(state[0]), state[2], state[3]
        if status[top] == FAILED:
            return 1.0
        after = {event: new for event in tree.events if not status[event] and (new := fail(state, event))}
        options = [
            p * chance(after[event], choose) + (p < 1 and (1 - p) * chance((*state[:3], missed | {k}), choose))
            for k, (trigger, event, p) in enumerate(tree.dependencies)
            if status[trigger] == FAILED and event in after and k not in missed
        ]
        if options:
            return choose(options)
        rates = {
            e: tree.events[e][0] * (1 if tree.modules.get(e) in {None, *active} else tree.events[e][1]) for e in after
        }
        return sum(rate * chance(after[e], choose) for e, rate in rates.items() if rate) / (1 + sum(rates.values()))

    status = dict.fromkeys([*tree.events, *tree.gates], WORKING)
    uses = {name: tree.gates[name][1][0] for name in spare_gates}
    start = tuple(status.items()), tuple(uses.items()), activated(status, uses, frozenset()), frozenset()
    return chance(start, min), chance(start, max)
