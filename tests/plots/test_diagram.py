from itertools import pairwise, permutations

import numpy as np
import pytest
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon

import microsim as ms
from microsim.plots.diagram import plot_states


def model_of(living, deaths, reversible):
    alive, dead = [f"s{k}" for k in range(living)], [f"d{k}" for k in range(deaths)]
    moves = [*(permutations(alive, 2) if reversible else pairwise(alive))]
    moves += [(state, death) for state in alive for death in dead]
    return ms.Model(alive + dead, [ms.Transition(*move, ms.Constant(0.1)) for move in moves])


def of_kind(ax, kind):
    return [patch for patch in ax.patches if type(patch) is kind]


@pytest.mark.parametrize(
    "shape",
    [(1, 1, False), (1, 3, False), (2, 0, True), (4, 1, True), (7, 2, True), (19, 1, False)],
)
def test_each_arrow_joins_its_two_states_and_crosses_no_box(shape, ax):
    model = model_of(*shape)
    plot_states(model, ax=ax)
    names = [text.get_text() for text in ax.texts]
    boxes = dict(zip(names, (box.get_bbox() for box in of_kind(ax, FancyBboxPatch)), strict=True))
    assert sorted(boxes) == sorted(model.states)
    arrows = zip(model.transitions, of_kind(ax, PathPatch), of_kind(ax, Polygon), strict=True)
    for move, shaft, head in arrows:
        *_, (curve, _) = shaft.get_path().iter_bezier()
        points = curve(np.linspace(0, 1, 30))
        assert boxes[move.source].padded(1e-6).contains(*points[0])
        assert boxes[move.target].padded(1e-6).contains(*head.get_xy()[0])
        assert not any(box.padded(-1e-6).count_contains(points) for box in boxes.values())
        assert ax.viewLim.count_contains(points) == len(points)


def test_sojourns_are_told_from_intensities(ax):
    moves = [
        ms.Transition("a", "b", ms.Constant(0.1)),
        ms.Transition("b", "c", probability=1, sojourn=ms.Weibull(2, scale=3)),
    ]
    plot_states(ms.Model(["a", "b", "c"], moves), labels={"a": r"$\nosuchcommand$"}, ax=ax)
    ax.figure.draw_without_rendering()
    assert [shaft.get_linestyle() for shaft in of_kind(ax, PathPatch)] == ["-", "--"]
    assert len(ax.get_legend().get_texts()) == 2
