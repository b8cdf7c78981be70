"""Exact histories as spells: stretches of time in one state, each ended by a move or not."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from microsim.arrays import Floats, Ints
from microsim.errors import InputError, check_known
from microsim.estimation.observations import MISSED, Observations
from microsim.model.clocks import CLOCKS, INSTANT
from microsim.model.model import Model
from microsim.model.names import plain

UNCENSORED = 0.05
"""The share of histories that rounded times may leave ending on a move."""
RESERVED = (
    *("from", "to", "state", "time", "age", "calendar", "duration", "weight", "value", "se"),
    *("lower", "upper", "events", "at_risk", "exposure", "rate", "person", "length", "cell"),
)
"""Columns of spells and of results, which cannot also be groups."""
CENSORINGS = ("alive", "censored", "censor", "cens", "censure", "lost", "vivant")
"""What people write, in any case, on a last row that is no move."""

Group = dict[str, Any]
"""The value of each `by` column."""


def spells_of(observations: Observations, model: Model | None = None) -> pd.DataFrame:
    """One row for each two successive rows of a person, under the label of the later.

    It has the earlier row's columns (clocks, state, weight, covariates), with `person`, `length`,
    `exit_age` and `to`. Where `to` repeats `state` there was no move: the person is censored, or
    carries on in the next spell with the duration clock still running. Given a model, a state or
    a move that it lacks is an error.
    """
    missing = (observations.rows["state"] == MISSED).to_numpy()
    observations.refuse(missing, "the state is missing", 'Give it, or use the scheme "panel".')
    if model is not None:
        _check_moves(observations, model)
    return pairs_of(observations)


def pairs_of(observations: Observations) -> pd.DataFrame:
    """The same table with no check, as suits a panel, where a pair is not a spell."""
    rows, first = observations.rows, observations.is_first
    states = rows["state"].to_numpy(dtype=object)
    moved = states != np.roll(states, 1)
    ages = rows["age"].to_numpy()
    entry = np.maximum.accumulate(np.where(first | moved, np.arange(len(rows)), 0))
    durations = ages - ages[entry] + rows["duration"].to_numpy()[entry]
    opens, closes = ~observations.is_last, ~first
    spells = rows[opens].assign(
        person=observations.person[opens],
        duration=durations[opens],
        length=ages[closes] - ages[opens],
        exit_age=ages[closes],
        to=states[closes],
    )
    return spells.set_axis(rows.index[closes])


def _check_moves(observations: Observations, model: Model) -> None:
    observations.check_states(list(model.states))
    states = pd.Index(model.states).get_indexer(observations.rows["state"])
    allowed = np.eye(len(model.states), dtype=bool)
    allowed[model.sources, model.targets] = True
    observations.refuse(
        ~observations.is_first & ~allowed[np.roll(states, 1), states],
        "the move {before} → {state} is not in the model",
        'Add the transition or correct the row; if states are seen only at visits, use "panel".',
    )


def ending_notes(observations: Observations, model: Model | None = None) -> list[str]:
    """A file of moves alone loses the time after each person's last one.

    With no model, the living states are those in which someone spends time.
    """
    rows, last = observations.rows, observations.is_last
    states = rows["state"].to_numpy(dtype=object)
    living = model.living_states if model else list(set(states[~last]))
    moved = last & ~observations.is_first & (states != np.roll(states, 1))
    moved &= rows["state"].isin(living).to_numpy()
    if moved.sum() <= max(UNCENSORED * observations.people, 1):
        return []
    return [
        f"{moved.sum():,} histories end on a move into a living state, starting with person "
        f"{rows['id'][moved].iloc[0]}. If people were followed after it, rates are too high: add a "
        "last row that repeats the state when observation ends."
    ]


def weighted_spells(observations: Observations, by: Sequence[str]) -> pd.DataFrame:
    """The spells that count: a weight of 0 is a frequency of 0."""
    for k, name in enumerate(by):
        check_known(name, observations.rows.columns.difference(RESERVED), "column", "by", k)
        missing = observations.rows[name].isna().to_numpy() & ~observations.is_last
        observations.refuse(missing, f"{name} is missing", "Give it, or a label such as 'unknown'.")
    spells = spells_of(observations)
    spells = spells[spells["weight"].to_numpy() > 0]
    if spells.empty:
        raise InputError("nobody is followed for any time", "Give two rows or more a person.")
    return spells


def is_censoring(state: str) -> bool:
    return plain(state) in CENSORINGS


def refuse_censored_states(observations: Observations) -> None:
    """Such a word is a state only if someone spends time in it."""
    states = observations.rows["state"]
    words = set(filter(is_censoring, states.unique())) - set(states[~observations.is_last].unique())
    remedy = "Repeat the last state to censor an exact history; a panel needs a likelihood fit."
    censored = states.isin(list(words)).to_numpy() & ~observations.is_first
    observations.refuse(censored, "'{state}' is not a state", remedy)


def states_of(spells: pd.DataFrame) -> list[str]:
    """Those that people spend time in, as they first appear, and then the others."""
    return list(dict.fromkeys([*spells["state"].unique(), *spells["to"].unique()]))


def moves_of(spells: pd.DataFrame) -> list[tuple[str, str]]:
    moves = spells.loc[(spells["state"] != spells["to"]).to_numpy(), ["state", "to"]]
    return sorted(moves.drop_duplicates().itertuples(index=False, name=None))


def groups_of(table: pd.DataFrame, by: Sequence[str]) -> Iterator[tuple[Group, pd.DataFrame]]:
    if not by:
        yield {}, table
        return
    for values, part in table.groupby(list(by), observed=True):
        yield dict(zip(by, values, strict=True)), part


def split_spells(
    spells: pd.DataFrame, readings: Floats, breaks: Floats
) -> tuple[pd.DataFrame, Ints]:
    """Shorter spells that cross no break, and the band of each: 0 is before the first break.

    The breaks are on any clock, given by its `readings` at the start of each spell. A move exactly
    at a break falls in the band that it ends.
    """
    origin, bands, since, lengths = cut(readings, spells["length"].to_numpy(), breaks)
    pieces = spells.iloc[origin].reset_index(drop=True)
    clocks = {clock: pieces[clock] + since for clock in CLOCKS}
    reached = pieces["to"].where(np.diff(origin, append=-1) != 0, pieces["state"])
    return pieces.assign(**clocks, length=lengths, to=reached), bands


def cut(starts: Floats, lengths: Floats, breaks: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """Stretches cut at the breaks: each piece's stretch, band, time into the stretch and length."""
    first = np.searchsorted(breaks, starts + INSTANT, side="right")
    last = np.maximum(np.searchsorted(breaks, starts + lengths - INSTANT), first)
    origin, k = repeats(last - first + 1)
    bands, edges = first[origin] + k, np.append(breaks, np.inf)
    opens = np.where(k == 0, 0.0, edges[bands - 1] - starts[origin])
    closes = np.where(bands == last[origin], lengths[origin], edges[bands] - starts[origin])
    return origin, bands, opens, closes - opens


def repeats(counts: Ints) -> tuple[Ints, Ints]:
    """Each position as often as its count says, and the number of each repeat from 0."""
    origin = np.repeat(np.arange(len(counts)), counts)
    return origin, np.arange(len(origin)) - (np.cumsum(counts) - counts)[origin]
