"""Simulated futures of a portfolio, which differ by luck and by some sources of uncertainty.

One source alone is measured by living a future twice with the same luck, with it and without it.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from microsim.actuarial.basis import Basis
from microsim.actuarial.results import OUTGO, PLACE
from microsim.actuarial.simulation.simulate import Samplers, Simulator
from microsim.arrays import Floats
from microsim.cashflows.economy import Economy
from microsim.engines.draws import youngest_entry
from microsim.engines.projection import Projection
from microsim.engines.thinning.sampler import Sampler
from microsim.engines.thinning.variants import rules_of_variants
from microsim.errors import InputError, located
from microsim.model.draws import Trend, draw_parameters
from microsim.model.variants import Variants

LEAST_LIVES = 5000
"""A smaller portfolio is enlarged to this size to measure a source alone."""
CHANCE, TOTAL = "chance", "total"


class Source(NamedTuple):
    """What differs from one future to the next, besides luck."""

    variants: Variants | None = None
    bases: Sequence[Basis] = ()


class Sources(NamedTuple):
    by_name: dict[str, Source]
    """Each alone, then their TOTAL; empty if only luck differs."""
    rejected: int
    """Draws of the parameters that were not valid models."""
    warnings: Sequence[str]


def draw_sources(
    basis: Basis,
    projection: Projection,
    futures: int,
    parameters: bool | None,
    trend: Trend | None,
    economy: Economy | None,
    seed: int,
) -> Sources:
    model, sources, together, draws = basis.model, {}, Source(), None
    if parameters or (parameters is None and model.covariance is not None):
        try:
            draws = draw_parameters(model, futures, seed, youngest=youngest_entry(projection))
        except InputError as error:
            error.key = ("parameters",) if error.key == ("draws",) else error.key
            raise
        together = sources["parameters"] = Source(draws.variants)
    if trend is not None and (trend.entry or trend.mortality):
        plain = Variants(model, futures)
        sources["trend"] = Source(trend.add_to(plain, projection.years, seed))
        together = Source(trend.add_to(together.variants or plain, projection.years, seed))
    if economy is not None:
        with located("economy"):
            paths = [economy.path(k, basis.start, projection.years) for k in range(len(economy))]
        bases = [replace(basis, interest=r, inflation=i or basis.inflation) for r, i in paths]
        sources["economy"], together = Source(None, bases), together._replace(bases=bases)
    if sources:
        sources[TOTAL] = together
    return Sources(sources, draws.rejected, draws.warnings) if draws else Sources(sources, 0, ())


class Task(NamedTuple):
    futures: range
    luck: int
    """The number of the replication whose random numbers the first of them takes."""


class Futures:
    def __init__(self, simulator: Simulator, sources: dict[str, Source], seed: int) -> None:
        self.simulator = self.enlarged = simulator
        self.sources, self.seed = sources, seed
        self.scale = math.ceil(LEAST_LIVES / simulator.lives) if sources else 1
        if self.scale > 1:
            larger = copy.copy(simulator.portfolio)
            larger.policies = larger.policies.assign(count=larger.policies["count"] * self.scale)
            self.enlarged = Simulator(larger, simulator.basis)

    def live(self, task: Task) -> Floats:
        """By future: the net outgo with luck alone, what each source adds, and that with all."""
        columns = [plain := self._outgo(self.simulator, Source(), task)]
        if self.scale > 1:
            plain = self._outgo(self.enlarged, Source(), task)
        for name, source in self.sources.items():
            if name == TOTAL:
                columns.append(self._outgo(self.simulator, source, task))
            else:
                columns.append((self._outgo(self.enlarged, source, task) - plain) / self.scale)
        return np.column_stack(columns)

    def _outgo(self, simulator: Simulator, source: Source, task: Task) -> Floats:
        futures, luck = task
        if source.variants is None:
            samplers = _samplers(simulator, Variants(simulator.basis.model, 1)) * len(futures)
        else:
            samplers = _samplers(simulator, source.variants[futures.start : futures.stop])
        if source.bases:
            bases = (source.bases[k % len(source.bases)] for k in futures)
            parts = [
                simulator.on_basis(basis).totals([own], self.seed, luck + k)
                for k, (basis, own) in enumerate(zip(bases, samplers, strict=True))
            ]
            totals = np.vstack(parts)
        else:
            totals = simulator.totals(samplers, self.seed, luck)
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
