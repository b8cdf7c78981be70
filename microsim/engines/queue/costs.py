"""Cash flows that depend on whether people have a place, or wait for one.

They are valued like any other, on a copy of the paths in which the spells that do not qualify
are in an unpaid state.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from microsim.arrays import Flags, Floats, Ints, Records
from microsim.cashflows.cashflow import Payments
from microsim.engines.queue.log import inside, unmet
from microsim.engines.queue.paths import moments, offsets_of, states_at
from microsim.engines.queue.places import PAID
from microsim.engines.queue.services import Service
from microsim.engines.thinning.path_totals import UNPAID
from microsim.engines.thinning.sampler import STAYS, Paths


def conditional_flows(services: Sequence[Service]) -> set[str]:
    named = {name for each in services for key in PAID for name in getattr(each.rules, key)}
    return named.union(*(each.by_place for each in services))


def paid_paths(
    flows: Sequence[Payments], services: Sequence[Service], paths: Paths, log: Records
) -> Iterator[list[tuple[Payments, Paths]]]:
    """For each cash flow, the payments and paths whose values add up to its own."""
    pieces = _split(paths, log)
    life = pieces.lives
    placed = [
        inside(log[log["service"] == k]).holds(life, pieces.starts) for k in range(len(services))
    ]

    def only(paid: Flags) -> Paths:
        return pieces._replace(states=np.where(paid, pieces.states, UNPAID))

    for flow in flows:
        paid = _qualifies(flow.name, services, log, placed, life, pieces.starts)
        parts = [(flow, only(paid))]
        for service, has_place in zip(services, placed, strict=True):
            if (own := service.by_place.get(flow.name)) is not None:
                parts = [
                    (own.outside, only(paid & ~has_place)),
                    (own.inside, only(paid & has_place)),
                ]
        yield parts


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
    name: str,
    services: Sequence[Service],
    log: Records,
    placed: Sequence[Flags],
    life: Ints,
    times: Floats,
) -> Flags:
    """In any of the places or waits that name the flow, and outside all those that so name it."""
    wanted = []
    paid = np.ones(len(life), bool)
    for k, service in enumerate(services):
        if name in service.rules.paid_inside:
            wanted.append(placed[k])
        if name in service.rules.paid_waiting:
            wanted.append(unmet(log[log["service"] == k]).holds(life, times))
        if name in service.rules.paid_outside:
            paid &= ~placed[k]
    if wanted:
        paid &= np.any(wanted, axis=0)
    return paid
