"""What the reader says of a file: how it was understood, and what was left out of it."""

from collections.abc import Iterable

LEFT_OUT = "left out: "


class Doubt(str):
    """A note that may bear on the figures, so that every command gives it as a warning."""

    __slots__ = ()


def note_left_out(notes: list[str], what: str, rows: Iterable[int]) -> None:
    if numbers := list(rows):
        notes.append(f"{LEFT_OUT}{what} in {spell_rows(numbers)}")


def spell_rows(rows: Iterable[int]) -> str:
    numbers = list(dict.fromkeys(rows))
    more = f" and {len(numbers) - 6:,} more" * (len(numbers) > 6)
    return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:6]))}{more}"


def doubts(name: str, notes: Iterable[str]) -> list[str]:
    return [f"In {name}, {note}." for note in notes if isinstance(note, Doubt)]
