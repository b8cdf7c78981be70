"""The section on places and waiting lists, for a run of the queue engine."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from microsim.engines.queue.places import ALL
from microsim.engines.result import Result
from microsim.plots.queues import plot_occupancy, plot_waiting, plot_waits
from microsim.report.numbers import Number
from microsim.report.page import HALF, Block, Cell, Headline, Pair, Section, Table, Text, chart
from microsim.report.run.view import RunView
from microsim.report.wording import years

ON_DATES = {
    "places": "Places",
    "occupied": "Places occupied",
    "waiting": "On the waiting list",
    "in_assessment": "In assessment",
    "unmet_need": "Unmet need",
    "places_needed": "Places needed for the target",
}
IN_YEARS = {
    "requests": "Requests",
    "admissions": "Admissions",
    "deaths_waiting": "Deaths while waiting",
    "withdrawals": "Other waits that end with no place",
    "worsened_waiting": "Worsened while waiting",
    "unmet_need_years": "Years of unmet need",
    "mean_wait": "Mean wait of those admitted, years",
    "share_over_target": "Waits over the target",
}
OVERALL = {
    "requests": "Requests",
    "admissions": "Admitted",
    "deaths_waiting": "Died waiting",
    "still_waiting": "Still waiting",
    "mean_wait": "Mean wait, years",
    "q90_wait": "90 % quantile",
    "share_over_target": "Over the target",
}
_SAMPLED = (
    "All figures are in people. Chance weighs more in a sample, so lists and waits are overstated "
    "in years when demand is close to the number of places."
)
_UNMET = "Unmet need counts those on the list and those in assessment."
_WAITED = (
    "A wait runs from joining the list. The mean is for those admitted in the year, so it leaves "
    "out whoever dies first or is still waiting. The share over the target is of all who join the "
    "list in the year. Deaths and worsening include those in assessment."
)


def queue_section(run: RunView) -> Section:
    tables = run.result.tables
    names = tables["occupancy"]["care"].unique() if "occupancy" in tables else []
    blocks = [block for k, care in enumerate(names) for block in _care(run, k + 1, care)]
    weight = run.result.people * run.result.replications / max(run.result.lives, 1)
    if blocks and weight > 1.01:
        scale = f"Each life stands for {weight:,.4g} people, and the places are scaled to match."
        blocks.insert(0, Text(f"{scale} {_SAMPLED}"))
    if "records" in tables:
        rows = [
            run.row(name, part.set_index("time"), "value", run.years)
            for name, part in tables["records"].groupby("name")
        ]
        blocks += [Table("Recorded by processes", ["", *map(run.year_name, run.years)], rows)]
    return Section("queue", "Places and waiting lists", blocks)


def queue_headlines(run: RunView) -> list[Headline]:
    """For the first state or setting in which anyone waits."""
    if "waits_overall" not in run.result.tables:
        return []
    for care in run.result.tables["waits_overall"]["care"].unique():
        overall = _part(run.result, "waits_overall", care).set_index("measure")
        if overall["value"]["unmet_need_years"] > 0:
            words = {
                "mean_wait": "mean wait of those admitted",
                "deaths_waiting": "deaths while waiting, in all",
            }
            return [
                Headline(
                    f"{run.label(care)}: {text}",
                    _figure(run, measure, *overall.loc[measure, ["value", "se"]]),
                    "years" * (measure == "mean_wait"),
                )
                for measure, text in words.items()
            ]
    return []


def queue_summary(result: Result) -> dict[str, Any]:
    """What `summary.json` gains: the figures of the whole run, for each state or setting."""
    if result.engine != "queue":
        return {}
    found: dict[str, Any] = {}
    for row in result.tables.get("waits_overall", pd.DataFrame()).itertuples():
        if row.region == ALL:
            found.setdefault(row.care, {})[row.measure] = {"value": row.value, "se": row.se}
    return {"replications": result.replications, "queue": found}


def compared_totals(run: RunView) -> dict[str, str]:
    """The figures of the whole run that a comparison shows, with their titles."""
    table = run.result.tables.get("waits_overall")
    return {
        f"waits_overall.{care}.{ALL}.{measure}": f"{run.label(care)}: {IN_YEARS[measure].lower()}"
        for care in ([] if table is None else table["care"].unique())
        for measure in ("unmet_need_years", "deaths_waiting", "mean_wait")
    }


def compared_yearly(run: RunView, figures: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    """Those of a comparison's yearly `figures` that it shows, each with its title and unit."""
    ending = f".{ALL}.occupied"
    for found in (f for f in figures if f.startswith("occupancy.") and f.endswith(ending)):
        care = found.removeprefix("occupancy.").removesuffix(ending)
        for table, measure, unit in (
            ("occupancy", "occupied", "Places"),
            ("occupancy", "waiting", "People"),
            ("waits", "mean_wait", "Years"),
            ("waits", "deaths_waiting", "People in the year"),
        ):
            title = f"{run.label(care)}: {(ON_DATES | IN_YEARS)[measure].lower()}"
            yield f"{table}.{care}.{ALL}.{measure}", title, unit


def on_dates(run: RunView, care: str, dates: Sequence[int]) -> list[list[Cell]]:
    return _by_time(run, _part(run.result, "occupancy", care), ON_DATES, dates)


def _care(run: RunView, number: int, care: str) -> list[Block]:
    label, waits = run.label(care), _part(run.result, "waits", care)
    return [
        Text(label, "heading"),
        *_charts(run, number, care),
        Table(
            f"{label}: places and people",
            ["", *map(run.date_name, run.dates)],
            on_dates(run, care, run.dates),
            notes=[_UNMET, *_target_note(run, care)],
        ),
        Table(
            f"{label}: requests and waits",
            ["", *map(run.year_name, run.years)],
            _by_time(run, waits, IN_YEARS, run.years),
            notes=[_WAITED],
        ),
        *_overall(run, care),
    ]


def _charts(run: RunView, number: int, care: str) -> Iterator[Block]:
    occupancy, waits = (_part(run.result, table, care) for table in ("occupancy", "waits"))
    label, places = run.label(care), partial(plot_occupancy, occupancy)
    note = run.with_bands("On 1 January." if run.result.start else "At each anniversary.")
    yield chart(f"occupancy-{number}", f"{label}: places and occupancy", places, note=note)
    if (waits.query("measure == 'unmet_need_years'")["value"] > 0).any():
        waiting = partial(plot_waiting, occupancy)
        lengths = partial(plot_waits, run.in_whole_years(waits))
        pair = [
            chart(f"waiting-{number}", f"{label}: people who wait", waiting, size=HALF),
            chart(f"waits-{number}", f"{label}: length of the wait", lengths, size=HALF),
        ]
        yield Pair(pair)


def _target_note(run: RunView, care: str) -> list[str]:
    overall = _part(run.result, "waits_overall", care).set_index("measure")["value"]
    if "target" not in overall:
        return []
    return [
        f"The target is that {100 * overall['target_share']:g} % of waits last at most "
        f"{years(overall['target'])}. The places needed are for a first-come list, "
        "with that target met at all earlier dates too."
    ]


def _overall(run: RunView, care: str) -> Iterator[Block]:
    tables, label = run.result.tables, run.label(care)
    regions, states = (
        table[table["care"] == care]
        for table in (tables["waits_overall"], tables["waits_by_state"])
    )
    measures = [measure for measure in OVERALL if (regions["measure"] == measure).any()]

    def rows(table: pd.DataFrame, column: str) -> list[list[Cell]]:
        found: list[list[Cell]] = []
        for name, part in table.groupby(column, sort=False):
            part = part.set_index("measure")
            if part["value"]["requests"] > 0 or column == "region":
                cells = [_figure(run, m, part["value"][m], part["se"][m]) for m in measures]
                found.append(["All" if name == ALL else run.label(name), *cells])
        return found

    header, by_region = ["", *(OVERALL[measure] for measure in measures)], rows(regions, "region")
    by_state = [*rows(states, "state"), by_region[-1]]
    caption = f"{label}: the whole run, by"
    notes = ["The mean and the quantile are for those admitted before the end of the run."]
    total = [len(by_state) - 1]
    yield Table(f"{caption} state at the request", header, by_state, strong=total, notes=notes)
    if len(by_region) > 1:
        yield Table(f"{caption} region", header, by_region, strong=[len(by_region) - 1])


def _part(result: Result, table: str, care: str) -> pd.DataFrame:
    rows = result.tables[table]
    return rows[(rows["care"] == care) & (rows["region"] == ALL)]


def _by_time(
    run: RunView, table: pd.DataFrame, names: Mapping[str, str], times: Sequence[int]
) -> list[list[Cell]]:
    """Measures that are nowhere above 0 are left out, but for the list and its deaths."""
    rows: list[list[Cell]] = []
    for measure, name in names.items():
        part = table[table["measure"] == measure].set_index("time")
        if (part["value"] > 0).any() or measure in ("waiting", "deaths_waiting"):
            values, errors = part["value"], part["se"]
            scale = values.max()
            rows.append(
                [name, *(_figure(run, measure, values[t], errors[t], scale) for t in times)]
            )
    return rows


def _figure(run: RunView, measure: str, value: float, se: float, scale: float = 0.0) -> Number:
    if math.isnan(value):
        return Number("no limit" if measure == "places" else "–")
    if measure.startswith("share_"):
        return run.percent(value, se)
    return run.number(value, se, digits=7, scale=scale)
