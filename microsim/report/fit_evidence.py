"""The sections that set a fitted model against its data."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.estimation.fit import Fit
from microsim.plots.fits import Curve, Panel, panels_size, plot_panels
from microsim.plots.style import Z95
from microsim.report.fit_parameters import Label, move_name
from microsim.report.numbers import number
from microsim.report.page import Block, Section, Table, chart

PANELS = 12
"""The most in one figure."""
MOST_PANELS = 8 * PANELS
CLOCK_NAMES = {
    "age": "Age",
    "duration": "Years in the state",
    "calendar": "Year",
    "time since first seen": "Years since first seen",
}


def charts(
    name: str, title: str, panels: Sequence[Panel], y_name: str, note: str = ""
) -> list[Block]:
    """As many figures as the panels need; none if there are none."""
    if len(panels) > MOST_PANELS:
        note += f" Only the first {MOST_PANELS} of {len(panels):,} panels are drawn."
        panels = panels[:MOST_PANELS]
    pages = [panels[first : first + PANELS] for first in range(0, len(panels), PANELS)]
    return [
        chart(
            f"{name}-{k + 1}" if k else name,
            f"{title}, continued" if k else title,
            partial(plot_panels, page, y_name),
            note=note,
            size=panels_size(len(page)),
        )
        for k, page in enumerate(pages)
    ]


def columns(table: pd.DataFrame, *names: str) -> list[Floats]:
    return [table[name].to_numpy(dtype=float) for name in names]


def clock_name(clock: str) -> str:
    return CLOCK_NAMES.get(clock, clock)


def evidence_section(fit: Fit, label: Label) -> Section:
    makers = {"curves": _curves, "prevalence": _prevalence, "moves": _moves}
    found = [(make, fit.tables[name]) for name, make in makers.items() if name in fit.tables]
    compared = [(make, table) for make, table in found if len(table) and "observed" in table]
    blocks = [block for make, table in compared for block in make(table, label)]
    return Section("evidence", "The model against the data", blocks)


def _curves(table: pd.DataFrame, label: Label) -> list[Block]:
    panels = []
    for (name, clock), rows in table.groupby(["curve", "clock"], sort=False):
        time, fitted, seen, lower, upper = columns(
            rows, "time", "fitted", "observed", "lower", "upper"
        )
        curves = [
            Curve("Fitted", time, fitted),
            Curve("Observed", time, seen, lower, upper, "points"),
        ]
        ends = name.removeprefix("Cumulative hazard, ").split(" → ")
        panels.append(Panel(" → ".join(map(label, ends)), clock_name(clock), curves))
    by_move = table["curve"].str.contains(" → ").all()
    y_name, estimator = (
        ("Cumulative hazard", "Nelson-Aalen") if by_move else ("Survival", "Kaplan-Meier")
    )
    note = (
        f"The observed curve is the {estimator} estimate, which assumes no law, with its 95 % "
        "interval at each point. The fitted curve is averaged over the same people at risk."
    )
    return charts("curves", f"{y_name}: fitted and observed", panels, y_name, note)


def _prevalence(table: pd.DataFrame, label: Label) -> list[Block]:
    panels = []
    for (clock, state), rows in table.groupby(["clock", "state"], sort=False):
        time, expected, seen = columns(rows, "time", "expected", "observed")
        curves = [
            Curve("Expected", time, 100 * expected),
            Curve("Observed", time, 100 * seen, look="points"),
        ]
        panels.append(Panel(label(state), clock_name(clock), curves))
    note = (
        "For exact histories, the Aalen-Johansen estimate. For a panel, the share of those who "
        "were seen in a known state at a visit."
    )
    return charts("prevalence", "Prevalence: expected and observed", panels, "Per cent", note)


def _moves(table: pd.DataFrame, label: Label) -> list[Block]:
    cells = table[["from", "to", "observed", "expected"]].itertuples(index=False)
    rows = [
        [move_name(source, target, label), number(seen, digits=7).value, f"{expected:,.1f}"]
        for source, target, seen, expected in cells
    ]
    return [Table("Moves: observed and expected", ["", "Observed", "Expected"], rows)]


def first_look_section(look: Fit | None, label: Label) -> Section:
    blocks: list[Block] = []
    if look is not None:
        note = (
            "Constant in each band, with ± 1.96 standard errors. Among the stays that end within "
            "the time observed: the data says nothing of how longer ones end."
        )
        chances, waits = first_look_panels(look, label)
        blocks += charts(
            "first-look-probabilities", "Where a stay ends", chances, "Probability", note
        )
        note += " Two humps call for a mixture."
        blocks += charts("first-look-durations", "How long a stay lasts", waits, "Density", note)
    return Section("first-look", "A first look, with no law assumed", blocks)


def first_look_panels(look: Fit, label: Label) -> tuple[list[Panel], list[Panel]]:
    """Of where stays end, and of how long they last."""
    chances = _steps(look.tables["probabilities"], "age_", "value", "Age at entry", label)
    waits = _steps(look.tables["durations"], "", "density", CLOCK_NAMES["duration"], label)
    return list(chances), list(waits)


def _steps(
    table: pd.DataFrame, prefix: str, name: str, x_name: str, label: Label
) -> Iterator[Panel]:
    for (source, target), rows in table.groupby(["from", "to"], sort=False):
        low, high, value, se = columns(rows, f"{prefix}low", f"{prefix}high", name, "se")
        bars = Curve("", band_edges(low, high), value, value - Z95 * se, value + Z95 * se, "bars")
        yield Panel(move_name(source, target, label), x_name, [bars])


def band_edges(low: Floats, high: Floats) -> Floats:
    """The two ends of each band. An open one is drawn as wide as the others."""
    edges = np.array([low, high])
    finite = np.unique(edges[np.isfinite(edges)])
    width = np.median(np.diff(finite)) if len(finite) > 1 else 1.0
    first, last = (finite[0], finite[-1]) if len(finite) else (1.0, 0.0)
    return np.clip(edges, first - width, last + width)
