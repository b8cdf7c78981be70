"""Bytes and text from a file, with a clear message when there are none to be had."""

import codecs
import hashlib
import re
import stat
import unicodedata
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from microsim.errors import InputError, located, nearest

LARGEST = 1 << 30
"""Bytes in a file, and in a workbook once it is unpacked."""
MOST_CELLS = 100_000_000

_INVISIBLE = re.compile(r"[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_FORMULA = re.compile(r" *[-=+@\t\r]")
_PROTECTED = re.compile(rf"""'({_FORMULA.pattern}.*)|="(.*)\"""", re.DOTALL)
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}


def read_bytes(path: Path) -> bytes:
    try:
        found = path.stat()
        data = (
            path.read_bytes() if stat.S_ISREG(found.st_mode) and found.st_size <= LARGEST else None
        )
    except FileNotFoundError:
        others = [other.name for other in path.parent.glob("*")]
        near = nearest(path.name, others, likeness=0.8)
        remedy = f"Did you mean '{near}'?" if near else "Check its name and its folder."
        raise InputError(f"there is no file {path}", remedy) from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error})", "Check its permissions.") from None
    if data is not None:
        return data
    if stat.S_ISREG(found.st_mode):
        remedy = "Save it as Parquet, or group like rows, with a `count`."
        raise InputError(f"{path} is larger than 1 GB", remedy)
    raise InputError(f"{path} is not a file", "Name a file, not a folder.")


def digest(path: Path) -> str:
    return hashlib.sha256(read_bytes(path)).hexdigest()


def read_text(path: Path) -> str:
    data = read_bytes(path)
    with located(file=path):
        return decode(data)[0]


def decode(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text and its encoding: UTF-8, one with a byte-order mark, UTF-16 or Western Windows."""
    for name in [encoding] if encoding else _candidates(data):
        try:
            text = data.decode(name)
        except ValueError:
            continue
        except LookupError:
            remedy = 'Give `encoding` a name such as "cp1250", "cp850" or "mac-roman".'
            raise InputError(f"unknown encoding '{name}'", remedy) from None
        # Files that were joined keep their marks inside, and DOS programs end theirs with Ctrl-Z.
        text = text.replace("\ufeff", "").rstrip("\x1a\0")
        if "\0" not in text:
            return text, name
    known = encoding or "a known encoding"
    raise InputError(f"this is not text in {known}", "Save it as UTF-8, or give its `encoding`.")


def visible(text: str) -> str:
    """With accents joined to their letters, and without the characters that show as nothing."""
    return text if text.isascii() else unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


def protected(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unprotected(cell: Any) -> Any:
    """The inverse of `protected`, and of the `="007"` that other programs write."""
    found = _PROTECTED.fullmatch(cell) if isinstance(cell, str) else None
    return found[1] or found[2] if found else cell


def _candidates(data: bytes) -> list[str]:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return [name]
    if b"\0" not in data.rstrip(b"\0"):
        # A file with any accent in UTF-8 is damaged if it is not UTF-8 throughout.
        return ["UTF-8"] if re.search(rb"\xc3[\x80-\xbf]", data) else ["UTF-8", "Windows-1252"]
    guess = from_bytes(data, cp_isolation=["utf_16_le", "utf_16_be"]).best()
    return [guess.encoding.upper().replace("_", "-")] if guess else []


def check_size(rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"{rows:,} rows of {columns:,} columns are more than {MOST_CELLS:,} cells",
            "Remove the columns that are not needed, and any stray cell far from the table.",
        )
