"""The value of a distribution, and of what is asked of one. `evaluate` comes here only for a model that has any."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import ModelError, error
from reliadsl.ir.evaluate import Frame, as_distribution, evaluate, numbers_over, row_by_row, value_in
from reliadsl.ir.expr import Expr, const, rewrite, walk
from reliadsl.ir.operators import COMPARE, as_number, is_comparison
from reliadsl.ir.printing import number_text, to_text

if TYPE_CHECKING:
    from reliadsl.distributions import Distribution
    from reliadsl.numerics.intervals import Enclosure


class AgeFunction(NamedTuple):
    """The function of `hazard(x => ...)` or `survival(x => ...)`, with everything but the age filled in."""

    body: Expr

    def __call__(self, ages: Any) -> Floats:
        ages = np.asarray(ages, np.float64)
        return numbers_over(self.body, _Ages(ages.ravel())).reshape(ages.shape)

    def branches(self, ages: Floats) -> list[Floats]:
        """Which way each comparison, min, floor and the like goes. The function is smooth where none changes."""
        tests, pieces = [], []
        for node in walk(self.body):
            if "age" not in node.ops:
                continue
            if node.op in COMPARE or node.op in ("floor", "ceil"):
                tests.append(node)
            elif node.op in ("min", "max"):
                tests += [Expr("==", (arg, node)) for arg in node.args]
            elif node.op == "abs":
                tests.append(Expr("<", (node.args[0], const(0.0))))
            elif node.op == "%":
                tests.append(Expr("floor", (Expr("/", node.args),)))
            elif node.op == "cdf" and (corners := _corners(node.args[0])):
                pieces.append(np.searchsorted(corners, AgeFunction(node.args[1])(ages), "right") * 1.0)
        # A comparison goes by its operator alone: a side may be NaN at ages where it is not needed.
        return pieces + [
            COMPARE[test.op](*(AgeFunction(arg)(ages) for arg in test.args)).astype(np.float64)
            if is_comparison(test.op)
            else AgeFunction(test)(ages)
            for test in tests
        ]

    def enclose(self, low: Floats, high: Floats) -> Enclosure:
        from reliadsl.ir.enclosure import enclose

        return enclose(self.body, Frame({}), low, high)

    @property
    def text(self) -> str:
        return f"x => {to_text(self.body)}"


def _corners(law: Expr) -> tuple[float, ...]:
    """Where the distribution function is not smooth, if the law stays the same."""
    with suppress(ModelError):
        if "age" not in law.ops or (law.op == "law" and law.value[1] == ("function",)):
            return 0.0, *as_distribution(evaluate(law, {}), law.place).breakpoints
    return ()


class _Ages(Frame):
    def __init__(self, ages: Floats) -> None:
        super().__init__({})
        self.ages, self.size = ages, len(ages)

    def read(self, node: Expr) -> Floats:
        return self.ages

    def where(self, row: int) -> str:
        return f" at the age {self.ages[row]:g}"


def _law(node: Expr, frame: Frame) -> Any:
    from reliadsl.distributions import ImpossibleArguments, make

    family, names = node.value
    of_age = names == ("function",)
    inputs = [leaf for leaf in walk(node.args[0]) if leaf.op in ("param", "slot")] if of_age else list(node.args)

    def build(row: int, *arguments: Any) -> Distribution:
        if of_age:
            filled = dict(zip(inputs, map(const, arguments), strict=True))
            arguments = (AgeFunction(rewrite(node.args[0], filled.get)),)
        try:
            return make(family, dict(zip(names, arguments, strict=True)))
        except ImpossibleArguments as fault:
            culprit = node.args[names.index(fault.argument)] if fault.argument in names else node
            raise error(
                f"{fault}{frame.where(row) if node.mentions_state else ''}", culprit.place or node.place
            ) from None

    return row_by_row(build, [value_in(arg, frame) for arg in inputs], frame)


def _cdf(node: Expr, frame: Frame) -> Any:
    distribution, x = value_in(node.args[0], frame), as_number(value_in(node.args[1], frame))
    if isinstance(x, np.ndarray) and not isinstance(distribution, np.ndarray):
        return as_distribution(distribution, node.place).cdf(x)
    return row_by_row(lambda _, of, at: float(as_distribution(of, node.place).cdf(at)), [distribution, x], frame)


def _statistic(node: Expr, frame: Frame) -> Any:
    def of(row: int, law: Any, level: float | None = None) -> float:
        if level is None:
            return as_distribution(law, node.place).mean
        if not 0 <= level <= 1:
            where = frame.where(row) if node.mentions_state else ""
            message = f"a quantile's level must be from 0 to 1, but this one is {number_text(level)}{where}"
            raise error(message, node.args[1].place or node.place, "for the 95th percentile write 0.95")
        return float(as_distribution(law, node.place).quantile(level))

    return row_by_row(of, [value_in(arg, frame) for arg in node.args], frame)


def _normal_cdf(node: Expr, frame: Frame) -> Any:
    from reliadsl import distributions

    def cdf(row: int, x: Any, mean: Any, spread: Any) -> float:
        function = distributions.multivariate_normal_cdf if isinstance(x, tuple) else distributions.normal_cdf
        try:
            return float(function(x, mean, spread))
        except distributions.ImpossibleArguments as fault:
            raise error(f"{fault}{frame.where(row) if node.mentions_state else ''}", node.place) from None

    arguments = x, mean, spread = [value_in(arg, frame) for arg in node.args]
    if isinstance(x, np.ndarray) and x.dtype != object and np.all(spread > 0):
        return distributions.normal_cdf(x, mean, spread)
    return row_by_row(cdf, arguments, frame)


RULES = {"law": _law, "cdf": _cdf, "statistic": _statistic, "normal_cdf": _normal_cdf}
