"""Who is at risk, and when: what the estimators that count moves have in common.

A spell is at risk on (entry, exit]. So someone censored at the time of a move is at risk of it,
and someone who enters then is not.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from microsim.arrays import Flags, Floats, Ints
from microsim.errors import InputError, check_known, check_number
from microsim.estimation.observations import Observations
from microsim.estimation.spells import spells_of
from microsim.model.clocks import CLOCKS, Clock

TIE = 1e-10
"""Times closer than this, in years, are one time: sums such as age + length are rounded."""
RESERVED = (
    *("from", "to", "state", "time", "age", "calendar", "duration", "weight", "value", "se"),
    *("lower", "upper", "events", "at_risk", "exposure", "rate", "person", "length", "cell"),
)
CENSORINGS = ("alive", "censored", "censor", "cens", "censure", "censuré", "lost", "vivant")
"""What people write, in any case, on a last row that is no move."""

Group = dict[str, Any]
"""The value of each `by` column."""


def weighted_spells(observations: Observations, by: Sequence[str]) -> pd.DataFrame:
    """The spells that count: a weight of 0 is a frequency of 0."""
    for k, name in enumerate(by):
        check_known(name, observations.rows.columns.difference(RESERVED), "column", "by", k)
        missing = observations.rows[name].isna().to_numpy() & ~observations.is_last
        observations.refuse(missing, f"{name} is missing", "Give it, or a label such as 'unknown'.")
    spells = spells_of(observations)
    spells = spells[spells["weight"].to_numpy() > 0]
    if spells.empty:
        raise InputError("nobody is followed for any time", "Give two rows or more a person.")
    return spells


def is_censoring(state: str) -> bool:
    return state.lower() in CENSORINGS


def refuse_censored_states(observations: Observations) -> None:
    """Such a word is a state only if someone spends time in it."""
    states = observations.rows["state"]
    words = set(filter(is_censoring, states.unique())) - set(states[~observations.is_last].unique())
    remedy = "Repeat the last state to censor an exact history; a panel needs a likelihood fit."
    censored = states.isin(list(words)).to_numpy() & ~observations.is_first
    observations.refuse(censored, "'{state}' is not a state", remedy)


def names_of(given: Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else [str(name) for name in given]


def states_of(spells: pd.DataFrame) -> list[str]:
    """Those that people spend time in, as they first appear, and then the others."""
    return list(dict.fromkeys([*spells["state"].unique(), *spells["to"].unique()]))


def moves_of(spells: pd.DataFrame) -> list[tuple[str, str]]:
    moves = spells.loc[(spells["state"] != spells["to"]).to_numpy(), ["state", "to"]]
    return sorted(moves.drop_duplicates().itertuples(index=False, name=None))


def groups_of(table: pd.DataFrame, by: Sequence[str]) -> Iterator[tuple[Group, pd.DataFrame]]:
    if not by:
        yield {}, table
        return
    for values, part in table.groupby(list(by), observed=True):
        yield dict(zip(by, values, strict=True)), part


def spell_group(group: Group) -> str:
    """Reads " (sex male)", or nothing."""
    return f" ({', '.join(f'{name} {value}' for name, value in group.items())})" if group else ""


def check_clock(observations: Observations, clock: Clock) -> None:
    check_known(clock, CLOCKS, "clock", "clock")
    if clock == "calendar" and not observations.has_calendar:
        remedy = "Name an `age` or a `birth` column beside the time, or use the age clock."
        raise InputError("the data has no calendar time", remedy, key=("clock",))


class RiskSets(NamedTuple):
    """Spells on the grid of their distinct times."""

    times: Floats
    entry: Ints
    exit: Ints
    weight: Floats
    state: Ints
    to: Ints

    @classmethod
    def of(
        cls, spells: pd.DataFrame, states: list[str], clock: Clock, start: float | None = None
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
        return cls(times, entry, exit, spells["weight"].to_numpy(), state, to)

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
        late = start is not None and self.times[0] > start + TIE
        return [(start, self.times[0]), *found] if late and start is not None else found
