"""A cash flow: amounts paid for time spent in states, or on moves between them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from microsim.arrays import Flags, Floats
from microsim.errors import InputError, check_known, check_number, located
from microsim.model.model import Model

FREQUENCIES = (1, 2, 3, 4, 6, 12)


class Payments(NamedTuple):
    """A cash flow laid over a model's states and transitions."""

    name: str
    per_year: Floats
    paying: Flags
    """The states that the elimination period runs in."""
    per_move: Floats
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
    """

    name: str
    _: KW_ONLY
    per_year: Mapping[str, float] = field(default_factory=dict)
    per_month: Mapping[str, float] = field(default_factory=dict)
    on_entry: Mapping[str, float] = field(default_factory=dict)
    on_transition: Mapping[tuple[str, str], float] = field(default_factory=dict)
    elimination: float = 0.0
    frequency: int | None = None
    timing: Literal["arrears", "advance"] | None = None
    credit: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError("the cash flow has no name", "Give it one.", key=("name",))
        for kind in ("per_year", "per_month", "on_entry", "on_transition"):
            for place, amount in getattr(self, kind).items():
                check_number(amount, kind, str(place))
        annuity, lumps = self.per_year or self.per_month, self.on_entry or self.on_transition
        if not annuity and not lumps:
            remedy = "Give per_year, per_month, on_entry or on_transition."
            raise InputError(f"'{self.name}' pays nothing", remedy)
        if self.per_year and self.per_month:
            raise InputError("both per_year and per_month are given", "Keep one of them.")
        check_number(self.elimination, "elimination", least=0)
        if self.elimination > 20:
            cause = f"an elimination period of {self.elimination:g} years"
            raise InputError(cause, "Give it in years: 0.25 for 3 months.", key=("elimination",))
        if lumps and (self.elimination or self.frequency):
            raise InputError(
                "`elimination` and `frequency` apply to annuities, not to lump sums",
                "Put the lump sums in a cash flow of their own.",
            )
        if self.frequency is not None:
            check_known(self.frequency, FREQUENCIES, "frequency", "frequency")
        if self.timing is not None:
            check_known(self.timing, ["arrears", "advance"], "timing", "timing")
            if self.frequency is None:
                remedy = "Give a `frequency` too, or remove it."
                raise InputError("a continuous annuity has no timing", remedy, key=("timing",))

    def payments(self, model: Model) -> Payments:
        kind, months = ("per_month", 12) if self.per_month else ("per_year", 1)
        annuity = self.per_month or self.per_year
        for state in annuity:
            check_known(state, model.states, "state", kind)
            if state not in model.living_states:
                raise InputError(
                    f"an annuity cannot be paid in '{state}', which counts as a death",
                    "Use on_entry, or list the real deaths in the model's `dead`.",
                    key=(kind,),
                )
        moves = [(t.source, t.target) for t in model.transitions]
        for state in self.on_entry:
            check_known(state, model.states, "state", "on_entry")
        for source, target in self.on_transition:
            if (source, target) not in moves:
                cause = f"the model has no transition {source} → {target}"
                raise InputError(cause, "Name one that it has.", key=("on_transition",))
        lumps = [self.on_entry.get(move[1], 0) + self.on_transition.get(move, 0) for move in moves]
        per_year = np.array([months * annuity.get(state, 0) for state in model.states], dtype=float)
        return Payments(
            name=self.name,
            per_year=per_year,
            paying=per_year != 0,
            per_move=np.array(lumps, dtype=float),
            elimination=float(self.elimination),
            frequency=int(self.frequency or 0),
            in_advance=self.timing == "advance",
        )


def payments_of(cashflows: Sequence[Cashflow], model: Model) -> tuple[Payments, ...]:
    laid: list[Payments] = []
    for k, cashflow in enumerate(cashflows):
        with located("cashflows", k):
            if any(cashflow.name == earlier.name for earlier in laid):
                cause = f"two cash flows are named '{cashflow.name}'"
                raise InputError(cause, "Rename one.", key=("name",))
            laid.append(cashflow.payments(model))
    return tuple(laid)
