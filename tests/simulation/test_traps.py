"""Lasting changes behind chains of rare events. A found trap has a plain truth, and a sound model has none."""

import warnings

import pytest
from simulated import simulate

import reliadsl
from reliadsl.engines import simulation

BUSY = "component pump { state On, Off; On -> Off rate 1; Off -> On rate 3; }"


def parts(count, life="rate 1e-6 * index", repair="rate 1 / count(part.Down)"):
    return f"component part[{count}] {{ state Up, Down; Up -> Down {life}; Down -> Up {repair}; }}"


def down(*numbers):
    return " and ".join(f"part[{k}].Down" for k in numbers)


ONLY_THESE = f"{down(2, 5, 11, 17)} and count(part.Down) == 4"
TRAPS = {
    "some parts": (f"{parts(18)}; state A, B; A -> B rate 1 when {down(1, 2, 3, 4)}", "prob(A)", 0),
    "only these parts": (f"{parts(18)}; state A, B; A -> B rate 1 when {ONLY_THESE}", "prob(A)", 0),
    "at once, by a rare branch": (
        f"{parts(18)}; state A, B, C; A -> C rate 1 when {ONLY_THESE}; C -> A immediately; "
        "C -> B immediately weight 1e-9",
        "prob(A)",
        0,
    ),
    "by a rare chance": (
        f"{parts(18)}; state A, B; clock look ~ exponential(rate=1); A -> B on look prob 1e-9 when {ONLY_THESE}",
        "prob(A)",
        0,
    ),
    "a deadlock": (parts(18, repair=f"rate 1 when index > 3 or not ({down(1, 2, 3)})"), "prob(part[1].Up)", 0),
    "a slow way back": (
        f"{parts(18)}; state A, B; A -> B rate 1 when {down(1, 2, 3, 4)}; B -> A rate 1e-40",
        "prob(A)",
        0,
    ),
    "an overload": (
        "var n: 0..400; rate 1 + n^2 / 1000 when n < 400 do n += 1; rate 4 when n > 0 do n -= 1",
        "mean(n)",
        400,
    ),
    "a cascade": (
        parts(60, "rate 1e-4 * (1 + count(part.Down))^3 + 0 * index", "rate 1"),
        "mean(count(part.Down))",
        57,
    ),
}
WITH_CLOCKS = {
    "wearing lives": (
        f"{parts(8, 'after weibull(shape=3, mean=1e5 * index)', 'after 2')}; state A, B; "
        f"A -> B immediately when {down(1, 2, 3, 4)}",
        "prob(A)",
        0,
    ),
    "long repairs": (
        f"{parts(6, repair='after lognormal(mean=1, sd=0.2)')}; state A, B; A -> B after 50 when {down(1, 2)}",
        "prob(A)",
        0,
    ),
}


@pytest.mark.parametrize("name", [*TRAPS, *WITH_CLOCKS])
def test_a_simulated_long_run_allows_for_a_trap(name):
    text, measure, truth = (TRAPS | WITH_CLOCKS)[name]
    # The pump keeps the measure from being rare itself.
    found = simulate(f"{BUSY}; {text}", f"{measure} + prob(pump.On)", tolerance=0.05, max_time=2)
    assert "chain of rare events" in found.warnings[0]
    assert abs(found.value - (truth + 0.75)) <= 2 * found.error


@pytest.mark.parametrize("name", [name for name in TRAPS if name not in ("an overload", "a cascade")])
def test_the_likely_states_do_not_pass_over_a_trap(name):
    text, measure, _ = TRAPS[name]
    model = reliadsl.parse(text.replace(";", "\n"), limits=reliadsl.Limits(states=20_000))
    measure = measure.replace(")", " and count(part.Down) == 0)")
    with pytest.raises(reliadsl.ModelError), warnings.catch_warnings(action="ignore"):
        model.evaluate(measure, method="markov")


@pytest.mark.parametrize(
    "text",
    [
        f"{parts(30)}; state A, B; A -> B rate 1 when {down(1, 2, 3)}; B -> A rate 0.01",
        "state A, R, B; A -> R rate 1e-6; R -> A after uniform(1, 5); R -> B after 6",
        "state A, R, B; A -> R rate 1e-6; R -> A after empirical([1, 5]); R -> B after uniform(6, 7)",
        "state A, B; var n: 0..inf; rate 1 do n += 1; rate 1.05 when n > 0 do n -= 1; A -> B immediately when n < 0",
        "state A, B, C; initial A prob 0.5; initial B prob 0.5; A -> C rate 1e-9; C -> A rate 1",
        f"{parts(9)}; state A, B; var seen: bool; rate 1 when {down(1, 2)} do seen = true",
    ],
    ids=["left soon", "too late", "too late by a table", "a long queue", "two classes", "no say in the measure"],
)
def test_a_sound_model_has_no_trap(text):
    found = simulate(f"{BUSY}; {text}", "prob(A and pump.On)", tolerance=0.3, max_time=2)
    assert not any("chain of rare events" in warning for warning in found.warnings)


def test_a_mean_time_is_not_taken_from_likely_states_with_an_escape(monkeypatch):
    text = f"{parts(13, 'rate 1e-8 * index')}; var safe: bool; rate 1 when {down(1, 2, 3, 4, 5, 6)} do safe = true; "
    text += "state A, B; A -> B rate 1e-3 when count(part.Down) == 1 and not safe"
    found, search = [], simulation.trap
    monkeypatch.setattr(simulation, "trap", lambda *args: found.append(search(*args)) or found[-1])
    with pytest.raises(reliadsl.ModelError):
        reliadsl.parse(text.replace(";", "\n"), limits=reliadsl.Limits(states=8000)).evaluate(
            "time_to(B)", method="markov"
        )
    assert "leads to safe = true" in found[0]
