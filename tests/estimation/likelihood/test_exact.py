"""The likelihood of exact histories against direct formulas."""

import math

import pandas as pd
import pytest
from histories import (
    AGED,
    model_of,
    rows,
)
from scipy.stats import weibull_min

import microsim as ms


def test_a_spell_seen_late_is_conditional_on_its_duration():
    first, second = weibull_min(1.5, scale=2), weibull_min(3, scale=5)
    model = model_of(
        ab={
            "probability": ms.Linear(0.6, -0.01, 60, (60, 100)),
            "sojourn": ms.Weibull(1.5, scale=2),
        },
        ad={"probability": "remainder", "sojourn": ms.Weibull(3, scale=5)},
    )
    data = rows(
        (1, 81, "a"),
        (1, 82, "a"),
        (1, 83, "d"),
        (2, 70, "a"),
        (2, 74, "a"),
        duration=[1, 0, 0, 0, 0],
    )
    late = 0.6 * second.pdf(3) / (0.4 * first.sf(1) + 0.6 * second.sf(1))
    censored = 0.5 * first.sf(4) + 0.5 * second.sf(4)
    assert ms.fit(model, data, scheme="exact").log_likelihood == pytest.approx(
        math.log(late * censored)
    )


def test_fixed_shared_and_categorical_parameters(histories):
    ageing = ms.Free(shared="ageing")
    template = model_of(
        ab=ms.Gompertz(slope=ageing, effects={"z": 0.4}),
        ba=ms.Constant(effects=["region"]),
        ad=ms.BySex(ms.Gompertz(slope=ageing), ms.Gompertz(slope=ageing)),
        bd=ms.Gompertz(slope=0.07),
    )
    fit = ms.fit(template, histories, scheme="exact", **AGED)
    assert fit.degrees == 8
    assert fit.parameters["name"].tolist()[2:6] == [
        "effects.region.n",
        "effects.region.s",
        "rate",
        "male.level",
    ]
    assert fit.parameters["value"][[1, 6, 8]].nunique() == 1
    spells = histories.assign(
        years=-histories.groupby("id")["age"].diff(-1),
        to=histories.groupby("id")["state"].shift(-1),
    )
    ill = spells.query("state == 'b'")
    rates = (ill["to"] == "a").groupby(ill["region"]).sum() / ill.groupby("region")["years"].sum()
    wanted = [math.log(rates["n"] / rates["e"]), math.log(rates["s"] / rates["e"]), rates["e"]]
    assert fit.parameters["value"][2:5].tolist() == pytest.approx(wanted, abs=1e-4)


def test_a_covariate_may_be_called_weights():
    spells = pd.DataFrame({"start": 0, "stop": [4, 1, 3], "from": "a", "to": "d"})
    template = model_of(ad=ms.Constant(effects=["weights"]))
    fit = ms.fit(template, spells.assign(weights=[0, 1, 1]), scheme="exact")
    assert fit.parameters["value"].tolist() == pytest.approx([math.log(2), 1 / 4], rel=1e-4)
