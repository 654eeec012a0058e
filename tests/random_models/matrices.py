"""Markov chains in the arithmetic of mpmath."""

import mpmath as mp
from mpmath import mpf

from random_models.cases import logu


def matmul(a, b):
    columns = list(zip(*b, strict=False))
    return [[mp.fdot(row, column) for column in columns] for row in a]


def eye(n):
    return [[mpf(i == j) for j in range(n)] for i in range(n)]


def expm(q, t):
    """exp(q t) by a shifted Taylor series and squaring: no cancellation if q is not negative off its diagonal."""
    n = len(q)
    with mp.workdps(60):
        shift = max(max(-q[i][i] for i in range(n)), 0)
        size = max(sum(abs(x) for x in row) for row in q) * t
        halvings = max(0, int(mp.log(size + 1e-9, 2)) + 10)
        h = mpf(t) / 2**halvings
        a = [[(q[i][j] + shift * (i == j)) * h for j in range(n)] for i in range(n)]
        total = eye(n)
        for k in range(n + 13, 0, -1):
            total = [[x / k + (i == j) for j, x in enumerate(row)] for i, row in enumerate(matmul(a, total))]
        decay = mp.exp(-shift * h)
        total = [[x * decay for x in row] for row in total]
        for _ in range(halvings):
            total = matmul(total, total)
        return total


def generator(n, rates, stop=()):
    q = [[mpf(0)] * n for _ in range(n)]
    with mp.workdps(100):
        for (i, j), rate in rates.items():
            if i not in stop:
                q[i][j] += rate
                q[i][i] -= rate
    return q


def with_reward(q, reward):
    return [[*row, mpf(x)] for row, x in zip(q, reward, strict=False)] + [[mpf(0)] * (len(q) + 1)]


def resolve(q, s, vector):
    return list(mp.lu_solve(s * mp.eye(len(q)) - mp.matrix(q), mp.matrix(vector)))


TINY = mpf(10) ** -270  # A discount this small gives the long run of any chain, reducible or not.


def limit(x):
    return mpf(0) if abs(x) < 1e-105 else mp.sign(x) * mp.inf if abs(x) > 1e185 else x


def random_chain(r, n, low, high):
    rates = {(i, i + 1): logu(r, low, high) for i in range(n - 1)}
    density = r.uniform(0.1, 0.6)
    rates |= {(i, j): logu(r, low, high) for i in range(n) for j in range(n) if i != j and r.random() < density}
    if r.random() < 0.5:
        rates[n - 1, 0] = logu(r, low, high)
    elif n > 3 and r.random() < 0.5:
        trap = r.randrange(1, n)
        rates = {(i, j): x for (i, j), x in rates.items() if i != trap} | {(0, n - 1): logu(r, low, high)}
    return rates


def chain_text(n, rates, factor=""):
    lines = ["state " + ", ".join(f"S{i}" for i in range(n))]
    return "\n".join(lines + [f"e{i}_{j}: S{i} -> S{j} rate {x}{factor}" for (i, j), x in rates.items()]) + "\n"
