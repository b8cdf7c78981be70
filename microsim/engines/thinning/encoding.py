"""From the exits of a model to the Rules that the kernel reads."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from microsim.arrays import Floats, Records
from microsim.engines.projection import Cohort, Projection
from microsim.engines.thinning import rules
from microsim.engines.thinning.envelopes import Reach, envelope
from microsim.engines.thinning.search import guide_to
from microsim.model.clocks import AXES, Clock
from microsim.model.covariates import Effects
from microsim.model.exits import Intensities, Sojourns
from microsim.model.terms import Exponential, Power, Steps, Term


class Encoder:
    """Makes each cohort's Rules, and shares them where the calendar plays no part."""

    def __init__(self, projection: Projection) -> None:
        self.projection = projection
        terms = [t for exits in projection.exits.values() for w in exits for _, t in w.terms()]
        self.dated = (
            projection.model.derived is not None
            or len(projection.model.factors.breaks) > 0
            or any("calendar" in term.axes for term in terms)
        )
        self.shared: dict[str, rules.Rules] = {}

    def rules_for(self, cohort: Cohort) -> rules.Rules:
        if self.dated:
            return _Draft(self.projection, cohort, cohort.groups).finish()
        if cohort.sex not in self.shared:
            groups = self.projection.groups_of(cohort.sex)
            self.shared[cohort.sex] = _Draft(self.projection, cohort, groups).finish()
        return self.shared[cohort.sex]


class _Rows:
    """An array under construction. Adding to it gives the position of what was added."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.parts, self.size = [np.zeros(0, dtype)], 0

    def extend(self, values: Records) -> int:
        self.parts.append(values.ravel())
        self.size += values.size
        return self.size - values.size

    def add(self, **fields: Any) -> int:
        """Rows from fields that are numbers or arrays; those left out are 0."""
        rows: Records = np.zeros(
            np.broadcast_shapes(*map(np.shape, fields.values())), self.parts[0].dtype
        )
        for name, value in fields.items():
            rows[name] = value
        return self.extend(rows)

    def array(self) -> Records:
        return np.concatenate(self.parts)


class _Draft:
    def __init__(self, projection: Projection, cohort: Cohort, groups: Records) -> None:
        self.projection, self.cohort = projection, cohort
        self.factors = projection.factors_of(cohort)
        oldest = float((groups["age"] + groups["spread"] * (1 - 1e-8)).max())
        self.reach = Reach(projection.reach(groups), float(groups["age"].min()), oldest)
        self.states, self.channels = _Rows(rules.STATE), _Rows(rules.CHANNEL)
        self.arms, self.bounds = _Rows(rules.ARM), _Rows(rules.BOUND)
        self.components, self.lines = _Rows(rules.COMPONENT), _Rows(rules.LINE)
        self.terms, self.axes = _Rows(rules.TERM), _Rows(rules.AXIS)
        self.envelope, self.numbers = _Rows(np.dtype(float)), _Rows(np.dtype(float))
        self.guides = _Rows(np.dtype(np.int16))

    def finish(self) -> rules.Rules:
        model = self.projection.model
        for k, ways in enumerate(self.projection.exits[self.cohort.sex]):
            fields = self._sojourns(ways) if isinstance(ways, Sojourns) else self._channels(ways)
            self.states.add(living=model.is_living[k], dependent=model.is_dependent[k], **fields)
        arrays = {name: rows.array() for name, rows in vars(self).items() if type(rows) is _Rows}
        return rules.Rules(
            targets=model.targets,
            shock_breaks=self.factors.breaks,
            shocks=self.factors.values,
            start=float(self.projection.start),
            **arrays,
        )

    def _channels(self, ways: Intensities) -> dict[str, int]:
        projection, terms = self.projection, ways.terms()
        if (derived := projection.model.derived) is not None and derived in ways.transitions:
            years = projection.start + np.arange(projection.years + 1.0)
            table = Steps(clock="calendar", edges={"calendar": years}, values=self.cohort.mortality)
            terms.append((derived, table))
        channels: dict[tuple[Clock, Effects], dict[int, list[Term]]] = {}
        for move, term in terms:
            term = term if term.axes else replace(term, clock="age")
            channels.setdefault((term.clock, term.effects), {}).setdefault(move, []).append(term)
        first = self.channels.size
        for (clock, effects), arms in channels.items():
            self._channel(clock, effects, arms)
        return {"first_channel": first, "last_channel": self.channels.size}

    def _channel(self, clock: Clock, effects: Effects, arms: dict[int, list[Term]]) -> None:
        found = envelope(self.projection.start, self.factors, self.reach, clock, arms)
        tops = np.cumsum(found.most, axis=1)
        levels = np.cumsum(tops[:, -1]) * found.width
        self.guides.extend(guide_to(levels))
        first_arm = self.arms.size
        for move, terms in arms.items():
            self.arms.add(move=move, **self._terms(terms))
        self.channels.add(
            clock=AXES.index(clock),
            effect=self.projection.effects.index(effects),
            bands=len(tops),
            first_band=self.envelope.extend(np.concatenate([[0.0], levels, [np.inf]])),
            first_bound=self.bounds.add(sure=tops - found.most + found.least, top=tops),
            first_arm=first_arm,
            last_arm=self.arms.size,
            power=found.power,
            origin=found.origin,
            width=found.width,
        )

    def _sojourns(self, ways: Sojourns) -> dict[str, int]:
        first, (breaks, intercepts, slopes) = self.components.size, ways.destinations
        for way, weight, terms in ways.components:
            line = self.lines.add(
                intercept=weight * intercepts[:, way], slope=weight * slopes[:, way]
            )
            self.components.add(move=ways.transitions[way], first_line=line, **self._terms(terms))
        factors = self.factors.values[:, ways.transitions]
        return {
            "first_component": first,
            "last_component": self.components.size,
            "first_break": self.numbers.extend(breaks),
            "last_break": self.numbers.size,
            "shocked": bool((factors != 1).any()),
            "copies": math.ceil(factors.max()),
        }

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
        values: Floats = term.values
        first = self.axes.size
        for k, (axis, edges) in enumerate(term.edges.items()):
            self.axes.add(
                reading=AXES.index(axis),
                first_edge=self.numbers.extend(edges[1:-1]),
                last_edge=self.numbers.size,
                stride=math.prod(values.shape[k + 1 :]),
            )
        return {
            "kind": rules.STEPS,
            "first_axis": first,
            "last_axis": self.axes.size,
            "first_value": self.numbers.extend(values),
        }
