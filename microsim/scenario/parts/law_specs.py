"""The keys of each law. A parameter that is left out is free."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import WrapValidator

from microsim.model.free import FREE, Free
from microsim.scenario.schema import FileSpec, Spec


def _unless_free(value: Any, validate: Callable[[Any], Any]) -> Any:
    return value if isinstance(value, Free) else validate(value)


Parameter = Annotated[float, WrapValidator(_unless_free)]


Parameters = Annotated[list[Parameter], WrapValidator(_unless_free)]


class FreeSpec(Spec):
    shared: str | None = None
    start: float | None = None


class LawSpec(Spec):
    law: str
    clock: str | None = None
    window: list[float] | None = None
    effects: dict[str, Any] = {}


class ConstantSpec(LawSpec):
    rate: Parameter = FREE


class GompertzSpec(LawSpec):
    level: Parameter = FREE
    slope: Parameter = FREE
    origin: float = 0.0


class MakehamSpec(GompertzSpec):
    constant: Parameter = FREE


class WeibullSpec(LawSpec):
    shape: Parameter = FREE
    rate: Parameter | None = None
    scale: Parameter | None = None


class PiecewiseSpec(LawSpec):
    breaks: list[float]
    rates: Parameters = FREE


class TableSpec(LawSpec, FileSpec):
    extend: str | dict[str, str] | None = None
    interpolate: bool = False
    omit_ages: list[float] | None = None


class DerivedSpec(Spec):
    law: str
    total: Any
    cap_others: bool = False


class MixtureSpec(Spec):
    law: str
    weights: Parameters = FREE
    components: list[Any]


class BySexSpec(Spec):
    male: Any
    female: Any


class LinearSpec(Spec):
    law: str
    intercept: Parameter = FREE
    slope: Parameter = FREE
    origin: float = 0.0
    hold_outside: list[float] | None = None


class BandedSpec(Spec):
    law: str
    breaks: list[float]
    probabilities: Parameters = FREE
