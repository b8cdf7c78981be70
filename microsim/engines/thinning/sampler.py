"""Paths as arrays, for callers that value or reshape lives themselves."""

import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import ArrayLike

from microsim.arrays import Flags, Floats, Ints, Records
from microsim.engines.compiled import inlined, kernel
from microsim.engines.projection import Cohort, Projection
from microsim.engines.thinning.advancing import ENDLESS, CohortArrays, admit, advance, endless
from microsim.engines.thinning.batch import SIZE, Batch
from microsim.engines.thinning.batch import STAYS as STAYS
from microsim.engines.thinning.encoding import Encoder
from microsim.engines.thinning.random_numbers import BRANCH, Keys
from microsim.engines.thinning.rules import Rules, record

_LOGGED = record("life spell state move", "start end")


class Paths(NamedTuple):
    """The spells that some lives spend alive. Times count from the start of the run.

    Life i has the spells `offsets[i]` to `offsets[i + 1] − 1`, at least one, each of which starts
    where the last one ends. Its last move is a death, or STAYS if it is alive at its `stop`.
    """

    offsets: Ints
    starts: Floats
    ends: Floats
    states: Ints
    moves: Ints
    age: Floats
    """By life, like those that follow: the age at t = 0."""
    duration: Floats
    """The time already spent in the first state, on arrival."""
    stop: Floats
    """The horizon, the closing age or emigration, whichever would come first."""
    emigrates: Flags
    """Whether `stop` is an emigration."""

    @property
    def lives(self) -> Ints:
        """The life of each spell."""
        return np.repeat(np.arange(len(self.age)), np.diff(self.offsets))

    @staticmethod
    def join(parts: Sequence["Paths"]) -> "Paths":
        """The lives of each part, one after the other."""
        spells = np.concatenate([[0], *(np.diff(part.offsets) for part in parts)])
        joined = Paths._make(map(np.concatenate, zip(*parts, strict=True)))
        return joined._replace(offsets=np.cumsum(spells))


def by_sex(projection: Projection) -> list[Cohort]:
    """The cohorts of each sex as one, to draw them in one call and under one set of Rules.

    Derived mortality, emigration and levers belong to single cohorts, which are then left apart.
    """
    cohorts = projection.cohorts
    apart = any(c.factors is not None or (c.staying < 1).any() for c in cohorts)
    if apart or projection.model.derived is not None:
        return list(cohorts)
    merged = []
    for sex in dict.fromkeys(cohort.sex for cohort in cohorts):
        own = [cohort for cohort in cohorts if cohort.sex == sex]
        scales = np.concatenate([cohort.scales for cohort in own])
        groups = projection.groups_of(sex)
        merged.append(Cohort.plain(sex, own[0].age, groups, scales, projection.years))
    return merged


class Sampler:
    """Draws lives of one cohort. To share `rules` between cohorts, get them from one Encoder."""

    def __init__(self, projection: Projection, cohort: Cohort, rules: Rules | None = None) -> None:
        self.cohort, self.arrays = cohort, CohortArrays.of(projection, cohort)
        self.rules = Encoder(projection).rules_for(cohort) if rules is None else rules

    def draw(self, groups: ArrayLike, keys: Keys) -> Paths:
        """One life for each key, from the group at that position in the cohort."""
        rules, keys = self.rules, np.array(keys, np.uint64)
        places = np.arange(len(self.cohort.groups))[np.broadcast_to(groups, keys.shape)]
        batch = Batch.empty(len(rules.states), len(rules.components))
        lives, room = len(keys), 6 * len(keys) + 64
        while True:
            paths = Paths(
                np.zeros(lives + 1, np.int64),
                *(np.empty(room, kind) for kind in "ddqq"),
                *(np.empty(lives, kind) for kind in "ddd?"),
            )
            spells = _draw(rules, self.arrays, places, keys, batch, np.empty(room, _LOGGED), paths)
            if spells == ENDLESS:
                raise endless()
            if spells <= room:
                return Paths._make([paths[0], *(part[:spells] for part in paths[1:5]), *paths[5:]])
            room = spells

    def next_move(
        self,
        group: int,
        key: int | np.uint64,
        spell: int,
        state: int,
        *,
        age: float,
        duration: float,
        time: float,
        stop: float,
    ) -> tuple[float, int]:
        """When and by which transition a life leaves a living `state`, or (`stop`, STAYS).

        At `time` it has spent `duration` in that state; `age` is its age at t = 0. Its key and the
        number of the spell (from 0) fix its luck: those of a drawn path give that path again.
        """
        rules = self.rules
        if not (0 <= group < len(self.arrays.groups) and 0 <= state < len(rules.states)):
            raise IndexError(f"there is no group {group} or no state {state}")
        key = (int(key) + int(spell) * int(BRANCH)) % 2**64
        lone = _lone(len(rules.states), len(rules.components))
        return lone.step(self, state, (age, time, duration, stop, key, group))


class _Lone(threading.local):
    """A batch of one life, for each thread."""

    def __init__(self, states: int, components: int) -> None:
        self.batch = Batch.empty(states, components)
        self.compiled: Callable[..., int] | None = None
        self.fields = [self.batch.lives[name] for name in _POSITION]
        self.ends, self.moves = self.batch.spells["end"], self.batch.spells["move"]
        self.batch.queues[:, 0], self.batch.lives["midway"] = 0, True

    def step(self, sampler: Sampler, state: int, position: tuple[Any, ...]) -> tuple[float, int]:
        for field, value in zip(self.fields, position, strict=True):
            field[0] = value
        self.batch.lengths.fill(0)
        self.batch.lengths[state] = 1
        arguments = (sampler.rules, sampler.arrays.scales, self.batch, int(state))
        self.compiled = self.compiled or _compiled(_advance, arguments)
        turn = self.compiled(*arguments)
        if turn == ENDLESS:
            raise endless()
        if turn != state:
            raise ValueError(f"state {state} is not a living one")
        return self.ends.item(0), self.moves.item(0)


_POSITION = ("age", "time", "duration", "stop", "key", "group")
_lone = cache(_Lone)


def _compiled(function: Any, arguments: tuple[Any, ...]) -> Callable[..., int]:
    """The compiled code itself: finding the types of its arguments costs more than a move."""
    found: Callable[..., int] = function.compile(tuple(map(numba.typeof, arguments)))
    return found


@kernel
def _advance(rules: Rules, scales: Floats, batch: Batch, turn: int) -> int:
    return advance(rules, scales, batch, turn)


@kernel
def _draw(
    rules: Rules,
    cohort: CohortArrays,
    places: Ints,
    keys: Keys,
    batch: Batch,
    log: Records,
    paths: Paths,
) -> int:
    """Returns the number of spells, which may be more than there was room for, or ENDLESS."""
    for first in range(0, len(keys), SIZE):
        last, logged, turn = min(first + SIZE, len(keys)), 0, -1
        _start(cohort, places[first:last], keys[first:last], batch, paths, first)
        while True:
            turn = advance(rules, cohort.scales, batch, turn + 1)
            if turn < 0:
                break
            logged = _log(batch, turn % len(rules.states), paths.offsets[first + 1 :], log, logged)
        if turn == ENDLESS:
            return ENDLESS
        for life in range(first, last):
            paths.offsets[life + 1] += paths.offsets[life]
        for row in log[: logged if paths.offsets[last] <= len(log) else 0]:
            k = paths.offsets[first + row["life"]] + row["spell"]
            paths.starts[k], paths.ends[k] = row["start"], row["end"]
            paths.states[k], paths.moves[k] = row["state"], row["move"]
    return paths.offsets[len(keys)]


@inlined
def _start(
    cohort: CohortArrays, places: Ints, keys: Keys, batch: Batch, paths: Paths, first: int
) -> None:
    lives, batch.lives.count = batch.lives, 0
    for i in range(len(keys)):
        lives.key[i] = keys[i]
        if i == len(keys) - 1 or places[i + 1] != places[i]:
            admit(cohort, places[i], batch, i + 1 - lives.count)
    for i in range(len(keys)):
        paths.age[first + i], paths.duration[first + i] = lives.age[i], lives.duration[i]
        paths.stop[first + i], paths.emigrates[first + i] = lives.stop[i], lives.emigrates[i]


@inlined
def _log(batch: Batch, state: int, counts: Ints, log: Records, logged: int) -> int:
    """Note the spells in hand while there is room, and count them by life in any case."""
    spells = batch.spells
    for k in range(spells.count):
        row, life = log[min(logged + k, len(log) - 1)], spells.life[k]
        row["life"], row["spell"], row["state"] = life, counts[life], state
        row["start"], row["end"], row["move"] = spells.start[k], spells.end[k], spells.move[k]
        counts[life] += 1
    return logged + spells.count
