"""The report of a calibration to annual matrices."""

from functools import partial
from pathlib import Path

from microsim.estimation.fit import Fit
from microsim.plots.matrices import plot_errors, plot_generators, plot_probabilities
from microsim.report.about import About
from microsim.report.calibration.frame import write_calibration_report
from microsim.report.numbers import Number, fixed_percent, significant
from microsim.report.page import HALF, Block, Headline, Pair, Section, Table, Text, chart
from microsim.report.wording import move_name

MOST_CHARTED = 12
"""States of origin."""


def write_matrices_report(folder: Path, fit: Fit, about: About) -> None:
    figures = fit.figures
    write_calibration_report(
        folder,
        fit,
        about,
        [_probabilities(fit, about), _errors(fit), _matrices(fit, about), _parameters(fit, about)],
        scope=f"Ages {figures['first_age']} to {figures['last_age']}",
        headlines=[
            Headline("Error on the running product", _percent(figures["error"])),
            Headline("Largest gap in it", _percent(figures["largest_gap"])),
            Headline("Error on the one-year matrices", _percent(figures["annual_error"])),
            Headline("Parameters searched for", Number(f"{fit.degrees:g}")),
        ],
        key=(
            f"An error is the root mean square gap over {figures['probabilities']:,} "
            "probabilities, in percentage points. It comes from solving the finished model's "
            "forward equations, apart from the search."
        ),
    )


def _percent(share: float) -> Number:
    return fixed_percent(share, 2 if share > 0.01 else 3)


def _probabilities(fit: Fit, about: About) -> Section:
    assert fit.model is not None
    table, first = fit.tables["probabilities"], fit.figures["first_age"]
    sources = table["from"].unique()
    blocks: list[Block] = [
        Text(
            "Dots are the matrices and lines are the model. For each state, the first chart "
            f"follows people from age {first}, and the second shows one year at a time."
        )
    ]
    for k, source in enumerate(sources[:MOST_CHARTED], 1):
        draw = partial(plot_probabilities, table, fit.model, source, labels=about.labels)
        name, yearly = about.label(source), partial(draw, annual=True)
        charts = [
            chart(f"running-{k}", f"{name} at {first}: state at each age", draw, size=HALF),
            chart(f"annual-{k}", f"{name} at each age: state a year later", yearly, size=HALF),
        ]
        blocks.append(Pair(charts))
    if len(sources) > MOST_CHARTED:
        blocks.append(Text("The other states are in probabilities.csv."))
    return Section("probabilities", "Target and fitted probabilities", blocks)


def _errors(fit: Fit) -> Section:
    draw = partial(plot_errors, fit.tables["errors"])
    charts = [
        chart("error-running", "On the running product", draw, size=HALF),
        chart("error-annual", "On the one-year matrices", partial(draw, annual=True), size=HALF),
    ]
    text = Text(
        "The running product says little about ages that few people reach. A model can follow it "
        "closely and still be far from the one-year matrices there."
    )
    return Section("errors", "Error by age", [text, Pair(charts)])


def _matrices(fit: Fit, about: About) -> Section:
    table, rescaled = fit.tables["generators"], fit.tables["rescaled_rows"]
    rows = [
        (row.band, row.generator, significant(row.lowest_rate, 2), significant(row.distance, 2))
        for row in table.itertuples()
    ]
    note = "Distance: the most that a probability moves when the negative rates are set to 0."
    header = ["Ages", "Generator", "Lowest rate", "Distance"]
    explained = table[table["reason"].astype(bool)].groupby("reason", sort=False)["band"]
    reasons = [f"{', '.join(bands)}: {reason}." for reason, bands in explained]
    blocks: list[Block] = [
        Text(
            "A matrix has a generator if some constant intensities give it exactly in one year. "
            "One that has none can still be approached."
        ),
        chart("generators", "Lowest rate in each logarithm", partial(plot_generators, table)),
        Table("Generators", header, rows, notes=[*reasons, note]),
    ]
    if len(rescaled):
        sums = [
            (band, about.label(source), significant(total, 10))
            for band, source, total in rescaled.itertuples(index=False)
        ]
        blocks.append(Table("Rows that were divided by their sum", ["Ages", "From", "Sum"], sums))
    return Section("matrices", "The matrices", blocks)


def _parameters(fit: Fit, about: About) -> Section:
    columns = fit.parameters[["from", "to", "name", "value", "note"]]
    rows = [
        (move_name(source, target, about.label) or "All", name, significant(value, 5), note)
        for source, target, name, value, note in columns.itertuples(index=False)
    ]
    notes = [
        "There are no standard errors: matrices do not say how many people they rest on.",
        "Not determined: a large change, which the other parameters make up for, fits as well.",
    ]
    table = Table("Parameters", ["Transition", "Parameter", "Value", "Note"], rows, notes=notes)
    return Section("parameters", "Calibrated parameters", [table] if rows else [])
