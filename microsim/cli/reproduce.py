"""`microsim reproduce`."""

import typer

from microsim.cli.common import Out, exit_codes


def reproduce(out: Out = None) -> None:
    """Recompute the tables and figures of the source papers, beside their printed values."""
    with exit_codes():
        from microsim.cli.display import progress_bars
        from microsim.scenario.outputs import default_folder
        from microsim.scenario.papers.reproduce import agreement_counts, reproduce_to_folder

        folder = out or default_folder("reproduce")
        with progress_bars() as watch:
            comparisons = reproduce_to_folder(folder, watch)
    for paper, count in agreement_counts(comparisons).items():
        typer.echo(f"{paper}: {count} printed values agree")
    typer.echo(f"Report: {folder / 'report.html'}")
