"""The estimation of Boumezoued, El Karoui and Loisel, repeated on synthetic censuses."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.errors import ResultWarning, announce, recorded
from microsim.estimation.fit import Fit
from microsim.model.model import Model
from microsim.plots.fits import Curve, Panel
from microsim.plots.style import Z95
from microsim.report.fit.parameters import parameter_rows
from microsim.report.numbers import significant
from microsim.report.page import Block, Cell, Table, Text
from microsim.report.panels import charts, columns
from microsim.scenario.papers.census import FORCES, ages_of, benefit_of, hazards, solved
from microsim.scenario.papers.sources import (
    CENSUSES,
    FOLLOW_UP,
    MISSED,
    Census,
    census_panel,
    fit_census,
    freed,
    label,
    move_label,
    published,
    warning_texts,
)

DRAWS, SOLVED_DRAWS = 200, 50
"""For the laws themselves, and for what takes a solution of the model."""


class Study(NamedTuple):
    census: Census
    truth: Model
    exact: Fit
    one_jump: Fit


def on_synthetic_censuses(seed: int) -> list[Block]:
    studies = [_study(census, seed) for census in CENSUSES]
    return [
        Text(
            "The census sample is private. Everything in this section is synthetic: for each "
            "model, as many lives as the paper had, drawn from its printed parameters and seen at "
            f"five censuses, of which an illustrative {MISSED:.0%} are missed. Deaths are dated.",
            "warning",
        ),
        Text(
            "The paper's likelihood allows one move at most between two censuses. The exact one, "
            "which is the default here, allows any number. The synthetic lives have no such limit, "
            "so the last column shows what the restriction does to the estimates."
        ),
        *(block for study in studies for block in _parameters(study)),
        *_hazards(studies),
        *_survival(studies),
        *_consequences(studies),
    ]


def _study(census: Census, seed: int) -> Study:
    truth = published(census.file)
    template, panel = freed(truth)[0], census_panel(census, truth, seed)
    return Study(census, truth, fit_census(template, panel), fit_census(template, panel, True))


def _parameters(study: Study) -> list[Block]:
    name, printed = study.census.name, [*freed(study.truth)[1], study.census.share]
    restricted = study.one_jump.parameters["value"]
    rows: list[list[Cell]] = [
        [parameter, significant(printed[k]), value, interval, significant(restricted[k])]
        for k, (parameter, value, _, interval) in enumerate(
            parameter_rows(study.exact.parameters, label)
        )
    ]
    header = ["", "Printed", "Estimate", "95 % interval", "With one jump"]
    number = 1 if study.census.is_of_men else 3
    table = Table(f"{name}, estimated on synthetic data (their Table {number})", header, rows)
    others = [w for w in study.one_jump.warnings if w not in study.exact.warnings]
    return [
        table,
        *warning_texts(name, study.exact),
        *(Text(f"{name}, with one jump: {warning}", "warning") for warning in others),
    ]


def _band(fit: Fit, curve: Callable[[Model], Floats], draws: int, name: str) -> pd.DataFrame:
    """Its warnings start with `name`, because the report holds several fits."""
    with recorded() as caught:
        band = fit.band(curve, draws=draws)
    announce(f"{name}: {each.message}" for each in caught if each.category is ResultWarning)
    return band


def _fitted_rates(study: Study) -> Floats:
    """The value, lower and upper bound, by move and age."""
    ages, about = ages_of(study.census), f"{study.census.name}, bands of the synthetic fit's rates"
    band = _band(study.exact, partial(hazards, ages=ages), DRAWS, about)
    return np.reshape(columns(band, "value", "lower", "upper"), (3, -1, len(ages)))


def _hazards(studies: list[Study]) -> list[Block]:
    blocks, rates = [], [_fitted_rates(study) for study in studies]
    for name, moves, title in (
        ("moves", (0, 1), "Moves with 95 % bands, synthetic (their Figures 4 and 6)"),
        ("deaths", (2, 3), "Mortality with 95 % bands, synthetic (their Figures 5 and 7)"),
    ):
        panels = []
        for (census, truth, _, _), found in zip(studies, rates, strict=True):
            ages = ages_of(census)
            for k in moves:
                printed = Curve("Printed", ages[::12], hazards(truth, ages[::12])[k], look="points")
                heading = f"{census.name}: {move_label(truth.transitions[k])}"
                panels.append(Panel(heading, "Age", [Curve("Fitted", ages, *found[:, k]), printed]))
        blocks += charts(f"census-fitted-{name}", title, panels, "Per year")
    return blocks


def _survival(studies: list[Study]) -> list[Block]:
    panels = []
    for census, _, fit, _ in studies:
        time, fitted, *seen = columns(
            fit.tables["curves"], "time", "fitted", "observed", "lower", "upper"
        )
        observed = Curve("Kaplan-Meier", time, seen[0], seen[1], seen[2], "points")
        panels.append(Panel(census.name, "Age", [Curve("Fitted", time, fitted), observed]))
    title = "Survival against Kaplan-Meier, synthetic (their Figures 10 and 13)"
    return charts("census-survival", title, panels, "Survival")


def _outcomes(census: Census, model: Model) -> Floats:
    """The value of the benefit, then the mean overall hazard of death in each year."""
    benefit = benefit_of(census, model)
    found = solved(census, model, benefit, FORCES[0])
    living = found.totals.query("total == 'living'")["count"].to_numpy()[: int(FOLLOW_UP) + 1]
    return np.append(found.present_value[benefit.name].value, -np.diff(np.log(living)))


def _consequences(studies: list[Study]) -> list[Block]:
    panels, rows = [], list[list[Cell]]()
    for census, truth, fit, _ in studies:
        about = f"{census.name}, bands of the synthetic fit's mortality and benefit"
        band = _band(fit, partial(_outcomes, census), SOLVED_DRAWS, about)
        value, error = columns(band, "value", "se")
        lower, upper = value - Z95 * error, value + Z95 * error
        printed = _outcomes(census, truth)
        ages = census.age + np.arange(0.5, len(value) - 1, dtype=float)
        curves = [
            Curve("Fitted", ages, value[1:], lower[1:], upper[1:]),
            Curve("Printed", ages[::3], printed[1::3], look="points"),
        ]
        panels.append(Panel(census.name, "Age", curves, logarithmic=True))
        name = f"{census.name}, {benefit_of(census, truth).name}"
        interval = f"{significant(lower[0])} to {significant(upper[0])}"
        rows.append([name, significant(printed[0]), significant(value[0]), interval])
    note = (
        f"± 1.96 standard deviations over {SOLVED_DRAWS} draws of the parameters, with the groups "
        "at the start held as printed. Any warning above about a fit applies here too."
    )
    title = "Overall mortality with 95 % bands, synthetic (their Figures 9 and 12)"
    caption = "Benefits for the sample at 1 %, synthetic (their Figures 14 and 16)"
    header = ["", "Printed model", "Fitted model", "95 % interval"]
    return [
        *charts("census-fitted-overall", title, panels, "Per year", note),
        Table(caption, header, rows, notes=[note]),
    ]
