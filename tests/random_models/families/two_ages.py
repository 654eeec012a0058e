"""Clocks that overlap in any way, ages in rates and rewards, and speeds."""

import itertools
from collections import defaultdict

import mpmath as mp
import numpy as np
from mpmath import mpf

from random_models.cases import NoTruth, family, logu, short
from random_models.laws import quad, random_law
from random_models.matrices import generator, resolve

_SLOW = mpf(10) ** -45


class Tangle:
    """Random states, in each of which some clocks run. A move is (source, target, weight, the clock it restarts)."""

    def __init__(self, r, clocks, rates):
        self.n = n = r.randint(3, 4)
        self.runs = [set(r.sample(range(clocks), r.choice([1, 2, 2, 2, clocks]))) for _ in range(n)]
        if rates and r.random() < 0.3:
            self.runs[r.randrange(n)] = set()
        self.expiries = [
            [
                (i, j, 1 / len(targets), None)
                for i in range(n)
                if c in self.runs[i]
                for targets in [
                    {(i + 1) % n if r.random() < 0.4 else r.randrange(n) for _ in range(r.choice([1, 1, 2]))}
                ]
                for j in sorted(targets)
            ]
            for c in range(clocks)
        ]
        self.rates = [
            (i, j, logu(r, *rates), r.randrange(clocks) if r.random() < 0.25 else None)
            for i, j in itertools.product(range(n), repeat=2)
            if rates and (r.random() < 0.25 or (not self.runs[i] and j == (i + 1) % n))
        ]

    def text(self, laws):
        lines = ["state " + ", ".join(f"S{i}" for i in range(self.n))]
        for c, (law, moves) in enumerate(zip(laws, self.expiries, strict=True)):
            lines += [f"clock c{c} ~ {law}", *(f"S{i} -> S{j} on c{c} prob {p}" for i, j, p, _ in moves)] * bool(moves)
        for i, j, rate, c in self.rates:
            lines.append(f"S{i} -> S{j} rate {rate}" + f" do restart c{c}" * bool(c is not None and self.expiries[c]))
        return "\n".join(lines) + "\n"

    def after(self, ages, target, reset):
        return target, tuple(age * (c in self.runs[target] and c != reset) for c, age in enumerate(ages))


def explored(first, moves):
    """The nodes that can be reached, and by their positions the weights that `moves` gives."""
    nodes, weights = [first], defaultdict(mpf)
    for i, node in enumerate(nodes):
        for target, weight in moves(node):
            nodes += [target] * (target not in nodes)
            weights[i, nodes.index(target)] += weight
        if len(nodes) > 70:
            raise NoTruth
    return nodes, weights


def sharp(x):
    return mpf(0) if abs(x) < 1e-30 else mp.inf if x > 1e35 else x


def for_ever(nodes, rates, last):
    """The long-run share of the state `last`, and the first two moments of the time until it."""
    n, stop = len(nodes), [i for i, node in enumerate(nodes) if node[0] == last]
    share = _SLOW * resolve(generator(n, rates), _SLOW, [i in stop for i in range(n)])[0]
    means = resolve(generator(n, rates, stop), _SLOW, [i not in stop for i in range(n)])
    return sharp(share), sharp(means[0]), sharp(2 * resolve(generator(n, rates, stop), _SLOW, means)[0])


def at_time(n, rates, time, stop=()):
    """The distribution then, and its integral until then, by uniformisation."""
    q = np.array(generator(n, rates, stop), float)
    pace = 1 - 1.1 * q.diagonal().min()
    now, jumps, sums = np.eye(n)[0], np.eye(n) + q / pace, np.zeros((2, n))
    count = int(pace * time + 15 * (pace * time) ** 0.5 + 60)
    chances = [mp.exp(k * mp.log(pace * mpf(time)) - pace * mpf(time) - mp.loggamma(k + 1)) for k in range(count)]
    for chance, later in zip(chances, [*itertools.accumulate(chances[:0:-1])][::-1], strict=False):
        sums += np.outer([float(chance), float(later) / pace], now)
        now = now @ jumps
    return sums


@family(90, quick=(2,))
def stages(r):
    """Erlang clocks, whose stages make a Markov chain."""
    clocks, is_stiff = r.choice([2, 2, 3]), r.random() < 0.3
    model = Tangle(r, clocks, (1e-6, 1e4) if is_stiff else (0.05, 3))
    laws = [(r.choice([2, 3]), logu(r, *((1e-2, 1e2) if is_stiff else (0.5, 4)))) for _ in range(clocks)]

    def moves(node):
        state, ages = node
        for c in model.runs[state]:
            if ages[c] + 1 < laws[c][0]:
                yield (state, tuple(age + (k == c) for k, age in enumerate(ages))), laws[c][1]
            else:
                own = (move for move in model.expiries[c] if move[0] == state)
                yield from ((model.after(ages, j, c), mpf(laws[c][1]) * p) for _, j, p, _ in own)
        yield from ((model.after(ages, j, c), rate) for i, j, rate, c in model.rates if i == state)

    (nodes, rates), last, t = explored((0, (0,) * clocks), moves), model.n - 1, logu(r, 0.3, 12)
    names = f"prob(S{last})", f"time_to(S{last})", f"time_to(S{last}, moment=2)"
    truths, there = dict(zip(names, for_ever(nodes, rates, last), strict=True)), [node[0] == last for node in nodes]
    if not is_stiff:
        now, so_far = at_time(len(nodes), rates, t) @ there
        reached = at_time(len(nodes), rates, t, np.flatnonzero(there).tolist())[0] @ there
        truths |= {f"prob(S{last}, {t})": now, f"total(S{last}, {t})": so_far, f"reach(S{last}, {t})": reached}
    return model.text([f"erlang(k={k}, rate={rate})" for k, rate in laws]), truths


@family(90, quick=(1,))
def ticks(r):
    """Delays that are multiples of one tick, with all their ties: a chain in discrete time."""
    clocks, tick = r.choice([2, 2, 3]), r.choice([1, 0.1, 0.7, 24])
    model, laws = Tangle(r, clocks, None), [r.sample(range(1, 6), r.choice([1, 1, 2])) for _ in range(clocks)]

    def fired(node, c):
        if c == clocks:
            yield node, mpf(1)
            return
        state, ages = node
        chance = mpf(ages[c] in laws[c]) / max(sum(d >= ages[c] for d in laws[c]), 1)
        ways = [(model.after(ages, j, c), chance * p) for i, j, p, _ in model.expiries[c] if i == state]
        for later, p in [*ways, (node, 1 - chance)]:
            yield from ((end, p * q) for end, q in (fired(later, c + 1) if p else ()))

    nodes, steps = explored((0, (0,) * clocks), lambda n: fired(model.after([a + 1 for a in n[1]], n[0], None), 0))
    last, count = model.n - 1, r.randint(1, 20)
    share, mean, _ = for_ever(nodes, steps, last)
    jumps = np.eye(len(nodes)) + np.array(generator(len(nodes), steps), float)
    chances = [np.linalg.matrix_power(jumps, k)[0] @ [node[0] == last for node in nodes] for k in range(count + 1)]
    return model.text([f"empirical({[short(d * tick) for d in law]})" for law in laws]), {
        f"prob(S{last})": share,
        f"time_to(S{last})": mean * tick,
        f"prob(S{last}, {short(count * tick)})": sharp(chances[-1]),
        f"total(S{last}, {count + 0.5} * {tick})": sharp((sum(chances) - chances[-1] / 2) * tick),
    }


@family(30, quick=(0,))
def gnedenko(r):
    """A cold standby pair with any life and any repair, by Gnedenko's formulas."""
    life = random_law(r, 100, "weibull lognormal gamma uniform hyper lomax bathtub")
    repair = random_law(r, logu(r, 1, 100))
    text = (
        f"state Both, One, Neither\nclock life ~ {life.text}\nclock repair ~ {repair.text}\nBoth -> One on life\n"
        "One -> Neither on life\nOne -> Both on repair\nNeither -> One on repair\ndown when Neither\n"
    )
    late = quad(lambda x: repair.S(x) * (1 - life.S(x)), [life, repair])
    if 0 < late < 1e-13:  # 1 - S has too few digits left.
        raise NoTruth

    def mttf():
        losing = quad(lambda x: -repair.S(x) * mp.diff(life.S, x, h=x * mpf(2) ** -40, direction=0), [life, repair])
        return life.mean * (1 + 1 / losing) if losing else mp.inf

    return text, {"unavailability()": late / (life.mean + late), "mttf()": mttf}


@family(25, quick=(0,))
def overhauled(r):
    """A failure rate that follows the age since the last overhaul, with no repair before the next."""
    cycle, shape, scale = random_law(r, 100), r.choice([0.5, 1.5, 2, 3.5]), logu(r, 50, 5000)
    text = (
        f"state Up, Down\nclock overhaul ~ {cycle.text}\nUp, Down -> Up on overhaul\n"
        f"Up -> Down rate {shape} / {scale} * (age(overhaul) / {scale})^{shape - 1}\ndown when Down\n"
    )

    def mean(f):
        return lambda: quad(lambda x: cycle.S(x) * f(x), [cycle], more=[scale, 4 * scale]) / cycle.mean

    def failed(x):
        return -mp.expm1(-min((x / scale) ** shape, 1e5))

    return text, {
        "unavailability()": mean(failed),
        "failure_frequency()": mean(lambda x: (1 - failed(x)) * shape / x * (x / scale) ** shape),
        "mean(if Down then age(overhaul) else 0)": mean(lambda x: x * failed(x)),
    }


@family(30, quick=(0,))
def slowed(r):
    """A repair whose speed switches at random. On the scale of the work done, the switch is a chain of two states."""
    work, speed, fault = random_law(r, logu(r, 1, 30)), r.choice([0, 0.25, 0.4, 3]), logu(r, 1e-4, 0.1)
    into, out = logu(r, 0.01, 10), logu(r, 0.01, 10)
    text = (
        f"state Up, Fast, Slow\nclock repair ~ {work.text} speed if Slow then {speed} else 1\nUp -> Fast rate {fault}\n"
        f"Fast -> Slow rate {into}\nSlow -> Fast rate {out}\nFast, Slow -> Up on repair\nup when Up\n"
    )
    if speed:
        both = into + out / mpf(speed)
        slow = into / both * work.integral(lambda x: -mp.expm1(-both * x), scale=1 / both)
        time = work.mean + slow * (1 / mpf(speed) - 1)
    else:
        time = work.mean * (1 + mpf(into) / out)
    return text, {"unavailability()": time / (time + 1 / mpf(fault)), "mdt()": time}
