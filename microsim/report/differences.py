"""A comparison year by year: each figure under every policy, and each variant's difference."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from microsim.plots.comparisons import plot_overlay
from microsim.report.contrast import Contrast, bracketed
from microsim.report.numbers import Unit, unit_for
from microsim.report.page import Block, Cell, Section, Table, Text, chart
from microsim.report.queue import TABLES, compared_yearly

SIZE = (7.2, 3.3)
MOST_OTHERS = 8
_STANDARD = ("total.", "count.", "dependent_years", "cashflow.", "event.", "financing.", *TABLES)
_POINTS = Unit(0.01, "% of the base")


def people_section(view: Contrast) -> Section:
    blocks: list[Block] = []
    if view.variants:
        model, run = view.run.result.model, view.run
        whom = "dependent" if model.dependent_states else "living"
        title = f"{whom.capitalize()} people"
        blocks = [
            *_curves(view, f"total.{whom}", whom, title, "People"),
            _table(view, f"total.{whom}", title, run.dates, run.date_name),
            _by_state(view),
        ]
        changed = view.rows(view.comparison.yearly, "total.beneficiaries")["difference"].to_numpy()
        usual = view.rows(view.comparison.yearly, f"total.{whom}")["difference"].to_numpy()
        if len(changed) and not (len(changed) == len(usual) and np.allclose(changed, usual)):
            figure, title = "total.beneficiaries", "People with the allowance"
            blocks += [
                _overlay(view, figure, "beneficiaries", title, "People"),
                _table(view, figure, title, run.dates, run.date_name),
            ]
        if model.dependent_states:
            title = "Years of dependency lived in the year"
            blocks.append(_table(view, "dependent_years", title, run.years, run.year_name))
    return Section("people", "People", blocks)


def money_sections(view: Contrast) -> list[Section]:
    blocks: list[Block] = []
    run, currency = view.run, view.about.currency
    for k, name in enumerate(view.cashflows if view.variants else (), 1):
        figure, title = f"cashflow.{name}", run.label(name)
        blocks += [
            *_curves(view, figure, f"cashflow-{k}", title, f"{currency or 'Amount'} in the year"),
            _table(view, figure, f"{title}, undiscounted", run.years, run.year_name, money=True),
        ]
    return [Section("cashflows", "Spending", blocks), _financing(view)]


def queue_section(view: Contrast) -> Section:
    blocks: list[Block] = []
    known, run = view.comparison.yearly["figure"].unique() if view.variants else [], view.run
    for k, (figure, title, unit) in enumerate(compared_yearly(run, known), 1):
        when = (run.years, run.year_name) if "waits." in figure else (run.dates, run.date_name)
        blocks += [
            _overlay(view, figure, f"queue-{k}", title, unit),
            _table(view, figure, title, *when),
        ]
    return Section("queue", "Places and waiting lists", blocks)


def others_section(view: Contrast) -> Section:
    """What only some engines give, such as waiting lists."""
    known = view.comparison.yearly["figure"].unique() if view.variants else []
    figures = [figure for figure in known if not figure.startswith(_STANDARD)]
    blocks: list[Block] = []
    for k, figure in enumerate(figures[:MOST_OTHERS], 1):
        title = ", ".join(view.run.label(part).replace("_", " ") for part in figure.split(".")[1:])
        blocks += [
            _overlay(view, figure, f"other-{k}", title.capitalize(), ""),
            _table(view, figure, title.capitalize(), view.run.years, view.run.year_name),
        ]
    if len(figures) > MOST_OTHERS:
        blocks.append(Text(f"differences.csv has {len(figures) - MOST_OTHERS} more such figures."))
    return Section("others", "Other figures", blocks)


def _financing(view: Contrast) -> Section:
    rates = view.rows(view.comparison.totals, "level_rate")
    if rates.empty:
        return Section("financing", "Financing", [])
    run, payg, title = view.run, "financing.pay_as_you_go", "Pay-as-you-go contribution rate"
    lines: list[list[Cell]] = [[view.baseline, view.level(rates.iloc[0], 0.01), ""]]
    lines += [
        [row["scenario"], view.level(row, 0.01, "variant"), view.difference(row, 0.01)]
        for _, row in rates.iterrows()
    ]
    note = "The one rate that pays for the whole run, and leaves its fund empty at the end."
    note += " A fund below 0 borrows at the same interest."
    header = ["", "Rate", "Difference"]
    blocks = [
        _overlay(view, payg, "pay-as-you-go", title, "Share of the base", percent=True),
        _table(view, payg, title, run.years, run.year_name, unit=_POINTS),
        Table(f"Level rate ({_POINTS.name})", header, lines, notes=[note], strong=[0]),
        _overlay(view, "financing.fund", "fund", "Fund under the level rate", view.about.currency),
    ]
    return Section("financing", "Financing", blocks)


def _curves(view: Contrast, figure: str, name: str, title: str, unit: str) -> list[Block]:
    levels = _overlay(view, figure, name, title, unit)
    if not view.rows(view.comparison.yearly, figure)["difference"].any():
        return [levels, Text("No variant changes this.")]
    title += ": difference from the baseline"
    return [levels, _overlay(view, figure, f"{name}-differences", title, unit, differences=True)]


def _overlay(view: Contrast, figure: str, name: str, title: str, unit: str, **how: bool) -> Block:
    rows = view.rows(view.comparison.yearly, figure)
    if figure.startswith(("cashflow.", "waits.")):
        rows = view.run.in_whole_years(rows)
    draw = partial(plot_overlay, rows, view.baseline, unit=unit, **how)  # type: ignore[arg-type]
    return chart(name, title, draw, note=view.run.with_bands(""), size=SIZE)


def _table(
    view: Contrast,
    figure: str,
    title: str,
    times: Sequence[int],
    heading: Callable[[int], str],
    money: bool = False,
    unit: Unit | None = None,
) -> Table:
    rows = view.rows(view.comparison.yearly, figure)
    unit = unit or unit_for(rows[["baseline", "variant"]].abs().max(axis=None), least=10)
    parts = {name: part.set_index("time") for name, part in rows.groupby("scenario", sort=False)}
    first = next(iter(parts.values()))
    times = [time for time in times if time in first.index]
    lines: list[list[Cell]] = [
        [view.baseline, *(view.level(first.loc[time], unit.size) for time in times)],
        *(
            [name, *(view.difference(part.loc[time], unit.size) for time in times)]
            for name, part in parts.items()
        ),
    ]
    caption = f"{title}: the baseline, then differences{bracketed(view.units(unit, money))}"
    return Table(caption, ["", *map(heading, times)], lines, strong=[0])


def _by_state(view: Contrast) -> Table:
    run, time = view.run, view.run.dates[-1]
    states, yearly = run.result.model.living_states, view.comparison.yearly
    cells = yearly[yearly["time"] == time].set_index(["scenario", "figure"])

    def line(name: str) -> list[pd.Series]:
        return [cells.loc[name, f"count.{state}"] for state in states]

    lines: list[list[Cell]] = [
        [view.baseline, *map(view.level, line(view.variants[0]))],
    ]
    for name in view.variants:
        lines.append([name, *map(view.difference, line(name))])
    caption = f"People in each state {run.on_date(time)}: the baseline, then differences"
    return Table(caption, ["", *map(run.label, states)], lines, strong=[0])
