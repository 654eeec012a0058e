"""The table of transition probabilities and mean sojourn times, between the moments at which nothing has an age."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy

from reliadsl.engines.symbolic.elimination import Form, Unknown, add, solve
from reliadsl.engines.symbolic.moves import Earned
from reliadsl.engines.symbolic.rational import factored
from reliadsl.engines.symbolic.renewal import TIME, Average, Renewal
from reliadsl.engines.symbolic.terms import Term
from reliadsl.ir.calls import CALL_OPS, Reward, rate_call, total_call
from reliadsl.ir.expr import walk
from reliadsl.ir.model import Measure
from reliadsl.measures.formulas.deriving import Deriver
from reliadsl.results.formulas import Formula
from reliadsl.solving.queries import Declined


def table(deriver: Deriver, measures: Sequence[Measure]) -> tuple[dict[str, Formula], dict[Term, str]]:
    """The entries, and the meaning of their subscripts. It is checked by the rewards of the `measures`."""
    laws, moves, space = deriver.laws, deriver.laws.moves, deriver.space
    rewards = _rewards(measures)
    renewal = Renewal(laws, rewards, np.zeros(space.size, bool), sympy.S.Zero, True)
    rows: dict[int | None, Form] = {None: renewal.start()}
    while pending := {j for row in rows.values() for j in _targets(row)} - rows.keys():
        rows |= {state: renewal.row(state) for state in sorted(pending)}
    stays = {
        i: Renewal(laws, [], np.arange(space.size) != i, sympy.S.Zero, False).row(i)[TIME]
        for i in rows
        if i is not None
    }
    words = {state: space.describe(state) for state in stays}
    _merge_draws(deriver, rows, stays, words)
    _check(deriver, renewal, rows, measures[0], rewards)
    order = [state for state in moves.order if state in rows]
    if len(words) < len(stays):
        moves.labels = {state: str(k) for k, state in enumerate(order)}
    entries: dict[str, Term] = {}
    for i in order:
        row, own = rows[i], moves.subscript(i)
        if i in space.rates.source or any(clock.running[i] for clock in space.clocks):
            entries |= {f"p_{moves.subscript(i, j)}": row[Unknown(j)] for j in order if Unknown(j) in row}
            entries[f"{moves.time_stem}_{own}"] = stays[i]
            if factored(row[TIME] - stays[i]) != 0:
                entries[f"cycle_{own}"] = row[TIME]
        else:
            entries[f"{moves.time_stem}_{own}"] = sympy.oo
    values = {name: deriver.tidied(deriver.terms.revealed(sympy.S(value))) for name, value in entries.items()}
    formulas = {name: Formula(name, name, laws.with_integrals(value)) for name, value in values.items() if value != 0}
    legend = {
        "p_ij": "the chance that j is the next state to be entered with no clock keeping an age, after i was",
        f"{moves.time_stem}_i": "the mean time spent in i after it is so entered",
    }
    if any(name.startswith("cycle") for name in formulas):
        legend["cycle_i"] = "the mean time from then to the next such entry, where other states lie between"
    legend |= {
        f"S_{moves.subscript(i)}": f"the state {words[i]}" for i in order if words[i] != f"S{moves.subscript(i)}"
    }
    return formulas, {sympy.Symbol(name): meaning for name, meaning in legend.items()}


def _rewards(measures: Sequence[Measure]) -> list[Reward]:
    """What their calls count, or the conditions that they wait for."""
    calls = (node for node in walk(*(measure.value for measure in measures)) if node.op in CALL_OPS - {"derivative"})
    subjects = [call.args[1] for call in calls if "point" not in call.args[1].ops]
    if not subjects:
        raise Declined("the table is checked by the model's measures, and none of them reads the state")
    return list(dict.fromkeys(Reward.unpacked(x) if x.op == "reward" else Reward(x) for x in subjects))


def _targets(row: Form) -> list[int]:
    return [key.name for key in row if isinstance(key, Unknown)]  # type: ignore[misc]


def _merge_draws(deriver: Deriver, rows: dict[int | None, Form], stays: dict[int, Term], words: dict[int, str]) -> None:
    """States that differ only in the line that a kernel drew become one, if every way in draws alike."""
    states = deriver.space.states
    groups: dict[str, list[int]] = {}
    for state in stays:
        parts = [part for part in states.parts(state) if ":drawn" not in part]
        groups.setdefault(parts[0] if len(parts) == 1 else f"({', '.join(parts)})", []).append(state)
    for name, group in groups.items():
        ways = [[row.get(Unknown(i), 0) for i in group] for row in rows.values() if set(group) & set(_targets(row))]
        draws = {tuple(factored(sympy.S(w) / sum(way)) for w in way) for way in ways if factored(sum(way)) != 0}
        if len(draws) != 1 or len({tuple(states.variables(i)) for i in group}) != 1:
            continue
        (shares,), merged = draws, Form()
        for state, share in zip(group, shares, strict=True):
            add(merged, rows.pop(state), share)
            del words[state]
        rows[group[0]], words[group[0]] = merged, name
        stays[group[0]] = sum(share * stays[state] for state, share in zip(group, shares, strict=True))
        for row in (row for row in rows.values() if set(group) & set(_targets(row))):
            row[Unknown(group[0])] = sum(row.pop(Unknown(state), 0) for state in group)


def _check(
    deriver: Deriver, renewal: Renewal, rows: dict[int | None, Form], measure: Measure, rewards: Sequence[Reward]
) -> None:
    """The table must give each reward's long-run rate; or its total, where that rate is 0."""
    terms, checker = deriver.terms, deriver.checker
    symbols = {x for row in rows.values() for value in row.values() for x in sympy.S(value).free_symbols}
    point = {x: checker.exact(terms.revealed(x)) for x in symbols}
    filled = {i: {key: sympy.S(value).xreplace(point) for key, value in row.items()} for i, row in rows.items()}
    if any(value.has(sympy.nan, sympy.zoo) for row in filled.values() for value in row.values()):
        filled = rows
    found = solve(filled[None], filled.__getitem__, renewal.recurrent)
    for reward in rewards:
        key, call = (Average(reward), rate_call) if Average(reward) in found else (Earned(reward), total_call)
        checker.value(measure._replace(value=call(reward), axis=None), terms.revealed(sympy.S(found.get(key, 0))), None)
