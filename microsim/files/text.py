"""Bytes and text from a file, with a clear message when there are none to be had."""

import codecs
import stat
from pathlib import Path

from charset_normalizer import from_bytes

from microsim.errors import InputError, located, nearest

LARGEST = 2 << 30


def read_bytes(path: Path) -> bytes:
    try:
        found = path.stat()
        if not stat.S_ISREG(found.st_mode):
            raise InputError(f"{path} is not a file", "Name a file, not a folder.")
        if found.st_size > LARGEST:
            raise InputError(f"{path} is larger than 2 GB", "Group like rows, with a `count`.")
        return path.read_bytes()
    except FileNotFoundError:
        others = [other.name for other in path.parent.glob("*")]
        near = nearest(path.name, others, likeness=0.8)
        remedy = f"Did you mean '{near}'?" if near else "Check its name and its folder."
        raise InputError(f"there is no file {path}", remedy) from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error})", "Check its permissions.") from None


def read_text(path: Path) -> str:
    """UTF-8, anything with a byte-order mark, UTF-16 without one, or Western Windows text."""
    data = read_bytes(path)
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16"}
    marks |= {codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF16_BE: "utf-16"}
    encodings = [name for mark, name in marks.items() if data.startswith(mark)][:1]
    if not encodings and b"\0" in data:
        guess = from_bytes(data, cp_isolation=["utf_16_le", "utf_16_be"]).best()
        encodings = [guess.encoding] if guess else []
    elif not encodings:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    with located(file=path):
        raise InputError("this is not text in a known encoding", "Save it as UTF-8.")
