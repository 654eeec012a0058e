"""Random distributions, each with its text and its survival function in mpmath."""

import itertools
import math

import mpmath as mp
from mpmath import mpf

from random_models.cases import NoTruth, logu, short


class Law:
    def __init__(self, text, survival, mean, breaks=()):
        self.text, self.S, self.mean, self.breaks = text, survival, mpf(mean), [mpf(x) for x in breaks]

    def integral(self, weight=lambda x: 1, upto=mp.inf, scale=None):
        return quad(lambda x: self.S(x) * weight(x), [self], upto, [scale * k for k in (1, 8, 64)] if scale else [])

    def lst(self, s):
        return 1 - s * self.integral(lambda x: mp.exp(-s * x), scale=1 / mpf(s))


def quad(f, laws=(), upto=mp.inf, more=()):
    points = {mpf(0), *more}
    for law in laws:
        points |= {*law.breaks, *(law.mean * k for k in (mpf(1) / 16, 0.5, 1, 2, 8, 64, 4096))}
    value, error = mp.quad(f, [*sorted(p for p in points if 0 <= p < upto), upto], error=True)
    if error > 1e-17 * abs(value) and error > 1e-40:
        raise NoTruth
    return value


def gamma_cdf(shape, x):
    if x <= 0 or shape == 0:
        return mpf(shape == 0 and x >= 0)
    if x > shape + 40 * mp.sqrt(shape) + 400:
        return mpf(1)
    return mp.exp(shape * mp.log(x) - x - mp.loggamma(shape + 1)) * mp.hyp1f1(1, shape + 1, x, maxterms=10**6)


def decay(x):
    return mp.exp(-x) if x < 1e5 else mpf(0)


def random_law(r, m, kinds="weibull weibull lognormal lognormal gamma uniform fixed empirical hyper bathtub lomax cut"):
    """A law whose mean is roughly m."""
    kind, m = r.choice(kinds.split()), short(m)
    if kind == "weibull":
        k = r.choice([0.5, 0.7, 1.2, 1.5, 2, 3, 5, 10])
        return Law(f"weibull(shape={k}, scale={m})", lambda x: decay((x / m) ** k), m * mp.gamma(1 + 1 / mpf(k)))
    if kind == "lognormal":
        mu, s = short(math.log(m)), r.choice([0.1, 0.3, 0.5, 1, 1.5, 2])
        return Law(
            f"lognormal(mu={mu}, sigma={s})",
            lambda x: mp.ncdf((mu - mp.log(x)) / s) if x else mpf(1),
            mp.exp(mu + mpf(s) ** 2 / 2),
        )
    if kind == "gamma":
        k = r.choice([0.3, 0.5, 1.5, 2.5, 7.5])
        return Law(f"gamma(shape={k}, mean={m})", lambda x: 1 - gamma_cdf(mpf(k), x * k / m), m)
    if kind == "uniform":
        a, b = short(m * r.choice([0, 0.2, 0.5, 0.9])), short(m * r.uniform(1.1, 2))
        return Law(
            f"uniform({a}, {b})", lambda x: min(1, max(0, (b - mpf(x)) / (mpf(b) - a))), (mpf(a) + b) / 2, [a, b]
        )
    if kind in ("fixed", "empirical"):
        ts = [m] if kind == "fixed" else [short(m * r.uniform(0.2, 2)) for _ in range(r.choice([2, 3, 10]))]
        text = f"deterministic({m})" if kind == "fixed" else f"empirical({ts})"
        return Law(text, lambda x: mpf(sum(t > x for t in ts)) / len(ts), mp.fsum(ts) / len(ts), ts)
    if kind == "hyper":
        a, b = short(4 / m), short(0.3 / m)
        return Law(
            f"hyperexponential(probs=[0.75, 0.25], rates=[{a}, {b}])",
            lambda x: 0.75 * decay(a * x) + 0.25 * decay(b * x),
            0.75 / mpf(a) + 0.25 / mpf(b),
        )
    if kind == "lomax":
        k = r.choice([3.5, 5])
        return Law(f"survival(x => (1 + x / {m})^(-{k}))", lambda x: (1 + x / m) ** -k, m / mpf(k - 1))
    if kind == "cut":
        return Law(
            f"survival(x => if x < {m} then exp(-x / {m}) else 0)",
            lambda x: mp.exp(-x / m) * (x < m),
            m * (1 - mp.exp(-1)),
            [m],
        )
    law = Law(
        f"hazard(x => 0.125 / sqrt(x * {m}) + 4 * max(0, x - {m}) / {m}^2)",
        lambda x: decay(mp.sqrt(x / m) / 4 + 2 * max(0, x / m - 1) ** 2),
        m,
        [m],
    )
    law.mean = law.integral()
    return law


def invert(transform, t):
    one, two = (mp.invertlaplace(transform, t, method="talbot", degree=d) for d in (90, 140))
    if abs(one - two) > 1e-17 * abs(two):
        raise NoTruth
    return two


class Alternating:
    """Up and down in turn, with laws whose convolutions have closed forms."""

    def __init__(self, r, scale):
        self.kind = r.choice(["exp-fixed", "gamma-fixed", "gamma-gamma", "uniform-fixed", "fixed-exp"])
        self.d = d = r.choice([0.25, 1, 2, 3, 5]) * scale / 8
        self.a, self.b = r.choice([0.5, 1.5, 2.5, 7.5, 30.5]) if "gamma" in self.kind else 1, r.choice([0.25, 0.5, 1.5])
        self.rate = short(self.a / scale * logu(r, 0.2, 2))
        self.low, self.width = scale * r.choice([0, 0.5, 1]), scale * r.choice([0.125, 0.5, 1])
        random_time = f"after gamma(shape={self.a}, rate={self.rate})" if self.a != 1 else f"rate {self.rate}"
        self.up, self.down, self.means = {
            "gamma-gamma": (
                random_time,
                f"after gamma(shape={self.b}, rate={self.rate})",
                (self.a / mpf(self.rate), self.b / mpf(self.rate)),
            ),
            "uniform-fixed": (
                f"after uniform({self.low}, {self.low + self.width})",
                f"after {d}",
                (self.low + mpf(self.width) / 2, mpf(d)),
            ),
            "fixed-exp": (f"after {d}", random_time, (mpf(d), 1 / mpf(self.rate))),
        }.get(self.kind, (random_time, f"after {d}", (self.a / mpf(self.rate), mpf(d))))
        self.U = self.means[1] / sum(self.means)

    def done(self, ups, downs, t):
        """The chance that so many up and down times are over by t."""
        t = mpf(t)
        if self.kind == "gamma-gamma":
            return gamma_cdf(ups * mpf(self.a) + downs * mpf(self.b), self.rate * t)
        if self.kind == "fixed-exp":
            ups, downs = downs, ups
        t -= downs * mpf(self.d)
        if self.kind != "uniform-fixed":
            return gamma_cdf(ups * mpf(self.a), self.rate * t)
        x = (t - ups * self.low) / self.width
        if not 0 < x < ups:
            return mpf(x > 0)
        with mp.workdps(60 + ups):
            return mp.fsum((-1) ** k * mp.binomial(ups, k) * (x - k) ** ups for k in range(int(x) + 1)) / mp.factorial(
                ups
            )

    def at(self, t):
        """The chance of being down at t, and the mean number of failures by then."""
        down = failures = mpf(0)
        for n in itertools.count(1):
            failed = self.done(n, n - 1, t)
            down, failures = down + failed - self.done(n, n, t), failures + failed
            if failed <= 1e-45 * failures:
                return down, failures

    def text(self, name):
        return f"component {name} {{\n  state U, D\n  fail: U -> D {self.up}\n  D -> U {self.down}\n}}\n"
