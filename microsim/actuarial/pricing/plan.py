"""Everything that pricing gives, and the figures of it that rest on several valuations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.contract import Contract
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.pricing.method import Method
from microsim.actuarial.pricing.moves import without_moves
from microsim.actuarial.results import BENEFITS, Outcomes, Valuation, with_estimates
from microsim.actuarial.simulation.simulate import Simulator, replicate
from microsim.engines.threads import Progress, Workers

FEWEST_REPLICATIONS = 40
LIMIT = 4.5
"""Standard errors. With 40 replications, chance goes beyond it once in 15,000 times."""


@dataclass(frozen=True, eq=False, repr=False)
class Pricing:
    """Tables that do not apply are None."""

    basis: Basis
    rates: pd.DataFrame
    reserves: pd.DataFrame
    valued: Valuation | Outcomes | None
    segments: pd.DataFrame | None
    agreement: pd.DataFrame | None
    moves: pd.DataFrame | None
    savings: pd.DataFrame | None
    notes: dict[str, str]
    """How the loading and the savings were made."""
    warnings: tuple[str, ...]

    @property
    def totals(self) -> pd.DataFrame | None:
        """By kind: the value of the whole portfolio, and its standard error."""
        if self.valued is None:
            return None
        values = with_estimates(self.valued.values).sum()
        simulated = isinstance(self.valued, Outcomes) and self.valued
        errors = with_estimates(simulated.totals).sem() if simulated else 0.0
        return pd.DataFrame({"value": values, "se": errors}).rename_axis("kind")


def simulate_mean(
    portfolio: Portfolio,
    basis: Basis,
    lives: float,
    seed: int,
    workers: Workers = None,
    progress: Progress | None = None,
) -> Outcomes:
    """Expected values from about so many `lives`, whatever the counts."""
    share = min(lives / FEWEST_REPLICATIONS / max(portfolio.policies["count"].sum(), 1), 1.0)
    simulator = Simulator(portfolio, basis, share)
    replications = min(max(math.ceil(lives / simulator.lives), FEWEST_REPLICATIONS), 10**7)
    return replicate(simulator, replications, seed, 0, workers, progress)


def agreement(valuation: Valuation, outcomes: Outcomes) -> pd.DataFrame:
    """By kind. A gap below a ten-thousandth of the largest value passes, however rare its cause."""
    exact, totals = with_estimates(valuation.values).sum(), with_estimates(outcomes.totals)
    table = pd.DataFrame({"exact": exact, "simulated": totals.mean(), "se": totals.sem()})
    gap = table["simulated"] - exact
    table["z"] = gap / table["se"].where(table["se"] > 1e-9 * exact.abs())
    table["passed"] = gap.abs() <= LIMIT * table["se"] + 1e-4 * exact.abs().max()
    return table[(exact != 0) | (table["simulated"] != 0)].rename_axis("kind").reset_index()


def effect_of_moves(
    portfolio: Portfolio,
    basis: Basis,
    groups: Sequence[str] | None = None,
    method: Method | None = None,
) -> pd.DataFrame:
    """The mean value of a policy's benefits, and the same if nobody moved among `groups`.

    There is a row for each product and present state, and one for all the product's states.
    """
    still, policies = replace(basis, model=without_moves(basis.model, groups)), portfolio.policies
    counted = policies["count"].to_numpy() > 0
    labels = policies[["product", "state"]][counted]
    labels = pd.concat([labels, labels.assign(state="all")], ignore_index=True)

    def figures(method: Method) -> pd.DataFrame:
        columns = {"policies": policies["count"]}
        for name, each in (("with_moves", basis), ("without_moves", still)):
            columns[name] = method.values(portfolio, each)[list(BENEFITS)].sum(axis=1)
        table = pd.DataFrame({k: np.tile(v.to_numpy()[counted], 2) for k, v in columns.items()})
        table = table.groupby([labels["product"], labels["state"]], sort=False, as_index=True).sum()
        table = table.div(table.pop("policies"), axis=0).reset_index(drop=True)
        moving = table["with_moves"].where(table["with_moves"] != 0)
        return table.assign(change=table["without_moves"] / moving - 1)

    found = labels.drop_duplicates(ignore_index=True).join((method or Method()).estimate(figures))
    return found.sort_values("product", kind="stable", ignore_index=True)


def costs_by_age(
    contract: Contract, basis: Basis, people: pd.DataFrame, ages: Sequence[float], method: Method
) -> dict[float, float]:
    """The mean value of the benefits if `people` were each age now; no lapse, no waiting."""
    rows = pd.concat([people.assign(age=age, insured=None) for age in ages], ignore_index=True)
    rows = rows.assign(in_force=0.0, duration=0.0, claim_duration=0.0, premium=0.0, paid=0.0)
    portfolio = Portfolio(rows, replace(contract, premium=None, lapses=None, waiting=()))

    def figures(method: Method) -> pd.DataFrame:
        costs = (
            method.values(portfolio, basis)[list(BENEFITS)].sum(axis=1).groupby(rows["age"]).sum()
        )
        return (costs / portfolio.policies["count"].groupby(rows["age"]).sum()).to_frame("cost")

    return dict(method.estimate(figures)["cost"])
