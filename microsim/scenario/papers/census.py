"""Boumezoued, El Karoui and Loisel: what follows from their four printed models."""

import math
from itertools import product

import numpy as np
from scipy.optimize import brentq

from microsim.actuarial.pricing.moves import without_moves
from microsim.arrays import Floats
from microsim.cashflows.cashflow import Cashflow
from microsim.cashflows.interest import Interest
from microsim.engines.exact.matrices import aggregate_mortality
from microsim.engines.exact.solve import solve
from microsim.engines.result import Result
from microsim.estimation.fit import Fit
from microsim.model.laws import Law
from microsim.model.model import Model
from microsim.plots.fits import Curve, Panel
from microsim.population.population import Population
from microsim.report.numbers import fixed
from microsim.report.page import Block, Cell, Table, Text
from microsim.report.panels import charts
from microsim.scenario.papers.ledger import Ledger, Match
from microsim.scenario.papers.sources import CENSUSES, FOLLOW_UP, Census, published

SCORES = {"Model 1": (-14743.74, 7, "29501", "29556"), "Model 2": (-14727.55, 9, "29473", "29543")}
"""The printed log L, its parameters, and the printed AIC and BIC."""
OBSERVATIONS = 18_114
FORCES = (0.01, 0.03)


def from_printed_models(ledger: Ledger) -> list[Block]:
    models = {census: published(census.file) for census in CENSUSES}
    return [
        Text(
            "Boumezoued, El Karoui and Loisel, Measuring mortality heterogeneity with multi-state "
            "models and interval-censored data. People move between two groups, seen only at "
            "censuses. In models 1 and 2, men born in 1930 are in the lower (1) or the higher (2) "
            "occupational group. In models 3 and 4, women born in 1907 are unmarried (1) or "
            "married (2)."
        ),
        criteria(ledger),
        Text(
            "Two points of notation. The paper's Weibull parameter b is a scale in model 2 and a "
            "rate in model 3. And its formula for the covariance is minus the Hessian, where its "
            "text, rightly, has the inverse of that."
        ),
        *_moves(models),
        *_mortality(models),
        *_benefits(models),
    ]


def criteria(ledger: Ledger) -> Table:
    rows = {}
    for name, (log_likelihood, degrees, aic, bic) in SCORES.items():
        fit = Fit(
            method=name, log_likelihood=log_likelihood, degrees=degrees, observations=OBSERVATIONS
        )
        assert fit.aic is not None and fit.bic is not None
        rows[name] = [Match(aic, fit.aic), Match(bic, fit.bic)]
    note = f"From the printed log-likelihoods, with n = {OBSERVATIONS:,}."
    return ledger.table("AIC and BIC (their Table 2)", rows, ["AIC", "BIC"], notes=[note])


def ages_of(census: Census) -> Floats:
    return census.age + np.linspace(0, FOLLOW_UP, 166)


def hazards(model: Model, ages: Floats) -> Floats:
    """By age, for 1 → 2, 2 → 1, and death in groups 1 and 2."""
    laws = [move.hazard for move in model.transitions]
    return np.array([law.hazard(ages) for law in laws if isinstance(law, Law)])


def _moves(models: dict[Census, Model]) -> list[Block]:
    panels = []
    for census, model in models.items():
        ages = ages_of(census)
        lines = zip(["From 1 to 2", "From 2 to 1"], hazards(model, ages)[:2], strict=True)
        panels.append(Panel(census.name, "Age", [Curve(name, ages, y) for name, y in lines]))
    title = "Moves between groups (their Figures 4 and 6)"
    return charts("census-moves", title, panels, "Per year")


def crossing_age(model: Model) -> float:
    """At which the two groups die at the same rate."""
    return brentq(lambda age: np.diff(hazards(model, np.array([age]))[2:, 0])[0], 60, 110)


def _mortality(models: dict[Census, Model]) -> list[Block]:
    panels = []
    for census, model in models.items():
        ages = ages_of(census)
        table = aggregate_mortality(model, census.age, census.mix(model))[:-1]
        lines = zip(["Group 1", "Group 2"], hazards(model, ages)[2:], strict=True)
        curves = [Curve(name, ages, y) for name, y in lines]
        middles, rates = table["age"].to_numpy() + 0.5, table["rate"].to_numpy()
        curves.append(Curve("Both together", middles, rates, look="points"))
        panels.append(Panel(census.name, "Age", curves, logarithmic=True))
    third, fourth = (crossing_age(models[census]) for census in CENSUSES[2:])
    note = (
        f"Married women die faster than the others from age {third:.1f} in model 3, and "
        f"{fourth:.1f} in model 4. The paper reads about 90 from its figure."
    )
    title = "Mortality by group and overall (their Figures 5, 7, 8 and 11)"
    return charts("census-mortality", title, panels, "Per year", note)


def benefit_of(census: Census, model: Model) -> Cashflow:
    """A death benefit for the men and a life benefit for the women, as in the paper."""
    if census.is_of_men:
        return Cashflow("death benefit", on_entry={"dead": 1})
    return Cashflow("life benefit", per_year=dict.fromkeys(model.living_states, 1))


def solved(
    census: Census, model: Model, benefit: Cashflow, force: float, share: float | None = None
) -> Result:
    """`share` replaces the sample's share of the first group."""
    people = Population.cohort(census.age, census.mix(model, share))
    return solve(model, people, [benefit], interest=Interest(force=force))


def _benefits(models: dict[Census, Model]) -> list[Block]:
    rows: list[list[Cell]] = []
    for (census, model), force in product(models.items(), FORCES):
        benefit, decimals = benefit_of(census, model), 5 if census.is_of_men else 3
        values = [
            solved(census, each, benefit, force, share).present_value[benefit.name].value
            for share in (0, census.share, 1)
            for each in (model, without_moves(model))
        ]
        name = f"{census.name}, {benefit.name}, {force:.0%}"
        rows.append([name, *(fixed(value, decimals) for value in values)])
    starts = ("All in 2", "Sample", "All in 1")
    header = ["", *(start + kind for start in starts for kind in ("", ", no moves"))]
    notes = [
        "Per person, by the groups at the start, at a force of interest of 1 or 3 %. The paper "
        "draws distributions and prints no values. As it finds, ignoring moves overstates the "
        "death benefit for the sample, and understates it for men who start in group 2.",
        _identity(CENSUSES[0], models[CENSUSES[0]]),
    ]
    caption = "Benefits, with and without moves between groups (their Figures 14 to 17)"
    return [Table(caption, header, rows, notes=notes)]


def _identity(census: Census, model: Model) -> str:
    """DB = g(a) − exp(−r (ā − a)) g(ā) − r · LB"""
    force, living = FORCES[0], Cashflow("life", per_year=dict.fromkeys(model.living_states, 1))
    found = solved(census, model, living, force)
    left = math.exp(-force * FOLLOW_UP) * found.alive_at_end.value
    value = 1 - left - force * found.present_value["life"].value
    return (
        "Their identity gives the death benefit from the life benefit and the survivors: "
        f"{value:.5f} for the sample in the first row."
    )
