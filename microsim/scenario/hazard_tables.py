"""The table law, from its file."""

import numpy as np
import pandas as pd

from microsim.errors import InputError, check_range
from microsim.files.hmd import hmd_mortality
from microsim.files.lifetables import hazard_rows
from microsim.files.published import drees_incidence, insee_mortality
from microsim.files.xtbml import xtbml_probabilities
from microsim.model.columns import bands, check_columns
from microsim.model.tables import Table
from microsim.scenario import schema
from microsim.scenario.inputs import Inputs, Layouts

LAYOUTS: Layouts = {
    "insee": insee_mortality,
    "drees": drees_incidence,
    "hmd": hmd_mortality,
    "xtbml": xtbml_probabilities,
}
HIGHEST_LIKELY = 3.0
"""A year. If a quarter of a table's rates are above it, they are probably not per person."""


def build_table(spec: schema.TableSpec, inputs: Inputs) -> Table:
    if spec.layout is None and spec.file.lower().endswith(".xml"):
        spec = spec.model_copy(update={"layout": "xtbml"})
    found = inputs.table(spec, "hazard", LAYOUTS, holds=["rate", "probability", "survivors"])
    path = inputs.path(spec.file)
    rows, notes = hazard_rows(found)
    inputs.note(path, *notes)
    if not {"layout", "per"} & spec.model_fields_set and has_unlikely_rates(rows):
        raise InputError(
            f"a quarter of the rates are above {HIGHEST_LIKELY:g} a year for each person",
            "Give their unit, as per = 100, 1000 or 100_000; or per = 1 if they are right.",
        )
    name = path.name
    if spec.omit_ages is not None:
        low, high = check_range(spec.omit_ages, "omit_ages")
        check_columns(rows, ["age"])
        ages = bands(rows, "age")[0]
        rows = rows[(ages < low) | (ages > high)]
        name += f" without ages {low:g} to {high:g}"
    keys = spec.given("law", "omit_ages", "layout", *schema.FileSpec.model_fields)
    return Table(rows, name=name, **keys)


def has_unlikely_rates(rows: pd.DataFrame) -> bool:
    if "rate" not in rows or rows.empty:
        return False
    return bool(np.mean(pd.to_numeric(rows["rate"], errors="coerce") > HIGHEST_LIKELY) > 0.25)
