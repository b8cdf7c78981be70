"""A scenario's TOML, with `extends`, overrides and paths resolved.

Every table remembers the file and key of each of its entries, so that an error found long after
the merge still names the place to correct.
"""

import os
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from microsim.errors import InputError, Key, located, spell_key
from microsim.files.keys import TableKeys
from microsim.files.text import read_text
from microsim.scenario.manifests import Manifest, is_manifest

FORMAT = 1
DEEPEST = 20
MOST_NESTED = 50
DATA = "{data}"

ALTERNATIVES: dict[Key, list[set[str]]] = {
    ("interest",): [
        {"rate"},
        {"force"},
        {"spot"},
        {"file", "layout", "country", "volatility_adjustment", "curve", "sheet", "where"},
    ],
    ("portfolio",): [{"policies"}, {"file", "sheet", "decimal"}],
    ("price", "loading"): [{"deviations"}, {"quantile"}],
    ("population",): [
        {"groups"},
        {"file", *TableKeys.model_fields},
        {"pyramid", "state", "entry_age", "dependent", "entrants", "migration"},
    ],
}
"""Keys that exclude each other: giving one of a set drops the other sets from the base."""


class Place(NamedTuple):
    file: str
    key: Key
    overridden: bool = False
    """Whether `file` is in fact an override, such as "--set run.years"."""


class Labelled(NamedTuple):
    """The value of an override that errors should not put down to `--set`."""

    value: Any
    label: str


class Node(dict[str, Any]):
    """A TOML table."""

    def __init__(self, place: Place) -> None:
        self.place = place
        self.places: dict[str, Place] = {}

    def take(self, name: str, other: "Node") -> None:
        self[name], self.places[name] = other[name], other.places[name]

    def drop_rivals(self, key: Key, names: set[str]) -> None:
        sets = ALTERNATIVES.get(key, [])
        if any(names & each for each in sets):
            for name in [name for each in sets if not names & each for name in each]:
                self.pop(name, None)


def read(path: Path) -> Node:
    text = read_text(path)
    with located(file=shown(path)):
        try:
            content = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"this is not valid TOML: {error}", "Correct that line.") from None
        check_format(content)
        return _annotate(content, Place(shown(path), ()), path.absolute().parent)


def check_format(content: Mapping[str, Any]) -> None:
    version = content.get("format", FORMAT)
    if version != FORMAT or isinstance(version, bool):
        remedy = f"This release reads format {FORMAT}; a later one needs a newer microsim."
        raise InputError(f"unknown format {version!r}", remedy, key=("format",))


def shown(path: Path | str) -> str:
    """A path as short as it can be put: from the current folder, if it is under it."""
    path = Path(path)
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _annotate(value: Any, place: Place, folder: Path) -> Any:
    """Tables become Nodes, and paths become absolute, from the `folder` of the file."""
    if len(place.key) > MOST_NESTED:
        cause = f"tables and lists are nested more than {MOST_NESTED} deep"
        raise InputError(cause, "Check the brackets and the dots.", key=place.key[:1])
    if isinstance(value, int) and not -(2**63) <= value < 2**64:
        raise InputError("this whole number is too large", "Check its digits.", key=place.key)
    if isinstance(value, list | tuple):
        places = (place._replace(key=(*place.key, k)) for k in range(len(value)))
        return [_annotate(item, at, folder) for item, at in zip(value, places, strict=True)]
    if isinstance(value, Mapping):
        node = Node(place)
        for name, item in value.items():
            node.places[name] = place._replace(key=(*place.key, name))
            node[name] = _annotate(item, node.places[name], folder)
        return node
    is_path = place.key[-1:] == ("file",) or place.key in (("extends",), ("data",))
    if is_path and isinstance(value, str) and "\0" in value:
        raise InputError(f"{value!r} is not a path", "Name a file.", key=place.key)
    if is_path and isinstance(value, str | Path) and not str(value).startswith(DATA):
        return os.path.normpath(folder / os.path.expanduser(value))  # noqa: PTH111 - never raises
    return value


def load(path: Path, overrides: Mapping[str, Any], entry: Key = ()) -> tuple[Node, list[Path]]:
    """The merged scenario, and the files that it was merged from, the named one first.

    `path` may be a manifest, and `entry` then picks one of several scenarios in it.
    """
    if is_manifest(path):
        return _recall(path, overrides, entry), [Path(os.path.normpath(path.absolute()))]
    chain, documents = [Path(os.path.normpath(path.absolute()))], [read(path)]
    while (base := documents[-1].pop("extends", None)) is not None:
        with located("extends", file=documents[-1].place.file):
            if not isinstance(base, str):
                raise InputError(f"{base!r} is not a path", "Name one scenario file.")
            if Path(base) in chain or len(chain) > DEEPEST:
                cause = f"the chain is circular, or more than {DEEPEST} files deep"
                raise InputError(cause, "Extend a file that does not lead back to this one.")
            chain.append(Path(base))
            documents.append(read(chain[-1]))
    merged = documents.pop()
    for document in reversed(documents):
        for own in ("name", "title"):  # A variant must not write over its base's outputs.
            merged.pop(own, None)
        if isinstance(model := document.get("model"), Node) and "transitions" in model:
            _drop_covariance(merged)
        merged = merge(merged, document, ())
    for key, value in overrides.items():
        override(merged, key, value)
    return merged, chain


def _drop_covariance(document: Node) -> None:
    """It is that of transitions which are being replaced."""
    if isinstance(model := document.get("model"), Node):
        model.pop("covariance", None)


def _recall(path: Path, overrides: Mapping[str, Any], entry: Key) -> Node:
    """A manifest's scenario. Every file that it names, and no override does, must be as it was."""
    manifest = Manifest(path)
    place = Place(f"{shown(path)} (of `microsim {manifest.command}`)", ())
    with located(file=shown(path)):
        check_format(manifest.content)
        try:
            document = _annotate(manifest.document(entry), place, manifest.path.parent)
        except RecursionError:
            raise InputError("this is not a manifest", "Name one that microsim wrote.") from None
    digests = {key: manifest.digests.get(file) for key, _, file in _files(document, document)}
    for dotted, value in overrides.items():
        override(document, dotted, value)
    for key, table, file in _files(document, document):
        if table.places["file"].file == place.file and (digest := digests.get(key)):
            with located(*key, "file", file=shown(path)):
                table["file"] = str(manifest.locate(file, digest))
    manifest.tell_differences()
    return document


def _files(value: Any, document: Node, key: Key = ()) -> Iterator[tuple[Key, Node, Path]]:
    """The tables that name a file."""
    if isinstance(value, Node) and isinstance(name := value.get("file"), str):
        if name.startswith(DATA):
            name = str(Path(str(document.get("data")), name.removeprefix(DATA).lstrip("/\\")))
        yield key, value, Path(os.path.normpath(name))
    if isinstance(value, Node | list):
        for step, item in value.items() if isinstance(value, Node) else enumerate(value):
            yield from _files(item, document, (*key, step))


def merge(base: Node, changes: Node, key: Key) -> Node:
    """Tables merge and lists replace. A table that names a `file` starts afresh.

    Transitions beside a model file are changes to it, so they build up through `extends`.
    """
    base.place = changes.place
    base.drop_rivals(key, set(changes))
    for name, value in changes.items():
        if isinstance(value, Node) and isinstance(base.get(name), Node) and "file" not in value:
            merge(base[name], value, (*key, name))
        else:
            earlier = base.get(name)
            base.take(name, changes)
            if (*key, name) == ("model", "transitions") and "file" in base:
                base[name] = value if (kept := unreplaced(earlier, value)) is None else value + kept
    return base


def unreplaced(earlier: Any, later: Any) -> list[Node] | None:
    """The earlier transitions whose ends no later one has; None unless both are lists of tables."""
    if not all(
        isinstance(moves, list) and all(isinstance(m, Node) for m in moves)
        for moves in (earlier, later)
    ):
        return None
    replaced = [(move.get("from"), move.get("to")) for move in later]
    return [move for move in earlier if (move.get("from"), move.get("to")) not in replaced]


def parse_setting(setting: str) -> tuple[str, Any]:
    """`KEY=VALUE`, where the value is TOML, or else plain text."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {setting} is not KEY=VALUE", "Write it as --set run.years=20.")
    if key.strip() == "data" or key.strip().endswith("file"):
        return key.strip(), text.strip("\"'")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), text


def override(document: Node, dotted: str, value: Any) -> None:
    """In a list, `[2]` is the second entry, and a name is the entry that bears it."""
    value, label = value if isinstance(value, Labelled) else (value, "--set")
    given = f"{label} {dotted}"
    steps = dotted.replace("]", "").replace("[", ".[").split(".")
    node: Any = document
    if len(steps) > MOST_NESTED:
        raise InputError(f"{label} {dotted[:40]}… is not a key", "Check its dots.")
    if steps[:2] == ["model", "transitions"]:
        _drop_covariance(document)
    for depth, step in enumerate(steps):
        key, last = tuple(steps[: depth + 1]), depth == len(steps) - 1
        place = Place(given, key, overridden=True)
        where: str | int = step
        if isinstance(node, list):
            where = _entry(node, step, given)
        elif step.startswith("["):
            raise InputError(f"{given}: there is no such list", "Set the whole list instead.")
        elif not isinstance(node, Node):
            cause = f"{given}: '{steps[depth - 1]}' holds a value, not a table"
            raise InputError(cause, "Set that key itself.")
        elif last or step not in node:
            node.drop_rivals(key[:-1], {step})
            node[step], node.places[step] = Node(place), place
        if last:
            node[where] = _annotate(value, place, Path.cwd())
        node = node[where]


def _entry(entries: list[Any], step: str, given: str) -> int:
    for k, entry in enumerate(entries):
        if step == f"[{k + 1}" or (isinstance(entry, Node) and entry.get("name") == step):
            return k
    raise InputError(
        f"{given}: the list has no entry '{step.lstrip('[')}'",
        f"Pick one by its name, or by its place from [1] to [{len(entries)}].",
    )


@contextmanager
def blaming(document: Node) -> Iterator[None]:
    """Turn the key of an error in the merged scenario into the file and key that the user wrote."""
    try:
        yield
    except InputError as error:
        if error.file is None:
            _blame(document, error)
        raise


def _blame(document: Node, error: InputError) -> None:
    node: Any = document
    place, rest = document.place, list(error.key)
    while rest:
        step = rest[0]
        if isinstance(node, Node) and isinstance(step, str) and step in node:
            place, node = node.places[step], node[step]
        elif isinstance(node, list) and isinstance(step, int) and step < len(node):
            place, node = place._replace(key=(*place.key, step)), node[step]
        else:
            break
        place = node.place if isinstance(node, Node) else place
        rest.pop(0)
    error.file, error.key = place.file, (*place.key, *rest)
    if place.overridden and not rest:
        error.key = ()
    if isinstance(node, Node) and not rest and error.key != ("model",) and "file" in node:
        parts = (error.file, spell_key(error.key), shown(str(node["file"])))
        error.file, error.key = ": ".join(filter(None, parts)), ()
