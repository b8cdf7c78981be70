"""Two checks of a semi-Markov fit: a first look that assumes no law, and stability."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import exprel

from microsim.arrays import Floats, sum_by
from microsim.errors import InputError, ResultWarning, check_number
from microsim.estimation.fit import Fit
from microsim.estimation.likelihood.fitting import fit
from microsim.estimation.likelihood.panel import Design
from microsim.estimation.likelihood.readers import Spans
from microsim.estimation.observations import Observations, read_observations
from microsim.estimation.spells import spells_of
from microsim.model.model import Model

DURATION_BANDS, AGE_BAND = 16, 5
SURVIVED = "alive at the earlier end"


def first_look(template: Model, data: pd.DataFrame | Observations, **reading: Any) -> Fit:
    """Piecewise-constant destinations by age at entry, and densities of the time before each move.

    Data that follows spells for D years says nothing of how longer ones end. So both tables are
    for the moves made within D, where D (`within`) is the longest duration that 1 % of the state's
    spells reach. Two humps in a density call for a mixture.
    """
    observations = read_observations(data, **reading)
    spells = spells_of(observations, template)
    chances, densities = [], []
    for state in template.states:
        own = spells[(spells["state"] == state).to_numpy()]
        targets = [move.target for move in template.transitions if move.source == state]
        if not own["to"].isin(targets).any():
            continue
        within = float((own["duration"] + own["length"]).quantile(0.99))
        edges = np.linspace(0, within, DURATION_BANDS + 1)
        shares, errors = _incidence(
            own, targets, edges, lambda found: found / found.sum(0).clip(1e-300)
        )
        densities += [
            (state, target, low, high, shares[k, j] / (high - low), errors[k, j] / (high - low))
            for j, target in enumerate(targets)
            for k, (low, high) in enumerate(pairwise(edges))
        ]
        for age, band in own.groupby((own["age"] - own["duration"] + 1e-9) // AGE_BAND * AGE_BAND):
            if band["to"].isin(targets).any():
                found = _incidence(band, targets, edges, lambda f: f.sum(0) / f.sum().clip(1e-300))
                rows = zip(targets, *found, strict=True)
                chances += [(state, to, age, age + AGE_BAND, p, se, within) for to, p, se in rows]
    tables = {
        "probabilities": pd.DataFrame(
            chances, columns=["from", "to", "age_low", "age_high", "value", "se", "within"]
        ),
        "durations": pd.DataFrame(
            densities, columns=["from", "to", "low", "high", "density", "se"]
        ),
    }
    return Fit(
        method="piecewise-constant first look", tables=tables, warnings=observations.notes
    ).announce()


def _incidence(
    spells: pd.DataFrame, targets: list[str], edges: Floats, summary: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """A summary of the chance of each exit in each band, and its error from Poisson counts."""
    pieces, origin = Spans.of(spells, spells["length"].to_numpy()).cut("duration", edges)
    bands = np.searchsorted(edges, pieces.duration + pieces.length / 2) - 1
    weights = spells["weight"].to_numpy()[origin]
    ends = np.append(origin[1:] != origin[:-1], True)
    reached, size = spells["to"].to_numpy()[origin], len(edges) - 1
    exposure = np.bincount(bands, weights * pieces.length, size + 1)[:size, None]
    events = np.transpose(
        [sum_by(bands, weights * (ends & (reached == to)), size + 1)[:size] for to in targets]
    )

    def summarise(counts: Floats) -> Floats:
        doses = counts / np.maximum(exposure, 1e-300) * np.diff(edges)[:, None]
        totals = doses.sum(axis=1, keepdims=True)
        return summary(np.exp(totals - np.cumsum(totals, axis=0)) * exprel(-totals) * doses)

    value, step = summarise(events), 1e-6
    units = np.eye(events.size).reshape(-1, *events.shape)
    changes = [summarise(events + step * unit * np.sqrt(events)) - value for unit in units]
    return value, np.linalg.norm(changes, axis=0) / step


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
    tables: list[pd.DataFrame] = []
    design, deaths = None, set[str]()
    if options.get("scheme", "panel") == "panel":
        dated, censored = options.get("exact_entry") or (), options.get("censored") or {}
        design = Design.of(template, dated, censored, False)
        deaths = set(design.exact_entry) - set(template.living_states)
        others = [state for state in template.states if state not in deaths]
        options["censored"] = {**censored, SURVIVED: others}
    for years in [np.nan, *censor_at]:
        if tables:
            check_number(years, "censor_at", above=0)
        shorter = _censor(whole, years, design, deaths) if tables else whole
        with warnings.catch_warnings():  # A doubtful value shows as one with no standard error.
            warnings.simplefilter("ignore", ResultWarning)
            found = fit(template, shorter, **{**options, "profile": False}).parameters
        tables.append(found[["from", "to", "name", "value", "se"]].assign(censored_at=years))
    return pd.concat(tables, ignore_index=True)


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
    if not kept.any():
        raise InputError(f"nobody is seen within {years:g} years", "Give more.", key=("censor_at",))
    return replace(data, rows=rows[kept], person=pd.factorize(data.person[kept])[0])
