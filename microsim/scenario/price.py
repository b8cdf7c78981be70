"""A scenario's `[price]`: rate tables, reserves and the value of its portfolio."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
from pydantic import Field

from microsim.actuarial.contract import Contract
from microsim.actuarial.exact.valuation import refuse_unsolvable, solve_portfolio
from microsim.actuarial.portfolio import Portfolio, lay_out_portfolio
from microsim.actuarial.pricing import plan as pricing
from microsim.actuarial.pricing.method import Entrants, Method
from microsim.actuarial.pricing.moves import without_moves
from microsim.actuarial.pricing.plan import Pricing
from microsim.actuarial.pricing.premiums import Loading, rate_table
from microsim.actuarial.pricing.reserves import DURATIONS, POLICY_YEARS, reserve_table
from microsim.actuarial.pricing.savings import savings_table
from microsim.actuarial.results import Outcomes, Valuation
from microsim.engines.threads import Progress, Workers
from microsim.errors import InputError, ResultWarning, check_known, located
from microsim.scenario.outputs import Stages
from microsim.scenario.portfolio import PortfolioScenario
from microsim.scenario.schema import Spec, parse

LIVES = 1_000_000
MOST_AGES = 8
FEW_ROWS, FINE_STEPS = 40, 96


class PriceSpec(Spec):
    ages: list[float] | None = None
    sexes: list[str] | None = None
    state: str | None = None
    benefit: float | None = None
    covariates: dict[str, Any] = Field(default_factory=dict)
    loading: Any = None
    policy_years: list[int] = Field(default_factory=lambda: list(POLICY_YEARS))
    durations: list[float] = Field(default_factory=lambda: list(DURATIONS))
    segments: list[str] = Field(default_factory=lambda: ["product", "state"])
    groups: list[str] | None = None
    savings: Any = None
    lives: int = 20_000
    steps: int | None = None


class LoadingSpec(Spec):
    deviations: float | None = None
    quantile: float | None = None
    policies: int = 1


class SavingsSpec(Spec):
    ages: list[float] = Field(default_factory=lambda: [30.0, 35, 40, 45, 50, 55, 60])
    care_from: list[float] = Field(default_factory=lambda: [65.0, 70, 75, 80])
    rate: float = 0.03


class Pricer:
    """Making one checks the scenario; `run` does the work."""

    def __init__(self, scenario: PortfolioScenario, workers: Workers = None) -> None:
        self.scenario, self.basis, self.policies = scenario, scenario.basis, scenario.policies
        settings, self.warnings = scenario.settings, scenario.inputs.warnings
        self.lives = LIVES if settings.lives == "all" else settings.lives
        with scenario.blaming():
            if settings.engine == "exact":
                refuse_unsolvable(scenario.contracts)
            if self.policies is not None:
                self.warnings += lay_out_portfolio(self.policies, self.basis).warnings
        with self._blaming():
            self.spec = spec = parse(PriceSpec, scenario.price)
            self.method = Method(
                engine="exact" if settings.engine == "exact" else "simulation",
                lives=spec.lives,
                seed=settings.seed,
                steps=self._usual_steps() if spec.steps is None else spec.steps,
                workers=workers,
            )
            self.entrants = self._entrants()
            with located("loading"):
                given = spec.loading is not None and parse(LoadingSpec, spec.loading).given()
                self.loading = None if given is False else Loading(**dict(given or {}))
            with located("savings"):
                self.savings = self._savings_spec()
            self._check_tables()
        for key in ("draws", "histories", "replications"):
            if getattr(settings, key):
                self.warnings.append(f"run.{key} plays no part in pricing.")

    @contextmanager
    def _blaming(self, key: str = "ages") -> Iterator[None]:
        """Model points are made from `[price]`, so that is where their faults are mended."""
        with self.scenario.blaming():
            try:
                yield
            except InputError as error:
                if error.file is None and error.key[:1] == ("portfolio",):
                    error.key, error.row = ("price", key), None
                elif error.file is None and error.key[:1] not in [("model",), ("interest",)]:
                    error.key = ("price", *error.key)
                raise

    def _usual_steps(self) -> int:
        """Fine steps cost little for a few groups, in a model that has no memory."""
        model = self.basis.model
        memory = any(ways.remembers for sex in model.sexes for ways in model.exits(sex))
        few = self.scenario.is_plain and len(self.scenario.portfolio) <= FEW_ROWS
        return FINE_STEPS if few and not memory else 12

    def _entrants(self) -> Entrants:
        """By default like the people of a plain scenario, or else every fifth age from 40 to 75."""
        spec, model = self.spec, self.basis.model
        table = None if self.policies is None else self.policies.policies
        ages, sexes, covariates = spec.ages, spec.sexes, dict(spec.covariates)
        if ages is None and table is not None and self.scenario.is_plain:
            found = sorted(set(table["age"]))
            ages = found if len(found) <= MOST_AGES else None
        if ages is None:
            youngest = max(model.min_age or 0, 40 if table is None else table["age"].min())
            first = 5 * math.ceil(youngest / 5)
            ages = [age for age in range(first, max(first + 20, 80), 5) if age < model.max_age - 1]
        if sexes is None and table is not None and "sex" in model.covariates:
            sexes = sorted(set(table["sex"]))
        for name in (name for name in model.covariates if name not in {*covariates, "sex"}):
            if table is not None:
                covariates[name] = table[name].mode().iloc[0]
                self.warnings.append(
                    f"Rates and reserves are for {name} {covariates[name]}, the commonest. "
                    "Choose another with price.covariates."
                )
        usual = 1.0 if table is None else float(table["benefit"].median()) or 1.0
        return Entrants(
            ages=ages or [youngest] if spec.ages is None and not ages else ages,
            sexes=sexes,
            state=spec.state,
            benefit=usual if spec.benefit is None else spec.benefit,
            covariates=covariates,
        )

    def _savings_spec(self) -> SavingsSpec | None:
        """A plain scenario of care costs, for people of one age over 60, has the table unasked."""
        if self.spec.savings is not None:
            return None if self.spec.savings is False else parse(SavingsSpec, self.spec.savings)
        ages = set(self.scenario.portfolio.policies["age"]) if self.scenario.is_plain else set()
        if (
            len(ages) != 1
            or min(ages) <= 60
            or not any(map(self._is_care, self.scenario.contracts))
        ):
            return None
        later = [min(ages) + years for years in (0, 5, 10, 15)]
        return SavingsSpec(care_from=[age for age in later if age < self.basis.model.max_age])

    def _is_care(self, contract: Contract) -> bool:
        dependent = set(self.basis.model.dependent_states)
        return contract.annuity is not None and set(contract.claim_states) <= dependent

    def _check_tables(self) -> None:
        for contract in self.scenario.contracts:
            rows = self.entrants.policies(contract, self.basis.model)
            if len(rows):
                self.warnings += lay_out_portfolio(Portfolio(rows, contract), self.basis).warnings
        if self.policies is not None:
            for name in self.spec.segments:
                check_known(name, self.policies.policies.columns, "column", "segments")
            if not 0 < len(self.spec.segments) == len(set(self.spec.segments)):
                raise InputError(
                    "the list is empty or repeats itself", "Correct it.", key=("segments",)
                )
        if self.spec.groups is not None:
            without_moves(self.basis.model, self.spec.groups)
            if self.policies is None:
                raise InputError(
                    "there are no policies to compare", "Add a [portfolio].", key=("groups",)
                )

    def run(self, stage: Stages | None = None) -> Pricing:
        stage, valued, checked = stage or Stages(), None, None
        if self.policies is not None:
            with stage("valuing") as progress, self.scenario.blaming():
                valued = self._value(self.policies, progress)
        if isinstance(valued, Valuation) and self.scenario.settings.check:
            with stage("checking") as progress, self.scenario.blaming():
                checked = pricing.agreement(valued, self._simulate(valued.portfolio, progress))
        with stage("pricing"), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ResultWarning)
            with self._blaming():
                (rates, reserves), moves = self._tariffs(), self._moves()
            with self._blaming("savings"):
                savings = self._savings()
        doubts = [*_doubts(rates, checked), *(str(warning.message) for warning in caught)]
        return Pricing(
            basis=self.basis,
            rates=rates,
            reserves=reserves,
            valued=valued,
            segments=valued.by_segment(*self.spec.segments) if valued else None,
            agreement=checked,
            moves=moves,
            savings=savings,
            notes=self._notes(),
            warnings=tuple(
                dict.fromkeys([*self.warnings, *(valued.warnings if valued else ()), *doubts])
            ),
        )

    def _value(self, portfolio: Portfolio, progress: Progress | None) -> Valuation | Outcomes:
        if self.method.engine == "simulation":
            return self._simulate(portfolio, progress)
        workers, steps = self.method.workers, self.method.steps
        return solve_portfolio(portfolio, self.basis, workers, True, True, steps, progress)

    def _simulate(self, portfolio: Portfolio, progress: Progress | None) -> Outcomes:
        seed, workers = self.method.seed, self.method.workers
        return pricing.simulate_mean(portfolio, self.basis, self.lives, seed, workers, progress)

    def _tariffs(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        rates, reserves, spec = {}, {}, self.spec
        for contract in self.scenario.contracts:
            shared = (contract, self.basis, self.entrants)
            rates[contract.name] = own = rate_table(
                *shared, loading=self.loading, method=self.method
            )
            reserves[contract.name] = reserve_table(
                *shared,
                policy_years=spec.policy_years,
                durations=spec.durations,
                rates=own,
                method=self.method,
            )
        return _by_product(rates), _by_product(reserves)

    def _moves(self) -> pd.DataFrame | None:
        """Unasked for a plain scenario whose hazards keep their meaning when moves are removed."""
        model, groups = self.basis.model, self.spec.groups
        if self.policies is None:
            return None
        if groups is None:
            by_hazards = all(move.hazard is not None for move in model.transitions)
            if not (self.scenario.is_plain and by_hazards and model.is_living[model.targets].any()):
                return None
        return pricing.effect_of_moves(self.policies, self.basis, groups, self.method)

    def _savings(self) -> pd.DataFrame | None:
        """For the people of a plain scenario, in their mix of states, or else for an entrant."""
        if self.savings is None:
            return None
        tables, model = {}, self.basis.model
        if not self.savings.care_from or min(self.savings.ages, default=math.inf) >= max(
            self.savings.care_from
        ):
            remedy = "Give `ages` at which saving begins, and later ones in `care_from`."
            raise InputError("no saving comes before care", remedy, key=("savings",))
        for contract in self.scenario.contracts:
            if self.spec.savings is None and not self._is_care(contract):
                continue
            people = self.entrants.policies(contract, model).drop_duplicates("sex")
            if self.scenario.is_plain:
                people = self.scenario.portfolio.policies.query("product == @contract.name").drop(
                    columns="id"
                )
            for sex, own in people.groupby("sex"):
                ages = sorted(set(self.savings.care_from))
                costs = pricing.costs_by_age(contract, self.basis, own, ages, self.method)
                with located("savings"):
                    tables[contract.name, sex] = savings_table(
                        costs, self.savings.ages, self.savings.rate
                    )
        return (
            pd.concat(tables, names=["product", "sex", None])
            .reset_index(level=[0, 1])
            .reset_index(drop=True)
        )

    def _notes(self) -> dict[str, str]:
        notes = {"state": self.entrants.state or self.basis.model.living_states[0]}
        if (loading := self.loading) is not None:
            whom = "a policy" if loading.policies == 1 else f"{loading.policies:,} like policies"
            if loading.quantile is None:
                notes["loading"] = f"the mean loss on {whom} and {loading.deviations:g} deviations"
            else:
                notes["loading"] = (
                    f"the loss on {whom} with a chance of {100 * loading.quantile:g} %"
                )
        if self.savings is not None:
            notes["savings"] = f"{100 * self.savings.rate:g} %"
        return notes


def _by_product(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["product", None]).reset_index(level=0).reset_index(drop=True)


def _doubts(rates: pd.DataFrame, checked: pd.DataFrame | None) -> Sequence[str]:
    found = []
    if checked is not None and not checked["passed"].all():
        kinds = ", ".join(checked["kind"][~checked["passed"]]).replace("_", " ")
        found.append(
            f"The simulation disagrees with the exact values of: {kinds}. Do not rely on them."
        )
    paid = rates[rates["premium_annuity"] != 0]
    for column in ("gross_premium", "loaded_premium"):
        if column in paid and (missing := paid[column].isna().sum()):
            name = column.replace("_", " ")
            found.append(
                f"No {name} is enough in {missing} rows of the rate table, which are left empty."
            )
    return found
