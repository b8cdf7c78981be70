"""Values that change on 1 January of some years."""

from collections.abc import Mapping

import numpy as np

from microsim.arrays import Floats, Ints
from microsim.errors import InputError, check_number, check_whole

Dated = float | Mapping[int, float]
"""A number, or numbers by calendar year: each holds from its year until the next one given."""


def check_dated(value: Dated, *key: str | int, least: float = -np.inf) -> None:
    if not isinstance(value, Mapping):
        check_number(value, *key, least=least)
        return
    if not value:
        raise InputError("no year is given", "Write it as { 2026 = 100, 2030 = 120 }.", key=key)
    for year, number in value.items():
        check_whole(year, *key, least=0, most=9999)
        check_number(number, *key, str(year), least=least)


def by_year(value: Dated, years: Ints, *key: str | int) -> Floats:
    if not isinstance(value, Mapping):
        return np.full(len(years), float(value))
    dates = sorted(value)
    if years.min() < dates[0]:
        raise InputError(
            f"the first value is for {dates[0]}, but the run starts in {years.min()}",
            f"Give one for {years.min()} too, or correct the run's `start`.",
            key=key,
        )
    values = np.array([value[date] for date in dates], dtype=float)
    return values[np.searchsorted(dates, years, side="right") - 1]
