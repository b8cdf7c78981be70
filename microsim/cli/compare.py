"""`microsim compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from microsim.cli.common import Engine, Lives, Out, Seed, Settings, exit_codes, overrides, run_flags
from microsim.cli.workers import Scheduler, Threads, working
from microsim.errors import InputError

Sweeps = Annotated[
    list[str] | None,
    typer.Option("--sweep", metavar="KEY=A,B", help="Also run BASE with each value of a key."),
]


def compare(
    base: Annotated[Path, typer.Argument(metavar="BASE", help="The baseline's TOML file.")],
    others: Annotated[list[Path] | None, typer.Argument(metavar="OTHER...")] = None,
    out: Out = None,
    sweeps: Sweeps = None,
    engine: Engine = None,
    lives: Lives = None,
    seed: Seed = None,
    workers: Threads = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
) -> None:
    """Run a baseline and its variants on the same random numbers, and write their differences."""
    with exit_codes():
        from microsim.cli.display import progress_bars, show_comparison
        from microsim.scenario.compare import compare_to_folder
        from microsim.scenario.lineup import load_lineup
        from microsim.scenario.outputs import default_folder

        given = overrides([*(settings or []), *run_flags(engine=engine, lives=lives, seed=seed)])
        lineup = load_lineup(base, others or [], given, _sweeps(sweeps or []))
        folder = out or default_folder(lineup.name)
        with working(folder, workers, scheduler) as pool, progress_bars() as watch:
            comparison, check = compare_to_folder(lineup, folder, pool, watch)
    show_comparison(lineup.baseline.about, comparison, check, folder)


def _sweeps(texts: list[str]) -> dict[str, list[Any]]:
    """A key that comes again adds its values."""
    found: dict[str, list[Any]] = {}
    for key, values in map(_sweep, texts):
        found.setdefault(key, []).extend(values)
    return found


def _sweep(text: str) -> tuple[str, list[Any]]:
    """`KEY=A,B`, or `KEY=[A, B]` where the values themselves hold commas."""
    from microsim.scenario.document import parse_setting

    if not all(part.strip() for part in text.partition("=")):
        remedy = "Write it as --sweep interest.rate=0.01,0.03."
        raise InputError(f"--sweep {text} is not KEY=A,B", remedy)
    key, values = parse_setting(text)
    if isinstance(values, list):
        return key, values
    return key, [parse_setting(f"{key}={part}")[1] for part in text.partition("=")[2].split(",")]
