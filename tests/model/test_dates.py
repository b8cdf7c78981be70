from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

import microsim as ms
from microsim.model.dates import dates, holds_dates


def column(*cells):
    return pd.DataFrame({"birth": cells}, index=range(2, len(cells) + 2))


@pytest.mark.parametrize(
    "cell",
    [
        *("1950-04-03", "1950/4/3", "19500403", 19500403.0, "1950-04-03T00:00:00+02:00"),
        *("3 April 1950", "3 avr. 1950", "03APR1950", "3-Apr-1950", "April 3rd, 1950"),
        *("Monday, April 3, 1950", "1950-04-03 12:00 AM", date(1950, 4, 3), datetime(1950, 4, 3)),
    ],
)
def test_spellings_that_say_which_is_the_month(cell):
    assert holds_dates(column(cell)["birth"])
    assert dates(column(cell), "birth")[2] == pd.Timestamp(1950, 4, 3)


def test_the_order_comes_from_the_caller_or_from_any_date_in_the_table():
    table = column("03/04/1950")
    with pytest.raises(ms.InputError, match=r'row 2: .*either way round.*dates = "dmy"'):
        dates(table, "birth")
    assert dates(table, "birth", "mdy")[2].month == 3
    assert dates(table.assign(issue="25.12.2001"), "birth")[2].month == 4
    assert dates(table.assign(issue="12/25/2001"), "birth")[2].month == 3


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["25/04/1950", "04/25/1950"], "day first, but '04/25/1950' in row 3"),
        (["25/04/50"], "century"),
        (["1950-02-30"], "not a date"),
        (["1950-02-03", None], "row 3: .*not a date"),
        ([18356.0], "'18356' is not a date"),
        (["3 jui 1950"], "not a date"),
    ],
)
def test_what_is_not_a_date(cells, message):
    with pytest.raises(ms.InputError, match=message):
        dates(column(*cells), "birth")


def test_random_dates_come_back_from_every_format():
    days = pd.Timestamp(1900, 1, 1) + pd.to_timedelta(
        np.random.default_rng(1).integers(0, 50_000, 200), unit="D"
    )
    for spelling in ("%d/%m/%Y", "%m-%d-%Y", "%d %B %Y", "%b %d, %Y", "%Y%m%d"):
        assert list(dates(column(*days.strftime(spelling)), "birth")) == list(days)
