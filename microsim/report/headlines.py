"""The few figures at the top of a run's report."""

from microsim.report.numbers import unit_for
from microsim.report.page import Headline
from microsim.report.persons import figure_name
from microsim.report.reading import Reading

MOST = 6


def headlines(run: Reading) -> list[Headline]:
    """Totals for an open population, whose averages per person mean little; else those averages."""
    return (_totals(run) if run.is_open else _per_person(run))[:MOST]


def _totals(run: Reading) -> list[Headline]:
    result, found = run.result, []
    name, whom = ("dependent", "Dependent people")
    if not result.model.dependent_states:
        name, whom = ("living", "People alive")
    rows = run.total(name)
    for time in sorted({run.dates[0], run.dates[-1]}):
        figure = rows.loc[time]
        found.append(_large(run, f"{whom} {run.on_date(time)}", figure["count"], figure["se"]))
    for flow, rows in result.cashflows.groupby("name", sort=False):
        for time in sorted({run.years[0], run.years[-1]}):
            figure = rows.set_index("time").loc[time]
            label = f"{run.label(flow)} in {run.year_name(time).lower()}"
            found.append(_large(run, label, figure["amount"], figure["se"], run.about.currency))
    return found


def _per_person(run: Reading) -> list[Headline]:
    result = run.result

    def in_years(name: str) -> Headline:
        value, se = getattr(result, name)
        return Headline(figure_name(run, name), run.number(value, se, 4), "years")

    found = [in_years("life_expectancy")]
    if result.model.dependent_states:
        chance = run.percent(*result.chance_of_dependency, 3)
        found += [
            in_years("dependent_years"),
            Headline(figure_name(run, "chance_of_dependency"), chance),
        ]
    for name, (value, se) in result.present_value.items():
        label = f"{run.label(name)}: present value per person"
        found.append(_large(run, label, value, se, run.about.currency))
    return found


def _large(run: Reading, label: str, value: float, se: float, currency: str = "") -> Headline:
    unit = unit_for(value)
    figure = run.number(value / unit.size, se / unit.size, 3 if unit.name else 4)
    return Headline(label, figure, f"{unit.name} {currency}".strip())
