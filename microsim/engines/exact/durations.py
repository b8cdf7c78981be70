"""Time already spent in a state, where it is not known, drawn from the model.

A cohort starts in the model's first living state at the youngest age that the laws cover, and
grows old under the hazards of the starting year. Those whom it leaves in a state at some age give
the distribution of the time spent there.
"""

from dataclasses import replace

import numpy as np

from microsim.arrays import Floats
from microsim.engines.exact.doses import Doses
from microsim.engines.exact.lifelines import Lifeline
from microsim.engines.exact.scheme import Scheme
from microsim.engines.projection import BINS_A_YEAR, GROUP, KNOWN, Cohort, Projection
from microsim.errors import InputError, located
from microsim.model.exits import Exits, Intensities
from microsim.model.laws import Constant
from microsim.model.model import Model
from microsim.model.terms import Steps

TAIL = 1e-9
"""The longest durations, with this chance in all, are merged into the last bin before them."""


def draw_durations(projection: Projection) -> Projection:
    """Point each group without a duration to its distribution, if the duration can matter."""
    waits = np.any([flow.paying & (flow.elimination > 0) for flow in projection.payments], axis=0)
    cohorts = [replace(cohort, groups=cohort.groups.copy()) for cohort in projection.cohorts]
    wanted: dict[tuple[str, tuple[float, ...]], list[tuple[Cohort, int]]] = {}
    for cohort in cohorts:
        matters = np.array([ways.remembers for ways in projection.exits[cohort.sex]]) | waits
        cohort.groups["history"][~matters[cohort.groups["state"]]] = KNOWN
        for k in np.flatnonzero(cohort.groups["history"] != KNOWN).tolist():
            wanted.setdefault((cohort.sex, tuple(cohort.scales[k])), []).append((cohort, k))
    found: list[Floats] = []
    for (sex, scales), places in wanted.items():
        groups = np.array([cohort.groups[k] for cohort, k in places], GROUP)
        ages = groups["age"] + groups["arrival"] + groups["spread"] / 2
        past = _Past(projection, sex, np.array(scales), float(ages.max()))
        for place in np.argsort(ages, kind="stable"):
            cohort, k = places[place]
            found.append(past.durations(ages[place], groups[place]["state"], groups[place]["row"]))
            cohort.groups["history"][k] = len(found) - 1
            cohort.groups["duration"][k] = len(found[-1]) / BINS_A_YEAR
    durations = np.ones((len(found), max(map(len, found), default=1)))
    for row, cumulative in zip(durations, found, strict=True):
        row[: len(cumulative)] = cumulative
    return replace(projection, cohorts=cohorts, durations=durations)


class _Past:
    """The cohort that grows old. Ask it about ages in rising order."""

    def __init__(self, projection: Projection, sex: str, scales: Floats, oldest: float) -> None:
        self.projection, model = projection, projection.model
        exits = tuple(_frozen(ways, projection.start) for ways in projection.exits[sex])
        self.youngest = _youngest(model, exits)
        years = int(max(oldest - self.youngest, 0)) + 1
        group = np.zeros(1, GROUP)
        group["state"], group["history"] = np.argmax(model.is_living), KNOWN
        group["age"], group["count"] = self.youngest, 1
        cohort = Cohort.plain(sex, 0, group, scales[None], years)
        past = replace(projection, exits={sex: exits}, cohorts=[cohort], horizon=float(years))
        try:
            with located("model"):
                model.check_covers(
                    exits, replace(past, horizon=oldest - self.youngest).reach(group)
                )
        except InputError as error:
            error.remedy += (
                f" Times in state are drawn from a history that begins at age {self.youngest:g};"
                " the model's `min_age` moves that age."
            )
            raise
        line = Lifeline(cohort, self.youngest, scales, group, 0, float(years))
        self.scheme, self.step = Scheme(Doses(past, BINS_A_YEAR), line), 0

    def durations(self, age: float, state: int, row: int) -> Floats:
        """The chance that the time in `state` at `age` is below the end of each bin."""
        scheme = self.scheme
        step = min(max(round((age - self.youngest) * BINS_A_YEAR), 1), scheme.steps)
        scheme.advance(slice(self.step, step))
        self.step = step
        masses = scheme.book.cells[state, scheme.steps - step :].copy()
        masses[-1] += scheme.book.pools[scheme.grid.pool_state == state].sum()
        if not masses.sum() > 0 or age < self.youngest:
            raise InputError(
                f"the model puts nobody in '{self.projection.model.states[state]}' at age {age:g},"
                " so the time spent there cannot be drawn from it",
                "Give this group a `duration`, or begin their history before age "
                f"{self.youngest:g} with the model's `min_age`.",
                key=("population",),
                row=self.projection.people.index[row],
            )
        cumulative = np.cumsum(masses) / masses.sum()
        return np.append(cumulative[cumulative < 1 - TAIL], 1.0)


def _frozen(ways: Exits, year: int) -> Exits:
    """The exits if the calendar stood still, made to keep track of every time of entry."""
    if not isinstance(ways, Intensities) or not ways.hazards:
        return ways
    hazards = list(ways.at_year(year).hazards)
    hazards[0] += tuple(Constant(0.0, clock="duration", window=(0, 1)).terms())
    return Intensities(ways.transitions, tuple(hazards))


def _youngest(model: Model, exits: tuple[Exits, ...]) -> float:
    """Where the tables of entry begin, unless `min_age` says; never where a table has no rate."""
    entries = exits[int(np.argmax(model.is_living))].terms()
    own = [
        t.first_age
        for move, t in entries
        if isinstance(t, Steps) and model.is_living[model.targets[move]]
    ]
    covered = [
        float(term.edges[axis][0])
        for ways in exits
        for _, term in ways.terms()
        if isinstance(term, Steps)
        for axis in term.edges
        if axis in ("age", "entry_age")
        and (term.clock != axis or term.window[0] < term.edges[axis][0])
    ]
    return max([min(own, default=0.0) if model.min_age is None else model.min_age, *covered])
