"""`microsim reproduce`."""

from pathlib import Path

from microsim.cli.display import console, progress_bars
from microsim.scenario.outputs import default_folder
from microsim.scenario.papers.reproduce import agreement_counts, reproduce_to_folder


def reproduce(out: Path | None) -> None:
    folder = out or default_folder("reproduce")
    with progress_bars() as watch:
        comparisons = reproduce_to_folder(folder, watch)
    for paper, count in agreement_counts(comparisons).items():
        console().print(f"{paper}: {count} printed values agree")
    console().print(f"Report: {folder / 'report.html'}")
