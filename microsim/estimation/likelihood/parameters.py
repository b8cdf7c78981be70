"""The vector θ that the optimiser moves, and the model that each θ stands for.

θ holds the logarithm of each positive parameter, and the others as they are.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from microsim.arrays import Floats
from microsim.errors import InputError, Key, spell_key
from microsim.model.free import Free, free_in, rewrite
from microsim.model.model import Model
from microsim.model.parameter_keys import part_at, short_name
from microsim.model.sojourns import Mixture

Kind = Literal["positive", "real", "share"]


class Slot(NamedTuple):
    """A place in the template. Slots with the same `shared` name have the same column of θ."""

    key: Key
    kind: Kind
    column: int
    start: float | None

    @property
    def is_weight(self) -> bool:
        """Of a mixture."""
        return self.kind == "share" and "weights" in self.key


class Parameters:
    def __init__(self, template: Model, initial: Sequence[str] = ()) -> None:
        """`initial` lists the states of an initial mix to estimate; the last takes the rest."""
        self.template, self.initial = template, list(initial)
        self.slots: list[Slot] = []
        columns: dict[object, tuple[int, Kind]] = {}
        for key, free in self._places():
            kind = _kind(key)
            column, known = columns.setdefault(free.shared or key, (len(columns), kind))
            if known != kind:
                cause = f"the parameters shared as '{free.shared}' are not of one kind"
                raise InputError(cause, "Share like with like.", key=("transitions", *key))
            if kind == "positive" and free.start == 0:
                raise InputError("a start of 0", "Give more.", key=("transitions", *key, "start"))
            self.slots.append(Slot(key, kind, column, free.start))
        self.mix = np.arange(len(columns), len(columns) + len(self.initial[:-1]))
        self.kinds = np.array([kind for _, kind in columns.values()] + ["share"] * len(self.mix))
        self.is_logarithm = self.kinds == "positive"

    def __len__(self) -> int:
        return len(self.kinds)

    def _places(self) -> list[tuple[Key, Free]]:
        places = []
        for key, free in free_in(self.template.transitions):
            if isinstance(owner := part_at(self.template.transitions, key[:-1]), Mixture):
                for k in range(len(owner.components) - 1):
                    places.append(((*key, k), Free(free.shared and f"{free.shared}.{k}")))
            else:
                places.append((key, free))
        return places

    def values(self, theta: Floats) -> Floats:
        return np.where(self.is_logarithm, np.exp(np.where(self.is_logarithm, theta, 0)), theta)

    def model(self, theta: Floats) -> Model:
        values = self.values(theta).tolist()
        by_key = {slot.key: values[slot.column] for slot in self.slots}

        def fill(key: Key, part: Any) -> Any:
            if not isinstance(part, Free) or key in by_key:
                return by_key.get(key, part)
            weights = [value for place, value in by_key.items() if place[:-1] == key]
            return [*weights, 1 - sum(weights)]

        return replace(self.template, transitions=rewrite(self.template.transitions, fill))

    def labels(self) -> list[tuple[str | None, str, str]]:
        """from, to and name for each slot, then for the initial mix.

        A name is spelt in full if another parameter of the transition, free or not, shares it.
        """
        short = [(slot.key[0], short_name(slot.key)) for slot in self.slots]
        uses, found = Counter(short), []

        def count_fixed(key: Key, part: Any) -> Any:
            if isinstance(part, Real):
                uses[key[0], short_name(key)] += 1
            return part

        rewrite(self.template.transitions, count_fixed)
        for slot, (move, name) in zip(self.slots, short, strict=True):
            transition = self.template.transitions[int(move)]
            name = name if uses[move, name] == 1 else spell_key(slot.key[1:])
            found.append((transition.source, transition.target, name))
        return [*found, *((None, state, "initial") for state in self.initial[:-1])]

    def columns(self) -> list[int]:
        """The column of θ for each of `labels`."""
        return [*(slot.column for slot in self.slots), *self.mix]


def _kind(key: Key) -> Kind:
    if "effects" in key:
        return "real"
    if key[1] == "probability" or "weights" in key:
        return "share"
    return "real" if key[-1] == "slope" else "positive"
