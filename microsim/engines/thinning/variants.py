"""Many variants of one model, each on a few lives, and on the same lives.

A thousand lives take less time than one model takes to encode. So variants are encoded together,
under coarse envelopes, which cost some speed and no accuracy.
"""

from collections.abc import Iterator

import numpy as np

from microsim.engines.measures import Sums
from microsim.engines.parallel import Progress, Workers, in_order
from microsim.engines.projection import Cohort, Projection
from microsim.engines.thinning.advancing import CohortArrays
from microsim.engines.thinning.allocation import allocate_by_cohort, blocks
from microsim.engines.thinning.encoding import BANDS_A_YEAR, RulesBuilder
from microsim.engines.thinning.rules import Rules
from microsim.engines.thinning.runner import Run, Runner, stacked, unstacked
from microsim.engines.thinning.sampler import by_sex
from microsim.errors import check_seed
from microsim.model.variants import Variants

TOGETHER = 256
"""Variants that are encoded together, at one band a year."""
LIVES_A_TASK = 1 << 18


def bands_for(lives: int) -> int:
    """Bands cost in proportion to their number, and doubts in proportion to lives per band."""
    return int(np.clip(np.sqrt(lives / 300), 1, BANDS_A_YEAR))


def rules_of_variants(
    projection: Projection, sex: str, variants: Variants, lives: int
) -> Iterator[Rules]:
    """For each variant, Rules that serve every cohort of a sex, and suit about so many `lives`."""
    has_levers = any(cohort.factors is not None for cohort in projection.cohorts)
    if has_levers or projection.model.derived is not None:
        raise ValueError("derived mortality and levers need Rules for each cohort and variant")
    cohort = next(cohort for cohort in projection.cohorts if cohort.sex == sex)
    groups, bands = projection.groups_of(sex), bands_for(lives)
    for first in range(0, len(variants), TOGETHER // bands):
        some = variants[first : first + TOGETHER // bands]
        builder = RulesBuilder(projection, cohort, groups, some.factors, bands)
        yield from builder.build(some.numbers(sex))


def simulate_variants(
    projection: Projection,
    variants: Variants,
    lives: int | None,
    seed: int = 0,
    workers: Workers = None,
    progress: Progress | None = None,
) -> Iterator[Sums]:
    """The totals under each variant, without errors. Each life has the same luck in them all."""
    work = _Work(projection, lives, check_seed(seed))
    step, done = min(max(LIVES_A_TASK // work.lives, 1), TOGETHER), 0
    tasks = (variants[first : first + step] for first in range(0, len(variants), step))
    for found in in_order(work.run, tasks, workers):
        yield from unstacked(found)
        done += len(found.person)
        if progress:
            progress(done / len(variants))


class _Work:
    def __init__(self, projection: Projection, lives: int | None, seed: int) -> None:
        self.projection, self.seed, self.cohorts = projection, seed, by_sex(projection)
        self.runner = Runner(projection, errors=False, distributions=False)
        self.allocated = allocate_by_cohort(self.cohorts, lives)
        self.lives = sum(int(own.sum()) for own in self.allocated)

    def run(self, variants: Variants) -> Sums:
        """With the variant as a first axis."""
        found = stacked(self.runner.layout, len(variants))
        sexes = dict.fromkeys(cohort.sex for cohort in self.cohorts)
        lives = self.lives // len(sexes)
        rules = {sex: [*rules_of_variants(self.projection, sex, variants, lives)] for sex in sexes}
        for cohort, allocated in zip(self.cohorts, self.allocated, strict=True):
            pairs = zip(rules[cohort.sex], self._arrays(cohort, variants), strict=True)
            runs = [Run(*pair, self.seed) for pair in pairs]
            for strata in blocks(cohort.groups["count"], allocated, 1):
                found.add(self.runner.run(runs, strata).totals)
        return found

    def _arrays(self, cohort: Cohort, variants: Variants) -> list[CohortArrays]:
        projection, arrays = self.projection, CohortArrays.of(self.projection, cohort)
        if not variants.has_effects:
            return [arrays] * len(variants)
        people = projection.people.iloc[cohort.groups["row"]]
        scales = np.stack([variants.scales(each, people) for each in projection.effects], axis=-1)
        return [arrays._replace(scales=own) for own in scales]
