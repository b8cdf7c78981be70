"""What is not known about a model, as random variants of it: its parameters and its trends."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from microsim.arrays import Flags, Floats, Ints
from microsim.errors import InputError, Key, check_number, check_seed, check_whole, located
from microsim.model.covariance import Covariance
from microsim.model.exits import Sojourns
from microsim.model.laws import LEAST_SHAPE
from microsim.model.model import Model
from microsim.model.parameter_keys import part_at, places_of, value_at
from microsim.model.shocks import LARGEST_FACTOR
from microsim.model.sojourns import TOLERANCE
from microsim.model.variants import Variants

MOST_DRAWS = 100_000
BATCH = 256
"""Draws are made in batches of one size, so that asking for more keeps the first ones."""
NOTICEABLE = 0.05
"""The share of invalid draws from which the others no longer look like the normal law."""
PARAMETERS, TRENDS = range(2)
"""Each has a stream of random numbers of its own."""


class Draws(NamedTuple):
    variants: Variants
    positions: Ints
    """Of each among all that were drawn, valid or not."""
    covariance: Covariance

    @property
    def rejected(self) -> int:
        return int(self.positions[-1]) + 1 - len(self.positions)

    @property
    def warnings(self) -> list[str]:
        fit = [f"From the model's fit: {warning}" for warning in self.covariance.warnings]
        return fit + redraw_warnings(self.rejected, len(self.variants))


def redraw_warnings(rejected: int, kept: int) -> list[str]:
    share = rejected / (rejected + kept)
    if share < NOTICEABLE:
        return []
    return [
        f"{share:.0%} of parameter draws were not valid models (a probability or weight outside 0 "
        "to 1, or a negative rate) and were drawn again. The others are not centred on the fit, "
        "and may understate its uncertainty."
    ]


def covariance_root(covariance: Floats) -> Floats:
    """The symmetric root of the correlations, scaled: variances differ by many orders."""
    scales = np.sqrt(np.diag(covariance))
    divisors = np.where(scales > 0, scales, 1.0)
    correlations = covariance / np.outer(divisors, divisors)
    values, vectors = np.linalg.eigh(correlations)
    if values.min(initial=0) < -1e-6 or not np.allclose(correlations, correlations.T, atol=1e-6):
        cause = "the matrix is not a covariance: it is not symmetric and positive semi-definite"
        raise InputError(cause, "Restore it from the fit, with every digit.", key=("matrix",))
    return scales[:, None] * (vectors * np.sqrt(np.where(values > 1e-12, values, 0))) @ vectors.T


def draw_parameters(
    model: Model, count: int, seed: int = 0, *, youngest: float | None = None
) -> Draws:
    """`count` variants from the normal law that `model.covariance` describes.

    A variant is valid if its probabilities are so for entries from the model's `min_age`, or from
    `youngest` if that is less. Models with the same covariance get the same draws from one seed.
    """
    count = check_whole(count, "draws", least=1, most=MOST_DRAWS)
    if model.covariance is None:
        raise InputError(
            "the model has no covariance to draw its parameters from",
            "Use a model that `fit` wrote, with none of its transitions replaced or moved by a "
            "`trend`, or give `[model.covariance]`.",
            key=("draws",),
        )
    with located("model", "covariance"):
        keys = places_of(model, model.covariance.parameters)
        root = covariance_root(model.covariance.matrix)
    centre = np.array([value_at(model, key) for key in keys])
    rng = np.random.default_rng([check_seed(seed), PARAMETERS])
    batches, valid = [], np.zeros(0, bool)
    while valid.sum() < count:
        if len(valid) >= 20 * BATCH and valid.mean() < 0.02:
            remedy = (
                "Fit fewer parameters, or bound the probabilities' ages by `hold_outside`. Weights "
                "and probabilities must still sum to 1: leave one of each set out of the draws."
            )
            raise InputError("over 98 % of draws are invalid models", remedy, key=("draws",))
        shifts = rng.standard_normal((BATCH, len(keys))) @ root.T
        with np.errstate(over="ignore", invalid="ignore"):
            drawn = np.where(model.covariance.logarithm, centre * np.exp(shifts), centre + shifts)
        batches.append(drawn)
        valid = np.append(valid, _is_valid(_variants(model, keys, drawn), youngest))
    kept = np.flatnonzero(valid)[:count]
    return Draws(_variants(model, keys, np.vstack(batches)[kept]), kept, model.covariance)


def _variants(model: Model, keys: list[Key], drawn: Floats) -> Variants:
    """In a mixture, the last weight that is not drawn (nor 0) takes what the others leave."""
    values = dict(zip(keys, drawn.T, strict=True))
    for owner in _weights_among(keys):
        weights = {(*owner, k): w for k, w in enumerate(part_at(model.transitions, owner))}
        for last in [key for key, weight in weights.items() if weight and key not in values][-1:]:
            taken = sum(values.get(key, weight) for key, weight in weights.items() if key != last)
            values[last] = np.ones(len(drawn)) - taken
    return Variants(model, len(drawn), values)


def _weights_among(keys: Iterable[Key]) -> set[Key]:
    """The way to each list of weights that holds one of these parameters."""
    return {key[:-1] for key in keys if key[-2] == "weights" and "effects" not in key}


def _is_valid(variants: Variants, youngest: float | None) -> Flags:
    model, valid = variants.model, np.ones(len(variants), bool)
    for key, column in variants.values.items():
        signed = "effects" in key or key[-1] in ("slope", "intercept")
        least = -math.inf if signed else LEAST_SHAPE if key[-1] == "shape" else 0.0
        valid &= np.isfinite(column) & (column >= least)
    for owner in _weights_among(variants.values):
        weights = enumerate(part_at(model.transitions, owner))
        total = sum(variants.values.get((*owner, k), weight) for k, weight in weights)
        valid &= np.abs(total - 1) <= TOLERANCE
    youngest = min(age for age in (youngest, model.min_age, model.max_age) if age is not None)
    for sex in model.sexes:
        for ways in model.exits(sex):
            if isinstance(ways, Sojourns):
                valid &= _are_chances(variants, ways, sex, youngest)
    return valid


def _are_chances(variants: Variants, ways: Sojourns, sex: str, youngest: float) -> Flags:
    """Straight pieces are at their worst at their ends."""
    intercepts, slopes = variants.destinations(ways, sex)
    edges = np.clip([-np.inf, *ways.destinations.breaks, np.inf], youngest, variants.model.max_age)
    met = edges[1:] > edges[:-1]
    met[np.searchsorted(ways.destinations.breaks, variants.model.max_age, side="right")] = True
    ends = np.stack([intercepts + slopes * age[:, None] for age in (edges[:-1], edges[1:])], 1)
    chances = ends[:, :, met]
    adds_up = np.abs(chances.sum(axis=3) - 1) <= TOLERANCE
    return (chances >= -TOLERANCE).all(axis=(1, 2, 3)) & adds_up.all(axis=(1, 2))


@dataclass(frozen=True, kw_only=True)
class Trend:
    """Yearly drifts in the logarithm of hazards, which nobody knows today and everybody shares.

    Each future draws one drift for entry into dependency and one for all deaths, from a normal
    law with mean 0, these standard deviations and this correlation. 0.01 is 1 % a year.
    """

    entry: float = 0.0
    mortality: float = 0.0
    correlation: float = 0.0

    def __post_init__(self) -> None:
        for name, most in (("entry", 0.05), ("mortality", 0.05), ("correlation", 1)):
            value = getattr(self, name)
            check_number(value, name, least=-1 if name == "correlation" else 0)
            if value > most:
                remedy = f"Give {most:g} or less, as a fraction: 0.01 for 1 %."
                raise InputError(f"{value:g} is too high", remedy, key=(name,))

    def add_to(self, variants: Variants, years: int, seed: int = 0) -> Variants:
        """The variants, each with a trend of its own over `years`."""
        model = variants.model
        first, second = np.random.default_rng([seed, TRENDS]).standard_normal((len(variants), 2)).T
        second = self.correlation * first + math.sqrt(1 - self.correlation**2) * second
        onsets, deaths = model.onsets, ~model.is_living[model.targets]
        drifts = np.outer(self.entry * first, onsets) + np.outer(self.mortality * second, deaths)
        trending = replace(variants, drifts=drifts, years=years)
        if (largest := trending.factors.values.max()) > LARGEST_FACTOR:
            cause = f"a trend multiplies a hazard by {largest:,.0f} within {years} years"
            raise InputError(cause, "Give it a smaller deviation.", key=("trend",))
        return trending
