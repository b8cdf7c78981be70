"""A Stress: a named change to a basis, which can be scaled and combined with others."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from microsim.actuarial.basis import Basis
from microsim.arrays import Flags
from microsim.cashflows.economy import spot_rates
from microsim.cashflows.interest import Interest
from microsim.errors import InputError, check_number, located
from microsim.model.model import Model
from microsim.model.shocks import Shock

MOVES = {
    "entry": "entry into dependency",
    "worsening": "worsening",
    "recovery": "recovery or improvement",
    "mortality": "mortality",
    "autonomous_mortality": "mortality of the autonomous",
    "dependent_mortality": "mortality of the dependent",
}
FACTORS = {**MOVES, "lapses": "lapses", "expenses": "expenses"}
SHIFTS = {
    "interest": "interest",
    "inflation": "inflation",
    "expense_inflation": "expense inflation",
    "revision": "annuities in payment",
    "mass_lapse": "lapses at once",
}
MOST_FACTOR, MOST_RATE_SHIFT = 20.0, 0.2


def moves_of(model: Model, kind: str) -> Flags:
    """The transitions of one of MOVES. Dependent states count as listed from light to severe."""
    rank = np.cumsum(model.is_dependent) * model.is_dependent
    before, after, dies = rank[model.sources], rank[model.targets], ~model.is_living[model.targets]
    return {
        "entry": (before == 0) & (after > 0),
        "worsening": (before > 0) & (after > before),
        "recovery": ~dies & (after < before),
        "mortality": dies,
        "autonomous_mortality": dies & (before == 0),
        "dependent_mortality": dies & (before > 0),
    }[kind]


def shocks_on(
    model: Model, kind: str, factor: float, years: tuple[float, float] = (0.0, math.inf)
) -> list[Shock]:
    moves = (model.transitions[k] for k in np.flatnonzero(moves_of(model, kind)).tolist())
    return [Shock(move.source, move.target, factor, years) for move in moves]


def curve_years(basis: Basis) -> int:
    """The most that a valuation can need of its curve, as far as the curve goes."""
    interest, years = basis.interest, math.ceil(basis.model.max_age)
    if interest is None or interest.spot is None or interest.extend:
        return years
    return int(max(interest.spot))


@dataclass(frozen=True)
class Stress:
    """Factors on intensities, lapse probabilities and expenses; amounts added to the rest.

    `interest` moves every spot rate, and `inflation` every year's: 0.01 is one point. `revision`
    raises the annuities in payment, and `mass_lapse` is a share of policies that lapse at once.
    """

    name: str
    _: KW_ONLY
    entry: float = 1.0
    worsening: float = 1.0
    recovery: float = 1.0
    mortality: float = 1.0
    autonomous_mortality: float = 1.0
    dependent_mortality: float = 1.0
    lapses: float = 1.0
    expenses: float = 1.0
    interest: float = 0.0
    inflation: float = 0.0
    expense_inflation: float = 0.0
    revision: float = 0.0
    mass_lapse: float = 0.0
    shocks: Sequence[Shock] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError("the test has no name", "Give it one.", key=("name",))
        for key in (*FACTORS, *SHIFTS):
            value, (least, most) = getattr(self, key), _range(key)
            check_number(value, key)
            if not least <= value <= most:
                example = (
                    "a factor, 1.1 for +10 %" if key in FACTORS else "a fraction, 0.01 for 1 %"
                )
                remedy = f"Give {example}, from {least:g} to {most:g}."
                raise InputError(f"{value:g} is out of range", remedy, key=(key,))

    @classmethod
    def combine(cls, name: str, parts: Sequence["Stress"]) -> "Stress":
        """All at once: factors multiply, and amounts add up."""
        return cls(
            name,
            **{key: math.prod(getattr(part, key) for part in parts) for key in FACTORS},
            **{key: sum(getattr(part, key) for part in parts) for key in SHIFTS},
            shocks=[shock for part in parts for shock in part.shocks],
        )

    def scaled(self, size: float) -> "Stress":
        """A factor f becomes 1 + size · (f − 1), and an amount a becomes size · a."""
        return Stress(
            self.name,
            **{key: 1 + size * (getattr(self, key) - 1) for key in FACTORS},
            **{key: size * getattr(self, key) for key in SHIFTS},
            shocks=[replace(each, factor=1 + size * (each.factor - 1)) for each in self.shocks],
        )

    @property
    def largest_size(self) -> float:
        """The scale at which one of its parts reaches the end of its range."""
        parts = [(getattr(self, key), float(key in FACTORS), key) for key in (*FACTORS, *SHIFTS)]
        parts += [(shock.factor, 1.0, "entry") for shock in self.shocks]
        sizes = [(_range(key)[v > none] - none) / (v - none) for v, none, key in parts if v != none]
        return min(sizes, default=0.0) * (1 - 1e-9)

    def describe(self) -> str:
        words = [
            f"{FACTORS[k]} {_signed(v - 1)} %" for k in FACTORS if (v := getattr(self, k)) != 1
        ]
        for key, name in SHIFTS.items():
            if value := getattr(self, key):
                points = "point" if abs(value) == 0.01 else "points"
                unit = "%" if key in ("revision", "mass_lapse") else points
                words.append(f"{name} {_signed(value)} {unit}")
        return "; ".join([*words, *map(_describe_shock, self.shocks)]) or "no change"

    def apply(self, basis: Basis) -> Basis:
        model, shocks = basis.model, list(self.shocks)
        replace(model, shocks=shocks)  # Checks them, and numbers any error as the test lists them.
        for kind, words in MOVES.items():
            if (factor := getattr(self, kind)) != 1:
                if not moves_of(model, kind).any():
                    remedy = f"Remove it from '{self.name}'."
                    raise InputError(f"the model has no {words}", remedy, key=(kind,))
                shocks += shocks_on(model, kind, factor)
        interest = basis.interest
        if self.interest:
            with located("interest"):
                spot = spot_rates(interest, curve_years(basis)) + self.interest
                interest = Interest(spot=spot.tolist())
        return replace(
            basis,
            model=model.with_shocks(*shocks) if shocks else model,  # Valuations share a model.
            interest=interest,
            inflation=np.add(basis.inflation, self.inflation).tolist(),
            expense_inflation=basis.expense_inflation + self.expense_inflation,
            expense_factor=basis.expense_factor * self.expenses,
            lapse_shocks=(*basis.lapse_shocks, (self.lapses, basis.lapse_largest_fall)),
            mass_lapse=basis.mass_lapse + (1 - basis.mass_lapse) * self.mass_lapse,
            revision=basis.revision + (1 + basis.revision) * self.revision,
        )


def _range(key: str) -> tuple[float, float]:
    if key in FACTORS:
        return 0.0, MOST_FACTOR
    shares = {"revision": (-1.0, MOST_FACTOR), "mass_lapse": (0.0, 1.0)}
    return shares.get(key, (-MOST_RATE_SHIFT, MOST_RATE_SHIFT))


def _describe_shock(shock: Shock) -> str:
    ends = (end if isinstance(end, str) else ", ".join(end) for end in (shock.source, shock.target))
    first, last = shock.years
    when = f" from time {first:g}" * bool(first) + f" until time {last:g}" * (last < math.inf)
    return f"{' → '.join(ends)} {_signed(shock.factor - 1)} %{when}"


def _signed(change: float) -> str:
    return f"{100 * change:+.4g}".replace("-", "−")
