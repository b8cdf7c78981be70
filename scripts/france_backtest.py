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
from microsim.files.published import insee_population
from microsim.scenario.calibrate_prevalence import load_prevalence

SCENARIOS = Path(__file__).parents[1] / "scenarios"
BASE, DECEMBERS = 2016, [2019, 2022]
LEVELS = ["gir1", "gir2", "gir3", "gir4"]


def calibrate(folder: Path, counts: pd.DataFrame, pyramid: pd.DataFrame) -> ms.Fit:
    life_table = {"law": "table", "file": folder / "00_central.xlsx", "layout": "insee"}
    changes = {
        "year": BASE,
        "counts": counts.to_dict("records"),
        "pyramid": pyramid[["sex", "age", "count"]].to_dict("records"),
        "life_table": life_table,
    }
    fit = load_prevalence(SCENARIOS / "calibrate-france.toml", changes).run()
    if not fit.converged:
        sys.exit("\n".join(fit.warnings))
    return fit


def project(folder: Path, fit: ms.Fit, **trend: float) -> pd.DataFrame:
    """december, sex, low, state, count: 1 January stands for the December before it."""
    with tempfile.TemporaryDirectory() as scratch:
        ms.save_model(fit.model, Path(scratch, "model.toml"))
        fit.tables["prevalence"].to_csv(Path(scratch, "prevalence.csv"), index=False)
        changes = {
            "data": folder,
            "model.file": Path(scratch, "model.toml"),
            "population.dependent.file": Path(scratch, "prevalence.csv"),
            "population.migration": {"file": SCENARIOS / "tables/france-migration.csv"},
            "run.start": BASE + 1,
            **{f"model.trend.{key}": value for key, value in {"year": BASE, **trend}.items()},
        }
        scenario = ms.load_scenario(SCENARIOS / "france-insee.toml", changes)
    years = max(DECEMBERS) - BASE
    table = ms.solve(scenario.model, scenario.population, start=BASE + 1, years=years).counts_by_age
    return table.assign(december=table["time"] - 1, low=np.minimum(table["age"] // 5 * 5, 95))


def at_constant_prevalence(
    counts: pd.DataFrame, bands: pd.DataFrame, projected: pd.DataFrame
) -> pd.DataFrame:
    shares = counts.merge(bands.rename(columns={"count": "people"}))
    shares["share"] = shares.pop("count") / shares["people"]
    people = projected.groupby(["december", "sex", "low"], as_index=False)["count"].sum()
    return people.merge(shares).eval("count = count * share")


def by_level(table: pd.DataFrame) -> pd.DataFrame:
    wide = table.pivot_table("count", "december", "state", "sum").loc[DECEMBERS, LEVELS]
    return wide.assign(all=wide.sum(axis=1))


def errors(folder: Path) -> pd.DataFrame:
    """Per cent of the observed count, by December and method, then by GIR."""
    people = insee_population(folder / "00_central.xlsx")
    pyramid = people[people["year"] == BASE + 1]
    bands = by_band(pyramid, 95)
    counts = dependent(folder, bands, BASE)
    fit = calibrate(folder, counts, pyramid)
    projected = project(folder, fit)
    methods = {
        "model": projected,
        "model with no trend": project(folder, fit, entry=0, mortality=0),
        "constant prevalence": at_constant_prevalence(counts, bands, projected),
    }
    seen = pd.read_csv(folder / "apa_by_age_and_gir.csv")
    observed = by_level(seen.assign(december=seen["year"], state=seen["gir"].str.lower()))
    gaps = {name: 100 * (by_level(table) / observed - 1) for name, table in methods.items()}
    return pd.concat(gaps, names=["method"]).swaplevel().loc[DECEMBERS]


if __name__ == "__main__":
    print(errors(Path(sys.argv[1])).round(1).to_string())
