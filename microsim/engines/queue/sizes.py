"""How many lives and replications a run gets."""

import math
from collections.abc import Sequence

import numpy as np

from microsim.engines.projection import Projection
from microsim.engines.queue.services import Service
from microsim.errors import InputError, check_whole

MOST_LIVES = 20_000_000
"""In one replication, all of which is in memory."""
MOST_BY_DEFAULT, SAMPLE = 1_000_000, 200_000
REPLICATIONS = 20


def weight_of(
    projection: Projection, services: Sequence[Service], lives: int | None
) -> tuple[float, list[str]]:
    """The people whom each life stands for, with any warning about that.

    Where places are limited, a life is never less than a person: chance makes a small system's
    queues longer than a large one's, and more lives than people would smooth that away.
    """
    size = projection.size
    limited = any(((each.places > 0) & np.isfinite(each.places)).any() for each in services)
    if limited and size < 1:
        cause = f"the population counts {size:g} people, too few to share places"
        raise InputError(cause, "Give its counts in people, like the places.", key=("capacity",))
    if lives is not None:
        lives = check_whole(lives, "lives", least=1, most=MOST_LIVES)
        if not limited or lives <= round(size):
            return max(size / lives, 1.0 if limited else 0.0), []
        return 1.0, [
            f"Each replication has one life for each of the {size:,.0f} people, not {lives:,}: "
            "more would understate their queues. More `replications` give more precision."
        ]
    if size > MOST_BY_DEFAULT:
        return size / SAMPLE, [
            f"Each replication samples {SAMPLE:,} lives from the {size:,.0f} people. "
            "Give `lives` to choose another number."
        ]
    few = [f"Each replication has only {size:.3g} lives, one a person. Ask for more `lives`."]
    return min(size, 1.0), few * (size < 30 and not limited)


def default_replications(projection: Projection, weight: float, lives: int | None) -> int:
    """20, or 10 large ones. Lives beyond one a person go to further replications, up to 200."""
    each = projection.size / weight
    return max(REPLICATIONS if each <= 50_000 else 10, min(math.floor((lives or 0) / each), 200))
