"""Counts in bands, spread smoothly over single ages with each band's total kept."""

import numpy as np
from scipy.optimize import least_squares

from microsim.arrays import Floats, Ints

FIDELITY = 100.0
"""The weight of the bands' totals against smoothness: high, so that little is left to rescale."""


def ungroup(totals: Floats, band_of: Ints, exposure: Floats | None = None) -> Floats:
    """Counts by age that add up to `totals`, where age k belongs to band `band_of[k]`.

    The counts are exposure · exp(η), for the η with the smallest third differences that meets
    the totals: a penalised composite link model. An open last band carries on the trend of the
    bands before it.
    """
    exposure = np.ones(len(band_of)) if exposure is None else exposure
    member = (band_of == np.arange(len(totals))[:, None]) * exposure
    filled = totals > 0
    if not filled.any():
        return np.zeros(len(band_of))
    shape = exposure * np.exp(_smooth_logs(member[filled], totals[filled]))
    found = np.bincount(band_of, shape, minlength=len(totals))
    return shape * np.divide(totals, found, out=np.zeros(len(totals)), where=filled)[band_of]


def _smooth_logs(member: Floats, totals: Floats) -> Floats:
    ages = np.arange(member.shape[1])
    identity = np.eye(len(ages))
    # The lower orders settle what too few bands leave open: a lone band is flat.
    orders = {3: 1.0, 2: 0.1, 1: 1e-4}
    roughness = np.vstack([w * np.diff(identity, order, axis=0) for order, w in orders.items()])

    def residuals(logs: Floats) -> Floats:
        return np.append(FIDELITY * np.log(member @ np.exp(logs) / totals), roughness @ logs)

    def jacobian(logs: Floats) -> Floats:
        parts = member * np.exp(logs)
        return np.vstack([FIDELITY * parts / parts.sum(axis=1, keepdims=True), roughness])

    sizes = member.sum(axis=1)
    first = np.interp(ages, member @ ages / sizes, np.log(totals / sizes))
    return least_squares(residuals, first, jacobian).x


def fit_margins(seed: Floats, rows: Floats, columns: Floats) -> Floats:
    """Rescale the rows and columns of `seed` in turn until they have the given sums."""
    table = seed.copy()
    for _ in range(10_000):
        table *= _ratio(rows, table.sum(axis=1))[:, None]
        table *= _ratio(columns, table.sum(axis=0))
        if np.allclose(table.sum(axis=1), rows, rtol=1e-13, atol=0):
            break
    return table


def _ratio(wanted: Floats, found: Floats) -> Floats:
    return np.divide(wanted, found, out=np.zeros(len(found)), where=found > 0)
