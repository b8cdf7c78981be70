import numpy as np
import pandas as pd
import pytest

import microsim as ms
from microsim.model.columns import flags, whole_bands


@pytest.mark.parametrize(
    ("ends", "spellings"),
    [
        (
            (60, 65),
            ["60-64", "60 – 64 ans", "De 60 à 64 ans", "60 to 64 years", "[60;65[", "Y60-64"],
        ),
        ((95, np.inf), ["95+", "95 ans et plus", "95 ou +", "95 and over", "≥ 95", "Y_GE95"]),
        ((0, 65), ["<65", "Moins de 65 ans", "under 65"]),
        ((2019, 2020), ["2019 (p)", "2019.0"]),
    ],
)
def test_age_labels(ends, spellings):
    assert set(zip(*whole_bands(pd.DataFrame({"age": spellings}), "age"), strict=True)) == {ends}


@pytest.mark.parametrize("label", ["(60,65]", "plus de 95 ans", ">95", "60-", "[60,65]"])
def test_labels_whose_ends_are_in_doubt(label):
    with pytest.raises(ms.InputError, match="neither a number nor a band"):
        whole_bands(pd.DataFrame({"age": [label]}), "age")


def test_flags():
    table = pd.DataFrame({"paid_up": [True, "FAUX", " Oui", 0.0, None]})
    assert flags(table, "paid_up").tolist() == [True, False, True, False, pd.NA]
    with pytest.raises(ms.InputError, match="row 1: paid_up is '2'"):
        flags(pd.DataFrame({"paid_up": [1, 2]}), "paid_up")
