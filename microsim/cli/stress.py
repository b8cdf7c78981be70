"""`microsim stress`."""

from collections.abc import Sequence
from pathlib import Path

from microsim.actuarial.risk.stress_test import StressTest
from microsim.cli.display import console, progress_bars, show_ending, show_table
from microsim.cli.settings import overrides
from microsim.cli.workers import working
from microsim.errors import unannounced
from microsim.report.about import About
from microsim.report.numbers import percent
from microsim.report.portfolio.capital import BALANCE
from microsim.report.portfolio.stress import money_of
from microsim.scenario.outputs import default_folder
from microsim.scenario.portfolio.scenario import load_portfolio_scenario
from microsim.scenario.portfolio.stress import stress_to_folder


def stress(
    path: Path,
    out: Path | None,
    settings: Sequence[str],
    threads: int | None,
    scheduler: str | None,
) -> None:
    with unannounced():
        scenario = load_portfolio_scenario(path, overrides(settings))
    folder = out or default_folder(scenario.name)
    with working(folder, threads, scheduler) as pool, progress_bars() as watch:
        test = stress_to_folder(scenario, folder, pool, watch)
    _show(scenario.about, test, folder)


def _show(about: About, test: StressTest, folder: Path) -> None:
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
