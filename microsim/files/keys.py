"""What guides the reader: the user's keys beside `file`, and what its caller expects."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

Decimal = Literal[".", ","]
Holds = Literal["count", "rate", "probability", "prevalence", "survivors"]
Across = Literal[
    "year", "birth_year", "age", "entry_age", "duration", "policy_year", "sex", "state"
]
Factor = Annotated[float, Field(gt=0, allow_inf_nan=False)]

LABELS = ("state", "sex", "id", "from", "to")


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


class TableKeys(BaseModel):
    """The keys that may stand beside `file`. A file that leaves no doubt needs none."""

    model_config = ConfigDict(extra="forbid", strict=True)

    sheet: Annotated[str | None, BeforeValidator(_as_text)] = None
    encoding: str | None = None
    decimal: Decimal | None = None
    dates: Literal["dmy", "mdy"] | None = None
    header_row: Annotated[int, Field(ge=1)] | None = None
    last_row: Annotated[int, Field(ge=2)] | None = None
    rename: dict[str, str] = {}
    ignore: list[str] = []
    where: dict[str, Any] = {}
    sexes: dict[str, str] | None = None
    holds: Holds | None = None
    across: Across | None = None
    per: Factor | None = None
    count_unit: Factor | None = None


@dataclass(frozen=True)
class Expected:
    """What the caller knows of a table, from its purpose and from the model."""

    labels: Collection[str] = LABELS
    """Columns that are never read as numbers."""
    verbatim: Collection[str] = ()
    """Headers that the user has named, which are not taken for a usual column."""
    missing: Collection[str] = ()
    """Words that stand for an empty cell even among labels."""
    states: Collection[str] = ()
    holds: Collection[str] = ()
    """What the values of a wide table may be. With only one, the user need not say."""
