"""The `microsim` command: its arguments and exit codes.

Each command imports its own module only when it is called, so that `--help` is instant.
"""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

import microsim
from microsim.errors import InputError

ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario's TOML file.")]
SpecFile = Annotated[Path, typer.Argument(metavar="SPEC", help="A TOML file: what to estimate.")]
DataFile = Annotated[
    Path | None,
    typer.Argument(metavar="DATA", help="Histories: one row per observation or per spell."),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Default: outputs/NAME.")]
Engine = Annotated[str | None, typer.Option(metavar="simulation|exact|queue")]
Lives = Annotated[str | None, typer.Option(metavar="N", help="A sample size, or 'all'.")]
Seed = Annotated[int | None, typer.Option(metavar="N")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in run.years=20."),
]
Sweeps = Annotated[
    list[str] | None,
    typer.Option("--sweep", metavar="KEY=A,B", help="Also run BASE with each value of a key."),
]
Threads = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", help="Tasks at once. Default: one on every core."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Send the work to this Dask cluster.")
]

app = typer.Typer(
    help="Multi-state models of long-term care, simulated and solved.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Clean up as for Ctrl-C.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A console in a legacy code page has no arrows.
            stream.reconfigure(errors="replace")
    app(prog_name="microsim")


@contextmanager
def _exit_codes() -> Iterator[None]:
    """2 for bad input and 1 for any other failure, each with one message."""
    try:
        yield
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None
    except (KeyboardInterrupt, OSError, MemoryError) as error:
        cause = "Interrupted" if isinstance(error, KeyboardInterrupt) else f"Error: {error!s}"
        typer.echo(f"{cause}. Earlier outputs are untouched.", err=True)
        raise typer.Exit(1) from None


def _with_flags(settings: list[str] | None, **flags: object) -> list[str]:
    """The flags stand for keys of `[run]`, and outrank `--set`."""
    given = [f"run.{name}={value}" for name, value in flags.items() if value is not None]
    return [*(settings or []), *given]


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(microsim.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Copy the shipped scenarios, with their tables."""
    with _exit_codes():
        from microsim.scenario.shipped import copy_shipped

        names = copy_shipped(folder)
    typer.echo(f"Copied {len(names)} files. Next: microsim run {folder / 'france.toml'}")


@app.command()
def check(scenario: ScenarioFile, settings: Settings = None) -> None:
    """Validate a file, and show what was read.

    It may be a scenario, a portfolio, the spec of a fit or a calibration, or a table by itself.
    """
    with _exit_codes():
        from microsim.cli.check import check

        check(scenario, settings or [])


@app.command()
def run(
    scenario: ScenarioFile,
    out: Out = None,
    engine: Engine = None,
    lives: Lives = None,
    seed: Seed = None,
    workers: Threads = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
) -> None:
    """Project a scenario, and write its tables and report."""
    given = _with_flags(settings, engine=engine, lives=lives, seed=seed)
    with _exit_codes():
        from microsim.cli.run import run

        run(scenario, out, given, workers, scheduler)


@app.command()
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
    """Set variants against a baseline.

    All of them are run on the same random numbers, and their differences are written.
    """
    given = _with_flags(settings, engine=engine, lives=lives, seed=seed)
    with _exit_codes():
        from microsim.cli.compare import compare

        compare(base, others or [], sweeps or [], out, given, workers, scheduler)


@app.command()
def price(
    scenario: ScenarioFile,
    out: Out = None,
    engine: Engine = None,
    lives: Lives = None,
    seed: Seed = None,
    workers: Threads = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
) -> None:
    """Find premiums and reserves, and value a portfolio."""
    given = _with_flags(settings, engine=engine, lives=lives, seed=seed)
    with _exit_codes():
        from microsim.cli.price import price

        price(scenario, out, given, workers, scheduler)


@app.command()
def stress(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="A portfolio's TOML file.")],
    out: Out = None,
    seed: Seed = None,
    workers: Threads = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
) -> None:
    """Find a portfolio's capital, and its losses under stress."""
    with _exit_codes():
        from microsim.cli.stress import stress

        stress(scenario, out, _with_flags(settings, seed=seed), workers, scheduler)


@app.command()
def fit(spec: SpecFile, data: DataFile = None, out: Out = None, settings: Settings = None) -> None:
    """Estimate a model from histories."""
    with _exit_codes():
        from microsim.cli.fit import fit

        found = fit(spec, data, out, settings or [])
    if not found.converged:
        raise typer.Exit(1)


@app.command()
def calibrate(spec: SpecFile, out: Out = None, settings: Settings = None) -> None:
    """Find the model that reproduces published figures.

    These are counts by age and state, or annual transition matrices.
    """
    with _exit_codes():
        from microsim.cli.calibrate import calibrate

        found = calibrate(spec, out, settings or [])
    if not found.converged:
        raise typer.Exit(1)


@app.command()
def reproduce(out: Out = None) -> None:
    """Recompute the tables and figures of the source papers."""
    with _exit_codes():
        from microsim.cli.reproduce import reproduce

        reproduce(out)
