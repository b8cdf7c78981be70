"""The places needed for a share of the waits to last no longer than a target.

All starts from the load: the occupancy when everyone is admitted just as their wait reaches the
target. It is pooled over the replications first, so that neither its noise nor the size of the
sample has any part in the margin above it.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrik, expit, exprel, gammaln, logsumexp, pdtr, pdtrik

from microsim.arrays import Floats, Records
from microsim.engines.queue.log import inside, unmet

_BEFORE = np.append(1 - np.geomspace(1, 1e-6, 400), 1.0)
_BEYOND = np.append(0.0, np.geomspace(1e-7, 1e3, 400))
"""Waits, in units of the target; and past it, in units of the mean stay."""


class Demand(NamedTuple):
    """What one replication asks of the places of one region."""

    load: Floats
    """People, on each date."""
    people: float
    target: float
    share: float
    turnover: Floats | None
    """For a state: see `turnover`."""


def turnover(log: Records, horizon: float) -> Floats:
    """For stays, then for waits with no admission: how many ended, and in how many years."""
    whole, served = np.array([0.0, horizon]), np.isfinite(log["admitted"])
    ended = np.isfinite(log["ended"])
    return np.array(
        [
            [(ended & served).sum(), inside(log).years_between(whole)[0]],
            [(ended & ~served).sum(), unmet(log).years_between(whole)[0]],
        ]
    )


def places_needed(demands: Sequence[Demand]) -> Floats:
    """By replication and date. Their mean is the answer, and their spread gives its error."""
    loads, target, share = np.array([d.load for d in demands]), demands[0].target, demands[0].share
    load, people = loads.mean(axis=0), max(round(np.mean([d.people for d in demands])), 1)
    places = _binomial_places(load, people, share)
    if turnovers := [d.turnover for d in demands if d.turnover is not None]:
        ends, years = np.sum(turnovers, axis=0).T
        leaving, losing = ends / np.where(years > 0, years, np.inf)
        if leaving > 0:
            places += [_for_backlog(m, target * leaving, losing / leaving, share) for m in load]
    places = np.minimum(places, people)
    # The margin grows as the root of the load.
    slope = 1 + (places - load) / (2 * np.where(load > 0, load, 1.0))
    return places + slope * (loads - load)


def _binomial_places(load: Floats, people: int, share: float) -> Floats:
    """The fewest places c with P(X < c) ≥ share, where X is binomial with the mean `load`.

    First come first served, someone has a place by the target if fewer than c people are then
    ahead of them. In a setting, people are independent, so that number varies no more than X.
    """
    quantile = bdtrik(share, people, np.clip(load / people, 1e-300, 1 - 1e-15))
    return np.where(load > 0, np.ceil(np.nan_to_num(quantile)) + 1, 0.0)


def _for_backlog(load: float, target: float, losing: float, share: float) -> int:
    """The further places that a steady queue needs, when a stay starts only on admission.

    Waiting then puts demand off. That may smooth its peaks, which takes a large system decades,
    so no place is taken off for it; or it may prolong them, and places are added.
    """
    if load == 0:
        return 0
    least = math.ceil(pdtrik(share, load)) + 1

    def suffice(more: int) -> bool:
        return share_over(least + more, load, target, losing) <= 1 - share + 1e-4

    most = 0
    while not suffice(most):
        most = 2 * most + 1
    return bisect_left(range(most), True, key=suffice)


def share_over(places: int, load: float, target: float, losing: float) -> float:
    """Erlang A: the chance that no place comes within `target`, with time counted in mean stays.

    People leave the list at the rate θ = `losing`, and arrive at λ = load · exp(θ · target). The
    wait for one of c places is 0 with the weight P(N < c) / P(N = c − 1), for N Poisson with the
    mean λ. Otherwise it has the density λ · exp(λ (1 − exp(−θx)) / θ − cx).
    """
    arriving = load * math.exp(min(losing * target, 30))

    def weight(waits: Floats) -> float:
        """Its logarithm; exact where that of the density is straight between the `waits`."""
        heights = arriving * waits * exprel(-losing * waits) - places * waits
        widths = np.diff(waits) * exprel(-np.abs(np.diff(heights)))
        return float(logsumexp(np.maximum(heights[1:], heights[:-1]), b=arriving * widths))

    with np.errstate(divide="ignore"):
        last = (places - 1) * math.log(arriving) - arriving - gammaln(places)
        within = np.logaddexp(np.log(pdtr(places - 1, arriving)) - last, weight(target * _BEFORE))
    return float(expit(weight(target + _BEYOND) - within))
