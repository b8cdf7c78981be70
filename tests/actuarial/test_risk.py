import numpy as np
import pytest
from support import assert_near

import microsim as ms
from microsim.actuarial.risk.measures import deviation, tail_value_at_risk, value_at_risk
from microsim.actuarial.solvency.regime import Regime, regime_on


def test_measures_of_a_known_sample():
    losses = np.arange(1.0, 101)[::-1]
    assert value_at_risk(losses, 0.95).value == 95
    assert tail_value_at_risk(losses, 0.95).value == pytest.approx(98)
    resampled = np.sort(np.random.default_rng(1).choice(losses, (20_000, 100)))[:, 94]
    assert_near(deviation(resampled), value_at_risk(losses, 0.95).se)
    with pytest.raises(ms.InputError, match="at least 200"):
        value_at_risk(losses, 0.995)


@pytest.mark.parametrize(
    ("measure", "truth"),
    [
        (lambda losses: value_at_risk(losses, 0.99), np.log(100)),
        (lambda losses: tail_value_at_risk(losses, 0.99), np.log(100) + 1),
        (deviation, 1),
    ],
)
def test_errors_are_the_spread_between_exponential_samples(measure, truth):
    samples = np.random.default_rng(1).exponential(size=(200, 4000))
    values, errors = np.array([measure(sample) for sample in samples]).T
    assert_near((values.mean(), values.std() / np.sqrt(200)), truth)
    assert_near((np.sqrt(np.mean(errors**2)), values.std() / np.sqrt(400)), values.std())


def test_the_regime_follows_the_valuation_date():
    assert [regime_on(year) for year in (0, 2027, 2028)] == ["2016", "2016", "2027"]
    assert (Regime("2027")["revision"], Regime("2027", "life")["revision"]) == (0.04, 0.03)


def test_the_risk_margin_of_a_level_capital():
    capital, discount = np.full(40, 100.0), 1.02 ** -np.arange(1.0, 41)
    assert Regime("2016").margin_costs(capital, discount).sum() == pytest.approx(
        6 * (1 - 1.02**-40) / 0.02
    )
    # 0.96^t falls below a half from t = 17.
    early, late = (1 - (0.96 / 1.02) ** 17) / 0.06, 0.5 * (1.02**-17 - 1.02**-40) / 0.02
    assert Regime("2027").margin_costs(capital, discount).sum() == pytest.approx(
        4.75 * (early + late)
    )


def test_a_parameter_can_be_replaced_and_loses_its_source():
    table = Regime("2016", overrides={"longevity": 0.25}).parameters().set_index("parameter")
    assert table.loc["longevity"].tolist() == [0.25, "Given by the user"]
    for bad in ({"longevity": 25}, {"longevty": 0.2}, {"correlations": [[1]]}, {"interest": "x"}):
        with pytest.raises(ms.InputError, match="parameters"):
            Regime("2016", overrides=bad)
