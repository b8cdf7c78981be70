"""The report of a calibration to prevalence."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from microsim.estimation.fit import Fit
from microsim.plots.prevalence import plot_counts_met, plot_moved, plot_origin_share
from microsim.plots.style import SEX_NAMES, label_of
from microsim.report import assumptions
from microsim.report.about import About
from microsim.report.numbers import Number, number
from microsim.report.page import (
    Block,
    Cell,
    Headline,
    Pair,
    Section,
    Table,
    Text,
    chart,
    write_page,
)

HALF = (4.4, 3.4)
TITLES = {"counts": "Counts", "incidence": "Rates of entry", "durations": "Years in dependency"}
COHORT = {
    "life_expectancy": "Life expectancy, years",
    "dependent_years": "of which dependent",
    "onsets": "Entries into dependency, for each life",
    "years_per_onset": "Years of dependency, for each entry",
    "age_at_onset": "Mean age at entry",
    "pyramid_onsets": "In the pyramid: entries a year",
    "pyramid_age_at_onset": "In the pyramid: their mean age",
}


def write_prevalence_report(folder: Path, fit: Fit, about: About) -> None:
    """Write `report.html`, one self-contained page, and its charts as `figures/NAME.png`."""
    assert fit.model is not None
    figures = fit.figures
    sections = [
        _targets(fit, about),
        _moved(fit, about),
        _cohort(fit, about),
        assumptions.model_section(fit.model, about.labels),
        assumptions.assumptions_section(about),
        assumptions.provenance_section(about),
    ]
    state = "Converged" if fit.converged else "Not converged"
    when = [f"{figures['year']}"] * bool(figures["year"])
    write_page(
        folder,
        sections,
        title=about.title,
        description=about.description,
        subtitle=" · ".join([fit.method.capitalize(), *when, state]),
        cautions=[*fit.warnings, *about.caveats],
        headlines=[
            *(
                Headline(f"{TITLES[name]} met", Number(f"{rows['met'].sum()} of {len(rows)}"))
                for name, rows in fit.table.groupby("target", sort=False)
            ),
            Headline("Largest gap in the counts", _percent(figures["largest_gap"], "")),
            Headline("Largest gap from the life table", _percent(figures["life_table_gap"], "")),
        ],
        key=(
            "A gap is the model's figure over its target, less 1. The model's figures come from "
            "the exact engine, run on the finished model, apart from the search."
        ),
    )


def _percent(share: float, sign: str = "+") -> Number:
    return Number(f"{100 * share:{sign}z.1f}\N{NO-BREAK SPACE}%".replace("-", "−"))


def _by_sex(name: str, title: str, table: pd.DataFrame, draw: Callable[..., object]) -> Pair:
    charts = [
        chart(f"{name}-{sex}", f"{title}: {SEX_NAMES[sex].lower()}", partial(draw, rows), size=HALF)
        for sex, rows in table.groupby("sex")
    ]
    return Pair(charts)


def _targets(fit: Fit, about: About) -> Section:
    assert fit.model is not None
    counts = fit.table[fit.table["target"] == "counts"]
    draw = partial(plot_counts_met, model=fit.model, labels=about.labels)
    blocks: list[Block] = [
        Text("Dots are the counts, and crosses the model. The scale is logarithmic."),
        _by_sex("counts", "Prevalence", counts, draw),
    ]
    for name, rows in fit.table.groupby("target", sort=False):
        blocks.append(_durations(rows) if name == "durations" else _gaps(name, rows, about))
    return Section("targets", "How well each target is met", blocks)


def _gaps(name: str, rows: pd.DataFrame, about: About) -> Table:
    """One row for each band and sex, and one column for each state."""
    states = list(rows["state"].unique())
    lines: list[list[Cell]] = []
    for (sex, _, age), part in rows.groupby(["sex", "low", "age"]):
        cells = {
            row.state: Number(_percent(row.gap).value + ("" if row.met else " ✗"))
            for row in part.itertuples()
        }
        lines.append([f"{SEX_NAMES[sex]}, {age}", *(cells.get(s, Number("–")) for s in states)])
    header = ["", *(label_of(state, about.labels) or "All dependent" for state in states)]
    limits = " to ".join(dict.fromkeys(f"{100 * t:g} %" for t in rows["tolerance"].agg([min, max])))
    note = f"✗: outside its tolerance, which is {limits}. The figures are in targets.csv."
    return Table(f"{TITLES[name]}: gaps", header, lines, notes=[note])


def _durations(rows: pd.DataFrame) -> Table:
    lines = [
        (
            SEX_NAMES[row.sex],
            number(row.wanted, digits=3),
            number(row.fitted, digits=3),
            _percent(row.gap),
            f"{'Within' if row.met else 'Outside'} {100 * row.tolerance:g} %",
        )
        for row in rows.itertuples()
    ]
    header = ["", "Target", "Model", "Gap", "Tolerance"]
    return Table(f"{TITLES['durations']}, for each entry", header, lines)


def _moved(fit: Fit, about: About) -> Section:
    model = fit.model
    assert model is not None
    counts = fit.table[fit.table["target"] == "counts"]
    first, last = counts["low"].min(), np.minimum(counts["high"] - 1, counts["low"] + 10).max()
    rates, stays = (
        table[table["age"].between(first, last)]
        for table in (fit.tables["rates"], fit.tables["stays"])
    )
    entries = rates[rates["from"] == model.living_states[0]]
    deaths = rates[~rates["to"].isin(model.living_states)]
    deaths = deaths.groupby(["sex", "from", "age"], sort=False)[["start", "fitted"]].sum()
    draw = partial(plot_moved, model=model, labels=about.labels, up="Rate a year")
    staying = partial(draw, column="state", up="Years", logarithmic=False)
    blocks: list[Block] = [
        Text(
            "Dashed lines are the starting model. A mean stay, and a mean rate over a stay, are "
            "for someone who enters the state at that age and keeps the hazards of that age."
        ),
        _by_sex("entry", "Entry into each level", entries, partial(draw, column="to")),
        _by_sex("stays", "Mean stay in each level", stays, staying),
        _by_sex("deaths", "Mean mortality", deaths.reset_index(), partial(draw, column="from")),
        _factors(rates, about),
    ]
    return Section("moved", "What moved", blocks)


def _factors(rates: pd.DataFrame, about: About) -> Table:
    ages = [age for age in rates["age"].unique() if age % 10 == 0] or [rates["age"].min()]
    shown = rates[rates["age"].isin(ages)]
    lines: list[list[Cell]] = []
    for (sex, *ends), rows in shown.groupby(["sex", "from", "to"], sort=False):
        move = " → ".join(label_of(state, about.labels) for state in ends)
        factors = (rows["fitted"] / rows["start"]).where(rows["start"] > 0)
        cells = (Number("–" if np.isnan(factor) else f"{factor:.2f}") for factor in factors)
        lines.append([f"{SEX_NAMES[sex]}, {move}", *cells])
    header = ["Transition", *(f"Age {age}" for age in ages)]
    return Table("Each mean rate, over the starting one", header, lines)


def _cohort(fit: Fit, about: About) -> Section:
    assert fit.model is not None
    table, origin = fit.tables["cohort"], label_of(fit.model.living_states[0], about.labels)
    lines: list[list[Cell]] = [
        [text, *(number(value, digits=3) for value in table[name])] for name, text in COHORT.items()
    ]
    note = (
        "The life table sets the mortality of all states together. This is what the others leave "
        "to the first; where it is low, nearly everyone passes through dependency before dying."
    )
    draw = partial(plot_origin_share, fit.tables["mortality"])
    caption = f"A life from age {fit.model.min_age:g}, under the calibrated hazards"
    blocks: list[Block] = [
        Table(caption, ["", *(SEX_NAMES[sex] for sex in table["sex"])], lines),
        chart("mortality", f"Mortality: {origin}", draw, note=note),
    ]
    return Section("cohort", "What the model implies", blocks)
