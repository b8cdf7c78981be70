"""The likelihood of a panel: states seen at visits, and moves between them unseen."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.arrays import Flags, Floats, Ints, Records
from microsim.errors import InputError, check_known
from microsim.estimation.likelihood import forward
from microsim.estimation.likelihood.objective import Part
from microsim.estimation.likelihood.readers import Collector, Reader, Spans, repeats
from microsim.estimation.likelihood.structure import Affine, Structure
from microsim.estimation.observations import MISSED
from microsim.estimation.risksets import names_of
from microsim.model.model import Model
from microsim.model.terms import Exponential, Power, Term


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
        exact = names_of(exact)
        censored = {str(label): names_of(states) for label, states in censored.items()}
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
        """Under one jump, a second copy of the states holds those who moved since last seen.

        An entry that is always dated cannot be made unseen. For a death, the next row rules that
        out; a living state could be left again before it, so moves into one lead to the sink.
        """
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
        dated = (np.isin(model.states, list(self.exact_entry)) & model.is_living)[model.targets]
        return forward.Network(
            source=source,
            target=np.where(np.tile(dated, copies), states * copies, target),
            entered=target,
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
        shown = np.maximum.accumulate(np.arange(len(rows)) * (first | (labels < self.states)))
        timed &= ~first & (labels != np.roll(labels[shown], 1))
        self.firsts = np.flatnonzero(first)
        self.panel = forward.Panel(
            chains=_chains(first, labels < self.states, pieces.row),
            row_after=np.where(np.diff(pieces.row, append=-1) != 0, pieces.row + 1, -1),
            label=labels.astype(np.int64),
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
            for move, reader in readers:
                table[move] += reader.read(theta)
        self._mix_halves(hazards.doses)
        if self.mix is not None:
            hazards.initial[: self.states] = self.mix.at(theta)[:, None]
        forward.run_forward(
            self.network, self.panel, hazards, self.found, self.lanes, pulls, bool(collector)
        )
        if collector:
            self._mix_halves(pulls.doses)
            for readers, table in ((self.doses, pulls.doses), (self.rates, pulls.rates)):
                for move, reader in readers:
                    reader.pull(table[move], collector)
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

    def _mix_halves(self, doses: Floats) -> None:
        """From the two halves of each step to two factors whose product is of fourth order."""
        if self.varies:
            gap = (doses[:, ::2] - doses[:, 1::2]) / 6
            doses[:, ::2] += gap
            doses[:, 1::2] -= gap


def _chains(first: Flags, known: Flags, step_rows: Ints) -> Records:
    """A chain runs from a first row, or one that shows the state, to the next such row."""
    opens = np.flatnonzero(first | known)
    chains = np.zeros(len(opens), forward.CHAIN)
    chains["row"], chains["person"] = opens, np.where(first, np.cumsum(first) - 1, -1)[opens]
    chains["first_step"] = np.searchsorted(step_rows, opens)
    chains["steps"] = np.diff(chains["first_step"], append=len(step_rows))
    chains = chains[first[opens] | (chains["steps"] > 0)]
    return chains[np.argsort(-chains["steps"], kind="stable")]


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
