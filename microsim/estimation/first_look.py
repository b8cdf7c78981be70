"""A first look at exact histories, with no law assumed: where spells end, and after how long."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import exprel

from microsim.arrays import Floats, sum_by
from microsim.estimation.fit import Fit
from microsim.estimation.observations import Observations, read_observations
from microsim.estimation.spells import ending_notes, spells_of, split_spells
from microsim.model.clocks import INSTANT
from microsim.model.model import Model

DURATION_BANDS, AGE_BAND = 16, 5
COLUMNS = {
    "probabilities": ["from", "to", "age_low", "age_high", "value", "se", "within"],
    "durations": ["from", "to", "low", "high", "density", "se"],
}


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
        shares, errors = _incidence(own, targets, edges, _by_duration)
        densities += [
            (state, target, low, high, shares[k, j] / (high - low), errors[k, j] / (high - low))
            for j, target in enumerate(targets)
            for k, (low, high) in enumerate(pairwise(edges))
        ]
        for age, band in own.groupby(
            (own["age"] - own["duration"] + INSTANT) // AGE_BAND * AGE_BAND
        ):
            if band["to"].isin(targets).any():
                found = _incidence(band, targets, edges, _by_target)
                rows = zip(targets, *found, strict=True)
                chances += [(state, to, age, age + AGE_BAND, p, se, within) for to, p, se in rows]
    tables = {
        name: pd.DataFrame(rows, columns=COLUMNS[name])
        for name, rows in (("probabilities", chances), ("durations", densities))
    }
    notes = (*observations.notes, *ending_notes(observations, template))
    return Fit(method="piecewise-constant first look", tables=tables, warnings=notes).announce()


def _by_duration(incidence: Floats) -> Floats:
    return incidence / incidence.sum(axis=0).clip(1e-300)


def _by_target(incidence: Floats) -> Floats:
    return incidence.sum(axis=0) / incidence.sum().clip(1e-300)


def _incidence(
    spells: pd.DataFrame, targets: list[str], edges: Floats, summary: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """A summary of the chance of each exit in each band, and its error from Poisson counts."""
    pieces, bands = split_spells(spells, spells["duration"].to_numpy(), edges[1:])

    def by_band(values: pd.Series) -> Floats:
        return sum_by(bands, (pieces["weight"] * values).to_numpy(), len(edges))[:-1]

    exposure = by_band(pieces["length"])[:, None]
    events = np.column_stack([by_band(pieces["to"] == target) for target in targets])

    def summarise(counts: Floats) -> Floats:
        doses = counts / np.maximum(exposure, 1e-300) * np.diff(edges)[:, None]
        totals = doses.sum(axis=1, keepdims=True)
        return summary(np.exp(totals - np.cumsum(totals, axis=0)) * exprel(-totals) * doses)

    value, step = summarise(events), 1e-6
    units = np.eye(events.size).reshape(-1, *events.shape)
    changes = [summarise(events + step * unit * np.sqrt(events)) - value for unit in units]
    return value, np.linalg.norm(changes, axis=0) / step
