"""General clocks that run together."""

import itertools

import mpmath as mp
from mpmath import mpf

from random_models.cases import family, logu, short
from random_models.laws import Alternating, quad, random_law


@family(60, quick=(2,))
def pair(r):
    """Two independent alternating units."""
    a, b = Alternating(r, 8), Alternating(r, r.choice([2, 8, 32]))
    t, u = short(max(sum(a.means), sum(b.means)) * logu(r, 0.2, 2)), short(sum(a.means) * logu(r, 1, 20))
    return a.text("a") + b.text("b"), {
        "prob(a.D and b.D)": a.U * b.U,
        f"prob(a.D and b.D, {t})": lambda: a.at(t)[0] * b.at(t)[0],
        f"prob(a.U and b.U, {u})": lambda: (1 - a.at(u)[0]) * (1 - b.at(u)[0]),
    }


@family(30, quick=(4,))
def race(r):
    """A unit that starts late, after an exponential or fixed time, beside one that starts at once; no repair."""
    x, y = random_law(r, 100), random_law(r, logu(r, 10, 500))
    fixed, w = r.random() < 0.4, logu(r, 5, 200) * (1 + 2**-12)
    text = (
        f"component a {{\n  state U, D\n  U -> D after {x.text}\n}}\ncomponent b {{\n  state W, U, D\n"
        f"  W -> U {f'after {w}' if fixed else f'after exponential(mean={w})'}\n  U -> D after {y.text}\n"
        f"}}\n"
    )
    t = logu(r, 20, 800) * (1 + 2**-14)

    def late(v):
        return y.S(v - w) if v > w else mpf(1)

    def by():
        return 1 - late(mpf(t)) if fixed else quad(lambda v: (1 - y.S(v)) * mp.exp((v - t) / w) / w, [y], t)

    truths = {
        f"prob(a.D and b.D, {t})": lambda: (1 - x.S(mpf(t))) * by(),
        f"prob(a.U and not b.D, {t})": lambda: x.S(mpf(t)) * (1 - by()),
    }
    if fixed:

        def series(k=0):
            return quad(
                lambda v: (k + 1) * v**k * x.S(v) * late(v),
                [x],
                more=[w + v for v in (0, *y.breaks, y.mean / 2, y.mean, 2 * y.mean, 8 * y.mean)],
            )

        truths |= {
            "time_to(a.D or b.D)": series,
            "time_to(a.D and b.D)": lambda: x.mean + w + y.mean - series(),
            "time_to(a.D or b.D, moment=2)": lambda: series(1),
        }
    return text, truths


@family(30)
def voting(r):
    """k out of n with no repair."""
    laws = [random_law(r, logu(r, 300, 3000)) for _ in range(r.randint(2, 3))]
    k, t = r.randint(1, len(laws)), logu(r, 3, 3000) * (1 + 2**-14)
    text = "".join(f"component c{i} {{\n  state U, D\n  U -> D after {law.text}\n}}\n" for i, law in enumerate(laws))
    text += "down when " + " + ".join(f"c{i}.D" for i in range(len(laws))) + f" >= {k}\n"

    def chance(v, down):
        alive = [law.S(mpf(v)) for law in laws]
        cases = (c for c in itertools.product([0, 1], repeat=len(laws)) if (sum(c) >= k) == down)
        return mp.fsum(mp.fprod(1 - s if dead else s for s, dead in zip(alive, c, strict=False)) for c in cases)

    def unreliability():
        with mp.workdps(200):
            return chance(t, True)

    return text, {f"unreliability({t})": unreliability, "mttf()": lambda: quad(lambda v: chance(v, False), laws)}


@family(30, quick=(0,))
def insensitive(r):
    """Long-run answers that hang on the means only: independent units, and units that share one exponential crew."""
    up, down = random_law(r, 100), random_law(r, logu(r, 0.1, 50), "weibull lognormal gamma uniform hyper")
    if r.random() < 0.5:
        u = down.mean / (up.mean + down.mean)
        text = (
            f"component c[2] {{\n  state U, D\n  U -> D after {up.text}\n  D -> U after {down.text}\n}}\n"
            f"down when all(c.D)\n"
        )
        return text, {"unavailability()": u * u, "mdt()": down.mean / 2}
    n, mu = r.choice([2, 2, 3]), logu(r, 0.01, 3)
    text = (
        f"component c[{n}] {{\n  state U, D\n  U -> D after {up.text}\n  D -> U rate {mu} / count(c.D)\n}}\n"
        f"down when all(c.D)\n"
    )
    weights = [(up.mean * mu) ** j / mp.factorial(j) for j in range(n + 1)]
    return text, {"unavailability()": weights[0] / sum(weights)}


@family(15, quick=(0,))
def tangle(r):
    """Shared crews, pauses and restarts with no known answer: only for comparing the methods."""
    up, down, t = random_law(r, 30), random_law(r, logu(r, 2, 30)), logu(r, 10, 200)
    a, b = logu(r, 0.01, 0.3), logu(r, 0.03, 1)
    text = r.choice(
        [
            (
                f"var n: 0..3\nvar night: bool\nclock fix ~ {down.text} paused when night\n"
                f"rate {a} when n < 3 do n += 1\non fix when n > 0 do n -= 1\nrate {b} do night = not night\n"
                f"down when n >= 2\n"
            ),
            (
                f"var n: 0..3\nclock fix ~ {down.text}\nrate {a} when n < 3 do n += 1\n"
                f"on fix prob 0.75 when n > 0 do n -= 1\nrate {b} / 10 when n == 1 do restart fix\n"
                f"down when n == 3\n"
            ),
            (
                f"var n: 0..2\nafter {up.text} when n < 2 do n += 1\nafter {down.text} when n > 0 do n -= 1\n"
                f"down when n == 2\n"
            ),
            (
                f"state Ok, Worn, Failed, Service\nclock timer ~ {up.text} while Ok or Worn\nOk -> Worn rate {a}\n"
                f"Worn -> Failed rate {b}\nOk, Worn -> Service on timer\nService -> Ok after 0.7\n"
                f"Failed -> Ok after {down.text}\ndown when Failed\n"
            ),
        ]
    )
    return text, dict.fromkeys(["unavailability()", "mttf()", f"unavailability({t})", f"total(down, {t})"])
