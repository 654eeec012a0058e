"""Rates that mention `time`, and hazards."""

import math

import mpmath as mp
from mpmath import mpf

from random_models.cases import family, logu, short
from random_models.matrices import chain_text, expm, generator, random_chain


def random_profile(r, t):
    """A factor of the rates, as text, and its integral from 0."""
    c, h, k = short(t * r.uniform(0.05, 0.95)), logu(r, 1, 1e4), r.choice([0.3, 0.5, 1.5, 2, 3.5])
    w, period = short(t * logu(r, 1e-4, 0.2)), 2.0 ** round(math.log2(t / logu(r, 1.5, 200)))
    duty = period * r.choice([0.5, 0.25, 2**-7])

    def ramp(z):
        return z * mp.ncdf(z) + mp.npdf(z)

    r.choice([0.02, 0.1, 0.5])

    def bell(x):
        return x + h * w * mp.sqrt(mp.pi) / 2 * (mp.erf((x - c) / w) + mp.erf(mpf(c) / w))

    return r.choice(
        [
            (f"{k} * (time / {c})^({k} - 1)", lambda x: c * (x / c) ** k),
            (f"exp(time / {c})", lambda x: c * mp.expm1(x / c)),
            (f"1 + {h} * exp(-time / {w})", lambda x: x - h * mpf(w) * mp.expm1(-x / w)),
            (f"1 + {h} / (1 + time / {w})^2", lambda x: x + h * mpf(w) * x / (w + x)),
            (
                f"if time > {c} and time < {c + w} then {h} else 1",
                lambda x: x + (mpf(h) - 1) * max(0, min(x, mpf(c + w)) - c),
            ),
            (
                f"if time % {period} < {duty} then {h} else 1",
                lambda x: x + (mpf(h) - 1) * (mp.floor(x / period) * duty + min(x % period, duty)),
            ),
            (
                f"(time % {period}) / {period}",
                lambda x: (mp.floor(x / period) + (x % period / period) ** 2) * period / 2,
            ),
            (
                f"1 + {h} * exp(-(time % {period}) / {duty})",
                lambda x: (
                    x
                    - h * mpf(duty) * (mp.floor(x / period) * mp.expm1(-period / duty) + mp.expm1(-(x % period) / duty))
                ),
            ),
            (
                f"1 + floor(time / {period})",
                lambda x: (mp.floor(x / period) + 1) * (x - mp.floor(x / period) * period / 2),
            ),
            (f"1 + {h} * exp(-((time - {c}) / {w})^2)", bell),
            (
                f"1 + {h} / (1 + ((time - {c}) / {w})^2)",
                lambda x: x + h * mpf(w) * (mp.atan((x - c) / w) + mp.atan(mpf(c) / w)),
            ),
            (
                f"1 + {h} * max(0, 1 - abs(time - {c}) / {w})",
                lambda x: (
                    x
                    + h
                    * mpf(w)
                    * sum(
                        s
                        * (
                            lambda z: (
                                0 if z < -1 else 1 if z > 1 else (1 + z) ** 2 / 2 if z < 0 else 1 - (1 - z) ** 2 / 2
                            )
                        )((v - c) / w)
                        for s, v in ((1, x), (-1, mpf(0)))
                    )
                ),
            ),
            (
                f"1 + {h} * normal_cdf(time, mean={c}, sd={w})",
                lambda x: x + h * mpf(w) * (ramp((x - c) / w) - ramp(-mpf(c) / w)),
            ),
            (
                f"1 + {h} * cdf(uniform({c}, {c + w}), time)",
                lambda x: x + h * (max(0, x - c) ** 2 - max(0, x - (c + w)) ** 2) / (2 * (mpf(c + w) - c)),
            ),
            (f"1 + {h} * cdf({c}, time)", lambda x: x + h * max(0, x - c)),
            (
                f"1 + {h} * sqrt(abs(time - {c}) / {c})",
                lambda x: x + h * mpf(c) * 2 / 3 * (1 + mp.sign(x - c) * abs(x / c - 1) ** 1.5),
            ),
        ]
    )


@family(40)
def timed(r):
    """A chain whose rates share one factor that depends on time, so it is a homogeneous chain on another clock."""
    n, t = r.randint(2, 4), logu(r, 1, 1e5)
    factor, elapsed = random_profile(r, t)
    whole, low = elapsed(mpf(t)), r.choice([1e-7, 1e-1])
    rates = {e: short(x / whole) for e, x in random_chain(r, n, low, r.choice([3, 3, 1e3])).items()}
    text, u = (
        f"let f = {factor}\n" + chain_text(n, rates, " * f") + f"down when S{n - 1}\n",
        short(t * r.uniform(0.3, 1)),
    )
    return text, {
        f"unavailability({t})": expm(generator(n, rates), whole)[0][n - 1],
        f"unreliability({u})": expm(generator(n, rates, [n - 1]), elapsed(mpf(u)))[0][n - 1],
    }


@family(30)
def ageing(r):
    """One failure at a rate that depends on time, or the same function as a hazard: mean and quantile."""
    t = logu(r, 1, 1e5)
    factor, elapsed = random_profile(r, t)
    a, u = short(logu(r, 1e-3, 5) / elapsed(mpf(t))), short(t * r.uniform(0.3, 1)) * (1 + 2**-14)
    trigger = r.choice([f"rate {a} * ({factor})", f"after hazard(x => {a} * ({factor.replace('time', 'x')}))"])
    p = -mp.expm1(-a * elapsed(mpf(u)))
    density = (1 - p) * a * mp.diff(elapsed, mpf(u))
    return f"state Up, Down\nUp -> Down {trigger}\ndown when Down\n", {
        f"unreliability({t})": -mp.expm1(-a * elapsed(mpf(t))),
        f"time_to(down, quantile={float(p)!r})": u + (float(p) - p) / density,
    }
