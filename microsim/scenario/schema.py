"""The keys of a scenario file and their types. What the values mean is checked by the core."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, WrapValidator

from microsim.errors import InputError, suggest
from microsim.files.keys import TableKeys
from microsim.model.free import FREE, Free


def _unless_free(value: Any, validate: Callable[[Any], Any]) -> Any:
    return value if isinstance(value, Free) else validate(value)


States = str | list[str]
Parameter = Annotated[float, WrapValidator(_unless_free)]
Parameters = Annotated[list[Parameter], WrapValidator(_unless_free)]


class Spec(BaseModel):
    """A table. Tables within it are typed Any, and parsed by whoever builds them."""

    model_config = ConfigDict(extra="forbid", strict=True)

    def given(self, *left_out: str) -> dict[str, Any]:
        """The keys that the file has, as arguments for the class that they describe."""
        return {name: getattr(self, name) for name in self.model_fields_set - set(left_out)}


S = TypeVar("S", bound=Spec)


def parse(spec: type[S], table: Any) -> S:
    try:
        return spec.model_validate(table)
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the misspelling is the more useful to report.
        error = min(failure.errors(), key=lambda each: each["type"] != "extra_forbidden")
    key = error["loc"]
    if error["type"] == "extra_forbidden":
        known = [field.alias or name for name, field in spec.model_fields.items()]
        raise InputError(f"unknown key '{key[0]}'", suggest(key[0], known), key=key[:1])
    if error["type"] == "missing":
        raise InputError(f"the key '{key[0]}' is missing", "Add it.")
    value = error["input"]
    found = "a table" if isinstance(value, dict) else "a list" if isinstance(value, list) else ""
    field = spec.model_fields.get(str(key[0])) if key else None
    is_union = field is None or len(set(get_args(field.annotation)) - {type(None)}) > 1
    expected = "Input should be a table" if not key else error["msg"].replace("dictionary", "table")
    remedy = expected.replace("Input should be", "Give").replace("a valid", "a") + "."
    remedy = remedy.replace("a integer", "a whole number").replace("a string", "text, in quotes")
    raise InputError(
        f"{found or repr(value)} is not allowed here", remedy, key=key[:1] if is_union else key
    )


class WordingSpec(Spec):
    caveats: list[str] = []
    labels: dict[str, str] = {}


class ReportSpec(WordingSpec):
    currency: str = ""
    references: list[Any] = []


class HeaderSpec(Spec):
    """The keys that every kind of file has."""

    wording: ClassVar[type[WordingSpec]] = WordingSpec
    """The keys of its `[report]`."""

    format: int = 1
    name: str | None = None
    title: str | None = None
    description: str = ""
    data: str | None = None
    report: Any = {}


class ScenarioSpec(HeaderSpec):
    wording = ReportSpec

    model: Any
    population: Any
    cashflows: list[Any] = []
    interest: Any = None
    shocks: list[Any] = []
    capacity: dict[str, Any] = {}
    apa: Any = None
    levers: dict[str, Any] = {}
    financing: Any = None
    sweep: dict[str, Any] = {}
    basis: Any = None  # These four are read by `price` and `stress`.
    price: Any = None
    stress: Any = None
    solvency: Any = None
    run: Any = {}


class ModelSpec(Spec):
    file: str | None = None
    states: list[str]
    transitions: list[Any] = []
    max_age: float = 120.0
    min_age: float | None = None
    dead: list[str] | None = None
    dependent: list[str] | None = None
    covariance: Any = None
    trend: Any = None
    source: str = ""


class TrendSpec(Spec):
    year: int
    entry: float = 0.0
    mortality: float = 0.0


class CovarianceSpec(Spec):
    parameters: list[str]
    logarithm: list[bool]
    matrix: list[list[float]]
    warnings: list[str] = []


class FreeSpec(Spec):
    shared: str | None = None
    start: float | None = None


class TransitionSpec(Spec):
    from_: str = Field(alias="from")
    to: str
    hazard: Any = None
    probability: Any = None
    sojourn: Any = None
    source: str = ""


class ShockSpec(Spec):
    from_: States = Field(alias="from")
    to: States
    factor: float
    years: list[float] | None = None


class FileSpec(Spec, TableKeys):
    file: str
    layout: str | None = None
    source: str = ""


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


class PopulationSpec(Spec, TableKeys):
    groups: list[dict[str, Any]] | None = None
    file: str | None = None
    pyramid: Any = None
    state: str | None = None
    entry_age: int | None = None
    dependent: Any = None
    entrants: Any = None
    migration: Any = None
    source: str = ""


class CashflowSpec(Spec):
    name: str
    per_year: dict[str, Any] = {}
    per_month: dict[str, Any] = {}
    on_entry: dict[str, Any] = {}
    on_transition: list[Any] = []
    elimination: float = 0.0
    frequency: int | None = None
    timing: str | None = None
    indexation: float = 0.0
    source: str = ""


class LumpSumSpec(Spec):
    from_: str = Field(alias="from")
    to: str
    amount: Any


class RunSpec(Spec):
    engine: Literal["simulation", "exact", "queue"] = "simulation"
    start: float = 0
    years: float | None = None
    lives: float | Literal["all"] = "all"
    seed: int = 0
    histories: Literal["parquet", "csv", False] = False
    check: bool = True
    replications: int | None = None
    draws: int = 0
    draw_lives: float | None = None


class ReferenceSpec(Spec):
    label: str
    counts: dict[str, float]
    source: str = ""


class FitFileSpec(HeaderSpec):
    data: Any = {}
    model: Any = None
    fit: Any = {}


class DataSpec(Spec, TableKeys):
    scheme: Literal["panel", "exact"]
    columns: dict[str, str] = {}
    exact_entry: list[str] | None = None
    censored: dict[str, list[str]] | None = None
    unit: Literal["years", "months", "weeks", "days"] = "years"
    source: str = ""


class LikelihoodSpec(Spec):
    method: str = "likelihood"
    initial_mix: bool = False
    one_jump: bool = False
    starts: int | None = None
    seed: int = 0
    first_look: bool = False
    censor_at: list[float] = []


class ExposureSpec(Spec):
    method: str
    ages: list[float] | None = None
    durations: list[float] | None = None
    by: list[str] = []
    graduation: Any = None
    smoothing: float | None = None


class CurvesSpec(Spec):
    method: str
    clock: Literal["age", "duration", "calendar"] = "age"
    start: float | None = None
    until: list[str] | None = None
    by: list[str] = []


class FitReportSpec(Spec):
    caveats: list[str] = []
    labels: dict[str, str] = {}
