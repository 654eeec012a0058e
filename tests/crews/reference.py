"""Random models with crews, and their answers from a chain whose states hold the queue as a plain list."""

import random
from typing import NamedTuple

import numpy as np

UP, LOOK, MEND = range(3)


class Part(NamedTuple):
    fail: float
    look: float | None
    """The rate of a diagnosis before the repair, if there is one."""
    mend: float
    priorities: tuple[int, int]
    shock: float
    """The chance that a storm breaks it."""


class Plant(NamedTuple):
    parts: list[Part]
    day: int
    night: int
    preemptive: bool
    identical: bool

    @property
    def has_shifts(self):
        return self.day != self.night


def draw(seed):
    r = random.Random(seed)
    ranking = r.choice(["none", "by part", "by part", "by line"])
    staged, stormy, identical = r.random() < 0.5, r.random() < 0.5, r.random() < 0.3

    def part():
        first = 0 if ranking == "none" else r.randint(1, 3)
        priorities = first, r.randint(1, 3) if ranking == "by line" else first
        look = r.choice([1.0, 2.0]) if staged and r.random() < 0.7 else None
        return Part(r.choice([0.2, 0.3, 0.5]), look, r.choice([0.5, 0.8, 1.3]), priorities, 0.5 * stormy)

    count = 3 if staged else 4
    day = r.choice([1, 2])
    parts = [part()] * count if identical else [part() for _ in range(count)]
    return Plant(parts, day, r.choice([day, day, 0, day - 1, 3]), r.random() < 0.5, identical)


def text(plant, work="rate {}"):
    def body(part):
        first = "Look" if part.look else "Mend"
        lines = ["state Up, Look, Mend", f"Up -> {first} rate {part.fail}"]
        lines += [f"Up -> {first} on storm prob {part.shock}"] * bool(part.shock)
        if part.look:
            lines.append(f"Look -> Mend {work.format(part.look)} needs fitters priority {part.priorities[0]}")
        lines.append(f"Mend -> Up {work.format(part.mend)} needs fitters priority {part.priorities[1]}")
        return "{\n" + "\n".join(lines) + "\n}"

    count = len(plant.parts)
    size = f"if Day then {plant.day} else {plant.night}" if plant.has_shifts else plant.day
    lines = [f"crew fitters = {size}{' preemptive' * plant.preemptive}"]
    lines += ["state Day, Night", "Day -> Night rate 0.7", "Night -> Day rate 1.1"] * plant.has_shifts
    lines += ["clock storm ~ exponential(rate=0.25)"] * bool(plant.parts[0].shock)
    if plant.identical:
        lines += [f"component p[{count}] {body(plant.parts[0])}", "let first_down = not p[1].Up"]
        lines.append("let failed = count(not p.Up)")
    else:
        lines += [f"component p{k} {body(part)}" for k, part in enumerate(plant.parts)]
        lines += ["let first_down = not p0.Up", "let failed = " + " + ".join(f"(not p{k}.Up)" for k in range(count))]
    return "\n".join(lines)


class State(NamedTuple):
    stages: tuple[int, ...]
    queue: tuple[int, ...]
    """Every job, in the order of arrival."""
    served: frozenset[int]
    is_day: bool


def _dispatched(plant, stages, old, is_day):
    queue = [k for k in old.queue if stages[k] != UP]
    queue += [k for k, stage in enumerate(stages) if stage != UP and k not in queue]
    served, size = set(old.served) & set(queue), plant.day if is_day else plant.night

    def key(k):
        return plant.parts[k].priorities[stages[k] == MEND], queue.index(k)

    while True:
        best = min(set(queue) - served, key=key, default=None)
        worst = max(served, key=key, default=None)
        if len(served) > size:
            served.remove(worst)
        elif best is not None and len(served) < size:
            served.add(best)
        elif plant.preemptive and None not in (best, worst) and key(best)[0] < key(worst)[0]:
            served.remove(worst)
        else:
            return State(tuple(stages), tuple(queue), frozenset(served), is_day)


def _moves(plant, state):
    def broken(k):
        return LOOK if plant.parts[k].look else MEND

    def changed(new, is_day=state.is_day):
        return _dispatched(plant, [new.get(k, stage) for k, stage in enumerate(state.stages)], state, is_day)

    for k, (part, stage) in enumerate(zip(plant.parts, state.stages, strict=True)):
        if stage == UP:
            yield part.fail, changed({k: broken(k)})
        elif k in state.served:
            yield (part.look, changed({k: MEND})) if stage == LOOK else (part.mend, changed({k: UP}))
    if plant.has_shifts:
        yield 0.7 if state.is_day else 1.1, changed({}, not state.is_day)
    working = [k for k, stage in enumerate(state.stages) if stage == UP]
    for hit in range(2 ** len(working) if plant.parts[0].shock else 0):
        yield 0.25 / 2 ** len(working), changed({k: broken(k) for bit, k in enumerate(working) if hit >> bit & 1})


def answers(plant):
    states = [State((UP,) * len(plant.parts), (), frozenset(), True)]
    numbers, rates = {states[0]: 0}, []
    for source, state in enumerate(states):
        for rate, target in _moves(plant, state):
            if target not in numbers:
                numbers[target] = len(states)
                states.append(target)
            rates.append((source, numbers[target], rate))
    q = np.zeros((len(states), len(states)))
    for source, target, rate in rates:
        q[source, target] += rate
        q[source, source] -= rate
    limit = np.linalg.solve(np.vstack([q.T[1:], np.ones(len(q))]), np.eye(len(q))[-1])
    going = [k for k, state in enumerate(states) if len(state.queue) < 3]
    return {
        "mean(failed^2)": limit @ [len(state.queue) ** 2 for state in states],
        "mean(busy(fitters))": limit @ [len(state.served) for state in states],
        "mean(waiting(fitters))": limit @ [len(state.queue) - len(state.served) for state in states],
        "time_to(failed >= 3)": np.linalg.solve(-q[np.ix_(going, going)], np.ones(len(going)))[0],
        "prob(first_down)": limit @ [state.stages[0] != UP for state in states],
    }
