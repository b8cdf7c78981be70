"""A comparison year by year: each figure under every policy, and each variant's difference."""

from functools import partial

import numpy as np
import pandas as pd

from microsim.plots.comparisons import SIZE, plot_overlay
from microsim.report.comparison.view import ComparisonView, unit_of
from microsim.report.numbers import Unit
from microsim.report.page import Block, Cell, Section, Table, Text, chart
from microsim.report.run.financing import OF_BASE
from microsim.report.run.queue import compared_yearly
from microsim.report.wording import with_unit

_DURING = ("cashflow.", "waits.", "dependent_years", "financing.pay_as_you_go")
"""How the figures begin that are for a year. The others are for a date."""


def yearly_sections(view: ComparisonView) -> list[Section]:
    return [
        Section("queue", "Places and waiting lists", _queues(view)),
        Section("people", "People", _people(view)),
        Section("cashflows", "Spending", _spending(view)),
        Section("financing", "Financing", _financing(view)),
    ]


def _queues(view: ComparisonView) -> list[Block]:
    blocks: list[Block] = []
    yearly = view.comparison.yearly
    known = yearly["figure"][yearly["scenario"].isin(view.variants)].unique()
    for k, (figure, title, unit) in enumerate(compared_yearly(view.run, known), 1):
        blocks += [_overlay(view, figure, f"queue-{k}", title, unit), _table(view, figure, title)]
    return blocks


def _people(view: ComparisonView) -> list[Block]:
    """Those with the allowance are shown if they change in a way of their own."""
    whom, beneficiaries = view.run.counted, "total.beneficiaries"
    figure, title = f"total.{whom}", f"{whom.capitalize()} people"
    blocks = [
        *_curves(view, figure, whom, title, "People"),
        _table(view, figure, title),
        _by_state(view),
    ]
    own, usual = (_rows(view, name)["difference"].to_numpy() for name in (beneficiaries, figure))
    if len(own) and not (len(own) == len(usual) and np.allclose(own, usual)):
        title = "People with the allowance"
        blocks += [
            _overlay(view, beneficiaries, "beneficiaries", title, "People"),
            _table(view, beneficiaries, title),
        ]
    if whom == "dependent":
        blocks.append(_table(view, "dependent_years", "Years of dependency lived in the year"))
    return blocks


def _spending(view: ComparisonView) -> list[Block]:
    blocks: list[Block] = []
    unit = f"{view.about.currency or 'Amount'} in the year"
    for k, name in enumerate(view.cashflows, 1):
        figure, title = f"cashflow.{name}", view.run.label(name)
        if len(_rows(view, figure)):
            blocks += _curves(view, figure, f"cashflow-{k}", title, unit)
            blocks.append(_table(view, figure, f"{title}, undiscounted"))
    return blocks


def _financing(view: ComparisonView) -> list[Block]:
    rates = view.rows(view.comparison.totals, "level_rate")
    if rates.empty:
        return []
    payg, title = "financing.pay_as_you_go", "Pay-as-you-go contribution rate"
    lines: list[list[Cell]] = [[view.baseline, view.level(rates.iloc[0], 0.01), ""]]
    lines += [
        [row["scenario"], view.level(row, 0.01, "variant"), view.difference(row, 0.01)]
        for _, row in rates.iterrows()
    ]
    note = "The one rate that pays for the whole run, and leaves its fund empty at the end."
    note += " A fund below 0 borrows at the same interest."
    header = ["", "Rate", "Difference"]
    return [
        _overlay(view, payg, "pay-as-you-go", title, "Share of the base", percent=True),
        _table(view, payg, title, OF_BASE),
        Table(with_unit("Level rate", OF_BASE.name), header, lines, notes=[note], strong=[0]),
        _overlay(view, "financing.fund", "fund", "Fund under the level rate", view.about.currency),
    ]


def _rows(view: ComparisonView, figure: str) -> pd.DataFrame:
    return view.rows(view.comparison.yearly, figure)


def _curves(view: ComparisonView, figure: str, name: str, title: str, unit: str) -> list[Block]:
    levels = _overlay(view, figure, name, title, unit)
    if not _rows(view, figure)["difference"].any():
        return [levels, Text("No variant changes this.")]
    title += ": difference from the baseline"
    return [levels, _overlay(view, figure, f"{name}-differences", title, unit, differences=True)]


def _overlay(
    view: ComparisonView, figure: str, name: str, title: str, unit: str, **how: bool
) -> Block:
    rows = _rows(view, figure)
    if figure.startswith(("cashflow.", "waits.")):
        rows = view.run.in_whole_years(rows)
    draw = partial(plot_overlay, rows, view.baseline, unit=unit, **how)  # type: ignore[arg-type]
    return chart(name, title, draw, note=view.run.with_bands(""), size=SIZE)


def _table(view: ComparisonView, figure: str, title: str, unit: Unit | None = None) -> Table:
    rows = _rows(view, figure)
    unit, run = unit or unit_of(rows), view.run
    during = figure.startswith(_DURING)
    times, heading = (run.years, run.year_name) if during else (run.dates, run.date_name)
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
    caption = f"{title}: the baseline, then differences"
    caption = with_unit(caption, unit.of(view.currency_of(figure)))
    return Table(caption, ["", *map(heading, times)], lines, strong=[0])


def _by_state(view: ComparisonView) -> Table:
    run, time = view.run, view.run.dates[-1]
    states, yearly = run.result.model.living_states, view.comparison.yearly
    cells = yearly[yearly["time"] == time].set_index(["scenario", "figure"])

    def line(name: str) -> list[pd.Series]:
        return [cells.loc[name, f"count.{state}"] for state in states]

    lines: list[list[Cell]] = [[view.baseline, *map(view.level, line(view.variants[0]))]]
    for name in view.variants:
        lines.append([name, *map(view.difference, line(name))])
    caption = f"People in each state {run.on_date(time)}: the baseline, then differences"
    return Table(caption, ["", *map(run.label, states)], lines, strong=[0])
