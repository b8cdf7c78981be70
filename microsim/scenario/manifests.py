"""Reading a manifest back, to repeat the command that wrote it.

It holds the scenario and its model in full, but only the digests of the tables. So a repeat needs
those tables as they were, and refuses to pass off any others as the same.
"""

import json
import logging
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from microsim.engines.pools.release import versions
from microsim.errors import InputError, Key, located
from microsim.files.staging import MANIFEST
from microsim.files.text import digest, read_text

_FIRST: tuple[Key, ...] = (("scenario",), ("spec",), ("scenarios", 0))
"""Where each command keeps what it was given."""
_WORDS = {"name", "title", "description", "source", "label", "caveats", "sheet"}
_STATES = {"from", "to", "state", "states", "dead", "dependent", "exact_entry"}
_TABLES_OF_WORDS = {"labels", "where", "censored", "columns", "rename", "sexes"}
"""Under these keys, "inf" is a word, and never infinity."""


def is_manifest(path: Path) -> bool:
    return path.suffix.lower() == ".json"


def read_json(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        if isinstance(content := json.loads(text), dict):
            return content
    except (ValueError, RecursionError):
        pass
    with located(file=path):
        raise InputError("this is not a JSON document", "Name a file that microsim wrote.")


class Manifest:
    def __init__(self, path: Path) -> None:
        self.path, self.content = path.absolute(), read_json(path)
        match self.content:
            case {"command": str(command), "inputs": dict(inputs), "versions": dict()}:
                self.command = command
                self.digests = {self.absolute(name): found for name, found in inputs.items()}
            case _:
                with located(file=path):
                    remedy = f"Name a TOML file, or the {MANIFEST} among a command's outputs."
                    raise InputError("this is not a manifest", remedy)

    def document(self, entry: Key = ()) -> dict[str, Any]:
        """What the command was given. A comparison has several, and `entry` leads to one."""
        for key in [entry] if entry else _FIRST:
            found: Any = self.content
            try:
                for step in key:
                    found = found[step]
            except (LookupError, TypeError):
                continue
            if isinstance(found, dict):
                name = next(iter(self.digests), self.path.parent).stem
                return {"name": name, **_with_infinities(found)}
        raise InputError("this manifest holds no scenario", "Run its command on the first files.")

    def entries(self, name: str) -> list[Key]:
        """The way to each scenario in one of a comparison's lists."""
        found = self.content.get(name)
        return [(name, k) for k in range(len(found) if isinstance(found, list) else 0)]

    def locate(self, path: Path, recorded: str) -> Path:
        """Where the file is now. It may have moved with the manifest, in a folder of both."""
        if (now := _digest(path)) == recorded:
            return path
        parts = [part for part in re.split(r"[/\\]", str(path)) if part]
        for moved in _places_near(self.path, parts):
            if _digest(moved) == recorded:
                return moved
        fate = "has changed" if now else "has gone"
        raise InputError(
            f"{path} {fate} since the manifest was written, so this would not be the same run",
            "Restore it; or name the file to use, with --set or in the scenario's own file.",
        )

    def tell_differences(self) -> None:
        """Those that do not prevent a repeat."""
        for path, recorded in self.digests.items():
            if path.suffix == ".toml" and _digest(path) not in (recorded, None):
                _tell(f"{path} has changed since. It is used as it was, from the manifest.")
        for name, now in versions().items():
            if (then := self.content["versions"].get(name, now)) != now:
                _tell(
                    f"The manifest was written with {name} {then}, not {now}: figures may differ."
                )

    def absolute(self, name: str) -> Path:
        return Path(os.path.normpath(self.path.parent / name))


def histories_for(spec: Path, given: Path | None) -> Path:
    """The data of a fit, which its manifest can supply."""
    manifest = Manifest(spec) if is_manifest(spec) else None
    name = manifest.content.get("data") if manifest else None
    if manifest is None or not isinstance(name, str):
        if given is None:
            raise InputError("no file of histories is named", "Use: microsim fit SPEC DATA.")
        return given
    path = manifest.absolute(name)
    recorded = manifest.digests.get(path, "")
    if given is None:
        return manifest.locate(path, recorded)
    if _digest(given) not in (recorded, None):
        _tell(f"{given} has changed, or is not the data that the manifest records.")
    return given


def _places_near(manifest: Path, parts: list[str]) -> Iterator[Path]:
    for folder in manifest.parents:
        yield from (folder.joinpath(*parts[first:]) for first in range(len(parts)))


def _digest(path: Path) -> str | None:
    return digest(path) if os.path.isfile(path) else None  # noqa: PTH113 - never raises


@cache
def _tell(notice: str) -> None:
    """Once, though a command may read its manifest several times."""
    logging.getLogger("microsim").warning(f"Warning: {notice}")


def _is_text(key: str, value: Any) -> bool:
    return key in (_TABLES_OF_WORDS if isinstance(value, dict) else _WORDS | _STATES)


def _with_infinities(value: Any) -> Any:
    """JSON holds them as text. A state may be called "inf" too."""
    if isinstance(value, dict):
        return {k: v if _is_text(k, v) else _with_infinities(v) for k, v in value.items()}
    if isinstance(value, list):
        return [_with_infinities(item) for item in value]
    return float(value) if value in ("inf", "-inf") else value
