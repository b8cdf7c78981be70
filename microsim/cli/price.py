"""`microsim price`."""

from collections.abc import Sequence
from pathlib import Path

from microsim.actuarial.pricing.plan import Pricing
from microsim.cli.display import console, progress_bars, show_ending, show_table
from microsim.cli.settings import overrides
from microsim.cli.workers import working
from microsim.errors import unannounced
from microsim.report.about import About
from microsim.report.portfolio.premiums import rates_table
from microsim.report.portfolio.pricing import totals_table
from microsim.scenario.outputs import default_folder
from microsim.scenario.portfolio.price import price_to_folder
from microsim.scenario.portfolio.scenario import load_portfolio_scenario

MOST_RATES = 40


def price(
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
        pricing = price_to_folder(scenario, folder, pool, watch)
    _show(scenario.about, pricing, folder)


def _show(about: About, pricing: Pricing, folder: Path) -> None:
    out = console()
    out.print(about.title, style="bold")
    for name, rates in pricing.rates.head(MOST_RATES).groupby("product", sort=False):
        table = rates_table(about.label(name), rates)
        show_table([f"{table.caption}, by age", *table.header[1:]], table.rows)
    if len(pricing.rates) > MOST_RATES:
        out.print(f"The other {len(pricing.rates) - MOST_RATES} rows are in premiums.csv.")
    if (totals := pricing.totals) is not None:
        show_table(["Portfolio", "Present value"], totals_table(totals, about.currency).rows)
    if pricing.agreement is not None and pricing.agreement["passed"].all():
        out.print("An independent simulation agrees.")
    show_ending(folder, about, pricing.warnings)
