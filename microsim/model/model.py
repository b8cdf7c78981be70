"""The Model: states, the transitions between them, and the shocks on those transitions."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from microsim.arrays import Flags, Ints
from microsim.errors import InputError, check_known, check_number, located
from microsim.model.clocks import Box
from microsim.model.columns import NO_SEX, SEXES
from microsim.model.covariance import Covariance
from microsim.model.covariates import MissingSexError
from microsim.model.exits import Component, Exits, Intensities, Sojourns
from microsim.model.free import FREE, free_in, refuse_free
from microsim.model.laws import Derived, Hazard, terms_of
from microsim.model.shocks import Factors, Shock
from microsim.model.sojourns import Destinations, Probability, Sojourn, components_of, curve_of

MOST_STATES = 100
OLDEST = 1000.0


@dataclass(frozen=True)
class Transition:
    """A move, given by its `hazard`, or by its `probability` and the `sojourn` before it."""

    source: str
    target: str
    hazard: Hazard | Derived | None = None
    _: KW_ONLY
    probability: Probability | None = None
    sojourn: Sojourn | None = None
    credit: str = ""
    """Where the law comes from."""

    def __post_init__(self) -> None:
        if self.sojourn is not None and self.probability is None and self.hazard is None:
            object.__setattr__(self, "probability", FREE)
        given = [part is not None for part in (self.hazard, self.probability, self.sojourn)]
        if given not in ([True, False, False], [False, True, True]):
            raise InputError(
                f"{self.name} is not described in exactly one way",
                "Give it either a `hazard`, or both a `probability` and a `sojourn`.",
            )
        if self.source == self.target:
            raise InputError(f"{self.name} goes nowhere", "Staying needs no transition: remove it.")

    @property
    def name(self) -> str:
        return f"{self.source} → {self.target}"


@dataclass(frozen=True, repr=False)
class Model:
    """A multi-state model, checked when it is built.

    Observation stops at `max_age`; reaching it is not a death. `dead` defaults to the states with
    no exit, and `dependent` to every living state but the first. `min_age` is the youngest age
    that the laws are meant for; left out, each run checks them on the ages that it uses.
    `observed_ages` are the first and last in the data of a fit: runs that go far outside them warn.
    """

    states: Sequence[str]
    transitions: Sequence[Transition]
    _: KW_ONLY
    max_age: float = 120.0
    min_age: float | None = None
    dead: Sequence[str] | None = None
    dependent: Sequence[str] | None = None
    shocks: Sequence[Shock] = ()
    credit: str = ""
    covariance: Covariance | None = None
    observed_ages: Sequence[float] = ()

    def __post_init__(self) -> None:
        for name in ("states", "transitions", "shocks", "observed_ages"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        self._check_states()
        self._check_transitions()
        self._check_roles()
        self._check_ages()
        if not self.is_template:
            self._check_laws()
        self.factors  # noqa: B018 - checks the shocks

    def __repr__(self) -> str:
        moves = "; ".join(move.name for move in self.transitions)
        shocks = f", {len(self.shocks)} shock{'s' * (len(self.shocks) > 1)}" * bool(self.shocks)
        return f"Model({moves}; to age {self.max_age:g}{shocks})"

    @cached_property
    def is_template(self) -> bool:
        """Whether any parameter is left for a fit to estimate."""
        return any(free_in(self.transitions))

    def with_shocks(self, *shocks: Shock) -> "Model":
        return replace(self, shocks=(*self.shocks, *shocks))

    @cached_property
    def sources(self) -> Ints:
        """The position of the state that each transition leaves."""
        return np.array([self.states.index(t.source) for t in self.transitions], dtype=np.int64)

    @cached_property
    def targets(self) -> Ints:
        return np.array([self.states.index(t.target) for t in self.transitions], dtype=np.int64)

    @cached_property
    def is_living(self) -> Flags:
        if self.dead is None:
            return np.isin(np.arange(len(self.states)), self.sources)
        return np.array([state not in self.dead for state in self.states])

    @cached_property
    def is_dependent(self) -> Flags:
        if self.dependent is None:
            return self.is_living & (np.cumsum(self.is_living) > 1)
        return np.array([state in self.dependent for state in self.states])

    @cached_property
    def onsets(self) -> Flags:
        """The transitions into dependency."""
        return self.is_dependent[self.targets] & ~self.is_dependent[self.sources]

    @property
    def living_states(self) -> list[str]:
        return list(compress(self.states, self.is_living))

    @property
    def dependent_states(self) -> list[str]:
        return list(compress(self.states, self.is_dependent))

    @property
    def covariates(self) -> list[str]:
        """The names of the covariates that have an effect."""
        terms = [t for sex in self.sexes for ways in self.exits(sex) for _, t in ways.terms()]
        return sorted({name for term in terms for name, _ in term.effects})

    @property
    def sexes(self) -> list[str]:
        """No sex if the laws need none; otherwise those that they cover."""
        return [NO_SEX] if self._covers(NO_SEX) else [sex for sex in SEXES if self._covers(sex)]

    @property
    def derived(self) -> int | None:
        """The position of the transition whose hazard is derived from a life table, if any."""
        found = (k for k, t in enumerate(self.transitions) if isinstance(t.hazard, Derived))
        return next(found, None)

    @cached_property
    def other_deaths(self) -> Flags:
        """The transitions into death, but for the derived one."""
        return ~self.is_living[self.targets] & (np.arange(len(self.targets)) != self.derived)

    @cached_property
    def factors(self) -> Factors:
        moves = [(t.source, t.target) for t in self.transitions]
        hits = []
        for k, shock in enumerate(self.shocks):
            with located("shocks", k):
                hits.append((shock, shock.hits(self.states, moves)))
        return Factors.combine(hits, len(moves))

    def exits(self, sex: str = NO_SEX) -> tuple[Exits, ...]:
        """The exits of each state, before shocks. A derived hazard stands at its `total`."""
        if self.is_template:
            refuse_free(self.transitions, ("transitions",))
        if sex not in self._exits:
            self._exits[sex] = tuple(self._exits_of(k, sex) for k in range(len(self.states)))
        return self._exits[sex]

    @cached_property
    def _exits(self) -> dict[str, tuple[Exits, ...]]:
        return {}

    def _covers(self, sex: str) -> bool:
        try:
            self.exits(sex)
        except MissingSexError:
            return False
        return True

    def check_covers(self, exits: Sequence[Exits], box: Box) -> None:
        """Refuse laws that are missing or invalid somewhere in the one region of `box`."""
        for ways in exits:
            for move, term in ways.terms():
                with self._blame(move):
                    term.check_covers(box)
            if isinstance(ways, Sojourns):
                self._check_destinations(ways, box["entry_age"][0][0], box["entry_age"][1][0])

    @contextmanager
    def _blame(self, move: int, *key: str) -> Iterator[None]:
        try:
            with located("transitions", move, *key):
                yield
        except InputError as error:
            error.cause = f"for {self.transitions[move].name}, {error.cause}"
            raise

    def _exits_of(self, state: int, sex: str) -> Exits:
        moves = tuple(int(k) for k in np.flatnonzero(self.sources == state))
        hazards, curves, components = [], [], []
        for place, move in enumerate(moves):
            transition = self.transitions[move]
            if (hazard := transition.hazard) is not None:
                with self._blame(move, "hazard"):
                    total = hazard.total if isinstance(hazard, Derived) else hazard
                    hazards.append(terms_of(total, sex))
                    if total is not hazard and any(t.effects or t.remembers for t in hazards[-1]):
                        raise InputError(
                            "the life table depends on covariates or on the time in state",
                            "It is for a whole cohort: give it by sex, age and year alone.",
                        )
                continue
            assert transition.probability is not None and transition.sojourn is not None
            with self._blame(move, "probability"):
                curves.append(curve_of(transition.probability, sex))
            with self._blame(move, "sojourn"):
                components += [Component(place, *c) for c in components_of(transition.sojourn, sex)]
        if not curves:
            return Intensities(moves, tuple(hazards))
        with located("transitions", moves[-1], "probability"):
            return Sojourns(moves, Destinations.join(curves), tuple(components))

    def _check_destinations(self, ways: Sojourns, youngest: float, oldest: float) -> None:
        with located("transitions", ways.transitions[0], "probability"):
            names = [self.transitions[move].name for move in ways.transitions]
            ways.destinations.check(youngest, oldest, names)

    def _check_states(self) -> None:
        if not 1 <= len(self.states) <= MOST_STATES:
            cause = f"there are {len(self.states)} states"
            raise InputError(cause, f"Give from 1 to {MOST_STATES}.", key=("states",))
        for k, state in enumerate(self.states):
            if not isinstance(state, str) or not state.strip() or state in self.states[:k]:
                cause = f"the name {state!r} is repeated, empty or not text"
                raise InputError(cause, "Give each state a name of its own.", key=("states", k))

    def _check_transitions(self) -> None:
        for k, move in enumerate(self.transitions):
            check_known(move.source, self.states, "state", "transitions", k, "from")
            check_known(move.target, self.states, "state", "transitions", k, "to")
            for earlier in self.transitions[:k]:
                if (earlier.source, earlier.target) == (move.source, move.target):
                    remedy = "Keep one; a list of hazards is their sum."
                    raise InputError(f"{move.name} is given twice", remedy, key=("transitions", k))
                same_kind = (earlier.hazard is None) == (move.hazard is None)
                if earlier.source == move.source and not same_kind:
                    raise InputError(
                        f"the exits of '{move.source}' mix hazards with sojourns",
                        "Describe all the exits of one state in the same way.",
                        key=("transitions", k),
                    )

    def _check_roles(self) -> None:
        for k, state in enumerate(self.dead or ()):
            check_known(state, self.states, "state", "dead", k)
            if self.states.index(state) in self.sources:
                remedy = "Remove its exits, or take it out of this list."
                raise InputError(f"'{state}' is a death but has exits", remedy, key=("dead", k))
        if not self.is_living.any():
            remedy = "Give at least one transition."
            raise InputError("no state is a living one", remedy, key=("transitions",))
        for k, state in enumerate(self.dependent or ()):
            if state in self.states and state not in self.living_states:
                remedy = "A state with no exit counts as a death unless `dead` lists the deaths."
                raise InputError(f"'{state}' is not a living state", remedy, key=("dependent", k))
            check_known(state, self.living_states, "state", "dependent", k)
        for k, move in enumerate(self.transitions):
            if isinstance(move.hazard, Derived) and (
                k != self.derived or self.is_living[self.targets[k]]
            ):
                raise InputError(
                    f"{move.name} cannot be derived from a life table",
                    "Derive one transition only, and one that leads to death.",
                    key=("transitions", k, "hazard"),
                )

    def _check_ages(self) -> None:
        if self.min_age is not None:
            check_number(self.min_age, "min_age", least=0)
        check_number(self.max_age, "max_age", above=self.min_age or 0)
        if self.max_age > OLDEST:
            remedy = f"Time is in years: give {OLDEST:g} or less."
            raise InputError(f"{self.max_age:g} is too high", remedy, key=("max_age",))
        for k, age in enumerate(ages := self.observed_ages):
            check_number(age, "observed_ages", k)
        if ages and (len(ages) != 2 or ages[0] > ages[1]):
            remedy = "Give the youngest and the oldest, or [] for none."
            raise InputError("these are not two ages in order", remedy, key=("observed_ages",))

    def _check_laws(self) -> None:
        """A table may be for one sex alone. Then only a run with the other sex is refused."""
        youngest = self.max_age if self.min_age is None else self.min_age
        for sex in self.sexes or SEXES:  # If neither is covered, `exits` says why.
            for ways in self.exits(sex):
                if isinstance(ways, Sojourns):
                    self._check_destinations(ways, youngest, self.max_age)
