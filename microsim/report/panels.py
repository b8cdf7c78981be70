"""Charts made of small panels, one for each transition or state."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.plots.fits import Panel, panels_size, plot_panels
from microsim.report.page import Block, chart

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


def band_edges(low: Floats, high: Floats) -> Floats:
    """The two ends of each band. An open one is drawn as wide as the others."""
    edges = np.array([low, high])
    finite = np.unique(edges[np.isfinite(edges)])
    width = np.median(np.diff(finite)) if len(finite) > 1 else 1.0
    first, last = (finite[0], finite[-1]) if len(finite) else (1.0, 0.0)
    return np.clip(edges, first - width, last + width)
