"""Saving for care instead of insuring it, as in the Portuguese paper's table."""

from collections.abc import Iterable, Mapping

import pandas as pd

from microsim.actuarial.clauses import check_growth
from microsim.errors import check_number


def monthly_saving(target: float, years: float, rate: float = 0.03) -> float:
    """S i / ((1 + i)^(12n + 1) − 1), with i = `rate` / 12: what reaches S in n years.

    There is a payment in the first month and another on the last day. The saver survives.
    """
    check_number(target, "target")
    check_number(years, "years", least=0)
    check_growth(rate, "rate")
    payments, monthly = round(12 * years) + 1, rate / 12
    return target * monthly / ((1 + monthly) ** payments - 1) if rate else target / payments


def savings_table(
    costs: Mapping[float, float], ages: Iterable[float], rate: float = 0.03
) -> pd.DataFrame:
    """The monthly saving from each of `ages`, for each later age whose cost of care is given."""
    rows = [
        (age, later, cost, monthly_saving(cost, later - age, rate))
        for age in ages
        for later, cost in costs.items()
        if age < later
    ]
    return pd.DataFrame(rows, columns=["age", "care_from", "cost", "monthly_saving"])
