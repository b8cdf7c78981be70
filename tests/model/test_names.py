import pandas as pd
import pytest

import microsim as ms
from microsim.model.names import one_of, respell, translate_sexes


def test_states_in_any_case_and_spacing():
    known = ["gir2", "décédé", "1", "12", "a", "A"]
    written = pd.Series(["GIR 2", "Gir_2", "DECEDE", 1.0, "1.0", "1-2", "-1", "A", None])
    wanted = ["gir2", "gir2", "décédé", "1", "1", "1-2", "-1", "A", None]
    assert list(respell(written, known)) == wanted
    with pytest.raises(ms.InputError, match=r"row 1: unknown state 'GIR 5'.*gir2"):
        one_of(pd.DataFrame({"state": ["GIR 2", "GIR 5"]}), "state", known)


def test_codes_for_sex_as_numbers_or_as_text():
    table = pd.DataFrame({"sex": [1.0, "2"]})
    assert list(translate_sexes(table, {1: "male", "2": "female"})["sex"]) == ["male", "female"]
    with pytest.raises(ms.InputError, match="row 1: the sex '2' has no translation"):
        translate_sexes(table, {1: "male"})
