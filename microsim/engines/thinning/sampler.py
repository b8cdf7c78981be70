"""Paths as arrays, for callers that value or reshape lives themselves."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import ArrayLike

from microsim.arrays import Flags, Floats, Ints, Records
from microsim.engines.compiled import kernel
from microsim.engines.projection import Cohort, Projection
from microsim.engines.thinning.encoding import Encoder
from microsim.engines.thinning.intensities import ENDLESS, leave_by_intensity
from microsim.engines.thinning.intensities import STAYS as STAYS
from microsim.engines.thinning.keys import Keys
from microsim.engines.thinning.paths import MOST_MOVES, Path, Setting, live
from microsim.engines.thinning.rules import Moment, Rules
from microsim.engines.thinning.sojourns import leave_by_sojourn
from microsim.engines.thinning.streams import branch
from microsim.errors import InputError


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


def by_sex(projection: Projection) -> list[Cohort]:
    """The cohorts of each sex as one, to draw them in one call and under one set of Rules.

    Derived mortality and emigration belong to single cohorts, so these are then left as they are.
    """
    cohorts = projection.cohorts
    if projection.model.derived is not None or any((c.staying < 1).any() for c in cohorts):
        return list(cohorts)
    merged = []
    for sex in dict.fromkeys(cohort.sex for cohort in cohorts):
        own = [cohort for cohort in cohorts if cohort.sex == sex]
        scales = np.concatenate([cohort.scales for cohort in own])
        groups = projection.groups_of(sex)
        merged.append(Cohort.plain(sex, own[0].age, groups, scales, projection.years))
    return merged


def setting_of(projection: Projection, cohort: Cohort) -> Setting:
    return Setting(
        horizon=projection.horizon,
        max_age=float(projection.model.max_age),
        staying=cohort.staying,
        emigrates=bool((cohort.staying < 1).any()),
        durations=projection.durations,
    )


def endless() -> InputError:
    return InputError(
        "the hazards are so large that a life would never end "
        f"(over {MOST_MOVES:,} moves, or a million candidates for one)",
        "Check that rates are per year, and what they grow to by max_age.",
        key=("model",),
    )


class Sampler:
    """Draws lives of one cohort. To share `rules` between cohorts, get them from one Encoder."""

    def __init__(self, projection: Projection, cohort: Cohort, rules: Rules | None = None) -> None:
        self.cohort, self.setting = cohort, setting_of(projection, cohort)
        self.rules = Encoder(projection).rules_for(cohort) if rules is None else rules

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_stepper"}

    def draw(self, groups: ArrayLike, keys: Keys) -> Paths:
        """One life for each key, from the group at that position in the cohort."""
        cohort, keys = self.cohort, np.array(keys, np.uint64)
        places = np.arange(len(cohort.groups))[np.broadcast_to(groups, keys.shape)]
        states, moves = np.empty((2, MOST_MOVES + 1), np.int64)
        path = Path(np.empty(MOST_MOVES + 1), states, moves, np.empty(len(self.rules.components)))
        lives, room = len(keys), 4 * len(keys) + 64
        while True:
            paths = Paths(
                np.zeros(lives + 1, np.int64),
                *(np.empty(room, kind) for kind in ("f8", "f8", "i8", "i8")),
                *(np.empty(lives, kind) for kind in "ddd?"),
            )
            arguments = (self.rules, self.setting, cohort.groups, cohort.scales, places, keys)
            spells = _draw(*arguments, path, paths)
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
        when, move = self._stepper(group, key, spell, state, age, duration, time, stop)
        if move == ENDLESS:
            raise endless()
        return when, move

    @cached_property
    def _stepper(self) -> Callable[..., tuple[float, int]]:
        """The compiled code itself: finding the types of its arguments costs more than a move."""
        fixed = (self.rules, self.cohort.scales, np.empty(len(self.rules.components)))
        types = map(numba.typeof, (*fixed, 0, np.uint64(0), 0, 0, 0.0, 0.0, 0.0, 0.0))
        return partial(_next_move.compile(tuple(types)), *fixed)  # type: ignore[attr-defined]


@kernel
def _draw(
    rules: Rules,
    setting: Setting,
    groups: Records,
    scales: Floats,
    places: Ints,
    keys: Keys,
    path: Path,
    paths: Paths,
) -> int:
    """Returns the number of spells, which may be more than there was room for, or ENDLESS."""
    spells = 0
    for k in range(len(keys)):
        life = live(rules, setting, groups[places[k]], scales[places[k]], keys[k], path)
        if life.moves == ENDLESS:
            return ENDLESS
        paths.age[k], paths.duration[k] = life.age, life.duration
        paths.stop[k], paths.emigrates[k] = life.stop, life.emigrates
        for spell in range(life.moves + rules.states[path.states[life.moves]]["living"]):
            if spells < len(paths.starts):
                paths.starts[spells], paths.ends[spells] = path.times[spell], path.times[spell + 1]
                paths.states[spells] = path.states[spell]
                paths.moves[spells] = path.moves[spell] if spell < life.moves else STAYS
            spells += 1
        paths.offsets[k + 1] = spells
    return spells


@kernel
def _next_move(
    rules: Rules,
    scales: Floats,
    work: Floats,
    group: int,
    key: np.uint64,
    spell: int,
    state: int,
    age: float,
    duration: float,
    time: float,
    stop: float,
) -> tuple[float, int]:
    exits, now, key = rules.states[state], Moment(age + time, duration, time), branch(key, spell)
    if exits["last_component"] > exits["first_component"]:
        wait, move = leave_by_sojourn(rules, exits, scales[group], now, stop - time, key, work)
    else:
        wait, move = leave_by_intensity(rules, exits, scales[group], now, stop - time, key)
    return stop if move == STAYS else time + wait, move
