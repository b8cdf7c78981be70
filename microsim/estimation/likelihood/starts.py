"""Starting values from crude rates, so that users need give none and need rescale nothing."""

from typing import Any

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.errors import Key
from microsim.estimation.likelihood.parameters import Parameters, Slot
from microsim.model.clocks import CLOCKS, Clock
from microsim.model.free import Free
from microsim.model.laws import Gompertz, Makeham, Weibull
from microsim.model.parameter_keys import part_at
from microsim.model.sojourns import Linear


class Starts:
    """`pairs` are successive rows, as from `pairs_of`."""

    def __init__(self, parameters: Parameters, pairs: pd.DataFrame) -> None:
        self.parameters, self.moves = parameters, parameters.template.transitions
        lengths, weights = pairs["length"].to_numpy(), pairs["weight"].to_numpy()
        states, reached = pairs["state"].to_numpy(dtype=object), pairs["to"].to_numpy(dtype=object)
        exposure = lengths * weights
        middles = {clock: pairs[clock].to_numpy() + lengths / 2 for clock in CLOCKS}
        self.typical = {c: float(np.average(t, weights=exposure)) for c, t in middles.items()}
        self.extent = {c: float(np.ptp(t) + lengths.mean()) for c, t in middles.items()}
        self.rates, self.stays = [], []
        stays = pairs["duration"].to_numpy() + lengths
        inside = {state: states == state for state in {move.source for move in self.moves}}
        for move in self.moves:
            here = inside[move.source]
            at_risk = exposure[here].sum() or exposure.sum()
            seen = np.flatnonzero(here)[reached[here] == move.target]
            self.rates.append((weights[seen].sum() + weights.mean() / 2) / at_risk)
            self.stays.append(stays[seen] if len(seen) else stays)

    def theta(self, rng: np.random.Generator | None = None) -> Floats:
        """The plain start or, with `rng`, a random one around it. Probabilities stay plain."""
        parameters = self.parameters
        theta, uses = np.zeros(len(parameters)), np.zeros(len(parameters))
        laws: dict[Key, dict[str, float]] = {}
        for slot in parameters.slots:
            value = self._value(slot, laws, rng) if slot.start is None else slot.start
            theta[slot.column] += np.log(value) if slot.kind == "positive" else value
            uses[slot.column] += 1
        theta[parameters.mix] = 1 / max(len(parameters.initial), 1)
        return theta / np.maximum(uses, 1)

    def _value(
        self, slot: Slot, laws: dict[Key, dict[str, float]], rng: np.random.Generator | None
    ) -> float:
        key = slot.key
        if "effects" in key:
            return 0.0
        if slot.is_weight:
            return 1 / len(part_at(self.moves, key[:-2]).components)
        if key[1] == "probability":
            return 0.0 if key[-1] == "slope" else self._chance(key)
        place = key[:-2] if isinstance(key[-1], int) else key[:-1]
        if place not in laws:
            laws[place] = self._law(place, part_at(self.moves, place), rng)
        return laws[place][str(key[len(place)])]

    def _chance(self, key: Key) -> float:
        """An equal share of what the fixed probabilities leave."""
        source = self.moves[int(key[0])].source
        chances = [move.probability for move in self.moves if move.source == source]
        fixed = [chance for chance in chances if isinstance(chance, int | float)]
        share = (1 - sum(fixed)) / (len(chances) - len(fixed))
        law = part_at(self.moves, key[:-1])
        if isinstance(law, Linear) and not isinstance(law.slope, Free) and law.hold_outside:
            return share - law.slope * (float(np.mean(law.hold_outside)) - law.origin)
        return share

    def _law(self, key: Key, law: Any, rng: np.random.Generator | None) -> dict[str, float]:
        """Values for all its parameters, that give it about the crude rate at a typical time."""
        move, is_sojourn = int(key[0]), key[1] == "sojourn"
        clock: Clock = law.clock or ("duration" if is_sojourn else "age")
        rate, t, shape = self.rates[move], self.typical[clock], 1.0
        if is_sojourn:
            position = 0.6
            if "components" in key:  # Each takes its own part of the observed durations.
                at = key.index("components")
                position = (int(key[at + 1]) + 0.6) / len(part_at(self.moves, key[: at + 1]))
                shape = 1 + 2 * position if rng is None else np.exp(rng.uniform(0, 1.7))
            position = position if rng is None else rng.uniform(position - 0.3, position + 0.3)
            t = float(np.quantile(self.stays[move], np.clip(position, 0.02, 0.98)))
            rate = 1 / t
        rate *= 1.0 if rng is None else np.exp(rng.normal(0, 0.2 if is_sojourn else 0.7))
        if isinstance(law, Weibull):
            shape = _given(law.shape, shape)
            speed = rate if is_sojourn else (rate * t / shape) ** (1 / shape) / t
            return {"shape": shape, "rate": speed, "scale": 1 / speed}
        if isinstance(law, Gompertz | Makeham):
            # A Makeham law with no slope could not tell its constant from its level.
            ageing = min(3 / self.extent[clock], 100 / (abs(t - law.origin) + 1e-9))
            slope = _given(law.slope, ageing if isinstance(law, Makeham) else 0.0)
            level = rate * np.exp(-slope * (t - law.origin))
            return {"constant": rate / 4, "level": level, "slope": slope}
        return {"rate": rate, "rates": rate}


def _given(parameter: Any, otherwise: float) -> float:
    value = parameter.start if isinstance(parameter, Free) else parameter
    return otherwise if value is None else float(value)
