import pytest
from histories import FLAT_TEMPLATE, rows

import microsim as ms


def test_the_first_look_follows_the_order_of_the_model():
    data = rows((1, 0, "b"), (1, 1, "d"), (2, 0, "a"), (2, 2, "b"), (2, 3, "d"))
    for table in ms.first_look(FLAT_TEMPLATE, data).tables.values():
        assert table["from"].unique().tolist() == ["a", "b"]


def test_histories_that_end_on_a_move_are_warned_of():
    data = rows((1, 0, "a"), (1, 1, "b"), (2, 0, "a"), (2, 2, "b"))
    with pytest.warns(ms.ResultWarning, match="2 histories end on a move into a living state"):
        ms.first_look(FLAT_TEMPLATE, data)
