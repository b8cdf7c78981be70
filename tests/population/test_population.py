import numpy as np
import pandas as pd
import pytest

import microsim as ms

AGES = np.arange(60, 120)
TRUE = 400_000 * np.exp(-1e-4 * (np.exp(0.1 * AGES) - np.exp(6)))
BAND = np.minimum(AGES // 5 * 5, 95)
LABELS = [f"{age}-{age + 4}" for age in range(60, 95, 5)] + ["95+"]


def banded(values):
    return pd.DataFrame({"age": LABELS, "count": pd.Series(values).groupby(BAND).sum().to_numpy()})


def by_age(population, state=None):
    groups = population.groups
    groups = groups if state is None else groups[groups["state"] == state]
    return groups.groupby("age")["count"].sum().reindex(AGES, fill_value=0).to_numpy()


def test_graduation_keeps_totals_and_recovers_a_smooth_pyramid():
    found = by_age(ms.Population.pyramid(banded(TRUE), "a"))
    np.testing.assert_allclose(banded(found)["count"], banded(TRUE)["count"], rtol=1e-12)
    np.testing.assert_allclose(found[:33], TRUE[:33], rtol=0.01)
    assert (np.diff(found) < 0).all()


def test_single_ages_are_left_as_they_are():
    counts = [10, 0, 7.5, 12]
    population = ms.Population.pyramid(
        pd.DataFrame({"age": [59, 60, 61, 62], "count": counts}), "a", entry_age=60
    )
    assert population.groups["count"].tolist() == counts[1:]


def test_dependent_people_are_graduated_with_both_margins_kept():
    prevalence = 1 / (1 + np.exp(-0.17 * (AGES - 92)))
    dependent = pd.concat(
        [banded(TRUE * prevalence * share).assign(state=s) for s, share in (("b", 0.7), ("c", 0.3))]
    )
    pyramid = pd.DataFrame({"age": AGES, "count": TRUE})
    population = ms.Population.pyramid(pyramid, "a", dependent=dependent)
    np.testing.assert_allclose(by_age(population), TRUE, rtol=1e-9)
    found = by_age(population, "b")
    np.testing.assert_allclose(banded(found)["count"], dependent["count"][:8], rtol=1e-9)
    np.testing.assert_allclose(found[:38], 0.7 * (TRUE * prevalence)[:38], rtol=0.03)


@pytest.mark.parametrize("seed", range(10))
def test_any_bands_keep_their_totals(seed):
    rng = np.random.default_rng(seed)
    counts = rng.lognormal(8, 1.5, 8) * (rng.random(8) > 0.2)
    ill = counts * rng.choice([0, 0.3, 0.99], 8)
    population = ms.Population.pyramid(
        pd.DataFrame({"age": LABELS, "count": counts}),
        "a",
        dependent=pd.DataFrame({"age": LABELS, "count": ill, "state": "b"}),
    )
    np.testing.assert_allclose(banded(by_age(population))["count"], counts, rtol=1e-7)
    np.testing.assert_allclose(banded(by_age(population, "b"))["count"], ill, rtol=1e-7)


ROW = {"age": 60, "state": "a"}
PYRAMID = banded(TRUE)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ms.Population([ROW, {**ROW, "count": -1}]), "row 2: count -1 is below 0"),
        (lambda: ms.Population([{**ROW, "age": "old"}]), "age 'old' is not a finite number"),
        (lambda: ms.Population([{**ROW, "sex": "x"}]), "unknown sex 'x'"),
        (lambda: ms.Population([{**ROW, "duration": 61}]), "longer than the age"),
        (lambda: ms.Population([{**ROW, "durration": 1}]), "Did you mean 'duration'"),
        (lambda: ms.Population([{"age": 60}]), "column 'state' is missing"),
        (lambda: ms.Population.pyramid(PYRAMID, "a", entry_age=50), "after the entry age of 50"),
        (
            lambda: ms.Population.pyramid([{"age": 60, "count": 9}, {"age": 61}], "a"),
            "row 2: count",
        ),
        (lambda: ms.Population.pyramid([{"age": [60], "count": 9}], "a"), "Give one value"),
        (lambda: ms.Population.pyramid([{"age": "130+", "count": 0}], "a"), "every count is 0"),
        (lambda: ms.Population([]), "no rows"),
        (
            lambda: ms.Population.pyramid(PYRAMID.assign(sex="M"), "a", entrants=[{"count": 9}]),
            "has rows for no sex, and the pyramid for males",
        ),
        (lambda: ms.Population.cohort(60, {"a": 0.5}), "sum to 0.5"),
        (lambda: ms.Population.pyramid(PYRAMID.drop(2), "a"), "no row covers age 70 to 75"),
        (lambda: ms.Population.pyramid(PYRAMID, "a", max_age=90), "past the closing age"),
        (
            lambda: ms.Population.pyramid(
                PYRAMID, "a", dependent=PYRAMID.assign(state="b", count=9e6)
            ),
            "9,000,000 people are dependent in the band from age 60",
        ),
        (
            lambda: ms.Population.pyramid(PYRAMID, "a", dependent=PYRAMID[:3].assign(state="b")),
            "no row covers the ages from 75",
        ),
    ],
)
def test_bad_people_are_refused(build, message):
    with pytest.raises(ms.InputError, match=message):
        build()


def test_a_wide_open_band_is_not_extrapolated_silently():
    pyramid = pd.DataFrame({"age": ["60-69", "70-79", "80+"], "count": [900, 600, 300]})
    model = ms.Model(["a", "d"], [ms.Transition("a", "d", ms.Constant(1))])
    with pytest.warns(ms.ResultWarning, match="ages from 80 are extrapolated"):
        ms.simulate(model, ms.Population.pyramid(pyramid, "a"), years=1)


def test_migrants_in_a_wide_open_band_are_not_given_one_age_silently():
    migration = [{"age": "60-64", "count": 50}, {"age": "65+", "count": 90}]
    (warning,) = ms.Population.pyramid(PYRAMID, "a", migration=migration).warnings
    assert "open band 65+ is taken to be aged 65" in warning


def test_counts_under_each_sex_are_not_taken_for_one_person():
    with pytest.raises(ms.InputError, match="a column for each sex and no count"):
        ms.Population([{"age": 70, "state": "a", "Hommes": 120, "Femmes": 150}])
