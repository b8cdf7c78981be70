"""The figures by which policies are compared, read off one Result as labelled series."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.cashflows.cashflow import Cashflow, payments_of
from microsim.engines.projection import Projection
from microsim.engines.result import Result
from microsim.errors import InputError
from microsim.policy.allowance import PUBLIC, flows_by_income
from microsim.policy.policy import Policy

YEARS = "years of dependency"
EVERYONE = "all"
BAND = 10
"""Years of age in each group of the gains."""


class Figures(NamedTuple):
    yearly: pd.Series
    """By figure and time."""
    totals: pd.Series
    """By figure."""
    gains: pd.Series
    """Per person, by figure, sex, age and income."""


class FigureReader:
    """Reads the Figures off a result of its own `projection`.

    That is the policy's, with cash flows added: one that counts the years of dependency, and one
    for the allowance in each class of income.
    """

    def __init__(self, policy: Policy, projection: Projection) -> None:
        model, years = projection.model, projection.start + np.arange(projection.years)
        allowance = policy.allowance(years)
        self.policy, self.names = policy, [flow.name for flow in projection.payments]
        self.incomes = flows_by_income(policy.apa) if policy.apa else {}
        counted = {state: float(state in model.dependent_states) for state in model.living_states}
        added = [Cashflow(YEARS, per_year=counted), *(allowance.by_income() if allowance else [])]
        for name in {flow.name for flow in added} & set(self.names):
            cause = f"a comparison uses the name '{name}' itself"
            raise InputError(cause, "Rename that cash flow.")
        payments = (*projection.payments, *payments_of(added, model, years))
        self.projection = replace(projection, payments=payments)

    def read(self, result: Result) -> Figures:
        return Figures(self._yearly(result), self._totals(result), self._gains(result))

    def without_added(self, result: Result) -> Result:
        added = [f"present_value.{name}" for name in (YEARS, *self.incomes)]

        def own(table: pd.DataFrame) -> pd.DataFrame:
            return table[table["name"].isin(self.names)].reset_index(drop=True)

        return replace(
            result,
            present_value={name: result.present_value[name] for name in self.names},
            cashflows=own(result.cashflows),
            distribution=own(result.distribution),
            by_cohort=result.by_cohort[~result.by_cohort["figure"].isin(added)],
        )

    def _yearly(self, result: Result) -> pd.Series:
        totals, flows = result.totals, result.cashflows
        tables = [
            ("total", totals[totals["total"].isin(["dependent", "living"])]),
            *self._beneficiaries(result),
            ("count", result.counts),
            ("dependent_years", flows[flows["name"] == YEARS].drop(columns="name")),
            ("cashflow", flows[flows["name"].isin(self.names)]),
            ("event", result.events),
            *((name, table) for name, table in result.tables.items() if "time" in table),
        ]
        parts = [
            pd.Series(table.iloc[:, -2].to_numpy(), [_names(name, table), table["time"].to_numpy()])
            for name, table in tables
        ]
        return pd.concat(parts).rename_axis(["figure", "time"])

    def _beneficiaries(self, result: Result) -> list[tuple[str, pd.DataFrame]]:
        """Those with a right to the allowance: a change in eligibility moves no other count."""
        if self.policy.apa is None:
            return []
        states, start = self.policy.apa.states, self.projection.start
        counts = result.counts.pivot(index="time", columns="state", values="count")[states]
        elapsed = counts.index.to_numpy().astype(int) - start
        eligible = self.policy.reform(states, start + np.arange(elapsed.max() + 1)).eligible
        table = (counts * eligible[elapsed]).sum(axis=1).reset_index(name="count")
        return [("total.beneficiaries", table.assign(se=np.nan))]

    def _totals(self, result: Result) -> pd.Series:
        people = result.people
        figures = {
            **{f"present_value.{k}": result.present_value[k].value * people for k in self.names},
            "dependent_years": result.dependent_years.value * people,
            "discounted_dependent_years": result.present_value[YEARS].value * people,
            "years_lived": result.life_expectancy.value * people,
        }
        if (table := result.tables.get("financing")) is not None:
            figures["level_rate"] = table["value"][table["figure"] == "level_rate"].iloc[0]
        for name, table in result.tables.items():
            if "time" not in table:
                figures |= dict(zip(_names(name, table), table.iloc[:, -2], strict=True))
        return pd.Series(figures).rename_axis("figure")

    def _gains(self, result: Result) -> pd.Series:
        """Means over the people of each sex and band of age, and over each of these alone."""
        rows = result.by_cohort
        rows = rows[~rows["figure"].isin([f"present_value.{YEARS}", "dependency_free_years"])]
        income = rows["figure"].str.removeprefix("present_value.").map(self.incomes).astype(object)
        low = (rows["age"] // BAND * BAND).clip(lower=0)
        cells = rows.assign(
            figure=rows["figure"].mask(income.notna(), f"present_value.{PUBLIC}"),
            age=low.astype(str) + "–" + (low + BAND - 1).astype(str),
            income=income.fillna(EVERYONE),
            value=rows["value"] * rows["people"],
        )
        cells.loc[rows["age"] < 0, "age"] = "unborn"
        margins = [cells, cells.assign(age=EVERYONE)]
        if (cells["sex"] != EVERYONE).any():
            margins += [part.assign(sex=EVERYONE) for part in margins]
            margins[:2] = [part[part["sex"] != EVERYONE] for part in margins[:2]]
        keys = ["figure", "sex", "age", "income"]
        sums = pd.concat(margins).groupby(keys, sort=False)[["value", "people"]].sum()
        return sums["value"] / sums["people"]


def _names(name: str, table: pd.DataFrame) -> list[str]:
    """`name`, then the labels of each row, joined by dots."""
    labels = [
        table[column].astype(str).tolist() for column in table.columns[:-2] if column != "time"
    ]
    return [".".join(parts) for parts in zip([name] * len(table), *labels, strict=True)]
