import numpy as np
import pandas as pd
import pytest

import microsim as ms
from microsim.report.fit.hazards import hazard_panels

ROWS = pd.DataFrame(
    {
        "id": [1, 1, 1, 2, 2, 2],
        "age": [60, 70, 74, 62, 80, 83],
        "state": ["a", "b", "dead", "a", "b", "b"],
        "x": [0, 0, 0, 2, 2, 2],
    }
)


def test_each_hazard_is_drawn_on_its_own_clock_for_each_sex_at_the_mean_covariate():
    women = ms.Gompertz(1e-4, 0.08, effects={"x": 0.5})
    moves = [
        ms.Transition("a", "b", ms.BySex(ms.Constant(0.1), women)),
        ms.Transition("b", "dead", probability=1, sojourn=ms.Weibull(2, rate=0.5)),
    ]
    model = ms.Model(["a", "b", "dead"], moves)
    fit = ms.Fit(method="given", model=model)
    (entry, death), note = hazard_panels(fit, ms.read_observations(ROWS), str)
    assert (entry.x_name, death.x_name) == ("Age", "Years in the state")
    assert entry.curves[0].y == pytest.approx(0.1)
    ages, rates = entry.curves[1][1:3]
    assert rates == pytest.approx(1e-4 * np.exp(0.08 * ages + 0.5), rel=1e-4)
    assert death.curves[0].y == pytest.approx(0.5 * death.curves[0].x)
    assert "no bands" in note and "75.0 in b" in note


@pytest.mark.parametrize(("male", "female"), [("male", "female"), ("M", "F"), ("H", "F")])
def test_an_effect_of_sex_gives_a_curve_for_each_where_it_applies(male, female):
    entry = ms.Constant(0.1, effects={"sex": {"male": np.log(2), "female": 0}})
    moves = [ms.Transition("a", "b", entry), ms.Transition("b", "dead", ms.Constant(0.3))]
    fit = ms.Fit(method="given", model=ms.Model(["a", "b", "dead"], moves))
    never_followed = pd.DataFrame({"id": [3], "age": 60, "state": "a"})
    rows = pd.concat([ROWS.assign(sex=[male] * 3 + [female] * 3), never_followed])
    data = ms.read_observations(rows)
    drawn = [{c.label: c.y[0] for c in panel.curves} for panel in hazard_panels(fit, data, str)[0]]
    assert drawn == [pytest.approx({"Men": 0.2, "Women": 0.1}), pytest.approx({"All": 0.3})]
