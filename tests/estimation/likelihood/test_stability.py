import numpy as np
from histories import FLAT_TEMPLATE, PANEL, RATES, flat_panel
from support import assert_near

import microsim as ms


def test_stability_is_the_fit_of_a_study_that_ended_sooner():
    truth = ms.Model(
        ["a", "d"], [ms.Transition("a", "d", ms.Weibull(2, rate=0.3, clock="duration"))]
    )
    template = ms.Model(["a", "d"], [ms.Transition("a", "d", ms.Weibull(clock="duration"))])
    long, short = (
        ms.observe(truth, ms.Population.cohort(80, "a", 1000), window=(0, end)) for end in (4, 3)
    )
    options = {"scheme": "exact", "columns": {"age": "age"}}
    found = ms.stability(template, long, [3], **options).query("censored_at == 3")
    np.testing.assert_allclose(
        found["value"], ms.fit(template, short, **options).parameters["value"], rtol=1e-5
    )


def test_a_panel_cut_between_visits_keeps_its_survivors():
    found = ms.stability(
        FLAT_TEMPLATE, flat_panel(missed=0.2), [7], exact_entry=["d"], censored=PANEL["censored"]
    )
    shorter = found.query("censored_at == 7")
    for row, rate in zip(shorter.itertuples(), RATES.values(), strict=True):
        assert_near((row.value, row.se), rate)
