"""Ram and Singh's tables, from models/ram_singh_head_of_line.rel. The paper cuts digits off, and takes e as 2.7182."""

import numpy as np
import pytest

import reliadsl
from reliadsl.base.bundled import MODELS

MODEL = reliadsl.load(MODELS / "ram_singh_head_of_line.rel")

TABLE_1 = {
    "default": [1, 0.99365, 0.99129, 0.99039, 0.99002, 0.98985, 0.98974, 0.98967, 0.98961, 0.98956, 0.98950],
    "b": [1, 0.82870, 0.77988, 0.76566, 0.76133, 0.75993, 0.75943, 0.75923, 0.75915, 0.75911, 0.75908],
    "c": [1, 0.69097, 0.61839, 0.60511, 0.60314, 0.60292, 0.60290, 0.60290, 0.60290, 0.60290, 0.60290],
}
TABLE_2 = [
    [0, 0, 0, 0, 0, 0],
    [0.946312, 0.896312, 0.796312, 0.696312, 0.596312, 0.496312],
    [1.888600, 1.788600, 1.588600, 1.388600, 1.188600, 0.988600],
    [2.829375, 2.679375, 2.379375, 2.079375, 1.779375, 1.479375],
    [3.769558, 3.569558, 3.169558, 2.769558, 2.369558, 1.969558],
    [4.709486, 4.459486, 3.959486, 3.459486, 2.959486, 2.459486],
    [5.649282, 5.349282, 4.749282, 4.149282, 3.549282, 2.949282],
    [6.588994, 6.238994, 5.538994, 4.838994, 4.138994, 3.438994],
    [7.528639, 7.128639, 6.328639, 5.528639, 4.728639, 3.928639],
    [8.468227, 8.018227, 7.118227, 6.218227, 5.318227, 4.418227],
]


@pytest.mark.parametrize("case", TABLE_1)
def test_table_1(case):
    assert MODEL.solve(scenario=case, only="P_up")["P_up"].value == pytest.approx(TABLE_1[case], abs=1e-5)


def test_table_2():
    result = MODEL.solve(scenario="default", only="profit", sweep="K2 in [0.05, 0.1, 0.2, 0.3, 0.4, 0.5]")
    ours = np.array([run.measures["profit"].value[:10] for run in result.runs]).T
    assert ours == pytest.approx(np.array(TABLE_2), abs=1e-6)


@pytest.mark.parametrize(("case", "printed"), [("default", 0.9882507561), ("b", 0.7590650916), ("c", 0.6029038397)])
def test_the_limits_in_equations_56_to_58_follow_from_the_papers_e(case, printed):
    model = MODEL.with_params(repair_A="exponential(rate=2.7182)")
    assert model.evaluate("A", scenario=case).value == pytest.approx(printed, rel=2e-9)


def test_without_catastrophic_failures_their_states_are_never_reached():
    (run,) = MODEL.solve(scenario="no_catastrophe", measures="P = prob(S6 or S7)").runs
    assert (run.states, run.measures["P"].value) == (6, 0)


def test_the_true_hazard_with_general_repairs():
    result = MODEL.solve(scenario="general", only=["A", "P_up"])
    assert result["A"].value == pytest.approx(0.75548570207163, rel=1e-9)
    assert result["P_up"].value[[1, 2, 5]] == pytest.approx([0.813470641, 0.767996459, 0.756133436], rel=1e-6)
