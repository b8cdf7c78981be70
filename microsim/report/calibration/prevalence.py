"""The report of a calibration to prevalence."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from microsim.estimation.fit import Fit
from microsim.estimation.prevalence.targets import band_ends
from microsim.plots.prevalence import plot_counts_met, plot_moved, plot_origin_share
from microsim.plots.style import SEX_NAMES
from microsim.report.about import About
from microsim.report.calibration.frame import write_calibration_report
from microsim.report.numbers import Number, fixed, fixed_percent, number
from microsim.report.page import HALF, Block, Cell, Headline, Pair, Section, Table, Text, chart
from microsim.report.wording import move_name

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
    figures = fit.figures
    write_calibration_report(
        folder,
        fit,
        about,
        [_targets(fit, about), _moved(fit, about), _cohort(fit, about)],
        scope=str(figures["year"] or ""),
        headlines=[
            *(
                Headline(f"{TITLES[name]} met", Number(f"{rows['met'].sum()} of {len(rows)}"))
                for name, rows in fit.table.groupby("target", sort=False)
            ),
            Headline("Largest gap in the counts", fixed_percent(figures["largest_gap"], 1)),
            Headline(
                "Largest gap from the life table", fixed_percent(figures["life_table_gap"], 1)
            ),
        ],
        key=(
            "A gap is the model's figure over its target, less 1. The model's figures come from "
            "the exact engine, run on the finished model, apart from the search."
        ),
    )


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
            row.state: Number(fixed_percent(row.gap, 1, sign=True).value + " ✗" * (not row.met))
            for row in part.itertuples()
        }
        lines.append([f"{SEX_NAMES[sex]}, {age}", *(cells.get(s, Number("–")) for s in states)])
    header = ["", *(about.label(state) or "All dependent" for state in states)]
    limits = " to ".join(dict.fromkeys(f"{100 * t:g} %" for t in rows["tolerance"].agg([min, max])))
    note = f"✗: outside its tolerance, which is {limits}. The figures are in targets.csv."
    return Table(f"{TITLES[name]}: gaps", header, lines, notes=[note])


def _durations(rows: pd.DataFrame) -> Table:
    lines = [
        (
            SEX_NAMES[row.sex],
            number(row.wanted, digits=3),
            number(row.fitted, digits=3),
            fixed_percent(row.gap, 1, sign=True),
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
    first, last = counts["low"].min(), band_ends(counts).max()
    rates, stays = (
        table[table["age"].between(first, last, inclusive="left")]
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
    for (sex, source, target), rows in shown.groupby(["sex", "from", "to"], sort=False):
        factors = (rows["fitted"] / rows["start"]).where(rows["start"] > 0)
        name = f"{SEX_NAMES[sex]}, {move_name(source, target, about.label)}"
        lines.append([name, *(fixed(factor, 2) for factor in factors)])
    header = ["Transition", *(f"Age {age}" for age in ages)]
    return Table("Each mean rate, over the starting one", header, lines)


def _cohort(fit: Fit, about: About) -> Section:
    assert fit.model is not None
    table, origin = fit.tables["cohort"], about.label(fit.model.living_states[0])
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
