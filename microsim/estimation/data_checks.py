"""Histories that can be read, but probably do not mean what they will be taken to mean."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from microsim.arrays import Flags, Floats
from microsim.errors import InputError
from microsim.model.names import plain

HUMAN_AGE, IMPOSSIBLE_AGE = 130.0, 150.0
"""Beyond the first, times are doubted. Beyond the second, a stated age or birth is wrong."""
VARIED = 5
"""Distinct values, from which it is no accident that all of them are whole."""
UNUSED_AGE = (
    "The time is taken as the age clock, and the column `age` is not used. To use it, name it in "
    "`columns`; otherwise remove it."
)


def on_rows(rows: pd.DataFrame, first: Flags, has_calendar: bool) -> Iterator[str]:
    """`rows` are sorted by person, and `first` marks each person's first."""
    if (oldest := rows["age"].max()) > HUMAN_AGE:
        yield (
            f"The data reaches age {oldest:g}. Rates are per year: if times are in days or months, "
            "give `unit`; if they are calendar years, name an `age` or a `birth` column."
        )
    if (alone := first & np.roll(first, -1)).any():
        yield (
            f"{alone.sum():,} people have a single row, and so no time at risk, starting with "
            f"person {rows['id'][alone].iloc[0]}. If they were followed, add a row for the end."
        )
    yield from _on_spellings(rows["state"].unique())
    yield from _on_weights(rows["weight"].to_numpy()[first])
    if "count" in rows and (rows["weight"] == 1).all():
        yield "The column `count` is not used. If rows stand for that many, name it as `weight`."
    if has_calendar:
        yield from _on_whole_years(*rows[["age", "calendar"]].to_numpy()[first].T)


def _on_spellings(states: Collection[str]) -> Iterator[str]:
    seen: dict[str, str] = {}
    for state in states:
        if (other := seen.setdefault(plain(state), state)) != state:
            yield f"'{other}' and '{state}' are read as two states. If they are one, spell it once."


def _is_whole(values: Floats) -> bool:
    return bool(np.allclose(values, np.round(values), rtol=0, atol=1e-9))


def _on_weights(weights: Floats) -> Iterator[str]:
    """Counts of like records are whole and some are small; scaled weights have a mean of 1."""
    if not (_is_whole(weights) and weights.min() < 10) and abs(weights.mean() - 1) > 0.1:
        yield (
            f"The weights are read as counts, so errors are those of {weights.sum():,.0f} people, "
            f"not {len(weights):,}. Scale survey weights to a mean of 1, and rename a column "
            "`weight` that is no case weight."
        )


def _on_whole_years(ages: Floats, times: Floats) -> Iterator[str]:
    if len(np.unique(np.round(times % 1, 6))) < VARIED:
        return
    for name, values, side in (("age", ages, "low"), ("year of birth", times - ages, "high")):
        if _is_whole(values) and len(np.unique(np.round(values))) >= VARIED:
            yield (
                f"Each {name} is a whole number, and is taken as exact. If it was rounded down, "
                f"add 0.5: otherwise ages are half a year too {side} on average."
            )


def on_status(spells: pd.DataFrame) -> Iterator[str]:
    """Survival programs mark a censoring in a column of its own."""
    if (spells["from"] == spells["to"]).any():
        return
    for name in spells.columns:
        if plain(name) in ("status", "event", "censored") and spells[name].nunique() == 2:
            yield (
                f"Every spell ends with a move, and the column '{name}' is not read as a "
                "censoring. If it is one, leave `to` empty where the spell is censored."
            )


def refuse_lengths(rows: pd.DataFrame, first: Flags) -> None:
    """A column that happens to be called `duration` often holds the length of each spell."""
    followed = np.flatnonzero(first & ~np.roll(first, -1))
    ages, before = rows["age"].to_numpy(), rows["duration"].to_numpy()[followed]
    lengths = ages[followed + 1] - ages[followed]
    # In any unit, and however rounded, lengths go with the time to the next row.
    varied = min(len(np.unique(before)), len(np.unique(np.round(lengths, 6)))) >= 2 * VARIED
    if varied and np.corrcoef(before, lengths)[0, 1] > 0.9:
        raise InputError(
            "the column `duration` looks like the length of each spell",
            "It is read as the time already spent in the state at a person's first row. Rename "
            "it, or confirm it by naming it in `columns`.",
            key=("columns",),
        )
