"""Right values for the wrong question: one warning for each cause, with the line that was meant."""

import pytest
from click.testing import CliRunner

import reliadsl
from reliadsl.base import bundled
from reliadsl.cli.main import cli

UNIT = "state Ok, Bad; fail: Ok -> Bad rate 0.1; Bad -> Ok rate 1; down when Bad; "
PUMP = "{ state Ok, Bad, Scrap; Ok -> Bad rate 0.1; Bad -> Ok rate 1; Bad -> Scrap rate 0.01; }; "
PLAIN = "{ state Ok, Bad; Ok -> Bad rate 0.1; Bad -> Ok rate 1; }; "
BRIEF = "{ state Ok, Trip, Fix; Ok -> Trip rate 0.1; Trip -> Fix immediately; Fix -> Ok rate 1; }; "
MANY = "".join(f"component c{k} {PLAIN}" for k in range(20))
HIDDEN = "state Ok, Hidden; Ok -> Hidden rate 0.01; down when Hidden; measure U = unavailability(); "
COUNTER = "var n: 0..2; rate 1 when n < 2 do n += 1; "
SPARES = "var spares: 0..2 = 2; component pump { state Ok, Bad; Ok -> Bad rate 1; "
SPARES += "Bad -> Ok rate 1 when spares > 0 do spares -= 1; }; "

SLIPS = [
    (UNIT + "measure m = prob(total(down, 9) > 4)", "its mean", "exceeds(down, 9, 4)"),
    (UNIT + "measure m = prob(Ok and 4 > total(down, 9))", "always or never", "1 - exceeds(down, 9, 4)"),
    (UNIT + "measure m = prob(mttf() < 5)", "`mttf()` is one number", "`unreliability(5)`"),
    (UNIT + "measure m = prob(time_to(Bad) >= 5, 1)", "one number", "`1 - reach(Bad, 5)`"),
    (UNIT + "measure m = average(failure_frequency(), 15)", "long-run value", "`average(entering(down), 15)`"),
    (UNIT + "measure m = total(8 * unavailability(), 15)", "constant over time", "`total(8 * down, 15)`"),
    (UNIT + "measure m = average(frequency(fail), 15)", "constant over time", "`average(fail, 15)`"),
    (UNIT + "measure m = peak(unavailability(), 15)", "constant over time", "`peak(down, 15)`"),
    (UNIT + "measure m = average(availability(), 15, from=5)", "constant over time", "`average(up, 15, from=5)`"),
    (UNIT + "measure U = unavailability(); measure m = average(U, 15)", "`unavailability()`", "state"),
    (
        "state Ok, Trip, Fix; Ok -> Trip rate 1; Trip -> Fix immediately; Fix -> Ok rate 1; down when Trip; "
        "measure A = availability(); measure M = mttf()",
        "Trip is always left at once",
        "`down when Trip or Fix`",
    ),
    (f"component p {BRIEF}component q {PLAIN}down when p.Trip or q.Bad; measure A = availability()", "p.Trip", "p.Fix"),
    (f"{MANY}component p[3] {BRIEF}measure P = prob(any(p.Trip), 1)", "p.Trip is always left", "p.Fix"),
    (COUNTER + "immediately when n == 2 do n = 0; measure P = prob(n == 2)", "n=2 is always left", "follow"),
    (COUNTER + "rate 1 when n > 0 do n -= 1; down when n == 3; measure A = availability()", "every state", "missing"),
    (HIDDEN + "measure A = availability()", "ends in the absorbing state Hidden", "`average(down, T)`"),
    (COUNTER + "down when n == 2", "trivial for the default measures", "mttf()"),
    (f"component p {PUMP}component q {PLAIN}measure P = prob(p.Ok or q.Ok)", "for ever in p.Scrap", "`Scrap -> Ok"),
    (f"component p[3] {PUMP}component q {PLAIN}measure P = prob(q.Ok)", "3 p.Scrap", "`Scrap -> Ok"),
    (f"{SPARES}component q {PLAIN}measure P = prob(pump.Ok and q.Ok)", "for ever in pump.Bad", "average("),
    (f"{MANY}component p {PUMP}measure P = prob(c1.Ok and p.Ok)", "no line leaves p.Scrap", "`Scrap -> Ok"),
    (HIDDEN + "clock test ~ 720; Hidden -> Ok on test", "test runs only while", "`clock test every 720`"),
    (HIDDEN + "clock audit ~ uniform(1, 2); Hidden -> Ok on audit", "audit", "~ uniform(1, 2) while true`"),
    (HIDDEN + "param interval = 9; Hidden -> Ok after interval", "no schedule", "every interval`"),
    (
        "state Ok, Worn, Bad; clock c ~ 5; Ok -> Ok on c; Ok -> Worn rate 1; Worn -> Ok on c; Worn -> Bad rate 1; "
        "Bad -> Ok rate 1; measure P = prob(Bad)",
        "c runs only while",
        "`clock c every 5`",
    ),
    (HIDDEN + "clock c every 5; Hidden -> Ok on c; measure P = unavailability(10)", "just after", "average(down, 10)"),
    (UNIT + "measure MTTR = time_to(up)", "stops at time 0", "`mdt()`"),
    ("state down, up; up -> down rate 1; down -> up rate 1; measure M = mttf()", "down at the start", "`initial`"),
]
SOUND = [
    COUNTER + "rate 1 when n > 0 do n -= 1; measure P = prob(n > mean(n)); measure V = mean((n - mean(n))^2)",
    UNIT + "measure R = reach(Ok, 9, from=5); measure F = frequency(entering(down))",
    UNIT + "measure R = reliability(mttf()); measure T = total(1, until=Bad)",
    f"component p {BRIEF}down when p.Trip or p.Fix; measure A = availability()",
    "state Ok, A, B; Ok -> A rate 1; Ok -> B rate 2; up when Ok; measure P = prob(A); measure R = reliability(1)",
    f"component age {{ state New, Old; New -> Old rate 1; }}; component q {PLAIN}measure P = prob(q.Ok)",
    f"{MANY}component age {{ state New, Old; New -> Old rate 1; }}; measure P = prob(c1.Ok)",
    f"component p {PUMP}component q {PLAIN}measure P = prob(p.Ok or q.Ok, 10)",
    HIDDEN + "clock repair ~ 8; Hidden -> Ok on repair",
    HIDDEN + "clock test ~ 720 while Hidden; Hidden -> Ok on test",
    HIDDEN + "param test_time = 2; clock test ~ test_time; Hidden -> Ok on test",
    HIDDEN + "clock test ~ exponential(mean=720); Hidden -> Ok on test",
    HIDDEN + "clock c every 5; Hidden -> Ok on c; measure P = unavailability(t) for t in 0..10",
]


def lines(text):
    return text.replace("{ ", "{\n").replace("; ", "\n")


def slips(text):
    found = reliadsl.parse(lines(text), limits=reliadsl.Limits(states=1000)).check()
    return [one for one in found if not any(word in one.message for word in ("never fires", "limit", "never reached"))]


@pytest.mark.parametrize(("text", "said", "meant"), SLIPS)
def test_one_warning_says_what_was_computed_and_what_was_meant(text, said, meant):
    (slip,) = slips(text)
    assert said in slip.message and meant in slip.hint and slip.place is not None


@pytest.mark.parametrize("text", [text for text, _, meant in SLIPS if text.startswith(UNIT) and "(" in meant])
def test_the_measure_that_was_meant_is_valid_and_quiet(text):
    (slip,) = slips(text)
    assert slips(f"{UNIT}measure meant = {slip.hint.split('`')[1]}") == []


@pytest.mark.parametrize("text", SOUND)
def test_a_sound_question_stays_quiet(text):
    assert slips(text) == []


@pytest.mark.parametrize("command", ["solve", "check", "sensitivity"])
def test_one_warning_for_all_scenarios_and_points(command):
    text = lines("param a = 1; " + HIDDEN.replace("0.01", "a") + "scenario b: a = 2; sweep a in 1..3")
    done = CliRunner().invoke(cli, [command, "-"], input=text)
    assert (done.exit_code, done.stderr.count("every path ends")) == (0, 1)


def test_a_scenario_of_its_own_is_named_and_a_sweep_from_zero_is_not():
    text = lines("param mu = 1; " + HIDDEN + "Hidden -> Ok rate mu; sweep mu in 0..1; scenario none: mu = 0")
    with pytest.warns(reliadsl.ModelWarning, match="in the scenario none: every path ends"):
        assert len(reliadsl.parse(text).solve().diagnostics) == 1


def test_a_single_value_warns_too():
    with pytest.warns(reliadsl.ModelWarning, match="one number"):
        reliadsl.parse(lines(UNIT)).evaluate("average(unavailability(), 5)")


@pytest.mark.parametrize("path", sorted(bundled.MODELS.glob("*.rel")), ids=lambda path: path.stem)
def test_no_bundled_model_warns(path):
    done = CliRunner().invoke(cli, ["check", str(path)])
    assert (done.exit_code, done.stderr) == (0, "")
