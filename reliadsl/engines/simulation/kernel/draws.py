"""Random numbers (SplitMix64) and the delays and hazards of each law."""

import math
from typing import Any

import numpy as np

from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.kernel.compiling import NO, YES, part

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@part
def scrambled(z: Any) -> Any:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@part
def uniform(s: Any) -> float:
    """Strictly between 0 and 1."""
    s.random += GOLDEN
    return float(np.int64(scrambled(s.random) >> np.uint64(12)) + 0.5) * 2.0**-52


@part
def turn_to(s: Any, timer: Any) -> None:
    """Go on with the timer's own numbers. So a part has the same lives in two scenarios, whatever else differs."""
    timer.draws += np.uint64(1)
    s.random = scrambled(s.stream + timer.name + timer.draws * GOLDEN)


@part
def _normal(s: Any) -> float:
    """Marsaglia's polar method."""
    while True:
        x, y = 2.0 * uniform(s) - 1.0, 2.0 * uniform(s) - 1.0
        square = x * x + y * y
        if square < 1.0:
            return x * math.sqrt(-2.0 * math.log(square) / square)


@part
def _gamma(s: Any, shape: float) -> float:
    """Marsaglia and Tsang's method. A shape below 1 is raised by 1, and the draw multiplied by U^(1/shape)."""
    d = shape - 1.0 / 3.0 + (shape < 1.0)
    while True:
        z = _normal(s)
        root = 1.0 + z / math.sqrt(9.0 * d)
        v = root * root * root
        if v > 0.0 and math.log(uniform(s)) < 0.5 * z * z + d - d * v + d * math.log(v):
            return d * v * math.pow(uniform(s), 1.0 / shape) if shape < 1.0 else d * v


@part
def stretch_of(knots: r.Table, first: Any, last: Any, value: float, by_age: bool) -> tuple[Any, Any]:
    """The neighbouring knots between which a level, or an age, lies."""
    low, high = np.int64(first), np.int64(last) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if (knots[middle].age if by_age else knots[middle].level) <= value:
            low = middle
        else:
            high = middle
    return knots[low], knots[high]


@part
def cdf(knots: r.Table, law: Any, age: float) -> float:
    """Of a tabulated law."""
    left, right = stretch_of(knots, law.first_knot, law.last_knot, age, YES)
    if age < left.age:
        return 0.0
    if age >= right.age:
        return 1.0
    return float(left.level + (right.level - left.level) * (age - left.age) / (right.age - left.age))


@part
def delay(s: Any, knots: r.Table, law: Any) -> tuple[float, bool]:
    """A draw from the law, and whether it is an atom: a value with a probability of its own."""
    if law.kind == r.FIXED:
        return law.a, True
    if law.kind == r.GAMMA:
        return _gamma(s, law.a) / law.b, False
    if law.kind == r.LOGNORMAL:
        return math.exp(law.a + law.b * _normal(s)), False
    u = uniform(s)
    if law.kind == r.WEIBULL:
        return law.b * math.pow(-math.log(u), law.a), False
    if law.kind == r.EXPONENTIAL:
        return -math.log(u) / law.a, False
    if law.kind == r.UNIFORM:
        return law.a + (law.b - law.a) * u, False
    left, right = stretch_of(knots, law.first_knot, law.last_knot, u, NO)
    if left.age == right.age:
        return left.age, True
    return left.age + (right.age - left.age) * (u - left.level) / (right.level - left.level), False


@part
def hazard(law: Any, age: float) -> float:
    """At an age above 0 that a clock has reached. 0 for the laws from FIXED on."""
    if law.kind == r.EXPONENTIAL:
        return float(law.a)
    if law.kind == r.UNIFORM:
        return float((age >= law.a) / (law.b - age))
    if law.kind == r.WEIBULL:
        return float(math.pow(age / law.b, 1.0 / law.a) / (law.a * age))
    if law.kind == r.LOGNORMAL:
        z = (math.log(age) - law.a) / law.b
        return float((2.0 / math.pi) ** 0.5 * math.exp(-0.5 * z * z) / (law.b * age * math.erfc(z * 0.5**0.5)))
    if law.kind != r.GAMMA:
        return 0.0
    # The series of the lower incomplete gamma function. It loses digits only at ages that are next to never reached.
    x, n, term, series = age * law.b, law.a, 1.0 / law.a, 0.0
    while term > 1e-17 * series:
        n, term, series = n + 1.0, term * x / (n + 1.0), series + term
    return float(1.0 / (age * (math.exp(math.lgamma(law.a) - law.a * math.log(x) + x) - series)))
