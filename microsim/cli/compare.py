"""`microsim compare`."""

from collections.abc import Sequence
from pathlib import Path

from microsim.cli.display import console, progress_bars, show_ending, show_table
from microsim.cli.settings import overrides, sweeps
from microsim.cli.workers import working
from microsim.engines.agreement import Check
from microsim.policy.comparison import Comparison
from microsim.report.about import About
from microsim.report.comparison.totals import totals_table
from microsim.report.comparison.view import ComparisonView
from microsim.scenario.outputs import default_folder
from microsim.scenario.projection.compare import compare_to_folder
from microsim.scenario.projection.lineup import load_lineup


def compare(
    base: Path,
    others: Sequence[Path],
    swept: Sequence[str],
    out: Path | None,
    settings: Sequence[str],
    threads: int | None,
    scheduler: str | None,
) -> None:
    lineup = load_lineup(base, others, overrides(settings), sweeps(swept))
    folder = out or default_folder(lineup.name)
    with working(folder, threads, scheduler) as pool, progress_bars() as watch:
        comparison, check = compare_to_folder(lineup, folder, pool, watch)
    _show(lineup.baseline.about, comparison, check, folder)


def _show(about: About, comparison: Comparison, check: Check | None, folder: Path) -> None:
    out, view = console(), ComparisonView(comparison, about, list(comparison.results)[1:])
    lives = view.run.result.lives
    how = f"{lives:,} simulated lives each" if lives else "solved exactly"
    out.print(f"Differences from {view.baseline} ({how})", style="bold")
    for figure in view.figures:
        if figure != "years_lived" or len(view.figures) == 1:
            found = totals_table(view, view.rows(comparison.totals, figure), figure)
            show_table([found.caption, *found.header[1:]], found.rows)
    if check:
        out.print(check.verdict)
    show_ending(folder, about, comparison.warnings)
