"""The parameters of Solvency II, dated and sourced, and the formulas that need no policy."""

import math
import tomllib
from collections.abc import Mapping
from datetime import date
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.errors import InputError, check_known, check_number

RISKS = ("mortality", "longevity", "disability", "expense", "revision", "lapse", "catastrophe")
MODULES = ("health", "life")
OVERRIDDEN = "Given by the user"


@cache
def _regimes() -> dict[str, dict[str, Any]]:
    """From the oldest to the latest, each complete."""
    text = files(__package__).joinpath("solvency-ii.toml").read_text(encoding="utf-8")
    found: dict[str, dict[str, Any]] = {}
    carried: dict[str, Any] = {}
    for name, changes in tomllib.loads(text).items():
        found[name] = carried = carried | changes
    return found


def regime_names() -> list[str]:
    return list(_regimes())


def regime_on(year: int) -> str:
    """The one in force on 1 January of `year`; the oldest, for any year before it."""
    day = date(max(year, 1), 1, 1)
    names = [name for name, rules in _regimes().items() if rules["since"] <= day]
    return names[-1] if names else regime_names()[0]


class Regime:
    """`Regime("2027", "life", {"longevity": 0.25})`. Look a parameter up by `regime[name]`."""

    def __init__(
        self, name: str, module: str = "health", overrides: Mapping[str, Any] | None = None
    ) -> None:
        check_known(name, _regimes(), "regime", "regime")
        check_known(module, MODULES, "module", "module")
        rules = _regimes()[name]
        self.name, self.module, self.overrides = name, module, dict(overrides or {})
        self.since: date = rules["since"]
        self.published_interest: bool = rules.get("published_interest", False)
        entries = {key: entry for key, entry in rules.items() if isinstance(entry, dict)}
        self._values = {
            k: each[module if module in each else "value"] for k, each in entries.items()
        }
        self._sources = {key: each["source"] for key, each in entries.items()}
        for key, value in self.overrides.items():
            check_known(key, entries, "parameter", "parameters", key)
            _check(key, value)
            self._values[key], self._sources[key] = value, OVERRIDDEN

    def __repr__(self) -> str:
        return f"Regime({self.name!r}, {self.module!r})"

    def __getitem__(self, name: str) -> float:
        return float(self._values[name])

    def parameters(self) -> pd.DataFrame:
        rows = [
            (name, value if np.isscalar(value) else str(value), self._sources[name])
            for name, value in self._values.items()
        ]
        return pd.DataFrame(rows, columns=["parameter", "value", "source"])

    def underwriting(self, charges: Floats) -> Floats:
        """√(Σ ρ_ij c_i c_j), where the last axis runs over RISKS."""
        correlations = np.array(self._values["correlations"], dtype=float)
        return np.sqrt(np.maximum((charges @ correlations * charges).sum(axis=-1), 0))

    def basic(self, underwriting: float, market: float) -> float:
        """√(u² + m² + 2 ρ u m)"""
        crossed = 2 * self["market_correlation"] * underwriting * market
        return math.sqrt(underwriting**2 + market**2 + crossed)

    def operational(self, basic: Floats, premiums: Floats, provisions: Floats) -> Floats:
        """min(cap · basic, max(a · a year's premiums, b · best estimate))"""
        volume = np.maximum(
            self["operational_premiums"] * premiums, self["operational_provisions"] * provisions
        )
        return np.minimum(self["operational_cap"] * basic, volume)

    def margin_costs(self, capital: Floats, discount: Floats) -> Floats:
        """CoC · max(decay^t, floor) · SCR(t) · v(t + 1), whose sum over t is the risk margin."""
        weights = np.maximum(self["margin_decay"] ** np.arange(len(capital)), self["margin_floor"])
        return self["cost_of_capital"] * weights * capital * discount

    def shocked_rates(self, basic: Floats) -> tuple[Floats, Floats]:
        """Up and down, from spot rates at 1, 2, … years. A negative rate does not fall."""
        maturities, *changes = np.array(self._values["interest"], dtype=float).T
        rise, fall = (np.interp(np.arange(len(basic)) + 1, maturities, each) for each in changes)
        up = basic + np.maximum(rise * np.abs(basic), self["interest_least_rise"])
        return up, basic - fall * np.maximum(basic, 0)


def _check(name: str, value: Any) -> None:
    key = ("parameters", name)
    if name not in ("correlations", "interest"):
        check_number(value, *key, least=0)
        if value > 1:
            raise InputError(f"{value:g} is above 1", "Give a fraction: 0.2 for 20 %.", key=key)
        return
    try:
        table = np.array(value, dtype=float)
    except (TypeError, ValueError):
        table = np.zeros(0)
    if name == "correlations" and not _are_correlations(table):
        remedy = f"Give a symmetric, positive semi-definite one for {', '.join(RISKS)}."
        raise InputError("this is not a matrix of correlations", remedy, key=key)
    if name == "interest" and not _are_changes(table):
        remedy = "Give rows of [maturity, rise, fall], by rising maturity, in fractions up to 1."
        raise InputError("this is not a table of interest shocks", remedy, key=key)


def _are_correlations(table: Floats) -> bool:
    if table.shape != (len(RISKS), len(RISKS)) or not np.isfinite(table).all():
        return False
    symmetric = np.array_equal(table, table.T) and (np.diag(table) == 1).all()
    return bool(symmetric and np.linalg.eigvalsh(table).min() > -1e-9)


def _are_changes(table: Floats) -> bool:
    if table.ndim != 2 or table.shape[1] != 3 or not np.isfinite(table).all():
        return False
    return bool((np.diff(table[:, 0]) > 0).all() and (np.abs(table[:, 1:] - 0.5) <= 0.5).all())
