"""The ways out of one state, for one sex, as the engines read them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from microsim.arrays import Floats
from microsim.model.clocks import Clocks
from microsim.model.sojourns import Destinations
from microsim.model.terms import Scales, Term, total_cumulative


@dataclass(frozen=True)
class Intensities:
    """Exits that compete, each with its hazard. An absorbing state has none."""

    transitions: tuple[int, ...]
    """Positions in the model's list."""
    hazards: tuple[tuple[Term, ...], ...]

    @property
    def remembers(self) -> bool:
        return any(term.remembers for terms in self.hazards for term in terms)

    def terms(self) -> list[tuple[int, Term]]:
        """Every term, with its transition."""
        pairs = zip(self.transitions, self.hazards, strict=True)
        return [(move, term) for move, terms in pairs for term in terms]

    def entry_breaks(self) -> Floats:
        """The ages at entry at which a hazard may jump."""
        return np.concatenate([np.empty(0), *(t.breaks("entry_age") for _, t in self.terms())])

    def at_year(self, year: float) -> "Intensities":
        """The exits if the calendar stood still."""
        hazards = tuple(tuple(term.at_year(year) for term in terms) for terms in self.hazards)
        return Intensities(self.transitions, hazards)

    def increments(self, scales: Scales, origin: Clocks, years: Floats) -> Floats:
        """The integral of each exit's hazard between each two of `years` after `origin`."""
        totals = [total_cumulative(terms, scales, origin, years) for terms in self.hazards]
        return np.diff(np.reshape(totals, (len(totals), len(years))))


class Component(NamedTuple):
    """One way to spend a spell: its exit's place in the state, its share of it, its hazard."""

    exit: int
    weight: float
    hazard: tuple[Term, ...]


@dataclass(frozen=True)
class Sojourns:
    """Exits chosen at entry. Their hazards are p_j(x) f_j(d) / Σ_k p_k(x) S_k(d)."""

    transitions: tuple[int, ...]
    destinations: Destinations
    components: tuple[Component, ...]

    remembers = True

    def terms(self) -> list[tuple[int, Term]]:
        return [(self.transitions[c.exit], term) for c in self.components for term in c.hazard]

    def entry_breaks(self) -> Floats:
        return self.destinations.breaks

    def shares(self, chances: Floats) -> Floats:
        """From the chances of the exits by age to those of the components, component first."""
        return np.array([np.maximum(chances[:, c.exit], 0) * c.weight for c in self.components])

    def cumulatives(self, scales: Scales, durations: Floats) -> Floats:
        """−log S_c(d), component first."""
        entry = Clocks(0.0, 0.0, 0.0)
        totals = [total_cumulative(c.hazard, scales, entry, durations) for c in self.components]
        return np.array(totals)

    def increments(self, scales: Scales, origin: Clocks, years: Floats) -> Floats:
        """As for intensities, in logarithms, so that a very long spell does not underflow."""
        shares = self.shares(self.destinations.at(origin.read("entry_age")[None]))
        totals = self.cumulatives(scales, origin.duration + years)
        with np.errstate(divide="ignore"):
            staying = np.log(shares) - totals
        overall = logsumexp(staying, axis=0)
        leaving = np.exp(staying - overall)[:, :-1] * -np.expm1(-np.diff(totals))
        split = np.zeros((len(self.transitions), len(years) - 1))
        np.add.at(split, [c.exit for c in self.components], leaving)
        return split / np.maximum(split.sum(axis=0), 1e-300) * np.maximum(-np.diff(overall), 0)


Exits = Intensities | Sojourns
