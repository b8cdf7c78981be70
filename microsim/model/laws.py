"""Hazard laws: rates per year, as a function of one clock."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Union

import numpy as np
from numpy.typing import ArrayLike

from microsim.arrays import Floats
from microsim.errors import InputError, check_known, check_number, check_range
from microsim.model.clocks import CLOCKS, Clock, Clocks
from microsim.model.columns import NO_SEX
from microsim.model.covariates import BySex, Coefficients, freeze
from microsim.model.free import FREE, Free, check_parameter, refuse_free
from microsim.model.terms import ALWAYS, Exponential, Power, Steps, Term

LEAST_SHAPE = 0.05


@dataclass(frozen=True)
class Law(ABC):
    """What all laws share.

    `clock` is "age", "duration" or "calendar"; left out, it is age for an intensity and duration
    for a sojourn. The hazard is zero outside `window`, and is multiplied by exp(Σ β·z) for the
    covariates in `effects`. A parameter that is left out, or is `Free`, is for a fit to estimate;
    so are the effects of covariates given as a list of names.
    """

    _: KW_ONLY
    clock: Clock | None = None
    window: tuple[float, float] | None = None
    effects: Coefficients = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.clock is not None:
            check_known(self.clock, CLOCKS, "clock", "clock")
        if self.window is not None:
            object.__setattr__(self, "window", check_range(self.window, "window"))
        if isinstance(self.effects, str):
            object.__setattr__(self, "effects", [self.effects])
        if isinstance(self.effects, list | tuple):
            object.__setattr__(self, "effects", dict.fromkeys(self.effects, FREE))
        freeze(self.effects)
        self._check()

    def terms(self, sex: str = NO_SEX, clock: Clock = "age") -> list[Term]:
        """The law as a sum of terms, on `clock` unless it names its own."""
        refuse_free(self)
        window = self.window or ALWAYS
        return self._terms(
            sex, clock=self.clock or clock, window=window, effects=freeze(self.effects)
        )

    def hazard(self, t: ArrayLike, sex: str = NO_SEX) -> Floats:
        """The rate when the law's clock reads `t`, with all covariates at zero."""
        at = np.asarray(t, dtype=float)
        terms = self.terms(sex)
        if any(term.axes - {term.clock} for term in terms):
            raise InputError("this law reads more than one clock", "Look its rates up by row.")
        for term in terms:
            if isinstance(term, Steps):
                term.check_covers({term.clock: (at.min()[None], at.max()[None] + 1e-6)})
        return sum((term.rate(Clocks(at, at, at)) for term in terms), np.zeros(at.shape))

    @abstractmethod
    def _check(self) -> None: ...

    @abstractmethod
    def _terms(self, sex: str, **shared: Any) -> list[Term]: ...


Hazard = Union[Law, Sequence["Hazard"], BySex["Hazard"]]  # noqa: UP007 - recursive
"""A law, a list of hazards to add up, or one hazard for each sex."""


def terms_of(hazard: Hazard, sex: str, clock: Clock = "age") -> tuple[Term, ...]:
    if isinstance(hazard, Law):
        return tuple(hazard.terms(sex, clock))
    if isinstance(hazard, BySex):
        return terms_of(hazard.of(sex), sex, clock)
    if isinstance(hazard, list | tuple) and hazard:
        return tuple(term for part in hazard for term in terms_of(part, sex, clock))
    raise InputError(f"{hazard!r} is not a hazard", "Give a law, or a list of laws to add up.")


@dataclass(frozen=True)
class Constant(Law):
    """rate"""

    rate: float = FREE

    def _check(self) -> None:
        check_parameter(self.rate, "rate", least=0)

    def _terms(self, sex: str, **shared: Any) -> list[Term]:
        return [Exponential(level=self.rate, **shared)]


@dataclass(frozen=True)
class Gompertz(Law):
    """level · exp(slope · (t − origin))"""

    level: float = FREE
    slope: float = FREE
    origin: float = 0.0

    def _check(self) -> None:
        check_parameter(self.level, "level", least=0)
        check_parameter(self.slope, "slope")
        check_number(self.origin, "origin")

    def _terms(self, sex: str, **shared: Any) -> list[Term]:
        return [Exponential(level=self.level, slope=self.slope, origin=self.origin, **shared)]


@dataclass(frozen=True)
class Makeham(Law):
    """constant + level · exp(slope · (t − origin))"""

    constant: float = FREE
    level: float = FREE
    slope: float = FREE
    origin: float = 0.0

    def _check(self) -> None:
        check_parameter(self.constant, "constant", least=0)
        Gompertz(self.level, self.slope, self.origin)

    def _terms(self, sex: str, **shared: Any) -> list[Term]:
        ageing = Exponential(level=self.level, slope=self.slope, origin=self.origin, **shared)
        return [Exponential(level=self.constant, **shared), ageing]


@dataclass(frozen=True)
class Weibull(Law):
    """shape · rate^shape · t^(shape−1). Give `rate` or `scale` = 1/rate, by name."""

    shape: float = FREE
    _: KW_ONLY
    rate: float | None = None
    scale: float | None = None

    def _check(self) -> None:
        check_parameter(self.shape, "shape", least=LEAST_SHAPE)
        if self.rate is None and self.scale is None:
            object.__setattr__(self, "rate", FREE)
        if self.rate is not None and self.scale is not None:
            raise InputError("a Weibull law needs `rate` or `scale` = 1/rate", "Give exactly one.")
        name = "scale" if self.rate is None else "rate"
        check_parameter(getattr(self, name), name, above=0)

    def _terms(self, sex: str, **shared: Any) -> list[Term]:
        speed = 1 / self.scale if self.scale else self.rate
        assert speed is not None
        return [Power(shape=self.shape, speed=speed, **shared)]


@dataclass(frozen=True)
class Piecewise(Law):
    """`rates[k]` from `breaks[k−1]` up to `breaks[k]`: one more rate than breaks."""

    breaks: Sequence[float]
    rates: Sequence[float] = FREE

    def _check(self) -> None:
        if isinstance(self.rates, Free):
            object.__setattr__(self, "rates", [self.rates] * (len(self.breaks) + 1))
        check_pieces(self.breaks, self.rates, "rates")

    def _terms(self, sex: str, **shared: Any) -> list[Term]:
        edges = {shared["clock"]: np.array([-np.inf, *self.breaks, np.inf])}
        return [Steps(edges=edges, values=np.array(self.rates, dtype=float), **shared)]


def check_pieces(breaks: Sequence[float], values: Sequence[float], name: str) -> None:
    for k, value in enumerate(breaks):
        check_number(value, "breaks", k, above=breaks[k - 1] if k else -np.inf)
    for k, value in enumerate(values):
        check_parameter(value, name, k, least=0)
    if len(values) != len(breaks) + 1:
        raise InputError(
            f"there are {len(values)} {name} for {len(breaks)} breaks",
            f"Give {len(breaks) + 1}: the first holds before the first break.",
            key=(name,),
        )


@dataclass(frozen=True)
class Derived:
    """The mortality that one state needs for the whole population to follow the hazard `total`.

    A life table already counts the deaths of dependent people. Using it as it is for the
    autonomous would count those deaths twice.

    Where the other states alone give more deaths than `total`, the derived hazard is 0 and the
    excess is reported. With `cap_others`, their hazards of death are then scaled down as well,
    just enough to remove it.
    """

    total: Hazard
    cap_others: bool = False
