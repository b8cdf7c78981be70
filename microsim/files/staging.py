"""Outputs appear together or not at all: a failed or interrupted run leaves earlier ones whole.

A folder's manifest lists the files that microsim wrote there. No other is replaced or removed.
"""

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from microsim.errors import InputError

MANIFEST = "manifest.json"
UNFINISHED, LOCK = ".unfinished-", "microsim.lock"


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A folder to write in. Its files move to `folder` only if the block ends without an error.

    Files that the previous manifest lists and this run neither writes nor reads are removed, so
    that none is mistaken for a new one.
    """
    try:
        created = [path for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        _tidy(folder)
        scratch = Path(tempfile.mkdtemp(prefix=UNFINISHED, dir=folder))
    except OSError as error:
        cause = f"nothing can be written in {folder} ({error.strerror})"
        raise InputError(cause, "Name a folder that you may write in, with --out.") from None
    try:
        with (scratch / LOCK).open("w") as lock:
            _take(lock)
            _refuse_others(folder, [MANIFEST, "report.html"])  # Before the work, where possible.
            (scratch / "new").mkdir()
            yield scratch / "new"
            _swap(folder, scratch)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        for path in created:
            with suppress(OSError):  # It is not empty: the run succeeded.
                path.rmdir()


def files_in(folder: Path) -> list[str]:
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def _swap(folder: Path, scratch: Path) -> None:
    """The manifests move last, so that a swap that was killed can be done again from the start."""
    new, old = scratch / "new", scratch / "old"
    fresh = sorted(files_in(new), key=MANIFEST.__eq__)
    _refuse_others(folder, fresh)
    outgoing = sorted({*fresh, *_stale(folder, new)}, key=MANIFEST.__eq__)
    moves = [(folder / name, old / name) for name in outgoing if (folder / name).is_file()]
    moves += [(new / name, folder / name) for name in fresh]
    old.mkdir(exist_ok=True)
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


def _refuse_others(folder: Path, names: list[str]) -> None:
    ours = _listed(folder)
    for name in names:
        path = folder / name
        in_the_way = (
            [path.parent] if os.path.lexists(path.parent) and not path.parent.is_dir() else []
        )
        if os.path.lexists(path) and not (name in ours and path.is_file()):
            in_the_way.append(path)
        if in_the_way:
            raise InputError(
                f"{in_the_way[0]} would be replaced, and no manifest there says microsim wrote it",
                "Move it, or name another folder with --out.",
            )


def _stale(folder: Path, new: Path) -> list[str]:
    """Earlier outputs, but for those that the new run has read, such as a fitted model."""
    root, inputs = folder.resolve(), _manifest_in(new).get("inputs", ())
    paths = {name: (root / name).resolve() for name in _listed(folder)}
    read = {Path(name).resolve() for name in inputs}
    return [name for name, path in paths.items() if path.is_relative_to(root) and path not in read]


def _listed(folder: Path) -> list[str]:
    """The manifest in `folder` and the outputs that it names, if it is one of ours."""
    match _manifest_in(folder):
        case {"outputs": list(names), "versions": {"microsim": _}}:
            plain = [name for name in names if isinstance(name, str) and name.isprintable()]
            return [
                MANIFEST,
                *(n for n in plain if not Path(n).anchor and ".." not in Path(n).parts),
            ]
    return []


def _manifest_in(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, RecursionError):
        if isinstance(found := json.loads((folder / MANIFEST).read_bytes()), dict):
            return found
    return {}


def _tidy(folder: Path) -> None:
    """Clear up after runs that were killed outright. One killed in mid-swap has it completed."""
    for path in folder.glob(f"{UNFINISHED}*/{LOCK}"):
        with suppress(OSError), path.open("a") as lock:
            if _take(lock) and (path.parent / "new").is_dir():
                if (path.parent / "old").is_dir():
                    _swap(folder, path.parent)
                shutil.rmtree(path.parent)


def _take(lock: IO[str]) -> bool:
    """The system releases a lock when its process dies. Without locks, nothing is tidied."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True
