"""How the keys of a table are declared and checked, and those that every kind of file has.

A spec stands beside the code that builds its object. What the values mean is checked by the core.
"""

from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from microsim.errors import InputError, located, suggest
from microsim.files.keys import TableKeys


class Spec(BaseModel):
    """A table. Tables within it are typed Any, and parsed by whoever builds them."""

    model_config = ConfigDict(extra="forbid", strict=True)

    def given(self, *left_out: str) -> dict[str, Any]:
        """The keys that the file has, as arguments for the class that they describe."""
        return {name: getattr(self, name) for name in self.model_fields_set - set(left_out)}


S = TypeVar("S", bound=Spec)
T = TypeVar("T")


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


def each(tables: list[Any], build: Callable[[Any], T]) -> list[T]:
    built = []
    for k, table in enumerate(tables):
        with located(k):
            built.append(build(table))
    return built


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


class FileSpec(Spec, TableKeys):
    file: str
    layout: str | None = None
    source: str = ""


class ReferenceSpec(Spec):
    label: str
    counts: dict[str, float]
    source: str = ""
