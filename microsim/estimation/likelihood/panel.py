"""The likelihood of a panel: states seen at visits, and moves between them unseen."""

import math

import numpy as np
import pandas as pd

from microsim.arrays import Flags, Floats, Ints, Records
from microsim.errors import InputError
from microsim.estimation.likelihood import forward
from microsim.estimation.likelihood.design import Design
from microsim.estimation.likelihood.objective import Part
from microsim.estimation.likelihood.structure import FreeTerm, Structure
from microsim.estimation.likelihood.terms import Collector, Spans, TermReader
from microsim.estimation.spells import repeats
from microsim.model.model import Model
from microsim.model.terms import Power


class Visits(Part):
    """`rows` are sorted by person. Hazards that vary get `steps` steps over the range of ages."""

    def __init__(
        self, structure: Structure, design: Design, rows: pd.DataFrame, person: Ints, steps: int
    ) -> None:
        model = structure.parameters.template
        first = np.diff(person, prepend=-1) != 0
        self.units, self.weights = np.cumsum(first) - 1, rows["weight"].to_numpy(dtype=float)[first]
        self.network, self.states = design.network(model), len(model.states)
        terms = [each for own in structure.terms for each in own]
        _check_markov(model, terms)
        opens = np.flatnonzero(~np.roll(first, -1))
        spans = Spans.of(rows, np.roll(np.diff(rows["age"], prepend=0), -1)).take(opens)
        self.varies = any(each.varies for each in terms)
        pieces = spans.cut_for(each.term for each in terms)[0]
        pieces = _halves(pieces, terms, steps) if self.varies else pieces
        self.firsts, self.panel = (
            np.flatnonzero(first),
            _lay_out(model, design, rows, first, pieces),
        )
        entries = spans.take(self.panel.entry[opens + 1] >= 0).ends()
        self.doses = [TermReader(each, pieces, rows) for each in terms]
        self.rates = [
            TermReader(each, entries, rows, instants=True)
            for each in terms
            if model.transitions[each.move].target in design.exact_entry
        ]
        self.readers = [*self.doses, *self.rates]
        self.mix = structure.initial_mix()
        self.shares = [] if self.mix is None else [(np.eye(self.states), self.mix.matrix)]
        places, moves = len(self.network.settled), len(model.transitions)
        shapes = [(moves, len(pieces.row)), (moves, len(entries.row)), (places, len(self.firsts))]
        self.hazards, self.pulls = (forward.Hazards(*map(np.zeros, shapes)) for _ in range(2))
        self.hazards.initial[: self.states] = 1.0
        predicted, trail = (np.zeros((size, places)) for size in (len(rows), len(pieces.row)))
        self.found = forward.Pass(np.ones(len(rows)), predicted, trail)
        self.lanes = forward.Lanes.zeros(places, moves)

    def evaluate(self, theta: Floats, collector: Collector | None = None) -> Floats:
        hazards, pulls = self.hazards, self.pulls
        for readers, table in ((self.doses, hazards.doses), (self.rates, hazards.rates)):
            table[:] = 0.0
            for reader in readers:
                table[reader.move] += reader.read(theta)
        self._to_magnus(hazards.doses)
        if self.mix is not None:
            hazards.initial[: self.states] = self.mix.at(theta)[:, None]
        forward.run_forward(
            self.network, self.panel, hazards, self.found, self.lanes, pulls, bool(collector)
        )
        if collector:
            self._to_magnus(pulls.doses)
            for readers, table in ((self.doses, pulls.doses), (self.rates, pulls.rates)):
                for reader in readers:
                    reader.pull(table[reader.move], collector)
            if self.mix is not None:
                slopes = pulls.initial[: self.states]
                collector.add(self.firsts, np.ones(len(self.firsts)), slopes, self.mix.matrix)
        return np.add.reduceat(np.log(self.found.chances), self.firsts)

    def impossible(self) -> Flags:
        """The rows that the last evaluation gave no chance."""
        return self.found.chances == 0

    def predictions(self, theta: Floats) -> Floats:
        """By row and state: the chances given the rows before."""
        with np.errstate(all="ignore"):
            self.evaluate(theta)
        places = self.found.predicted[:, :-1]
        return places.reshape(len(places), -1, self.states).sum(axis=1)

    def _to_magnus(self, doses: Floats) -> None:
        """From the two halves of each step to two factors whose product is of fourth order."""
        if self.varies:
            gap = (doses[:, ::2] - doses[:, 1::2]) / 6
            doses[:, ::2] += gap
            doses[:, 1::2] -= gap


def _lay_out(
    model: Model, design: Design, rows: pd.DataFrame, first: Flags, steps: Spans
) -> forward.Panel:
    """A row is a dated entry if its state is always dated, and is not the last one shown."""
    labels = pd.Index(list(design.meanings), dtype=object).get_indexer(rows["state"])
    known = labels < len(model.states)
    shown = np.maximum.accumulate(np.arange(len(rows)) * (first | known))
    dated = np.isin(list(design.meanings), design.exact_entry)[labels]
    dated &= ~first & (labels != np.roll(labels[shown], 1))
    return forward.Panel(
        chains=_chains(first, known, steps.row),
        row_after=np.where(np.diff(steps.row, append=-1) != 0, steps.row + 1, -1),
        label=labels.astype(np.int64),
        entry=np.where(dated, np.cumsum(dated) - 1, -1),
    )


def _chains(first: Flags, known: Flags, step_rows: Ints) -> Records:
    """A chain runs from a first row, or one that shows the state, to the next such row."""
    opens = np.flatnonzero(first | known)
    chains = np.zeros(len(opens), forward.CHAIN)
    chains["row"], chains["person"] = opens, np.where(first, np.cumsum(first) - 1, -1)[opens]
    chains["first_step"] = np.searchsorted(step_rows, opens)
    chains["steps"] = np.diff(chains["first_step"], append=len(step_rows))
    chains = chains[first[opens] | (chains["steps"] > 0)]
    return chains[np.argsort(-chains["steps"], kind="stable")]


def _check_markov(model: Model, terms: list[FreeTerm]) -> None:
    for each in terms:
        timed = each.term.remembers or (each.term.clock == "duration" and each.varies)
        if timed or model.transitions[each.move].hazard is None:
            raise InputError(
                f"{model.transitions[each.move].name} depends on the time in state, "
                "which a panel does not show",
                'Give it a hazard of age or calendar time, or use the scheme "exact".',
                key=("model", "transitions", each.move),
            )


def _halves(spans: Spans, terms: list[FreeTerm], steps: int) -> Spans:
    """The two halves of each step. Steps shrink towards 0 on the clock of a Weibull hazard."""
    if not len(spans.row):
        return spans
    extent = (spans.age + spans.length).max() - spans.age.min()
    for clock in {term.clock for _, term, _ in terms if isinstance(term, Power)}:
        if getattr(spans, clock).min() < extent / steps:
            spans = spans.cut(clock, extent / steps * 4.0 ** np.arange(-2 - math.log2(steps), 0))[0]
    longest = min(extent, 4 * np.quantile(spans.length, 0.99)) / steps
    counts = 2 * np.ceil(spans.length / longest).astype(np.int64)
    origin, k = repeats(counts)
    length = (spans.length / counts)[origin]
    return spans.take(origin).part(k * length, length)
