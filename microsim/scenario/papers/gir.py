"""Lepez, Roganova and Flahault: what follows from their printed laws of the GIR levels."""

import math
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from microsim.arrays import Floats
from microsim.engines.exact.solve import solve
from microsim.engines.thinning.simulate import simulate
from microsim.model.columns import NO_SEX, SEXES
from microsim.model.exits import Sojourns
from microsim.model.laws import Weibull
from microsim.model.model import Model, Transition
from microsim.model.sojourns import Mixture
from microsim.plots.diagram import diagram_size, plot_states
from microsim.plots.fits import Curve, Panel
from microsim.plots.style import SEX_NAMES
from microsim.population.population import Population
from microsim.report.numbers import fixed, number
from microsim.report.page import Block, Cell, Table, Text, chart
from microsim.report.panels import charts
from microsim.scenario.papers.ledger import Ledger, Match
from microsim.scenario.papers.sources import label, move_label, published, shipped_table

MEANS = {
    ("gir4", "gir3"): "4.1",
    ("gir4", "gir2"): "2.2",
    ("gir4", "dead"): "2.4",
    ("gir3", "gir2"): "2.3",
    ("gir3", "dead"): "3.2",
    ("gir2", "gir1"): "4.6",
    ("gir2", "dead"): "2.6",
    ("gir1", "dead"): "3.1",
}
ROUNDING = 0.005
"""Of each printed weight, shape and rate."""
ENTRIES = (("gir4", 60), ("gir4", 80), ("gir3", 80), ("gir2", 90))
LIVES = 400_000


def from_printed_laws(ledger: Ledger) -> list[Block]:
    model = published("gir-trajectories")
    draw = partial(plot_states, model, labels={state: label(state) for state in model.states})
    return [
        Text(
            "Lepez, Roganova and Flahault, A semi-Markov model to investigate the different "
            "transitions between states of dependency in elderly people. On entering a level, a "
            "person draws the next state, with a chance that is linear in age, and then a wait."
        ),
        chart("gir-states", "The eight moves (their Figure 3)", draw, size=diagram_size(model)),
        *_laws(model),
        *mean_sojourns(ledger, model),
        *_years(model),
        *_entries(model),
    ]


def components(move: Transition) -> list[tuple[float, float, float]]:
    """The weight, shape and rate of each Weibull law in the sojourn."""
    law = move.sojourn
    pairs = (
        zip(law.weights, law.components, strict=True) if isinstance(law, Mixture) else [(1, law)]
    )
    return [
        (weight, part.shape, part.rate or 0) for weight, part in pairs if isinstance(part, Weibull)
    ]


def density(move: Transition, durations: Floats) -> Floats:
    """Σ w · k r (r d)^(k − 1) exp(−(r d)^k)"""
    parts = [
        w * k * r * (r * durations) ** (k - 1) * np.exp(-((r * durations) ** k))
        for w, k, r in components(move)
    ]
    return np.sum(parts, axis=0)


def mean_sojourn(move: Transition, weight: float = 0, shape: float = 0, rate: float = 0) -> float:
    """Σ w · Γ(1 + 1/k) / r, after adding the given amounts. `weight` moves to the second hump."""
    parts = components(move)
    shifts = [-weight, weight] if len(parts) == 2 else [0]
    return sum(
        (w + shift) * math.gamma(1 + 1 / (k + shape)) / (r + rate)
        for (w, k, r), shift in zip(parts, shifts, strict=True)
    )


def _rounding_range(move: Transition) -> tuple[float, float]:
    means = [mean_sojourn(move, *shifts) for shifts in product([-ROUNDING, ROUNDING], repeat=3)]
    return min(means), max(means)


def mean_sojourns(ledger: Ledger, model: Model) -> list[Block]:
    rows = {
        move_label(move): [Match(MEANS[move.source, move.target], mean_sojourn(move))]
        for move in model.transitions
    }
    table = ledger.table("Mean years before each move (their Table 3)", rows, more=3)
    reasons = [
        _reason(move, match)
        for move, (match,) in zip(model.transitions, rows.values(), strict=True)
        if not match.agrees
    ]
    return [table, *reasons]


def _reason(move: Transition, match: Match) -> Text:
    low, high = _rounding_range(move)
    said = (
        f"{move_label(move)}: the parameters are printed to two decimals, which leaves the mean "
        f"anywhere from {low:.2f} to {high:.2f}."
    )
    if low - 0.05 <= float(match.printed) <= high + 0.05:
        return Text(f"{said} That accounts for the printed {match.printed}.")
    needed = components(move)[0][2] * match.computed / float(match.printed)
    return Text(
        f"{said} The printed {match.printed} is outside that: it would need a rate of "
        f"{needed:.2f}, not {components(move)[0][2]:.2f}. One of the two tables has a slip, and "
        "the text does not say which. The shipped model keeps the law.",
        "warning",
    )


def _laws(model: Model) -> list[Block]:
    ages, durations = np.linspace(60, 100, 41), np.linspace(0.01, 10, 300)
    chances = []
    for state, ways in zip(model.states, model.exits(NO_SEX), strict=True):
        if isinstance(ways, Sojourns) and len(ways.transitions) > 1:
            targets = [label(model.transitions[k].target) for k in ways.transitions]
            lines = zip(targets, ways.destinations.at(ages).T, strict=True)
            curves = [Curve(f"To {target}", ages, line) for target, line in lines]
            chances.append(Panel(f"From {label(state)}", "Age at entry", curves))
    waits = [
        Panel(move_label(move), "Years", [Curve("", durations, density(move, durations))])
        for move in model.transitions
    ]
    return [
        *charts("gir-chances", "The next state (their Table 1, Figure 7)", chances, "Probability"),
        *charts("gir-waits", "The wait for it (their Table 2, Figure 7)", waits, "Density"),
    ]


def _years(model: Model) -> list[Block]:
    rows: list[list[Cell]] = []
    for state, age in ENTRIES:
        unbounded, cohort = replace(model, max_age=age + 55), Population.cohort(age, state)
        solved, drawn = solve(unbounded, cohort), simulate(unbounded, cohort, lives=LIVES, seed=1)
        years = [*solved.years_in_state.values(), solved.life_expectancy]
        cells = [fixed(value, 4) if value else "–" for value, _ in years]
        rows.append([f"{label(state)} at {age}", *cells, number(*drawn.life_expectancy)])
    header = ["Entry", *map(label, model.living_states), "Total", "Simulated"]
    return [
        Table("Years in each level, which the paper does not print", header, rows),
        Text(
            "These laws do not describe France today. DREES reports a mean of 2.9 years in APA for "
            "men and 3.9 for women, less than any total above. The laws rest on four years of "
            "records, so their tails are extrapolated, and waits do not shorten with age. With "
            "today's entry rates they keep too many people dependent, at levels that are too "
            "heavy. A national projection must calibrate the speed of the sojourns as well as "
            "entry, as calibrate-france.toml does; france-uncalibrated.toml shows the gap.",
            "warning",
        ),
    ]


def _entries(model: Model) -> list[Block]:
    table, panels = shipped_table("france-incidence"), []
    for sex in SEXES:
        own = table[table["sex"] == sex].pivot(index="age", columns="state", values="rate")
        ages = own.index.to_numpy(dtype=float)
        curves = [Curve(label(s), ages, own[s].to_numpy()) for s in model.living_states]
        panels.append(Panel(SEX_NAMES[sex], "Age", curves))
    note = (
        "Their Figure 1 comes with no numbers, so it cannot be recomputed. These are other data: "
        "APA incidence in 2006–07, from DREES, Dossiers solidarité et santé 43."
    )
    return charts("gir-entries", "Entry into dependency, from DREES", panels, "Per year", note)
