"""Three clocks that each began at a moment of their own, and clocks that pause while others run."""

import itertools
import math
from typing import NamedTuple

import mpmath as mp
import numpy as np
from mpmath import mpf

from random_models.cases import family, logu, short
from random_models.families.two_ages import Tangle, at_time, explored, for_ever
from random_models.laws import Alternating, decay, gamma_cdf, quad, random_law


class Delay(NamedTuple):
    text: str
    S: object
    excess: object
    """The integral of the survival from an age on."""
    breaks: list


def delay(r, mean, number, kinds="weibull lognormal gamma uniform uniform fixed"):
    """`number` rounds its parameters. Whole ones make corners meet."""
    kind, m = r.choice(kinds.split()), number(mean)
    if kind == "uniform":
        a = number(m * r.uniform(0.3, 0.9)) * (r.random() < 0.7)
        b = short(a + m)
        low, high = mpf(str(a)), mpf(str(b))
        return Delay(
            f"uniform({a}, {b})",
            lambda x: min(1, max(0, (high - x) / (high - low))),
            lambda x: max(low - x, 0) + max(high - max(x, low), 0) ** 2 / (2 * (high - low)),
            [low, high],
        )
    text, m = str(m), mpf(str(m))
    if kind == "fixed":
        return Delay(text, lambda x: mpf(x < m), lambda x: max(m - x, 0), [m])
    if kind == "weibull":
        k = mpf(r.choice([0.75, 1.5, 2, 3.5]))
        return Delay(
            f"weibull(shape={k}, scale={text})",
            lambda x: decay((x / m) ** k),
            lambda x: m * mp.gamma(1 + 1 / k) * (1 - gamma_cdf(1 / k, (x / m) ** k)),
            [],
        )
    if kind == "gamma":
        k = mpf(r.choice([0.5, 1.5, 2.5, 7.5]))
        return Delay(
            f"gamma(shape={k}, mean={text})",
            lambda x: 1 - gamma_cdf(k, x * k / m),
            lambda x: m * (1 - gamma_cdf(k + 1, x * k / m)) - x * (1 - gamma_cdf(k, x * k / m)),
            [],
        )
    s = mpf(r.choice([0.25, 0.5, 1]))
    return Delay(
        f"lognormal(mu=log({text}), sigma={s})",
        lambda x: mp.ncdf(-mp.log(x / m) / s) if x else mpf(1),
        lambda x: (
            m * mp.exp(s**2 / 2) * mp.ncdf(s - mp.log(x / m) / s) - x * mp.ncdf(-mp.log(x / m) / s)
            if x
            else m * mp.exp(s**2 / 2)
        ),
        [],
    )


def moved(law, wait, age, sign):
    """The mean of the law's survival at age + sign * wait, for a fixed or uniform wait."""
    if len(wait.breaks) == 1:
        return law.S(max(age + sign * wait.breaks[0], 0))
    low, high = sorted(age + sign * end for end in wait.breaks)
    first, last = (law.excess(max(x, 0)) - min(x, 0) for x in (low, high))
    return (first - last) / (high - low)


@family(24, quick=(0, 7))
def late_starters(r):
    """A life, a timer that starts after a wait, and a delay that starts after another. Some of them end the cycle."""
    number = r.choice([short, lambda x: max(round(x), 1)])
    life, timer, last = (delay(r, logu(r, *span), number) for span in ((4, 30), (2, 10), (0.5, 5)))
    one, two = (delay(r, logu(r, 0.5, 3), number, "uniform uniform uniform fixed") for _ in range(2))
    outer, inner, repair = r.choice(["and", "or"]), r.choice(["and", "or"]), logu(r, 0.01, 3)
    text = (
        f"var a: bool\nvar b: 0..2\nvar c: 0..2\ndown when a {outer} (b == 2 {inner} c == 2)\n"
        f"after {life.text} when up and not a do a = true\n"
        f"after {one.text} when up and b == 0 do b = 1\nafter {timer.text} when up and b == 1 do b = 2\n"
        f"after {two.text} when up and b > 0 and c == 0 do c = 1\nafter {last.text} when up and c == 1 do c = 2\n"
        f"rate {repair} when down do a = false, b = 0, c = 0\n"
    )

    def lasting(word, p, q):
        return p * q if word == "or" else p + q - p * q

    def younger(age):
        return lasting(inner, timer.S(age), moved(last, two, age, -1))

    t = number(logu(r, 3, 12)) + r.choice([0, 2**-4]) * 1.0
    corners = [*timer.breaks, *(x + y for x in (0, *last.breaks) for y in two.breaks)]

    def mean():
        def shorter(age):
            return younger(age) * moved(life, one, age, 1)

        points = [*corners, *(x - y for x in (0, *life.breaks) for y in one.breaks), *(2**k for k in range(10))]
        waiting = quad(lambda x: life.S(x) * one.S(x), upto=one.breaks[-1], more=[*one.breaks, *life.breaks])
        least = waiting + quad(shorter, upto=40_000, more=points)
        return (
            least if outer == "or" else life.excess(0) + one.excess(0) + quad(younger, upto=40_000, more=points) - least
        )

    def reliability():
        time, (low, high) = mpf(str(t)), (one.breaks[0], one.breaks[-1])
        if low == high:
            return lasting(outer, life.S(time), younger(time - low) if time >= low else 1)
        inside = [time - low - x for x in (0, *corners)]
        later = quad(lambda w: younger(time - low - w) if time - low > w else 1, upto=high - low, more=inside)
        return lasting(outer, life.S(time), later / (high - low))

    return text, {
        "mttf()": mean,
        "unavailability()": lambda: 1 / (1 + repair * mean()),
        f"reliability({t})": reliability,
    }


@family(30, quick=(0,))
def erlang_loss(r):
    """Three servers and no queue, whose long run hangs on the means alone (Sevastyanov 1957)."""
    kinds, load = "weibull lognormal gamma uniform fixed empirical hyper bathtub cut", logu(r, 1e-4, 2)
    if r.random() < 0.5:
        law, rate = random_law(r, 10, kinds), short(load / 10)
        text = f"component s[3] {{\n  state I, B\n  I -> B rate {rate} / count(s.I)\n  B -> I after {law.text}\n}}\n"
        weights = [(rate * law.mean) ** k / mp.factorial(k) for k in range(4)]
        return text, {"prob(all(s.B))": weights[3] / sum(weights)}
    # Four sources, of which three have general laws, and any three are served at once.
    laws, rate = [random_law(r, logu(r, 3, 30), kinds) for _ in range(3)], short(load / 10)
    busy = "s0.B + s1.B + s2.B + s3.B"
    text = "".join(
        f"component s{k} {{\n  state I, B\n  I -> B rate {rate} when {busy} < 3\n  B -> I {how}\n}}\n"
        for k, how in enumerate([*(f"after {law.text}" for law in laws), "rate 0.25"])
    )
    loads = [rate * mean for mean in (*(law.mean for law in laws), 4)]
    weights = [mp.fsum(map(mp.fprod, itertools.combinations(loads, k))) for k in range(4)]
    return text, {f"prob({busy} == 3)": weights[3] / sum(weights)}


@family(60, quick=())
def three_units(r):
    """Independent alternating units, which write one variable so that they are not solved apart."""
    units = [Alternating(r, 8) for _ in range(3)]
    text = "var idle: bool\n" + "".join(
        f"component {name} {{\n  state U, D\n  U -> D {each.up} do idle = false\n  D -> U {each.down}\n}}\n"
        for name, each in zip("abc", units, strict=True)
    )
    t = short(min(sum(each.means) for each in units) * logu(r, 0.5, 2)) + 2**-10
    return text, {
        "prob(a.D and b.D and c.D and not idle)": math.prod(each.U for each in units),
        f"prob(a.U and b.U and c.U and not idle, {t})": lambda: math.prod(1 - each.at(t)[0] for each in units),
    }


@family(90, quick=())
def paused_stages(r):
    """Erlang clocks that keep their stage in some states, where they do not run."""
    clocks = r.choice([2, 2, 3])
    model = Tangle(r, clocks, (1e-5, 1e2) if (is_stiff := r.random() < 0.25) else (0.05, 3))
    laws = [(r.choice([2, 3]), logu(r, 0.5, 4)) for _ in range(clocks)]
    pauses = [[i for i in range(model.n) if 0 not in model.runs[i] and r.random() < 0.8]] + [[]] * (clocks - 1)

    def after(ages, target, reset):
        held = model.runs[target] | ({0} if target in pauses[0] else set())
        return target, tuple(age * (c in held and c != reset) for c, age in enumerate(ages))

    def moves(node):
        state, ages = node
        for c in model.runs[state]:
            if ages[c] + 1 < laws[c][0]:
                yield (state, tuple(age + (k == c) for k, age in enumerate(ages))), laws[c][1]
            else:
                own = (move for move in model.expiries[c] if move[0] == state)
                yield from ((after(ages, j, c), mpf(laws[c][1]) * p) for _, j, p, _ in own)
        yield from ((after(ages, j, c), rate) for i, j, rate, c in model.rates if i == state)

    (nodes, rates), last, t = explored((0, (0,) * clocks), moves), model.n - 1, logu(r, 0.3, 4)
    names = f"prob(S{last})", f"time_to(S{last})", f"time_to(S{last}, moment=2)"
    truths = dict(zip(names, for_ever(nodes, rates, last), strict=True))
    if not is_stiff:
        now, so_far = at_time(len(nodes), rates, t) @ np.array([node[0] == last for node in nodes])
        truths |= {f"prob(S{last}, {t})": now, f"total(S{last}, {t})": so_far}
    texts = [
        f"erlang(k={k}, rate={rate})" + (" paused when " + " or ".join(f"S{i}" for i in own)) * bool(own)
        for (k, rate), own in zip(laws, pauses, strict=True)
    ]
    return model.text(texts), truths
