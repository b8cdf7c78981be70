"""A run as its report reads it: what kind of run it is, and how to name and round its figures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from microsim.engines.result import Result
from microsim.model.clocks import INSTANT
from microsim.report.about import About
from microsim.report.numbers import DIGITS, Number, number, percent
from microsim.report.page import Cell
from microsim.report.wording import years

MOST_COLUMNS = 7
NEGLIGIBLE = 1e-3
"""The share of people still alive at which lives count as followed to their end."""

SOLVED = (
    "The figures are solved, so they have no sampling error. They are only as sure as the "
    "assumptions."
)
NOISE_ALONE = (
    "It measures the noise of the simulation alone, not the uncertainty of the assumptions."
)


@dataclass(frozen=True)
class RunView:
    result: Result
    about: About

    @property
    def simulated(self) -> bool:
        return self.result.lives > 0

    @cached_property
    def is_open(self) -> bool:
        """Whether anyone joins or emigrates during the run."""
        joins = self.result.people > self.total("living")["count"].iloc[0] * (1 + 1e-6)
        return bool(joins or self.total("emigrated")["count"].any())

    @property
    def counted(self) -> str:
        """The total that matters most: "dependent", if the model has such states."""
        return "dependent" if self.result.model.dependent_states else "living"

    @property
    def span(self) -> str:
        start = self.result.start
        return years(self.result.years) + (f" from 1 January {start}" if start else "")

    @property
    def whole_lives(self) -> bool:
        """Whether the years lived per person are a life expectancy."""
        return not self.is_open and self.result.alive_at_end.value < NEGLIGIBLE

    @property
    def whole_years(self) -> int:
        return math.floor(self.result.years + INSTANT)

    @cached_property
    def dates(self) -> list[int]:
        """The few anniversaries that tables show, from those at which people are still alive."""
        living = self.total("living")["count"]
        return _spaced(self.result.start, int(living.index[living >= 0.01 * living.max()][-1]))

    @cached_property
    def years(self) -> list[int]:
        """Likewise for what happens during a year: whole years, unless the run has none."""
        start = self.result.start
        last = min(self.dates[-1], start + max(self.whole_years - 1, 0))
        # With no calendar, the year that begins at time 9 is the round one: year 10.
        return _spaced(start, last) if start else [year - 1 for year in _spaced(1, last + 1)]

    def in_whole_years(self, table: pd.DataFrame) -> pd.DataFrame:
        """On a chart, a last year that is cut short would look like a fall."""
        return table[table["time"] < self.result.start + max(self.whole_years, 1)]

    def total(self, name: str) -> pd.DataFrame:
        totals = self.result.totals
        return totals[totals["total"] == name].set_index("time")

    def label(self, name: str) -> str:
        return self.about.label(name)

    def date_name(self, time: int) -> str:
        if self.result.start:
            return str(time)
        return years(time) if time else "Start"

    def on_date(self, time: int) -> str:
        if self.result.start:
            return f"on 1 January {time}"
        return f"after {self.date_name(time)}" if time else "at the start"

    def year_name(self, time: int) -> str:
        name = str(time) if self.result.start else f"Year {time + 1}"
        return name if self.whole_years else f"{name} (part)"

    def number(self, value: float, se: float, digits: int = DIGITS, scale: float = 0.0) -> Number:
        return number(value, se if self.simulated else None, digits=digits, scale=scale)

    def percent(self, share: float, se: float, digits: int = 4) -> Number:
        return percent(share, se if self.simulated else None, digits=digits)

    def row(
        self, heading: str, rows: pd.DataFrame, column: str, times: Sequence[int], unit: float = 1.0
    ) -> list[Cell]:
        """One line of a table by time, from `rows` indexed by time."""
        values, errors = rows[column] / unit, rows["se"] / unit
        scale = values.abs().max()
        return [heading, *(self.number(values[t], errors[t], scale=scale) for t in times)]

    def with_bands(self, note: str) -> str:
        marks = "Bands" if self.whole_years > 1 else "Bands or whiskers"
        bands = f"{marks}, where visible, are 95\N{NO-BREAK SPACE}% sampling intervals."
        if 0 < self.result.replications < 20:
            bands += f" On only {self.result.replications} replications, they are a little narrow."
        return f"{note} {bands * self.simulated}".strip()

    def yearly_note(self, note: str) -> str:
        """What a reader must know of a chart of amounts during each year."""
        if not self.result.start:
            note += " Each year is plotted at its beginning."
        if (part := self.result.years - self.whole_years) > INSTANT:
            note += f" The run covers only {percent(part, digits=2)} of its last year"
            note += ", which is left out." if self.whole_years else "."
        return self.with_bands(note)


def _spaced(first: int, last: int) -> list[int]:
    """Both ends, and round years between them."""
    for step in (1, 2, 5, 10, 20, 50, 100, 200):
        inner = [t for t in range(first, last) if t % step == 0 and t - first > step / 4]
        times = sorted({first, *(t for t in inner if last - t > step / 4), last})
        if len(times) <= MOST_COLUMNS:
            break
    return times
