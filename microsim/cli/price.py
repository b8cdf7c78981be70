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
from microsim.errors import unannounced

if TYPE_CHECKING:
    from microsim.actuarial.pricing.plan import Pricing
    from microsim.report.about import About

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

        with unannounced():
            loaded = load_portfolio_scenario(scenario, overrides([*(settings or []), *given]))
        folder = out or default_folder(loaded.name)
        with working(folder, workers, scheduler) as pool, progress_bars() as watch:
            pricing = price_to_folder(loaded, folder, pool, watch)
    _show(loaded.about, pricing, folder)


def check_portfolio(path: Path, settings: list[str] | None) -> None:
    """`microsim check`, on a portfolio: whatever `price` or `stress` would refuse at once."""
    from microsim.actuarial.risk.stress_test import check_plan
    from microsim.cli.display import show_inputs, show_warnings
    from microsim.scenario import price, stress_spec
    from microsim.scenario.portfolio import load_portfolio_scenario

    with unannounced():
        scenario = load_portfolio_scenario(path, overrides(settings))
    if scenario.stress or scenario.solvency:
        plan, _ = stress_spec.build_plan(scenario)
        if scenario.policies is not None:
            with scenario.blaming("stress", stress_spec.StressSpec.model_fields):
                check_plan(scenario.policies, scenario.basis, plan)
    _, warnings = price.build_plan(scenario)
    show_inputs(scenario, scenario.basis.model)
    show_warnings([*scenario.about.caveats, *warnings])


def _show(about: "About", pricing: "Pricing", folder: Path) -> None:
    from microsim.cli.display import console, show_ending, show_table
    from microsim.report.premiums import rates_table
    from microsim.report.pricing import totals_table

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
