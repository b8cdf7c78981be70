import numpy as np
import pandas as pd
import pytest

from microsim.errors import InputError
from microsim.plots.ages import plot_mortality_gaps, plot_prevalence, plot_pyramid, prevalence


def extents(ax):
    sides = [layer.get_paths()[0].vertices[:, 0] for layer in ax.collections]
    return [(side.min(), side.max()) for side in sides]


def test_pyramid_has_men_on_the_left_and_the_most_dependent_at_the_centre(by_age, model, ax):
    plot_pyramid(by_age, model, 2030, ax=ax)
    assert extents(ax) == [(-5, 0), (-19, -5), (-100, -10), (0, 15), (15, 57), (30, 300)]


def test_pyramids_can_share_a_scale(by_age, model, new_axes):
    first, last = (
        plot_pyramid(by_age, model, time, scale_with=[2030, 2040], ax=new_axes())
        for time in (2030, 2040)
    )
    assert first.get_xlim() == last.get_xlim()
    assert first.get_xlim()[1] >= 600


def test_pyramid_with_no_sex_has_one_side(by_age, model, ax):
    plot_pyramid(by_age[by_age["sex"] == "male"].assign(sex="all"), model, 2030, ax=ax)
    assert ax.get_xlim()[0] == 0
    assert not ax.texts


def test_a_time_outside_the_run_is_refused(by_age, model, ax):
    with pytest.raises(InputError, match="from 2030 to 2040"):
        plot_pyramid(by_age, model, 2050, ax=ax)


def test_prevalence_is_the_dependent_share_at_both_ends(by_age, model, ax):
    plot_prevalence(by_age, model, ax=ax)
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert names == ["2030, women", "2030, men", "2040, women", "2040, men"]
    assert ax.lines[0].get_ydata() == pytest.approx(np.arange(10, 20) / 100)


def test_a_cohort_is_followed_through_its_ages(by_age, model, ax):
    cohort = by_age.query("time == 2030 and sex == 'male'")
    plot_prevalence(cohort.assign(time=cohort["age"] - 70, sex="all"), model, ax=ax)
    (line,) = ax.lines
    assert list(line.get_xdata()) == list(range(70, 80))


def test_the_error_of_a_share_is_binomial_when_nobody_has_died(model):
    se = np.sqrt(400 * 0.2 * 0.8)
    rows = pd.DataFrame({"age": 70, "state": ["well", "mild"], "count": [320, 80], "se": se})
    assert prevalence(rows, model).loc[70, "se"] == pytest.approx(np.sqrt(0.2 * 0.8 / 400))


def test_mortality_gaps_add_up_over_the_years(ax):
    gaps = pd.DataFrame(
        {"sex": "all", "age": [90, 90, 99], "life_table": [10, 10, 5], "model": [12, 13, 1]}
    )
    assert [bar.get_height() for bar in plot_mortality_gaps(gaps, ax=ax).patches] == [5, -4]
