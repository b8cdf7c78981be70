"""The section on cash flows: by year, as present values, and from person to person."""

from functools import partial

from microsim.plots.distribution import distribution_size, plot_distribution
from microsim.plots.series import plot_cashflows
from microsim.report.numbers import unit_for
from microsim.report.page import Block, Cell, Section, Table, Text, chart
from microsim.report.run.view import RunView
from microsim.report.wording import with_unit

_STATISTICS = {"mean": "Mean", "deviation": "Standard deviation", "q50": "Median"}


def cashflows_section(run: RunView) -> Section:
    result, about = run.result, run.about
    blocks: list[Block] = []
    if result.present_value:
        draw = partial(
            plot_cashflows,
            run.in_whole_years(result.cashflows),
            labels=about.labels,
            currency=about.currency,
        )
        note = run.yearly_note("Totals for the population, undiscounted.")
        blocks = [
            chart("cashflows", "Cash flows in each year", draw, note=note),
            _yearly(run),
            _present_values(run),
            *_distribution(run),
        ]
    return Section("cashflows", "Costs and other cash flows", blocks)


def _yearly(run: RunView) -> Table:
    flows = run.result.cashflows
    unit = unit_for(flows["amount"].abs().max(), least=10)
    rows = [
        run.row(run.label(name), part.set_index("time"), "amount", run.years, unit.size)
        for name, part in flows.groupby("name", sort=False)
    ]
    caption = with_unit("Cash flows in selected years, undiscounted", unit.of(run.about.currency))
    return Table(caption, ["", *map(run.year_name, run.years)], rows)


def _present_values(run: RunView) -> Table:
    values, people = run.result.present_value, run.result.people
    unit = unit_for(people * max(abs(value) for value, _ in values.values()), least=10)
    each, whole = run.about.currency, unit.of(run.about.currency)
    header = ["", with_unit("Per person followed", each), with_unit("Whole population", whole)]
    rows: list[list[Cell]] = [
        [run.label(name), *(run.number(value * k, se * k) for k in (1, people / unit.size))]
        for name, (value, se) in values.items()
    ]
    columns = 2 if abs(people - 1) < 1e-9 else 3
    note = (
        "Valued at the start, at the interest in the assumptions; undiscounted if there is none. "
        "Nothing is counted after the end of the run or the closing age."
    )
    return Table("Present values", header[:columns], [row[:columns] for row in rows], notes=[note])


def _distribution(run: RunView) -> list[Block]:
    table, about = run.result.distribution, run.about
    if not run.simulated:
        return [
            Text(
                "The exact solver gives only the mean of a present value. Its spread from person "
                "to person (deviation and quantiles) needs a simulation."
            )
        ]
    names = list(run.result.present_value)
    rows: list[list[Cell]] = [
        [
            _STATISTICS.get(statistic, f"{statistic[1:]} % quantile"),
            *(run.number(value, se) for value, se in zip(part["value"], part["se"], strict=True)),
        ]
        for statistic, part in table.groupby("statistic", sort=False)
    ]
    note = "How much the value differs between people: this is not the uncertainty of the mean."
    if run.is_open:
        note += " It includes those who join late and are followed only briefly."
    draw = partial(plot_distribution, table, labels=about.labels, currency=about.currency)
    title, size = "Spread of one person's present value", distribution_size(len(names))
    caption = with_unit("One person's present value", about.currency)
    return [
        chart("present-values", title, draw, note=note, size=size),
        Table(caption, ["", *map(run.label, names)], rows),
    ]
