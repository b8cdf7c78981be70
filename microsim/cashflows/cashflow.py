"""A cash flow: amounts paid for time spent in states, or on moves between them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from microsim.arrays import Flags, Floats, Ints
from microsim.cashflows.dated import Dated, by_year, check_dated
from microsim.errors import InputError, check_known, check_number, located
from microsim.model.model import Model

FREQUENCIES = (1, 2, 3, 4, 6, 12)


@dataclass(frozen=True, kw_only=True)
class Excess:
    """What `per_month` costs one person beyond a total of `above`, counted from the run's start.

    It is added to an annuity, times `weight`: −1 makes `above` a lifetime cap on that annuity.
    """

    per_month: Mapping[str, Dated]
    above: float
    weight: Dated = 1.0

    def __post_init__(self) -> None:
        check_number(self.above, "above", least=0)
        check_dated(self.weight, "weight")
        for state, amount in self.per_month.items():
            check_dated(amount, "per_month", state, least=0)


class Layer(NamedTuple):
    """An excess laid over a model's states."""

    per_year: Floats
    above: float
    weight: Floats
    """By year."""


class Payments(NamedTuple):
    """A cash flow laid over a run's years, then over a model's states and transitions."""

    name: str
    per_year: Floats
    paying: Flags
    """The states that pay in any year; the elimination period runs in them."""
    per_move: Floats
    excesses: tuple[Layer, ...]
    elimination: float
    frequency: int
    """0 for continuous payment."""
    in_advance: bool


@dataclass(frozen=True)
class Cashflow:
    """A state annuity (`per_year` or `per_month`), lump sums, or both.

    An annuity is continuous unless `frequency` is given. Then it is paid on that many dates a
    year, counted from the start of the run, to whoever is in the state on the date: at the end of
    each period, or at its start if `timing` is "advance".

    `elimination` is the unpaid time, in years, from each entry into the annuity's states. A move
    between them does not restart it. People in one at the start have served their time in it.

    `on_entry` pays on every entry into a state, and `on_transition` on every (from, to) move.

    Any amount may be given by calendar year, as `{2026: 100, 2030: 120}`. All of them grow by
    `indexation` at each anniversary of the start. `excesses` need simulation.
    """

    name: str
    _: KW_ONLY
    per_year: Mapping[str, Dated] = field(default_factory=dict)
    per_month: Mapping[str, Dated] = field(default_factory=dict)
    on_entry: Mapping[str, Dated] = field(default_factory=dict)
    on_transition: Mapping[tuple[str, str], Dated] = field(default_factory=dict)
    elimination: float = 0.0
    frequency: int | None = None
    timing: Literal["arrears", "advance"] | None = None
    indexation: float = 0.0
    excesses: Sequence[Excess] = ()
    credit: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError("the cash flow has no name", "Give it one.", key=("name",))
        for kind in ("per_year", "per_month", "on_entry", "on_transition"):
            for place, amount in getattr(self, kind).items():
                check_dated(amount, kind, str(place))
        if not (self.per_year or self.per_month or self.on_entry or self.on_transition):
            remedy = "Give per_year, per_month, on_entry or on_transition."
            raise InputError(f"'{self.name}' pays nothing", remedy)
        if self.per_year and self.per_month:
            raise InputError("both per_year and per_month are given", "Keep one of them.")
        self._check_clauses()

    def _check_clauses(self) -> None:
        lumps = self.on_entry or self.on_transition
        check_number(self.elimination, "elimination", least=0)
        if self.elimination > 20:
            cause = f"an elimination period of {self.elimination:g} years"
            raise InputError(cause, "Give it in years: 0.25 for 3 months.", key=("elimination",))
        if lumps and (self.elimination or self.frequency):
            raise InputError(
                "`elimination` and `frequency` apply to annuities, not to lump sums",
                "Put the lump sums in a cash flow of their own.",
            )
        check_number(self.indexation, "indexation", least=-0.5)
        if self.indexation > 0.5:
            cause = f"{self.indexation:g} means {self.indexation:.0%} a year"
            raise InputError(cause, "Give a fraction: 0.02 for 2 %.", key=("indexation",))
        if self.excesses and (lumps or self.elimination or self.frequency or self.indexation):
            cause = "an excess goes with a continuous annuity that has no other clause"
            raise InputError(cause, "Give it a cash flow of its own.", key=("excesses",))
        if self.frequency is not None:
            check_known(self.frequency, FREQUENCIES, "frequency", "frequency")
        if self.timing is not None:
            check_known(self.timing, ["arrears", "advance"], "timing", "timing")
            if self.frequency is None:
                remedy = "Give a `frequency` too, or remove it."
                raise InputError("a continuous annuity has no timing", remedy, key=("timing",))

    def payments(self, model: Model, years: Ints) -> Payments:
        """Over the calendar `years` of a run."""
        kind = "per_month" if self.per_month else "per_year"
        per_year = _annuity(self.per_month or self.per_year, kind, model, years)
        layers = tuple(
            Layer(
                _annuity(each.per_month, "per_month", model, years),
                each.above,
                by_year(each.weight, years, "weight"),
            )
            for each in self.excesses
        )
        lumps = self._lump_sums(model, years)
        index = (1 + self.indexation) ** np.arange(len(years))[:, None]
        return Payments(
            name=self.name,
            per_year=per_year * index,
            paying=np.any([per_year, *(layer.per_year for layer in layers)], axis=(0, 1)),
            per_move=lumps * index,
            excesses=layers,
            elimination=float(self.elimination),
            frequency=int(self.frequency or 0),
            in_advance=self.timing == "advance",
        )

    def _lump_sums(self, model: Model, years: Ints) -> Floats:
        """By year and transition."""
        moves = [(t.source, t.target) for t in model.transitions]
        for state in self.on_entry:
            check_known(state, model.states, "state", "on_entry")
        for source, target in self.on_transition:
            if (source, target) not in moves:
                cause = f"the model has no transition {source} → {target}"
                raise InputError(cause, "Name one that it has.", key=("on_transition",))
        lumps = np.zeros((len(years), len(moves)))
        for k, move in enumerate(moves):
            lumps[:, k] = by_year(self.on_entry.get(move[1], 0), years, "on_entry", move[1])
            lumps[:, k] += by_year(self.on_transition.get(move, 0), years, "on_transition")
        return lumps


def _annuity(amounts: Mapping[str, Dated], kind: str, model: Model, years: Ints) -> Floats:
    """The amount a year, by year and state."""
    for state in amounts:
        check_known(state, model.states, "state", kind)
        if state not in model.living_states:
            raise InputError(
                f"an annuity cannot be paid in '{state}', which counts as a death",
                "Use on_entry, or list the real deaths in the model's `dead`.",
                key=(kind,),
            )
    columns = [by_year(amounts.get(state, 0), years, kind, state) for state in model.states]
    return np.column_stack(columns) * (12 if kind == "per_month" else 1)


def payments_of(cashflows: Sequence[Cashflow], model: Model, years: Ints) -> tuple[Payments, ...]:
    laid: list[Payments] = []
    for k, cashflow in enumerate(cashflows):
        with located("cashflows", k):
            if any(cashflow.name == earlier.name for earlier in laid):
                cause = f"two cash flows are named '{cashflow.name}'"
                raise InputError(cause, "Rename one.", key=("name",))
            laid.append(cashflow.payments(model, years))
    return tuple(laid)
