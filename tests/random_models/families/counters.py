"""Counters with no upper end, and rare rewards."""

import mpmath as mp
from mpmath import mpf

from random_models.cases import family, logu, short
from random_models.laws import gamma_cdf, random_law


@family(60)
def counter(r):
    """Queues, counts and branching with `0..inf`."""
    kind = r.choice(
        [
            "mm1",
            "infinite",
            "poisson",
            "linear",
            "ruin",
            "catastrophe",
            "tandem",
            "mg1",
            "batch",
            "rare_batch",
            "bistable",
        ]
    )
    mu = logu(r, 1e-2, 1e2)
    lam, k, t = (
        short(mu * r.choice([0.01, 0.3, 0.7, 0.9, 0.99])),
        r.choice([1, 3, 10, 40, 150]),
        short(logu(r, 0.1, 100) / mu),
    )
    rho, head = mpf(lam) / mu, "var n: 0..inf\n"

    def poisson(m):
        return {
            f"mean(n, {t})": m,
            f"prob(n >= {k}, {t})": gamma_cdf(mpf(k), m),
            f"prob(n == {k}, {t})": m**k * mp.exp(-m) / mp.factorial(k),
            f"mean(n^3, {t})": m**3 + 3 * m * m + m,
        }

    if kind == "mm1":
        z = short(1 + (1 / rho - 1) * r.choice([0.3, 0.8]))
        return head + f"rate {lam} do n += 1\nrate {mu} when n > 0 do n -= 1\n", {
            "mean(n)": rho / (1 - rho),
            f"prob(n >= {k})": rho**k,
            f"mean(max(0, n - {k}))": rho ** (k + 1) / (1 - rho),
            "mean(n^2)": rho * (1 + rho) / (1 - rho) ** 2,
            f"time_to(n >= {k})": mp.fsum((rho**-j - 1) / (mpf(mu) - lam) for j in range(1, k + 1)),
            f"mean(floor(n / {k}))": rho**k / (1 - rho**k),
            "mean(1 / (1 + n))": -(1 - rho) * mp.log(1 - rho) / rho,
        } | ({f"mean({z}^n)": (1 - rho) / (1 - rho * z)} if rho * z < 1 and z < 2 else {})
    if kind == "infinite":
        lam = short(mu * logu(r, 0.1, 500))
        m = mpf(lam) / mu
        return head + f"rate {lam} do n += 1\nrate {mu} * n when n > 0 do n -= 1\n", poisson(
            -m * mp.expm1(-mpf(mu) * t)
        ) | {"mean(n)": m, "prob(n == 0)": mp.exp(-m)}
    if kind == "poisson":
        return head + f"rate {mu} do n += 1\n", poisson(mpf(mu) * t) | {
            f"total(n, discount={lam})": mu / mpf(lam) ** 2,
            f"mean(0.5^n, {t})": mp.exp(-mpf(mu) * t / 2),
        }
    if kind == "linear":
        lam, t = short(mu * r.choice([0.5, 0.9, 1.1, 2])), short(logu(r, 0.1, 4) / mu)
        e = mp.exp((mpf(lam) - mu) * t)
        return f"var n: 0..inf = 1\nrate {lam} * n do n += 1\nrate {mu} * n when n > 0 do n -= 1\n", {
            f"mean(n, {t})": e,
            f"prob(n == 0, {t})": mu * (e - 1) / (lam * e - mu),
            "reach(n == 0)": min(1, mpf(mu) / lam),
        }
    if kind == "ruin":
        return f"var n: 0..inf = {k}\nrate {mu} do n += 1\nrate {lam} when n > 0 do n -= 1\n", {"reach(n == 0)": rho**k}
    if kind == "catastrophe":
        p = mpf(mu) / (mpf(mu) + lam)
        return head + f"rate {mu} do n += 1\nrate {lam} do n = 0\n", {
            "mean(n)": p / (1 - p),
            f"prob(n >= {k})": p**k,
            "prob(n % 7 == 3)": (1 - p) * p**3 / (1 - p**7),
        }
    if kind == "tandem":
        lam, nu = short(mu * r.choice([0.05, 0.3, 0.6])), short(mu * logu(r, 0.8, 5))
        a, b = mpf(lam) / mu, mpf(lam) / nu
        return (
            head
            + (
                f"var m: 0..inf\nrate {lam} do n += 1\nrate {mu} when n > 0 do n -= 1, m += 1\n"
                f"rate {nu} when m > 0 do m -= 1\n"
            ),
            {
                "mean(n + m)": a / (1 - a) + b / (1 - b),
                "prob(n >= 3 and m >= 2)": a**3 * b**2,
                "mean(n * m)": a * b / (1 - a) / (1 - b),
            },
        )
    if kind == "mg1":
        with mp.workdps(30):
            law = random_law(r, 1, "weibull gamma uniform fixed empirical lognormal")
            lam, second = short(r.choice([0.1, 0.5, 0.8]) / law.mean), law.integral(lambda x: 2 * x)
        rho = lam * law.mean
        return head + f"rate {lam} do n += 1\nafter {law.text} when n > 0 do n -= 1\n", {
            "prob(n == 0)": 1 - rho,
            "mean(n)": rho + mpf(lam) ** 2 * second / (2 * (1 - rho)),
        }
    if kind in ("batch", "rare_batch"):
        size = r.choice([2, 5, 30, 200])
        lam, big = (
            short(mu * r.choice([0.1, 0.4])),
            short(mu * (0.3 if kind == "batch" else logu(r, 1e-12, 1e-4)) / size),
        )
        rho = (lam + mpf(big) * size) / mu
        return head + f"rate {lam} do n += 1\nrate {big} do n += {size}\nrate {mu} when n > 0 do n -= 1\n", {
            "prob(n > 0)": rho,
            "mean(n)": (lam + mpf(big) * size * (size + 1) / 2) / mu / (1 - rho),
        }
    # A server that slows down as its backlog grows, and customers who give up: a second hump far out.
    lam, slow, quit = r.choice([0.05, 0.2, 0.5]), r.choice([10, 30, 100]), logu(r, 1e-4, 1e-2)
    weights = [mpf(1)]
    for j in range(1, int(3 * lam / quit) + 300):
        weights.append(weights[-1] * lam / (1 / (1 + (mpf(j) / slow) ** 2) + mpf(quit) * j))
    total = mp.fsum(weights)
    return head + f"rate {lam} do n += 1\nrate 1 / (1 + (n / {slow})^2) + {quit} * n when n > 0 do n -= 1\n", {
        "mean(n)": mp.fsum(j * x for j, x in enumerate(weights)) / total,
        "prob(n == 0)": 1 / total,
    }


@family(30)
def tallies(r):
    """Two counters that only rise: demands and failed demands."""
    a, p, t = logu(r, 0.01, 1), r.choice([0.125, 0.25, 0.5]), logu(r, 10, 1e5)
    m = mpf(a) * t
    text = f"var n: 0..inf\nvar m: 0..inf\nrate {a} * {1 - p} do n += 1\nrate {a} * {p} do n += 1, m += 1\n"
    return text, {f"mean(n - m, {t})": m * (1 - p), f"mean(m / max(1, n), {t})": -p * mp.expm1(-m)}


@family(30)
def rare(r):
    """A small frequent cost beside a large rare one.  Meant for `--methods simulation`."""
    n, a, price = r.randint(2, 4), logu(r, 1e-4, 1e-1), logu(r, 1e4, 1e10)
    u = a / (1 + mpf(a))
    text = (
        f"var f: 0..{n}\nrate ({n} - f) * {a} when f < {n} do f += 1\nfix: rate f when f > 0 do f -= 1\n"
        f"reward cost {{\n  100 on fix\n  {price} when f == {n}\n}}\n"
    )
    return text, {"mean(cost)": 100 * n * u + price * u**n, f"prob(f == {n})": u**n}
