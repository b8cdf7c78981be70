"""A user's table of policies, checked row by row, with its dates turned into years."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from microsim.actuarial.contract import Contract
from microsim.actuarial.results import KINDS
from microsim.arrays import Floats, Ints
from microsim.errors import InputError, nearest
from microsim.model import names
from microsim.model.columns import (
    check_columns,
    flags,
    labels,
    numbers,
    refuse_empty,
    refuse_rows,
    sexes,
)
from microsim.model.dates import dates
from microsim.population.records import Rows, as_table

DATES = {
    "age": "birth",
    "in_force": "issue_date",
    "duration": "state_date",
    "claim_duration": "claim_date",
}
"""Each span of years up to the valuation, and the date that may be given in its place."""

AMOUNTS = ("benefit", "premium", "count", "paid", "fixed_level")
FLAGS = ("paid_up", "claimed")
COLUMNS = ("id", "product", "sex", "state", *DATES, *AMOUNTS, *FLAGS)
RESULTS = (*KINDS, "best_estimate", "net_estimate", "policies")

_SLACK = 1e-6


def read_policies(
    table: pd.DataFrame, contracts: Mapping[str, Contract], start: int
) -> pd.DataFrame:
    """From `named_table`, to COLUMNS and the user's others. One with no default may stay empty."""
    check_columns(table, ["state"])
    if not table.index.is_unique:
        table = table.set_axis(range(1, len(table) + 1))
    refuse_empty(table, "state")
    found = pd.DataFrame({"id": _identifiers(table), "product": _products(table, contracts)})
    found["sex"], found["state"] = sexes(table), labels(table["state"])
    for span, date in DATES.items():
        found[span] = _span(table, span, date, start)
    for name in AMOUNTS:
        found[name] = _optional(table, name)
    for name in FLAGS:
        found[name] = (
            flags(table, name) if name in table else pd.Series(pd.NA, table.index, "boolean")
        )
    found["paid_up"] = found["paid_up"].fillna(False).astype(bool)
    for name in ("benefit", "count"):
        found[name] = numbers(table, name, least=0) if name in table else 1.0
    _check_spans(table, found)
    for name, contract in contracts.items():
        _check_terms(found[found["product"] == name], contract)
    found = found.fillna({"in_force": 0.0, "premium": 0.0})
    found = pd.concat([found, table.drop(columns=list(COLUMNS), errors="ignore")], axis=1)
    _check_lives(found)
    return found


def first_rows(policies: pd.DataFrame) -> Ints:
    """The position of the first row with the same `insured`. An empty cell is a life of its own."""
    own = np.arange(len(policies))
    if "insured" not in policies:
        return own
    lives = pd.factorize(policies["insured"])[0]
    _, firsts, places = np.unique(lives, return_index=True, return_inverse=True)
    return np.where(lives < 0, own, firsts[places])


def _check_lives(found: pd.DataFrame) -> None:
    firsts = first_rows(found)
    for name in ("sex", "state", "age", "duration", "count") if "insured" in found else ():
        cells = found[name].map(names.plain) if name == "state" else found[name]
        values = pd.factorize(cells)[0]
        cause = f"the {name} of the insured '{{insured}}' differs from that in an earlier row"
        refuse_rows(found, values != values[firsts], cause, "Give one life the same in every row.")


def named_table(rows: Rows) -> pd.DataFrame:
    """In our spelling. A column that is nearly one of ours would be passed over, so is refused."""
    table = as_table(rows, benefit=1.0, count=1.0, weight=1.0)
    known = [*COLUMNS, *DATES.values()]
    spelt = {name: names.match(name, [*known, "insured"]) or name for name in table.columns}
    if len(set(spelt.values())) < table.shape[1]:
        raise InputError("two columns have the same name", "Rename or remove one.")
    table = table.rename(columns=spelt)
    if "count" not in table:
        table = table.rename(columns={"weight": "count"})
    for name in (name for name in RESULTS if name in table):
        cause = f"the column '{name}' is not read, and has the name of a result"
        raise InputError(cause, f'Give it another: rename = {{ {name} = "own_{name}" }}.')
    missing = [name for name in known if name not in table]
    for name in table.columns:
        without_unit = str(name).partition("(")[0].strip()
        if name not in known and (near := nearest(without_unit, missing, likeness=0.85)):
            remedy = f"Did you mean '{near}'? If it is something else, give it another name."
            raise InputError(f"unknown column '{name}'", remedy)
    return table


def _identifiers(table: pd.DataFrame) -> pd.Series:
    if "id" not in table:
        return pd.Series(table.index.astype(str), table.index)
    refuse_empty(table, "id")
    found = labels(table["id"]).str.strip()
    repeated = found.duplicated().to_numpy()
    for name in found[repeated].head(1):
        cause = f"the id '{{id}}' is already in row {found.index[found == name][0]}"
        refuse_rows(table, repeated, cause, "Give each policy its own id, or remove the copy.")
    return found


def _products(table: pd.DataFrame, contracts: Mapping[str, Contract]) -> pd.Series:
    if "product" not in table and len(contracts) == 1:
        return pd.Series(next(iter(contracts)), table.index)
    check_columns(table, ["product"])
    return names.one_of(table, "product", contracts)


def _optional(table: pd.DataFrame, name: str) -> Floats:
    values = np.full(len(table), np.nan)
    if name in table:
        given = table[name].notna().to_numpy()
        values[given] = numbers(table[given], name, least=0)
    return values


def _span(table: pd.DataFrame, span: str, date: str, start: int) -> Floats:
    """Months count as twelfths of a year, and February as 29 days, so anniversaries are whole."""
    years = _optional(table, span)
    if date not in table:
        return years
    moments = dates(table, date, optional=True)
    dated, shown = moments.notna().to_numpy(), table.assign(**{date: moments.dt.date})
    if start == 0 and dated.any():
        remedy = "Give the `start`: the year on whose 1 January the portfolio is valued."
        raise InputError(f"{date} is a date, but the valuation has none", remedy)
    days = moments.dt.days_in_month.clip(lower=29)
    months = moments.dt.month - 1 + (moments.dt.day - 1) / days
    elapsed = (start - moments.dt.year - months / 12).to_numpy(dtype=float, na_value=np.nan)
    cause = f"{date} {{{date}}} is after the valuation, on 1 January {start}"
    refuse_rows(shown, elapsed < 0, cause, "Correct it, or value at a later `start`.")
    cause = f"{date} {{{date}}} does not agree with the {span} of {{{span}}} on 1 January {start}"
    refuse_rows(shown, np.abs(elapsed - years) >= 1, cause, "Keep the one that is right.")
    return np.where(dated, elapsed, years)


def _check_spans(table: pd.DataFrame, found: pd.DataFrame) -> None:
    remedy = "Give `age`, exact and in years, or `birth`."
    refuse_rows(table, found["age"].isna().to_numpy(), "the age is missing", remedy)
    before_birth = {
        "in_force": "the policy was issued before the birth",
        "duration": "the state was entered before the birth",
        "claim_duration": "the claim began before the birth",
    }
    for span, cause in before_birth.items():
        wrong = (found[span] > found["age"] + _SLACK).to_numpy()
        spans = f": {{{span}}} years ago, at an age of {{age}} today"
        refuse_rows(found, wrong, cause + spans, "Correct the dates, and give spans in years.")
    cause = "the policy is paid up, but has a premium of {premium}"
    wrong = (found["paid_up"] & (found["premium"] > 0)).to_numpy()
    refuse_rows(found, wrong, cause, "Give it a premium of 0, and its reduced benefit.")


def _check_terms(found: pd.DataFrame, contract: Contract) -> None:
    if contract.reads_issue:
        cause = "the issue date is missing, and the clauses of '{product}' depend on it"
        remedy = "Give `issue_date`, or `in_force` in years: 0 for a policy issued now."
        refuse_rows(found, found["in_force"].isna().to_numpy(), cause, remedy)
    if contract.premium is None:
        cause = "the premium is {premium}, but '{product}' does not say how premiums are paid"
        remedy = "Give the product a `premium` clause."
        refuse_rows(found, (found["premium"] > 0).to_numpy(), cause, remedy)
    else:
        missing = (found["premium"].isna() & ~found["paid_up"]).to_numpy()
        remedy = "Give the amount a year, even if it is being waived; 0 if there is none."
        refuse_rows(found, missing, "the premium is missing", remedy)
