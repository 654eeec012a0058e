"""How the time to simulate an unavailability to 5% grows as it falls from 1e-4 to 1e-12.

Ten different parts with Weibull lives share one fitter, who divides the time among them, so the answer is a product
form. It falls because the parts get better, or because more of them must fail. Times are CPU times on one core, with
the loops compiled, and are the mean over a few seeds.
"""

import math
import time
from itertools import combinations

from harness import show
from scipy.optimize import brentq

import reliadsl

PARTS = range(1, 11)
SEEDS = range(3)
MODEL = """
component part[10] {{
  state Up, Down
  Up -> Down after weibull(shape=2, mean={life} * (1 + index / 10))
  Down -> Up rate 1 / (4 + index % 7) / count(part.Down)
}}
down when count(part.Down) >= {failed}
"""


def exact(life: float, failed: int) -> float:
    loads = [(4 + k % 7) / (life * (1 + k / 10)) for k in PARTS]
    weights = [math.factorial(k) * sum(map(math.prod, combinations(loads, k))) for k in range(len(loads) + 1)]
    return sum(weights[failed:]) / sum(weights)


def seconds(truth: float, failed: int) -> float:
    life = math.exp(brentq(lambda x: math.log(exact(math.exp(x), failed) / truth), 0, 25))
    model, start = reliadsl.parse(MODEL.format(life=life, failed=failed)), time.process_time()
    options = {"method": "simulation", "tolerance": 0.05, "jobs": 1, "max_time": 600}
    found = [model.evaluate("unavailability()", seed=seed, **options) for seed in SEEDS]
    spent = (time.process_time() - start) / len(SEEDS)
    print(f"{failed} failed, {truth:.0e}: {spent:.2f} s;", ", ".join(f"{e.value:.3g} ± {e.error:.1g}" for e in found))
    return spent


def main() -> None:
    reliadsl.parse(MODEL.format(life=1e4, failed=2)).evaluate("unavailability()", method="simulation", tolerance=0.5)
    first = seconds(1e-4, 3)
    for label, failures in {"better parts": (3, 3), "more failures": (5, 7)}.items():
        times = [seconds(truth, failed) for truth, failed in zip((1e-8, 1e-12), failures, strict=True)]
        show(f"time to reach 5% down to 1e-12, over that at 1e-4 ({label})", max(times) / first, at_most=10)


if __name__ == "__main__":
    main()
