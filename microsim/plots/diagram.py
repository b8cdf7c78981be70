"""The state diagram.

The living states stand in a line, in the model's order. Neighbours are joined by straight arrows
and the others by arcs on one side; the deaths are a bar on the other. So no arrow crosses a box.
A long line of states runs down the page instead of across it.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path

from microsim.model.model import Model, Transition
from microsim.plots import style
from microsim.plots.style import FONT, INK, Labels, label_of

Point = tuple[float, float]
"""In inches: along the line of states, then across it, towards the arcs."""

_MOST_ACROSS = 6
_LOOKS: dict[str, tuple[str, Literal["-", "--"]]] = {
    "Transition by intensity": (INK, "-"),
    "Transition by probability and sojourn": ("#0072b2", "--"),
}


class _Box(NamedTuple):
    along: float
    across: float
    length: float
    depth: float


class _Layout:
    def __init__(self, model: Model) -> None:
        self.living, self.moves = model.living_states, model.transitions
        self.upright = len(self.living) > _MOST_ACROSS
        self.pitch = 0.6 if self.upright else min(7.3 / len(self.living), 2.4)
        self.length, self.depth = (0.34, 1.9) if self.upright else (0.76 * self.pitch, 0.66)
        self.boxes = {
            state: _Box(k * self.pitch, 0, self.length, self.depth)
            for k, state in enumerate(self.living)
        }
        self._place_deaths([state for state in model.states if state not in self.living])
        self.arcs = [move for move in self.moves if abs(self.steps(move)) > 1]
        self.longest = max((abs(self.steps(move)) for move in self.arcs), default=0)

    def _place_deaths(self, deaths: Sequence[str]) -> None:
        """Each death has a length for its arrows, and lies near the states that they come from."""
        starts = {
            death: [self.boxes[m.source].along for m in self.moves if m.target == death] or [0.0]
            for death in deaths
        }
        span, gap = (len(self.living) - 1) * self.pitch + self.length, 0.2
        least, depth = (0.35, 1.1) if self.upright else (0.9, 0.45)
        spare = max(span + gap - len(deaths) * (least + gap), 0)
        across = -(self.depth + depth) / 2 - (0.55 if len(deaths) == 1 else 1.1)
        edge = (span - self.length + gap - spare - len(deaths) * (least + gap)) / 2
        for death in sorted(deaths, key=lambda death: float(np.mean(starts[death]))):
            length = least + spare * len(starts[death]) / sum(map(len, starts.values()))
            self.boxes[death] = _Box(edge + length / 2, across, length, depth)
            edge += length + gap

    def steps(self, move: Transition) -> int:
        """How far along the line a move goes; 0 for a death."""
        if move.target not in self.living:
            return 0
        return self.living.index(move.target) - self.living.index(move.source)

    def on_page(self, along: float, across: float) -> tuple[float, float]:
        return (-across, -along) if self.upright else (along, across)

    def limits(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """Of x and of y, with the page's full width so that the text keeps its size."""
        corners = [
            self.on_page(box.along + side * box.length / 2, box.across + side * box.depth / 2)
            for box in self.boxes.values()
            for side in (-1, 1)
        ]
        corners.append(self.on_page(0, self.depth / 2 + self._rise(self.longest) + 0.08))
        low, high = np.min(corners, axis=0) - 0.06, np.max(corners, axis=0) + 0.06
        spare = max(style.SIZE[0] - (high[0] - low[0]), 0) / 2
        return (low[0] - spare, high[0] + spare), (low[1], high[1])

    def route(self, move: Transition) -> list[Point]:
        """The two ends of a straight arrow, or the four points of a cubic curve."""
        source, target, steps = self.boxes[move.source], self.boxes[move.target], self.steps(move)
        if steps == 0:
            return self._to_death(source, move.target)
        if abs(steps) == 1:
            back = any((m.target, m.source) == (move.source, move.target) for m in self.moves)
            across, edge = 0.12 * steps * back, steps * self.length / 2
            return [(source.along + edge, across), (target.along - edge, across)]
        first, last = self._port(move, move.source), self._port(move, move.target)
        # A cubic curve rises three quarters of the way to its control points.
        edge, lean = self.depth / 2, 0.1 * (last - first)
        top = edge + (self._rise(abs(steps)) - 0.14 * (steps < 0)) / 0.75
        return [(first, edge), (first + lean, top), (last - lean, top), (last, edge)]

    def _rise(self, steps: int) -> float:
        return 0.2 + (steps - 1) * min(0.34, 2.6 / self.longest) if steps else 0.0

    def _to_death(self, source: _Box, death: str) -> list[Point]:
        """Straight to the bar if it faces all its sources; else spread along it, in their order."""
        bar, along = self.boxes[death], source.along
        starts = sorted(self.boxes[m.source].along for m in self.moves if m.target == death)
        if max(abs(start - bar.along) for start in starts) > bar.length / 2 - 0.1:
            along = bar.along + bar.length * ((starts.index(along) + 0.5) / len(starts) - 0.5)
        return [(source.along, -self.depth / 2), (along, bar.across + bar.depth / 2)]

    def _port(self, move: Transition, state: str) -> float:
        """Where an arc meets a box: in the order that nests short arcs inside long ones."""

        def order(arc: Transition) -> tuple[bool, float]:
            away = self.steps(arc) * (1 if arc.source == state else -1)
            height = abs(away) - 0.5 * (self.steps(arc) < 0)
            return away > 0, -height if away > 0 else height

        places = sorted(order(arc) for arc in self.arcs if state in (arc.source, arc.target))
        gap = min(0.17, 0.85 * self.length / len(places))
        return self.boxes[state].along + gap * (places.index(order(move)) - (len(places) - 1) / 2)


def diagram_size(model: Model) -> tuple[float, float]:
    """The figure, in inches, that the diagram is drawn for."""
    (left, right), (bottom, top) = _Layout(model).limits()
    return right - left, top - bottom + 0.35


def plot_states(model: Model, *, labels: Labels = None, ax: Axes | None = None) -> Axes:
    """The states and their transitions: solid by intensity, dashed by probability and sojourn."""
    layout, colours = _Layout(model), style.state_colours(model)
    ax = style.axes(ax, diagram_size(model))
    for state, box in layout.boxes.items():
        _draw_box(ax, layout, box, label_of(state, labels), colours[state])
    kinds: dict[str, Artist] = {}
    for move in model.transitions:
        kind = list(_LOOKS)[move.hazard is None]
        colour, dashes = _LOOKS[kind]
        _draw_arrow(ax, layout, move, colour, dashes)
        kinds[kind] = Line2D([], [], color=colour, linestyle=dashes, linewidth=1.2)
    xlim, ylim = layout.limits()
    ax.set(xlim=xlim, ylim=ylim, aspect="equal", xticks=[], yticks=[])
    ax.set_axis_off()
    style.legend(ax, [(kinds[kind], kind) for kind in _LOOKS if kind in kinds], handlelength=2.4)
    return ax


def _draw_box(ax: Axes, layout: _Layout, box: _Box, label: str, colour: str) -> None:
    x, y = layout.on_page(box.along, box.across)
    width, height = (box.depth, box.length) if layout.upright else (box.length, box.depth)
    corner, shape = (x - width / 2, y - height / 2), "round,pad=0,rounding_size=0.07"
    ax.add_artist(FancyBboxPatch(corner, width, height, boxstyle=shape, color=colour, lw=0))
    text, size = _fit(label, width, height)
    ink = INK if np.dot(to_rgb(colour), (0.3, 0.59, 0.11)) > 0.58 else "white"
    ax.text(x, y, text, ha="center", va="center", color=ink, size=size, parse_math=False)


def _fit(label: str, width: float, height: float) -> tuple[str, float]:
    """The largest type in which the label fits its box with no word broken or lost."""
    for size in (FONT + 0.5, FONT - 0.5, FONT - 1.5, FONT - 2.5):
        letters, lines = int(72 * width / (0.64 * size)), int(72 * height / (1.25 * size))
        text = style.wrap(label, letters, max(lines, 1))
        if text.split() == label.split():
            break
    return text, size


def _draw_arrow(ax: Axes, layout: _Layout, move: Transition, colour: str, dashes: str) -> None:
    points = np.array([layout.on_page(*point) for point in layout.route(move)])
    codes = [Path.MOVETO, *[Path.CURVE4] * 3] if len(points) == 4 else None
    width = 1.2 if len(layout.arcs) <= 30 else 0.5
    # The head is drawn apart, or it would be dashed too.
    heading = (points[-1] - points[-2]) / np.linalg.norm(points[-1] - points[-2])
    tip = points[-1].copy()
    points[-1] -= 0.07 * heading
    ax.add_artist(PathPatch(Path(points, codes), fill=False, color=colour, ls=dashes, lw=width))
    side = 0.025 * (1 + width / 2) * np.array([-heading[1], heading[0]])
    base = tip - 0.1 * heading
    ax.add_artist(Polygon([tip, base + side, base - side], color=colour, linewidth=0))
