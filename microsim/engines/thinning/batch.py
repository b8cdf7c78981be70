"""A batch of lives, which move together.

Each life waits in the queue of its state. A whole queue is taken at once, and its spells go through
one short loop after another. No turn of such a loop depends on the last and few of them branch, so
the processor works on several lives at a time.

Working arrays are the fields of one record: the compiler then knows where each of them lies.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from microsim.arrays import Floats, Ints, Record

SIZE = 1200
"""Enough to spread the cost of starting a loop, few enough to stay in the processor's cache."""

SPARE = SIZE
"""A place beyond every list. Writing there, rather than not writing, spares a branch."""

_LINE = 64

STAYS = -1
"""The move that ends a spell which is cut short."""


def columns(*numbers: str, **kinds: str) -> np.dtype[np.void]:
    """A record with a `count`, other whole `numbers`, and arrays over a batch by numpy type."""
    arrays = [(name, kind, SIZE + 8) for kind, names in kinds.items() for name in names.split()]
    return np.dtype([*arrays, *((name, "i8") for name in ("count", *numbers))], align=True)


def blank(layout: np.dtype[Any]) -> Record:
    """On a boundary of the processor's cache, so that no vector of its arrays straddles two."""
    memory = np.empty(layout.itemsize + _LINE, np.uint8)
    return np.frombuffer(memory, layout, 1, -memory.ctypes.data % _LINE)[0]


LIVES = columns("midway", f8="age time duration stop weight", u8="key", u4="group", u1="emigrates")
"""Where each life stands. `age` is at t = 0, and `key` moves `onward` with each spell.

`midway` says whether any of them arrived with some `duration` in their state.
"""

SPELLS = columns(f8="start end age duration", u8="key", i8="move", u4="life")
"""The spells of the queue in hand. `age` and `duration` are at their `start`."""

CANDIDATES = columns(
    "evaluated",
    "rejected",
    f8="opening reading level stride chance shape speed",
    u8="key",
    i8="move",
    u4="spell group place doubtful",
)
"""The events proposed for some of those spells; see `intensities` and `sojourns`.

`evaluated` and `rejected` run on from batch to batch, to show how tight the envelopes are.
"""


class Batch(NamedTuple):
    lives: Record
    spells: Record
    candidates: Record
    queues: NDArray[np.uint32]
    """The lives in each state. A last queue takes those who are alive at their `stop`."""
    lengths: Ints
    work: Floats
    """Two rows for each component of a sojourn."""

    @classmethod
    def empty(cls, states: int, components: int) -> "Batch":
        batch = cls(
            blank(LIVES),
            blank(SPELLS),
            blank(CANDIDATES),
            np.empty((states + 1, SIZE), np.uint32),
            np.zeros(states + 1, np.int64),
            np.empty((2 * components, SIZE)),
        )
        batch.lives["count"] = batch.candidates["evaluated"] = batch.candidates["rejected"] = 0
        return batch
