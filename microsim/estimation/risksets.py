"""Who is at risk at each time, and the step curves that follow from it.

A spell is at risk on (entry, exit]. So someone censored at the time of a move is at risk of it,
and someone who enters then is not.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.arrays import Flags, Floats, Ints
from microsim.errors import InputError, check_number
from microsim.estimation.uncertainty import wald
from microsim.model.clocks import Clock

TIE = 1e-10
"""Times closer than this, in years, are one time: sums such as age + length are rounded."""
BLOCK = 2048
"""The times whose matrices are held at once."""


class RiskSets(NamedTuple):
    """Spells on the grid of their distinct times. `state` and `to` are positions in `states`."""

    times: Floats
    entry: Ints
    exit: Ints
    weight: Floats
    state: Ints
    to: Ints
    states: Sequence[str]

    @classmethod
    def of(
        cls, spells: pd.DataFrame, states: Sequence[str], clock: Clock, start: float | None = None
    ) -> "RiskSets":
        """Of what follows `start`."""
        entries = spells[clock].to_numpy()
        exits = entries + spells["length"].to_numpy()
        if start is not None:
            check_number(start, "start")
            after = exits > start + TIE
            if not after.any():
                cause = f"nobody is followed beyond {clock} {start:g}"
                raise InputError(cause, f"Give less than {exits.max():g}.", key=("start",))
            spells, entries, exits = spells[after], np.maximum(entries[after], start), exits[after]
        distinct, places = np.unique(np.append(entries, exits), return_inverse=True)
        new = np.diff(distinct, prepend=-np.inf) > TIE
        entry, exit = np.split((np.cumsum(new) - 1)[places], 2)
        state, to = (pd.Index(states).get_indexer(spells[name]) for name in ("state", "to"))
        # A move within TIE of its own entry must still have someone at risk of it.
        entry = np.where((entry == exit) & (state != to), entry - 1, entry)
        times = np.round(distinct[new], 11)
        return cls(times, entry, exit, spells["weight"].to_numpy(), state, to, states)

    def within(self, state: str) -> Flags:
        return self.state == self.states.index(state)

    def events(self, chosen: Flags) -> Floats:
        """The weight of the chosen spells that end at each time."""
        return np.bincount(self.exit[chosen], self.weight[chosen], len(self.times)).astype(float)

    def at_risk(self, chosen: Flags) -> Floats:
        """The weight of the chosen spells that are under way just before each time."""
        ending = self.events(chosen)
        # Counting heads keeps the rounding of fractional weights out of a set that has emptied.
        staying = self._spanning(chosen, np.ones(len(chosen))) > 0
        return ending + np.where(staying, self._spanning(chosen, self.weight), 0.0)

    def _spanning(self, chosen: Flags, weights: Floats) -> Floats:
        chosen, size = chosen & (self.entry < self.exit), len(self.times)
        joins = np.bincount(self.entry[chosen] + 1, weights[chosen], size)
        return np.cumsum(joins - np.bincount(self.exit[chosen], weights[chosen], size))

    def gaps(self, chosen: Flags, start: float | None = None) -> list[tuple[float, float]]:
        """The stretches in which nobody is at risk, though someone is later."""
        filled = np.flatnonzero(self.at_risk(chosen) > 0)
        ends = np.flatnonzero(np.diff(filled) > 1)
        found = [(self.times[filled[k]], self.times[filled[k + 1] - 1]) for k in ends]
        if start is not None and self.times[0] > start + TIE:
            found.insert(0, (start, self.times[0]))
        return found


def product_limit(sets: RiskSets, ends: Sequence[str]) -> pd.DataFrame:
    """Kaplan-Meier's survival until a move into any of `ends`."""
    ending = np.isin(sets.states, ends)[sets.to] & (sets.to != sets.state)
    times, n, d = _counts(sets, sets.state >= 0, ending)
    survival = np.cumprod(1 - d / n).astype(float)
    terms = np.divide(d, n * (n - d), out=np.full(len(d), np.nan), where=n > d)
    columns = _estimates(survival, survival * np.sqrt(np.cumsum(terms)), most=1.0)
    return pd.DataFrame({"time": times, "at_risk": n, "events": d, **columns})


def cumulative_hazard(sets: RiskSets, source: str, target: str) -> pd.DataFrame:
    """Nelson-Aalen's."""
    inside = sets.within(source)
    times, n, d = _counts(sets, inside, inside & (sets.to == sets.states.index(target)))
    columns = _estimates(np.cumsum(d / n), np.sqrt(np.cumsum(d / n**2)))
    return pd.DataFrame({"time": times, "at_risk": n, "events": d, **columns})


def state_probabilities(
    sets: RiskSets, start: float, initial: Mapping[str, float] | None = None
) -> pd.DataFrame:
    """Aalen-Johansen's, from the `initial` shares, or else from the mix of the first entrants."""
    size = len(sets.states)
    if initial is None:
        present = sets.entry <= 0
        counts = np.bincount(sets.state[present], sets.weight[present], size)
        shares = counts / counts.sum()
        covariance = (np.diag(shares) - np.outer(shares, shares)) / counts.sum()
    else:
        shares = np.array([initial.get(state, 0.0) for state in sets.states])
        covariance = np.zeros((size, size))
    places, values, variances = _occupancy(sets, shares, covariance)
    times = np.append(start, sets.times[places])
    keys = {"time": np.repeat(times, size), "state": list(sets.states) * len(times)}
    return pd.DataFrame(keys | _estimates(values.ravel(), np.sqrt(variances.ravel()), most=1.0))


def _counts(sets: RiskSets, exposed: Flags, ending: Flags) -> tuple[Floats, Floats, Floats]:
    """The times of the events, those at risk at each, and the events."""
    events = sets.events(ending)
    seen = events > 0
    return sets.times[seen], sets.at_risk(exposed)[seen], events[seen]


def _estimates(value: Floats, se: Floats, most: float = np.inf) -> dict[str, Floats]:
    columns = {"value": value, **wald(value, se)}
    return columns | {"upper": np.minimum(columns["upper"], most)}


def _occupancy(sets: RiskSets, shares: Floats, covariance: Floats) -> tuple[Ints, Floats, Floats]:
    """The places of the moves on the grid; p and its variance at the start and after each.

    With M = I + dA, whose row i is a multinomial proportion among n_i:
    V ← M'VM + Σ_i p_i² (diag(M_i) − M_i'M_i) / n_i.
    """
    size, moved = len(shares), sets.state != sets.to
    places, step = np.unique(sets.exit[moved], return_inverse=True)
    at_risk = np.column_stack([sets.at_risk(sets.state == k)[places] for k in range(size)])
    inverse = np.divide(1.0, at_risk, out=np.zeros_like(at_risk), where=at_risk > 0)
    source, target, weight = sets.state[moved], sets.to[moved], sets.weight[moved]
    values, variances = [shares[None]], [np.diag(covariance)[None]]
    for first in range(0, len(places), BLOCK):
        block, now = inverse[first : first + BLOCK], step // BLOCK == first // BLOCK
        counts = np.zeros((len(block), size, size))
        np.add.at(counts, (step[now] - first, source[now], target[now]), weight[now])
        steps = counts * block[:, :, None]
        staying = (at_risk[first : first + BLOCK] - counts.sum(axis=2)) * block
        steps[:, range(size), range(size)] = np.where(block > 0, np.maximum(staying, 0), 1.0)
        found, covariances = _advance(values[-1][-1], covariance, steps, block)
        covariance = covariances[-1]
        values.append(found)
        variances.append(np.einsum("tii->ti", covariances).copy())
    return places, np.concatenate(values), np.maximum(np.concatenate(variances), 0)


def _advance(
    shares: Floats, covariance: Floats, steps: Floats, inverse: Floats
) -> tuple[Floats, Floats]:
    """p and V after each of `steps`. `inverse` is 1/n, by step and state."""
    values, diagonal = [shares], range(len(shares))
    for matrix in steps:
        values.append(values[-1].dot(matrix))
    weighed = steps * (np.array(values[:-1]) ** 2 * inverse)[:, :, None]
    covariances = -steps.transpose(0, 2, 1) @ weighed
    covariances[:, diagonal, diagonal] += weighed.sum(axis=1)
    for matrix, own in zip(steps, covariances, strict=True):
        own += matrix.T.dot(covariance).dot(matrix)
        covariance = own
    return np.array(values[1:]), covariances
