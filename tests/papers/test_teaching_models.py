"""The other files in models/."""

import math

import pytest

import reliadsl
from reliadsl.base.bundled import MODELS


def load(name):
    return reliadsl.load(MODELS / f"{name}.rel")


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.rel")), ids=lambda path: path.stem)
def test_every_model_has_a_title_and_draws_no_warning(path):
    model = reliadsl.load(path)
    assert path.read_text(encoding="utf-8").startswith(f'model "{model.title}"')
    assert model.check() == ()


def test_cold_standby():
    assert load("cold_standby").evaluate("A").value == pytest.approx(0.9939756058936, rel=1e-11)


def test_two_of_three():
    lam, mu, c = 1e-4, 1 / 8, 0.99
    mttf = (2 * lam + mu + 3 * lam * c) / (3 * lam * (2 * lam + mu * (1 - c)))
    result = load("two_of_three").solve()
    assert (result["MTTF"].value, result["U"].value) == pytest.approx((mttf, 24 / (mttf + 24)), rel=1e-11)


def test_the_pump_station_without_surges_has_independent_pumps():
    main, booster = 48 / (48 + 17520), 48 / (48 + 4380)
    expected = (1 - main) * booster**3 + main * (1 - (1 - booster) ** 3)
    assert load("pump_station").with_params(surges=0).evaluate("U").value == pytest.approx(expected, rel=1e-11)


def test_disk_array():
    stage = mttdl = 0.0
    for failed in range(3):
        stage = (1 + stage / 18) / ((12 - failed) * 0.02 / 8760)
        mttdl += stage
    assert load("disk_array").evaluate("MTTDL").value == pytest.approx(mttdl, rel=1e-11)


def test_age_replacement():
    assert load("age_replacement").solve().runs[0].parameters["T"] == pytest.approx(493.0469575966341, rel=1e-8)


def test_safety_function():
    assert load("safety_function").evaluate("PFDavg").value == pytest.approx(0.000272938422686682, rel=1e-9)


def test_rejuvenation():
    def unavailability(period, a=1 / 240, b=1 / 2160):
        survival = (a * math.exp(-b * period) - b * math.exp(-a * period)) / (a - b)
        up = (a / b * -math.expm1(-b * period) - b / a * -math.expm1(-a * period)) / (a - b)
        down = survival / 6 + 6 * (1 - survival)
        return down / (up + down)

    best, fortnightly = load("rejuvenation").solve().runs
    period = best.parameters["period"]
    assert fortnightly.measures["U"].value == pytest.approx(unavailability(336), rel=1e-9)
    assert unavailability(period) < min(unavailability(period - 0.01), unavailability(period + 0.01))
