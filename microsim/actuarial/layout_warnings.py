"""Policies and contracts that can be valued, but perhaps not as their author meant."""

from collections.abc import Iterator, Sequence
from dataclasses import fields

import numpy as np
import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.clauses import Annuity
from microsim.actuarial.contract import Contract, Cover
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.portfolio_rows import COLUMNS, DATES
from microsim.arrays import Flags
from microsim.model import names
from microsim.model.clocks import INSTANT

NOTICEABLE = 0.005
"""Of the benefits."""
MONEY = 100
"""An amount of this size is a sum of money rather than a multiple of one."""
UNREAD = (
    *(field.name for clause in (Contract, Annuity) for field in fields(clause)),
    *(f"{event}_date" for event in ("death", "end", "exit", "expiry", "lapse")),
)
"""Names of columns that a user may expect to change a policy's value."""


def column_warnings(portfolio: Portfolio, covariates: Sequence[str]) -> Iterator[str]:
    table = portfolio.policies
    others = table.drop(
        columns=[*COLUMNS, *DATES.values(), "insured", *covariates], errors="ignore"
    ).dropna(axis=1, how="all")
    unread = [str(name) for name in others if names.match(name, UNREAD) not in (None, "name")]
    if unread:
        yield (
            f"No use is made of the policies' {', '.join(unread)}. Every row is valued as in "
            "force, under the clauses of its product: give each set of clauses a product."
        )
    unused = [str(name) for name in others.select_dtypes("number") if name not in unread]
    if unused and (table["benefit"] == 1).all():
        yield (
            f"Every policy has a benefit of 1, and no use is made of: {', '.join(unused)}. If one "
            "of them is the benefit or the count, say so: "
            f'rename = {{ "{unused[0]}" = "benefit" }}.'
        )
    elif unused and not portfolio.has_counts:
        yield (
            f"Each row is taken as one policy, and no use is made of: {', '.join(unused)}. If one "
            f'of them is the count, say so: rename = {{ "{unused[0]}" = "count" }}. If not, add a '
            "`count` of 1."
        )


def contract_warnings(cover: Cover, basis: Basis) -> Iterator[str]:
    contract, model, states = cover.contract, cover.model, np.array(cover.model.states)
    of, indexation = f"of '{contract.name}'", contract.indexation
    if "inflation" in (indexation.cover, indexation.in_payment) and not np.any(basis.inflation):
        yield f"The indexation {of} follows inflation, which is 0. Give the basis an `inflation`."
    stuck = cover.paying & ~np.isin(np.arange(len(states)), model.sources)
    if stuck.any():
        yield (
            f"Premiums {of} are paid for ever in {', '.join(states[stuck])}, which has no exit. "
            "If a policy ends there, list the state in the model's `dead`."
        )
    paid = np.any([each.per_move != 0 for each in cover.sums], axis=0)
    unwaited = paid & model.onsets & ~cover.claim[model.targets]
    if contract.waiting and unwaited.any():
        yield (
            f"The waiting period {of} does not apply to the sum paid on entering "
            f"{', '.join(states[np.unique(model.targets[unwaited])])}, as no claim begins there. "
            "To make it one, list the state in the annuity with an amount of 0."
        )
    if contract.lapses and (often := cover.premium_frequency):
        lost = basis.lapse_forces(contract.lapses).max() / (2 * often)
        if lost > NOTICEABLE:
            yield (
                f"A lapse {of} ends the cover at once, even if a premium has paid for longer. If "
                "lapses wait for the next premium date, the benefits of a year are up to "
                f"{-np.expm1(-lost):.1%} too low."
            )


def claim_date_warnings(table: pd.DataFrame, cover: Cover) -> Iterator[str]:
    """On the claims of one product that may have begun in an earlier state."""
    model, stay = cover.model, table["duration"]
    state = pd.Index(model.states).get_indexer(table["state"])
    worsened = np.isin(state, model.targets[cover.claim[model.sources]]) & cover.claim[state]
    matters = (stay < cover.paid_span[0]) | np.isfinite(cover.paid_span[1])
    if len(rows := table.index[worsened & table["claim_duration"].isna() & matters & (stay > 0)]):
        yield (
            f"{len(rows):,} claims of '{cover.contract.name}' have no claim_date, the first in "
            f"row {rows[0]}. They are taken to have begun in their present state, which sets "
            "their elimination period and maximum duration."
        )


def policy_warnings(table: pd.DataFrame, cover: Cover) -> Iterator[str]:
    """`table` holds the policies of one product."""
    contract, model = cover.contract, cover.model
    state = pd.Index(model.states).get_indexer(table["state"])
    once = [lump for lump in contract.lump_sums if lump.once]

    def about_rows(rows: pd.Series | Flags, what: str, consequence: str) -> Iterator[str]:
        if len(found := table.index[np.asarray(rows, bool)]):
            which = f"{len(found):,} rows, from row" if len(found) > 1 else "row"
            yield f"In {which} {found[0]}, a policy of '{contract.name}' {what}. {consequence}"

    scaled = [cover.levels / 12, *(each.per_move for each in cover.sums if not each.fixed)]
    if np.concatenate(scaled).max() >= MONEY:
        yield from about_rows(
            table["benefit"] >= MONEY,
            "has a benefit that looks like money, as do its product's amounts",
            "They multiply each other. If both are money, give the product's amounts as shares of "
            "the benefit, or mark its lump sums `fixed`.",
        )
    if any(lump.fixed for lump in contract.lump_sums):
        yield from about_rows(
            table["paid_up"] & table["fixed_level"].isna(),
            "is paid up and has no `fixed_level`",
            "Its fixed sums are valued in full: give the share of them that it keeps.",
        )
    if contract.lapses:
        due = table["in_force"].between(INSTANT, cover.premium_term, inclusive="left")
        due &= table["age"] < ((contract.premium and contract.premium.until_age) or np.inf)
        yield from about_rows(
            due & (table["premium"] == 0) & ~table["paid_up"] & cover.paying[state],
            "has a premium of 0",
            "It is still taken to lapse and lose its cover: if it cannot, mark it `paid_up`.",
        )
    if once:
        free = ~cover.claim[state] & ~model.is_dependent[state]
        yield from about_rows(
            table["claim_duration"].gt(0) & table["claimed"].isna() & free,
            "has the date of a claim, but is not in one",
            "Its sums due once are taken as still insured: if they were paid, mark it `claimed`.",
        )
    if len({frozenset(lump.on_entry) for lump in once}) > 1:
        yield from about_rows(
            table["claimed"].fillna(False),
            "is `claimed`, and has several sums due once",
            "All are taken as paid: leave the cell empty for those of its present state alone.",
        )
