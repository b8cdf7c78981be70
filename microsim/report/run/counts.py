"""The sections on people: how many, how old, and how many become dependent or die."""

import math
from functools import partial

from microsim.plots import ages, series
from microsim.report.about import Reference
from microsim.report.numbers import Number, number
from microsim.report.page import Block, Cell, Pair, Section, Table, Text, chart
from microsim.report.run.view import RunView
from microsim.report.wording import listing


def dependent_section(run: RunView) -> Section:
    result, about = run.result, run.about
    blocks: list[Block] = []
    if result.model.dependent_states:
        draw = partial(
            series.plot_dependent,
            result.counts,
            result.totals,
            result.model,
            references=[(each.label, each.counts) for each in about.references],
            labels=about.labels,
        )
        note = "The states are stacked, so the top line is their total."
        note += " Points are published counts." * bool(about.references)
        blocks = [
            *_remarks(run),
            chart("dependent", "Dependent people by state", draw, note=run.with_bands(note)),
            _counts_table(run),
            *_references(run),
        ]
    return Section("dependent", "Dependent people", blocks)


def population_section(run: RunView) -> Section:
    """In an open population, the lines of all states would be lost under that of the first."""
    result = run.result
    draw = partial(series.plot_counts, result.counts, result.model, labels=run.about.labels)
    blocks: list[Block] = []
    if not (run.is_open and result.model.dependent_states):
        blocks = [chart("counts", "People alive in each state", draw, note=run.with_bands(""))]
    if not result.model.dependent_states:
        blocks = [*_remarks(run), *blocks, _counts_table(run)]
    return Section("population", "The population", [*blocks, *_pyramids(run), *_prevalence(run)])


def events_section(run: RunView) -> Section:
    events = run.result.events
    title, note = "Onsets and deaths", "An onset is any move into dependency from outside it."
    if not run.result.model.dependent_states:
        events, title, note = events[events["event"] == "deaths"], "Deaths", ""
    rows = [
        run.row(series.EVENT_NAMES[name], part.set_index("time"), "count", run.years)
        for name, part in events.groupby("event", sort=False)
    ]
    draw = partial(series.plot_events, run.in_whole_years(events))
    blocks: list[Block] = [
        chart("events", f"{title} in each year", draw, note=run.yearly_note(note)),
        Table(f"{title} in selected years", ["", *map(run.year_name, run.years)], rows),
    ]
    return Section("events", title, blocks)


def _remarks(run: RunView) -> list[Block]:
    texts = []
    if math.isclose(run.result.people, 1):
        texts.append("The run follows one person, so a count is the chance of being in a state.")
    if not run.whole_years:
        texts.append("People are counted once a year, so a run this short has only its start.")
    return [Text(text) for text in texts]


def _counts_table(run: RunView) -> Table:
    model, counts = run.result.model, run.result.counts.set_index("time")

    def in_state(state: str) -> list[Cell]:
        return run.row(run.label(state), counts[counts["state"] == state], "count", run.dates)

    rows, strong = [in_state(state) for state in model.dependent_states], []
    if len(rows) > 1:
        strong.append(len(rows))
        rows.append(run.row("All dependent", run.total("dependent"), "count", run.dates))
    rows += [in_state(s) for s in model.living_states if s not in model.dependent_states]
    if len(model.living_states) > 1:
        strong.append(len(rows))
        rows.append(run.row("All alive", run.total("living"), "count", run.dates))
    when = "on 1 January" if run.result.start else "by time from the start"
    header = ["", *map(run.date_name, run.dates)]
    return Table(f"People in each state, {when}", header, rows, strong=strong)


def _references(run: RunView) -> list[Block]:
    references = run.about.references
    rows = [_against(run, each, time) for each in references for time in sorted(each.counts)]
    header = ["", "Published", "Projected", "Projected ÷ published"]
    notes = [f"{each.label}: {each.credit or 'no source given'}" for each in references]
    table = Table("Dependent people against published counts", header, rows, notes=notes)
    return [table] if rows else []


def _against(run: RunView, reference: Reference, time: int) -> list[Cell]:
    published, total = reference.counts[time], run.total("dependent")
    cells: list[Cell] = [f"{reference.label}, {run.date_name(time)}", number(published, digits=10)]
    if time not in total.index:
        return [*cells, "outside the run", "–"]
    count, se = total.loc[time, ["count", "se"]]
    ratio = run.number(count / published, se / published, 3) if published else Number("–")
    return [*cells, run.number(count, se), ratio]


def _pyramids(run: RunView) -> list[Block]:
    """A few cohorts make no pyramid: a sentence gives their ages instead."""
    result, table = run.result, run.result.counts_by_age
    if ages.ages_at_once(table) < ages.FEWEST_AGES:
        first = table[(table["time"] == result.start) & (table["count"] > 0)]
        found = listing([str(age) for age in sorted(set(first["age"]))], "or")
        return [Text(f"At the start, everyone is aged {found} in completed years.")]
    times = ages.first_and_last(table)
    draw = partial(
        ages.plot_pyramid, table, result.model, scale_with=times, labels=run.about.labels
    )
    paired = len(times) > 1 and len(result.model.living_states) <= 8
    size = (4.3, 4.4) if paired else (7.2, 4.6)
    charts = [
        chart(name, f"People by age {run.on_date(time)}", partial(draw, time), size=size)
        for name, time in zip(("pyramid-start", "pyramid-end"), times, strict=False)
    ]
    return [Pair(charts)] if paired else list(charts)


def _prevalence(run: RunView) -> list[Block]:
    table, model = run.result.counts_by_age, run.result.model
    if not model.dependent_states or table["age"].nunique() == 1:
        return []
    note = "Ages at which very few people are alive are left out."
    if ages.ages_at_once(table) < ages.FEWEST_AGES:
        note = f"People are followed as they age, over the whole run. {note}"
    note = run.with_bands(note) + " They err on the wide side." * run.simulated
    draw = partial(ages.plot_prevalence, table, model)
    return [chart("prevalence", "Prevalence of dependency by age", draw, note=note)]
