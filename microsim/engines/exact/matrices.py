"""Life-table views of a model: transition matrices and aggregate mortality."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from microsim.engines.exact.expected import Expected, expect
from microsim.engines.exact.solve import accuracy_warnings
from microsim.engines.prepare import prepare
from microsim.errors import InputError, announce, check_number
from microsim.model.clocks import INSTANT
from microsim.model.model import Model
from microsim.population.population import Population


def transition_matrix(
    model: Model, age: float, years: float, *, start: int = 0, **person: Any
) -> pd.DataFrame:
    """P(age, age + years): from the state of each row to that of each column.

    `person` may give a `sex`, covariates, and a `duration` already spent in the first state.
    """
    if model.derived is not None:
        raise InputError(
            "derived mortality depends on the population, so the model alone has no matrix",
            "Give that transition a hazard of its own.",
        )
    check_number(age, "age", least=0)
    check_number(years, "years", least=0)
    if age + years > model.max_age + INSTANT:
        cause = f"age {age + years:g} is past the closing age of {model.max_age:g}"
        raise InputError(cause, "Ask for fewer years, or raise max_age.", key=("years",))
    matrix = np.eye(len(model.states))
    for k in np.flatnonzero(model.is_living).tolist() if years else ():
        cohort = Population.cohort(age, model.states[k], 1.0, **person)
        matrix[k] = _expected(model, cohort, start, years).last[0]
    index, columns = (pd.Index(model.states, name=name) for name in ("from", "to"))
    return pd.DataFrame(matrix, index=index, columns=columns)


def aggregate_mortality(
    model: Model, age: float, state: str | Mapping[str, float], *, start: int = 0, **person: Any
) -> pd.DataFrame:
    """The life table of a cohort that begins at `age` in a state or a mix, all states together.

    For each year of age: `survival` to its start, the `probability` of dying in it, and the
    central `rate`, which is deaths over years lived.
    """
    found = _expected(model, Population.cohort(age, state, 1.0, **person), start, None)
    living = model.is_living
    survival = found.places[0, :-1, : len(living)] @ living
    deaths, lived = found.moves[0] @ ~living[model.targets], found.years[0] @ living
    # Where the solver's absolute tolerance is no longer small beside survival, ratios are noise.
    seen = survival > 1e-10
    return pd.DataFrame(
        {
            "age": age + np.arange(len(survival)),
            "survival": survival,
            "probability": deaths / np.where(seen, survival, np.nan),
            "rate": deaths / np.where(seen, lived, np.nan),
        }
    )


def _expected(model: Model, cohort: Population, start: int, years: float | None) -> Expected:
    projection = prepare(model, cohort, start=start, years=years)
    found, error = expect(projection)
    announce([*projection.warnings, *accuracy_warnings(error)])
    return found
