"""A folder of finished blocks, each under its key.

A run appends to a file of its own. A record carries a checksum, so one that was cut short by a
crash, or damaged since, is as good as absent.
"""

import os
import shutil
import struct
import uuid
import zlib
from collections.abc import Iterator
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import NamedTuple

SIGNATURE = b"microsim blocks 1\n"
HEADER = struct.Struct("<32sQI")
"""A record's key, the length of its content, and the checksum of both."""


class Place(NamedTuple):
    path: Path
    offset: int
    length: int
    checksum: int


class Journal:
    def __init__(self, folder: Path, most_bytes: float) -> None:
        self.folder, self.most_bytes = folder, most_bytes
        self.sizes = {path: path.stat().st_size for path in _journals(folder)}
        self.places = {key: place for path in self.sizes for key, place in _records(path)}
        self._unused = set(self.sizes)
        self._path = folder / f"{uuid.uuid4().hex}.blocks"
        self._file: FileIO | None = None

    def read(self, key: bytes) -> bytes | None:
        if (place := self.places.get(key)) is None:
            return None
        with suppress(OSError), place.path.open("rb") as file:
            file.seek(place.offset)
            content = file.read(place.length)
            if zlib.crc32(content, zlib.crc32(key)) == place.checksum:
                self._unused.discard(place.path)
                return content
        return None

    def write(self, key: bytes, content: bytes) -> None:
        """Raises OSError when there is no room, even without the files that this run never read."""
        record = HEADER.pack(key, len(content), zlib.crc32(content, zlib.crc32(key))) + content
        file = self._file or self._open()
        while sum(self.sizes.values()) + len(record) > self.most_bytes:
            if not self._unused:
                raise OSError(f"they have reached their limit of {self.most_bytes / 1e6:,.0f} MB")
            self._remove(self._unused.pop())
        self.sizes[self._path] += len(record)
        if file.write(record) != len(record):
            raise OSError("the disk is full")

    def close(self) -> None:
        if self._file:
            self._file.close()

    def clear(self) -> None:
        self.close()
        for path in list(self.sizes):
            self._remove(path)
        with suppress(OSError):  # Something else is in it.
            self.folder.rmdir()

    def _open(self) -> FileIO:
        """Half of the free space is left for the outputs."""
        self.folder.mkdir(parents=True, exist_ok=True)
        room = sum(self.sizes.values()) + shutil.disk_usage(self.folder).free / 2
        self.most_bytes = min(self.most_bytes, room)
        self._file = self._path.open("xb", buffering=0)
        self.sizes[self._path] = len(SIGNATURE)
        self._file.write(SIGNATURE)
        return self._file

    def _remove(self, path: Path) -> None:
        del self.sizes[path]
        with suppress(OSError):
            path.unlink()


def _journals(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.glob("*.blocks")):
        with suppress(OSError):
            if path.is_file() and _opens_with_signature(path):
                yield path


def _opens_with_signature(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(SIGNATURE)) == SIGNATURE


def _records(path: Path) -> Iterator[tuple[bytes, Place]]:
    with suppress(OSError), path.open("rb") as file:
        end = file.seek(0, os.SEEK_END)
        file.seek(len(SIGNATURE))
        while len(header := file.read(HEADER.size)) == HEADER.size:
            key, length, checksum = HEADER.unpack(header)
            if file.tell() + length > end:
                return
            yield key, Place(path, file.tell(), length, checksum)
            file.seek(length, os.SEEK_CUR)
