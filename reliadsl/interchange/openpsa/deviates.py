"""The MEF's random deviates: each as its mean, which is the point value, and a distribution for `~`."""

from __future__ import annotations

import math

from reliadsl.base.diagnostics import Diagnostic, error, warning
from reliadsl.interchange.openpsa.elements import Element
from reliadsl.interchange.terms import ATOM, Term, call, infix, negative, number

COUNTS = {
    "uniform-deviate": (2,),
    "normal-deviate": (2,),
    "lognormal-deviate": (2, 3),
    "gamma-deviate": (2,),
    "beta-deviate": (2,),
    "histogram": (),
}
"""Of the arguments."""
_TWO = number(2)
_NEGLIGIBLE_SIGMAS = 6


def deviate(element: Element, args: list[Term], warnings: list[Diagnostic]) -> tuple[Term, str | None]:
    """A histogram's `args` are its lowest bound, then each bin's upper bound and weight."""

    def require(holds: bool, what: str) -> None:
        if not holds:
            raise error(f"in <{element.tag}>, {what}", element.place)

    require(len(args) > 1, "at least one <bin> is needed")
    first, second = args[:2]
    lowest = 0.0
    match element.tag:
        case "uniform-deviate":
            require(first.value < second.value, "the lower end must be below the upper")
            mean, law = _middle(first, second), f"uniform({first.text}, {second.text})"
            lowest = first.value
        case "normal-deviate":
            require(second.value > 0, "the standard deviation must be above 0")
            mean, law, lowest = first, _cut_normal(first, second), first.value
            if 0 <= first.value < _NEGLIGIBLE_SIGMAS * second.value:
                share = math.erfc(first.value / second.value / math.sqrt(2)) / 2
                warnings.append(
                    warning(f"no value below 0 is drawn, which leaves out {share:.2g} of this deviate", element.place)
                )
        case "lognormal-deviate" if len(args) == 2:
            require(second.value > 0, "sigma must be above 0")
            mean = call("exp", infix("+", first, infix("/", infix("^", second, _TWO), _TWO)))
            law = f"lognormal(mu={first.text}, sigma={second.text})"
        case "lognormal-deviate":
            require(first.value > 0 and second.value > 1, "the mean must be above 0, and the error factor above 1")
            require(0.5 < args[2].value < 1, "the level must lie between 0.5 and 1")
            mean, law = first, _lognormal(first, second, args[2].value)
        case "gamma-deviate":
            require(first.value > 0 and second.value > 0, "the shape and the scale must be above 0")
            mean, law = infix("*", first, second), f"gamma(shape={first.text}, scale={second.text})"
        case "beta-deviate":
            require(first.value > 0 and second.value > 0, "both shapes must be above 0")
            mean, law = infix("/", first, infix("+", first, second)), f"beta(a={first.text}, b={second.text})"
        case _:
            bins, weights = list(zip([first, *args[1:-2:2]], args[1::2], strict=True)), args[2::2]
            require(all(low.value < high.value for low, high in bins), "the bounds must rise")
            total = infix("+", *weights)
            require(min(weight.value for weight in weights) >= 0 < total.value, "the weights must be 0 or more")
            moments = (infix("*", weight, _middle(*ends)) for weight, ends in zip(weights, bins, strict=True))
            shares = ", ".join(infix("/", weight, total).text for weight in weights)
            laws = ", ".join(f"uniform({low.text}, {high.text})" for low, high in bins)
            mean, law = infix("/", infix("+", *moments), total), f"mixture(probs=[{shares}], laws=[{laws}])"
            lowest = first.value
    if lowest < 0:
        warnings.append(warning("a distribution cannot go below 0, so only this deviate's mean is kept", element.place))
        return mean, None
    return mean, law


def _middle(low: Term, high: Term) -> Term:
    return infix("/", infix("+", low, high), _TWO)


def _cut_normal(mean: Term, sd: Term) -> str:
    mirrored = f"mean={negative(mean).text}, sd={sd.text}"
    age = "x"
    while age in mirrored:
        age += "_"
    return f"survival({age} => normal_cdf(-{age}, {mirrored}) / normal_cdf(0, {mirrored}))"


def _lognormal(mean: Term, error_factor: Term, level: float) -> str:
    """The error factor is the quantile at that level over the median."""
    from statistics import NormalDist

    sigma = infix("/", call("log", error_factor), number(NormalDist().inv_cdf(level)))
    return f"lognormal(mean={mean.text}, sd={mean.within(ATOM)} * sqrt(expm1({sigma.within(ATOM)}^2)))"
