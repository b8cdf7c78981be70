"""A portfolio scenario's `[solvency]` and `[stress]` tables, as a StressPlan."""

from dataclasses import replace
from typing import Any, Literal

from pydantic import create_model

from microsim.actuarial.risk.losses import FUTURES
from microsim.actuarial.risk.stress_test import StressPlan
from microsim.actuarial.solvency.regime import Regime, regime_on
from microsim.actuarial.stress import FACTORS, SHIFTS, Stress
from microsim.cashflows.economy import Economy
from microsim.errors import check_known, located
from microsim.model.draws import Trend
from microsim.report.about import Assumption
from microsim.scenario.inputs import Inputs
from microsim.scenario.parts.interest import build_discounting
from microsim.scenario.parts.models import build_shock
from microsim.scenario.portfolio.scenario import PortfolioScenario
from microsim.scenario.schema import FileSpec, Spec, each, parse


class SolvencySpec(Spec):
    regime: int | str | None = None
    module: str = "health"
    worsening: bool = True
    parameters: dict[str, Any] = {}


class StressSpec(Spec):
    assets: float | None = None
    asset_cashflows: list[float] = []
    tests: list[Any] = []
    sensitivities: bool = True
    reverse: list[str] = []
    surplus: float | None = None
    futures: int = FUTURES
    level: float = 0.995
    parameters: bool | None = None
    trend: Any = None
    economy: Any = None


class NamedSpec(Spec):
    name: str
    combine: list[str] = []
    shocks: list[Any] = []


_CHANGES: dict[str, Any] = dict.fromkeys(FACTORS, (float, 1.0)) | dict.fromkeys(
    SHIFTS, (float, 0.0)
)
TestSpec = create_model("TestSpec", __base__=NamedSpec, **_CHANGES)


class TrendSpec(Spec):
    entry: float = 0.0
    mortality: float = 0.0
    correlation: float = 0.0
    source: str = ""


class EconomySpec(FileSpec):
    extend: Literal["hold"] | None = None


def build_plan(scenario: PortfolioScenario) -> tuple[StressPlan, list[Assumption]]:
    """With what the report should say of it."""
    with scenario.blaming():
        with located("solvency"):
            rules = parse(SolvencySpec, scenario.solvency)
            name = str(rules.regime or regime_on(scenario.basis.start))
            regime = Regime(name, rules.module, rules.parameters)
        with located("interest"):
            curves = build_discounting(scenario.document.get("interest"), scenario.inputs).curves
        with located("stress"):
            spec = parse(StressSpec, scenario.stress)
            with located("tests"):
                tests = _tests(spec.tests)
            with located("trend"):
                trend, trends = _trend(spec.trend)
            with located("economy"):
                economy, economies = _economy(spec.economy, scenario.inputs)
            plan = StressPlan(
                **spec.given("tests", "trend", "economy"),
                regime=regime,
                curves=curves,
                worsening=rules.worsening,
                tests=tests,
                trend=trend,
                economy=economy,
                seed=scenario.settings.seed,
            )
    return plan, [*trends, *economies]


def _tests(tables: list[Any]) -> list[Stress]:
    """A test may combine any of those above it, and add changes of its own."""
    built: list[Stress] = []
    for k, table in enumerate(tables):
        with located(k):
            spec = parse(TestSpec, table)
            with located("shocks"):
                shocks = each(spec.shocks, build_shock)
            earlier = {test.name: test for test in built}
            for name in spec.combine:
                check_known(name, earlier, "earlier test", "combine")
            own = replace(Stress(**spec.given("combine", "shocks")), shocks=shocks)
            built.append(
                Stress.combine(spec.name, [own, *(earlier[name] for name in spec.combine)])
            )
    return built


def _trend(table: Any) -> tuple[Trend | None, list[Assumption]]:
    if table is None:
        return None, []
    spec = parse(TrendSpec, table)
    trend = Trend(**spec.given("source"))
    text = (
        f"In each future, entry into dependency drifts by a yearly rate with a deviation of "
        f"{100 * trend.entry:g} %, and mortality by one of {100 * trend.mortality:g} %. Their "
        f"correlation is {trend.correlation:g}."
    )
    return trend, [Assumption("Trends", text, spec.source)]


def _economy(table: Any, inputs: Inputs) -> tuple[Economy | None, list[Assumption]]:
    if table is None:
        return None, []
    spec = parse(EconomySpec, table)
    economy = Economy(inputs.table(spec, "economic scenarios", {}), extend=spec.extend)
    what = "rates" if economy.inflation is None else "rates and inflation"
    text = f"{len(economy):,} equally likely paths of {what}, over {economy.rates.shape[1]} years."
    return economy, [Assumption("Economic scenarios", text, spec.source)]
