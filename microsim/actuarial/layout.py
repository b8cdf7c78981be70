"""A Layout: a portfolio set against a basis, as the arrays that both engines read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.contract import Cover
from microsim.actuarial.layout_warnings import (
    claim_date_warnings,
    column_warnings,
    contract_warnings,
    policy_warnings,
)
from microsim.actuarial.portfolio import Portfolio
from microsim.arrays import Flags, Floats, Records
from microsim.engines.projection import Projection, lay_out
from microsim.errors import InputError, located
from microsim.model import names
from microsim.model.clocks import INSTANT
from microsim.model.columns import refuse_rows
from microsim.model.model import Model
from microsim.population.population import Population

POLICY = np.dtype(
    [(name, "i8") for name in ("row", "state", "cohort", "group", "claimed")]
    + [(name, "f8") for name in ("age", "duration", "claim_duration", "in_force")]
    + [(name, "f8") for name in ("benefit", "premium", "count", "paid", "fixed_level")]
)
"""`row` is its position in the portfolio; `cohort` and `group` find it in the Projection.

`claimed` is 1 if the sums due once have been paid, −1 if they have not, and 0 if that is not said.
"""


class Book(NamedTuple):
    """Policies whose clauses are the same in policy time."""

    cover: Cover
    policies: Records


@dataclass(frozen=True, eq=False)
class Layout:
    basis: Basis
    projection: Projection
    books: Sequence[Book]
    """Every row that has a count is in exactly one."""
    warnings: tuple[str, ...]


def lay_out_portfolio(portfolio: Portfolio, basis: Basis) -> Layout:
    """Check the policies, the contracts and the model against each other."""
    model, table = basis.model, portfolio.policies
    _refuse_derived(model)
    if portfolio.start and portfolio.start != basis.start:
        cause = f"the portfolio stands in {portfolio.start}, but the basis in {basis.start}"
        raise InputError(cause, "Give both the same `start`.", key=("start",))
    covers = {}
    for k, (name, contract) in enumerate(portfolio.contracts.items()):
        with located("products", k):
            covers[name] = contract.cover(model)
    with located("portfolio"):
        table = table.assign(state=names.one_of(table, "state", model.states))
    projection = _project(table, basis)
    policies, warnings = _records(table, projection), list(projection.warnings)
    books: list[Book] = []
    products = table["product"].to_numpy()
    for name, cover in covers.items():
        rows = np.flatnonzero((products == name) & (policies["count"] > 0))
        with located("portfolio"):
            _check_claims(table.iloc[rows], policies[rows], cover, projection)
            books += _books(table.iloc[rows], _with_defaults(policies[rows]), cover)
        if len(rows):
            warnings += claim_date_warnings(table.iloc[rows], cover)
            warnings += contract_warnings(cover, basis)
            warnings += policy_warnings(table.iloc[rows], cover)
    warnings += column_warnings(portfolio, model.covariates)
    if basis.years is not None and basis.years < model.max_age - table["age"].min():
        warnings.append(f"Cash flows stop after {basis.years:g} years: later ones are not valued.")
    return Layout(basis, replace(projection, people=table.iloc[:0]), books, tuple(warnings))


def _refuse_derived(model: Model) -> None:
    if model.derived is not None:
        raise InputError(
            f"the hazard of {model.transitions[model.derived].name} is derived from the life table "
            "of a whole population, so it has no meaning for insured lives",
            "Give this transition a law or a table of its own, or remove it to keep that of the "
            "model's `file`. Remove any [model.trend] too: a table by year carries a trend.",
            key=("model", "transitions", model.derived, "hazard"),
        )


def _project(table: pd.DataFrame, basis: Basis) -> Projection:
    columns = ["age", "sex", "state", "count", "duration"]
    columns += [name for name in basis.model.covariates if name in table and name not in columns]
    try:
        with located("population"):
            population = Population(table[columns].fillna({"duration": 0.0}))
        projection = lay_out(basis.model, population, (), basis.interest, basis.start, basis.years)
    except InputError as error:
        if error.key[:1] == ("population",):
            error.key = ("portfolio", *error.key[1:])
        raise
    projection.check_covered()
    return projection


def _records(table: pd.DataFrame, projection: Projection) -> Records:
    policies = np.zeros(len(table), POLICY)
    claimed = (2 * table["claimed"].astype(float) - 1).fillna(0)
    table = table.assign(claimed=claimed, fixed_level=table["fixed_level"].fillna(1))
    for name in set(POLICY.names or ()) - {"row", "state", "cohort", "group"}:
        policies[name] = table[name]
    policies["row"] = np.arange(len(table))
    policies["state"] = pd.Index(projection.model.states).get_indexer(table["state"])
    for k, cohort in enumerate(projection.cohorts):
        policies["cohort"][cohort.groups["row"]] = k
        policies["group"][cohort.groups["row"]] = np.arange(len(cohort.groups))
    return policies


def _check_claims(
    table: pd.DataFrame, policies: Records, cover: Cover, projection: Projection
) -> None:
    """Refuse the spans that play a part, if they are missing or contradict each other."""
    model, state = cover.model, policies["state"]
    remembers = np.any([[ways.remembers for ways in e] for e in projection.exits.values()], axis=0)
    in_claim, timed = cover.claim[state], cover.paid_span != (0.0, np.inf)
    stay, claim = policies["duration"], policies["claim_duration"]
    unknown = np.isnan(stay) & (remembers[state] | (in_claim & timed & np.isnan(claim)))
    remedy = "Give `state_date`, or `duration` in years: 0 if it is entered now."
    refuse_rows(table, unknown, "the time already spent in '{state}' is missing", remedy)
    cause = "the claim began {claim_duration} years ago, but '{state}' {duration} years ago"
    refuse_rows(table, in_claim & (claim < stay - 1e-6), cause, "Correct one of the dates.")
    early = in_claim & model.is_dependent[state] & _before_issue(table, np.fmax(claim, stay))
    refuse_rows(table, early, "the claim began before the issue", "Correct one of the dates.")
    if cover.contract.annuity and cover.contract.annuity.max_amount:
        remedy = "Give `paid`, as the product has a `max_amount`."
        cause = "the annuity already paid is missing"
        refuse_rows(table, in_claim & np.isnan(policies["paid"]), cause, remedy)


def _with_defaults(policies: Records) -> Records:
    stay, claim = policies["duration"], policies["claim_duration"]
    stay[np.isnan(stay)] = 0.0
    claim[np.isnan(claim)] = stay[np.isnan(claim)]
    policies["paid"] = np.nan_to_num(policies["paid"])
    return policies


def _before_issue(table: pd.DataFrame, years_ago: Floats) -> Flags:
    """Years in force may be completed ones, and with none, cover is bought during the claim."""
    in_force = table["in_force"].to_numpy()
    dated = table["issue_date"].notna().to_numpy() if "issue_date" in table else False
    return np.where(
        dated, years_ago > in_force + 1e-6, (years_ago >= in_force + 1) & (in_force > 0)
    )


def _books(table: pd.DataFrame, policies: Records, cover: Cover) -> Iterator[Book]:
    """An end at some age becomes a term in whole years, so policies with the same terms share."""
    contract, premium = cover.contract, cover.contract.premium
    entry_ages = policies["age"] - policies["in_force"]
    term = term_of(entry_ages, contract.term, contract.until_age)
    ended = policies["in_force"] >= term - INSTANT
    ended &= ~(cover.claim[policies["state"]] & contract.claims_run_on)
    refuse_rows(table, ended, "the policy has reached the end of its term", "Remove it.")
    paying = term_of(entry_ages, None, premium.until_age if premium else None)
    keys = pd.DataFrame({"term": term, "paying": paying, "paid_up": table["paid_up"].to_numpy()})
    for (ends, stops, paid_up), rows in sorted(keys.groupby(list(keys)).indices.items()):
        own = contract
        if contract.until_age is not None:
            ends = max(ends, INSTANT)
            own = replace(
                own, term=ends, until_age=None, deferment=min(own.deferment, ends / (1 + INSTANT))
            )
        if premium is not None and premium.until_age is not None:
            own = replace(own, premium=replace(premium, term=max(stops, INSTANT), until_age=None))
        own = own.paid_up() if paid_up else own
        yield Book(cover if own is contract else own.cover(cover.model), policies[rows])


def term_of(entry_ages: Floats, term: float | None, until_age: float | None) -> Floats:
    """Years from issue: up to the first anniversary from `until_age`, if that is given."""
    if until_age is None:
        return np.full(len(entry_ages), term or np.inf, float)
    return np.ceil(until_age - entry_ages - 1e-6)
