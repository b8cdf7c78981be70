"""Paths as a table, with one row for each observation."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from microsim.engines.projection import Projection
from microsim.engines.thinning.sampler import STAYS, Paths


def history(
    projection: Projection, paths: Paths, ids: ArrayLike, rows: ArrayLike, weights: ArrayLike
) -> pd.DataFrame:
    """A row for each start and each move; a last row that repeats the state is a censoring.

    `rows` gives each life's place in `Projection.people`, for its sex, covariates and record.
    """
    model, firsts, lives = projection.model, paths.offsets[:-1], np.arange(len(paths.age))
    censored = paths.moves == STAYS
    spent = paths.ends - paths.starts
    spent[firsts] += paths.duration
    life = np.insert(paths.lives, firsts, lives)
    times = np.insert(paths.ends, firsts, paths.starts[firsts])
    reached = np.where(censored, paths.states, model.targets[paths.moves])
    own = {
        "id": np.asarray(ids)[life],
        "time": projection.start + times,
        "age": paths.age[life] + times,
        "state": np.array(model.states)[np.insert(reached, firsts, paths.states[firsts])],
        "duration": np.insert(np.where(censored, spent, 0.0), firsts, paths.duration),
        "weight": np.broadcast_to(weights, len(lives)).astype(float)[life],
    }
    people = projection.people.drop(columns=["age", "state", "count", "duration", "spread", "year"])
    people = people.rename(columns={"id": "record", "weight": "given_weight", "time": "given_time"})
    return pd.DataFrame(own).join(people.iloc[np.asarray(rows)[life]].reset_index(drop=True))
