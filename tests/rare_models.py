"""Rare models with answers from closed forms or from small linear systems in mpmath. Lines end at semicolons.

As a script it counts how often the intervals hold: python tests/rare_models.py [SEEDS [TOLERANCE [NAME ...]]]
"""

import sys
from itertools import combinations
from math import comb, exp, expm1, factorial, gamma, log, prod
from typing import NamedTuple

import mpmath
import numpy as np
from simulated import simulate


class Case(NamedTuple):
    text: str
    measure: str
    truth: float | list[float]


def symmetric_sums(numbers, most):
    """The sums of the products of 0, 1, ... `most` of the numbers."""
    sums = [1.0] + [0.0] * most
    for number in numbers:
        for k in range(most, 0, -1):
            sums[k] += number * sums[k - 1]
    return sums


def one_fitter(parts, failed, life, law="weibull(shape=2, mean={})"):
    """Processor sharing has a product form that depends on the means alone."""
    text = f"""component part[{parts}] {{; state Up, Down; Up -> Down after {law.format(f"{life} * (1 + index / 20)")}
        Down -> Up rate 1 / (4 + index % 7) / count(part.Down); }}; down when count(part.Down) >= {failed}"""
    sums = symmetric_sums([(4 + i % 7) / (life * (1 + i / 20)) for i in range(1, parts + 1)], min(parts, 20))
    weights = [factorial(k) * total for k, total in enumerate(sums)]
    return Case(text, "unavailability()", sum(weights[failed:]) / sum(weights))


def chain(rate, units=3):
    """Units in parallel with one fitter."""
    return f"var f: 0..{units}; rate ({units} - f) * {rate} when f < {units} do f += 1;" + (
        f"fix: rate 1 when f > 0 do f -= 1; down when f == {units}"
    )


def generator(rate, units=3, absorbing=False):
    q = mpmath.zeros(units + 1)
    for f in range(units + 1 - absorbing):
        for g, flow in ((f + 1, (units - f) * mpmath.mpf(rate)), (f - 1, 1)):
            if 0 <= g <= units:
                q[f, g], q[f, f] = flow, q[f, f] - flow
    return q


def chain_down(rate, time, absorbing=False):
    with mpmath.workdps(60):
        return float(mpmath.expm(generator(rate, absorbing=absorbing) * time)[0, 3])


def chain_moment(rate, order):
    with mpmath.workdps(60):
        return float(factorial(order) * ((-generator(rate)[:3, :3]) ** -order * mpmath.ones(3, 1))[0])


def chain_share(rate):
    return 6 * rate**3 / (1 + 3 * rate + 6 * rate**2 + 6 * rate**3)


def cut_sets():
    """Independent parts of very different quality. The first cut set looks near, and is not."""
    lives = [1e2, 1e13, 3e5, 3e5, 2e4, 2e4, 2e4] + [1e4] * 8
    q = [5 / (5 + life) for life in lives]
    text = "template P(life) {; state Up, Down; Up -> Down rate 1 / life; Down -> Up after lognormal(mean=5, sd=5); };"
    text += "".join(f"component p{k} = P({life});" for k, life in enumerate(lives))
    cuts = [(0, 1), (2, 3), (4, 5, 6), *combinations(range(7, 15), 4)]
    text += "down when " + " or ".join(" and ".join(f"p{k}.Down" for k in cut) for cut in cuts[:3])
    text += " or at_least(4, " + ", ".join(f"p{k}.Down" for k in range(7, 15)) + ")"
    return Case(text, "unavailability()", sum(prod(q[k] for k in cut) for cut in cuts))


def proof_tested(rate=1e-7, period=1000):
    text = f"clock test every {period}; component c[3] {{; state Ok, Failed; Ok -> Failed rate {rate};"
    text += "Failed -> Ok on test; }; down when all(c.Failed)"
    truth = mpmath.quad(lambda t: (-mpmath.expm1(-rate * t)) ** 3, [0, period]) / period
    return Case(text, "average(down, 10000)", float(truth))


def standby_fixed_repair(rate=1e-6, repair=10):
    text = f"var f: 0..2; rate {rate} when f < 2 do f += 1; after {repair} when f == 1 do f = 0; down when f == 2"
    return Case(text, "mttf()", 1 / rate + 1 / (rate * -expm1(-rate * repair)))


def wearing_pairs():
    """Two units that wear, each with its own fitter, fail together at a rate that follows from their means."""
    text = "component u[3] {; state Up, Down; Up -> Down after weibull(shape=3, mean=1e4); Down -> Up after 2; };"
    q = 2 / (2 + 1e4)
    return Case(text + "down when all(u.Down)", "mttf()", 1 / (3 * q**3 / 2))


_BATTERY = """var grid: bool = true; var flat: bool; rate 1e-3 when grid do grid = false
    rate 1 when not grid do grid = true, flat = false
    after 25 when not grid and not flat do flat = true; down when flat"""
_SHOCK = """clock shock every 100; component u[6] {; state Ok, Hit; Ok -> Hit on shock prob 1e-3; Hit -> Ok after 10; }
    down when count(u.Hit) >= 4"""
_SWITCH = """state Ok, Switching, Covered, Lost; Ok -> Switching rate 1e-3; Switching -> Covered immediately
    Switching -> Lost immediately weight 1e-9; Covered -> Ok rate 1; Lost -> Ok after 50; down when Lost"""
_LONG_REPAIR = """state Up, Down; Up -> Down rate 1e-9; up when Up
    Down -> Up after mixture(probs=[1 - 1e-6, 1e-6], laws=[2, exponential(mean=1e7)])"""
_INFANT = "state A, B; A -> B after mixture(probs=[1e-9, 1 - 1e-9], laws=[uniform(0, 1), uniform(100, 200)])"
_STORM = """var storm: bool; rate 1e-9 when not storm do storm = true; rate 0.1 when storm do storm = false
    component u[3] {; state Up, Down; Up -> Down rate if storm then 1 else 1e-4 * (1 + index / 10)
    Down -> Up rate 1; }; down when all(u.Down)"""
_COSTLY = """var f: 0..3; rate (3 - f) * 1e-3 when f < 3 do f += 1; fix: rate f when f > 0 do f -= 1
    reward cost {{; 100 on fix; {}; }}"""
_QUEUE = "var n: 0..40; rate 0.5 when n < 40 do n += 1; rate 1 when n > 0 do n -= 1"
_AGEING = "component u[3] {; state Up, Down; Up -> Down rate 2e-8 * time; }; down when all(u.Down)"
_Q = 1e-3 / 1.001
_HIT = sum(comb(6, k) * 1e-3**k * 0.999 ** (6 - k) for k in range(4, 7))
# The storm starts with all up. Each unit is then down with the chance (1 - exp(-2t)) / 2, and afterwards is mended.
_STORMY = 1e-9 * (1 - 3 / 21 + 3 / 41 - 1 / 61) / 8 * (10 + 1 / 3)

CASES = {
    "long run": Case(chain(1e-4), "unavailability()", chain_share(1e-4)),
    "complement": Case(chain(1e-3), "availability()", 1 - chain_share(1e-3)),
    "frequency": Case(chain(1e-4), "failure_frequency()", chain_share(1e-4)),
    "by a time": Case(chain(1e-4), "unreliability(1e4)", chain_down(1e-4, 1e4, absorbing=True)),
    "at a time": Case(chain(1e-4), "unavailability(1e5)", chain_down(1e-4, 1e5)),
    "a curve": Case(
        chain(1e-4), "unreliability(t) for t in [0, 1, 1e4]", [chain_down(1e-4, t, True) for t in (0, 1, 1e4)]
    ),
    "mttf": Case(chain(1e-4), "mttf()", chain_moment(1e-4, 1)),
    "moment": Case(chain(1e-4), "time_to(down, moment=2)", chain_moment(1e-4, 2)),
    "quantile": Case(chain(1e-4), "time_to(down, quantile=0.1)", -log(0.9) * chain_moment(1e-4, 1)),
    "costly state": Case(_COSTLY.format("1e9 when f == 3"), "mean(cost)", 300 * _Q + 1e9 * _Q**3),
    "costly firing": Case(_COSTLY.format("1e9 on fix when f == 3"), "mean(cost)", 300 * _Q + 3e9 * _Q**3),
    "one fitter": one_fitter(20, 4, 2e4),
    "cut sets": cut_sets(),
    "proof tests": proof_tested(),
    "fixed repair": standby_fixed_repair(),
    "wear": wearing_pairs(),
    "battery": Case(_BATTERY, "unavailability()", _Q * exp(-25)),
    "prob": Case(_SHOCK, "unavailability()", _HIT / 10),
    "weight": Case(_SWITCH, "unavailability()", 50e-9 / 1001),
    "long branch": Case(_LONG_REPAIR, "unavailability()", 12e-9),
    "short branch": Case(_INFANT, "reach(B, 50)", 1e-9),
    "storm": Case(_STORM, "unavailability()", _STORMY + 1.1e-4 * 1.2e-4 * 1.3e-4),
    "queue": Case(_QUEUE, "prob(n == 40)", 0.5**41),
    "before": Case(_QUEUE.replace("0..40", "0..40 = 1"), "reach(n == 40, avoiding=n == 0)", 1 / (2**40 - 1)),
    "ageing": Case(_AGEING, "unreliability(100)", (-expm1(-1e-4)) ** 3),
    "wearing out": Case(
        "component u[4] {; state Up, Down; Up -> Down after weibull(shape=2, mean=1e3); };down when count(u.Down) >= 3",
        "unreliability(10)",
        4 * (gamma(1.5) / 100) ** 6,
    ),
}


def covers(case, seed, tolerance):
    """Whether the interval holds the truth, at the last point."""
    found = simulate(case.text, case.measure, seed=seed, tolerance=tolerance, max_time=600)
    return bool(np.atleast_1d(abs(found.value - np.array(case.truth)) <= found.error)[-1])


if __name__ == "__main__":
    seeds, tolerance = int((sys.argv[1:] or [10])[0]), float((sys.argv[2:] or [0.15])[0])
    held = []
    for name in sys.argv[3:] or CASES:
        held += [covers(CASES[name], seed, tolerance) for seed in range(len(held), len(held) + seeds)]
        print(f"{name}: {sum(held[-seeds:])} of {seeds}", flush=True)
    print(f"{sum(held)} of {len(held)} intervals hold: {np.mean(held):.1%}")
