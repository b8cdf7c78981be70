"""The section that shows where stays end and how long they last, with no law assumed."""

from collections.abc import Iterator

import pandas as pd

from microsim.estimation.fit import Fit
from microsim.plots.fits import Curve, Panel
from microsim.plots.style import Z95
from microsim.report.page import Block, Section
from microsim.report.panels import CLOCK_NAMES, band_edges, charts, columns
from microsim.report.wording import Label, move_name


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
