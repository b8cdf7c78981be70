"""Occurrence over exposure: the moves in a cell, over the years spent there.

Beside its rates, each Fit has a `profile`: how the exposure lies inside each cell, in slices of a
clock from `low` to `high`. With it, a law can be fitted to wide bands without a midpoint's bias.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.errors import InputError, check_number, located
from microsim.estimation.cells import Cells, crude_fit, key_of, outline_of
from microsim.estimation.fit import Fit
from microsim.estimation.observations import Observations, read_observations
from microsim.estimation.risksets import (
    TIE,
    moves_of,
    names_of,
    refuse_censored_states,
    weighted_spells,
)
from microsim.estimation.spells import ending_notes
from microsim.model.clocks import Clock
from microsim.model.columns import (
    NO_SEX,
    check_adjacent,
    check_columns,
    labels,
    numbers,
    refuse_rows,
    sexes,
    whole_bands,
)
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
    spells = spells.assign(sex=_sexes(spells)) if "sex" in by else spells
    if not (moves := moves_of(spells)):
        raise InputError("nobody is seen to move", "Give histories with at least one move.")
    pieces, edges = spells[["state", "to", *by, "age", "duration", "length", "weight"]], {}
    breaks: dict[Clock, Sequence[float] | None] = {"age": ages, "duration": durations}
    for clock, given in breaks.items():
        if given is not None:
            pieces, edges[clock] = _split(pieces, clock, _edges(given, f"{clock}s"))
    pieces = pieces.rename(columns={"state": "from"}).reset_index(drop=True)
    pieces["exposure"] = pieces["weight"] * pieces["length"]
    counted = pieces.assign(events=pieces["weight"])
    cells, notes = _tabulate(moves, counted, pieces, by, edges), list(observations.notes)
    notes += ending_notes(observations)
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


def entry_rates(
    entrants: pd.DataFrame,
    population: pd.DataFrame,
    *,
    source: str = "autonomous",
    years: float | None = None,
) -> Fit:
    """rate = entrants / (exposed people × years), by age, entry state, and sex if both have it.

    `entrants` has age, state and count; a cell that it lacks had none. `population` has age and
    count: the mean number of people in `source`, so without those who are already dependent. Ages
    are completed years or bands, such as 60-64 and 95+, and are grouped to the finest bands that
    both tables allow. Either may have a `year` column. If neither has, the entrants were counted
    over `years`, by default one.

    These are intensities, not annual probabilities. The model has the entries and nothing else.
    """
    with located("entrants"):
        counts = _counts(entrants, ["age", "state", "count"])
        refuse_rows(counts, counts["state"].isna().to_numpy(), "the state is missing", "Give it.")
        counts = counts.assign(to=labels(counts["state"]), events=counts["count"])
        remedy = "Give the state that they enter."
        refuse_rows(counts, (counts["to"] == source).to_numpy(), "'{to}' is the source", remedy)
    with located("population"):
        people = _counts(population, ["age", "count"])
    people["exposure"] = people["count"] * _years(counts, people, years)
    by = ["sex"] if "sex" in counts and "sex" in people else []
    notes = ["Only one table gives the sex, so the sexes are pooled."] * (
        ("sex" in counts) != ("sex" in people)
    )
    edges = _common_edges(counts, people)
    people = _within(people, edges, by, notes)
    counts, people = (
        part.assign(
            **{"from": source}, age_from=edges[edges.searchsorted(part["low"], "right") - 1]
        )
        for part in (counts, people)
    )
    _check_exposed(counts, people, by)
    targets = list(counts["to"].unique())
    cells = _tabulate([(source, to) for to in targets], counts, people, by, {"age": edges})
    outline = outline_of(cells, [source, *targets], [], 0.0, notes)
    base = Fit(
        method="entrants over the exposed population",
        figures={"events": float(cells.events.sum()), "exposure": float(people["exposure"].sum())},
        observations=float((cells.exposure > 0).sum()),
        warnings=tuple(notes),
        data_key=key_of(cells.table),
    )
    profile = people.assign(clock="age").groupby(["from", *by, "age_from", "clock", "low", "high"])
    return crude_fit(base, cells, profile["exposure"].sum().reset_index(), outline).announce()


def _edges(breaks: Sequence[float], name: str) -> Floats:
    given = [float(b) if isinstance(b, np.number) else b for b in breaks]
    for k, value in enumerate(given[:-1] if given[-1:] == [math.inf] else given):
        check_number(value, name, k, least=0, above=given[k - 1] if k else -math.inf)
    return np.union1d(given, [0.0, np.inf])


def _split(spells: pd.DataFrame, clock: Clock, edges: Floats) -> tuple[pd.DataFrame, Floats]:
    """A piece for each band that a spell crosses, and the edges of the bands in use."""
    starts, lengths = spells[clock].to_numpy(), spells["length"].to_numpy()
    first = np.searchsorted(edges, starts + TIE, side="right") - 1
    last = np.maximum(np.searchsorted(edges, starts + lengths - TIE) - 1, first)
    spell = np.repeat(np.arange(len(spells)), last - first + 1)
    band = first[spell] + np.arange(len(spell)) - np.searchsorted(spell, spell)
    opens, closes = band == first[spell], band == last[spell]
    since = np.where(opens, 0.0, edges[band] - starts[spell])
    until = np.where(closes, lengths[spell], edges[band + 1] - starts[spell])
    pieces = spells.iloc[spell].reset_index(drop=True)
    pieces = pieces.assign(
        age=pieces["age"] + since,
        duration=pieces["duration"] + since,
        length=until - since,
        to=pieces["to"].where(closes, pieces["state"]),
        **{f"{clock}_from": edges[band]},
    )
    return pieces, edges[first.min() if clock == "age" else 0 : last.max() + 2]


def _tabulate(
    moves: list[tuple[str, str]],
    events: pd.DataFrame,
    exposure: pd.DataFrame,
    by: list[str],
    edges: dict[Clock, Floats],
) -> Cells:
    table = pd.DataFrame(moves, columns=["from", "to"])
    if by:
        table = table.merge(exposure[by].drop_duplicates().sort_values(by), how="cross")
    for clock, limits in edges.items():
        bands = pd.DataFrame({f"{clock}_from": limits[:-1], f"{clock}_to": limits[1:]})
        table = table.merge(bands, how="cross")
    cell = ["from", *by, *(f"{clock}_from" for clock in edges)]
    for rows, keys, name in ((events, [*cell, "to"], "events"), (exposure, cell, "exposure")):
        sums = rows.groupby(keys, observed=True)[name].sum().reset_index()
        table = table.merge(sums, on=keys, how="left").fillna({name: 0.0})
    return Cells(table)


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


def _sexes(table: pd.DataFrame) -> pd.Series:
    found = sexes(table)
    refuse_rows(table, (found == NO_SEX).to_numpy(), "the sex is missing", "Use male or female.")
    return found


def _counts(table: pd.DataFrame, required: list[str]) -> pd.DataFrame:
    check_columns(table, required, ["sex", "year"])
    low, high = whole_bands(table, "age")
    table = table.assign(low=low, high=high, count=numbers(table, "count", least=0))
    table = table.assign(year=numbers(table, "year")) if "year" in table else table
    return table.assign(sex=_sexes(table)) if "sex" in table else table


def _years(counts: pd.DataFrame, people: pd.DataFrame, years: float | None) -> float:
    """How long each row of the population is exposed."""
    dated = [set(table["year"]) for table in (counts, people) if "year" in table]
    if not dated:
        check_number(1 if years is None else years, "years", above=0)
        return years or 1.0
    if years is not None:
        raise InputError("a `year` column already gives the years", "Leave it out.", key=("years",))
    if differing := dated[0] ^ dated[-1]:
        cause = f"only one of the tables has the year {min(differing):g}"
        raise InputError(cause, "Give the same years in both.")
    return 1.0 if "year" in people else float(len(dated[0]))


def _common_edges(counts: pd.DataFrame, people: pd.DataFrame) -> Floats:
    """The ages, over the entrants' range, that cut no band of either table."""
    low, high = (np.append(counts[end], people[end]) for end in ("low", "high"))
    edges = np.union1d(low, high)
    edges = edges[~((edges[:, None] > low) & (edges[:, None] < high)).any(axis=1)]
    youngest, oldest = edges[edges <= counts["low"].min()], edges[edges >= counts["high"].max()]
    return edges[(edges >= youngest[-1]) & (edges <= oldest[0])]


def _within(people: pd.DataFrame, edges: Floats, by: list[str], notes: list[str]) -> pd.DataFrame:
    inside = (people["low"] >= edges[0]) & (people["high"] <= edges[-1])
    if not inside.all():
        notes.append(
            f"{(~inside).sum():,} rows of the population are outside the entrants' ages, "
            f"{edges[0]:g} to {edges[-1]:g}, and are not used. If nobody entered, give counts of 0."
        )
    with located("population"):
        layers = people[inside].assign(all=0)
        for _, part in layers.groupby([n for n in ("all", "sex", "year") if n in layers]):
            ordered = part.sort_values("low")
            check_adjacent(ordered["low"].to_numpy(), ordered["high"].to_numpy(), "age")
            if part["low"].min() > edges[0]:
                raise InputError(f"no row covers age {edges[0]:g}", "Give the entrants' ages.")
    return people[inside]


def _check_exposed(counts: pd.DataFrame, people: pd.DataFrame, by: list[str]) -> None:
    keys = [*by, "age_from"]
    sums = people.groupby(keys)["exposure"].sum().reset_index()
    exposure = counts[keys].merge(sums, on=keys, how="left")["exposure"].fillna(0.0).to_numpy()
    with located("entrants"):
        unexposed = (exposure == 0) & (counts["count"].to_numpy() > 0)
        remedy = "Give the population at that age, for that sex."
        refuse_rows(counts, unexposed, "people enter at age {age}, where nobody is exposed", remedy)
    if not exposure.any():
        raise InputError("nobody is exposed", "Give counts above 0.", key=("population",))
