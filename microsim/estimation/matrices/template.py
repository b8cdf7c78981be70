"""A template as a function: from the values of its free parameters to intensities by age."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from microsim.arrays import Floats
from microsim.errors import InputError, Key, located
from microsim.model.clocks import AXES, Clocks
from microsim.model.columns import NO_SEX
from microsim.model.covariates import BySex
from microsim.model.free import Free, free_in, rewrite
from microsim.model.laws import Derived, Law, terms_of
from microsim.model.model import Model, Transition
from microsim.model.terms import Term


class Slot(NamedTuple):
    """One place in the template that holds a `Free`."""

    move: int
    law: Law
    path: Key
    """From the transition's hazard to the law."""
    key: Key
    """From the law to the parameter: ("slope",), or ("rates", 2)."""
    free: Free

    @property
    def place(self) -> Key:
        return ("transitions", self.move, "hazard", *self.path, *self.key)


class Template:
    """Values are given slot by slot, in the order of `slots`."""

    def __init__(self, model: Model) -> None:
        if model.shocks:
            remedy = "Calibrate the model without them, and shock the result."
            raise InputError("a model with shocks cannot be calibrated", remedy, key=("shocks",))
        self.model = model
        self.laws: list[tuple[int, Law, list[int]]] = []
        """Each law, with its transition and the positions of its slots."""
        self.slots: list[Slot] = []
        for move, transition in enumerate(model.transitions):
            with located("transitions", move):
                for path, law in _laws_of(transition):
                    slots = [Slot(move, law, path, key, free) for key, free in free_in(law)]
                    self.laws.append((move, law, [len(self.slots) + k for k in range(len(slots))]))
                    self.slots += slots

    def fill(self, values: Floats) -> Model:
        by_place = {s.place: float(v) for s, v in zip(self.slots, values, strict=True)}
        moves = rewrite(
            self.model.transitions, lambda key, part: by_place.get(key, part), ("transitions",)
        )
        return replace(self.model, transitions=moves, covariance=None)

    def _terms(self, law: int, values: Floats) -> list[Term]:
        _, given, slots = self.laws[law]
        changes: dict[str, Any] = {}
        for k in slots:
            name, *entry = self.slots[k].key
            if entry:
                changes.setdefault(str(name), list(getattr(given, str(name))))[entry[0]] = values[k]
            else:
                changes[str(name)] = float(values[k])
        return (replace(given, **changes) if changes else given).terms()

    def law_rates(self, law: int, values: Floats, ages: Floats) -> Floats:
        clocks = Clocks(ages, 0.0, 0.0)
        return sum((term.rate(clocks) for term in self._terms(law, values)), np.zeros(ages.shape))

    def rates(self, values: Floats, ages: Floats) -> Floats:
        """By age and transition."""
        rates = np.zeros((*ages.shape, len(self.model.transitions)))
        for law, (move, _, _) in enumerate(self.laws):
            rates[..., move] += self.law_rates(law, values, ages)
        return rates


def terms_by_move(model: Model) -> list[tuple[int, Term]]:
    return [pair for ways in model.exits() for pair in ways.terms()]


def knots_of(model: Model, birthdays: Floats) -> Floats:
    """The birthdays, and the ages between them at which an intensity may jump."""
    breaks = np.concatenate([term.breaks("age") for _, term in terms_by_move(model)])
    return np.union1d(birthdays, breaks[(breaks > birthdays[0]) & (breaks < birthdays[-1])])


def check_by_age(model: Model, first: float, last: float) -> None:
    """Refuse a filled template that reads more than age, or lacks a rate between these ages."""
    for move, term in terms_by_move(model):
        if term.axes - {"age"}:
            raise _not_by_age(model.transitions[move], "reads a clock other than age", move)
    model.check_covers(model.exits(), dict.fromkeys(AXES, (np.array([first]), np.array([last]))))


def _laws_of(transition: Transition) -> list[tuple[Key, Law]]:
    if transition.hazard is None or isinstance(transition.hazard, Derived):
        raise _not_by_age(transition, "has no intensity of its own")
    return _parts(transition, transition.hazard, ())


def _parts(transition: Transition, hazard: Any, path: Key) -> list[tuple[Key, Law]]:
    if isinstance(hazard, BySex | Mapping):
        remedy = "Calibrate each sex to its own matrices."
        raise InputError(f"{transition.name} differs by sex", remedy, key=("hazard",))
    if isinstance(hazard, list | tuple) and hazard:
        return [
            law for k, part in enumerate(hazard) for law in _parts(transition, part, (*path, k))
        ]
    if not isinstance(hazard, Law):
        terms_of(hazard, NO_SEX)  # Raises the usual error.
    if hazard.effects:
        raise _not_by_age(transition, "has covariates")
    if hazard.clock not in (None, "age"):
        raise _not_by_age(transition, f"reads the {hazard.clock} clock")
    return [(path, hazard)]


def _not_by_age(transition: Transition, cause: str, move: int | None = None) -> InputError:
    return InputError(
        f"{transition.name} {cause}, which annual matrices by age cannot inform",
        "Give it a `hazard` that depends on age alone.",
        key=() if move is None else ("transitions", move),
    )
