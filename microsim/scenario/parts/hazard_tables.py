"""The table law, from its file."""

import math
from typing import Any

import numpy as np
import pandas as pd

from microsim.errors import InputError, check_known, check_range, check_whole
from microsim.files.france import drees_incidence, insee_mortality
from microsim.files.hmd import hmd_mortality
from microsim.files.lifetables import from_policy_years, hazard_rows
from microsim.files.xtbml import xtbml_probabilities
from microsim.model.clocks import Clocks
from microsim.model.columns import NO_SEX, bands, check_columns
from microsim.model.tables import Table
from microsim.scenario.inputs import Inputs, Layouts
from microsim.scenario.parts.law_specs import TableSpec
from microsim.scenario.schema import FileSpec, parse

LAYOUTS: Layouts = {
    "insee": insee_mortality,
    "drees": drees_incidence,
    "hmd": hmd_mortality,
    "xtbml": xtbml_probabilities,
}
HIGHEST_LIKELY = 3.0
"""A year. If a quarter of a table's rates are above it, they are probably not per person."""


def build_table(spec: TableSpec, inputs: Inputs) -> Table:
    if spec.layout is None and spec.file.lower().endswith(".xml"):
        spec = spec.model_copy(update={"layout": "xtbml"})
    found = inputs.table(spec, "hazard", LAYOUTS, holds=["rate", "probability", "survivors"])
    path = inputs.path(spec.file)
    rows, notes = hazard_rows(from_policy_years(found))
    inputs.note(path, *notes)
    if not {"layout", "per"} & spec.model_fields_set and has_unlikely_rates(rows):
        raise InputError(
            f"a quarter of the rates are above {HIGHEST_LIKELY:g} a year for each person",
            "Give their unit, as per = 100, 1000 or 100_000; or per = 1 if they are right.",
        )
    _check_first_year(rows)
    name = path.name
    if spec.omit_ages is not None:
        low, high = check_range(spec.omit_ages, "omit_ages")
        check_columns(rows, ["age"])
        ages = bands(rows, "age")[0]
        rows = rows[(ages < low) | (ages > high)]
        name += f" without ages {low:g} to {high:g}"
    keys = spec.given("law", "omit_ages", "layout", *FileSpec.model_fields)
    return Table(rows, name=name, **keys)


def by_policy_year(table: dict[str, Any], inputs: Inputs) -> list[float]:
    """Annual probabilities, such as of lapse, from a table's file. The last holds ever after."""
    for key in table:
        check_known(key, [*FileSpec.model_fields, "extend"], "key", key)
    law = build_table(parse(TableSpec, {**table, "law": "table"}), inputs)
    if law.columns != ["duration"] or "sex" in law.rows:
        remedy = "Give a table by `policy_year` or `duration`, and nothing else."
        raise InputError("the table is not by policy year alone", remedy)
    low, high = bands(law.rows, "duration")
    ends = np.where(np.isfinite(high), high, low + 1)
    if not np.isinf(high).any() and law.extend is None:
        remedy = 'Say what follows: extend = "hold" or "zero".'
        raise InputError(f"the table ends with policy year {ends.max():g}", remedy)
    if low.min() > 0:
        raise InputError("the table does not begin with the first policy year", "Add it.")
    check_whole(math.ceil(ends.max()), "duration", least=1, most=200)
    (term,) = law.terms(NO_SEX)
    years = range(math.ceil(ends.max()) + 1)
    doses = [term.cumulative(Clocks(0.0, year, 0.0), np.ones(1))[0] for year in years]
    return (-np.expm1(-np.array(doses))).tolist()


def _check_first_year(rows: pd.DataFrame) -> None:
    if "duration" not in rows or rows.empty:
        return
    low, high = bands(rows, "duration")
    if low.min() == 1 and np.isnan(high[low.argmin()]):
        raise InputError(
            "the durations begin at 1, which could be the first year or the second",
            'If it is the first, give rename = { duration = "policy_year" }; if not, add a row '
            "for duration 0.",
        )


def has_unlikely_rates(rows: pd.DataFrame) -> bool:
    if "rate" not in rows or rows.empty:
        return False
    return bool(np.mean(pd.to_numeric(rows["rate"], errors="coerce") > HIGHEST_LIKELY) > 0.25)
