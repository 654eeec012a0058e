"""Windows however written, odds that read the time, laws of many pieces, and laws that are made of others."""

import math

import mpmath as mp
import numpy as np
from mpmath import mpf

from random_models.cases import family, logu, short
from random_models.laws import Law, gamma_cdf, random_law


def random_window(r, t):
    """A narrow feature before `t`, as text in `time`, and its integral up to `t`."""
    c = short(t * r.uniform(0.1, 0.9))
    w = short(c * logu(r, 1e-6, 1e-2))
    z, far, back = f"((time - {c}) / {w})", (t - mpf(c)) / w, mpf(c) / w
    low, high = c - w, c + w
    width = mpf(high) - low
    return r.choice(
        [
            (f"exp(-{z}^2)", w * mp.sqrt(mp.pi)),
            (f"exp(-{z} * {z} / 2)", w * mp.sqrt(2 * mp.pi)),
            (f"2^(-abs({z}))", w * (2 - 2**-far - 2**-back) / mp.log(2)),
            (f"1 / (1 + {z}^2)", w * (mp.atan(far) + mp.atan(back))),
            (f"max(0, 1 - {z}^2)", 4 * mpf(w) / 3),
            (f"max(0, (time - {low}) * ({high} - time)) / {w}^2", width**3 / 6 / mpf(w) ** 2),
            (f"(if (time - {low}) * (time - {high}) < 0 then 1 else 0)", width),
            (f"(floor(exp(1 - {z}^2) / 2))", 2 * w * mp.sqrt(1 - mp.log(2))),
            (f"(normal_cdf(time, mean={low}, sd={w / 8}) - normal_cdf(time, mean={high}, sd={w / 8}))", width),
            (f"(1 / (1 + exp(-8 * ({z} + 1))) - 1 / (1 + exp(-8 * ({z} - 1))))", 2 * mpf(w)),
            (f"(cdf(uniform({low}, {c}), time) - cdf(uniform({c}, {high}), time))", width / 2),
            (f"(cdf(deterministic({low}), time) - cdf(deterministic({high}), time))", width),
            (f"(cdf(gamma(mean={low}, sd={w}), time) - cdf(gamma(mean={high}, sd={w}), time))", width),
            (f"[0, 1, 0][1 + (time > {low}) + (time > {high})]", width),
            (f"exp(-(log(time / {c}) * {c / w})^2)", mpf(c) * mp.sqrt(mp.pi) / (c / w) * mp.exp(mpf(w / c) ** 2 / 4)),
        ]
    )


@family(30, quick=(0, 1, 2, 3, 4, 5))
def windows(r):
    """A narrow window, strong or faint, on a background that may rise: in a rate, a hazard or a survival function."""
    t = logu(r, 1, 1e5)
    window, area = random_window(r, t)
    window = r.choice(["{}", "{}", "max(0, {})", "abs({})", "min(2, {})", "(if {0} > 0 then {0} else 0)"]).format(
        window
    )
    a, b, c = short(logu(r, 1e-6, 2) / area), r.choice([0, short(0.1 / t)]), r.choice([0, short(0.2 / t**2)])
    rate = f"{b} + {c} * time + {a} * {window}"
    trigger = r.choice([f"rate {rate}", f"after hazard(x => {rate.replace('time', 'x')})"])
    exposure = a * area + mpf(b) * t + mpf(c) * t * t / 2
    text = f"state Up, Down\nUp -> Down {trigger}\nUp -> Down rate {b}\ndown when Down\n"
    return text, {f"unreliability({t})": -mp.expm1(-exposure - mpf(b) * t)}


@family(30, quick=(0, 1))
def within_a_peak(r):
    """A narrow peak of the hazard at a round age, where panels end, read in its midst."""
    c, shock = r.choice([1, 64, 500, 768]), logu(r, 1e-5, 1e-3)
    w = short(c * logu(r, 1e-6, 1e-3))
    t, a = c + r.choice([-1, 0.5, 2]) * w, short(logu(r, 1e-4, 1) / w)
    exposure = 2 * mpf(shock) * t + a * w * mp.sqrt(mp.pi) * mp.erfc((c - mpf(t)) / w) / 2
    law = f"hazard(x => {shock} + {a} * exp(-((x - {c}) / {w})^2))"
    text = f"state Up, Down\nUp -> Down after {law}\nUp -> Down rate {shock}\ndown when Down\n"
    return text, {f"reliability({t})": mp.exp(-exposure)}


@family(30, quick=(0, 1, 2, 3))
def odds(r):
    """The share of demands that go wrong changes with the time. The demands are Poisson, or on a calendar."""
    t, copies = logu(r, 1, 1e4), r.choice([1, 3])
    window, area = random_window(r, t) if r.random() < 0.5 else (f"(time / {t})^2", mpf(t) / 3)
    rate, chance = short(logu(r, 0.1, 3) / t), f"0.001 + 0.5 * {window}"
    demand = r.choice([f"~ exponential(rate={rate})", f"every {t / 4}"])
    survival = mp.exp(-rate * (mpf("0.001") * t + area / 2))
    if "every" in demand:
        chance = f"min(1, time / {t} / 2)"
        survival = math.prod(1 - mpf(k) / 8 for k in (1, 2, 3, 4))
    lines = r.choice(
        [
            f"Ok -> Lost on demand prob {chance}",
            f"Ok -> Lost on demand prob {chance}\n  Ok -> Ok on demand prob 1 - ({chance})",
            f"Ok -> Tried on demand\n  Tried -> Lost immediately weight 7 * ({chance})\n"
            f"  Tried -> Ok immediately weight 7 - 7 * ({chance})",
        ]
    )
    states = "Ok, Lost, Tried" if "Tried" in lines else "Ok, Lost"
    text = f"component unit[{copies}] {{\n  state {states}\n  clock demand {demand}\n  {lines}\n}}\n"
    return text, {f"prob(any(unit.Lost), {t})": 1 - survival**copies}


@family(30, quick=(1,))
def renewed_pieces(r):
    """Lives of many whole lengths and exponential repairs: the n-th life ends when n - 1 repairs are over."""
    times = [r.randint(5, 300) for _ in range(int(logu(r, 15, 1000)))]
    t, repair = r.randint(50, 400) + 0.25, logu(r, 0.05, 1)
    life, total, truth = np.bincount(times) / len(times), np.ones(1), mpf(0)
    for n in range(int(t) // min(times)):
        total = np.convolve(total, life)[: int(t) + 1]
        jumps = repair * (t - np.arange(len(total)))
        truth += math.fsum(total * np.exp(n * np.log(jumps) - jumps - math.lgamma(n + 1)))
    text = f"state Up, Down\nUp -> Down after empirical({times})\nDown -> Up rate {repair}\ndown when Down\n"
    return text, {f"unavailability({t})": truth}


def random_part(r, m):
    match r.choice(["triangular", "beta", "loglogistic", "density", "old", "old", "old"]):
        case "triangular":
            a, b, c = (mpf(x) for x in sorted(short(m * r.uniform(0, 2)) for _ in range(3)))
            return Law(
                f"triangular({float(a)}, {float(b)}, {float(c)})",
                lambda x: (
                    1 - max(x - a, 0) ** 2 / (c - a) / (b - a) if x < b else max(c - x, 0) ** 2 / (c - a) / (c - b)
                ),
                m,
                [a, b, c],
            )
        case "beta":
            a, b = r.choice([1, 2, 5]), r.choice([1, 3])
            return Law(
                f"({m} * beta(a={a}, b={b}))",
                lambda x: (
                    mp.fsum(mp.binomial(a + b - 1, k) * (x / m) ** k * (1 - x / m) ** (a + b - 1 - k) for k in range(a))
                    * (x < m)
                ),
                m,
                [m],
            )
        case "loglogistic":
            k = r.choice([3, 8])
            return Law(f"loglogistic(shape={k}, scale={m})", lambda x: 1 / (1 + (x / m) ** k), m)
        case "density":
            return Law(f"density(x => x * exp(-x / {m}) / {m}^2)", lambda x: 1 - gamma_cdf(2, x / m), m)
    return random_law(r, m, "weibull weibull lognormal gamma uniform fixed empirical hyper cut")


def random_combination(r, m):
    x, y = random_part(r, m), random_part(r, short(m * logu(r, 0.2, 5)))
    breaks, k, p = x.breaks + y.breaks, logu(r, 0.1, 3), logu(r, 1e-3, 0.5)
    shift = short(k * m)
    return r.choice(
        [
            Law(f"{x.text} * {k}", lambda u: x.S(u / k), k * x.mean, [b * k for b in x.breaks]),
            Law(
                f"{shift} + {x.text}",
                lambda u: x.S(u - shift) if u > shift else 1,
                shift + x.mean,
                [shift + b for b in (0, *x.breaks)],
            ),
            Law(f"min({x.text}, {y.text})", lambda u: x.S(u) * y.S(u), m, breaks),
            Law(f"max({x.text}, {y.text})", lambda u: x.S(u) + y.S(u) - x.S(u) * y.S(u), m, breaks),
            Law(
                f"mixture(probs=[{p}, 1 - {p}], laws=[{x.text}, {y.text}])",
                lambda u: p * x.S(u) + (1 - mpf(p)) * y.S(u),
                m,
                breaks,
            ),
        ]
    )


@family(25, quick=(0, 1, 2, 3))
def combinations(r):
    """A life that is made of others, against a shock."""
    m = logu(r, 0.01, 1e4)
    law, shock, t = random_combination(r, m), short(logu(r, 0.01, 3) / m), short(m * r.uniform(0.5, 2)) * (1 + 2**-9)
    text = f"state Up, Down\nUp -> Down after {law.text}\nUp -> Down rate {shock}\ndown when Down\n"
    return text, {
        "mttf()": lambda: law.integral(lambda x: mp.exp(-shock * x), scale=1 / mpf(shock)),
        f"unreliability({t})": 1 - law.S(mpf(t)) * mp.exp(-mpf(shock) * t),
    }


@family(25, quick=(0, 1))
def sums(r):
    """The transform of a sum is the product of its parts' transforms."""
    m = logu(r, 0.01, 1e4)
    x, y, shock = random_part(r, m), random_part(r, short(m * logu(r, 0.05, 5))), short(logu(r, 0.1, 3) / m)
    text = f"state Up, Down\nUp -> Down after {x.text} + {y.text}\nUp -> Down rate {shock}\ndown when Down\n"
    return text, {"mttf()": lambda: (1 - x.lst(shock) * y.lst(shock)) / shock}
