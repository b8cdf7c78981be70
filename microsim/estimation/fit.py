"""The Fit that every estimator returns."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import chi2

from microsim.errors import InputError, announce, check_whole
from microsim.model.draws import redraw_warnings
from microsim.model.model import Model
from microsim.notebook import card

PARAMETER_COLUMNS = ["from", "to", "name", "value", "se", "lower", "upper"]

Sampler = Callable[[np.random.Generator], Model]
"""Draws a model from the sampling distribution of the estimates, or raises InputError."""


class RatioTest(NamedTuple):
    statistic: float
    degrees: int
    p_value: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """What an estimator found: its parameters and their errors, and the model that they make."""

    method: str
    """In a few words, such as "maximum likelihood on a panel"."""
    model: Model | None = None
    """Ready to run, with its covariance. None for curves that assume no law."""
    parameters: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=PARAMETER_COLUMNS)
    )
    """from, to, name, value, se, and a 95 % interval. `se` is NaN where it is not identified."""
    covariance: pd.DataFrame | None = None
    """Of the rows of `parameters`, on the scale of their values."""
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """What else the estimator found, the main table first."""
    figures: Mapping[str, float] = field(default_factory=dict)
    """Single figures, such as the number of people or the error of a calibration."""
    log_likelihood: float | None = None
    degrees: float = 0
    """Free parameters, a shared one counted once; under a penalty, their effective number."""
    observations: float = 0
    """The n of the BIC: rows of data, weighted."""
    converged: bool = True
    warnings: tuple[str, ...] = ()
    sampler: Sampler | None = None
    data_key: str = ""
    """The same for two fits whose likelihoods can be compared."""

    def __repr__(self) -> str:
        return "\n".join([*self._heading(), self._shown().to_string(index=False, max_rows=60)])

    def _repr_html_(self) -> str:
        return card(": ".join(self._heading()), self._shown(), warnings=self.warnings)

    def _shown(self) -> pd.DataFrame:
        return self.parameters if len(self.parameters) else self.table

    def _heading(self) -> list[str]:
        lines = [f"Fit ({self.method}{'' if self.converged else ', NOT CONVERGED'})"]
        if self.log_likelihood is not None:
            lines.append(f"log L {self.log_likelihood:.3f}, AIC {self.aic:.1f}, BIC {self.bic:.1f}")
        return lines

    @property
    def table(self) -> pd.DataFrame:
        return next(iter(self.tables.values()), self.parameters)

    @property
    def aic(self) -> float | None:
        """−2 log L + 2k"""
        return None if self.log_likelihood is None else 2 * (self.degrees - self.log_likelihood)

    @property
    def bic(self) -> float | None:
        """−2 log L + k log n"""
        if self.log_likelihood is None:
            return None
        return self.degrees * math.log(self.observations) - 2 * self.log_likelihood

    def announce(self) -> "Fit":
        announce(self.warnings)
        return self

    def ratio_test(self, other: "Fit") -> RatioTest:
        """The likelihood-ratio test between two fits, one of which must nest the other."""
        small, large = sorted((self, other), key=lambda fit: fit.degrees)
        if small.log_likelihood is None or large.log_likelihood is None:
            raise InputError("a fit has no likelihood", "Compare two likelihood fits.")
        if small.data_key != large.data_key or not (small.converged and large.converged):
            remedy = "Compare two converged fits of the same data, under the same scheme."
            raise InputError("these likelihoods cannot be compared", remedy)
        statistic = 2 * (large.log_likelihood - small.log_likelihood)
        degrees = large.degrees - small.degrees
        if degrees == 0 or statistic < -1e-3:
            raise InputError("neither model nests the other", "Compare their AIC instead.")
        return RatioTest(statistic, round(degrees), float(chi2.sf(statistic, degrees)))

    def draws(self, count: int, seed: int = 0) -> list[Model]:
        """Models drawn from the estimates' normal distribution. Invalid ones are drawn again."""
        return self._draw(check_whole(count, "draws", least=1, most=10**6), seed)[0]

    def _draw(self, count: int, seed: int) -> tuple[list[Model], int]:
        """Also the number of invalid ones."""
        if self.sampler is None or not self.converged:
            raise InputError("this fit has no covariance to draw from", "Use a converged fit.")
        rng, models = np.random.default_rng(seed), []
        for attempt in range(200 * count):
            try:
                models.append(self.sampler(rng))
            except InputError:
                continue
            if len(models) == count:
                return models, attempt + 1 - count
        raise InputError("nearly every draw is an invalid model", "Fit fewer parameters.")

    def band(
        self, curve: Callable[[Model], Any], *, level: float = 0.95, draws: int = 200, seed: int = 0
    ) -> pd.DataFrame:
        """value, se, lower and upper of anything computed from the model, point by point.

        `curve` returns a number, an array or a Series. The band holds the middle `level` of its
        values over parameter draws. Parameters that were not identified stay at their values.
        """
        if not 0 < level < 1:
            raise InputError(f"{level} is not a level", "Give 0.95 for 95 %.", key=("level",))
        models, rejected = self._draw(check_whole(draws, "draws", least=2, most=10**6), seed)
        announce(redraw_warnings(rejected, len(models)))
        assert self.model is not None
        value = curve(self.model)
        drawn = np.array([np.ravel(curve(model)) for model in models], dtype=float)
        lower, upper = np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], axis=0)
        columns = {"value": np.ravel(value), "se": drawn.std(axis=0, ddof=1)}
        index = value.index if isinstance(value, pd.Series) else None
        return pd.DataFrame({**columns, "lower": lower, "upper": upper}, index=index)
