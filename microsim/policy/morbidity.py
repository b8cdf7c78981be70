"""The three usual assumptions on how dependency follows longer lives.

They are stated on period expectancies: those of a cohort that begins autonomous at the youngest age
of the run, has the mean covariates of its sex, and meets the hazards of one year at every age.
With e its life expectancy, L(x) its years lived and p(x) its prevalence at age x, and 0 marking
the reference year, it is dependent for

    compression      Σ L_0(x) p_0(x)
    constant share   Σ L_0(x) p_0(x) · e / e_0
    expansion        Σ L(x) p_0(x)

years. All the entry rates of a sex are multiplied by the factor that gives this.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from microsim.arrays import Floats
from microsim.engines.exact.demography import balance
from microsim.engines.exact.doses import Doses
from microsim.engines.exact.lifelines import lifelines
from microsim.engines.exact.scheme import Scheme
from microsim.engines.projection import BINS_A_YEAR, GROUP, KNOWN, Cohort, Projection
from microsim.errors import InputError
from microsim.model.exits import Intensities
from microsim.policy.levers import Morbidity
from microsim.policy.onset import mean_scales

KNOTS_APART = 5
"""Years between two solved factors. Between them the factor is log-linear."""
WIDEST = math.log(10)


def entry_factors(projection: Projection, sex: str, lever: Morbidity) -> Floats:
    """By year of the run. The projection's derived mortality must not be settled yet."""
    years = projection.start + np.arange(projection.years)
    progress = lever.progress(years)
    first = int(years[np.argmax(progress > 0)]) if progress.any() else int(years[-1])
    knots = sorted({*range(first, years[-1], KNOTS_APART), int(years[-1])})
    reference = _period_years(projection, sex, first, 1.0)
    logs = [0.0, *(_solve(projection, sex, year, lever, reference) for year in knots[1:])]
    return np.exp(np.interp(years, knots, logs) * progress)


def _solve(
    projection: Projection, sex: str, year: int, lever: Morbidity, reference: tuple[Floats, Floats]
) -> float:
    lived_then, dependent_then = reference

    @cache
    def excess(log_factor: float) -> float:
        lived, dependent = _period_years(projection, sex, year, math.exp(log_factor))
        growth = {
            "compression": 1.0,
            "constant_share": lived.sum() / lived_then.sum(),
            "expansion": lived / np.maximum(lived_then, 1e-300),
        }[lever.assumption]
        return float(dependent.sum() - (dependent_then * growth).sum())

    if abs(excess(0.0)) < 1e-9:
        return 0.0
    for far in np.copysign([0.3, WIDEST], -excess(0.0)):
        if excess(far) * excess(0.0) < 0:
            return float(brentq(excess, 0.0, far, xtol=1e-4))
    raise InputError(
        f"no entry rates within a factor of 10 give '{lever.assumption}' for the sex '{sex}' "
        f"in {year}",
        "Check how the model's other hazards change with the years.",
        key=("assumption",),
    )


def _period_years(
    projection: Projection, sex: str, year: int, factor: float
) -> tuple[Floats, Floats]:
    """Years lived at each age, and years of dependency, with entry rates times `factor`."""
    model = projection.model
    exits = tuple(
        ways.at_year(year) if isinstance(ways, Intensities) else ways
        for ways in projection.exits[sex]
    )
    people = projection.groups_of(sex)
    age = float((people["age"] + people["arrival"]).min())
    years = math.ceil(model.max_age - age)
    group = np.zeros(1, GROUP)
    group["state"] = np.argmax(model.is_living & ~model.is_dependent)
    group["history"], group["age"], group["count"] = KNOWN, age, 1
    scales = mean_scales([cohort for cohort in projection.cohorts if cohort.sex == sex])
    cohort = Cohort.plain(sex, int(age), group, scales[None], years)
    period = replace(
        projection,
        model=replace(model, shocks=()) if model.shocks else model,
        exits={sex: exits},
        cohorts=[cohort.scaled(np.tile(np.where(model.onsets, factor, 1.0), (years, 1)))],
        payments=(),
        departures={},
        horizon=model.max_age - age,
    )
    period = balance(period, BINS_A_YEAR)
    (line,) = lifelines(period, period.cohorts[0], 1)
    lived = Scheme(Doses(period, BINS_A_YEAR), line).solve().years
    return lived @ model.is_living, lived @ model.is_dependent
