import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

from microsim.errors import InputError
from microsim.plots.series import plot_cashflows, plot_counts, plot_dependent


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def heights(collection, x):
    points = collection.get_paths()[0].vertices
    found = points[points[:, 0] == x, 1]
    return found.min(), found.max()


def flows(**amounts):
    rows = [(t, name, x, 0.0) for name, each in amounts.items() for t, x in enumerate(each)]
    return pd.DataFrame(rows, columns=["time", "name", "amount", "se"])


def totals_of(counts):
    dependent = counts[counts["state"].isin(["mild", "severe"])]
    return dependent.groupby("time")[["count", "se"]].sum().reset_index().assign(total="dependent")


def test_lines_are_the_counts_of_the_living_states(counts, model, ax):
    plot_counts(counts, model, ax=ax)
    assert legend_of(ax) == ["well", "mild", "severe"]
    assert ax.lines[1].get_xydata().tolist() == [[2030, 8], [2031, 15], [2032, 20]]
    assert heights(ax.collections[1], 2032) == pytest.approx((20 - 1.96, 20 + 1.96))
    assert ax.get_xlabel() == "Year"


def test_exact_counts_have_no_band(counts, model, ax):
    assert not plot_counts(counts.assign(se=0.0), model, ax=ax).collections


def test_an_unknown_state_is_refused(counts, model, ax):
    with pytest.raises(InputError, match="Did you mean 'severe'"):
        plot_counts(counts, model, states=["sever"], ax=ax)


def test_a_single_date_gets_bars(counts, model, ax):
    plot_counts(counts[counts["time"] == 2030], model, ax=ax)
    assert [bar.get_height() for bar in ax.patches] == [90, 8, 2]


def test_dependent_states_stack_up_to_their_total(counts, model, ax):
    references = [("Survey", {2031: 12, 1900: 1})]
    plot_dependent(counts, totals_of(counts), model, references=references, ax=ax)
    assert [heights(layer, 2032) for layer in ax.collections[:2]] == [(0, 9), (9, 29)]
    total, points = ax.lines
    assert list(total.get_ydata()) == [10, 20, 29]
    assert points.get_xydata().tolist() == [[2031, 12]]
    assert legend_of(ax) == ["mild", "severe", "Survey"]


def test_a_state_keeps_its_colour_whatever_is_beside_it(counts, model, new_axes):
    alone = plot_counts(counts, model, states=["severe"], ax=new_axes())
    stacked = plot_dependent(counts, totals_of(counts), model, ax=new_axes())
    assert alone.lines[0].get_color() == to_hex(stacked.collections[0].get_facecolor()[0])


def test_negative_cash_flows_are_in_view(ax):
    plot_cashflows(flows(care=[3e6, 4e6], premium=[-2e6, -1e6]), ax=ax)
    assert np.array_equal(ax.lines[1].get_ydata(), [-2e6, -1e6])
    assert ax.get_ylim()[0] < -2e6
    assert ax.yaxis.get_major_formatter()(-2e6) == "−2 M"
    assert ax.get_xlabel() == "Years from the start"


def test_no_cash_flows_is_said(ax):
    assert plot_cashflows(flows(), ax=ax).texts[0].get_text() == "No cash flows"


def test_names_stay_text(ax):
    names = ["_hidden", r"$\nosuchcommand$"]
    plot_cashflows(flows(**{name: [1.0, 2.0] for name in names}), currency="$_$", ax=ax)
    ax.figure.draw_without_rendering()  # Typesetting either would raise.
    assert legend_of(ax) == names


def test_without_axes_the_figure_is_pyplots(counts, model):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = plot_counts(counts, model).figure
    assert figure is pyplot.gcf()
    pyplot.close(figure)
