import pandas as pd

from microsim.plots.distribution import plot_distribution

VALUES = {"mean": 40, "q5": 0, "q25": 10, "q50": 30, "q75": 60, "q95": 110, "q99.5": 200}
TABLE = pd.DataFrame({"name": "care", "statistic": list(VALUES), "value": list(VALUES.values())})


def test_the_box_is_drawn_at_the_quantiles(ax):
    (box,) = plot_distribution(TABLE, ax=ax).patches
    assert (box.get_x(), box.get_width()) == (10, 50)
    assert [list(line.get_xdata()) for line in ax.lines[:4]] == [[40], [0, 110], [30], [200]]


def test_an_exact_result_shows_its_mean_alone(ax):
    plot_distribution(TABLE.head(1), ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Mean"]
