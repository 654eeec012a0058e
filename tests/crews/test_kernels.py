"""Semi-Markov kernels against the embedded chain and the mean stays."""

import math
import random

import numpy as np
import pytest
from checks import assert_holds, evaluate, fault
from simulated import assert_covers, parse, refusal, simulate

LAWS = {"uniform(1, 4)": 2.5, "3": 3.0, "exponential(mean=2)": 2.0, "erlang(k=2, mean=5)": 5.0}


def random_process(seed):
    r, size = random.Random(seed), 4
    jumps, stays, lines = np.zeros((size, size)), np.zeros(size), ["state S0, S1, S2, S3"]
    for source in range(size):
        targets = [(source + 1) % size, *r.choices(range(size), k=2)]
        for target, chance in zip(targets, r.sample([0.2, 0.3, 0.5], 3), strict=True):
            law = r.choice(list(LAWS))
            lines.append(f"S{source} -> S{target} after {law} prob {chance}")
            jumps[source, target] += chance
            stays[source] += chance * LAWS[law]
    visits = np.linalg.solve(np.vstack([(jumps.T - np.eye(size))[1:], np.ones(size)]), np.eye(size)[-1])
    passage = np.linalg.solve(np.eye(3) - jumps[:3, :3], stays[:3])[0]
    return "\n".join(lines), {"prob(S1)": visits[1] * stays[1] / (visits @ stays), "time_to(S3)": passage}


@pytest.mark.parametrize("seed", range(6))
def test_random_processes(seed):
    text, truths = random_process(seed)
    for measure, truth in truths.items():
        assert_holds(evaluate(text, measure), truth)
        if seed < 2:
            assert_covers(simulate(text, measure), truth)


def test_a_rate_races_the_drawn_time_and_a_return_draws_anew():
    text = """state A, Away, B, C; A -> B after 1 prob 0.5; A -> C after 2 prob 0.5
    A -> Away rate 1; Away -> A immediately""".replace(";", "\n")
    truth = 1 / (1 + math.exp(-1))
    assert_holds(evaluate(text, "reach(B)"), truth)
    assert_covers(simulate(text, "reach(B)"), truth)


def test_identical_copies_draw_apart_and_stay_counted():
    model = parse("""component p[6] { state A, B; B -> A rate 1
    A -> B after exponential(mean=1) prob 0.25; A -> B after exponential(mean=5) prob 0.75 }""")
    assert len(model.compile().states) == math.comb(8, 2)
    assert_holds(model.evaluate("prob(all(p.B))"), 0.2**6)


def test_only_the_drawn_line_takes_a_member_of_a_crew():
    text = """crew f = 1; state Up, Down; Up -> Down rate 1
    Down -> Up after 4 prob 0.25 needs f; Down -> Up after 1 prob 0.75""".replace(";", "\n")
    assert_holds(evaluate(text, "mean(busy(f))"), 1 / 2.75)


def test_a_probability_is_a_parameter_like_any_other():
    model = parse("param p = 0.3; state A, B; A -> B after 1 prob p; A -> B after uniform(2, 4) prob 1 - p")
    assert_holds(model.evaluate("derivative(time_to(B), p)"), -2, 1e-6)
    assert_holds(model.with_params(p=1).evaluate("time_to(B)"), 1)


@pytest.mark.parametrize(("first", "second"), [(0.5, 0.4), (0.7, 0.6), (0, 0)])
def test_the_probabilities_must_add_up_to_one(first, second):
    text = f"state A, B\nA -> B after 1 prob {first}\nA -> B after 2 prob {second}\nmeasure m = time_to(B)"
    for found in fault(text), refusal(text, "m"):
        assert f"add up to {first + second:g}, not 1" in found.message
        assert found.place.line in (2, 3)
