"""`microsim stress`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from microsim.cli.common import Out, Seed, Settings, exit_codes, overrides, run_flags
from microsim.cli.workers import Scheduler, Threads, working
from microsim.errors import unannounced

if TYPE_CHECKING:
    from microsim.actuarial.risk.stress_test import StressTest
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
        with unannounced():
            loaded = load_portfolio_scenario(scenario, given)
        folder = out or default_folder(loaded.name)
        with working(folder, workers, scheduler) as pool, progress_bars() as watch:
            test = stress_to_folder(loaded, folder, pool, watch)
    _show(loaded.about, test, folder)


def _show(about: "About", test: "StressTest", folder: Path) -> None:
    from microsim.cli.display import console, show_ending, show_table
    from microsim.report.capital import BALANCE
    from microsim.report.numbers import percent
    from microsim.report.stress import money_of

    out, money = console(), money_of(test, about.currency)
    rows: list[tuple[str, object]] = []
    for name, value in test.balance.items():
        if name in BALANCE:
            rows.append((BALANCE[name], money(value)))
        else:
            rows.append(("Solvency ratio", percent(value, digits=3)))
    for name, _, loss in test.tests.to_numpy():
        rows.append((f"Loss under '{name}'", money(loss)))
    if test.losses is not None:
        value_at_risk, tail = test.losses.measures()[["value", "se"]].to_numpy()[-2:]
        level = f"{100 * test.losses.level:g} %"
        rows.append((f"Value at risk over the run-off, {level}", money(*value_at_risk)))
        rows.append(("Tail value at risk", money(*tail)))
    out.print(about.title, style="bold")
    show_table(["", money.name], rows)
    show_ending(folder, about, test.warnings)
