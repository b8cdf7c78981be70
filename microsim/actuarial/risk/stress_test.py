"""A whole stress test: the standard formula, users' own tests, and the distribution of losses."""

import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field

import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.risk.losses import FUTURES, Losses, check_sources, loss_distribution
from microsim.actuarial.risk.measures import tail_rank
from microsim.actuarial.risk.sensitivity import Stresser
from microsim.actuarial.solvency.formula import Solvency, asset_value, standard_formula
from microsim.actuarial.solvency.regime import Regime
from microsim.actuarial.stress import Stress
from microsim.cashflows.economy import Curves, Economy
from microsim.engines.threads import Progress, Workers
from microsim.errors import (
    InputError,
    ResultWarning,
    check_known,
    check_number,
    check_whole,
    located,
)
from microsim.model.draws import MOST_DRAWS, Trend
from microsim.notebook import card

Stage = Callable[[str], AbstractContextManager[Progress | None]]

_OF_LOSSES = ("futures", "level", "parameters", "trend", "economy", "seed")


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
class StressTest:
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

    def announce(self) -> "StressTest":
        for warning in self.warnings:
            warnings.warn(warning, ResultWarning, stacklevel=3)
        return self


def stress_test(
    portfolio: Portfolio, basis: Basis, plan: StressPlan | None = None, *, workers: Workers = None
) -> StressTest:
    """The balance and capital of the standard formula, the plan's tests, and simulated losses."""
    return carry_out(portfolio, basis, plan or StressPlan(), workers).announce()


def carry_out(
    portfolio: Portfolio,
    basis: Basis,
    plan: StressPlan,
    workers: Workers = None,
    stage: Stage = lambda _: nullcontext(),
) -> StressTest:
    for k, test in enumerate(plan.tests):
        with located("tests", k):
            test.apply(basis)
    if plan.futures:
        check_sources(portfolio, basis, plan.parameters, plan.trend, plan.economy)
    with stage("applying the standard formula") as progress:
        solvency = standard_formula(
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
    balance, notes = _balance(solvency, plan, basis), list(solvency.warnings)
    bonds = asset_value(plan.asset_cashflows, basis.interest)
    if plan.assets is not None and bonds > 1.01 * plan.assets:
        notes.append(
            f"The asset_cashflows are worth {bonds:,.0f} on the curve, more than all the assets "
            f"({plan.assets:,.0f}). Check both: they offset the interest shocks in full."
        )
    base = solvency.valuation
    stresser = Stresser(
        portfolio, basis, asset_cashflows=plan.asset_cashflows, base=base, workers=workers
    )
    with stage("applying the tests") as progress:
        tests = stresser.losses(plan.tests, progress)
        reverse = _reverse(stresser, plan, balance, notes)
    idle = (name for name, _, loss in tests.to_numpy() if stresser.is_nil(loss))
    notes += [f"The test '{name}' changes nothing." for name in idle]
    sensitivities, losses = pd.DataFrame(columns=["name", "change", "loss"]), None
    if plan.sensitivities:
        with stage("measuring sensitivities") as progress:
            sensitivities = stresser.sensitivities(progress)
    if plan.futures:
        with stage("simulating losses") as progress:
            settings = {name: getattr(plan, name) for name in _OF_LOSSES}
            losses = loss_distribution(
                portfolio,
                basis,
                **settings,
                base=base,
                workers=workers,
                progress=progress,
                quiet=True,
            )
        notes += [note for note in losses.warnings if note not in notes]
    return StressTest(plan, solvency, balance, tests, sensitivities, reverse, losses, tuple(notes))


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


def _reverse(
    stresser: Stresser, plan: StressPlan, balance: pd.Series, notes: list[str]
) -> pd.DataFrame:
    rows, tests = [], {test.name: test for test in plan.tests}
    surplus = plan.surplus or balance.get("own_funds", 0.0)
    if plan.reverse and surplus <= 0:
        notes.append("There is no reverse stress test: the own funds are already used up.")
    for k, name in enumerate(plan.reverse if surplus > 0 else ()):
        with located("reverse", k):
            size = stresser.reverse(tests[name], surplus)
        if math.isnan(size):
            words = (
                f"Not used up even by: {tests[name].scaled(tests[name].largest_size).describe()}"
            )
        else:
            words = tests[name].scaled(size).describe()
        rows.append((name, surplus, size, words))
    return pd.DataFrame(rows, columns=["name", "surplus", "size", "description"])
