"""Cash flows that depend on whether people have a place, or wait for one.

They are valued like any other, on a copy of the paths in which the spells that do not qualify
are in an unpaid state.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from microsim.arrays import Flags, Floats, Ints, Records
from microsim.engines.queue.log import Intervals, inside, unmet
from microsim.engines.queue.paths import moments, offsets_of, states_at
from microsim.engines.queue.places import PAID
from microsim.engines.queue.services import Service
from microsim.engines.thinning.ledger import UNPAID
from microsim.engines.thinning.sampler import STAYS, Paths


def conditional_flows(services: Sequence[Service]) -> set[str]:
    return {name for each in services for key in PAID for name in getattr(each.rules, key)}


def paid_paths(
    names: Sequence[str], services: Sequence[Service], paths: Paths, log: Records
) -> Iterator[Paths]:
    """For each cash flow that is named."""
    pieces = _split(paths, log)
    for name in names:
        paid = _qualifies(name, services, log, pieces.lives, pieces.starts)
        yield pieces._replace(states=np.where(paid, pieces.states, UNPAID))


def _split(paths: Paths, log: Records) -> Paths:
    """Spells that also end wherever a request is made, granted or closed."""
    last = paths.ends[paths.offsets[1:] - 1]
    life = np.tile(log["life"], 3)
    times = np.concatenate([log[name] for name in ("asked", "admitted", "ended")])
    alive = times < last[life]
    cuts = np.union1d(moments(paths.lives, paths.starts), moments(life[alive], times[alive]))
    life, starts = cuts.real.astype(np.int64), cuts.imag
    offsets, ends = offsets_of(np.bincount(life)), np.append(starts[1:], 0.0)
    ends[offsets[1:] - 1] = last
    states, moves = states_at(paths, life, starts), np.full(len(life), STAYS)
    return paths._replace(offsets=offsets, starts=starts, ends=ends, states=states, moves=moves)


def _qualifies(
    name: str, services: Sequence[Service], log: Records, life: Ints, times: Floats
) -> Flags:
    """In any of the places or waits that name the flow, and outside all those that so name it."""
    wanted: list[Intervals] = []
    paid = np.ones(len(life), bool)
    for k, service in enumerate(services):
        own = log[log["service"] == k]
        if name in service.rules.paid_inside:
            wanted.append(inside(own))
        if name in service.rules.paid_waiting:
            wanted.append(unmet(own))
        if name in service.rules.paid_outside:
            paid &= ~inside(own).holds(life, times)
    if wanted:
        paid &= np.any([intervals.holds(life, times) for intervals in wanted], axis=0)
    return paid
