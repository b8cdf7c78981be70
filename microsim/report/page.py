"""What every report is made of: sections of text, tables and charts, on one self-contained page."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import ClassVar, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import style as matplotlib_style
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from microsim.plots.style import SIZE
from microsim.report.about import About
from microsim.report.numbers import Number, number, unit_for

DPI = 170
HALF = (4.4, 3.4)
"""The size of each chart of a Pair, in inches."""
MOST_HEADLINES = 6

Cell = str | Number


@dataclass(frozen=True)
class Text:
    kind: ClassVar[str] = "text"
    text: str
    tone: str = "plain"
    """Or "good" or "warning", which set it in a box, or "heading"."""


@dataclass(frozen=True)
class Table:
    """The first cell of each row is its heading."""

    kind: ClassVar[str] = "table"
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    _: KW_ONLY
    notes: Sequence[str] = ()
    strong: Sequence[int] = ()
    """The rows that are totals."""

    @property
    def has_errors(self) -> list[bool]:
        """By column."""
        columns = ([row[k] for row in self.rows] for k in range(len(self.header)))
        return [any(isinstance(cell, Number) and cell.se for cell in cells) for cells in columns]


class Entry(NamedTuple):
    term: str
    lines: Sequence[str]


@dataclass(frozen=True)
class Entries:
    """Terms and what is said of each, followed by the source that they share."""

    kind: ClassVar[str] = "entries"
    entries: Sequence[Entry]
    credit: str | None = None
    """Empty if none was given; None if none is called for."""


@dataclass(frozen=True)
class Chart:
    kind: ClassVar[str] = "chart"
    name: str
    """Of its file, so never a user's text."""
    title: str
    png: bytes
    note: str = ""

    @property
    def uri(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


@dataclass(frozen=True)
class Pair:
    """Charts side by side, where the page is wide enough."""

    kind: ClassVar[str] = "pair"
    charts: Sequence[Chart]


Block = Text | Table | Entries | Chart | Pair


class Section(NamedTuple):
    name: str
    title: str
    blocks: Sequence[Block]
    """A section with none is left out."""


class Headline(NamedTuple):
    label: str
    number: Number
    unit: str = ""


def amount_headline(
    label: str, value: float, se: float | None, currency: str = "", digits: int = 4
) -> Headline:
    """In millions or billions, if it is that large."""
    unit = unit_for(value)
    figure = number(value / unit.size, se and se / unit.size, digits=digits)
    return Headline(label, figure, unit.of(currency))


def chart(
    name: str,
    title: str,
    draw: Callable[..., object],
    *,
    note: str = "",
    size: tuple[float, float] = SIZE,
) -> Chart:
    """`draw` is called with `ax`. Neither pyplot nor the user's matplotlib settings have a part."""
    png = io.BytesIO()
    with matplotlib_style.context("default"):
        figure = Figure(
            figsize=size, dpi=DPI, layout=ConstrainedLayoutEngine(h_pad=0.07, w_pad=0.07)
        )
        draw(ax=figure.add_subplot())
        figure.savefig(png, format="png", metadata={"Title": title})
    return Chart(name, title, png.getvalue(), note)


def write_report(
    folder: Path,
    about: About,
    sections: Sequence[Section],
    *,
    subtitle: str,
    warnings: Iterable[str],
    headlines: Sequence[Headline],
    key: str,
) -> None:
    """Write `report.html`, one self-contained page, and its charts again as `figures/NAME.png`.

    It opens with the `warnings`, then the `headlines` and the `key` to reading its figures. It
    closes with the provenance.
    """
    entries = [Entry(name, [text]) for name, text in about.provenance.items()]
    provenance = Section("provenance", "Provenance", [Entries(entries)] if entries else [])
    environment = Environment(
        loader=PackageLoader("microsim.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    kept = [section for section in (*sections, provenance) if section.blocks]
    page = environment.get_template("page.html").render(
        about=about,
        subtitle=subtitle,
        warnings=list(dict.fromkeys(warnings)),
        headlines=headlines[:MOST_HEADLINES],
        key=key,
        sections=kept,
    )
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    for block in (block for section in kept for block in section.blocks):
        for each in block.charts if isinstance(block, Pair) else [block]:
            if isinstance(each, Chart):
                (folder / "figures" / f"{each.name}.png").write_bytes(each.png)
    (folder / "report.html").write_text(page, encoding="utf-8")
