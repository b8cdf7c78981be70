"""Write the synthetic policies, their model points and the mortality of the shipped portfolio.

Usage: python scripts/synthetic_portfolio.py [FOLDER [POLICIES]]
"""

import math
import sys
from pathlib import Path

import pandas as pd

from microsim.actuarial.portfolio_rows import DATES
from microsim.actuarial.synthetic import synthetic_policies

TABLES = Path(__file__).parents[1] / "scenarios" / "tables"
AT_85 = {"male": 0.06, "female": 0.035}


def mortality() -> pd.DataFrame:
    """Of autonomous lives. The corners are enough: the scenario fills in the rest log-linearly."""
    rows = [
        (sex, age, year, level * math.exp(0.1 * (age - 85)) * 0.99 ** (year - 2026))
        for sex, level in AT_85.items()
        for age in (40, 80, 119)
        for year in (2026, 2076)
    ]
    return pd.DataFrame(rows, columns=["sex", "age", "year", "rate"])


def model_points(policies: pd.DataFrame) -> pd.DataFrame:
    """The policies' means by product, sex, state and nearest fifth age, on 1 January 2026."""
    for span, date in DATES.items():
        policies[span] = (pd.Timestamp(2026, 1, 1) - policies[date]).dt.days / 365.25
    policies["age"] = 5 * (policies["age"] / 5).round().astype(int)
    groups = policies.groupby(["product", "sex", "state", "age"])
    means = groups[["in_force", "duration", "claim_duration", "benefit", "premium"]].mean()
    points = means.round(2).assign(count=groups.size()).reset_index()
    return points.assign(claim_duration=points["claim_duration"].clip(lower=points["duration"]))


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else TABLES
    size = int(sys.argv[2]) if len(sys.argv) > 2 else 1000
    policies = synthetic_policies(size, seed=1)
    policies.to_csv(folder / "synthetic-policies.csv", index=False)
    model_points(policies).to_csv(folder / "synthetic-model-points.csv", index=False)
    mortality().to_csv(folder / "synthetic-insured-mortality.csv", index=False, float_format="%.3g")
