"""Parameters that are left to be estimated.

A model with any is a template: it can be fitted, but not run.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cache
from typing import Any

from microsim.errors import InputError, Key, check_number


@dataclass(frozen=True)
class Free:
    """In place of a number. Parameters with the same `shared` name are estimated as one.

    The fit finds its own starting values; `start` overrides one.
    """

    shared: str | None = None
    start: float | None = None

    def __post_init__(self) -> None:
        if self.start is not None:
            check_number(self.start, "start")


FREE: Any = Free()
"""The default of every parameter: one that is left out is estimated."""

_PLAIN = (str, float, int, type(None))


def check_parameter(value: object, *key: str | int, **bounds: float) -> None:
    if not isinstance(value, Free):
        check_number(value, *key, **bounds)
    elif value.start is not None:
        check_number(value.start, *key, "start", **bounds)


@cache
def _fields_of(kind: type) -> list[str]:
    return [field.name for field in fields(kind) if field.init] if is_dataclass(kind) else []


def _parts(value: Any) -> Iterable[tuple[str | int, Any]]:
    if isinstance(value, list | tuple):
        return enumerate(value)
    if names := _fields_of(type(value)):  # type: ignore[arg-type]
        return [(name, getattr(value, name)) for name in names]
    return value.items() if isinstance(value, Mapping) else ()


def free_in(value: Any, key: Key = ()) -> Iterator[tuple[Key, Free]]:
    """Every free parameter in a law, a transition or a list of them, with the way to it."""
    if isinstance(value, Free):
        yield key, value
        return
    for step, part in _parts(value):
        if type(part) not in _PLAIN:
            yield from free_in(part, (*key, step))


def rewrite(value: Any, change: Callable[[Key, Any], Any], key: Key = ()) -> Any:
    """A copy in which `change` has seen every part, innermost first. What it leaves is shared."""
    if type(value) in _PLAIN or isinstance(value, Free):
        return change(key, value)
    old = list(_parts(value))
    new = {step: rewrite(part, change, (*key, step)) for step, part in old}
    if any(new[step] is not part for step, part in old):
        if is_dataclass(value) and not isinstance(value, type):
            value = replace(value, **{str(step): part for step, part in new.items()})
        else:
            value = new if isinstance(value, Mapping) else list(new.values())
    return change(key, value)


def refuse_free(value: Any, key: Key = ()) -> None:
    for place, _ in free_in(value, key):
        name = next(step for step in reversed(place) if isinstance(step, str))
        raise InputError(
            f"the parameter '{name}' has no value",
            "Give it one, or estimate it with a fit.",
            key=place,
        )
