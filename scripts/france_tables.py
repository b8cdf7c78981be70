"""Rebuild the short tables of `scenarios/tables` from the INSEE and DREES files.

Usage: python scripts/france_tables.py FOLDER [DESTINATION]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from microsim.files.france import (
    drees_incidence,
    insee_migration,
    insee_mortality,
    insee_population,
)
from microsim.files.workbooks import read_sheet

START, LAST = 2023, 2070


def by_band(table: pd.DataFrame, last: int, first: int = 60) -> pd.DataFrame:
    """Five-year bands from `first`, the last one open."""
    ages = table["age"].str.rstrip("+").astype(int)
    low = np.minimum(ages // 5 * 5, last)
    table = table.assign(low=low, age=[f"{a}+" if a == last else f"{a}-{a + 4}" for a in low])
    return table[low >= first].groupby(["sex", "low", "age"], as_index=False)["count"].sum()


def entrants(people: pd.DataFrame) -> pd.DataFrame:
    """People aged 60 on 1 January: the mean of each five years."""
    table = people[(people["age"] == "60") & people["year"].between(START + 1, LAST + 3)]
    first = START + 1 + (table["year"] - START - 1) // 5 * 5
    table = table.assign(year=[f"{year}-{year + 4}" for year in first])
    return table.groupby(["sex", "year"], as_index=False)["count"].mean().round(-2)


def migration(net: pd.DataFrame) -> pd.DataFrame:
    """A year's net migration by band, averaged over the projection."""
    during = net[net["year"].between(START, LAST - 1)]
    table = by_band(during, 105).query("low < 105")
    return table.assign(count=(table["count"] / (LAST - START)).round(-1))


def dependent(folder: Path, pyramid: pd.DataFrame, december: int = START - 1) -> pd.DataFrame:
    """A December's counts by band and GIR, shared between the sexes by their prevalences.

    The source's four GIRs do not add up to its total for the band: at 60 to 64 they are 8 % above
    it. Nothing says which is right, so they are scaled to halfway between the two.
    """
    counts, prevalence = (
        pd.read_csv(folder / f"apa_by_age_and_{name}.csv")
        .query(f"year == {december}")
        .assign(low=lambda table: table["age"].str[1:3].astype(int))
        .drop(columns="age")
        for name in ("gir", "sex")
    )
    halfway = counts.groupby("low")["count"].transform("sum") / 2
    counts = counts[counts["gir"] != "Ensemble"]
    counts["count"] *= halfway / counts.groupby("low")["count"].transform("sum")
    sexes = pyramid.merge(prevalence, on=["sex", "low"])
    cases = sexes["count"] * sexes["prevalence"]
    sexes["share"] = cases / cases.groupby(sexes["low"]).transform("sum")
    table = sexes[["sex", "low", "age", "share"]].merge(counts)
    table = table.assign(state=table["gir"].str.lower(), count=table["count"] * table["share"])
    return table[["sex", "age", "state", "count"]].round(-1)


def durations(folder: Path) -> pd.DataFrame:
    """The mean time in APA: the last figure in the two rows for all pathways."""
    cells = read_sheet(folder / "aas19_apa.xlsx", "G03")
    first = next(k for k, row in enumerate(cells) if "Tous" in row)
    rows = [[cell for cell in row if cell != ""] for row in cells[first : first + 2]]
    sexes = ["female" if "Femmes" in str(row[-3]) else "male" for row in rows]
    return pd.DataFrame({"sex": sexes, "years": [row[-1] for row in rows]})


def main(folder: Path, destination: Path) -> None:
    workbook = folder / "00_central.xlsx"
    people = insee_population(workbook)
    at_start = people[people["year"] == START]
    deaths = insee_mortality(workbook).astype({"age_reached": int})
    knots = [*range(60, 106, 5), 120]
    deaths = deaths[
        deaths["age_reached"].isin(knots) & deaths["year"].isin([START, 2027, 2045, LAST])
    ]
    entries = drees_incidence(folder / "dss43_horizon_2040.xls").astype({"age": int})
    tables = {
        # The two bands below 60 are left out of the run, but steady the graduation at its edge.
        "pyramid": by_band(at_start, 100, first=50).round(-2),
        "entrants": entrants(people),
        "migration": migration(insee_migration(workbook)),
        "dependent": dependent(folder, by_band(at_start, 95)),
        "mortality": deaths,
        "incidence": entries[entries["age"].isin([60, 65, 70, 75, 80, 85, 95, 100])],
        "incidence-targets": entries[entries["age"].isin([65, 70, 75, 80, 85])],
        "durations": durations(folder),
    }
    for name, table in tables.items():
        table = table.drop(columns="low", errors="ignore")
        table = table.astype({"count": int}) if "count" in table else table
        table.to_csv(destination / f"france-{name}.csv", index=False, float_format="%.3g")


if __name__ == "__main__":
    shipped = Path(__file__).parents[1] / "scenarios" / "tables"
    main(Path(sys.argv[1]), Path(sys.argv[2]) if len(sys.argv) > 2 else shipped)
