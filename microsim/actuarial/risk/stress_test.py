"""A whole stress test: the standard formula, users' own tests, and the distribution of losses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.layout import lay_out_portfolio
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.results import Valuation, Warned
from microsim.actuarial.risk.futures import draw_sources
from microsim.actuarial.risk.losses import FUTURES, Losses, loss_distribution
from microsim.actuarial.risk.measures import tail_rank
from microsim.actuarial.risk.sensitivity import Stresser
from microsim.actuarial.solvency.formula import Solvency, asset_value, standard_formula
from microsim.actuarial.solvency.regime import Regime
from microsim.actuarial.stages import Stage, unwatched
from microsim.actuarial.stress import Stress
from microsim.cashflows.economy import Curves, Economy
from microsim.engines.parallel import Progress, Workers
from microsim.errors import (
    InputError,
    check_known,
    check_number,
    check_whole,
    located,
)
from microsim.model.draws import MOST_DRAWS, Trend
from microsim.notebook import card


@dataclass(frozen=True, kw_only=True)
class StressPlan:
    """What to test. See `standard_formula` and `loss_distribution`; 0 `futures` skips the latter.

    `assets` is the market value of all assets, of which `asset_cashflows` may describe a part.
    `reverse` names the tests to scale until they use up `surplus`, by default the own funds.
    """

    regime: Regime | None = None
    curves: Curves = field(default_factory=Curves)
    worsening: bool = True
    assets: float | None = None
    asset_cashflows: Sequence[float] = ()
    tests: Sequence[Stress] = ()
    sensitivities: bool = True
    reverse: Sequence[str] = ()
    surplus: float | None = None
    futures: int = FUTURES
    level: float = 0.995
    parameters: bool | None = None
    trend: Trend | None = None
    economy: Economy | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.assets is not None:
            check_number(self.assets, "assets", least=0)
        if self.surplus is not None:
            check_number(self.surplus, "surplus", above=0)
        if check_whole(self.futures, "futures", least=0, most=MOST_DRAWS):
            tail_rank(max(self.futures, len(self.economy or ())), self.level)
        names = [test.name for test in self.tests]
        for k, name in enumerate(names):
            if name in names[:k]:
                cause = f"two tests are named '{name}'"
                raise InputError(cause, "Rename one.", key=("tests", k, "name"))
        for k, name in enumerate(self.reverse):
            check_known(name, names, "test", "reverse", k)
        if self.reverse and self.surplus is None and self.assets is None:
            remedy = "Give a `surplus`, or the `assets` to work it out from."
            raise InputError("there is no surplus to use up", remedy, key=("reverse",))
        if self.surplus is not None and not self.reverse:
            remedy = "Name the tests to scale in `reverse`, or remove it."
            raise InputError("no test is reversed", remedy, key=("surplus",))


@dataclass(frozen=True, eq=False, repr=False)
class StressTest(Warned):
    plan: StressPlan
    solvency: Solvency
    balance: pd.Series
    """From the best estimate to the provisions and, given assets, own funds and their ratio."""
    tests: pd.DataFrame
    """name, description, loss."""
    sensitivities: pd.DataFrame
    """name, change, loss."""
    reverse: pd.DataFrame
    """name, surplus, size, description. The size is NaN where the surplus is never used up."""
    losses: Losses | None
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"StressTest\n{self.balance.to_string()}"

    def _repr_html_(self) -> str:
        tables = [self.balance.to_frame("value"), self.solvency.capital.to_frame("capital")]
        tables += [self.tests, self.reverse, *([self.losses.measures()] if self.losses else [])]
        return card("StressTest", *(each for each in tables if len(each)), warnings=self.warnings)


def stress_test(
    portfolio: Portfolio, basis: Basis, plan: StressPlan | None = None, *, workers: Workers = None
) -> StressTest:
    """The balance and capital of the standard formula, the plan's tests, and simulated losses."""
    return run_plan(portfolio, basis, plan or StressPlan(), workers).announce()


def check_plan(portfolio: Portfolio, basis: Basis, plan: StressPlan) -> None:
    """Refuse at once the tests that cannot be applied and the sources that cannot be drawn."""
    for k, test in enumerate(plan.tests):
        with located("tests", k):
            test.apply(basis)
    if plan.futures:
        projection = lay_out_portfolio(portfolio, basis).projection
        draw_sources(basis, projection, 2, plan.parameters, plan.trend, plan.economy, 0)


def run_plan(
    portfolio: Portfolio,
    basis: Basis,
    plan: StressPlan,
    workers: Workers = None,
    stage: Stage = unwatched,
) -> StressTest:
    """`stress_test`, with its warnings left for the caller to pass on."""
    check_plan(portfolio, basis, plan)
    with stage("applying the standard formula") as progress:
        solvency = _solvency(portfolio, basis, plan, workers, progress)
    base, balance = solvency.valuation, _balance(solvency, plan, basis)
    warnings = [*solvency.warnings, *_asset_warnings(plan, basis)]
    stresser = Stresser(
        portfolio, basis, asset_cashflows=plan.asset_cashflows, base=base, workers=workers
    )
    surplus = plan.surplus or balance.get("own_funds", 0.0)
    if plan.reverse and surplus <= 0:
        warnings.append("There is no reverse stress test: the own funds are already used up.")
    with stage("applying the tests") as progress:
        tests, reverse = stresser.losses(plan.tests, progress), _reverse(stresser, plan, surplus)
    idle = (name for name, _, loss in tests.to_numpy() if stresser.is_nil(loss))
    warnings += [f"The test '{name}' changes nothing." for name in idle]
    sensitivities, losses = pd.DataFrame(columns=["name", "change", "loss"]), None
    if plan.sensitivities:
        with stage("measuring sensitivities") as progress:
            sensitivities = stresser.sensitivities(progress)
    if plan.futures:
        with stage("simulating losses") as progress:
            losses = _losses(base, basis, plan, workers, progress)
        warnings += losses.warnings
    distinct = tuple(dict.fromkeys(warnings))
    return StressTest(plan, solvency, balance, tests, sensitivities, reverse, losses, distinct)


def _solvency(
    portfolio: Portfolio,
    basis: Basis,
    plan: StressPlan,
    workers: Workers,
    progress: Progress | None,
) -> Solvency:
    return standard_formula(
        portfolio,
        basis,
        plan.regime,
        curves=plan.curves,
        asset_cashflows=plan.asset_cashflows,
        worsening=plan.worsening,
        workers=workers,
        progress=progress,
        quiet=True,
    )


def _losses(
    base: Valuation, basis: Basis, plan: StressPlan, workers: Workers, progress: Progress | None
) -> Losses:
    names = ("futures", "level", "parameters", "trend", "economy", "seed")
    given = {name: getattr(plan, name) for name in names}
    return loss_distribution(
        base.portfolio, basis, **given, base=base, workers=workers, progress=progress, quiet=True
    )


def _asset_warnings(plan: StressPlan, basis: Basis) -> list[str]:
    bonds = asset_value(plan.asset_cashflows, basis.interest)
    if plan.assets is None or bonds <= 1.01 * plan.assets:
        return []
    return [
        f"The asset_cashflows are worth {bonds:,.0f} on the curve, more than all the assets "
        f"({plan.assets:,.0f}). Check both: they offset the interest shocks in full."
    ]


def _balance(solvency: Solvency, plan: StressPlan, basis: Basis) -> pd.Series:
    valuation = solvency.valuation
    recoverable = float(valuation.values["ceded"].sum())
    provisions = valuation.best_estimate + solvency.risk_margin
    lines = {
        "best_estimate": valuation.best_estimate,
        "risk_margin": solvency.risk_margin,
        "technical_provisions": provisions,
        "reinsurance_recoverable": recoverable,
    }
    assets = plan.assets
    if assets is None and len(plan.asset_cashflows):
        assets = asset_value(plan.asset_cashflows, basis.interest)
    if assets is not None:
        lines |= {"assets": assets, "own_funds": assets + recoverable - provisions}
    lines["scr"] = solvency.scr
    if assets is not None:
        lines["solvency_ratio"] = lines["own_funds"] / solvency.scr if solvency.scr else math.nan
    return pd.Series(lines)


def _reverse(stresser: Stresser, plan: StressPlan, surplus: float) -> pd.DataFrame:
    rows, tests = [], {test.name: test for test in plan.tests}
    for k, name in enumerate(plan.reverse if surplus > 0 else ()):
        test = tests[name]
        with located("reverse", k):
            size = stresser.reverse(test, surplus)
        if math.isnan(size):
            words = f"Not used up even by: {test.scaled(test.largest_size).describe()}"
        else:
            words = test.scaled(size).describe()
        rows.append((name, surplus, size, words))
    return pd.DataFrame(rows, columns=["name", "surplus", "size", "description"])
