"""The Portuguese paper's simulated lifetimes and costs, and the savings that would meet them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from microsim.actuarial.pricing.savings import monthly_saving
from microsim.cashflows.cashflow import Cashflow
from microsim.engines.exact.solve import solve
from microsim.engines.result import Result
from microsim.engines.thinning.simulate import simulate
from microsim.model.laws import Makeham
from microsim.model.model import Model
from microsim.plots.fits import Curve, Panel
from microsim.population.population import Population
from microsim.report.numbers import number
from microsim.report.page import Block, Text
from microsim.report.panels import charts
from microsim.scenario.papers.ledger import Ledger, Match
from microsim.scenario.papers.sources import label

MIX = {"autonomous": 0.1343, "light": 0.5522, "moderate": 0.0871, "severe": 0.2264}
MONTHLY = {"light": 500.0, "moderate": 1500.0, "severe": 3000.0}
FIRST_SOJOURNS = ("7.04", "7.04", "6.94", "6.86")
LIFE_AND_COST = {
    65: ("15.21", "155657"),
    70: ("11.14", "113249"),
    75: ("7.80", "74731"),
    80: ("5.27", "50369.1"),
}
SAVINGS = {
    30: ("209.10", "121.86", "65.31", "36.14"),
    35: ("265.99", "152.13", "80.41", "44.02"),
    40: ("347.35", "193.52", "100.39", "54.20"),
    45: ("471.51", "252.72", "127.70", "67.66"),
    50: ("681.09", "343.05", "166.77", "86.07"),
    55: ("1103.24", "495.53", "226.37", "112.40"),
    60: ("2365.31", "802.67", "326.99", "152.58"),
}
SPREADS = {
    "First quartile": ("9.29", "57645"),
    "Median": ("14.34", "106454"),
    "Mean": ("15.21", "155657"),
    "Third quartile": ("20.65", "214925"),
    "Standard deviation": ("7.62", "144814"),
}
LONGEST_LIFE = 41.67
INTEREST, LIVES = 0.03, 100_000


def solved(model: Model, age: float) -> Result:
    return solve(model, Population.cohort(age, MIX), [Cashflow("care", per_month=MONTHLY)])


def lifetimes(ledger: Ledger, model: Model, seed: int) -> list[Block]:
    drawn = simulate(model, Population.cohort(65, MIX), lives=LIVES, seed=seed, histories=True)
    lives = _lives(drawn)
    return [
        *first_sojourns(ledger, model),
        expectancies(ledger, model),
        _spreads(ledger, lives),
        *_distributions(model, lives),
        _explanation(model, drawn, seed),
    ]


def first_sojourns(ledger: Ledger, model: Model) -> list[Block]:
    rows = {}
    for state, printed in zip(model.living_states, FIRST_SOJOURNS, strict=True):
        exits = [move for move in model.transitions if move.source == state]
        once = Model(model.states, exits, max_age=model.max_age, dead=["dead"])
        stay = solve(once, Population.cohort(65, state), years=40).years_in_state[state]
        rows[label(state)] = [Match(printed, stay.value)]
    years = solved(model, 65).years_in_state
    note = (
        "Computed as the first stay of someone in that state at 65. The whole time spent in each "
        f"state does not match either: {', '.join(f'{y.value:.2f}' for y in years.values())} years."
    )
    return [ledger.table("Mean sojourn in years (their Table 5)", rows, notes=[note], more=2)]


def expectancies(ledger: Ledger, model: Model) -> Block:
    rows = {}
    for age, (life, cost) in LIFE_AND_COST.items():
        found = solved(model, age)
        values = found.life_expectancy.value, found.present_value["care"].value
        rows[f"At {age}"] = [Match(life, values[0]), Match(cost, values[1])]
    note = (
        "From the forward equations, to age 105, with the mix of levels at 65 of their Table 2. "
        "Costs are 500, 1,500 and 3,000 € a month, with no discounting."
    )
    caption = "Life expectancy and lifetime cost (their Tables 6 and 7)"
    return ledger.table(caption, rows, ["Years", "Euros"], notes=[note], more=2)


def _lives(drawn: Result) -> pd.DataFrame:
    """The years and the cost of each simulated life."""
    assert drawn.histories is not None
    rows = drawn.histories
    years = -rows.groupby("id")["age"].diff(-1).fillna(0)
    costs = 12 * years * rows["state"].astype(object).map(MONTHLY).astype(float).fillna(0)
    return pd.DataFrame({"years": years, "cost": costs}).groupby(rows["id"]).sum()


def _spreads(ledger: Ledger, lives: pd.DataFrame) -> Block:
    found = lives.describe().loc[["25%", "50%", "mean", "75%", "std"]].to_numpy()
    rows = {
        name: [Match(*pair) for pair in zip(printed, values, strict=True)]
        for (name, printed), values in zip(SPREADS.items(), found, strict=True)
    }
    note = f"Their first sample of 10,000 lives, and {len(lives):,} simulated here."
    caption = "The spread of lifetimes and costs from 65 (their Tables 8 and 9)"
    return ledger.table(caption, rows, ["Years", "Euros"], notes=[note], more=0)


def _distributions(model: Model, lives: pd.DataFrame) -> list[Block]:
    years, curves = np.linspace(0, 25, 251), []
    for state in model.living_states:
        laws = [m.hazard for m in model.transitions if m.source == state]
        rates = sum(law.hazard(64.95 + years[1:]) for law in laws if isinstance(law, Makeham))
        ended = 1 - np.exp(-np.cumsum(np.append(0, rates * np.diff(years))))
        curves.append(Curve(label(state), years, ended))
    stays = [Panel("The first stay from 65", "Years", curves)]
    panels = []
    for values, title, unit in (
        (lives["years"], "Life after 65", "Years"),
        (lives["cost"] / 1000, "Lifetime cost", "Thousands of euros"),
    ):
        counts, edges = np.histogram(values, 40, (0, values.quantile(0.999)))
        bars = Curve("", np.array([edges[:-1], edges[1:]]), 100 * counts / len(values), look="bars")
        panels.append(Panel(title, unit, [bars]))
    title = "Simulated lifetimes and costs (their Figures 4 and 5)"
    return [
        *charts("portugal-stays", "The end of a stay (their Figure 4)", stays, "Share ended"),
        *charts("portugal-lives", title, panels, "Per cent of lives"),
    ]


def _explanation(model: Model, drawn: Result, seed: int) -> Text:
    """What a simulation gives if every stay is drawn as though it began at 65."""
    moves = [
        replace(move, hazard=replace(move.hazard, clock="duration", origin=-65))
        for move in model.transitions
        if isinstance(move.hazard, Makeham)
    ]
    restarted = replace(model, transitions=moves)
    slipped = simulate(restarted, Population.cohort(65, MIX), lives=LIVES, seed=seed)
    return Text(
        "The paper's simulated results do not follow from its printed intensities. The forward "
        f"equations give {solved(model, 65).life_expectancy.value:.3f} years at 65, and a separate "
        f"simulation {number(*drawn.life_expectancy)}, against the printed {LIFE_AND_COST[65][0]}. "
        "The cause is not established, but there are two clues. Their Table 8 has a life of "
        f"{LONGEST_LIFE} years after 65, although their algorithm stops at 105. And if each stay "
        "is drawn as though it began at 65, so that age restarts at every move, life lengthens to "
        f"{number(*slipped.life_expectancy)} years. That is in the printed direction, without "
        "reproducing the figure. Do not price on the printed costs.",
        "warning",
    )


def savings(ledger: Ledger) -> list[Block]:
    rows = {
        f"At\N{NO-BREAK SPACE}{start}": [
            Match(printed, monthly_saving(float(cost), age - start, INTEREST))
            for printed, (age, (_, cost)) in zip(row, LIFE_AND_COST.items(), strict=True)
        ]
        for start, row in SAVINGS.items()
    }
    caption = "Euros to save a month for the printed cost, by starting age (their Table 7)"
    return [
        ledger.table(caption, rows, [f"To {age}" for age in LIFE_AND_COST], more=0),
        Text(
            "These take the printed costs as given. They need 12n + 1 payments over n years, the "
            "first and the last included, at 0.25 % a month, with no allowance for dying first. "
            "One value is a cent apart, which the rounding of its cost to a euro can explain. "
            "Their Table 6 describes 209.10 € as saved for 30 years from 35; it is the saving for "
            "35 years from 30."
        ),
    ]


def with_bands(model: Model) -> Text:
    found = solved(model, 65)
    return Text(
        f"The model of the five bands gives {found.life_expectancy.value:.2f} years of life at 65 "
        f"and a cost of {found.present_value['care'].value:,.0f} €. So the matrices themselves do "
        f"not support {LIFE_AND_COST[65][0]} years either."
    )
