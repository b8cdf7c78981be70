"""Life tables, cut down to the rates or probabilities that a hazard needs."""

import numpy as np
import pandas as pd

from microsim.errors import InputError
from microsim.model.columns import bands, check_columns, numbers, refuse_rows, whole_bands
from microsim.model.names import plain

_DERIVED = ("survivors", "lx", "dx", "px", "ax", "tx", "ex", "esperancedevie", "lifeexpectancy")


def hazard_rows(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The table without the columns that follow from its probabilities, and notes of what went."""
    if "rate" not in table and "probability" not in table:
        if "survivors" not in table:
            return table, []
        derived = [name for name in table if plain(name) in _DERIVED and name != "survivors"]
        return from_survivors(table.drop(columns=derived)), ["probabilities from the survivors"]
    derived = [name for name in table if plain(name) in _DERIVED]
    notes = [f"not used: {', '.join(derived)}"] if derived else []
    return table.drop(columns=derived), notes


def from_policy_years(table: pd.DataFrame) -> pd.DataFrame:
    """Policy year 1 is duration 0 to 1."""
    if "policy_year" not in table or "duration" in table:
        return table
    low, high = whole_bands(table, "policy_year")
    refuse_rows(table, low < 1, "policy years count from 1", "Head the column `duration`.")
    durations = [f"[{a - 1:g},{b - 1:g})" for a, b in zip(low, high, strict=True)]
    return table.drop(columns="policy_year").assign(duration=durations)


def from_survivors(table: pd.DataFrame) -> pd.DataFrame:
    """Annual probabilities, q = 1 − (l(x + n) / l(x))^(1/n), with 1 once nobody is left.

    The last age gives none. A table by generation may start each one at a later age.
    """
    clock = "duration" if "duration" in table else "age"
    check_columns(table, [clock])
    rows = table.assign(start=bands(table, clock)[0]).sort_values("start", kind="stable")
    others = [name for name in table if name not in (clock, "survivors")]
    series = rows.groupby(others, dropna=False).ngroup() if others else rows["start"] * 0
    series = series.to_numpy()
    alive = np.zeros(len(rows))
    given = rows["survivors"].notna().to_numpy()
    alive[given] = numbers(rows[given], "survivors", least=0)
    begun = pd.Series(alive).groupby(series).cummax().to_numpy() > 0
    rows = rows.assign(alive=alive, given=given)[begun]
    after = rows[["alive", "start", "given"]].groupby(series[begun]).shift(-1)
    rows = rows.assign(**{f"next_{name}": after[name].to_numpy() for name in after})
    rows = rows[rows["next_start"].notna().to_numpy()]
    _check_survivors(rows, clock)
    ratio = (rows["next_alive"] / rows["alive"].where(rows["alive"] > 0)).fillna(0)
    years = rows["next_start"] - rows["start"]
    ends = zip(rows["start"], rows["next_start"], strict=True)
    ages = rows["start"] if (years == 1).all() else [f"[{a:.15g},{b:.15g})" for a, b in ends]
    found = rows[others].assign(**{clock: ages, "probability": 1 - ratio ** (1 / years)})
    return with_early_ages(found) if "birth_year" in found and clock == "age" else found


def _check_survivors(rows: pd.DataFrame, clock: str) -> None:
    if rows.empty:
        raise InputError("the survivors give no probability", "Give them at two ages or more.")
    repeated = (rows["next_start"] == rows["start"]).to_numpy()
    refuse_rows(rows, repeated, f"two rows are for {clock} {{start}}", "Keep one of them.")
    cause = f"the survivors rise after {clock} {{start}}"
    rising = (rows["next_alive"] > rows["alive"]).to_numpy()
    refuse_rows(rows, rising, cause, "Correct them; a cell may be missing.")
    # An empty cell ends a series only once it has all but died out.
    cut = ~rows["next_given"].astype(bool) & (rows["alive"] > 1e-3 * rows["alive"].max())
    refuse_rows(rows, cut.to_numpy(), f"the survivors stop at {clock} {{start}}", "Give the rest.")


def with_early_ages(table: pd.DataFrame) -> pd.DataFrame:
    """Complete a table by generation that begins in some calendar year, such as TGF05 in 1996.

    The cells before that year take their generation's first value, and a `year` column keeps any
    run out of them.
    """
    if "year" in table or not pd.api.types.is_numeric_dtype(table["age"]):
        return table
    others = [name for name in table if name not in ("age", "probability")]
    firsts = table.sort_values("age").drop_duplicates(others)
    youngest = table["age"].min()
    late = firsts[(firsts["age"] > youngest).to_numpy()]
    if late.empty:
        return table
    year = (bands(late, "birth_year")[0] + late["age"]).max()
    gaps = (late["age"] - youngest).to_numpy(dtype=int)
    if gaps.max() > 200:
        raise InputError("the ages are more than 200 years apart", "Give them in years.")
    early = late.iloc[np.repeat(np.arange(len(late)), gaps)]
    early = early.assign(age=youngest + np.concatenate([np.arange(gap) for gap in gaps]))
    return pd.concat([early, table]).assign(year=f"{year:g}+")
