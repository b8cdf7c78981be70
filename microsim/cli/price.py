"""`microsim price`."""

from pathlib import Path
from typing import TYPE_CHECKING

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
from microsim.cli.workers import Scheduler, Threads, working

if TYPE_CHECKING:
    from microsim.actuarial.pricing.plan import Pricing
    from microsim.scenario.portfolio import PortfolioScenario

MOST_RATES = 40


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
    given = run_flags(engine=engine, lives=lives, seed=seed)
    with exit_codes():
        from microsim.cli.display import progress_bars
        from microsim.scenario.outputs import default_folder
        from microsim.scenario.portfolio import load_portfolio_scenario
        from microsim.scenario.price_outputs import price_to_folder

        loaded = load_portfolio_scenario(scenario, overrides([*(settings or []), *given]))
        folder = out or default_folder(loaded.name)
        with working(folder, workers, scheduler) as pool, progress_bars() as watch:
            pricing = price_to_folder(loaded, folder, pool, watch)
    _show(loaded, pricing, folder)


def _show(scenario: "PortfolioScenario", pricing: "Pricing", folder: Path) -> None:
    from rich import box
    from rich.table import Table

    from microsim.cli.display import console, show_table, show_warnings
    from microsim.report.pricing import NAMES
    from microsim.report.tariffs import RATES, amount, figure

    out, totals = console(), pricing.totals
    out.print(scenario.about.title, style="bold")
    columns = [name for name in RATES if name in pricing.rates]
    headers = [
        RATES[name].split()[-1 if name == "benefits" else 0].capitalize() for name in columns
    ]
    labels = ["product", "sex"] if (pricing.rates["sex"] != "all").any() else ["product"]
    rates = Table(
        *["Premiums", "Sex"][: len(labels)], "Age", *headers, box=box.SIMPLE_HEAD, padding=0
    )
    for _, row in pricing.rates.head(MOST_RATES).iterrows():
        figures = (str(figure(row, name, pricing.rates)) for name in columns)
        rates.add_row(*row[labels], f"{row['age']:g}", *figures)
    for column in rates.columns[len(labels) :]:
        column.justify = "right"
    rates.columns[0].overflow = "fold"
    out.print(rates, soft_wrap=False)
    if len(pricing.rates) > MOST_RATES:
        out.print(f"The other {len(pricing.rates) - MOST_RATES} rows are in premiums.csv.")
    if totals is not None:
        kinds = [k for k in NAMES if k != "net_estimate" or totals.at["ceded", "value"]]
        largest = totals["value"].abs().max()
        cells = {kind: totals.loc[kind].tolist() for kind in kinds}
        rows = [(NAMES[k], amount(value, se, largest)) for k, (value, se) in cells.items() if value]
        show_table(["Portfolio", "Present value"], rows)
    if pricing.agreement is not None and pricing.agreement["passed"].all():
        out.print("An independent simulation agrees.")
    out.print(f"Report: {folder / 'report.html'}")
    show_warnings([*scenario.about.caveats, *pricing.warnings])
