"""A tornado chart: how far each assumption moves one figure, the widest first."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes

from microsim.plots import style
from microsim.plots.style import FONT, INK, Z95

_DOWN, _UP = style.series_colour(0), style.series_colour(1)


class Swing(NamedTuple):
    """The `change` in the figure when the assumption `name` takes one `setting`."""

    name: str
    setting: str
    change: float
    se: float = 0.0


def tornado_size(names: int) -> tuple[float, float]:
    return style.SIZE[0], 0.9 + 0.42 * names


def plot_tornado(swings: Sequence[Swing], unit: str, *, ax: Axes | None = None) -> Axes:
    """Swings of one name share a row. The farthest on each side is labelled with its setting."""
    rows: dict[str, list[Swing]] = {}
    for swing in swings:
        rows.setdefault(swing.name, []).append(swing)
    ends = {name: [0.0, *(swing.change for swing in row)] for name, row in rows.items()}
    names = sorted(rows, key=lambda name: min(ends[name]) - max(ends[name]))
    ax = style.axes(ax, tornado_size(len(names)))
    for place, name in enumerate(names):
        labelled = set()
        for swing in sorted(rows[name], key=lambda each: -abs(each.change)):
            up, reach = swing.change >= 0, Z95 * swing.se
            ax.barh(place, swing.change, 0.6, color=_UP if up else _DOWN, edgecolor="white")
            if reach:
                ax.errorbar(swing.change, place, xerr=reach, color=INK, linewidth=1)
            if up not in labelled:
                labelled.add(up)
                _label(ax, swing.setting, swing.change + (reach if up else -reach), place, up)
    ax.use_sticky_edges = False
    ax.margins(x=0.2)
    style.named_rows(ax, names, 34)
    style.amount_axis(ax.xaxis, unit, ticks=5)
    return ax


def _label(ax: Axes, text: str, x: float, y: float, right: bool) -> None:
    ax.annotate(
        style.wrap(text, 16, 1),
        (x, y),
        (4 if right else -4, 0),
        textcoords="offset points",
        ha="left" if right else "right",
        va="center",
        color=style.MUTED,
        fontsize=FONT - 1,
        parse_math=False,
    )
