"""Entrants: the model points for whom premiums and reserves are found."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.contract import Contract
from microsim.actuarial.layout import lay_out_portfolio
from microsim.actuarial.portfolio import Portfolio
from microsim.errors import InputError, check_known, check_number
from microsim.model.columns import NO_SEX, SEXES
from microsim.model.model import Model


@dataclass(frozen=True, kw_only=True)
class Entrants:
    """Who buys a contract: one model point for each sex and exact age.

    By default they are in the model's first living state, and of each sex if its laws differ.
    """

    ages: Sequence[float]
    sexes: Sequence[str] | None = None
    state: str | None = None
    benefit: float = 1.0
    covariates: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_distinct(self.ages, "ages")
        if self.sexes is not None:
            check_distinct(self.sexes, "sexes")
        for k, age in enumerate(self.ages):
            check_number(age, "ages", k, least=0)
        for k, sex in enumerate(self.sexes or ()):
            check_known(sex, [*SEXES, NO_SEX], "sex", "sexes", k)
        check_number(self.benefit, "benefit", above=0)

    def state_in(self, model: Model) -> str:
        return self.state or model.living_states[0]

    def policies(self, contract: Contract, model: Model) -> pd.DataFrame:
        """New policies with no premium, for the ages at which the contract can be bought."""
        state = self.state_in(model)
        check_known(state, model.living_states, "living state", "state")
        for name in self.covariates:
            check_known(name, model.covariates, "covariate", "covariates")
        for name in (name for name in model.covariates if name not in {*self.covariates, "sex"}):
            remedy = f"Say whom the table is for: covariates = {{ {name} = … }}."
            raise InputError(f"the model depends on '{name}'", remedy, key=("covariates",))
        limits = (contract.until_age, contract.premium and contract.premium.until_age)
        oldest = min(limit for limit in (math.inf, *limits) if isinstance(limit, int | float))
        ages = [float(age) for age in self.ages if age < oldest]
        rows = pd.DataFrame(
            [(sex, age) for sex in self.sexes or model.sexes for age in ages],
            columns=["sex", "age"],
        )
        spans = dict.fromkeys(["in_force", "duration", "claim_duration", "premium", "paid"], 0.0)
        return rows.assign(state=state, benefit=self.benefit, **spans, **self.covariates)

    def warnings(self, contract: Contract, basis: Basis) -> tuple[str, ...]:
        """Those of valuing their policies. Entrants who cannot be valued are refused."""
        rows = self.policies(contract, basis.model)
        with model_points("ages"):
            return lay_out_portfolio(Portfolio(rows, contract), basis).warnings if len(rows) else ()


@contextmanager
def model_points(*key: str) -> Iterator[None]:
    """Nobody wrote these policies, so their faults are put down to the `key` that made them."""
    try:
        yield
    except InputError as error:
        if error.file is None and error.key[:1] == ("portfolio",):
            error.key, error.row = key, None
        raise


def check_distinct(values: Sequence[object], key: str) -> None:
    if not 0 < len(values) == len(set(values)):
        raise InputError("the list is empty or repeats itself", "Correct it.", key=(key,))
