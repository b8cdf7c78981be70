"""The estimation of Lepez, Roganova and Flahault, repeated on synthetic histories."""

from typing import Any

import numpy as np
import pandas as pd

from microsim.errors import unannounced
from microsim.estimation.first_look import first_look
from microsim.estimation.fit import Fit
from microsim.estimation.likelihood import fit
from microsim.estimation.likelihood.stability import stability
from microsim.estimation.observations import read_observations
from microsim.model.model import Model
from microsim.plots.fits import Curve
from microsim.report.fit.first_look import first_look_panels
from microsim.report.fit.parameters import parameter_rows
from microsim.report.numbers import significant
from microsim.report.page import Block, Cell, Table, Text
from microsim.report.panels import charts
from microsim.scenario.papers.gir import density
from microsim.scenario.papers.sources import (
    GIR_PEOPLE,
    freed,
    gir_histories,
    label,
    move_label,
    published,
    warning_texts,
)

SHORTER = (3.5, 3.0)


def on_synthetic_histories(seed: int) -> list[Block]:
    truth = published("gir-trajectories")
    template, printed = freed(truth)
    data = read_observations(gir_histories(truth, seed), {"age": "age"})
    options: dict[str, Any] = {"scheme": "exact", "seed": seed}
    with unannounced():
        found, look = fit(template, data, **options), first_look(template, data)
        drifts = stability(template, data, SHORTER, **options)
    return [
        Text(
            f"The APA records are private. Everything in this section is synthetic: {GIR_PEOPLE:,} "
            "lives drawn from the printed laws, who enter evenly over four years, at illustrative "
            "ages and levels. It shows what the method can recover, and nothing about France.",
            "warning",
        ),
        _moves(truth, found),
        *_first_look(truth, look),
        *_recovered(found, printed, drifts),
        *warning_texts("The fit on four years", found),
    ]


def _moves(truth: Model, found: Fit) -> Table:
    counts = found.tables["moves"]["observed"]
    rows = [
        [move_label(move), f"{count:,.0f}", f"{count / counts.sum():.1%}"]
        for move, count in zip(truth.transitions, counts, strict=True)
    ]
    note = (
        f"There are {counts.sum():,.0f} in all. The paper saw more than 27,000; the number depends "
        "on when people enter, which it does not print."
    )
    header = ["", "Moves", "Share"]
    return Table("Moves seen, synthetic (their Figure 2)", header, rows, notes=[note])


def _first_look(truth: Model, look: Fit) -> list[Block]:
    chances, waits = first_look_panels(look, label)
    moves = {move_label(move): move for move in truth.transitions}
    for k, panel in enumerate(waits):
        (bars,) = panel.curves
        durations = np.linspace(1e-3, bars.x.max(), 200)
        law = density(moves[panel.title], durations)
        line = Curve("Printed law", durations, law / np.trapezoid(law, durations))
        waits[k] = panel._replace(curves=[bars._replace(label="Synthetic data"), line])
    note = (
        "Constant in each band, with ± 1.96 standard errors, among the stays that end within the "
        "time observed. Long stays are left out, so these are not the chances of their Table 1."
    )
    title = "The next state with no law assumed, synthetic (their Figure 4)"
    blocks = charts("gir-look-chances", title, chances, "Probability", note)
    note = "Waits before death have two humps, and the others one. Hence the paper's mixtures."
    title = "The wait with no law assumed, synthetic (their Figures 5 and 6)"
    return [*blocks, *charts("gir-look-waits", title, waits, "Density", note)]


def _recovered(found: Fit, printed: list[float], drifts: pd.DataFrame) -> list[Block]:
    table = found.parameters
    shorter = [drifts[drifts["censored_at"] == years]["value"].to_numpy() for years in SHORTER]
    rows: list[list[Cell]] = [
        [
            name,
            significant(printed[k]),
            value,
            interval,
            *(significant(each[k], 3) for each in shorter),
        ]
        for k, (name, value, _, interval) in enumerate(parameter_rows(table, label))
    ]
    header = ["", "Printed", "Estimate", "95 % interval", *(f"On {y:g} years" for y in SHORTER)]
    inside = ((table["lower"] <= printed) & (table["upper"] >= printed)).sum()
    kept = [((table["lower"] <= each) & (table["upper"] >= each)).sum() for each in shorter]
    return [
        Table(
            "The 36 parameters, estimated on synthetic data (their Tables 1 and 2)", header, rows
        ),
        Text(
            f"{inside} of the {len(table)} intervals hold the printed value. The paper finds very "
            f"similar results when observation stops after {SHORTER[0]:g} or {SHORTER[1]:g} years. "
            f"Here, {kept[0]} and {kept[1]} of those estimates stay inside the intervals of the "
            "full fit. The second hump of the waits before death lies between three and four "
            "years, so a shorter study sees little of it."
        ),
    ]
