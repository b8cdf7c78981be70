"""From the exits of a model to the Rules that the kernel reads.

Variants of a model are encoded together, as a first axis of every array. A model alone is one.
"""

import math
import threading
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from microsim.arrays import Floats, Records
from microsim.engines.projection import Cohort, Projection
from microsim.engines.thinning import rules
from microsim.engines.thinning.envelopes import Reach, envelope
from microsim.engines.thinning.lookup import guides_to
from microsim.model.clocks import AXES, Clock
from microsim.model.covariates import Effects
from microsim.model.exits import Exits, Intensities, Sojourns
from microsim.model.shocks import Factors
from microsim.model.terms import ALWAYS, Exponential, Power, Steps, Term
from microsim.model.variants import Stacked

BANDS_A_YEAR = 16
MARKS_A_BAND = 6
_REMEMBERED = 8


class Encoder:
    """Makes each cohort's Rules, and shares them where the calendar plays no part.

    Threads may use it together. It remembers the latest Rules, but travels without them.
    """

    def __init__(self, projection: Projection) -> None:
        self.projection = projection
        terms = [t for exits in projection.exits.values() for w in exits for _, t in w.terms()]
        self.dated = projection.model.derived is not None or any(
            "calendar" in term.axes for term in terms
        )
        self._lock, self._known = threading.Lock(), dict[Hashable, rules.Rules]()

    def __reduce__(self) -> tuple[Any, ...]:
        return Encoder, (self.projection,)

    def rules_for(self, cohort: Cohort) -> rules.Rules:
        if (found := self._known.get(cohort)) is not None:
            return found
        factors = self.projection.factors_of(cohort)
        alone = self.dated or len(factors.breaks) > 0
        key = cohort if alone else (cohort.sex, factors.values.tobytes())
        with self._lock:
            if (found := self._known.pop(key, None)) is None:
                groups = cohort.groups if alone else self.projection.groups_of(cohort.sex)
                found = self._encode(cohort, groups, factors)
            self._known = dict([*self._known.items(), (key, found), (cohort, found)][-_REMEMBERED:])
        return found

    def _encode(self, cohort: Cohort, groups: Records, factors: Factors) -> rules.Rules:
        one = Factors(factors.breaks, factors.values[None])
        return next(RulesBuilder(self.projection, cohort, groups, one, BANDS_A_YEAR).build())


class _Rows:
    """An array under construction, by variant. Adding to it gives the position of the addition."""

    def __init__(self, variants: int, dtype: Any) -> None:
        self.variants, self.dtype, self.size = variants, dtype, 0
        self.parts: list[tuple[slice, Any, Any]] = []

    def extend(self, values: Records) -> int:
        """`values` has a first axis of variants, or of length 1."""
        return self._append(values[0].size, {...: values.reshape(len(values), -1)})

    def add(self, size: int = 1, /, **fields: Any) -> int:
        """Rows from fields that broadcast to (variants, size); those left out are 0."""
        return self._append(size, fields)

    def _append(self, size: int, fields: dict[Any, Any]) -> int:
        self.parts += [(slice(self.size, self.size + size), *field) for field in fields.items()]
        self.size += size
        return self.size - size

    def array(self) -> Records:
        rows = np.zeros((self.variants, self.size), self.dtype)
        for place, name, value in self.parts:
            rows[name][:, place] = value
        return rows


class RulesBuilder:
    """Makes the Rules of some `groups`. The `factors` have a first axis of variants."""

    def __init__(
        self, projection: Projection, cohort: Cohort, groups: Records, factors: Factors, bands: int
    ) -> None:
        self.projection, self.cohort, self.factors, self.bands = projection, cohort, factors, bands
        oldest = float((groups["age"] + groups["spread"] * (1 - 1e-8)).max())
        self.reach = Reach(projection.reach(groups), float(groups["age"].min()), oldest)
        n = len(factors.values)
        self.states, self.channels = _Rows(n, rules.STATE), _Rows(n, rules.CHANNEL)
        self.arms, self.bounds = _Rows(n, rules.ARM), _Rows(n, rules.BOUND)
        self.components, self.lines = _Rows(n, rules.COMPONENT), _Rows(n, rules.LINE)
        self.terms, self.axes = _Rows(n, rules.TERM), _Rows(n, rules.AXIS)
        self.envelope, self.numbers, self.shares = (_Rows(n, float) for _ in range(3))
        self.guides = _Rows(n, np.uint16)

    def build(self, numbers: Sequence[Stacked] | None = None) -> Iterator[rules.Rules]:
        """With the model's own numbers, or with those of each variant."""
        model = self.projection.model
        for k, ways in enumerate(self.projection.exits[self.cohort.sex]):
            own = numbers[k] if numbers else None
            terms = _terms_of(ways, own)
            if isinstance(ways, Sojourns):
                self.states.add(living=model.is_living[k], **self._sojourns(ways, terms, own))
            else:
                self.states.add(living=model.is_living[k], **self._channels(ways, terms))
        arrays = {name: rows.array() for name, rows in vars(self).items() if type(rows) is _Rows}
        arrays["shocks"] = np.ascontiguousarray(self.factors.values)
        queues = np.append(len(model.states), model.targets)
        for k in range(len(self.factors.values)):
            yield rules.Rules(
                queues=queues,
                shock_breaks=self.factors.breaks,
                start=float(self.projection.start),
                **{name: array[k] for name, array in arrays.items()},
            )

    def _channels(self, ways: Intensities, terms: list[tuple[int, Term]]) -> dict[str, Any]:
        projection = self.projection
        if (derived := projection.model.derived) is not None and derived in ways.transitions:
            years = projection.start + np.arange(projection.years + 1.0)
            table = Steps(clock="calendar", edges={"calendar": years}, values=self.cohort.mortality)
            terms.append((derived, table))
        channels: dict[tuple[Clock, Effects], dict[int, list[Term]]] = {}
        for move, term in terms:
            term = replace(term, clock="age") if _is_constant(term) else term
            channels.setdefault((term.clock, term.effects), {}).setdefault(move, []).append(term)
        first = self.channels.size
        for (clock, effects), arms in channels.items():
            self._channel(clock, effects, arms)
        return {"first_channel": first, "last_channel": self.channels.size}

    def _channel(self, clock: Clock, effects: Effects, arms: dict[int, list[Term]]) -> None:
        found = envelope(self.projection.start, self.factors, self.reach, clock, arms, self.bands)
        (_, variants, bands), tops = found.most.shape, found.most.sum(axis=0)
        levels = np.cumsum(tops, axis=1) * found.width
        guides, coarseness = guides_to(levels, MARKS_A_BAND * bands)
        # One more band takes the levels that are never reached.
        shares = np.ones((variants, bands + 1, len(arms) + -len(arms) % rules.AT_ONCE))
        sure, divisors = np.zeros_like(tops), np.where(tops > 0, tops, 1.0)
        first_arm = self.arms.size
        for k, (move, terms) in enumerate(arms.items()):
            sure += found.least[k]
            shares[:, :bands, k] = sure / divisors
            self.arms.add(move=move, **self._terms(terms))
        self.arms.add(move=rules.DOUBTFUL)
        least, most = (
            np.moveaxis(b, 0, -1).reshape(variants, -1) for b in (found.least, found.most)
        )
        first_band = self.envelope.extend(np.zeros((1, 1)))
        self.envelope.extend(levels)
        self.envelope.extend(np.full((1, 1), np.inf))
        self.channels.add(
            clock=AXES.index(clock),
            effect=self.projection.effects.index(effects),
            bands=bands,
            first_band=first_band,
            first_mark=self.guides.extend(guides),
            last_mark=self.guides.size,
            coarseness=coarseness[:, None],
            first_share=self.shares.extend(shares),
            first_bound=self.bounds.add(least.shape[1], least=least, most=most),
            first_arm=first_arm,
            last_arm=first_arm + len(arms),
            power=found.power,
            origin=found.origin,
            width=found.width,
        )

    def _sojourns(
        self, ways: Sojourns, terms: list[tuple[int, Term]], numbers: Stacked | None
    ) -> dict[str, Any]:
        first, (breaks, intercepts, slopes) = self.components.size, ways.destinations
        for k, (way, weight, hazard) in enumerate(ways.components):
            own, terms = [term for _, term in terms[: len(hazard)]], terms[len(hazard) :]
            line = self.lines.add(
                len(breaks) + 1,
                intercept=numbers.intercepts[:, k] if numbers else weight * intercepts[:, way],
                slope=numbers.slopes[:, k] if numbers else weight * slopes[:, way],
            )
            fields = {**self._terms(own), **self._formula(own)}
            self.components.add(move=ways.transitions[way], first_line=line, **fields)
        factors = self.factors.values[..., ways.transitions]
        return {
            "first_component": first,
            "last_component": self.components.size,
            "first_break": self.numbers.extend(breaks[None]),
            "last_break": self.numbers.size,
            "shocked": (factors != 1).any(axis=(1, 2))[:, None],
            "copies": np.ceil(factors.max(axis=(1, 2)))[:, None],
        }

    def _formula(self, terms: Sequence[Term]) -> dict[str, Any]:
        """The fields of a component that is one Weibull or constant hazard."""
        if len(terms) != 1 or terms[0].window[0] > 0 or terms[0].window[1] < math.inf:
            return {}
        term, effect = terms[0], self.projection.effects.index(terms[0].effects)
        if isinstance(term, Power):
            return {"shape": term.shape, "speed": term.speed, "effect": effect}
        if isinstance(term, Exponential) and not np.any(term.slope):
            return {"shape": 1.0, "speed": term.level, "effect": effect}
        return {}

    def _terms(self, terms: Sequence[Term]) -> dict[str, int]:
        first = self.terms.size
        for term in terms:
            self.terms.add(
                clock=AXES.index(term.clock),
                effect=self.projection.effects.index(term.effects),
                opens=term.window[0],
                closes=term.window[1],
                **self._shape(term),
            )
        return {"first_term": first, "last_term": self.terms.size}

    def _shape(self, term: Term) -> dict[str, float]:
        if isinstance(term, Exponential):
            return {"kind": rules.EXPONENTIAL, "a": term.level, "b": term.slope, "c": term.origin}
        if isinstance(term, Power):
            return {"kind": rules.POWER, "a": term.shape, "b": term.speed}
        assert isinstance(term, Steps)
        first, cells = self.axes.size, term.values.shape[term.values.ndim - len(term.edges) :]
        for k, (axis, edges) in enumerate(term.edges.items()):
            self.axes.add(
                reading=AXES.index(axis),
                first_edge=self.numbers.extend(edges[None, 1:-1]),
                last_edge=self.numbers.size,
                stride=math.prod(cells[k + 1 :]),
            )
        return {
            "kind": rules.STEPS,
            "first_axis": first,
            "last_axis": self.axes.size,
            "first_value": self.numbers.extend(term.values.reshape(-1, *cells)),
        }


def _terms_of(ways: Exits, numbers: Stacked | None) -> list[tuple[int, Term]]:
    if numbers is None:
        return ways.terms()
    pairs = zip(ways.terms(), numbers.terms, strict=True)
    return [(move, _varied(term, values)) for (move, term), values in pairs]


def _varied(term: Any, values: Floats) -> Any:
    """The term with a column of numbers, one for each variant, in the place of each of its own."""
    if isinstance(term, Steps):
        return replace(term, values=values)
    names = ("shape", "speed") if isinstance(term, Power) else ("level", "slope")
    return replace(term, **{name: values[:, k, None] for k, name in enumerate(names)})


def _is_constant(term: Term) -> bool:
    if isinstance(term, Exponential):
        return term.window == ALWAYS and not np.any(term.slope)
    return not term.axes
