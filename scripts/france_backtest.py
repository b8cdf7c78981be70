"""Calibrate on December 2016 alone, project to December 2019 and 2022, and print the errors.

Usage: python scripts/france_backtest.py FOLDER

The settings are those of `calibrate-france.toml` and `france-insee.toml`, whose other targets date
from 2011 or before. Constant prevalence applies the shares of 2016, by sex, band and GIR, to the
same projected population. INSEE's workbook has no migration before 2021: the short table stands in.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from france_tables import by_band, dependent

import microsim as ms
from microsim.files.france import insee_population
from microsim.scenario.estimation.calibrate import load_calibration

SCENARIOS = Path(__file__).parents[1] / "scenarios"
BASE, DECEMBERS = 2016, [2019, 2022]
PRICES_2019 = 1118.57 / 1288.13
"""The reference amount M on 1 January 2019 over that of 2026. Every amount scales with it."""
LEVELS = ["gir1", "gir2", "gir3", "gir4"]


def calibrate(folder: Path, counts: pd.DataFrame, pyramid: pd.DataFrame) -> ms.Fit:
    life_table = {"law": "table", "file": folder / "00_central.xlsx", "layout": "insee"}
    changes = {
        "year": BASE,
        "counts": counts.to_dict("records"),
        "pyramid": pyramid[["sex", "age", "count"]].to_dict("records"),
        "life_table": life_table,
    }
    fit = load_calibration(SCENARIOS / "calibrate-france.toml", changes).run()
    if not fit.converged:
        sys.exit("\n".join(fit.warnings))
    return fit


def project(folder: Path, fit: ms.Fit, **trend: float) -> ms.Result:
    with tempfile.TemporaryDirectory() as scratch:
        ms.save_model(fit.model, Path(scratch, "model.toml"))
        fit.tables["prevalence"].to_csv(Path(scratch, "prevalence.csv"), index=False)
        changes = {
            "data": folder,
            "model.file": Path(scratch, "model.toml"),
            "population.dependent.file": Path(scratch, "prevalence.csv"),
            "population.migration": {"file": SCENARIOS / "tables/france-migration.csv"},
            "run": {"start": BASE + 1, "years": max(DECEMBERS) - BASE, "engine": "exact"},
            **{f"model.trend.{key}": value for key, value in {"year": BASE, **trend}.items()},
        }
        scenario = ms.load_scenario(SCENARIOS / "france-insee.toml", changes)
    return scenario.run()


def in_bands(result: ms.Result) -> pd.DataFrame:
    """1 January stands for the December before it."""
    table = result.counts_by_age
    return table.assign(december=table["time"] - 1, low=np.minimum(table["age"] // 5 * 5, 95))


def at_constant_prevalence(
    counts: pd.DataFrame, bands: pd.DataFrame, projected: pd.DataFrame
) -> pd.DataFrame:
    shares = counts.merge(bands.rename(columns={"count": "people"}))
    shares["share"] = shares.pop("count") / shares["people"]
    people = projected.groupby(["december", "sex", "low"], as_index=False)["count"].sum()
    return people.merge(shares).eval("count = count * share")


def by_level(table: pd.DataFrame) -> pd.DataFrame:
    wide = table.pivot_table("count", "december", "state", "sum")[LEVELS]
    return wide.assign(all=wide.sum(axis=1))


def spending_2019(result: ms.Result, observed: pd.DataFrame) -> dict[str, float]:
    """In billions of that year's euros. On the observed counts, only the rules can be wrong."""
    policy = ms.load_scenario(SCENARIOS / "france.toml").policy
    monthly = policy.allowance(np.array([2019])).cashflows()[0].per_month
    people = observed.loc[[2018, 2019]].mean()
    amounts = {
        "projected counts": result.cashflows.query("time == 2019 and name == 'apa'")[
            "amount"
        ].sum(),
        "observed counts": sum(12 * monthly[level][2019] * people[level] for level in LEVELS),
    }
    return {name: amount * PRICES_2019 / 1e9 for name, amount in amounts.items()}


def main(folder: Path) -> None:
    people = insee_population(folder / "00_central.xlsx")
    pyramid = people[people["year"] == BASE + 1]
    bands = by_band(pyramid, 95)
    counts = dependent(folder, bands, BASE)
    fit = calibrate(folder, counts, pyramid)
    result = project(folder, fit)
    methods = {
        "model": in_bands(result),
        "model with no trend": in_bands(project(folder, fit, entry=0, mortality=0)),
        "constant prevalence": at_constant_prevalence(counts, bands, in_bands(result)),
    }
    seen = pd.read_csv(folder / "apa_by_age_and_gir.csv")
    observed = by_level(seen.assign(december=seen["year"], state=seen["gir"].str.lower()))
    gaps = {name: 100 * (by_level(table) / observed - 1) for name, table in methods.items()}
    print("Errors, in per cent of the observed count")
    print(pd.concat(gaps, names=["method"]).swaplevel().loc[DECEMBERS].round(1).to_string())
    for name, amount in spending_2019(result, observed).items():
        print(f"Public spending in 2019, on the {name}: {amount:.2f} billion euros")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
