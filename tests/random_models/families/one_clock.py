"""One general clock at a time."""

from fractions import Fraction

import mpmath as mp
from mpmath import mpf

from random_models.cases import NoTruth, family, logu, short
from random_models.laws import Alternating, gamma_cdf, invert, quad, random_law


@family(32)
def semi(r):
    """A random semi-Markov process: in each state a general clock races an exponential shock."""
    n, s = r.randint(2, 4), logu(r, 1e-4, 1e-1)
    text, rows = "state " + ", ".join(f"S{i}" for i in range(n)) + f"\ndown when S{n - 1}\n", []
    for i in range(n):
        law = random_law(r, logu(r, 0.1, 1e3))
        shock, p = logu(r, 1e-5, 10) / float(law.mean), r.choice([0.5, 0.125, 1, 2**-10])
        shock, ahead, back, hit = short(shock), (i + 1) % n, r.randrange(n), r.choice([j for j in range(n) if j != i])
        text += (
            f"clock c{i} ~ {law.text}\nS{i} -> S{ahead} on c{i} prob {p}\n"
            + f"S{i} -> S{back} on c{i} prob {1 - p}\n" * (p < 1)
            + f"S{i} -> S{hit} rate {shock}\n"
        )
        rows.append((law, mpf(shock), p, ahead, back, hit))

    def kernel(s):
        k, stay = mp.zeros(n), mp.zeros(n, 1)
        for i, (law, shock, p, ahead, back, hit) in enumerate(rows):
            stay[i] = law.integral(lambda x, rate=s + shock: mp.exp(-rate * x), scale=1 / (s + shock))
            expires = 1 - (s + shock) * stay[i]
            k[i, ahead] += p * expires
            k[i, back] += (1 - p) * expires
            k[i, hit] += shock * stay[i]
        return k, stay

    k, stay = kernel(0)
    balance = (mp.eye(n) - k).T
    balance[0, :] = stay.T
    visits = mp.lu_solve(balance, mp.eye(n)[:, 0])

    def discounted():
        ks, stays = kernel(mpf(s))
        return mp.lu_solve(mp.eye(n) - ks, mp.eye(n)[:, n - 1] * stays[n - 1])[0]

    return text, {
        "unavailability()": visits[n - 1] * stay[n - 1],
        "failure_frequency()": visits[n - 1] * (1 - k[n - 1, n - 1]),
        "mttf()": mp.lu_solve(mp.eye(n - 1) - k[: n - 1, : n - 1], stay[: n - 1, 0])[0],
        f"total(down, discount={s})": discounted,
    }


@family(40)
def standby(r):
    """A cold standby pair with any repair time."""
    law = random_law(r, logu(r, 0.5, 100))
    a = short(logu(r, 1e-6, 3) / law.mean)
    text = (
        f"state Both, One, Neither\nclock repair ~ {law.text}\nBoth -> One rate {a}\n"
        f"One -> Neither rate {a}\nOne -> Both on repair\nNeither -> One on repair\ndown when Neither\n"
    )
    g, t, _ = law.lst(a), short(law.mean * logu(r, 0.05, 3)), r.random()
    cycle = law.mean + g / a
    truths = {
        "unavailability()": 1 - 1 / (a * cycle),
        "mttf()": (2 - g) / (a * (1 - g)),
        "failure_frequency()": (1 - g) / cycle,
    }
    if law.text.startswith("determ"):  # The transform of R, expanded in powers of exp(-(s + a) d).
        d, t = law.mean, r.choice([t, float(law.mean), 2 * float(law.mean), short(law.mean * logu(r, 3, 60))])
        a = mpf(a)

        def term(n, k):
            x = t - n * d
            return mp.exp(-a * n * d) * gamma_cdf(mpf(k), a * x) if x > 0 else 0

        truths[f"unreliability({t})"] = lambda: mp.fsum(
            term(n, n + 2) - term(n + 1, n + 2) for n in range(int(t / d) + 1)
        )
    elif law.text.startswith("gamma"):
        k, t = float(law.text[12:].split(",")[0]), short(logu(r, 1e-2, 5) * r.choice([law.mean * 10, truths["mttf()"]]))

        def transform(s):
            gs = (1 + (s + a) * law.mean / k) ** -k
            return (a / (s + a)) ** 2 * (1 - gs) / (1 - gs * a / (s + a)) / s

        truths[f"unreliability({t})"] = lambda: invert(transform, t)
    return text, truths


@family(60)
def renewal(r):
    """One alternating unit at a time: near its kinks, on them, and after many cycles."""
    unit, truths = Alternating(r, 2.0 ** r.randint(-3, 10)), {}
    cycle = sum(unit.means)
    for t in (
        short(cycle * logu(r, 0.1, 4)),
        short(cycle * logu(r, 4, 150)),
        unit.d * r.randint(1, 12) * r.choice([1, 1 + 2**-10, 1 - 2**-10, 1 + 2**-24]),
    ):
        truths[f"prob(a.D, {t})"], truths[f"total(a.fail, {t})"] = unit.at(t)
    return unit.text("a"), truths


@family(32)
def replacement(r):
    """Age replacement, and short outages."""
    life, repair = random_law(r, 1000, "weibull lognormal gamma uniform bathtub lomax"), random_law(r, logu(r, 1, 50))
    age, service, tau = logu(r, 100, 3000), logu(r, 0.1, 10), short(repair.mean * logu(r, 0.2, 3)) * (1 + 2**-20)
    text = (
        f"state Up, Broken, Service\nfail: Up -> Broken after {life.text}\nUp -> Service after {age}\n"
        f"Broken -> Up after {repair.text}\nService -> Up after {service}\ndown when Broken\n"
    )
    p, run = 1 - life.S(mpf(age)), life.integral(upto=age)
    if p < 1e-12:
        raise NoTruth
    cycle, t = run + p * repair.mean + (1 - p) * service, short(age * r.uniform(0.2, 4))
    whole, rest = divmod(Fraction(t), Fraction(age) + Fraction(service))
    truths = {
        "unavailability()": p * repair.mean / cycle,
        "frequency(fail)": p / cycle,
        "mttf()": (run + (1 - p) * service) / p,
        f"unreliability({t})": 1 - (1 - p) ** whole * life.S(min(mpf(rest.numerator) / rest.denominator, mpf(age))),
        f"prob(Broken, shorter_than={tau})": lambda: (
            p * quad(lambda x: repair.S(x) - repair.S(mpf(tau)), [repair], tau) / cycle
        ),
    }
    if repair.S(mpf(tau)) > 1 - 1e-12:  # The quadrature has no digits left.
        truths.popitem()
    return text, truths


@family(30, quick=(0,))
def pieces(r):
    """A law of many pieces: a hazard that follows the working day, or a long list of observed times."""
    if r.random() < 0.5:
        hours, a, t = r.choice([8, 16]), logu(r, 5e-4, 3e-3), logu(r, 500, 1e4)
        law, truth = (
            f"hazard(x => if x % 24 < {hours} then {a} else 0)",
            -mp.expm1(-mpf(a) * (t // 24 * hours + min(hours, mpf(t) % 24))),
        )
    else:
        times, t = (
            [round(r.weibullvariate(1000, 2) + 1) for _ in range(int(logu(r, 100, 2000)))],
            round(logu(r, 300, 2000)) + 0.25,
        )
        law, truth = f"empirical({times})", mpf(sum(x <= t for x in times)) / len(times)
    return f"state Up, Down\nUp -> Down after {law}\ndown when Down\n", {f"unreliability({t})": truth}
