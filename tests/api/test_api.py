import doctest
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
from checks import assert_holds

import reliadsl
from reliadsl.base import bundled
from reliadsl.compiler import build

PAIR = """
time unit hours
param lambda = 0.01/h
param repair_time = exponential(mean=10 h)
state Both, One, Neither
clock repair ~ repair_time
Both -> One rate lambda
One -> Neither rate lambda
One -> Both on repair
Neither -> One on repair
down when Neither
measure MTTF = mttf()
measure R = reliability(t) for t in [0, 100]
scenario harsh: lambda = 0.1
"""


def mttf(rate):
    return 2 / rate + 0.1 / rate**2


def test_the_public_names_are_deliberate_and_documented():
    assert dir(reliadsl) == sorted(reliadsl.__all__)
    for name in set(reliadsl.__all__) - {"__version__"}:
        assert getattr(reliadsl, name).__doc__, name
    assert doctest.testmod(reliadsl).failed == 0


def test_parameters_by_dict_keyword_and_text():
    model = reliadsl.parse(PAIR)
    assert_holds(model.with_params({"lambda": np.float64(0.02)}).solve()["MTTF"], mttf(0.02))
    assert_holds(model.with_params({"lambda": "2/day"}).solve()["MTTF"], mttf(1 / 12))
    fixed = model.with_params(repair_time=10).evaluate("mttf()")
    assert_holds(fixed, (2 - np.exp(-0.1)) / (0.01 * -np.expm1(-0.1)))
    assert model.parameters["lambda"] == 0.01
    with pytest.raises(reliadsl.ModelError, match="lambda"):
        model.with_params(lamda=1)


def test_runs_curves_and_formats():
    result = reliadsl.parse(PAIR).solve()
    assert [run.scenario for run in result.runs] == ["default", "harsh"]
    assert_holds(result.runs[1].measures["MTTF"], mttf(0.1))
    assert isinstance(result["MTTF"].value, float)
    assert result["R"].at.tolist() == [0, 100]
    assert json.loads(result.to_json())["runs"][0]["measures"]["MTTF"]["value"] == result["MTTF"].value
    assert "MTTF" in repr(result)
    with pytest.raises(KeyError, match="MTTF"):
        result["MTFF"]


def test_a_sweep_of_rates_explores_once(monkeypatch):
    calls = []
    explore = build.explore
    monkeypatch.setattr(build, "explore", lambda *args: calls.append(args) or explore(*args))
    rates = np.linspace(0.01, 0.05, 5)
    result = reliadsl.parse(PAIR).solve(scenario="default", sweep={"lambda": rates})
    assert len(calls) == 1
    for rate, run in zip(rates, result.runs, strict=True):
        assert_holds(run.measures["MTTF"], mttf(rate))


def test_a_rate_that_passes_through_zero_changes_the_states():
    runs = reliadsl.parse(PAIR).solve(scenario="default", sweep="lambda in [0.1, 0, 0.1]").runs
    assert [run.states for run in runs] == [3, 1, 3]
    assert runs[1].measures["MTTF"].value == np.inf


def test_the_generator():
    chain = reliadsl.parse(PAIR).compile()
    assert list(chain.states) == [{"state": "Both"}, {"state": "One"}, {"state": "Neither"}]
    assert chain.initial.tolist() == [1, 0, 0]
    np.testing.assert_allclose(chain.generator.toarray(), [[-0.01, 0.01, 0], [0.1, -0.11, 0.01], [0, 0.1, -0.1]])
    graph = chain.to_networkx()
    assert graph.edges[1, 0]["rate"] == 0.1
    assert [graph.nodes[k]["up"] for k in graph] == [True, True, False]


def test_the_generator_of_an_expansion():
    model = reliadsl.parse(PAIR).with_params(repair_time="erlang(k=3, mean=10)")
    chain = model.compile()
    assert len(chain.states) == 7
    at_time = chain.initial @ scipy.linalg.expm(50 * chain.generator.toarray())
    assert at_time[chain.up].sum() == pytest.approx(model.evaluate("availability(50)").value, rel=1e-6)


@pytest.mark.parametrize("options", [{"method": "exact"}, {"tolerance": 0}, {"seed": -1}, {"jobs": 1.5}])
def test_wrong_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        reliadsl.parse(PAIR).solve(**options)


def test_models_results_and_errors_can_be_pickled():
    model = pickle.loads(pickle.dumps(reliadsl.parse(PAIR)))
    assert_holds(pickle.loads(pickle.dumps(model.solve()))["MTTF"], mttf(0.01))
    with pytest.raises(reliadsl.ModelError) as caught:
        reliadsl.parse("state A\nA -> B rate 1")
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_small_model_imports_no_heavy_library():
    program = (
        f"import reliadsl, sys; reliadsl.load({str(bundled.MODELS / 'two_of_three.rel')!r}).solve();"
        "print(*sorted({'scipy', 'numba', 'networkx', 'rich', 'matplotlib', 'sympy'} & sys.modules.keys()))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "\n"


def test_an_error_never_shows_a_line_of_an_earlier_model():
    text = "var n: 0..1\nrate {} do n = 1 - n\nmeasure m = mean(1 / (1 - n)) # {}"
    for name in ("first", "second"):
        for rate in ("1", "time"):
            with pytest.raises(reliadsl.ModelError, match=name):
                reliadsl.parse(text.format(rate, name)).solve()
