"""Finite chains with constant rates."""

import mpmath as mp
from mpmath import mpf

from random_models.cases import NoTruth, either, family, logu
from random_models.matrices import TINY, chain_text, expm, generator, limit, random_chain, resolve, with_reward


def markov_case(r, low, high, earliest, latest):
    n = r.randint(2, 7)
    rates = random_chain(r, n, low, high)
    goal = sorted(r.sample(range(1, n), r.randint(1, max(1, n // 3))))
    c, inside, other = either(goal), [mpf(i in goal) for i in range(n)], r.randrange(1, n)
    pay = [logu(r, 1e-2, 1e4) * r.choice([0, 1, 1, 1, -1]) for _ in range(n)]
    (a, b), fee = r.choice(list(rates)), logu(r, 1, 1e3)
    text = (
        chain_text(n, rates)
        + "reward r {\n"
        + "".join(f"  {x} when S{i}\n" for i, x in enumerate(pay))
        + f"  {fee} on e{a}_{b}\n}}\ndown when {c}\n"
    )
    earn = [mpf(x) + (i == a) * mpf(fee) * rates[a, b] for i, x in enumerate(pay)]
    before = [x * (1 - y) for x, y in zip(earn, inside, strict=False)]
    q, stopped, avoiding = generator(n, rates), generator(n, rates, goal), generator(n, rates, [*goal, other])
    t, u, s = logu(r, earliest, latest), logu(r, earliest, latest), logu(r, low, 1)
    at, by = expm(with_reward(q, earn), t)[0], expm(with_reward(stopped, before), u)[0]
    into = [(1 - inside[i]) * sum(q[i][j] for j in goal) for i in range(n)]
    first = resolve(stopped, TINY, [1 - x for x in inside])
    reached = mp.fdot(by[:n], inside)
    truths = {
        "unavailability()": limit(TINY * resolve(q, TINY, inside)[0]),
        "failure_frequency()": limit(TINY * resolve(q, TINY, into)[0]),
        "mean(r)": limit(TINY * resolve(q, TINY, earn)[0]),
        f"total(r, discount={s})": resolve(q, mpf(s), earn)[0],
        "mttf()": limit(first[0]),
        "time_to(down, moment=2)": limit(2 * resolve(stopped, TINY, first)[0]),
        f"reach(down, avoiding=S{other})": limit(TINY * resolve(avoiding, TINY, inside)[0]),
        f"unavailability({t})": mp.fdot(at[:n], inside),
        f"failure_frequency({t})": mp.fdot(at[:n], into),
        f"total(r, {t})": at[n],
        f"unreliability({u})": reached,
        f"reliability({u})": mp.fdot(by[:n], [1 - x for x in inside]),
        f"total(r, {u}, until=down)": by[n],
    }
    if first[0] < 1e185:
        truths["total(r, until=down)"] = limit(resolve(stopped, TINY, before)[0])
    density = mp.fdot(by[:n], into)
    if 1e-30 < reached < 1 - 1e-6 and density * u > 1e-5 * reached:
        truths[f"time_to(down, quantile={float(reached)!r})"] = u + (float(reached) - reached) / density
    return text, truths


@family(460)
def stiff(r):
    """Small chains, often reducible, with rates over 12 orders of magnitude."""
    return markov_case(r, 1e-9, 1e3, 1e-4, 1e10)


@family(460)
def mild(r):
    """The same with rates that a simulation can follow."""
    return markov_case(r, 1e-2, 3, 0.3, 100)


@family(460)
def slope(r):
    """Derivatives in one rate of a stiff chain."""
    n = r.randint(2, 5)
    rates = random_chain(r, n, 1e-7, 1e2) | {(n - 1, 0): logu(r, 1e-3, 1)}
    (a, b), t = r.choice(list(rates)), logu(r, 1, 1e6)
    text = f"param p = {rates[a, b]}\n" + chain_text(n, rates | {(a, b): "p"}) + f"down when S{n - 1}\n"
    last, h = [mpf(i == n - 1) for i in range(n)], mpf(2) ** -60

    def change(f, stop=()):
        up, down = (f(generator(n, rates | {(a, b): rates[a, b] * (1 + k * h)}, stop)) for k in (1, -1))
        if up > 1e185 or abs(up - down) < 1e-40 * abs(up) or up < 1e-100:
            raise NoTruth
        return (up - down) / (2 * h * rates[a, b])

    return text, {
        "derivative(unavailability(), p)": lambda: change(lambda q: TINY * resolve(q, TINY, last)[0]),
        "derivative(mttf(), p)": lambda: change(lambda q: resolve(q, TINY, [1 - x for x in last])[0], [n - 1]),
        f"derivative(unreliability({t}), p)": lambda: change(lambda q: expm(q, t)[0][n - 1], [n - 1]),
    }


@family(80)
def product(r):
    """Independent parts, 200 to 20,000 states: the sparse methods, Krylov among them."""
    copies = r.choice(
        [
            [1] * r.randint(8, 13),
            [r.choice([200, 1000, 6000])],
            [r.randint(15, 90), r.randint(15, 90)],
            [r.randint(5, 20) for _ in range(3)],
        ]
    )
    text, parts = "", []
    for i, n in enumerate(copies):
        fail, fix = logu(r, 1e-8, 1e-1), logu(r, 1e-4, 1e3) * (r.random() < 0.85)
        text += (
            f"component c{i}[{n}] {{\n  state U, D\n  U -> D rate {fail}\n"
            + f"  D -> U rate {fix}\n" * (fix > 0)
            + "}\n"
        )
        parts.append((n, mpf(fail), mpf(fix)))
    text += "let failed = " + " + ".join(f"count(c{i}.D)" for i in range(len(copies))) + "\n"

    def at_most(k, t):
        law = [mpf(1)] + [mpf(0)] * k
        for n, a, b in parts:
            p = a / (a + b) * -mp.expm1(-(a + b) * t)
            own = [mp.binomial(n, j) * p**j * (1 - p) ** (n - j) if j <= n else 0 for j in range(k + 1)]
            law = [mp.fsum(law[i] * own[j - i] for i in range(j + 1)) for j in range(k + 1)]
        if 0 < law[k] < 1e-250 or min(1 - a / (a + b) * -mp.expm1(-(a + b) * t) for _, a, b in parts) < 1e-55:
            raise NoTruth
        return law

    t, u, k = logu(r, 1, 1e7), logu(r, 1e2, 1e6), r.randint(1, 6)
    return text, {
        f"prob(failed == {k})": lambda: at_most(k, mp.inf)[k],
        f"prob(failed == {k}, {t})": lambda: at_most(k, t)[k],
        f"prob(failed == 0, {u})": lambda: at_most(0, u)[0],
        f"prob(failed > {k}, {u})": lambda: 1 - sum(at_most(k, u)),
        f"total(failed, {t})": sum(n * a / (a + b) * (t + mp.expm1(-(a + b) * t) / (a + b)) for n, a, b in parts),
        f"reach(failed > 0, {u})": -mp.expm1(-u * sum(n * a for n, a, _ in parts)),
    }
