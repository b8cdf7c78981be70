"""A population and its cash flows, seen as a portfolio: everyone buys each of them now."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from microsim.actuarial.clauses import Annuity, Indexation, LumpSum, Premium
from microsim.actuarial.contract import Contract
from microsim.actuarial.portfolio import Portfolio
from microsim.cashflows.cashflow import Cashflow
from microsim.errors import InputError, located
from microsim.model.model import Model
from microsim.population.population import Population
from microsim.population.records import DRAWN

K = TypeVar("K")


def as_portfolio(model: Model, population: Population, cashflows: Sequence[Cashflow]) -> Portfolio:
    """One row for each group and cash flow, with a premium of 0.

    Its contracts take a level premium continuously from those who are not dependent.
    """
    groups = population.groups
    if (
        population.is_open
        or groups["spread"].any()
        or (groups["duration"].astype(object) == DRAWN).any()
    ):
        raise InputError(
            "only a closed population of exact ages and known durations can be valued as policies",
            "Give `groups` or a `file` of records, or project it with `microsim run`.",
            key=("population",),
        )
    if not cashflows:
        raise InputError("there is nothing to value", "Give [[cashflows]], or [[products]].")
    contracts = []
    for k, cashflow in enumerate(cashflows):
        with located("cashflows", k):
            contracts.append(_contract(cashflow, model))
    columns = ["age", "sex", "state", "duration", "count"]
    columns += [name for name in model.covariates if name in groups and name not in columns]
    people = groups[columns].assign(claim_duration=groups["duration"], premium=0.0)
    people["insured"] = np.arange(1, len(people) + 1)
    rows = pd.concat([people.assign(product=contract.name) for contract in contracts])
    portfolio = Portfolio(rows, contracts)
    portfolio.policies.index = rows.index  # So that a message names the group.
    return portfolio


def _contract(flow: Cashflow, model: Model) -> Contract:
    if flow.excesses:
        raise InputError("an excess cannot be priced", "Give a product with a `max_amount`.")
    monthly, yearly = _level(flow.per_month), _level(flow.per_year)
    entries, moves = _level(flow.on_entry), _level(flow.on_transition)
    annuity = None
    if monthly or yearly:
        annuity = Annuity(
            per_month=monthly,
            per_year=yearly,
            frequency=flow.frequency,
            timing=flow.timing,
            elimination=flow.elimination,
        )
    return Contract(
        flow.name,
        annuity=annuity,
        lump_sums=[LumpSum(on_entry=entries, on_transition=moves)] if entries or moves else (),
        premium=Premium(waiver=model.dependent_states),
        indexation=Indexation(cover=flow.indexation, in_payment=flow.indexation),
        credit=flow.credit,
    )


def _level(amounts: Mapping[K, float | Mapping[int, float]]) -> dict[K, float]:
    level = {key: amount for key, amount in amounts.items() if not isinstance(amount, Mapping)}
    if len(level) < len(amounts):
        remedy = "Give one amount, with an `indexation` if it grows."
        raise InputError("amounts by calendar year cannot be priced", remedy)
    return {key: amount for key, amount in level.items() if amount}
