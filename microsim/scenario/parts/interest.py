"""A scenario's `[interest]`: a flat rate, or a curve written out or read from a file."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from microsim.cashflows.economy import Curves, rates_in, spot_rates
from microsim.cashflows.interest import Interest
from microsim.errors import InputError, located
from microsim.files.eiopa import eiopa_curves
from microsim.model.columns import check_columns, numbers, refuse_rows
from microsim.report.about import Assumption
from microsim.scenario.inputs import Inputs
from microsim.scenario.schema import FileSpec, Spec, parse


class WrittenSpec(Spec):
    rate: float | None = None
    force: float | None = None
    spot: list[float] | dict[str, float] | None = None
    extend: Literal["hold"] | None = None
    source: str = ""


class TableSpec(FileSpec):
    curve: Literal["central", "up", "down"] = "central"
    extend: Literal["hold"] | None = None


class EiopaSpec(Spec):
    file: str
    layout: str
    country: str
    volatility_adjustment: bool = False
    curve: Literal["central", "up", "down"] = "central"
    extend: Literal["hold"] | None = None
    source: str = ""


class Discounting(NamedTuple):
    interest: Interest | None
    curves: Curves
    assumption: Assumption


def build_interest(table: Any, inputs: Inputs) -> tuple[Interest | None, Assumption]:
    found = build_discounting(table, inputs)
    return found.interest, found.assumption


def build_discounting(table: Any, inputs: Inputs) -> Discounting:
    if table is None:
        text = "None: present values are not discounted."
        return Discounting(None, Curves(), Assumption("Interest", text, "The scenario"))
    if not isinstance(table, dict) or "file" not in table:
        return _written(parse(WrittenSpec, table))
    if table.get("layout") == "eiopa":
        return _eiopa(parse(EiopaSpec, table), inputs)
    if {"layout", "country", "volatility_adjustment"} & set(table):
        remedy = (
            'For EIOPA\'s workbook give layout = "eiopa" and a `country`; for a table, neither.'
        )
        raise InputError("these keys do not describe a curve", remedy)
    spec = parse(TableSpec, table)
    rows = inputs.table(spec, "interest", {})
    return _chosen(_by_maturity(rows), spec, "Spot rates", spec.source)


def _written(spec: WrittenSpec) -> Discounting:
    settings = spec.given("source")
    if isinstance(spec.spot, dict):
        for maturity in (key for key in spec.spot if not key.isdecimal()):
            remedy = "Write it as spot = { 1 = 0.02, 10 = 0.03 }."
            raise InputError(f"'{maturity}' is not a whole maturity", remedy, key=("spot",))
        settings["spot"] = {int(maturity): rate for maturity, rate in spec.spot.items()}
    interest = Interest(**settings)
    if interest.spot is None:
        kind, value = ("force", spec.force) if spec.rate is None else ("rate", spec.rate)
        text = f"A flat {kind} of {100 * (value or 0):g} % a year, discounting to the start."
    else:
        text = _describe("Spot rates", interest)
    return Discounting(interest, Curves(), Assumption("Interest", text, spec.source))


def _eiopa(spec: EiopaSpec, inputs: Inputs) -> Discounting:
    with located("file"):
        path = inputs.path(spec.file)
    rates, country, day = eiopa_curves(path, spec.country, spec.volatility_adjustment)
    adjustment = f"with{'' if spec.volatility_adjustment else 'out'} the volatility adjustment"
    name = f"EIOPA's spot rates for {country}{f' on {day}' if day else ''}, {adjustment}"
    inputs.note(path, f"interest: {name}; {len(rates)} maturities")
    if spec.curve != "central" and spec.curve not in rates:
        raise InputError(
            "the workbook's shocked curves are formulas whose results it does not hold",
            "Open it in a spreadsheet, let it calculate, and save it.",
            key=("curve",),
        )
    found = _chosen(rates, spec, name, spec.source or "EIOPA, risk-free term structures")
    return found._replace(curves=found.curves._replace(day=day))


def _by_maturity(rows: pd.DataFrame) -> pd.DataFrame:
    names = {"term": "maturity"}
    plain = [str(name).strip().lower().replace(" ", "_") for name in rows.columns]
    rows = rows.set_axis([names.get(name, name) for name in plain], axis=1)
    for name in rows.columns[rows.columns.duplicated()]:
        raise InputError(f"two columns give the {name}", "Keep one.")
    check_columns(rows, ["maturity", "rate"], ["up", "down"])
    maturities = numbers(rows, "maturity", least=1)
    cause = "maturity {maturity} is not a whole number of years up to 1,000"
    broken = (maturities != np.floor(maturities)) | (maturities > 1000)
    refuse_rows(rows, broken, cause, "Correct or remove the row.")
    repeated = pd.Index(maturities).duplicated()
    refuse_rows(rows, repeated, "maturity {maturity} is given twice", "Keep one row.")
    if ("up" in rows) != ("down" in rows):
        raise InputError("only one shocked curve is given", "Give `up` and `down`, or neither.")
    rates = {name: rates_in(rows, name) for name in rows.columns.drop("maturity")}
    return pd.DataFrame(rates, index=maturities.astype(int))


def _chosen(
    rates: pd.DataFrame, spec: TableSpec | EiopaSpec, name: str, credit: str
) -> Discounting:
    """A curve that is already shocked has no shocked curves of its own."""
    built = {c: Interest(spot=rates[c].to_dict(), extend=spec.extend) for c in rates.columns}
    interest = built.pop("rate")
    if spec.curve != "central":
        if spec.curve not in built:
            raise InputError(f"there is no column '{spec.curve}'", "Add it.", key=("curve",))
        interest, name, built = built[spec.curve], f"{name}, shocked {spec.curve}", {}
    curves = Curves(built.get("basic"), built.get("up"), built.get("down"))
    return Discounting(interest, curves, Assumption("Interest", _describe(name, interest), credit))


def _describe(name: str, interest: Interest) -> str:
    assert isinstance(interest.spot, Mapping)
    last = max(interest.spot)
    rates = spot_rates(interest, last)
    shown = sorted({t for t in (1, 10, 20) if t < last} | {last})
    points = ", ".join(f"{100 * rates[t - 1]:.4g} % at {t} year{'s' * (t > 1)}" for t in shown)
    beyond = " The last forward rate holds beyond that." * bool(interest.extend)
    return f"{name}: {points.replace('-', '−')}.{beyond}"
