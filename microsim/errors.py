"""Bad input is reported once: where it is, what is wrong, and what to do about it.

A doubtful result carries its own warnings, and a public function announces them as it returns.
"""

import difflib
import inspect
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path

Key = tuple[str | int, ...]


class InputError(ValueError):
    """Input that cannot be used.

    Code raises it with what it knows. Callers add the key and the file through `located`.
    """

    def __init__(self, cause: str, remedy: str = "", *, key: Key = (), row: object = None) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy
        self.key = key
        self.row = row
        self.file: Path | str | None = None

    def __str__(self) -> str:
        row = None if self.row is None else f"row {self.row}"
        place = [str(part) for part in (self.file, spell_key(self.key), row) if part]
        return f"{': '.join([*place, self.cause])}. {self.remedy}".strip()


class UncoveredError(InputError):
    """A table of rates stops short of the ages, durations or years that are needed."""


class ResultWarning(UserWarning):
    """A result was computed, but something about it must be known before it is used."""


def announce(texts: Iterable[str]) -> None:
    """Issue each as a ResultWarning, from the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("microsim."):
        frame, level = frame.f_back, level + 1
    for text in texts:
        warnings.warn(text, ResultWarning, stacklevel=level)


@contextmanager
def unannounced() -> Iterator[None]:
    """For a caller that passes on, in its own way, the warnings that results carry."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)
        yield


@contextmanager
def recorded() -> Iterator[list[warnings.WarningMessage]]:
    """For a caller that lists the warnings issued inside. No ResultWarning is filtered out."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResultWarning)
        yield caught


def spell_key(key: Key) -> str:
    """`("groups", 0, "age")` reads `groups[1].age`: people count entries from 1."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)
    return "".join(parts).lstrip(".")


@contextmanager
def located(*key: str | int, file: Path | str | None = None) -> Iterator[None]:
    """Put errors raised inside under `key` in `file`, unless they already name their file."""
    try:
        yield
    except InputError as error:
        if error.file is None:
            error.key = (*key, *error.key)
            error.file = file
        raise


def suggest(word: object, known: Iterable[object]) -> str:
    """A remedy for an unknown name: the nearest known one, or else all of them."""
    names = [str(name) for name in known]
    near = nearest(word, names)
    return f"Did you mean '{near}'?" if near else f"Use one of: {', '.join(names)}."


def nearest(word: object, known: Iterable[str], likeness: float = 0.6) -> str | None:
    names = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(str(word).lower(), names, n=1, cutoff=likeness)
    return names[matches[0]] if matches else None


def check_known(word: object, known: Iterable[object], kind: str, *key: str | int) -> None:
    names = list(known)
    if word not in names:
        raise InputError(f"unknown {kind} '{word}'", suggest(word, names), key=key)


def check_number(
    value: object, *key: str | int, least: float = -math.inf, above: float = -math.inf
) -> None:
    """Refuse anything but a finite number that is at least `least` and more than `above`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{value!r} is not a finite number", "Give a number.", key=key)
    if float(value) < least:
        raise InputError(f"{value} is below {least:g}", f"Give {least:g} or more.", key=key)
    if float(value) <= above:
        raise InputError(f"{value} is too low", f"Give more than {above:g}.", key=key)


def check_whole(value: object, *key: str | int, least: int, most: int) -> int:
    check_number(value, *key)
    assert isinstance(value, Real)
    whole = int(math.floor(value))  # noqa: RUF046 - for the type checker
    if whole != value or not least <= whole <= most:
        remedy = f"Give a whole number from {least:,} to {most:,}."
        raise InputError(f"{value} is not allowed", remedy, key=key)
    return whole


def check_seed(seed: object) -> int:
    return check_whole(seed, "seed", least=0, most=2**63 - 1)


def check_range(bounds: object, *key: str | int) -> tuple[float, float]:
    """A pair `[low, high]` with low < high; either end may be infinite."""
    match bounds:
        case [Real() as low, Real() as high] if float(low) < float(high):
            return float(low), float(high)
    raise InputError(f"{bounds} is not a range", "Give [low, high], with low < high.", key=key)
