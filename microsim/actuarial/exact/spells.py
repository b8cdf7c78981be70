"""The spells that policies are in at the valuation, each followed until it ends.

Where the time in the state counts, a policy's spell is followed at its own age and duration.
Elsewhere the policies share one spell on each lifeline.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from microsim.actuarial.exact.lines import Lines
from microsim.arrays import Floats, Records
from microsim.model.clocks import Clocks
from microsim.model.exits import Sojourns

MOST_SHARED, MOST_OWN = 8192, 128
"""Policies taken at once."""


class Spells(NamedTuple):
    """Arrays are by line, then by spell: one that all the policies share, or one for each."""

    policies: Records
    weights: Floats
    """By line and policy."""
    state: int
    ways: slice
    """The state's exits."""
    staying: Floats
    """At the ends of the steps."""
    leaving: Floats
    """By step and exit of the state."""

    @property
    def shared(self) -> bool:
        return self.staying.shape[1] == 1

    def blend(self, values: Floats) -> Floats:
        """From values by line and spell to values by policy."""
        return (self.weights * values).sum(axis=0)

    def pool(self, sizes: Floats) -> Floats:
        """The transpose: from the size of each policy to sizes by line and spell."""
        spread = self.weights * sizes
        return spread.sum(axis=1, keepdims=True) if self.shared else spread


def spells_of(lines: Lines, policies: Records) -> Iterator[Spells]:
    for state in np.unique(policies["state"]):
        own, remembers = policies[policies["state"] == state], lines.exits[state].remembers
        ways = slice(*lines.grids[0].first_exit[state : state + 2])
        size = MOST_OWN if remembers else MOST_SHARED
        for first in range(0, len(own), size):
            part = own[first : first + size]
            doses = _own(lines, part, state, ways) if remembers else _shared(lines, ways)
            total = doses.sum(axis=-1)
            staying = np.exp(-np.cumsum(np.insert(total, 0, 0.0, axis=-1), axis=-1))
            ending = staying[..., :-1] * -np.expm1(-total) / np.maximum(total, 1e-300)
            leaving = doses * (ending * (lines.widths > 0)[:, None])[..., None]
            staying = np.broadcast_to(staying, (len(lines), *staying.shape[1:]))
            yield Spells(part, lines.weights(part["age"]), state, ways, staying, leaving)


def _shared(lines: Lines, ways: slice) -> Floats:
    doses = np.zeros((len(lines), 1, lines.steps, ways.stop - ways.start))
    for k, grid in enumerate(lines.grids):
        doses[k, 0, : len(grid.dose)] = grid.dose[:, ways]
    return doses


def _own(lines: Lines, policies: Records, state: int, ways: slice) -> Floats:
    exits, projection = lines.exits[state], lines.projection
    years = np.minimum(lines.regular, lines.ends_of(policies["age"])[:, None])
    if isinstance(exits, Sojourns):
        origin = Clocks(policies["age"], policies["duration"], float(projection.start))
        doses = _sojourn_increments(exits, lines, origin, years)
    else:
        origins = [Clocks(p["age"], p["duration"], projection.start) for p in policies]
        pairs = zip(origins, years, strict=True)
        doses = np.array([exits.increments(lines.scales, *pair).T for pair in pairs])
    return (doses * projection.model.factors.mean(lines.regular)[:, lines.transitions[ways]])[None]


def _sojourn_increments(exits: Sojourns, lines: Lines, origin: Clocks, years: Floats) -> Floats:
    """`Sojourns.increments` for many spells at once: by spell, step and exit."""
    shares = exits.shares(exits.destinations.at(origin.read("entry_age")))
    totals = exits.cumulatives(lines.scales, origin.read("duration")[:, None] + years)
    with np.errstate(divide="ignore"):
        logs = np.log(shares)[..., None] - totals
    largest = logs.max(axis=0)
    staying = np.exp(np.maximum(logs - largest, -200))
    leaving = staying[..., :-1] * -np.expm1(-np.diff(totals))
    split = np.zeros((len(exits.transitions), *leaving.shape[1:]))
    for component, part in zip(exits.components, leaving, strict=True):
        split[component.exit] += part
    overall = np.maximum(-np.diff(largest + np.log(staying.sum(axis=0))), 0)
    return np.moveaxis(split * (overall / np.maximum(split.sum(axis=0), 1e-300)), 0, -1)
