"""Searching, cutting and mending the kernel's arrays of paths."""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from microsim.arrays import Floats, Ints, Records
from microsim.engines.thinning.sampler import Paths

Path = tuple[list[float], list[int], list[int]]
"""One life: when each spell starts, its state, and the move that ends it.

A death is a last spell here, and the last move is always STAYS.
"""

_BY_SPELL, _BY_LIFE = slice(1, 5), slice(5, None)


def moments(life: Ints, times: Floats) -> Records:
    """Pairs that sort by life and then by time, as numpy sorts complex numbers."""
    pairs = np.empty(len(life), complex)
    pairs.real, pairs.imag = life, times
    return pairs


def states_at(paths: Paths, life: Ints, times: Floats) -> Ints:
    """At a move, the state that it leads to."""
    starts = moments(paths.lives, paths.starts)
    return paths.states[np.searchsorted(starts, moments(life, times), side="right") - 1]


def cut(paths: Paths, first: int, stop: int) -> Paths:
    """The lives from `first` up to `stop`."""
    offsets = paths.offsets[first : stop + 1]
    by_spell = (array[offsets[0] : offsets[-1]] for array in paths[_BY_SPELL])
    return Paths(offsets - offsets[0], *by_spell, *(array[first:stop] for array in paths[_BY_LIFE]))


def mend(paths: Paths, diverted: Mapping[int, Path], living: Sequence[bool]) -> Paths:
    """With the paths that some lives really took, instead of those first drawn for them."""
    if not diverted:
        return paths
    rows = chain.from_iterable(
        zip([life] * len(times), times, [*times[1:], paths.stop[life]], states, moves, strict=True)
        for life, (times, states, moves) in diverted.items()
    )
    new = np.fromiter((row for row in rows if living[row[3]]), "i8,f8,f8,i8,i8")
    old, kept = (paths.lives, *paths[_BY_SPELL]), ~np.isin(paths.lives, list(diverted))
    life, *by_spell = (np.append(array[kept], new[f"f{k}"]) for k, array in enumerate(old))
    order = np.argsort(life, kind="stable")
    offsets = offsets_of(np.bincount(life))
    return Paths(offsets, *(array[order] for array in by_spell), *paths[_BY_LIFE])


def offsets_of(counts: Ints) -> Ints:
    return np.append(0, np.cumsum(counts))
