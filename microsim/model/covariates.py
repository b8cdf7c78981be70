"""What differs between people: their sex, and covariates with log-linear effects."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.errors import InputError, suggest
from microsim.model.columns import NO_SEX, labels, numbers, refuse_rows
from microsim.model.free import check_parameter

T = TypeVar("T")

Coefficients = Mapping[str, float | Mapping[str, float]]
"""As users write effects: `{"income": -0.1, "region": {"north": 0.2, "south": 0}}`."""

Effects = tuple[tuple[str, float | tuple[tuple[str, float], ...]], ...]
"""The same, in a form that can be compared and hashed."""


@dataclass(frozen=True)
class BySex(Generic[T]):
    """One law, sojourn or probability for men and another for women."""

    male: T
    female: T

    def of(self, sex: str) -> T:
        if sex == NO_SEX:
            raise missing_sex()
        return self.male if sex == "male" else self.female


class MissingSexError(InputError):
    """A law has nothing for someone's sex."""


def missing_sex() -> InputError:
    return MissingSexError("this differs by sex", "Give everyone in the population a `sex`.")


def freeze(coefficients: Coefficients) -> Effects:
    effects: list[tuple[str, float | tuple[tuple[str, float], ...]]] = []
    for name, effect in sorted(coefficients.items()):
        if name in ("age", "duration", "state", "count", "year"):
            raise InputError(
                f"'{name}' cannot be a covariate",
                "Covariates are fixed for life: use a clock, or a column with another name.",
                key=("effects", name),
            )
        if isinstance(effect, Mapping):
            for level, value in effect.items():
                check_parameter(value, "effects", name, level)
            effects.append((name, tuple(sorted((str(k), v) for k, v in effect.items()))))
        else:
            check_parameter(effect, "effects", name)
            effects.append((name, effect))
    return tuple(effects)


def design_of(effects: Effects, people: pd.DataFrame) -> Floats:
    """z, by coefficient and then by row. A categorical covariate has one indicator a level."""
    columns = [np.empty((0, len(people)))]
    for name, effect in effects:
        if name not in people:
            remedy = "Give it for everyone, or remove the effect."
            raise InputError(f"the model uses the covariate '{name}', which is missing", remedy)
        if isinstance(effect, tuple):
            columns.append(_indicators(people[name], [level for level, _ in effect]))
        else:
            columns.append(numbers(people, name)[None])
    return np.vstack(columns)


def coefficients_of(effects: Effects) -> Floats:
    """β, in the order of `design_of`."""
    parts = [[beta for _, beta in e] if isinstance(e, tuple) else [e] for _, e in effects]
    return np.concatenate([np.empty(0), *parts])


def scale_of(effects: Effects, people: pd.DataFrame) -> Floats:
    """exp(β·z) for each row."""
    total = coefficients_of(effects) @ design_of(effects, people)
    refuse_rows(
        people,
        np.abs(total) > 200,
        "the covariates multiply a hazard by more than exp(200), or less than its inverse",
        "Check their units against the model's effects.",
    )
    return np.exp(total)


def _indicators(column: pd.Series, levels: list[str]) -> Floats:
    missing = column.isna().to_numpy()
    refuse_rows(column.to_frame(), missing, f"{column.name} is missing", "Give it.")
    found = labels(column)
    places = pd.Index(levels, dtype=object).get_indexer(found)
    for row in np.flatnonzero(places < 0)[:1]:
        label = found.iloc[row]
        raise InputError(
            f"the model has no effect for {column.name} '{label}'",
            f"{suggest(label, levels)} The reference level is listed too, with 0.",
            row=column.index[row],
        )
    return (places == np.arange(len(levels))[:, None]).astype(float)
