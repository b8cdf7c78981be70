from support import constant_model

import microsim as ms


def test_a_result_says_when_its_years_are_not_whole_lives():
    inputs = constant_model({"ab": 1, "bd": 1}), ms.Population.cohort(60, "a", 1000)
    short, whole = (ms.solve(*inputs, years=years) for years in (1, 12))
    for show in (repr, ms.Result._repr_html_):
        assert "73.6% are alive when last followed" in show(short)  # 2 / e
        assert "last followed" not in show(whole)
    assert "<td>367.88</td>" in short._repr_html_()  # 1000 / e are dependent after a year.
