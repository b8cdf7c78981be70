"""A delay in onset, as a factor on each hazard of entry for each cohort and year."""

from collections.abc import Mapping, Sequence

import numpy as np

from microsim.arrays import Floats
from microsim.engines.projection import Cohort, Projection
from microsim.errors import InputError
from microsim.model.clocks import Clocks
from microsim.model.covariates import Effects
from microsim.model.exits import Intensities
from microsim.model.terms import Term

POINTS = (np.arange(12) + 0.5) / 12


def delay_factors(projection: Projection, cohort: Cohort, delays: Floats) -> Floats:
    """By year and transition: the mean of μ(x − delay) over that of μ(x), in the cohort's year.

    This is exact for a Gompertz law. Below the youngest age of a table, its first rate holds.
    Covariates are at their mean in the cohort.
    """
    model, groups = projection.model, cohort.groups
    factors = np.ones((projection.years, len(model.transitions)))
    birthdays = groups["age"][:, None] + groups["spread"][:, None] * POINTS
    ages = np.quantile(birthdays, POINTS)[:, None, None]
    times = np.arange(projection.years, dtype=float)[:, None] + POINTS
    scales = projection.scales_of(mean_scales([cohort]))
    for ways in projection.exits[cohort.sex]:
        for place, move in enumerate(ways.transitions):
            if not model.onsets[move]:
                continue
            name = model.transitions[move].name
            if not isinstance(ways, Intensities) or any(t.remembers for t in ways.hazards[place]):
                cause = f"{name} depends on the time in state, so it cannot be delayed by age"
                raise InputError(cause, "Use the `entry` lever instead.")
            now, delayed = (
                _mean_hazard(
                    ways.hazards[place], scales, ages + times - shift, projection.start + times
                )
                for shift in (0.0, delays[:, None])
            )
            if (delayed[now == 0] > 0).any():
                cause = f"{name} is 0 at ages to which the delay would bring entries"
                raise InputError(cause, "Give it a rate above 0 at those ages.")
            factors[:, move] = np.divide(delayed, now, out=np.ones_like(now), where=now > 0)
    return factors


def mean_scales(cohorts: Sequence[Cohort]) -> Floats:
    """By `Projection.effects`: exp(β·z) for someone with the mean covariates of these people."""
    counts = np.concatenate([cohort.groups["count"] for cohort in cohorts])
    logs = np.log(np.concatenate([cohort.scales for cohort in cohorts]))
    return np.exp(counts @ logs / counts.sum())


def _mean_hazard(
    terms: Sequence[Term], scales: Mapping[Effects, Floats], ages: Floats, dates: Floats
) -> Floats:
    ages, dates = np.broadcast_arrays(np.maximum(ages, 1e-6), dates)
    clocks = Clocks(ages, np.zeros_like(ages), dates)
    rates = (scales[term.effects] * term.rate(clocks) for term in terms)
    return sum(rates, np.zeros_like(ages)).mean(axis=(0, 2))
