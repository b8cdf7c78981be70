"""The log of a replication: every request for a place as one row, and sums over its intervals."""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Flags, Floats, Ints, Records
from microsim.engines.queue.paths import moments

REQUEST = np.dtype(
    [
        *((name, "i8") for name in ("life", "service", "region", "state")),
        *((name, "f8") for name in ("asked", "listed", "admitted", "ended", "worsened")),
        ("died", "?"),
    ]
)
"""`state` is the one in which the place was asked for. Times that never came are infinite.

`worsened` is the time of the first move, during the wait, to a later state than that one.
"""


def admitted_after(log: Records, waits: Floats) -> Records:
    """As if each request were granted after its service's wait, where needs end regardless."""
    log = log.copy()
    log["admitted"] = np.where(log["asked"] == 0, 0.0, log["listed"] + waits[log["service"]])
    return log


class Intervals(NamedTuple):
    """Each runs from `opens` up to, and not including, `closes`."""

    life: Ints
    opens: Floats
    closes: Floats

    @classmethod
    def of(cls, log: Records, opens: Floats, closes: Floats) -> "Intervals":
        kept = opens < closes
        return cls(log["life"][kept], opens[kept], closes[kept])

    def count_at(self, times: Floats) -> Ints:
        opened, closed = (np.searchsorted(np.sort(a), times, side="right") for a in self[1:])
        return opened - closed

    def years_between(self, edges: Floats) -> Floats:
        """The time that they cover between each two edges, added up."""
        return np.diff(_years_since(self.opens, edges) - _years_since(self.closes, edges))

    def holds(self, life: Ints, times: Floats) -> Flags:
        """Whether one of them holds each life at its time."""
        wanted = moments(life, times)
        opened, closed = (
            np.searchsorted(np.sort(moments(self.life, ends)), wanted, side="right")
            for ends in self[1:]
        )
        return opened > closed


def _years_since(times: Floats, edges: Floats) -> Floats:
    """Σ max(edge − time, 0), for each edge."""
    times = np.sort(times)
    before = np.searchsorted(times, edges)
    return before * edges - np.append(0.0, np.cumsum(times))[before]


def end_of_wait(log: Records) -> Floats:
    return np.minimum(log["admitted"], log["ended"])


def inside(log: Records) -> Intervals:
    return Intervals.of(log, log["admitted"], log["ended"])


def on_list(log: Records) -> Intervals:
    return Intervals.of(log, log["listed"], end_of_wait(log))


def in_assessment(log: Records) -> Intervals:
    return Intervals.of(log, log["asked"], np.minimum(log["listed"], log["ended"]))


def unmet(log: Records) -> Intervals:
    """From the onset of need until admission, or until the need ends."""
    return Intervals.of(log, log["asked"], end_of_wait(log))
