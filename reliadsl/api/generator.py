"""A model from a generator matrix.

The model is made from a short text like any other. Then `_Filling` puts in what no text could hold at a million
states: the moves, and the arrays behind `up` and the rewards.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from reliadsl import language
from reliadsl.api.model import Model
from reliadsl.base.arrays import Floats
from reliadsl.base.limits import Limits
from reliadsl.interchange import arrays
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import ONE, TOP, Expr, apply, const, rewrite, var
from reliadsl.ir.model import CheckedModel, ExplicitChain
from reliadsl.ir.printing import number_text
from reliadsl.solving.options import Options
from reliadsl.studies.request import Request

_MOST_LINES = 2000
"""Up to so many moves and states, each move is a line, so that the model can be drawn and simulated too."""
_NUMBER = "s"


def from_generator(
    generator: Any,
    *,
    initial: int | str | ArrayLike = 0,
    up: Iterable[int | str | bool] | None = None,
    states: Iterable[str] | None = None,
    rewards: Mapping[str, ArrayLike] | None = None,
    limits: Limits | None = None,
) -> Model:
    """The model of a continuous-time Markov chain. Raises `ModelError` if the arguments do not describe one.

    `generator` is a square NumPy array, nested list or SciPy sparse matrix with the rate from state i to state j at
    [i, j]. Its rows add up to 0, or else its whole diagonal is 0.

    `initial` is a state or a vector of probabilities. `up` lists the working states, or marks them in a vector of
    bools. A state is given by its row, from 0, or by its name in `states`. `rewards` gives each name a vector of
    rewards per unit time. In measures, the states' names are conditions, and `s` is the row.
    """
    limits = limits or Limits()
    size, source, target, rate = arrays.moves(generator, limits.states)
    names = None if states is None else arrays.names(states, size)
    chain = ExplicitChain(source, target, rate, arrays.distribution(initial, size, names))
    tables = {name: arrays.vector(values, size, f"the reward {name!r}") for name, values in (rewards or {}).items()}
    arrays.check_names([*(names or ()), *tables])
    working = None if up is None else arrays.subset(up, size, names)
    filling = _Filling(chain, list(tables.values()), working, max(size, len(rate)) <= _MOST_LINES)
    text = "\n".join(filling.text(names, list(tables)))
    document = language.parse(text, name="<generator>", limits=limits)
    return Model(Request(document, options=Options(limits=limits), amend=filling.filled))


class _Column(Sequence[Any]):
    """A long list in an expression. It is compared by identity, and becomes an array without a loop."""

    def __init__(self, values: Any) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> Any:
        return self.values[index].tolist()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.values, dtype, copy=copy)


class _Filling(NamedTuple):
    chain: ExplicitChain
    rewards: list[Floats]
    up: Any
    has_lines: bool

    def text(self, names: Sequence[str] | None, rewards: Sequence[str]) -> Iterator[str]:
        chain, size = self.chain, len(self.chain.initial)
        taken = {*(names or ()), *rewards}
        if names is None and self.has_lines:
            stem = "s" if all(not re.fullmatch(r"s\d+", name) for name in rewards) else "_s"
            names = [f"{stem}{row}" for row in range(size)]
        anchor = names[0] if names else "_row" if _NUMBER in taken else _NUMBER
        yield from (f"state {name}" for name in names) if names else [f"var {anchor}: 0..{size - 1}"]
        # Each item of `_table` marks a place to fill: 1 the row, 2 whether it is up, and then each reward.
        if names and _NUMBER not in taken:
            yield f"let {_NUMBER} = _table[1 + {anchor}]"
        if self.up is not None:
            yield f"up when _table[2 + {anchor}] > 0"
        yield from (f"reward {name} = _table[{3 + k} + {anchor}]" for k, name in enumerate(rewards))
        yield "param _table = [0]"
        if not (self.has_lines and names):
            yield "rate 1  # stands for the generator, which is too large to draw or to simulate"
            return
        for row in np.flatnonzero(chain.initial).tolist():
            yield f"initial {names[row]} prob {number_text(chain.initial[row])}"
        for source, target, rate in zip(chain.source.tolist(), chain.target.tolist(), chain.rate, strict=True):
            yield f"{names[source]} -> {names[target]} rate {number_text(rate)}"

    def filled(self, model: CheckedModel) -> CheckedModel:
        top = model.components[TOP]
        row = var(TOP, top.variables[0].name)
        columns = [self.up if self.up is None else self.up.astype(np.float64), *self.rewards]
        lookups = [row, *(self._lookup(column, row) for column in columns)]

        def fill(root: Expr) -> Expr:
            def replace(node: Expr) -> Expr | None:
                is_table = node.op == "index" and node.args[0].value == "_table"
                return lookups[int(node.args[1].args[0].value) - 1] if is_table else None

            return rewrite(root, replace)

        if not self.has_lines:
            top = top._replace(lines=(top.lines[0]._replace(weight=const(math.nan)),))
        return model._replace(
            parameters={},
            components={TOP: top},
            up=model.up and fill(model.up),
            rewards={name: Reward(fill(reward.rate)) for name, reward in model.rewards.items()},
            measures=tuple(measure._replace(value=fill(measure.value)) for measure in model.measures),
            warnings=(),
            explicit=self.chain,
        )

    def _lookup(self, column: Floats | None, row: Expr) -> Expr:
        if column is None:
            return row
        values = tuple(column.tolist()) if self.has_lines else _Column(column)
        return apply("index", const(values), apply("+", row, ONE))
