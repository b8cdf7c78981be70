import warnings

import pytest

from microsim.errors import ResultWarning, announce, unannounced


def test_a_warning_points_at_the_first_line_outside_the_package():
    with pytest.warns(ResultWarning, match="doubtful") as caught:
        announce(["doubtful"])
    assert [warning.filename for warning in caught] == [__file__]


def test_only_result_warnings_are_held_back():
    with pytest.warns(UserWarning, match="other") as caught, unannounced():
        announce(["doubtful"])
        warnings.warn("other", stacklevel=1)
    assert len(caught) == 1
