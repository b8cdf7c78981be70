"""Rates of entry from counts alone: the entrants of each age, over the people exposed."""

from itertools import product

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.errors import InputError, check_number, located
from microsim.estimation.cells import crude_fit, given_sexes, key_of, outline_of, tabulate
from microsim.estimation.fit import Fit
from microsim.model.columns import (
    check_adjacent,
    check_columns,
    label,
    labels,
    numbers,
    refuse_empty,
    refuse_rows,
    whole_bands,
)

LAYERS = ("sex", "year")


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
        refuse_empty(counts, "state")
        counts = counts.assign(to=labels(counts["state"]), events=counts["count"])
        remedy = "Give the state that they enter."
        refuse_rows(counts, (counts["to"] == source).to_numpy(), "'{to}' is the source", remedy)
    with located("population"):
        people = _counts(population, ["age", "count"])
    people["exposure"] = people["count"] * _years(counts, people, years)
    by = ["sex"] if "sex" in counts and "sex" in people else []
    notes = []
    if ("sex" in counts) != ("sex" in people):
        notes.append("Only one table gives the sex, so the sexes are pooled.")
    edges = _common_edges(counts, people)
    people = _within(people, edges, by, notes)
    counts, people = (
        part.assign(
            **{"from": source}, age_from=edges[edges.searchsorted(part["low"], "right") - 1]
        )
        for part in (counts, people)
    )
    _check_exposed(counts, people)
    notes += _short_notes(counts, people)
    targets = list(counts["to"].unique())
    cells = tabulate([(source, to) for to in targets], counts, people, by, {"age": edges})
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


def _counts(table: pd.DataFrame, required: list[str]) -> pd.DataFrame:
    check_columns(table, required, LAYERS)
    low, high = whole_bands(table, "age")
    table = table.assign(low=low, high=high, count=numbers(table, "count", least=0))
    table = table.assign(year=numbers(table, "year")) if "year" in table else table
    return table.assign(sex=given_sexes(table)) if "sex" in table else table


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
        for _, part in layers.groupby([name for name in ("all", *LAYERS) if name in layers]):
            ordered = part.sort_values("low")
            check_adjacent(ordered["low"].to_numpy(), ordered["high"].to_numpy(), "age")
            if part["low"].min() > edges[0]:
                raise InputError(f"no row covers age {edges[0]:g}", "Give the entrants' ages.")
    return people[inside]


def _check_exposed(counts: pd.DataFrame, people: pd.DataFrame) -> None:
    """Years are pooled, so one of them may count 0 at a sparse age. It may not lack the row."""

    def exposure_by(*names: str) -> Floats:
        keys = [name for name in names if name in counts and name in people]
        sums = people.groupby(keys)["exposure"].sum().reset_index()
        return counts[keys].merge(sums, on=keys, how="left")["exposure"].to_numpy()

    exposure = np.nan_to_num(exposure_by("sex", "age_from"))
    lacking = np.isnan(exposure_by(*LAYERS, "age_from")) | (exposure_by("from", *LAYERS) == 0)
    with located("entrants"):
        unexposed = ((exposure == 0) | lacking) & (counts["count"].to_numpy() > 0)
        remedy = "Give the population at that age, for that sex and year."
        refuse_rows(counts, unexposed, "people enter at age {age}, where nobody is exposed", remedy)
    if not exposure.any():
        raise InputError("nobody is exposed", "Give counts above 0.", key=("population",))


def _short_notes(counts: pd.DataFrame, people: pd.DataFrame) -> list[str]:
    """Each sex and year of the population must reach the oldest entrants that it is pooled for."""
    names, entered = [name for name in LAYERS if name in people], counts[counts["count"] > 0]
    for values in product(*(people[name].unique() for name in names)):
        own, theirs = people, entered
        for name, value in zip(names, values, strict=True):
            own = own[own[name] == value]
            theirs = theirs[theirs[name] == value] if name in theirs else theirs
        reached = own["high"].max() if len(own) else people["low"].min()
        if reached < theirs["high"].where(theirs["high"] < np.inf, theirs["low"] + 1).max():
            layer = f" ({', '.join(map(label, values))})" if values else ""
            return [
                f"The population{layer} has no row from age {reached:g}, though entrants are "
                "counted there. If people were exposed, the rates are too high: add their rows. If "
                "none were, give counts of 0."
            ]
    return []
