"""Occurrence over exposure: the moves in a cell, over the years spent there."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.errors import InputError, check_number
from microsim.estimation.cells import crude_fit, given_sexes, key_of, outline_of, tabulate
from microsim.estimation.data_checks import UNUSED_AGE
from microsim.estimation.fit import Fit
from microsim.estimation.observations import Observations, names_of, read_observations
from microsim.estimation.spells import (
    ending_notes,
    moves_of,
    refuse_censored_states,
    split_spells,
    weighted_spells,
)
from microsim.model.clocks import CLOCKS, Clock
from microsim.model.model import OLDEST

SLICES = 10


def occurrence_exposure(
    data: pd.DataFrame | Observations,
    *,
    ages: Sequence[float] | None = None,
    durations: Sequence[float] | None = None,
    by: Sequence[str] = (),
    **reading: Any,
) -> Fit:
    """rate = moves / years exposed, for each transition seen, with exact Poisson intervals.

    `ages` and `durations` are breaks, as in `Piecewise`: there is a band before the first and one
    after the last, unless nobody is seen there. A move exactly at a break counts in the band that
    it ends. Fit.model exists if `by` is empty or the sex alone.
    """
    observations, by = read_observations(data, **reading), names_of(by)
    refuse_censored_states(observations)
    spells = weighted_spells(observations, by)
    spells = spells.assign(sex=given_sexes(spells)) if "sex" in by else spells
    if not (moves := moves_of(spells)):
        raise InputError("nobody is seen to move", "Give histories with at least one move.")
    pieces, edges = spells[["state", "to", *by, *CLOCKS, "length", "weight"]], {}
    breaks: dict[Clock, Sequence[float] | None] = {"age": ages, "duration": durations}
    for clock, given in breaks.items():
        if given is not None:
            pieces, edges[clock] = _split(pieces, clock, _edges(given, f"{clock}s"))
    pieces = pieces.rename(columns={"state": "from"}).reset_index(drop=True)
    pieces["exposure"] = pieces["weight"] * pieces["length"]
    counted = pieces.assign(events=pieces["weight"])
    cells = tabulate(moves, counted, pieces, by, edges)
    notes = [*observations.notes, *ending_notes(observations)]
    if ages is not None and observations.ignores_age:
        notes.append(UNUSED_AGE)
    oldest = min(float(math.ceil(spells["exit_age"].max())), OLDEST)
    outline = outline_of(cells, *_roles(spells, notes), oldest, notes)
    base = Fit(
        method="occurrence over exposure",
        figures={
            "people": float(observations.weights.sum()),
            "events": float(cells.events.sum()),
            "exposure": float(pieces["exposure"].sum()),
        },
        observations=float(observations.rows["weight"].sum()),
        warnings=tuple(notes),
        data_key=key_of(observations.rows[["id", "age", "state", "weight"]]),
    )
    return crude_fit(base, cells, _profile(pieces, by, list(edges)), outline).announce()


def _edges(breaks: Sequence[float], name: str) -> Floats:
    given = [float(b) if isinstance(b, np.number) else b for b in breaks]
    for k, value in enumerate(given[:-1] if given[-1:] == [math.inf] else given):
        check_number(value, name, k, least=0, above=given[k - 1] if k else -math.inf)
    return np.union1d(given, [0.0, np.inf])


def _split(spells: pd.DataFrame, clock: Clock, edges: Floats) -> tuple[pd.DataFrame, Floats]:
    """A piece for each band that a spell crosses, and the edges of the bands in use."""
    pieces, bands = split_spells(spells, spells[clock].to_numpy(), edges[1:-1])
    used = edges[bands.min() if clock == "age" else 0 : bands.max() + 2]
    return pieces.assign(**{f"{clock}_from": edges[bands]}), used


def _profile(pieces: pd.DataFrame, by: list[str], clocks: list[Clock]) -> pd.DataFrame:
    keys = ["from", *by, *(f"{clock}_from" for clock in clocks)]
    grouped = pieces.groupby(keys, observed=True)
    cell, cells = grouped.ngroup().to_numpy(), grouped.size().index.to_frame(index=False)
    weights, slices = pieces["weight"].to_numpy(), []
    for clock in clocks:
        starts, stops = pieces[clock].to_numpy(), (pieces[clock] + pieces["length"]).to_numpy()
        ends = pd.Series(starts).groupby(cell).min(), pd.Series(stops).groupby(cell).max()
        for low, high in pairwise(np.linspace(ends[0].to_numpy(), ends[1].to_numpy(), SLICES + 1)):
            years = np.maximum(np.minimum(stops, high[cell]) - np.maximum(starts, low[cell]), 0)
            exposure = np.bincount(cell, weights * years)
            slices.append(cells.assign(clock=clock, low=low, high=high, exposure=exposure))
    if not slices:
        return pd.DataFrame(columns=[*keys, "clock", "low", "high", "exposure"])
    return pd.concat(slices).sort_values(["clock", *keys, "low"], ignore_index=True)


def _roles(spells: pd.DataFrame, notes: list[str]) -> tuple[list[str], list[str]]:
    """The living states, led by the one that most people start in; those nobody spends time in."""
    starts = spells.drop_duplicates("person").groupby("state")["weight"].sum()
    living = list(dict.fromkeys([starts.idxmax(), *sorted(spells["state"].unique())]))
    sources = {source for source, _ in moves_of(spells)}
    notes += [
        f"Nobody is seen to leave '{state}': in the model it is a living state with no exit."
        for state in living
        if state not in sources
    ]
    return living, sorted(set(spells["to"].unique()) - set(living))
