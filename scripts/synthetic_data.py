"""Write the synthetic histories that the example fits read. They describe no real person.

Usage: python scripts/synthetic_data.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import microsim as ms

SCENARIOS = Path(__file__).parents[1] / "scenarios"
ENTRY_STATES = {"gir4": 0.45, "gir3": 0.22, "gir2": 0.25, "gir1": 0.08}
ENTRY_AGES = range(62, 99, 3)
CENSUSES = [0, 7, 14, 22, 31]


def gir_histories() -> pd.DataFrame:
    """Every move of 2,600 people, from their entry into dependency, for up to eight years."""
    groups = [
        {"age": age, "state": state, "count": round(200 * share)}
        for age in ENTRY_AGES
        for state, share in ENTRY_STATES.items()
    ]
    model = ms.load_model(SCENARIOS / "models/gir-trajectories.toml")
    return _on_age(ms.observe(model, ms.Population(groups), window=(0, 8), seed=1))


def census_panel() -> pd.DataFrame:
    """1,300 men at five censuses, of which they miss one in ten. Deaths are dated."""
    groups = [
        {"age": 37.25, "state": "group1", "count": 914},
        {"age": 37.25, "state": "group2", "count": 386},
    ]
    model = ms.load_model(SCENARIOS / "models/occupation-constant.toml")
    people = ms.Population(groups)
    return _on_age(
        ms.observe(model, people, window=(0, 41.25), visits=CENSUSES, missed=0.1, seed=1)
    )


def _on_age(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[["id", "age", "state"]].assign(age=np.round(rows["age"], 4))


def main(folder: Path) -> None:
    tables = {"gir-histories": gir_histories(), "census-panel": census_panel()}
    for name, table in tables.items():
        path = folder / f"synthetic-{name}.csv"
        table.to_csv(path, index=False, lineterminator="\n", float_format="%.10g")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else SCENARIOS / "tables")
