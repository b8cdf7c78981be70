"""The distribution of a portfolio's loss over its whole run-off, and where it comes from.

A loss is the present value of one simulated future, less the best estimate. Each future has its
own luck for every life, and its own parameters, trends and economy. One source alone is measured
by living a future twice with the same luck, with that source and without it.
"""

import copy
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.exact.valuation import solve_portfolio
from microsim.actuarial.portfolio import POLICY, Portfolio, lay_out_portfolio
from microsim.actuarial.results import OUTGO, PLACE, Valuation
from microsim.actuarial.risk import measures
from microsim.actuarial.simulation.payoffs import Payoffs
from microsim.actuarial.simulation.simulate import MOST_LIVES, Samplers, Simulator
from microsim.arrays import Floats
from microsim.cashflows.economy import Economy
from microsim.engines.agreement import LIMIT
from microsim.engines.draws import youngest_entry
from microsim.engines.projection import Projection
from microsim.engines.thinning.sampler import Sampler
from microsim.engines.thinning.variants import rules_of_variants
from microsim.engines.threads import Progress, Workers, in_order
from microsim.errors import InputError, ResultWarning, check_whole, located
from microsim.model.draws import MOST_DRAWS, Trend, draw_parameters
from microsim.model.variants import Variants
from microsim.notebook import card

FUTURES = 2000
LEAST_LIVES = 5000
"""A smaller portfolio is enlarged to this size to measure a source alone."""
A_TASK, ECHOES = 50, 100
NOISY, FEW_BEYOND = 0.3, 10
CHANCE, TOTAL = "chance", "total"


@dataclass(frozen=True, eq=False, repr=False)
class Losses:
    """After reinsurance."""

    best_estimate: float
    futures: pd.DataFrame
    """The loss in each future: from `chance`, from each other source alone, and the `total`."""
    level: float
    noise: pd.Series
    """For each source alone, the deviation of the simulation's noise, which was taken out."""
    rejected: int
    """Draws of the parameters that were not valid models."""
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"Losses ({len(self.futures):,} futures)\n{self.measures().to_string(index=False)}"

    def _repr_html_(self) -> str:
        return card(
            f"Losses ({len(self.futures):,} futures)", self.measures(), warnings=self.warnings
        )

    def measures(self) -> pd.DataFrame:
        """source, measure, value, se: mean, deviation, value_at_risk and tail_value_at_risk."""
        rows = [
            (source, measure, *estimate)
            for source, sample in self.futures.items()
            for measure, estimate in {
                "mean": measures.mean(sample),
                "deviation": measures.deviation(sample),
                "value_at_risk": measures.value_at_risk(sample, self.level),
                "tail_value_at_risk": measures.tail_value_at_risk(sample, self.level),
            }.items()
        ]
        return pd.DataFrame(rows, columns=["source", "measure", "value", "se"])

    def announce(self) -> "Losses":
        for warning in self.warnings:
            warnings.warn(warning, ResultWarning, stacklevel=3)
        return self


class _Source(NamedTuple):
    """What differs from one future to the next, besides luck."""

    variants: Variants | None = None
    bases: Sequence[Basis] = ()


def loss_distribution(
    portfolio: Portfolio,
    basis: Basis,
    *,
    futures: int = FUTURES,
    level: float = 0.995,
    parameters: bool | None = None,
    trend: Trend | None = None,
    economy: Economy | None = None,
    seed: int = 0,
    base: Valuation | None = None,
    workers: Workers = None,
    progress: Progress | None = None,
    quiet: bool = False,
) -> Losses:
    """`parameters` are drawn by default if the model has a covariance.

    The number of futures is rounded up so that each economic scenario is met equally often.
    `base` is the portfolio's valuation on this basis, if it is already at hand. If `quiet`,
    warnings are only listed in the result.
    """
    futures = check_whole(futures, "futures", least=2, most=MOST_DRAWS)
    futures += -futures % len(economy) if economy else 0
    beyond = futures - measures.tail_rank(futures, level)
    simulator = Simulator(portfolio, basis)
    sources, rejected, notes = _sources(
        basis, simulator.projection, futures, parameters, trend, economy, seed
    )
    if futures * simulator.lives > MOST_LIVES:
        cause = f"{futures:,} futures of {simulator.lives:,} lives are too many"
        raise InputError(cause, "Take fewer, or 0 to leave the losses out.", key=("futures",))
    work = _Futures(simulator, sources, seed)
    tasks = [(k, min(k + A_TASK, futures), k) for k in range(0, futures, A_TASK)]
    tasks += [(0, min(ECHOES, futures), futures)] * bool(sources)
    parts = []
    for part in in_order(work.live, tasks, workers):
        parts.append(part)
        if progress:
            progress(len(parts) / len(tasks))
    alone = [name for name in sources if name != TOTAL]
    found = pd.DataFrame(np.vstack(parts), columns=[CHANCE, *sources])
    echoes, found = found.iloc[futures:].reset_index(drop=True), found.iloc[:futures].copy()
    noise = ((found[alone].iloc[: len(echoes)] - echoes[alone]) ** 2 / 2).mean() ** 0.5
    best_estimate = float((base or solve_portfolio(portfolio, basis, workers)).net_estimates.sum())
    found[found.columns.difference(alone)] -= best_estimate
    notes += [*_doubts(found, noise, beyond), *_fractions(portfolio)]
    for name in alone:
        found[name] = _without_noise(found[name], noise[name])
    losses = Losses(best_estimate, found, level, noise, rejected, (*simulator.warnings, *notes))
    return losses if quiet else losses.announce()


def check_sources(
    portfolio: Portfolio,
    basis: Basis,
    parameters: bool | None,
    trend: Trend | None,
    economy: Economy | None,
) -> None:
    """Refuse sources that cannot be drawn, before other work takes any time."""
    _sources(
        basis, lay_out_portfolio(portfolio, basis).projection, 2, parameters, trend, economy, 0
    )


def _sources(
    basis: Basis,
    projection: Projection,
    futures: int,
    parameters: bool | None,
    trend: Trend | None,
    economy: Economy | None,
    seed: int,
) -> tuple[dict[str, _Source], int, list[str]]:
    """Each alone, then all together; the draws that were invalid; and warnings."""
    model, sources, rejected, notes = basis.model, {}, 0, []
    together = _Source()
    if parameters or (parameters is None and model.covariance is not None):
        draws = draw_parameters(model, futures, seed, youngest=youngest_entry(projection))
        together = sources["parameters"] = _Source(draws.variants)
        rejected, notes = draws.rejected, draws.warnings
    if trend is not None and (trend.entry or trend.mortality):
        plain = Variants(model, futures)
        sources["trend"] = _Source(trend.add_to(plain, projection.years, seed))
        together = _Source(trend.add_to(together.variants or plain, projection.years, seed))
    if economy is not None:
        with located("economy"):
            paths = [economy.path(k, basis.start, projection.years) for k in range(len(economy))]
        bases = [replace(basis, interest=r, inflation=i or basis.inflation) for r, i in paths]
        sources["economy"], together = _Source(None, bases), together._replace(bases=bases)
    return sources | ({TOTAL: together} if sources else {}), rejected, notes


class _Futures:
    def __init__(self, simulator: Simulator, sources: dict[str, _Source], seed: int) -> None:
        self.simulator = self.enlarged = simulator
        self.sources, self.seed = sources, seed
        self.scale = math.ceil(LEAST_LIVES / simulator.lives) if sources else 1
        if self.scale > 1:
            larger = copy.copy(simulator.portfolio)
            larger.policies = larger.policies.assign(count=larger.policies["count"] * self.scale)
            self.enlarged = Simulator(larger, simulator.basis)

    def live(self, task: tuple[int, int, int]) -> Floats:
        """Futures `first` up to `last`, with the luck of those from number `luck` on."""
        futures, luck = range(*task[:2]), task[2]
        columns = [plain := self._outgo(self.simulator, _Source(), futures, luck)]
        if self.scale > 1:
            plain = self._outgo(self.enlarged, _Source(), futures, luck)
        for name, source in self.sources.items():
            if name == TOTAL:
                columns.append(self._outgo(self.simulator, source, futures, luck))
            else:
                columns.append(
                    (self._outgo(self.enlarged, source, futures, luck) - plain) / self.scale
                )
        return np.column_stack(columns)

    def _outgo(self, simulator: Simulator, source: _Source, futures: range, luck: int) -> Floats:
        if source.variants is None:
            samplers = _samplers(simulator, Variants(simulator.basis.model, 1)) * len(futures)
        else:
            samplers = _samplers(simulator, source.variants[futures.start : futures.stop])
        if source.bases:
            bases = (source.bases[k % len(source.bases)] for k in futures)
            parts = [
                _on_basis(simulator, basis).totals_under([own], self.seed, luck + k)
                for k, (basis, own) in enumerate(zip(bases, samplers, strict=True))
            ]
            totals = np.vstack(parts)
        else:
            totals = simulator.totals_under(samplers, self.seed, luck)
        return totals @ OUTGO - totals[:, PLACE["ceded"]]


def _samplers(simulator: Simulator, variants: Variants) -> list[Samplers]:
    """Encoded alike whatever the variants, so that the same luck gives nearly the same lives."""
    if not variants.is_stackable:
        return [simulator.samplers_of(variants.model_of(k)) for k in range(len(variants))]
    projection = simulator.projection
    found: list[dict[str, Sampler]] = [{} for _ in range(len(variants))]
    for sex, cohort in simulator.cohorts.items():
        cohorts = [cohort] * len(variants)
        if variants.has_effects:
            people = simulator.portfolio.policies.iloc[cohort.groups["row"]]
            scales = np.stack([variants.scales(each, people) for each in projection.effects], -1)
            cohorts = [replace(cohort, scales=own) for own in scales]
        rules = rules_of_variants(
            projection, sex, variants, simulator.lives // len(simulator.cohorts)
        )
        for samplers, own, its_rules in zip(found, cohorts, rules, strict=True):
            samplers[sex] = Sampler(projection, own, its_rules)
    return list(found)


def _on_basis(simulator: Simulator, basis: Basis) -> Simulator:
    """With other rates and inflation, which change what lives cost but not what happens to them."""
    other, years = copy.copy(simulator), simulator.projection.years
    other.blocks = []
    for block in simulator.blocks:
        columns = block.payoffs.policies
        policies = np.rec.fromarrays([columns[name] for name in POLICY.names or ()], dtype=POLICY)
        payoffs = Payoffs(block.payoffs.cover, basis, policies, years)
        other.blocks.append(block._replace(payoffs=payoffs))
    return other


def _without_noise(sample: pd.Series, noise: float) -> pd.Series:
    """Drawn in towards its mean, until its variance is that of the source alone."""
    kept = math.sqrt(max(1 - noise**2 / (sample.var() or math.inf), 0))
    return sample.mean() + kept * (sample - sample.mean())


def _fractions(portfolio: Portfolio) -> list[str]:
    """A row of count n is ⌈n⌉ lives, each of weight n / ⌈n⌉."""
    counts = portfolio.policies["count"].to_numpy()
    share = (counts**2 / np.maximum(np.ceil(counts), 1)).sum() / counts.sum()
    if share > 0.95:
        return []
    return [
        "Counts that are not whole are simulated as fractions of lives, which understates the "
        f"deviation from chance by about {1 - math.sqrt(share):.0%}. Give whole counts."
    ]


def _doubts(found: pd.DataFrame, noise: pd.Series, beyond: int) -> list[str]:
    doubts = []
    if beyond < FEW_BEYOND:
        doubts.append(
            f"Only {beyond} of the futures lie beyond the value at risk, so it and the tail "
            "value at risk are rough, and so are their errors. Ask for more `futures`."
        )
    gap, error = measures.mean(found[CHANCE])
    if error and abs(gap) > LIMIT * error:
        doubts.append(
            f"Simulation and exact valuation DISAGREE by {abs(gap) / error:.1f} standard errors on "
            "the best estimate. Do not use the distribution of losses."
        )
    for name, level in noise.items():
        if level**2 > NOISY * found[name].var() > 0:
            doubts.append(
                f"The loss from '{name}' alone is too small to stand out from the noise of the "
                "simulation, so its figures are rough. The total is not affected."
            )
    return doubts
