"""From a pyramid, and the dependent people in it, to groups by sex, single age and state."""

import math

import numpy as np
import pandas as pd

from microsim.arrays import Floats, Ints
from microsim.errors import InputError
from microsim.model.columns import (
    NO_SEX,
    check_adjacent,
    check_columns,
    labels,
    numbers,
    refuse_empty,
    refuse_rows,
    sexes,
    whole_bands,
)
from microsim.population.records import DRAWN
from microsim.population.ungrouping import fit_margins, ungroup


def pyramid_of(pyramids: pd.DataFrame, year: int, setting: str) -> pd.DataFrame:
    """The rows for 1 January of `year`. `setting` is the key that gave the year."""
    first, stop = whole_bands(pyramids, "year")
    wanted = (first == year) & (stop == year + 1)
    if not wanted.any():
        years = f"{first.min():g} to {first.max():g}"
        remedy = f"Set {setting} from {years}, or pick a year with `where`."
        raise InputError(f"there is no pyramid for {year}", remedy)
    return pyramids[wanted].drop(columns="year")


def single_ages(pyramid: pd.DataFrame, max_age: float, youngest: int = 0) -> pd.DataFrame:
    """The columns sex, age and count, by completed age from `youngest` up to `max_age`."""
    check_columns(pyramid, ["age", "count"], ["sex"])
    low, high = whole_bands(pyramid, "age")
    rows = pyramid.assign(low=low, high=high, count=numbers(pyramid, "count", least=0))
    closing = math.floor(max_age)
    beyond = (low >= closing) | (np.isfinite(high) & (high > closing))
    refuse_rows(
        rows,
        beyond & (rows["count"].to_numpy() > 0),
        f"age '{{age}}' goes past the closing age of {max_age:g}",
        "Raise max_age, or end the pyramid with an open band such as 100+.",
    )
    if not rows["count"].any():
        raise InputError("every count is 0", "Give at least one person.")
    parts, rows = [], rows[low < closing]
    for sex, unsorted in rows.groupby(sexes(rows).to_numpy()):
        part = unsorted.sort_values("low")
        if len(part) < 3 and np.isinf(part["high"]).any():
            cause = "an open band cannot be graduated from so few bands"
            raise InputError(cause, "Give at least two before it, or close it, as in 60-99.")
        ages, band_of = _ages_in(part, closing)
        counts = part["count"].to_numpy()
        counts = counts if len(ages) == len(part) else ungroup(counts, band_of)
        parts.append(pd.DataFrame({"sex": sex, "age": ages, "count": counts}))
    table = pd.concat(parts, ignore_index=True)
    if NO_SEX in table["sex"].to_numpy() and table["sex"].nunique() > 1:
        remedy = "Remove the rows for both sexes together, or give each a sex."
        raise InputError("some rows have a sex and some do not", remedy)
    return table[table["age"] >= youngest].reset_index(drop=True)


def open_band_warnings(pyramid: pd.DataFrame) -> list[str]:
    """On French data, a band open from 85 puts over ten times too many people above 105."""
    low, high = whole_bands(pyramid, "age")
    found = [
        f"The pyramid's ages from {age:g} are extrapolated from one open band, and its oldest "
        "people are probably too many. Give bands up to 95+ if you have them."
        for age in np.unique(low[np.isinf(high) & (low < 95)])
    ]
    last, counts = low.max(), numbers(pyramid, "count")
    width = (high - low)[low == last].max()
    before = counts[(low == last - width) & (high == last)].sum()
    if np.isfinite(width) and last >= 80 and 100 < 1.2 * before < counts[low == last].sum():
        found.append(
            f"The pyramid has more people in its last band, from age {last:g}, than in the one "
            f"before. If that band stands for all the ages above, label it {last:g}+."
        )
    return found


def _ages_in(bands: pd.DataFrame, closing: float) -> tuple[Ints, Ints]:
    low, high = bands["low"].to_numpy(), bands["high"].to_numpy()
    check_adjacent(low, high, "age")
    ages = np.arange(low[0], min(high[-1], closing), dtype=np.int64)
    return ages, np.searchsorted(low, ages, side="right") - 1


def state_shares(pyramid: pd.DataFrame, dependent: pd.DataFrame) -> pd.DataFrame:
    """The share of each sex and single age in each dependent state, with its time in state.

    `dependent` has a `count` or a `prevalence` by age or band, state and optionally sex.
    """
    check_columns(dependent, ["age", "state"], ["sex", "count", "prevalence", "duration"])
    if ("count" in dependent) == ("prevalence" in dependent):
        raise InputError("the table needs a `count` or a `prevalence` column", "Give exactly one.")
    measure = "count" if "count" in dependent else "prevalence"
    low, high = whole_bands(dependent, "age")
    rows = dependent.assign(low=low, high=high, sex=sexes(dependent))
    rows[measure] = numbers(dependent, measure, least=0)
    refuse_empty(rows, "state")
    rows["state"] = labels(rows["state"])
    repeated = rows.duplicated(["sex", "low", "state"]).to_numpy()
    refuse_rows(rows, repeated, "an earlier row is for the same people", "Keep one of them.")
    given, present = set(rows["sex"]), set(pyramid["sex"])
    if given not in ({NO_SEX}, present):
        raise other_sexes(given, present, "Give the same in both, or no sex in this table.")
    parts = []
    for sex, part in rows.groupby("sex"):
        people = pyramid if sex == NO_SEX else pyramid[pyramid["sex"] == sex]
        shares = _shares_of(people.groupby("age")["count"].sum(), part, measure)
        parts += [shares.assign(sex=each) for each in people["sex"].unique()]
    return pd.concat(parts, ignore_index=True)


def other_sexes(given: set[str], present: set[str], remedy: str) -> InputError:
    table, pyramid = (
        " and ".join("no sex" if sex == NO_SEX else f"{sex}s" for sex in sorted(own))
        for own in (given, present)
    )
    return InputError(f"the table has rows for {table}, and the pyramid for {pyramid}", remedy)


def _shares_of(people: pd.Series, rows: pd.DataFrame, measure: str) -> pd.DataFrame:
    youngest, closing = people.index.min(), people.index.max() + 1
    outside = (rows["low"] < youngest) | (rows["low"] >= closing)
    cause = f"age '{{age}}' is outside the pyramid's ages, {youngest} to {closing - 1}"
    refuse_rows(rows, outside.to_numpy(), cause, "Remove the row, or widen the pyramid.")
    bands = rows[["low", "high"]].drop_duplicates().sort_values("low")
    ages, band_of = _ages_in(bands, closing)
    if ages[-1] + 1 < closing:
        remedy = f"Add rows up to the pyramid's last age, or an open band such as {ages[-1] + 1}+."
        raise InputError(f"no row covers the ages from {ages[-1] + 1}", remedy)
    exposure = people.loc[ages].to_numpy()
    sizes = np.bincount(band_of, exposure)
    wanted = rows.pivot(index="low", columns="state", values=measure).fillna(0.0)
    totals = wanted.to_numpy() * (sizes[:, None] if measure == "prevalence" else 1)
    for k in np.flatnonzero(totals.sum(axis=1) > sizes * (1 + 1e-12))[:1]:
        raise InputError(
            f"{totals[k].sum():,.0f} people are dependent in the band from age "
            f"{wanted.index[k]:g}, which has {sizes[k]:,.0f} people in all",
            "Check both tables; a prevalence is a fraction, not per cent.",
            row=rows.index[rows["low"] == wanted.index[k]][0],
        )
    counts = _split(exposure, band_of, totals)
    shares = counts / np.where(exposure > 0, exposure, 1)[:, None]
    table = pd.DataFrame(shares, columns=wanted.columns).assign(age=ages, low=wanted.index[band_of])
    durations = rows[["low", "state"]].assign(duration=rows.get("duration", DRAWN))
    durations["duration"] = durations["duration"].astype(object).fillna(DRAWN)
    long = table.melt(["age", "low"], var_name="state", value_name="share")
    long = long.merge(durations, on=["low", "state"]).drop(columns="low")
    return long[long["share"] > 0]


def _split(exposure: Floats, band_of: Ints, totals: Floats) -> Floats:
    """Counts by age and state that keep each band's totals and never exceed an age's people."""
    rest = np.maximum(np.bincount(band_of, exposure) - totals.sum(axis=1), 0)
    totals = np.column_stack([totals, rest])
    counts = np.column_stack([ungroup(column, band_of, exposure) for column in totals.T])
    for band, wanted in enumerate(totals):
        inside = band_of == band
        counts[inside] = fit_margins(counts[inside], exposure[inside], wanted)
    return counts[:, :-1]


def split_by_state(people: pd.DataFrame, shares: pd.DataFrame | None, state: str) -> pd.DataFrame:
    """Give each row's dependent share to its states, and the rest to `state`."""
    # These rows stand in no file, so no error should give them a number.
    people = people.set_axis([None] * len(people))
    rest = people.assign(state=state, duration=0.0)
    if shares is None:
        return rest
    if state in set(shares["state"]):
        remedy = "Remove its rows: it holds everyone who is in no other state."
        raise InputError(f"the table of dependent people lists '{state}'", remedy)
    dependent = people.merge(shares, on=["sex", "age"])
    dependent["count"] *= dependent.pop("share")
    taken = people.merge(
        shares.groupby(["sex", "age"], as_index=False)["share"].sum(), how="left", on=["sex", "age"]
    )
    rest["count"] *= np.maximum(1 - taken["share"].fillna(0).to_numpy(), 0)
    return pd.concat([rest, dependent.set_axis([None] * len(dependent))])
