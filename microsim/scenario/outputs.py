"""What every command's folder of outputs shares: its name, tables, timings and manifest."""

import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

import microsim
from microsim.engines.parallel import Progress
from microsim.engines.pools.release import versions
from microsim.files.staging import MANIFEST, files_in
from microsim.files.writing import write_csv, write_json
from microsim.report.about import About
from microsim.scenario.document import FORMAT
from microsim.scenario.inputs import Input, Inputs

Watcher = Callable[[str], Progress | None]
"""Told of each stage as it begins; may return a function to follow its progress."""


def default_folder(name: str) -> Path:
    """`outputs/NAME`, with nothing in the name that could lead elsewhere."""
    return Path("outputs", re.sub(r"[^\w.-]+", "-", name).strip(".-")[:100] or "run")


class Stages:
    """`with stage("solving") as progress:` announces a stage and times it."""

    def __init__(self, watch: Watcher | None = None) -> None:
        self.watch = watch
        self.seconds: dict[str, float] = {}

    @contextmanager
    def __call__(self, name: str) -> Iterator[Progress | None]:
        began = time.perf_counter()
        yield self.watch(name) if self.watch else None
        self.seconds[name] = round(time.perf_counter() - began, 3)


def provenance(inputs: Inputs, seed: int | None = None) -> dict[str, str]:
    """For the foot of a report."""
    return {
        "microsim": microsim.__version__,
        **({} if seed is None else {"Seed": str(seed)}),
        **{path.name: _describe(found) for path, found in inputs.files.items()},
    }


def _describe(found: Input) -> str:
    left_out = f" Left out: {'; '.join(found.left_out)}." if found.left_out else ""
    return f"SHA-256 {found.sha256[:16]}…{left_out}"


def write_tables(folder: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)


def notes_sheet(about: About, warnings: Iterable[str]) -> pd.DataFrame:
    """A workbook travels without its report, so its first sheet says what must be known."""
    notes = [("caveat", text, "") for text in about.caveats]
    notes += [("warning", text, "") for text in warnings]
    return pd.DataFrame([*notes, *about.assumptions], columns=["topic", "text", "source"])


def write_manifest(folder: Path, command: str, inputs: Inputs, **content: Any) -> None:
    """To be written last: it lists the other outputs. `content` is enough to repeat the command."""
    manifest = {
        "format": FORMAT,
        "command": command,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        **content,
        "inputs": {str(path): found.sha256 for path, found in inputs.files.items()},
        "readings": {str(path): found.readings for path, found in inputs.files.items()},
        "versions": versions(),
        "outputs": files_in(folder),
    }
    write_json(folder / MANIFEST, manifest)
