"""Reserves by state, age and duration: the value of what is to come, given where a policy stands.

They solve Thiele's equations, dV_i/dt = δV_i + P_i − b_i − Σ_j μ_ij (b_ij + V_j − V_i).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.clauses import check_years
from microsim.actuarial.contract import Contract
from microsim.actuarial.layout import term_of
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.pricing.entrants import Entrants, model_points
from microsim.actuarial.pricing.method import Method
from microsim.actuarial.pricing.premiums import rate_table
from microsim.actuarial.results import BENEFITS, OUTGO
from microsim.arrays import Floats
from microsim.errors import InputError, announce, check_whole

POLICY_YEARS = (0, 1, 2, 3, 5, 10, 15, 20, 25, 30, 40, 50)
DURATIONS = (0.0, 0.5, 1.0, 2.0, 3.0, 5.0)


def reserve_table(
    contract: Contract,
    basis: Basis,
    entrants: Entrants,
    *,
    policy_years: Sequence[int] = POLICY_YEARS,
    durations: Sequence[float] = DURATIONS,
    rates: pd.DataFrame | None = None,
    method: Method | None = None,
) -> pd.DataFrame:
    """The reserve of a policy bought now, on its anniversaries, just before any premium due.

    It has not lapsed, and any claim began in its present state. `benefits` is their value alone.
    The net reserve takes off the net premiums of `rates`; the gross reserve adds expenses and
    commission, and takes off the gross premiums. Amounts are those of the anniversary's year: a
    claim's have followed the index of the cover until it began, and that in payment since.
    """
    for key, values in (("policy_years", policy_years), ("durations", durations)):
        if not len(values):
            raise InputError("the list is empty", "Give at least one number.", key=(key,))
        for k, value in enumerate(values):
            check_years(value, key, k)
    method = method or Method()
    if rates is None:
        rates = rate_table(contract, basis, entrants, method=method)
    else:
        announce(entrants.warnings(contract, basis))
    issued, parts = _with_premiums(entrants.policies(contract, basis.model), rates), []
    years = {check_whole(year, "policy_years", least=0, most=200) for year in policy_years}
    for year in sorted(years):
        rows = _standing(issued, contract, basis, year, sorted(set(durations)))
        if len(rows):
            with model_points("policy_years"):
                figures = method.estimate(partial(_reserves, rows, contract, basis, year))
            labels = rows[["sex", "entry_age", "policy_year", "age", "state", "duration"]]
            parts.append(labels.join(figures))
    if not parts:
        raise InputError("no policy lasts that long", "Lower them.", key=("policy_years",))
    return pd.concat(parts).sort_values(
        ["sex", "entry_age", "policy_year"], kind="stable", ignore_index=True
    )


def _with_premiums(policies: pd.DataFrame, rates: pd.DataFrame) -> pd.DataFrame:
    """Each policy takes the row of its own sex, age and benefit; failing those, of its place."""
    premiums = ["net_premium", "gross_premium"]
    if not (keys := [name for name in ("sex", "age", "benefit") if name in rates]):
        return policies.join(rates[premiums])
    found = policies.merge(rates[[*keys, *premiums]], how="inner", on=keys)
    if not np.array_equal(found[["sex", "age"]], policies[["sex", "age"]]):
        cause = "the table does not have exactly one row for each sex, age and benefit"
        raise InputError(cause, "Give the `rate_table` of these entrants.", key=("rates",))
    return found


def _standing(
    issued: pd.DataFrame, contract: Contract, basis: Basis, year: int, durations: Sequence[float]
) -> pd.DataFrame:
    """Each policy `year` years on, in each state, and at each duration where that plays a part."""
    model, cover = basis.model, contract.cover(basis.model)
    capped = contract.annuity is not None and contract.annuity.max_amount is not None
    timed = cover.claim & (cover.paid_span != (0.0, np.inf) or capped)
    exits = [model.exits(sex) for sex in issued["sex"].unique()]
    places = [
        (model.states[k], duration, cover.levels[k] * max(duration - cover.paid_span[0], 0))
        for k in np.flatnonzero(model.is_living).tolist()
        for duration in (durations if timed[k] or any(e[k].remembers for e in exits) else [0.0])
        if duration <= year
    ]
    own = ["state", "duration", "paid"]
    rows = issued.drop(columns=own).merge(pd.DataFrame(places, columns=own), how="cross")
    lasting = year < term_of(rows["age"].to_numpy(), contract.term, contract.until_age)
    lasting &= (rows["age"] + year < model.max_age - 1e-6).to_numpy()
    lasting &= year < (basis.years or np.inf)
    rows = rows[lasting].reset_index(drop=True)
    return rows.assign(
        entry_age=rows["age"],
        policy_year=year,
        age=rows["age"] + year,
        in_force=float(year),
        claim_duration=rows["duration"],
    )


def _reserves(
    rows: pd.DataFrame, contract: Contract, basis: Basis, year: int, method: Method
) -> pd.DataFrame:
    index = basis.index(contract.indexation.cover, year + 1)[-1]
    inflation = basis.index("inflation", year + 1, basis.expense_inflation)[-1]
    levels = _levels(rows, contract, basis, year)
    later, benefit = _grown(contract, levels.min(), inflation), rows["benefit"] * levels
    limit = (contract.annuity and contract.annuity.max_amount) or 0.0
    excess = limit * rows["benefit"] * (levels / levels.min() - 1)  # Of the limit; never owed.
    both = pd.concat([rows.assign(premium=rows[name]) for name in ("net_premium", "gross_premium")])
    known = (both["premium"] >= 0).to_numpy() | (contract.premium is None)
    single = contract.premium is not None and contract.premium.single
    policies = both[
        ["sex", "age", "state", "duration", "claim_duration", "in_force", *basis.model.covariates]
    ]
    policies = policies.loc[:, ~policies.columns.duplicated()].assign(
        premium=both["premium"].fillna(0).clip(lower=0).to_numpy() * (1 if single else index),
        benefit=np.tile(benefit, 2),
        fixed_level=np.tile(levels, 2),
        paid=np.tile(rows["paid"] * benefit + excess, 2),
    )
    values = method.values(Portfolio(policies, later), basis.after(year))
    benefits = values[list(BENEFITS)].sum(axis=1).to_numpy()
    net = np.where(known, benefits - values["premiums"], np.nan)[: len(rows)]
    gross = np.where(known, values @ OUTGO, np.nan)[len(rows) :]
    owed = (benefits - values["refunds"].to_numpy())[: len(rows)]
    return pd.DataFrame({"benefits": owed, "net_reserve": net, "gross_reserve": gross}, rows.index)


def _levels(rows: pd.DataFrame, contract: Contract, basis: Basis, year: int) -> Floats:
    """Of the benefits, against those at issue: a claim has had its own index since it began."""
    cover, own = (
        basis.index(growth, year + 1)
        for growth in (contract.indexation.cover, contract.indexation.in_payment)
    )
    in_claim = rows["state"].isin(contract.claim_states)
    began = np.floor(year - rows["duration"] * in_claim).to_numpy(int)
    return cover[began] * own[year] / own[began]


def _grown(contract: Contract, level: float, inflation: float) -> Contract:
    """With its expenses at their later amounts, and its limit unmoved by benefits at `level`."""
    names = ("per_year", "per_claim", "per_claim_year")
    costs = {name: getattr(contract.expenses, name) * inflation for name in names}
    annuity = contract.annuity
    if annuity is not None and annuity.max_amount is not None:
        annuity = replace(annuity, max_amount=annuity.max_amount / level)
    return replace(contract, annuity=annuity, expenses=replace(contract.expenses, **costs))
