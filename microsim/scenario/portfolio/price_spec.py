"""A portfolio scenario's `[price]` table, as a PricePlan, with the defaults that suit it."""

import math
from typing import Any

import pandas as pd

from microsim.actuarial.contract import Contract
from microsim.actuarial.exact.valuation import refuse_unsolvable
from microsim.actuarial.layout import lay_out_portfolio
from microsim.actuarial.pricing.entrants import Entrants
from microsim.actuarial.pricing.method import Method
from microsim.actuarial.pricing.plan import PricePlan
from microsim.actuarial.pricing.premiums import Loading
from microsim.actuarial.pricing.reserves import DURATIONS, POLICY_YEARS
from microsim.actuarial.pricing.savings import Savings
from microsim.engines.parallel import Workers
from microsim.errors import located
from microsim.model.model import Model
from microsim.scenario.portfolio.scenario import PortfolioScenario
from microsim.scenario.schema import Spec, parse

LIVES = 1_000_000
MOST_AGES = 8
FEW_ROWS, FINE_STEPS = 40, 96


class PriceSpec(Spec):
    ages: list[float] | None = None
    sexes: list[str] | None = None
    state: str | None = None
    benefit: float | None = None
    covariates: dict[str, Any] = {}
    loading: Any = None
    policy_years: list[int] = list(POLICY_YEARS)
    durations: list[float] = list(DURATIONS)
    segments: list[str] = ["product", "state"]
    groups: list[str] | None = None
    savings: Any = None
    lives: int = 20_000
    steps: int | None = None


class LoadingSpec(Spec):
    deviations: float | None = None
    quantile: float | None = None
    policies: int = 1


class SavingsSpec(Spec):
    ages: list[float] = [30.0, 35, 40, 45, 50, 55, 60]
    care_from: list[float] = [65.0, 70, 75, 80]
    rate: float = 0.03


def build_plan(scenario: PortfolioScenario, workers: Workers = None) -> tuple[PricePlan, list[str]]:
    """Checked, and with the warnings on its inputs."""
    settings = scenario.settings
    warnings = _check_policies(scenario)
    with scenario.blaming(), located("price"):
        spec = parse(PriceSpec, scenario.price)
        method = Method(
            engine="exact" if settings.engine == "exact" else "simulation",
            lives=spec.lives,
            seed=settings.seed,
            steps=_usual_steps(scenario) if spec.steps is None else spec.steps,
            workers=workers,
        )
        entrants = _entrants(spec, scenario)
        with located("loading"):
            loading = None if spec.loading is None else _loading(spec.loading)
        plan = PricePlan(
            contracts=scenario.contracts,
            portfolio=scenario.policies,
            basis=scenario.basis,
            method=method,
            entrants=entrants,
            loading=loading,
            policy_years=spec.policy_years,
            durations=spec.durations,
            segments=spec.segments,
            groups=_usual_groups(scenario) if spec.groups is None else spec.groups,
            savings=_savings(spec.savings, entrants, scenario),
            lives=LIVES if settings.lives == "all" else settings.lives,
            cross_check=settings.check,
        )
    with scenario.blaming("price", PriceSpec.model_fields):
        warnings += plan.check()
    warnings += [
        f"Rates and reserves are for {name} {value}, the commonest. Choose another with "
        "price.covariates."
        for name, value in entrants.covariates.items()
        if name not in spec.covariates
    ]
    warnings += [f"{key} plays no part in pricing." for key in scenario.unused()]
    return plan, list(dict.fromkeys(warnings))


def _check_policies(scenario: PortfolioScenario) -> list[str]:
    """Before any default is read off them."""
    with scenario.blaming():
        if scenario.settings.engine == "exact":
            refuse_unsolvable(scenario.contracts)
        if scenario.policies is None:
            return scenario.warnings
        layout = lay_out_portfolio(scenario.policies, scenario.basis)
    return [*scenario.warnings, *layout.warnings]


def _loading(table: Any) -> Loading:
    return Loading(**parse(LoadingSpec, table).given())


def _usual_steps(scenario: PortfolioScenario) -> int:
    """Fine steps cost little for a few groups, in a model that has no memory."""
    model = scenario.basis.model
    memory = any(ways.remembers for sex in model.sexes for ways in model.exits(sex))
    few = scenario.is_plain and len(scenario.portfolio) <= FEW_ROWS
    return FINE_STEPS if few and not memory else 12


def _usual_groups(scenario: PortfolioScenario) -> list[str] | None:
    """Those of a plain scenario, if its hazards keep their meaning when moves are removed."""
    model = scenario.basis.model
    by_hazards = all(move.hazard is not None for move in model.transitions)
    has_moves = model.is_living[model.targets].any()
    return list(model.living_states) if scenario.is_plain and by_hazards and has_moves else None


def _entrants(spec: PriceSpec, scenario: PortfolioScenario) -> Entrants:
    """What `[price]` leaves unsaid is as in the typical policy."""
    model, sexes, covariates, benefit = scenario.basis.model, spec.sexes, dict(spec.covariates), 1.0
    if scenario.policies is not None:
        table = scenario.policies.policies
        benefit = float(table["benefit"].median()) or 1.0
        if sexes is None and "sex" in model.covariates:
            sexes = sorted(set(table["sex"]))
        unsaid = [name for name in model.covariates if name not in {*covariates, "sex"}]
        covariates |= {name: table[name].mode().iloc[0] for name in unsaid}
    return Entrants(
        ages=_usual_ages(scenario) if spec.ages is None else spec.ages,
        sexes=sexes,
        state=spec.state,
        benefit=benefit if spec.benefit is None else spec.benefit,
        covariates=covariates,
    )


def _usual_ages(scenario: PortfolioScenario) -> list[float]:
    """A plain scenario's own, if they are few; or every fifth, from the youngest (or 40) to 75."""
    model, policies = scenario.basis.model, scenario.policies
    ages = [40.0] if policies is None else sorted(set(policies.policies["age"]))
    if scenario.is_plain and len(ages) <= MOST_AGES:
        return ages
    youngest = max(model.min_age or 0, ages[0])
    first = 5 * math.ceil(youngest / 5)
    fifths = range(first, max(first + 20, 80), 5)
    return [age for age in fifths if age < model.max_age - 1] or [youngest]


def _savings(table: Any, entrants: Entrants, scenario: PortfolioScenario) -> Savings | None:
    """A plain scenario of care costs, for people of one age over 60, has the table unasked."""
    model, contracts = scenario.basis.model, scenario.contracts
    if table is False:
        return None
    if table is None:
        ages = set(scenario.portfolio.policies["age"]) if scenario.is_plain else set()
        contracts = [contract for contract in contracts if _is_care(contract, model)]
        if len(ages) != 1 or min(ages) <= 60 or not contracts:
            return None
        later = [min(ages) + years for years in (0, 5, 10, 15)]
        table = {"care_from": [age for age in later if age < model.max_age]}
    savers = {contract.name: _savers(contract, entrants, scenario) for contract in contracts}
    with located("savings"):
        return Savings(savers=savers, **parse(SavingsSpec, table).model_dump())


def _is_care(contract: Contract, model: Model) -> bool:
    return contract.annuity is not None and {*contract.claim_states} <= {*model.dependent_states}


def _savers(contract: Contract, entrants: Entrants, scenario: PortfolioScenario) -> pd.DataFrame:
    """The people of a plain scenario, in their mix of states, or else an entrant of each sex."""
    if not scenario.is_plain:
        return entrants.policies(contract, scenario.basis.model).drop_duplicates("sex")
    policies = scenario.portfolio.policies
    return policies[policies["product"] == contract.name].drop(columns="id")
