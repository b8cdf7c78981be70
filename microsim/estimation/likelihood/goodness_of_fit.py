"""Evidence that a model fits: what it expects, beside what was seen.

Each table is computed when it is first asked for.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import expm

from microsim.arrays import Floats, Ints, sum_by
from microsim.estimation.likelihood.design import Design
from microsim.estimation.likelihood.exact import spells_part
from microsim.estimation.likelihood.panel import Visits
from microsim.estimation.likelihood.problems import ExactProblem, PanelProblem, Problem
from microsim.estimation.observations import MISSED, Observations
from microsim.estimation.risksets import (
    RiskSets,
    cumulative_hazard,
    product_limit,
    state_probabilities,
)
from microsim.estimation.spells import pairs_of, repeats, split_spells
from microsim.model.clocks import INSTANT, Clock

BINS = 24
FOLLOW_UP = "time since first seen"
CURVES = ["curve", "clock", "time", "fitted", "observed", "lower", "upper"]
PREVALENCE = ["clock", "time", "state", "observed", "expected"]


def goodness_of_fit(problem: Problem, theta: Floats, steps: int) -> Mapping[str, pd.DataFrame]:
    """`moves`, `prevalence` and `curves`; and `initial` where the initial mix was estimated."""
    if isinstance(problem, PanelProblem):
        return _OfPanel(problem, theta, steps)
    assert isinstance(problem, ExactProblem)
    return _OfHistories(problem, theta)


class _Tables(Mapping[str, pd.DataFrame]):
    """Each is the cached property that bears its name."""

    names: tuple[str, ...] = ("moves", "prevalence", "curves")

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self.names:
            raise KeyError(name)
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def _grid(starts: Floats, ends: Floats) -> Floats:
    """Over the times at which there are enough people for a comparison."""
    return np.linspace(np.quantile(starts, 0.02), np.quantile(ends, 0.98), BINS + 1)


def _steps_at(table: pd.DataFrame, times: Floats, before: float) -> pd.DataFrame:
    """A step function's value and interval at each time."""
    rows = np.vstack([[before] * 3, table[["value", "lower", "upper"]].to_numpy(dtype=float)])
    found = rows[np.searchsorted(table["time"].to_numpy(), times + INSTANT, side="right")]
    return pd.DataFrame(found, columns=["observed", "lower", "upper"]).assign(time=times)


def _ratio(above: Floats, below: Floats) -> Floats:
    """0 where both are."""
    return above / np.maximum(below, 1e-300)


def _since_first(data: Observations) -> Floats:
    ages = data.rows["age"].to_numpy()
    return ages - ages[data.is_first][data.person]


class _OfHistories(_Tables):
    """The model's hazards, averaged over the very people who were at risk."""

    def __init__(self, problem: ExactProblem, theta: Floats) -> None:
        self.problem, self.theta, self.model = problem, theta, problem.parameters.template
        self.counted = problem.pairs[problem.pairs["weight"].to_numpy() > 0]

    def _expected(
        self, spells: pd.DataFrame, readings: Floats, edges: Floats
    ) -> tuple[Floats, Floats]:
        """By transition: its expected moves in all, and its mean dose between each two `edges`."""
        pieces, bands = split_spells(spells, readings, edges)
        moves, exposure = np.zeros((2, len(edges) + 1, len(self.model.transitions)))
        for structure, state, here in self.problem.by_state(pieces):
            own, ways = pieces[here], structure.exits[state].transitions
            halves = own.assign(length=own["length"] / 2)
            targets = [self.model.transitions[move].target for move in ways]
            # A piece's dose is −log L of lasting through it. Exits share it as at its middle.
            with np.errstate(all="ignore"):
                total = -spells_part(structure, state, own.assign(to=MISSED)).evaluate(self.theta)
                parts = [spells_part(structure, state, halves.assign(to=to)) for to in targets]
                rates = np.exp([part.evaluate(self.theta) for part in parts])
            weights = own["weight"].to_numpy()
            for move, dose in zip(ways, _ratio(total * rates, rates.sum(axis=0)), strict=True):
                np.add.at(moves[:, move], bands[here], weights * dose)
                np.add.at(exposure[:, move], bands[here], weights * own["length"].to_numpy())
        return moves.sum(axis=0), _ratio(moves, exposure)[1:-1] * np.diff(edges)[:, None]

    @cached_property
    def _by_follow_up(self) -> tuple[Floats, Floats, Floats]:
        data = self.problem.data
        elapsed = _since_first(data)
        edges = np.linspace(0, np.quantile(elapsed[data.is_last & ~data.is_first], 0.98), BINS + 1)
        return edges, *self._expected(self.problem.pairs, elapsed[~data.is_last], edges)

    @cached_property
    def moves(self) -> pd.DataFrame:
        seen = self.counted.groupby(["state", "to"])["weight"].sum()
        ends = [(move.source, move.target) for move in self.model.transitions]
        return pd.DataFrame(ends, columns=["from", "to"]).assign(
            observed=[seen.get(pair, 0.0) for pair in ends], expected=self._by_follow_up[1]
        )

    @cached_property
    def prevalence(self) -> pd.DataFrame:
        model, (edges, _, by_band) = self.model, self._by_follow_up
        entered = self.counted.groupby("person")["age"].transform("first")
        sets = RiskSets.of(
            self.counted.assign(age=self.counted["age"] - entered), model.states, "age"
        )
        seen = state_probabilities(sets, 0.0)
        shares = [seen["value"].to_numpy()[: len(model.states)]]
        for doses in by_band:
            generator = np.zeros((len(model.states),) * 2)
            generator[model.sources, model.targets] = doses
            shares.append(shares[-1] @ expm(generator - np.diag(generator.sum(axis=1))))
        tables = [
            _steps_at(seen[seen["state"] == state], edges, 0.0).assign(state=state, expected=own)
            for state, own in zip(model.states, np.transpose(shares), strict=True)
        ]
        return pd.concat(tables, ignore_index=True).assign(clock=FOLLOW_UP)[PREVALENCE]

    @cached_property
    def curves(self) -> pd.DataFrame:
        tables, model = [], self.model
        exits = next(iter(self.problem.structures.values())).exits
        for state, ways in zip(model.states, exits, strict=True):
            spells = self.counted[self.counted["state"] == state]
            if spells.empty or not ways.transitions:
                continue
            clock: Clock = "duration" if ways.remembers else "age"
            sets, readings = RiskSets.of(spells, model.states, clock), spells[clock].to_numpy()
            grid = _grid(readings, readings + spells["length"].to_numpy())
            edges = np.unique([readings.min(), *grid])
            doses = self._expected(spells, readings, edges)[1]
            for k in ways.transitions:
                move, fitted = model.transitions[k], np.append(0.0, np.cumsum(doses[:, k]))
                table = _steps_at(cumulative_hazard(sets, state, move.target), edges, 0.0)
                name = f"Cumulative hazard, {move.name}"
                tables.append(table.assign(curve=name, clock=clock, fitted=fitted)[CURVES])
        return pd.concat(tables or [pd.DataFrame(columns=CURVES)], ignore_index=True)


class _OfPanel(_Tables):
    """Chances at visits are given that no exactly timed state, such as death, came first."""

    def __init__(self, problem: PanelProblem, theta: Floats, steps: int) -> None:
        self.problem, self.theta, self.steps = problem, theta, steps
        self.model, self.data = problem.parameters.template, problem.data
        self.states = [s for s in self.model.states if s not in problem.design.exact_entry]
        self.undated = problem.design._replace(exact_entry=())
        """For predictions from the first row alone, in which any move may go unseen."""
        self.visited = ~self.data.is_first & self.data.rows["state"].isin(self.states).to_numpy()
        if problem.parameters.initial:
            self.names += ("initial",)

    def _predict(self, rows: pd.DataFrame, person: Ints, design: Design) -> pd.DataFrame:
        found = np.zeros((len(rows), len(self.model.states)))
        for structure, chosen in self.problem.by_sex(rows):
            part = Visits(structure, design, rows[chosen], person[chosen], self.steps)
            found[chosen] = part.predictions(self.theta)
        return pd.DataFrame(found, columns=self.model.states)

    def _compare(self, rows: pd.DataFrame, by: Floats, design: Design) -> pd.DataFrame:
        """Weighted counts at the visits, by group and state."""
        chances = self._predict(rows, self.data.person, design)[self.visited][
            self.states
        ].to_numpy()
        chances = _ratio(chances, chances.sum(axis=1, keepdims=True))
        visits = self.data.rows[self.visited]
        seen = visits[["state"]].to_numpy(dtype=object) == np.array(self.states, dtype=object)
        counts = {}
        for name, values in (("observed", seen), ("expected", chances)):
            weighted = pd.DataFrame(values * visits[["weight"]].to_numpy(), columns=self.states)
            counts[name] = weighted.groupby(by).sum().stack()
        return pd.DataFrame(counts).rename_axis(["group", "state"]).reset_index()

    @cached_property
    def moves(self) -> pd.DataFrame:
        """From one visit to the next."""
        before = self.data.rows["state"].shift().to_numpy()[self.visited]
        table = self._compare(self.data.rows, before, self.problem.design)
        table = table[table["group"].isin(self.states) & (table["expected"] > 0)]
        return table.rename(columns={"group": "from", "state": "to"}).reset_index(drop=True)

    @cached_property
    def prevalence(self) -> pd.DataFrame:
        """Expected from each person's first row alone."""
        rows, elapsed = self.data.rows, _since_first(self.data)[self.visited]
        deciles = np.quantile(elapsed if len(elapsed) else [0.0], np.linspace(0.1, 0.9, 9))
        edges = np.unique(np.round(deciles, 6))
        bands = np.searchsorted(edges, np.round(elapsed, 6))
        times = pd.Series(elapsed).groupby(bands).transform("mean").to_numpy()
        blind = rows.assign(state=rows["state"].where(self.data.is_first, MISSED))
        table = self._compare(blind, times, self.undated).rename(columns={"group": "time"})
        counts = table[["observed", "expected"]]
        table[counts.columns] = counts / counts.groupby(table["time"]).transform("sum")
        return table.assign(clock=FOLLOW_UP)[PREVALENCE]

    @cached_property
    def curves(self) -> pd.DataFrame:
        """Survival, if every death is dated."""
        data, deaths = self.data, list(set(self.model.states) - set(self.model.living_states))
        shown = data.is_first | (data.rows["state"] != MISSED).to_numpy()
        rows = data.rows[shown]
        died = rows["state"].isin(deaths)
        if not died.any() or not set(deaths) <= set(self.problem.design.exact_entry):
            return pd.DataFrame(columns=CURVES)
        rows = rows.assign(state=np.where(died, "dead", "alive"))
        lives = replace(data, rows=rows, person=data.person[shown])
        starts, ends = (rows["age"].to_numpy()[at] for at in (lives.is_first, lives.is_last))
        edges, spells = _grid(starts, ends), pairs_of(lives)
        spells = spells[(spells["state"] == "alive") & (spells["weight"] > 0)]
        seen = product_limit(RiskSets.of(spells, ["alive", "dead"], "age", edges[0]), ["dead"])
        table = _steps_at(seen, edges, 1.0).assign(fitted=self._survival(starts, ends, edges))
        return table.assign(curve="Survival", clock="age")[CURVES]

    def _survival(self, starts: Floats, ends: Floats, edges: Floats) -> Floats:
        """The product of the mean chances of lasting from each edge to the next, for those at risk.

        Each person's chances are predicted from the first row, by a missed visit at each edge.
        """
        first = np.searchsorted(edges, starts - INSTANT)
        last = np.minimum(np.searchsorted(edges, ends), BINS)
        person, k = repeats(np.where(last > first, last - first + 2, 1))
        edge = np.where(k > 0, first[person] + k - 1, 0)
        elapsed = np.where(k > 0, np.maximum(edges[edge] - starts[person], INSTANT), 0)
        probes = self.data.rows[self.data.is_first].iloc[person]
        probes = probes.assign(
            age=probes["age"] + elapsed,
            calendar=probes["calendar"] + elapsed,
            state=probes["state"].where(k == 0, MISSED),
        )
        chances = self._predict(probes, person, self.undated)
        alive = chances[self.model.living_states].sum(axis=1).to_numpy()
        weights, lasts = probes["weight"].to_numpy() * (k > 1), _ratio(alive, np.roll(alive, 1))
        dying = sum_by(edge, weights * (1 - np.minimum(lasts, 1)), BINS + 1)
        return np.cumprod(1 - _ratio(dying, sum_by(edge, weights, BINS + 1)), dtype=float)

    @cached_property
    def initial(self) -> pd.DataFrame:
        parameters = self.problem.parameters
        shares = self.theta[parameters.mix]
        return pd.DataFrame({"state": parameters.initial, "share": [*shares, 1 - shares.sum()]})
