"""The starting model and the life table, as arrays by completed age and band of duration."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from microsim.arrays import Floats
from microsim.errors import InputError, UncoveredError, located
from microsim.estimation.prevalence.layout import Layout
from microsim.model.clocks import Box, Clocks
from microsim.model.exits import Exits, Intensities
from microsim.model.laws import Derived, Hazard, terms_of
from microsim.model.terms import Term
from microsim.model.trend import is_dated, yearly_rates

BAND = 0.5
"""Years. The part of a hazard that reads the time in state is constant on bands this wide."""
LONGEST, STILL_THERE = 20.0, 0.02
"""That part is held after these years, or once only this share of spells is still going on."""


class Start(NamedTuple):
    """For one sex, in the year of the calibration."""

    life_table: Floats
    by_age: Floats
    """By move and age: the part of the hazard that does not read the time in state."""
    by_entry: Floats
    """By move, age at entry and band of duration: the part that does."""
    by_duration: Floats
    """By move and band: that part, for an entry at the typical age."""


def read_starts(
    layout: Layout, life_table: Hazard | None, sexes: Sequence[str], year: int, typical_age: int
) -> list[Start]:
    """One for each sex, all cut at the last band of duration in which any hazard changes."""
    life_table = _own_life_table(layout) if life_table is None else life_table
    typical = int(np.clip(typical_age - layout.youngest, 0, len(layout.ages) - 1))
    starts = []
    for sex in sexes:
        try:
            with located("life_table"):
                total = _total(life_table, sex, layout.ages, year)
            with located("model"):
                by_age, by_entry = _hazards(layout, sex, year, typical)
        except UncoveredError as error:
            error.remedy += f" The calibration is for the year {year}, and from age"
            error.remedy += f" {layout.youngest}; `year` and the model's `min_age` set these."
            raise
        starts.append(Start(total, by_age, by_entry, by_entry[:, typical]))
    changes = [np.flatnonzero(np.diff(s.by_entry).any(axis=(0, 1))) for s in starts]
    bands = 2 + int(np.concatenate([[-1], *changes]).max())
    return [
        s._replace(by_entry=s.by_entry[..., :bands], by_duration=s.by_duration[:, :bands])
        for s in starts
    ]


def _own_life_table(layout: Layout) -> Hazard:
    own = layout.model.transitions[layout.origin_death].hazard
    if not isinstance(own, Derived):
        remedy = "Give `life_table`: the mortality of the whole population."
        raise InputError("there is no life table", remedy)
    return own.total


def _total(life_table: Hazard, sex: str, ages: Floats, year: int) -> Floats:
    terms = terms_of(life_table, sex)
    if any(term.remembers or term.effects for term in terms):
        remedy = "It is for a whole cohort: give it by sex, age and year alone."
        raise InputError("the life table depends on covariates or on the time in state", remedy)
    _check_year(terms, year)
    rates = yearly_rates(terms, ages, np.array([float(year)]))[:, 0]
    for age in ages[rates <= 0][:1]:
        raise InputError(f"nobody dies at age {age:g}", "Give a rate above 0 at every age.")
    return rates


def _check_year(terms: Iterable[Term], year: int) -> None:
    if year == 0 and any(map(is_dated, terms)):
        raise InputError("it changes with the years", "Give the `year` of the counts.")


def _hazards(layout: Layout, sex: str, year: int, typical: int) -> tuple[Floats, Floats]:
    model, ages = layout.model, layout.ages
    edges = np.arange(0, LONGEST + BAND / 2, BAND)
    by_age = np.zeros((len(model.transitions), len(ages)))
    by_entry = np.zeros((*by_age.shape, len(edges) - 1))
    for state, ways in zip(model.states, model.exits(sex), strict=True):
        moves = list(ways.transitions)
        _check_year((term for move, term in ways.terms() if move != layout.origin_death), year)
        if isinstance(ways, Intensities):
            for move, terms in zip(moves, ways.hazards, strict=True):
                plain = [t for t in terms if not t.remembers and move != layout.origin_death]
                with located("transitions", move):
                    by_age[move] = yearly_rates(plain, ages, np.array([float(year)]))[:, 0]
            own = tuple(tuple(t for t in terms if t.remembers) for terms in ways.hazards)
            ways = replace(ways, hazards=own)
        if ways.remembers and state == layout.states[0]:
            remedy = "Give its exits as hazards by age: nobody knows when it was entered."
            raise InputError(f"the exits of '{state}' read the time spent in it", remedy)
        if ways.remembers:
            by_entry[moves] = _memory(layout, ways, year, edges, by_age[moves, typical], typical)
    return by_age[layout.moves], by_entry[layout.moves]


def _memory(
    layout: Layout, ways: Exits, year: int, edges: Floats, plain: Floats, typical: int
) -> Floats:
    """By exit, age at entry and band; held from the band by which nearly every spell has ended."""
    entries = [Clocks(age + 0.5, 0.0, float(year)) for age in layout.ages]
    found = np.stack([ways.increments({(): 1.0}, entry, edges) for entry in entries], axis=1) / BAND
    staying = np.exp(-BAND * np.cumsum(found[:, typical].sum(axis=0) + plain.sum()))
    last = min(int((staying > STILL_THERE).sum()), len(staying) - 1)
    found[..., last:] = found[..., last, None]
    layout.model.check_covers([ways], _reach(layout, year, edges[last + 1]))
    return found


def _reach(layout: Layout, year: int, longest: float) -> Box:
    ages = (np.array([float(layout.youngest)]), np.array([layout.model.max_age]))
    return {
        "age": ages,
        "entry_age": ages,
        "january_age": ages,
        "duration": (np.zeros(1), np.array([longest])),
        "calendar": (np.array([float(year)]), np.array([year + 1.0])),
    }
