"""`--set` and `--sweep`, from their text to keys and values."""

from collections.abc import Sequence
from typing import Any

from microsim.errors import InputError
from microsim.scenario.document import parse_setting


def overrides(settings: Sequence[str] | None) -> dict[str, Any]:
    return dict(map(parse_setting, settings or []))


def sweeps(texts: Sequence[str]) -> dict[str, list[Any]]:
    """A key that comes again adds its values."""
    found: dict[str, list[Any]] = {}
    for key, values in map(_sweep, texts):
        found.setdefault(key, []).extend(values)
    return found


def _sweep(text: str) -> tuple[str, list[Any]]:
    """`KEY=A,B`, or `KEY=[A, B]` where the values themselves hold commas."""
    if not all(part.strip() for part in text.partition("=")):
        remedy = "Write it as --sweep interest.rate=0.01,0.03."
        raise InputError(f"--sweep {text} is not KEY=A,B", remedy)
    key, values = parse_setting(text)
    if isinstance(values, list):
        return key, values
    return key, [parse_setting(f"{key}={part}")[1] for part in text.partition("=")[2].split(",")]
