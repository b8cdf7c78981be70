"""What a stress costs, and the reverse: how large it must be to cost a given surplus."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from microsim.actuarial.basis import Basis
from microsim.actuarial.exact.valuation import solve_portfolio, solve_portfolios
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.results import Valuation
from microsim.actuarial.solvency.formula import asset_value
from microsim.actuarial.stress import FACTORS, MOVES, Stress, moves_of
from microsim.engines.parallel import Progress, Workers
from microsim.errors import InputError, check_number

SENSITIVITIES = {
    key: words.capitalize()
    for key, words in {**FACTORS, "interest": "interest", "inflation": "inflation"}.items()
    if key != "mortality"
}
FACTOR_STEP, RATE_STEP = (1.1, "10 %"), (0.005, "0.5 point")


class Stresser:
    """Values one portfolio under stresses. A loss is the fall in assets less net best estimate."""

    def __init__(
        self,
        portfolio: Portfolio,
        basis: Basis,
        *,
        asset_cashflows: Sequence[float] = (),
        base: Valuation | None = None,
        workers: Workers = None,
    ) -> None:
        self.portfolio, self.basis = portfolio, basis
        self.asset_cashflows, self.workers = asset_cashflows, workers
        self._base = self._shortfall(base or solve_portfolio(portfolio, basis, workers), basis)
        self._known: dict[str, float] = {}

    def _shortfall(self, valuation: Valuation, basis: Basis) -> float:
        owed = float(valuation.net_estimates.sum())
        return owed - asset_value(self.asset_cashflows, basis.interest)

    def _losses(self, stresses: Sequence[Stress], progress: Progress | None = None) -> list[float]:
        new = {repr(s): s.apply(self.basis) for s in stresses if repr(s) not in self._known}
        if bases := list(new.values()):
            valued = solve_portfolios(self.portfolio, bases, self.workers, progress=progress)
            for key, basis, valuation in zip(new, bases, valued, strict=True):
                self._known[key] = self._shortfall(valuation, basis) - self._base
        return [self._known[repr(stress)] for stress in stresses]

    def loss(self, stress: Stress) -> float:
        """On every policy, whether it gains or loses."""
        return self._losses([stress])[0]

    def is_nil(self, loss: float) -> bool:
        return abs(loss) <= 1e-9 * abs(self._base)

    def losses(self, stresses: Sequence[Stress], progress: Progress | None = None) -> pd.DataFrame:
        """name, description, loss."""
        pairs = zip(stresses, self._losses(stresses, progress), strict=True)
        rows = [(stress.name, stress.describe(), loss) for stress, loss in pairs]
        return pd.DataFrame(rows, columns=["name", "description", "loss"])

    def sensitivities(self, progress: Progress | None = None) -> pd.DataFrame:
        """name, change, loss: two rows for each assumption that moves the value at all."""
        stresses, rows = [], []
        for key, name in SENSITIVITIES.items():
            if key not in MOVES or moves_of(self.basis.model, key).any():
                step, words = FACTOR_STEP if key in FACTORS else RATE_STEP
                change: dict[str, Any] = {key: step}
                stresses += [Stress(name, **change).scaled(size) for size in (-1, 1)]
                rows += [(name, f"−{words}"), (name, f"+{words}")]
        table = pd.DataFrame(rows, columns=["name", "change"])
        table["loss"] = self._losses(stresses, progress)
        moving = table["name"][~table["loss"].map(self.is_nil)]
        return table[table["name"].isin(moving)].reset_index(drop=True)

    def reverse(self, stress: Stress, surplus: float) -> float:
        """The size of `stress.scaled` whose loss is the surplus; NaN if none is found.

        From 1, the size grows until it uses the surplus up, or reaches the largest possible.
        """
        check_number(surplus, "surplus", above=0)
        if not (largest := stress.largest_size):
            raise InputError(f"'{stress.name}' changes nothing", "Give it a shock to scale.")

        def share(size: float) -> float:
            return self.loss(stress if size == 1 else stress.scaled(size)) / surplus if size else 0

        low, high = 0.0, min(1.0, largest)
        while share(high) < 1:
            if high == largest:
                return np.nan
            growth = np.clip(1 / share(high), 1.2, 4) if share(high) > 0 else 4
            low, high = high, min(float(growth) * high, largest)
        return float(brentq(lambda size: share(size) - 1, low, high, xtol=1e-12, rtol=2e-4))
