"""A case depends on its family and its seed only."""

import math
import random

import mpmath as mp

FAMILIES = {}
QUICK = []
"""The families and seeds that the tests run."""


class NoTruth(Exception):
    """The oracle is not sure of its own answer."""


def family(digits, quick=(1,)):
    """A family maps a random source to (model text, {measure: truth, a function that gives it, or None}).

    The truths are computed with that many digits. The tests run the `quick` seeds.
    """

    def register(function):
        FAMILIES[function.__name__] = (function, digits)
        QUICK.extend((function.__name__, seed) for seed in quick)
        return function

    return register


def short(x):
    return float(f"{float(x):.3g}")


def logu(r, low, high):
    return short(math.exp(r.uniform(math.log(low), math.log(high))))


def either(states):
    return "(" + " or ".join(f"S{i}" for i in states) + ")"


def build(name, seed):
    function, digits = FAMILIES[name]
    truths = {}
    with mp.workdps(digits):
        try:
            text, lazy = function(random.Random(f"{name}:{seed}"))
        except NoTruth:
            return "", {}
        for measure, truth in lazy.items():
            try:
                truth = truth() if callable(truth) else truth
            except NoTruth:
                continue
            truths[measure] = None if truth is None else float(truth)
    return text, truths
