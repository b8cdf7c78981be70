"""From an engine's arrays to the tables of a Result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.engines import measures
from microsim.engines.measures import ByCohort, Sums
from microsim.engines.projection import Projection
from microsim.engines.result import Estimate, Result
from microsim.model.clocks import INSTANT


def tabulate(
    projection: Projection,
    totals: Sums,
    variances: Sums,
    by_cohort: tuple[ByCohort, ByCohort],
    spreads: Sequence[Mapping[str, Estimate]] | None = None,
    **details: Any,
) -> Result:
    """`by_cohort` holds the totals of each cohort and their variances.

    `spreads` holds further statistics of each present value, and `details` the Result's fields
    that depend on the engine.
    """
    model, size = projection.model, projection.size
    states, moves = len(model.states), len(model.transitions)
    names = [flow.name for flow in projection.payments]
    dates = projection.start + np.arange(projection.dates)
    years = projection.start + np.arange(projection.years)
    errors = Sums(*map(np.sqrt, variances))
    pairs = zip(totals.person, errors.person, strict=True)
    person = [Estimate(float(value / size), float(se / size)) for value, se in pairs]
    in_state = dict(zip(model.states, person[measures.FIRST_STATE :], strict=False))
    values = dict(zip(names, person[measures.FIRST_STATE + states :], strict=True))

    def counts(labels: Mapping[str, Sequence[str]], first: int) -> pd.DataFrame:
        return _long(dates, labels, "count", totals.counts[:, first:], errors.counts[:, first:])

    def events(labels: Mapping[str, Sequence[str]], first: int) -> pd.DataFrame:
        return _long(years, labels, "count", totals.events[:, first:], errors.events[:, first:])

    ends = {
        "from": [move.source for move in model.transitions],
        "to": [move.target for move in model.transitions],
    }
    statistics = [
        (name, statistic, *estimate)
        for name, more in zip(names, spreads or [{}] * len(names), strict=True)
        for statistic, estimate in {"mean": values[name], **more}.items()
    ]
    result = Result(
        model=model,
        people=size,
        start=projection.start,
        years=projection.horizon,
        life_expectancy=person[measures.LIFE],
        dependency_free_years=person[measures.FREE],
        dependent_years=person[measures.DEPENDENT],
        chance_of_dependency=person[measures.EVER_DEPENDENT],
        alive_at_end=person[measures.ALIVE_AT_END],
        years_in_state={state: in_state[state] for state in model.living_states},
        present_value=values,
        counts=counts({"state": model.states}, 0),
        counts_by_age=_by_age(projection, *(part.counts for part in by_cohort)),
        by_cohort=_by_cohort(projection, *(part.person for part in by_cohort)),
        totals=counts({"total": measures.TOTALS}, states),
        moves=events(ends, 0),
        entries=events({"state": model.states}, moves),
        events=events({"event": measures.EVENTS}, moves + states),
        cashflows=_long(years, {"name": names}, "amount", totals.cash, errors.cash),
        distribution=pd.DataFrame(statistics, columns=["name", "statistic", "value", "se"]),
        mortality_gaps=projection.mortality_gaps,
        **details,
    )
    return replace(result, warnings=(*projection.warnings, *cut_short(result)))


def _long(
    times: Any, labels: Mapping[str, Sequence[str]], name: str, values: Floats, errors: Floats
) -> pd.DataFrame:
    width = len(next(iter(labels.values())))
    return pd.DataFrame(
        {
            "time": np.repeat(times, width),
            **{column: list(words) * len(times) for column, words in labels.items()},
            name: values[: len(times), :width].ravel(),
            "se": errors[: len(times), :width].ravel(),
        }
    )


def _by_age(projection: Projection, counts: Floats, variances: Floats) -> pd.DataFrame:
    """Rows for each cohort, from the time it joins until it passes the closing age."""
    model, cohorts = projection.model, projection.cohorts
    living = np.flatnonzero(model.is_living)
    t = np.arange(projection.dates)
    followed = [
        (t >= c.groups["arrival"].min()) & (c.groups["age"].min() + t <= model.max_age + INSTANT)
        for c in cohorts
    ]
    time, cohort = (np.repeat(index, len(living)) for index in np.nonzero(np.transpose(followed)))
    state = np.resize(living, len(time))
    return pd.DataFrame(
        {
            "time": projection.start + time,
            "sex": np.array([c.sex for c in cohorts])[cohort],
            "age": np.array([c.age for c in cohorts])[cohort] + time,
            "state": np.array(model.states)[state],
            "count": counts[cohort, time, state],
            "se": np.sqrt(variances[cohort, time, state]),
        }
    )


def _by_cohort(projection: Projection, totals: Floats, variances: Floats) -> pd.DataFrame:
    cohorts, first_value = projection.cohorts, measures.FIRST_STATE + len(projection.model.states)
    figures = {
        "life_expectancy": measures.LIFE,
        **measures.DEPENDENCY,
        **{f"present_value.{f.name}": first_value + k for k, f in enumerate(projection.payments)},
    }
    people, columns = np.array([c.groups["count"].sum() for c in cohorts]), [*figures.values()]
    return pd.DataFrame(
        {
            "sex": np.repeat([cohort.sex for cohort in cohorts], len(figures)),
            "age": np.repeat([cohort.age for cohort in cohorts], len(figures)),
            "people": np.repeat(people, len(figures)),
            "figure": list(figures) * len(cohorts),
            "value": (totals[:, columns] / people[:, None]).ravel(),
            "se": (np.sqrt(variances[:, columns]) / people[:, None]).ravel(),
        }
    )


def cut_short(result: Result) -> list[str]:
    """Living people who vanish from the counts in mid-run, if they are enough to be noticed."""
    closed = result.totals["count"].iat[-1] / result.people  # The last of TOTALS, at the last date.
    if closed < 1e-3:
        return []
    return [
        f"{closed:.1%} of people reach the closing age of {result.model.max_age:g} alive "
        "before the run ends. From then on they are in no state's count, and are paid nothing."
    ]
