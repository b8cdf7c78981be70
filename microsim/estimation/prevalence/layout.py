"""How the ages, states and moves of the starting model are numbered in every array."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from microsim.arrays import Flags, Floats, Ints
from microsim.errors import InputError
from microsim.model.model import Model

RUN_UP = 10
"""Without a `min_age`, the cohort sets out this many years before the first age counted."""


@dataclass(frozen=True, eq=False)
class Layout:
    """Moves are the model's transitions but for the death of the origin, its first living state.

    States are numbered among the living ones, the origin first.
    """

    model: Model
    youngest: int

    @classmethod
    def of(cls, model: Model, first_counted: int) -> "Layout":
        _check(model)
        if model.min_age is None:
            return cls(model, max(first_counted - RUN_UP, 0))
        return cls(model, math.ceil(model.min_age))

    @cached_property
    def ages(self) -> Floats:
        return np.arange(self.youngest, math.ceil(self.model.max_age), dtype=float)

    @cached_property
    def states(self) -> list[str]:
        return self.model.living_states

    @cached_property
    def is_dependent(self) -> Flags:
        return self.model.is_dependent[self.model.is_living]

    @cached_property
    def origin_death(self) -> int:
        return _deaths_of(self.model, self.states[0])[0]

    @cached_property
    def moves(self) -> Ints:
        """Positions in the model's list of transitions."""
        return np.delete(np.arange(len(self.model.transitions)), self.origin_death)

    @cached_property
    def sources(self) -> Ints:
        return np.cumsum(self.model.is_living)[self.model.sources[self.moves]] - 1

    @cached_property
    def targets(self) -> Ints:
        """−1 for a death."""
        ends, living = self.model.targets[self.moves], self.model.is_living
        return np.where(living[ends], np.cumsum(living)[ends] - 1, -1)

    @cached_property
    def leaves(self) -> Floats:
        """By state and move: 1 where the move leaves the state."""
        return (self.sources == np.arange(len(self.states))[:, None]).astype(float)

    @cached_property
    def is_floored(self) -> Flags:
        """The first death of each state, which is the floor on mortality plus an excess."""
        return np.isin(self.moves, [_deaths_of(self.model, state)[0] for state in self.states])

    @cached_property
    def is_onset(self) -> Flags:
        return self.model.onsets[self.moves]


def _deaths_of(model: Model, state: str) -> list[int]:
    leaving = model.sources == model.states.index(state)
    return np.flatnonzero(leaving & ~model.is_living[model.targets]).tolist()


def _check(model: Model) -> None:
    living = model.living_states
    if model.is_template:
        remedy = "Give every parameter a value: they are where the calibration starts."
        raise InputError("the starting model has free parameters", remedy, key=("model",))
    if model.shocks or model.covariates:
        remedy = "Remove them, and add them to the calibrated model: counts say nothing of them."
        raise InputError("the starting model has shocks or covariates", remedy, key=("model",))
    if not model.dependent_states or living[0] in model.dependent_states:
        remedy = "List first the state that everyone begins in, then at least one dependent state."
        raise InputError("there is no way into dependency", remedy, key=("model", "states"))
    for state in living:
        if not _deaths_of(model, state):
            remedy = "Give every living state a transition to death."
            raise InputError(f"nobody dies in '{state}'", remedy, key=("model", "transitions"))
    first, *others = _deaths_of(model, living[0])
    if others or model.derived not in (None, first):
        raise InputError(
            f"the life table settles the mortality of '{living[0]}', and of no other state",
            "Give that state one transition to death, and derive no other.",
            key=("model", "transitions"),
        )
