"""The families that a model can name, the arguments that each accepts, and their checks."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from reliadsl.distributions import arithmetic
from reliadsl.distributions.arguments import Argument, Family, representable, require, require_positive, value_text
from reliadsl.distributions.base import Distribution, ImpossibleArguments, exp_or_inf, least_age
from reliadsl.distributions.discrete import Discrete
from reliadsl.distributions.finite import Beta, Triangular, Uniform
from reliadsl.distributions.functions import Density, Hazard, Survival
from reliadsl.distributions.parametric import Exponential, Gamma, Gompertz, Loglogistic, Lognormal, Weibull
from reliadsl.distributions.phase_type import PhaseType

_NORMAL_95TH_PERCENTILE = 1.6448536269514727


def _exponential(**given: float) -> Distribution:
    if "mean" in given:
        require(given["mean"] > 1e-300, "mean", given["mean"], "be positive")
        return Exponential(1 / given["mean"])
    require(0 <= given["rate"] < math.inf, "rate", given["rate"], "be finite and not negative")
    return Exponential(given["rate"])


def _deterministic(d: float) -> Distribution:
    if not d >= 0:
        raise ImpossibleArguments(f"the delay must not be negative, but it is {value_text(d)}", "d")
    return Discrete([d])


def _uniform(low: float, high: float) -> Distribution:
    require(0 <= low < math.inf, "low", low, "be finite and not negative")
    require(low <= high < math.inf, "high", high, f"be finite and at least `low`, {value_text(low)}")
    return Uniform(low, high) if low < high else Discrete([low])


def _triangular(low: float, mode: float, high: float) -> Distribution:
    _uniform(low, high)
    require(low <= mode <= high, "mode", mode, "lie from `low` to `high`")
    return Triangular(low, mode, high) if low < high else Discrete([low])


def _beta(a: float, b: float) -> Distribution:
    require_positive(a=a, b=b)
    return Beta(representable(a), representable(b))


def _loglogistic(shape: float, scale: float) -> Distribution:
    require_positive(shape=shape, scale=scale)
    return Loglogistic(representable(shape), representable(scale))


def _empirical(times: tuple[float, ...]) -> Distribution:
    for time in times:
        if not time >= 0:
            raise ImpossibleArguments(f"no time may be negative, but one is {value_text(time)}", "times")
    return Discrete(times)


def _erlang(k: float, **given: float) -> Distribution:
    require(k >= 1 and k.is_integer(), "k", k, "be a whole number from 1 on (`gamma` takes any shape)")
    return _gamma(shape=k, **given)


def _gamma(**given: float) -> Distribution:
    require_positive(**given)
    shape = representable(given["shape"] if "shape" in given else (given["mean"] / given["sd"]) ** 2)
    rate = given["rate"] if "rate" in given else 1 / given["scale"] if "scale" in given else shape / given["mean"]
    return Exponential(representable(rate)) if shape == 1 else Gamma(shape, representable(rate))


def _weibull(**given: float) -> Distribution:
    require_positive(**given)
    shape = given["shape"] if "shape" in given else _weibull_shape(given["sd"] / given["mean"])
    scale = representable(given["scale"] if "scale" in given else given["mean"] / math.gamma(1 + 1 / shape))
    representable(scale * math.gamma(1 + 1 / shape))
    return Exponential(1 / scale) if shape == 1 else Weibull(shape, scale)


def _weibull_shape(variation: float) -> float:
    """The shape k at which log(1 + variation^2) = log Gamma(1 + 2/k) - 2 log Gamma(1 + 1/k)."""

    def spread(u: float) -> float:
        if u > 0.003:
            return math.lgamma(1 + 2 * u) - 2 * math.lgamma(1 + u)
        zetas = (math.pi**2 / 6, 1.2020569031595942, math.pi**4 / 90, 1.03692775514337, math.pi**6 / 945)
        return sum(zeta * (2**n - 2) * (-u) ** n / n for n, zeta in enumerate(zetas, 2))

    wanted = representable(math.log1p(variation**2))
    inverse = least_age(lambda u: np.array([spread(float(u[0])) >= wanted]), np.zeros(1), np.full(1, 1e3))
    return 1.0 if variation == 1 else 1 / float(inverse[0])


def _lognormal(**given: float) -> Distribution:
    require_positive(**{name: value for name, value in given.items() if name != "mu"})
    if "mu" in given:
        mu, sigma = given["mu"], given["sigma"]
        require(abs(mu) < 690, "mu", mu, "be the mean of the time's logarithm (or give `mean` and `sd`)")
    elif "median" in given:
        factor = given["error_factor"]
        require(factor > 1, "error_factor", factor, "be above 1, as the 95th percentile over the median")
        mu, sigma = math.log(given["median"]), math.log(factor) / _NORMAL_95TH_PERCENTILE
    else:
        variance = math.log1p((given["sd"] / given["mean"]) ** 2)
        mu, sigma = math.log(given["mean"]) - variance / 2, math.sqrt(variance)
    representable(exp_or_inf(mu + sigma**2 / 2))
    return Lognormal(mu, representable(sigma))


def _rayleigh(**given: float) -> Distribution:
    require_positive(**given)
    return _weibull(shape=2.0, **({"scale": given["scale"] * math.sqrt(2)} if "scale" in given else given))


def _gompertz(shape: float, rate: float) -> Distribution:
    require_positive(shape=shape, rate=rate)
    return Gompertz(representable(shape), representable(rate))


def _probabilities(name: str, values: tuple[float, ...]) -> tuple[float, ...]:
    require(all(0 <= p <= 1 + 1e-9 for p in values), name, values, "hold probabilities, from 0 to 1")
    total = math.fsum(values)
    if abs(total - 1) > 1e-9:
        raise ImpossibleArguments(f"`{name}` must add up to 1, but adds up to {total:.10g}", name)
    return tuple(p / total for p in values)


def _hyperexponential(probs: tuple[float, ...], rates: tuple[float, ...]) -> Distribution:
    require(len(rates) == len(probs), "rates", rates, f"have one rate for each of the {len(probs)} `probs`")
    require(all(1e-300 < rate < 1e300 for rate in rates), "rates", rates, "hold positive, finite rates")
    return PhaseType(_probabilities("probs", probs), tuple(map(tuple, np.diag(np.negative(rates)).tolist())))


def _phase_type(initial: tuple[float, ...], generator: tuple[tuple[float, ...], ...]) -> Distribution:
    size = len(initial)
    if len(generator) != size or any(len(row) != size for row in generator):
        raise ImpossibleArguments(f"`generator` must be {size} by {size}, as `initial` has {size} phases", "generator")
    for i, row in enumerate(generator):
        if not all(abs(rate) < 1e300 and (rate >= 0 or j == i) for j, rate in enumerate(row)):
            raise ImpossibleArguments(
                f"row {i + 1} of `generator` must be finite, and negative only on the diagonal", "generator"
            )
        if math.fsum(row) > 1e-12 * abs(row[i]):
            raise ImpossibleArguments(
                f"row {i + 1} of `generator` adds up to more than 0; "
                "its diagonal entry is minus the whole rate of leaving that phase",
                "generator",
            )
    distribution = PhaseType(_probabilities("initial", initial), generator)
    if trapped := distribution.trapped_phases():
        raise ImpossibleArguments(
            f"phase {trapped[0] + 1} never leads to an exit; leave the absorbing state out of `generator`, "
            "so that some row adds up to less than 0",
            "generator",
        )
    return distribution


def _mixture(probs: tuple[float, ...], laws: tuple[Distribution, ...]) -> Distribution:
    require(len(laws) == len(probs), "laws", laws, f"have one distribution for each of the {len(probs)} `probs`")
    return arithmetic.mixed(zip(_probabilities("probs", probs), laws, strict=True))


def _times(law: Distribution, factor: float) -> Distribution:
    require(0 <= factor < math.inf, "factor", factor, "be finite and not negative")
    require(factor > 0 or not law.defect, "factor", factor, "be positive for a time that may be infinite")
    return _of_bearable_size(arithmetic.scaled(law, representable(factor))) if factor else Discrete([0.0])


def _over(law: Distribution, divisor: float) -> Distribution:
    require_positive(divisor=divisor)
    if isinstance(law, Discrete):
        return Discrete(time / divisor for time in law.parameters[0])
    return _times(law, 1 / divisor)


def _of_bearable_size(law: Distribution) -> Distribution:
    if law.kind in ("gamma", "gompertz", "weibull", "loglogistic", "uniform", "triangular"):
        representable(law.parameters[-1])
    if law.kind == "exponential" and law.parameters[0]:
        representable(law.parameters[0])
    return law


_LAW = Argument("law", 1)
_PLAIN, _TIME, _RATE = Argument("number", 0), Argument("number", 1), Argument("number", -1)

FAMILIES: dict[str, Family] = {
    "exponential": Family({"rate": _RATE, "mean": _TIME}, (("rate",), ("mean",)), _exponential),
    "deterministic": Family({"d": _TIME}, (("d",),), _deterministic, positional=True),
    "uniform": Family({"low": _TIME, "high": _TIME}, (("low", "high"),), _uniform, positional=True),
    "triangular": Family(
        {"low": _TIME, "mode": _TIME, "high": _TIME}, (("low", "mode", "high"),), _triangular, positional=True
    ),
    "beta": Family({"a": _PLAIN, "b": _PLAIN}, (("a", "b"),), _beta),
    "loglogistic": Family({"shape": _PLAIN, "scale": _TIME}, (("shape", "scale"),), _loglogistic),
    "mixture": Family({"probs": Argument("list", 0), "laws": Argument("laws", 1)}, (("probs", "laws"),), _mixture),
    "empirical": Family({"times": Argument("list", 1)}, (("times",),), _empirical, positional=True),
    "erlang": Family({"k": _PLAIN, "rate": _RATE, "mean": _TIME}, (("k", "rate"), ("k", "mean")), _erlang),
    "gamma": Family(
        {"shape": _PLAIN, "rate": _RATE, "scale": _TIME, "mean": _TIME, "sd": _TIME},
        (("shape", "rate"), ("shape", "scale"), ("shape", "mean"), ("mean", "sd")),
        _gamma,
    ),
    "weibull": Family(
        {"shape": _PLAIN, "scale": _TIME, "mean": _TIME, "sd": _TIME},
        (("shape", "scale"), ("shape", "mean"), ("mean", "sd")),
        _weibull,
    ),
    "lognormal": Family(
        {"mu": _PLAIN, "sigma": _PLAIN, "mean": _TIME, "sd": _TIME, "median": _TIME, "error_factor": _PLAIN},
        (("mu", "sigma"), ("mean", "sd"), ("median", "error_factor")),
        _lognormal,
    ),
    "rayleigh": Family({"scale": _TIME, "mean": _TIME}, (("scale",), ("mean",)), _rayleigh),
    "gompertz": Family({"shape": _PLAIN, "rate": _RATE}, (("shape", "rate"),), _gompertz),
    "hyperexponential": Family(
        {"probs": Argument("list", 0), "rates": Argument("list", -1)}, (("probs", "rates"),), _hyperexponential
    ),
    "phase_type": Family(
        {"initial": Argument("list", 0), "generator": Argument("matrix", -1)}, (("initial", "generator"),), _phase_type
    ),
    "hazard": Family({"function": Argument("function", -1)}, (("function",),), Hazard, positional=True),
    "survival": Family({"function": Argument("function", 0)}, (("function",),), Survival, positional=True),
    "density": Family({"function": Argument("function", -1)}, (("function",),), Density, positional=True),
}

_PAIR = {"first": _LAW, "second": _LAW}, (("first", "second"),)
OPERATIONS: dict[str, Family] = {
    "*": Family({"law": _LAW, "factor": _PLAIN}, (("law", "factor"),), _times, positional=True),
    "/": Family({"law": _LAW, "divisor": _PLAIN}, (("law", "divisor"),), _over, positional=True),
    "+": Family(*_PAIR, arithmetic.added, positional=True),
    "min": Family(*_PAIR, partial(arithmetic.extreme, "min"), positional=True),
    "max": Family(*_PAIR, partial(arithmetic.extreme, "max"), positional=True),
}
"""Arithmetic on distributions, as families that a model writes with operators."""
