"""Exact histories as spells: stretches of time in one state, each ended by a move or not."""

import numpy as np
import pandas as pd

from microsim.estimation.observations import MISSED, Observations
from microsim.estimation.suspicions import on_endings
from microsim.model.model import Model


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


def ending_notes(observations: Observations, model: Model | None = None) -> list[str]:
    """With no model, the living states are those in which someone spends time."""
    rows = observations.rows
    living = model.living_states if model else set(rows["state"][~observations.is_last])
    return on_endings(rows, observations.is_first, living)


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
