"""The likelihood of a panel: states seen at visits, and moves between them unseen."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.arrays import Flags, Floats, Ints
from microsim.errors import InputError, check_known
from microsim.estimation.likelihood import forward
from microsim.estimation.likelihood.objective import Part
from microsim.estimation.likelihood.readers import Collector, Reader, Spans, repeats
from microsim.estimation.likelihood.structure import Affine, Structure
from microsim.estimation.observations import MISSED
from microsim.model.model import Model
from microsim.model.terms import Exponential, Power, Term

MAGNUS = np.array([[7.0, -1.0], [-1.0, 7.0]]) / 6
"""From the doses of the two halves of a step to two factors whose product is of fourth order."""


class Design(NamedTuple):
    """What the labels of a panel mean."""

    meanings: Mapping[str, Sequence[str]]
    """The states that each label may stand for."""
    exact_entry: Sequence[str]
    one_jump: bool

    @classmethod
    def of(
        cls, model: Model, exact: Sequence[str], censored: Mapping[str, Sequence[str]], jump: bool
    ) -> "Design":
        for state in exact:
            check_known(state, model.states, "state", "exact_entry")
        for label, states in censored.items():
            if label in model.states or not states:
                cause = f"'{label}' is a state already, or stands for none"
                raise InputError(cause, "Give a new label a list of states.", key=("censored",))
            for state in states:
                check_known(state, model.states, "state", "censored", label)
        known = {state: [state] for state in model.states}
        return cls({**known, MISSED: model.states, **censored}, exact, jump)

    def network(self, model: Model) -> forward.Network:
        """Under one jump, a second copy of the states holds those who have moved since last seen."""
        states, moves = len(model.states), np.arange(len(model.transitions))
        source, target, copies = model.sources, model.targets, 1 + self.one_jump
        if self.one_jump:
            living = model.is_living[target]
            again = np.where(living, 2 * states, target)
            source, target = (
                np.append(source, source + states),
                np.append(target + states * living, again),
            )
        allowed = [
            [state in may for state in model.states] * copies for may in self.meanings.values()
        ]
        return forward.Network(
            source=source,
            target=target,
            move=np.tile(moves, copies),
            settled=np.array([*range(states)] * copies + [states * copies]),
            allowed=np.pad(allowed, [(0, 0), (0, 1)]),
        )


class Visits(Part):
    """`rows` are sorted by person. Hazards that vary get `steps` steps over the range of ages."""

    def __init__(
        self, structure: Structure, design: Design, rows: pd.DataFrame, person: Ints, steps: int
    ) -> None:
        model = structure.parameters.template
        first = np.diff(person, prepend=-1) != 0
        self.units, self.weights = np.cumsum(first) - 1, rows["weight"].to_numpy(dtype=float)[first]
        self.network, self.states = design.network(model), len(model.states)
        terms = [each for state in range(self.states) for each in structure.terms(state)]
        _check_markov(model, terms)
        opens = np.flatnonzero(~np.roll(first, -1))
        spans = Spans.of(rows, np.roll(np.diff(rows["age"], prepend=0), -1)).take(opens)
        self.varies = any(_varies(term, found) for _, term, found in terms)
        pieces = spans.cut_for(term for _, term, _ in terms)[0]
        pieces = _halves(pieces, [term for _, term, _ in terms], steps) if self.varies else pieces
        labels = pd.Index(list(design.meanings), dtype=object).get_indexer(rows["state"])
        timed = np.isin(list(design.meanings), design.exact_entry)[labels]
        timed &= ~first & (labels != np.roll(labels, 1))
        self.panel = forward.Panel(
            first_row=np.append(np.flatnonzero(first), len(rows)),
            label=labels.astype(np.int64),
            first_step=np.searchsorted(pieces.row + 1, np.arange(len(rows) + 1)),
            entry=np.where(timed, np.cumsum(timed) - 1, -1),
        )
        entries = spans.take(timed[opens + 1]).ends()
        self.doses = [(move, Reader(term, found, pieces, rows)) for move, term, found in terms]
        self.rates = [
            (move, Reader(term, found, entries, rows, instants=True))
            for move, term, found in terms
            if model.transitions[move].target in design.exact_entry
        ]
        self.readers = [reader for _, reader in (*self.doses, *self.rates)]
        self.mix = initial_mix(structure)
        self.shares = [] if self.mix is None else [(np.eye(self.states), self.mix.matrix)]
        places, moves = len(self.network.settled), len(model.transitions)
        shapes = [(len(pieces.row), moves), (len(entries.row), moves), (len(self.weights), places)]
        self.hazards, self.pulls = (forward.Hazards(*map(np.zeros, shapes)) for _ in range(2))
        self.hazards.initial[:, : self.states] = 1.0
        lengths = (len(rows), len(pieces.row), forward.MOST_TERMS, 4)
        self.work = forward.Pass(np.zeros(len(rows)), *(np.zeros((n, places)) for n in lengths))

    def evaluate(self, theta: Floats, collector: Collector | None = None) -> Floats:
        hazards, pulls = self.hazards, self.pulls
        for readers, table in ((self.doses, hazards.doses), (self.rates, hazards.rates)):
            columns = np.zeros(table.shape[::-1])
            for move, reader in readers:
                columns[move] += reader.read(theta)
            table[:] = (self._mixed(columns) if table is hazards.doses else columns).T
        if self.mix is not None:
            hazards.initial[:, : self.states] = self.mix.at(theta)
        forward.run_forward(self.network, self.panel, hazards, self.work, pulls, bool(collector))
        if collector:
            by_move = self._mixed(np.ascontiguousarray(pulls.doses.T))
            for move, reader in self.doses:
                reader.pull(by_move[move], collector)
            for move, reader in self.rates:
                reader.pull(pulls.rates[:, move], collector)
            if self.mix is not None:
                slopes, firsts = pulls.initial[:, : self.states].T, self.panel.first_row[:-1]
                collector.add(firsts, np.ones(len(firsts)), slopes, self.mix.matrix)
        return np.add.reduceat(self.work.logs, self.panel.first_row[:-1])

    def impossible(self) -> Flags:
        """The rows that the last evaluation gave no chance."""
        return self.work.logs == -np.inf

    def predictions(self, theta: Floats) -> Floats:
        """By row and state: the chances given the rows before."""
        with np.errstate(all="ignore"):
            self.evaluate(theta)
        places = self.work.predicted[:, :-1]
        return places.reshape(len(places), -1, self.states).sum(axis=1)

    def _mixed(self, columns: Floats) -> Floats:
        return (columns.reshape(-1, 2) @ MAGNUS).reshape(columns.shape) if self.varies else columns


def initial_mix(structure: Structure) -> Affine | None:
    """The share of each state at the first row, if it is estimated."""
    parameters = structure.parameters
    if not parameters.initial:
        return None
    places = pd.Index(parameters.template.states).get_indexer(parameters.initial)
    offset = np.zeros(len(parameters.template.states))
    matrix = np.zeros((len(offset), len(parameters)))
    offset[places[-1]], matrix[places[-1], parameters.mix] = 1, -1
    matrix[places[:-1], parameters.mix] = 1
    return Affine(offset, matrix)


def _check_markov(model: Model, terms: list[tuple[int, Term, Affine]]) -> None:
    for move, term, found in terms:
        timed = term.remembers or (term.clock == "duration" and _varies(term, found))
        if timed or model.transitions[move].hazard is None:
            raise InputError(
                f"{model.transitions[move].name} depends on the time in state, "
                "which a panel does not show",
                'Give it a hazard of age or calendar time, or use the scheme "exact".',
                key=("model", "transitions", move),
            )


def _varies(term: Term, found: Affine) -> bool:
    return not term.is_stepwise or (isinstance(term, Exponential) and bool(found.matrix[1].any()))


def _halves(spans: Spans, terms: list[Term], steps: int) -> Spans:
    """The two halves of each step. Steps shrink towards 0 on the clock of a Weibull hazard."""
    if not len(spans.row):
        return spans
    extent = (spans.age + spans.length).max() - spans.age.min()
    for clock in {term.clock for term in terms if isinstance(term, Power)}:
        if getattr(spans, clock).min() < extent / steps:
            spans = spans.cut(clock, extent / steps * 4.0 ** np.arange(-2 - math.log2(steps), 0))[0]
    longest = min(extent, 4 * np.quantile(spans.length, 0.99)) / steps
    counts = 2 * np.ceil(spans.length / longest).astype(np.int64)
    origin, k = repeats(counts)
    length = (spans.length / counts)[origin]
    return spans.take(origin).part(k * length, length)
