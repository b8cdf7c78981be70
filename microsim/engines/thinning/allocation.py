"""How many lives each group gets, and how they are cut into blocks.

Blocks depend on the population and the number of lives alone, never on the number of workers.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from microsim.arrays import Floats, Ints, Records
from microsim.engines.projection import Cohort
from microsim.engines.thinning.block import STRATUM
from microsim.errors import InputError, check_whole

BLOCK, LARGEST_BLOCK = 1 << 16, 1 << 18
MOST_STRATA = 1 << 12
"""A stratum costs as much to close as some dozens of lives do to draw."""
MOST_LIVES = 10**11


def allocate(counts: Floats, lives: int | None) -> Ints:
    """In proportion to the counts, with at least one life a group; by default one a person."""
    if lives is None:
        if counts.sum() > MOST_LIVES:
            cause = f"one life for each of {counts.sum():.3g} people is too many"
            raise InputError(cause, "Give a number of lives to sample.", key=("lives",))
        return np.maximum(np.rint(counts), 1).astype(np.int64)
    lives = check_whole(lives, "lives", least=1, most=MOST_LIVES)
    allocated = np.ones(len(counts), np.int64)
    if lives <= len(counts):
        return allocated
    large = np.ones(len(counts), bool)
    while True:
        quotas = counts * (lives - (~large).sum()) / counts[large].sum()
        if (quotas[large] >= 1).all():
            break
        large &= quotas >= 1
    allocated[large] = quotas[large]
    remainders = np.where(large, quotas - allocated, -1.0)
    allocated[np.argsort(-remainders, kind="stable")[: lives - allocated.sum()]] += 1
    return allocated


def allocate_by_cohort(cohorts: Sequence[Cohort], lives: int | None) -> list[Ints]:
    counts = [cohort.groups["count"] for cohort in cohorts]
    return np.split(allocate(np.concatenate(counts), lives), np.cumsum([*map(len, counts)])[:-1])


def block_size(lives: int) -> int:
    """A long run has larger blocks, as long as that leaves enough of them to share out."""
    return min(max(lives // 32, BLOCK), LARGEST_BLOCK)


def blocks(counts: Floats, lives: Ints, first_id: int, size: int = BLOCK) -> Iterator[Records]:
    """The strata of each block of one cohort."""
    ends = np.cumsum(lives)
    starts, done = ends - lives, 0
    while done < ends[-1]:
        first = int(np.searchsorted(ends, done, side="right"))
        until = min(done + size, int(ends[min(first + MOST_STRATA, len(ends)) - 1]))
        groups = np.arange(first, np.searchsorted(ends, until) + 1)
        opens = np.maximum(starts[groups], done)
        strata = np.zeros(len(groups), STRATUM)
        strata["group"], strata["first_id"] = groups, first_id + opens
        strata["first"] = opens - starts[groups]
        strata["lives"] = np.minimum(ends[groups], until) - opens
        strata["weight"] = counts[groups] / lives[groups]
        yield strata
        done = until


def lives_of(strata: Records) -> tuple[Records, Ints]:
    """For each life of a block: its stratum, and its number within it."""
    firsts = np.cumsum(strata["lives"]) - strata["lives"]
    own = np.repeat(strata, strata["lives"])
    return own, np.arange(len(own)) - np.repeat(firsts, strata["lives"])
