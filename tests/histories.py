"""Models and data that the tests of estimation share."""

import pandas as pd
from support import constant_model

import microsim as ms

AGED = {"columns": {"age": "age"}}
PANEL = {**AGED, "exact_entry": ["d"], "censored": {"alive": ["a", "b"]}}


def model_of(**laws):
    moves = [
        ms.Transition(a, b, **law) if isinstance(law, dict) else ms.Transition(a, b, law)
        for (a, b), law in laws.items()
    ]
    return ms.Model(sorted(set("".join(laws))), moves)


def rows(*observations, **columns):
    return pd.DataFrame(observations, columns=["id", "time", "state"]).assign(**columns)


TRUTH = model_of(
    ab=ms.Gompertz(2e-5, 0.1, effects={"z": 0.4}),
    ba=ms.Constant(0.1),
    ad=ms.Gompertz(1e-5, 0.1),
    bd=ms.Gompertz(4e-4, 0.07),
)
TEMPLATE = model_of(
    ab=ms.Gompertz(effects=["z"]), ba=ms.Constant(), ad=ms.Gompertz(), bd=ms.Gompertz()
)
VALUES = [0.4, 2e-5, 0.1, 0.1, 1e-5, 0.1, 4e-4, 0.07]

RATES = {"ab": 0.2, "ad": 0.05, "bd": 0.6}
FLAT, FLAT_TEMPLATE = constant_model(RATES), constant_model(dict.fromkeys(RATES, ms.Free()))


def flat_panel(**design):
    people = ms.Population.cohort(70, "a", 4000)
    return ms.observe(FLAT, people, window=(0, 8), visits=[0, 4, 8], **design).drop(columns="time")
