"""The same fit, had the study ended sooner. Estimates that drift depend on the follow-up."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from microsim.errors import check_number, unannounced
from microsim.estimation.likelihood.design import Design
from microsim.estimation.likelihood.fitting import fit
from microsim.estimation.observations import Observations, read_observations
from microsim.model.model import Model

SURVIVED = "alive at the earlier end"


def stability(
    template: Model,
    data: pd.DataFrame | Observations,
    censor_at: Sequence[float] = (3.5, 3.0),
    **options: Any,
) -> pd.DataFrame:
    """The parameters again, had the study ended after each of `censor_at` years.

    Years count from the earliest date in the data or, with no calendar, from each person's first
    row. `options` are those of `fit`. `censored_at` is NaN for the whole data.
    """
    reading = {name: options.pop(name) for name in ("columns", "unit", "sexes") if name in options}
    whole = read_observations(data, **reading)
    check_ends(censor_at)
    design, deaths = None, set[str]()
    if options.get("scheme", "panel") == "panel":
        dated, censored = options.get("exact_entry") or (), options.get("censored") or {}
        design = Design.of(template, dated, censored, False)
        deaths = set(design.exact_entry) - set(template.living_states)
        others = [state for state in template.states if state not in deaths]
        options["censored"] = {**censored, SURVIVED: others}
    tables = []
    for years in [np.nan, *censor_at]:
        shorter = whole if np.isnan(years) else _censor(whole, years, design, deaths)
        with unannounced():  # A doubtful value shows as one with no standard error.
            found = fit(template, shorter, **{**options, "profile": False}).parameters
        tables.append(found[["from", "to", "name", "value", "se"]].assign(censored_at=years))
    return pd.concat(tables, ignore_index=True)


def check_ends(censor_at: Sequence[float]) -> None:
    for k, years in enumerate(censor_at):
        check_number(years, "censor_at", k, above=0)


def _censor(
    data: Observations, years: float, design: Design | None, deaths: set[str]
) -> Observations:
    """The first row past the end becomes a censoring at the end.

    In a panel, it says that no dated death came before. Without it, those who die after their last
    visit would stay in the data, and those who outlive it would not.
    """
    rows, times = data.rows.copy(), data.rows["calendar"].to_numpy()
    opens = times.min() if data.has_calendar else times[data.is_first][data.person]
    excess = np.maximum(times - opens - years, 0)
    crossing = (excess > 0) & ~data.is_first & (np.roll(times, 1) < opens + years)
    states = rows["state"].to_numpy(dtype=object)
    if design is None:
        rows["state"] = np.where(crossing, np.roll(states, 1), states)
    else:
        telling = [label for label, may in design.meanings.items() if not deaths & set(may)]
        known = (excess > 0) & rows["state"].isin([*telling, *deaths]).to_numpy()
        died = (excess == 0) & rows["state"].isin(list(deaths)).to_numpy()
        crossing &= np.isin(data.person, np.setdiff1d(data.person[known], data.person[died]))
        rows["state"] = np.where(crossing, SURVIVED, states)
    rows["age"], rows["calendar"] = rows["age"] - excess, times - excess
    kept = (excess == 0) | crossing
    return replace(data, rows=rows[kept], person=pd.factorize(data.person[kept])[0])
