"""The `microsim` command. Each command imports what it needs, so that `--help` is instant."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

import microsim
from microsim.cli.calibrate import calibrate
from microsim.cli.common import (
    Engine,
    Lives,
    Out,
    ScenarioFile,
    Seed,
    Settings,
    exit_codes,
    overrides,
    run_flags,
)
from microsim.cli.compare import compare
from microsim.cli.fit import fit
from microsim.cli.price import price
from microsim.cli.reproduce import reproduce
from microsim.cli.stress import stress
from microsim.cli.workers import Scheduler, Threads, working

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
    with exit_codes():
        from microsim.scenario.shipped import copy_shipped

        names = copy_shipped(folder)
    typer.echo(f"Copied {len(names)} files. Next: microsim run {folder / 'france.toml'}")


@app.command()
def check(scenario: ScenarioFile, settings: Settings = None) -> None:
    """Validate a scenario, and show what was read from each file. Or show how a table is read."""
    with exit_codes():
        from microsim.cli.check_table import is_table, show_table
        from microsim.cli.display import show_check, show_inputs, show_warnings
        from microsim.scenario.portfolio import has_products, load_portfolio_scenario
        from microsim.scenario.price import Pricer
        from microsim.scenario.scenario import load_scenario
        from microsim.scenario.stress_spec import build_plan

        if is_table(scenario):
            show_table(scenario, overrides(settings))
            return
        if has_products(scenario, overrides(settings)):
            pricer = Pricer(load_portfolio_scenario(scenario, overrides(settings)))
            if pricer.scenario.stress or pricer.scenario.solvency:
                build_plan(pricer.scenario)
            show_inputs(pricer.scenario, pricer.basis.model)
            show_warnings([*pricer.scenario.about.caveats, *dict.fromkeys(pricer.warnings)])
            return
        loaded = load_scenario(scenario, overrides(settings))
        show_check(loaded, loaded.prepare())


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
    given = run_flags(engine=engine, lives=lives, seed=seed)
    with exit_codes():
        from microsim.cli.display import progress_bars, show_result
        from microsim.scenario.outputs import default_folder
        from microsim.scenario.run import run_to_folder
        from microsim.scenario.scenario import load_scenario

        loaded = load_scenario(scenario, overrides([*(settings or []), *given]))
        folder = out or default_folder(loaded.name)
        with working(folder, workers, scheduler) as pool, progress_bars() as watch:
            result, checked = run_to_folder(loaded, folder, pool, watch)
    show_result(loaded, result, checked, folder)


app.command()(compare)
app.command()(price)
app.command()(stress)
app.command()(fit)
app.command()(calibrate)
app.command()(reproduce)
