"""Repair crews against a chain of explicit queues, closed forms, and the simulator."""

import math

import pytest
from checks import assert_holds, evaluate, fault
from crews import reference
from simulated import assert_covers, parse, refusal, simulate

import reliadsl
from reliadsl import language
from reliadsl.compiler.explore import Explorer
from reliadsl.compiler.flatten import flatten
from reliadsl.compiler.native.search import search
from reliadsl.ir.instance import Instance

pytestmark = pytest.mark.filterwarnings("ignore::reliadsl.ModelWarning")


def solved(text, measures, **options):
    lines = [f"measure m{k} = {measure}" for k, measure in enumerate(measures)]
    result = reliadsl.parse("\n".join([text, *lines])).solve(**options)
    return {measure: result[f"m{k}"] for k, measure in enumerate(measures)}


def states(text):
    return len(parse(text).compile().states)


@pytest.mark.parametrize("seed", range(30))
def test_random_plants_match_a_chain_of_explicit_queues(seed):
    plant = reference.draw(seed)
    truth = reference.answers(plant)
    # The last measure names a copy, and so tells identical ones apart.
    for measures in (list(truth)[:-1], list(truth)[-1:]):
        for measure, estimate in solved(reference.text(plant), measures).items():
            assert estimate.value == pytest.approx(truth[measure], rel=1e-10, abs=1e-14)


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 9, 13])
def test_the_simulator_matches_it_too(seed):
    plant = reference.draw(seed)
    truth = reference.answers(plant)
    del truth["mean(waiting(fitters))"]
    found = solved(reference.text(plant), truth, method="simulation", seed=seed, jobs=1, tolerance=0.03)
    for measure, estimate in found.items():
        assert_covers(estimate, truth[measure], 0.03)


@pytest.mark.parametrize("seed", [1, 7, 10, 15])
def test_engines_and_simulator_agree_when_the_work_has_an_age(seed):
    text = reference.text(reference.draw(seed), "after erlang(k=2, rate=2 * {})")
    exact = reliadsl.parse(text).evaluate("mean(failed^2)")
    assert exact.method in ("supplementary", "phase-type")
    assert_covers(simulate(text, "mean(failed^2)", tolerance=0.02), exact.value)


@pytest.mark.parametrize("seed", [0, 3, 5])
def test_machine_code_takes_the_same_turns(seed):
    instance = Instance(language.check(language.parse(reference.text(reference.draw(seed)))))
    flat = flatten(instance, ())
    graphs = search(flat, instance.values, 10**6), Explorer(flat, instance.values, 10**6).run()
    native, plain = (
        sorted((*g.states.columns[:, s], *g.states.columns[:, t], w) for s, t, w in zip(*g[3:6], strict=True))
        for g in graphs
    )
    assert native == plain


PREEMPTED = """crew f = 1 preemptive
component urgent { state Up, Down; Up -> Down rate 0.3; Down -> Up rate 0.5 needs f priority 1 }
component slow { state Up, Down; Up -> Down rate 0.1; Down -> Up after 4 needs f priority 2 }""".replace(";", "\n")


def test_a_job_that_is_put_down_keeps_its_age():
    downtime = 0.3 / (0.3 + 0.5 + 0.1) / 0.5 + 4 * (1 + 0.3 / 0.5)
    assert_holds(evaluate(PREEMPTED, "prob(slow.Down)"), downtime / (downtime + 10))
    assert_covers(simulate(PREEMPTED, "prob(slow.Down)"), downtime / (downtime + 10))


def test_work_stops_at_night_and_goes_on_in_the_morning():
    text = """state Day, Night; clock dusk every 24 first 8; clock dawn every 24
    Day -> Night on dusk; Night -> Day on dawn; crew f = if Day then 1 else 0
    component p[2] { state Down, Up; Down -> Up after 6 needs f }"""
    assert simulate(text, "time_to(all(p.Up))").value == pytest.approx(28)
    assert simulate(text, "total(waiting(f), 100)").value == pytest.approx(6 + 16)


def test_a_fitter_on_leave_keeps_identical_machines_exact():
    common = "state In, Out\nIn -> Out rate 0.1\nOut -> In rate 0.4\nlet work = gamma(shape=2.5, mean=2)\n"
    crewed = "crew f = In\ncomponent p[5] {\nstate Up, Down\nUp -> Down rate 0.05\nDown -> Up after work needs f\n}"
    by_hand = "var n: 0..5\nclock c ~ work paused when Out\nrate 0.05 * (5 - n) when n < 5 do n += 1\n"
    truth = evaluate(common + by_hand + "on c when n > 0 do n -= 1", "mean(n)")
    found = evaluate(common + crewed, "mean(count(p.Down))")
    assert found.method == "supplementary"
    assert found.value == pytest.approx(truth.value, rel=1e-9)


def test_a_member_stays_through_a_state_that_takes_no_time():
    text = """crew f = 1
    component a { state Look, Choose, Mend, Up
      Look -> Choose after 1 needs f; Choose -> Mend immediately; Mend -> Up after 2 needs f }
    component b { state Down, Up; Down -> Up after 5 needs f }"""
    assert simulate(text, "time_to(a.Up)").value == pytest.approx(3)
    assert_holds(evaluate(text.replace(";", "\n").replace("after", "rate"), "time_to(a.Up)"), 1.5)


def test_jobs_that_arise_together_queue_by_declaration_and_then_by_index():
    text = """crew f = 1; template T { state Down, Up; Down -> Up rate 1 needs f }
    component z[3] = T; component a = T""".replace(";", "\n")
    for position, name in enumerate(["z[1]", "z[2]", "z[3]", "a"], 1):
        assert_holds(evaluate(text, f"time_to({name}.Up)"), position)


def test_identical_copies_with_unlike_jobs_that_arise_together_keep_their_order():
    body = """{ state Up, Slight, Grave; Up -> Slight on storm prob 0.4; Up -> Grave on storm prob 0.4
    Up -> Grave rate 0.1; Slight -> Up rate 3 needs f; Grave -> Up rate 0.5 needs f }"""
    head = f"crew f = 1; clock storm ~ exponential(rate=0.6); template T {body}; "
    apart = parse(head + "component a = T; component b = T; component c = T")
    truth = apart.evaluate("prob(a.Up and b.Up and c.Up)").value
    assert parse(head + "component p[3] = T").evaluate("prob(all(p.Up))").value == pytest.approx(truth, rel=1e-12)


def test_a_named_clock_waits_for_the_crew_and_a_template_takes_a_crew():
    text = """crew ours = 1; template T(team) { state Down, Up, Lost; clock work ~ uniform(1, 3)
      Down -> Up on work prob 0.75 needs team; Down -> Lost on work prob 0.25 needs team }
    component a = T(ours); component b = T(ours)""".replace(";", "\n")
    assert_holds(evaluate(text, "time_to(not b.Down)"), 4)
    assert_holds(evaluate(text, "reach(b.Lost)"), 0.25)


def test_two_crews_in_turn_are_two_queues_in_tandem():
    text = """crew testers = 1; crew fitters = 2
    component p[4] { state Up, Test, Fix; Up -> Test rate 0.2; Test -> Fix rate 1 needs testers
      Fix -> Up rate 0.4 needs fitters }""".replace(";", "\n")
    weights = {
        (t, f): 5 ** (4 - t - f) / math.factorial(4 - t - f) * 2.5**f / 2 ** max(f - 1, 0)
        for t in range(5)
        for f in range(5 - t)
    }
    truth = sum(max(f - 2, 0) * weight for (_, f), weight in weights.items()) / sum(weights.values())
    assert_holds(evaluate(text, "mean(waiting(fitters))"), truth)


@pytest.mark.parametrize(
    ("crew", "rate", "priority", "count"),
    [
        ("2", "1", "0", 6),
        ("if Day then 2 else 1", "1", "0", 12),
        ("2", "index", "0", 1 + 5 + 10 * (1 + 3 + 6 + 6)),
        ("1", "index", "index", 1 + 5 * 2**4),
        ("2 preemptive", "index", "index", 2**5),
    ],
)
def test_states_hold_no_more_order_than_the_future_depends_on(crew, rate, priority, count):
    shifts = "state Day, Night; Day -> Night rate 1; Night -> Day rate 1;" * ("Day" in crew)
    part = f"state Up, Down; Up -> Down rate {rate}; Down -> Up rate 1 needs f priority {priority}"
    assert states(f"{shifts} crew f = {crew}; component p[5] {{ {part} }}") == count


def test_the_size_can_be_swept_and_must_be_whole():
    text = "param n = 1; crew f = n; component p[2] { state Down, Up; Down -> Up rate 1 needs f }"
    assert_holds(parse(text).with_params(n=2).evaluate("time_to(all(p.Up))"), 1.5)
    for size in ("1.5", "-1"):
        wrong = text.replace("n = 1", f"n = {size}") + "; measure m = time_to(all(p.Up))"
        for found in fault(wrong.replace(";", "\n")), refusal(wrong, "m"):
            assert f"the crew f would have {size} members" in found.message


def test_a_path_and_a_diagram_show_no_bookkeeping():
    model = reliadsl.parse(PREEMPTED)
    path = model.simulate(until=200, seed=1)
    assert {step.fired for step in path} == {"start"} | {
        f"{name}: {arrow}" for name in ("urgent", "slow") for arrow in ("Up -> Down", "Down -> Up")
    }
    assert any(step.state["slow.f:job"] == "put down" for step in path)
    assert "needs f priority 2" in model.diagram().to_string()
    assert "immediately" not in model.diagram(expanded=True).to_string()


@pytest.mark.parametrize(
    ("extra", "start", "is_counted"),
    [("", "", True), ("Up -> Down on storm prob 0.5", "", False), ("", "initial Down", False)],
)
def test_identical_trains_that_share_a_crew_are_counted_unless_their_jobs_tie(extra, start, is_counted):
    text = f"""crew f = 1; clock storm ~ exponential(rate=0.3) while true
    template Unit(r) {{ state Up, Down; Up -> Down rate r; Down -> Up rate 5 * r needs f; {extra}; {start} }}
    template Train {{ component pump[2] = Unit(0.1); component motor = Unit(0.4); up when any(pump.Up) and motor.Up }}
    """

    def run(components, working):
        measures = f"measure P = prob({working} == 0); measure Q = mean({working}, 2)"
        return parse(f"{text}; {components}; {measures}").solve()

    counted = run("component t[2] = Train", "count(t.up)")
    apart = run("component a = Train; component b = Train", "(a.up + b.up)")
    assert (counted.runs[0].states < apart.runs[0].states) == is_counted
    assert [counted[name].value for name in "PQ"] == pytest.approx([apart[name].value for name in "PQ"], rel=1e-10)


def test_the_rows_of_a_table_queue_by_their_priorities(tmp_path):
    (tmp_path / "parts.csv").write_text("tag,hours,urgency\nA,2,2\nB,3,1\nC,4,2\n")
    text = """table parts = "parts.csv"\ncrew f = 1
    component part[parts] {\nstate Down, Up\nDown -> Up rate 1 / row.hours needs f priority row.urgency\n}"""
    model = reliadsl.parse(text, include=tmp_path)
    for tag, truth in {"B": 3, "A": 5, "C": 9}.items():
        assert_holds(model.evaluate(f'time_to(part["{tag}"].Up)'), truth)
