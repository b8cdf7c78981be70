"""Many versions of one model, with the same laws and other numbers.

Building and checking a Model takes longer than simulating a thousand lives. So variants are kept
as one array of numbers, and their terms are worked out for all of them at once.
"""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.errors import Key
from microsim.model.covariates import BySex, Effects, design_of, freeze
from microsim.model.exits import Sojourns
from microsim.model.free import rewrite
from microsim.model.laws import Derived, Law, Piecewise, Weibull
from microsim.model.model import Model
from microsim.model.parameter_keys import part_at, value_at
from microsim.model.shocks import Factors, Shock
from microsim.model.sojourns import Banded, Linear, Mixture
from microsim.model.tables import Table
from microsim.model.terms import Exponential, Power, Steps, Term


class Stacked(NamedTuple):
    """The numbers of one state's exits. The first axis of each array runs over the variants."""

    terms: list[Floats]
    """For each of `Exits.terms`: [level, slope], [shape, speed], or the values of a table."""
    intercepts: Floats
    """Of the chance of each component of a sojourn, by component and then by piece of age."""
    slopes: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Variants:
    """`count` copies of `model`, in which the number at each key of `values` varies.

    `drifts` is by variant and then by transition: a drift a multiplies the hazard by
    exp(a·(t + ½)) during year t of the run, and stops growing after `years`.
    """

    model: Model
    count: int
    values: Mapping[Key, Floats] = field(default_factory=dict)
    drifts: Floats | None = None
    years: int = 0

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, part: slice) -> "Variants":
        return replace(
            self,
            count=len(range(self.count)[part]),
            values={key: column[part] for key, column in self.values.items()},
            drifts=None if self.drifts is None else self.drifts[part],
        )

    def after_central(self) -> "Variants":
        """The same, with the model itself put first."""
        return replace(
            self,
            count=self.count + 1,
            values={k: np.append(value_at(self.model, k), v) for k, v in self.values.items()},
            drifts=None if self.drifts is None else np.pad(self.drifts, [(1, 0), (0, 0)]),
        )

    def model_of(self, k: int) -> Model:
        def fill(key: Key, part: Any) -> Any:
            if key[-1:] == ("rows",) and key in self._owners:
                return part.assign(rate=self[k : k + 1]._rates(key, part)[0])
            return float(self.values[key][k]) if key in self.values else part

        transitions = rewrite(self.model.transitions, fill)
        shocks = (*self.model.shocks, *self._trend_shocks(k))
        return replace(self.model, transitions=transitions, shocks=shocks, covariance=None)

    def _trend_shocks(self, k: int) -> Iterator[Shock]:
        spans = list(pairwise([*range(self.years), np.inf]))
        drifts = np.zeros(0) if self.drifts is None else self.drifts[k]
        for move in np.flatnonzero(drifts).tolist():
            ends = self.model.transitions[move].source, self.model.transitions[move].target
            for span in spans:
                yield Shock(*ends, float(np.exp(drifts[move] * (span[0] + 0.5))), span)

    @cached_property
    def factors(self) -> Factors:
        """The model's shocks times the trend, by variant, then period, then transition."""
        shocks = self.model.factors
        if self.drifts is None:
            return Factors(shocks.breaks, np.tile(shocks.values, (self.count, 1, 1)))
        starts = np.union1d(np.arange(self.years, dtype=float), shocks.breaks)
        elapsed = np.minimum(np.floor(starts), self.years - 1) + 0.5
        return Factors(
            starts[1:], shocks.at(starts) * np.exp(self.drifts[:, None, :] * elapsed[:, None])
        )

    @cached_property
    def _effects(self) -> dict[Effects, list[Floats]]:
        """For each set of effects that varies, the coefficients of each law that has it."""
        found: dict[Effects, list[Floats]] = {}
        for key, law in self._all_laws():
            effects, columns = freeze(law.effects), []
            for name, effect in effects:
                levels = effect if isinstance(effect, tuple) else None
                steps = [((name, a), b) for a, b in levels] if levels else [((name,), effect)]
                columns += [self._column((*key, "effects", *step), beta) for step, beta in steps]
            if columns:
                found.setdefault(effects, []).append(np.column_stack(columns))
        return found

    @property
    def has_effects(self) -> bool:
        """Whether the effect of any covariate varies."""
        return any("effects" in key for key in self.values)

    @property
    def is_stackable(self) -> bool:
        """False if laws that have the same effects in the model differ in a variant."""
        laws = self._effects.values() if self.has_effects else ()
        return all(np.allclose(each, own[0], atol=1e-7) for own in laws for each in own)

    def scales(self, effects: Effects, people: pd.DataFrame) -> Floats:
        """exp(β·z), by variant and then by row, for the laws that have `effects` in the model."""
        if not effects:
            return np.ones((self.count, len(people)))
        return np.exp(self._effects[effects][0] @ design_of(effects, people))

    def numbers(self, sex: str) -> list[Stacked]:
        """For each state, in the order of `model.exits(sex)`."""
        stacked = []
        for ways in self.model.exits(sex):
            terms: list[Floats] = []
            lines = np.zeros((2, self.count, 0, 0))
            if isinstance(ways, Sojourns):
                chances, shares = self.destinations(ways, sex), []
                for way, move in enumerate(ways.transitions):
                    for weight, key in self._components((move, "sojourn"), sex):
                        shares.append(weight[:, None] * chances[..., way])
                        terms += self._terms(key, sex)
                lines = np.stack(shares, axis=2)
            else:
                terms = [t for move in ways.transitions for t in self._terms((move, "hazard"), sex)]
            stacked.append(Stacked(terms, *lines))
        return stacked

    def destinations(self, ways: Sojourns, sex: str) -> Floats:
        """Intercepts and slopes, each by variant, then piece of age, then exit."""
        starts, rest = [-np.inf, *ways.destinations.breaks], None
        lines = np.zeros((2, self.count, len(starts), len(ways.transitions)))
        for way, move in enumerate(ways.transitions):
            key, curve = self._for_sex((move, "probability"), sex)
            if curve == "remainder":
                rest = way
            elif isinstance(curve, Linear | Banded):
                varied = self._varied(key, curve)
                for piece, age in enumerate(starts):
                    lines[0, :, piece, way], lines[1, :, piece, way] = varied.line(age)
            else:
                lines[0, :, :, way] = self._column(key, curve)[:, None]
        if rest is not None:
            lines[..., rest] = np.array([1.0, 0.0])[:, None, None] - lines.sum(axis=3)
        return lines

    def _column(self, key: Key, central: Any) -> Floats:
        return self.values[key] if key in self.values else np.full(self.count, float(central))

    @cached_property
    def _owners(self) -> set[Key]:
        """Every part of the model that holds a number which varies."""
        return {key[:depth] for key in self.values for depth in range(len(key))}

    def _all_laws(self) -> list[tuple[Key, Law]]:
        found = []

        def note(key: Key, part: Any) -> Any:
            if isinstance(part, Law):
                found.append((key, part))
            return part

        rewrite(self.model.transitions, note)
        return found

    def _for_sex(self, key: Key, sex: str) -> tuple[Key, Any]:
        part = part_at(self.model.transitions, key)
        if isinstance(part, BySex | Derived):
            return self._for_sex((*key, sex if isinstance(part, BySex) else "total"), sex)
        return key, part

    def _components(self, key: Key, sex: str) -> Iterator[tuple[Floats, Key]]:
        """Each component's weight and the way to its law, ordered as by `components_of`."""
        key, part = self._for_sex(key, sex)
        if not isinstance(part, Mixture):
            yield np.ones(self.count), key
            return
        for k, weight in enumerate(part.weights):
            for inner, place in self._components((*key, "components", k), sex) if weight else ():
                yield self._column((*key, "weights", k), weight) * inner, place

    def _terms(self, key: Key, sex: str) -> list[Floats]:
        """The numbers of each term of the hazard at `key`, ordered as by `terms_of`."""
        key, law = self._for_sex(key, sex)
        if isinstance(law, list | tuple):
            return [term for k in range(len(law)) for term in self._terms((*key, k), sex)]
        if key not in self._owners:
            return [self._numbers(term) for term in law.terms(sex)]
        if isinstance(law, Table):
            return [self._table(key, law, sex)]
        varied = self._varied(key, law)
        if isinstance(law, Piecewise):
            return [np.column_stack(varied.rates)]
        if isinstance(law, Weibull):
            speed = varied.rate if law.scale is None else 1 / varied.scale
            return [np.column_stack([varied.shape, speed])]
        return [self._numbers(term) for term in varied.terms(sex)]

    def _varied(self, key: Key, law: Any) -> Any:
        """An unchecked copy whose parameters are arrays over the variants."""
        varied = copy.copy(law)
        for name in ("rate", "level", "slope", "constant", "shape", "scale", "intercept"):
            if (value := getattr(law, name, None)) is not None:
                object.__setattr__(varied, name, self._column((*key, name), value))
        for name in ("rates", "probabilities"):
            if (values := getattr(law, name, None)) is not None:
                columns = [self._column((*key, name, k), v) for k, v in enumerate(values)]
                object.__setattr__(varied, name, columns)
        return varied

    def _numbers(self, term: Term) -> Floats:
        if isinstance(term, Steps):
            return np.broadcast_to(term.values, (self.count, *term.values.shape))
        assert isinstance(term, Exponential | Power)
        pair = (term.shape, term.speed) if isinstance(term, Power) else (term.level, term.slope)
        numbers = np.empty((self.count, 2))
        numbers[:, 0], numbers[:, 1] = pair
        return numbers

    def _rates(self, key: Key, rows: pd.DataFrame) -> Floats:
        return np.column_stack([self._column((*key, k), r) for k, r in enumerate(rows["rate"])])

    def _table(self, key: Key, law: Table, sex: str) -> Floats:
        """A table whose rates are its row numbers shows which row each cell of the grid holds."""
        if (*key, "rows") not in self._owners:
            return self._numbers(law.terms(sex)[0])
        numbered = replace(law, rows=law.rows.assign(rate=np.arange(len(law.rows)) + 1.0))
        cells = self._numbers(numbered.terms(sex)[0])[0].astype(int)
        return np.pad(self._rates((*key, "rows"), law.rows), [(0, 0), (1, 0)])[:, cells]
