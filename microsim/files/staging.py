"""Outputs appear together or not at all: a failed or interrupted run leaves earlier ones whole."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from microsim.errors import InputError

MANIFEST = "manifest.json"


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A folder to write in. Its files move to `folder` only if the block ends without an error.

    Files that the previous manifest lists and this run does not write are removed, so that none
    is mistaken for a new one. No other file is touched.
    """
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))
    except OSError as error:
        cause = f"nothing can be written in {folder} ({error.strerror})"
        raise InputError(cause, "Name a folder that you may write in, with --out.") from None
    try:
        (scratch / "new").mkdir()
        yield scratch / "new"
        _swap(folder, scratch / "new", scratch / "old")
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        for path in created:
            with suppress(OSError):  # It is not empty: the run succeeded.
                path.rmdir()


def files_in(folder: Path) -> list[str]:
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def _swap(folder: Path, new: Path, old: Path) -> None:
    fresh = files_in(new)
    outgoing = [name for name in sorted({*fresh, *_listed(folder)}) if (folder / name).is_file()]
    moves = [(folder / name, old / name) for name in outgoing]
    moves += [(new / name, folder / name) for name in fresh]
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        raise


def _listed(folder: Path) -> list[str]:
    """The outputs named by the manifest in `folder`, if it is one of ours."""
    try:
        names = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))["outputs"]
        root = folder.resolve()
        return [name for name in names if (root / name).resolve().is_relative_to(root)]
    except (OSError, ValueError, KeyError, TypeError):
        return []
