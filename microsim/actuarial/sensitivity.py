"""What a stress costs, and the reverse: how large it must be to cost a given surplus."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from microsim.actuarial.basis import Basis
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.results import Valuation
from microsim.actuarial.solvency import asset_value
from microsim.actuarial.stresses import FACTORS, MOVES, Stress, moves_of
from microsim.actuarial.valuation import solve_portfolio
from microsim.engines.threads import Progress, Workers
from microsim.errors import InputError, check_number, located

SENSITIVITIES = {
    key: words.capitalize()
    for key, words in {**FACTORS, "interest": "interest", "inflation": "inflation"}.items()
    if key != "mortality"
}
STEPS = {True: (1.1, "10 %"), False: (0.005, "0.5 point")}
"""For a factor, and for a rate."""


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
        self._base = self._shortfall(basis, base)
        self._losses: dict[str, float] = {}

    def _shortfall(self, basis: Basis, known: Valuation | None = None) -> float:
        owed = (known or solve_portfolio(self.portfolio, basis, self.workers)).net_estimates.sum()
        return float(owed) - asset_value(self.asset_cashflows, basis.interest)

    def loss(self, stress: Stress) -> float:
        """On every policy, whether it gains or loses."""
        if (key := repr(stress)) not in self._losses:
            self._losses[key] = self._shortfall(stress.apply(self.basis)) - self._base
        return self._losses[key]

    def losses(self, stresses: Sequence[Stress], progress: Progress | None = None) -> pd.DataFrame:
        """name, description, loss."""
        rows = []
        for k, stress in enumerate(stresses):
            with located("tests", k):
                rows.append((stress.name, stress.describe(), self.loss(stress)))
            if progress:
                progress((k + 1) / len(stresses))
        return pd.DataFrame(rows, columns=["name", "description", "loss"])

    def sensitivities(self, progress: Progress | None = None) -> pd.DataFrame:
        """name, change, loss: two rows for each assumption that moves the value at all."""
        rows, model = [], self.basis.model
        for k, (key, name) in enumerate(SENSITIVITIES.items(), 1):
            step, words = STEPS[key in FACTORS]
            change: dict[str, Any] = {key: step}
            if key not in MOVES or moves_of(model, key).any():
                stress = Stress(name, **change)
                if abs(higher := self.loss(stress)) > 1e-9 * abs(self._base):
                    lower = self.loss(stress.scaled(-1))
                    rows += [(name, f"−{words}", lower), (name, f"+{words}", higher)]
            if progress:
                progress(k / len(SENSITIVITIES))
        return pd.DataFrame(rows, columns=["name", "change", "loss"])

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
