"""Chains with `every` clocks."""

from fractions import Fraction

import mpmath as mp
from mpmath import mpf

from random_models.cases import family, logu, short
from random_models.matrices import chain_text, expm, eye, generator, matmul, random_chain, with_reward


@family(60)
def calendar(r):
    """A chain with one or two `every` clocks."""
    n, unit = r.randint(2, 4), r.choice([Fraction(1, 10), Fraction(1), Fraction(24), Fraction(730)])
    low = r.choice([1e-9, 1e-2])
    rates = {
        (i, j): short(x / unit)
        for (i, j), x in (
            random_chain(r, n, low, 10)
            | {(n - 1, 0): logu(r, low, 1e-1)}
            | {(i, i + 1): logu(r, low, 1) for i in range(n - 1)}
        ).items()
    }
    text, clocks = chain_text(n, rates) + f"down when S{n - 1}\n", []
    for c in range(r.randint(1, 2)):
        period, jump = r.choice([1, 2, 3, 4, 6, 12]), eye(n + 1)
        first = r.randint(1, period)
        text += f"clock k{c} every {float(period * unit)} first {float(first * unit)}\n"
        for i in r.sample(range(1, n), r.randint(1, n - 1)):
            j, p = r.randrange(i), r.choice([1, 0.5, 0.875])
            jump[i][i], jump[i][j] = 1 - mpf(p), mpf(p)
            text += f"S{i} -> S{j} on k{c} prob {p}\n"
        clocks.append((period, first, jump))
    tick = mpf(unit.numerator) / unit.denominator

    def carry(stop, reward, ticks, rest=0):
        q = with_reward(generator(n, rates, stop), reward)
        step, prefixes = expm(q, tick), [eye(n + 1)]
        for now in range(1, 13):
            m = matmul(prefixes[-1], step)
            for period, first, jump in clocks:
                if (now - first) % period == 0:
                    m = matmul(m, [eye(n + 1)[i] if i in stop else row for i, row in enumerate(jump)])
            prefixes.append(m)
        m, power, cycles = eye(n + 1), prefixes[12], ticks // 12
        while cycles:
            m, power, cycles = matmul(m, power) if cycles % 2 else m, matmul(power, power), cycles // 2
        return matmul(matmul(m, prefixes[ticks % 12]), expm(q, rest * tick))[0], prefixes[12]

    ticks, rest = int(logu(r, 1, r.choice([50, 1e6]))), r.choice([0, 0, 0.5])
    t, last = float((ticks + Fraction(rest)) * unit), [i == n - 1 for i in range(n)]
    (at, cycle), (by, stopped) = carry([], last, ticks, rest), carry([n - 1], [not x for x in last], ticks, rest)
    cycle, stopped = mp.matrix(cycle), mp.matrix(stopped)
    balance = (mp.eye(n) - cycle[:n, :n]).T
    balance[0, :] = mp.ones(1, n)
    return text, {
        f"unavailability({t})": at[n - 1],
        f"average(down, {t})": at[n] / t,
        f"unreliability({t})": by[n - 1],
        "unavailability()": mp.fdot(mp.lu_solve(balance, mp.eye(n)[:, 0]), cycle[:n, n]) / (12 * tick),
        "mttf()": mp.lu_solve(mp.eye(n - 1) - stopped[: n - 1, : n - 1], stopped[: n - 1, n])[0],
    }
