"""`microsim stress`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from microsim.cli.common import Out, Seed, Settings, exit_codes, overrides, run_flags
from microsim.cli.workers import Scheduler, Threads, working

if TYPE_CHECKING:
    from microsim.actuarial.stress import StressTest
    from microsim.report.about import About


def stress(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="A portfolio's TOML file.")],
    out: Out = None,
    seed: Seed = None,
    workers: Threads = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
) -> None:
    """Find a portfolio's capital, its losses under stress, and their distribution."""
    with exit_codes():
        from microsim.cli.display import progress_bars
        from microsim.scenario.outputs import default_folder
        from microsim.scenario.portfolio import load_portfolio_scenario
        from microsim.scenario.stress import stress_to_folder

        given = overrides([*(settings or []), *run_flags(seed=seed)])
        loaded = load_portfolio_scenario(scenario, given)
        folder = out or default_folder(loaded.name)
        with working(folder, workers, scheduler) as pool, progress_bars() as watch:
            test = stress_to_folder(loaded, folder, pool, watch)
    _show(loaded.about, test, folder)


def _show(about: "About", test: "StressTest", folder: Path) -> None:
    from rich import box
    from rich.table import Column, Table

    from microsim.cli.display import console, show_warnings
    from microsim.report.numbers import percent
    from microsim.report.stress import BALANCE, money_of

    out, money = console(), money_of(test, about.currency)
    table = Table("", Column(money.name, justify="right"), box=box.SIMPLE_HEAD)
    for name, value in test.balance.items():
        if name in BALANCE:
            table.add_row(BALANCE[name], str(money(value)))
        else:
            table.add_row("Solvency ratio", str(percent(value, digits=3)))
    for name, _, loss in test.tests.to_numpy():
        table.add_row(f"Loss under '{name}'", str(money(loss)))
    if test.losses is not None:
        value_at_risk, tail = test.losses.measures()[["value", "se"]].to_numpy()[-2:]
        level = f"{100 * test.losses.level:g} %"
        table.add_row(f"Value at risk over the run-off, {level}", str(money(*value_at_risk)))
        table.add_row("Tail value at risk", str(money(*tail)))
    out.print(about.title, style="bold")
    out.print(table, soft_wrap=False)
    out.print(f"Report: {folder / 'report.html'}")
    show_warnings([*about.caveats, *test.warnings])
