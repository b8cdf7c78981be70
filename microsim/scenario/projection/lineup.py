"""The scenarios of a comparison: a baseline, its variants, and the points of a sweep."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from microsim.errors import InputError
from microsim.policy.comparison import distinct_names
from microsim.scenario.document import DATA, Labelled, Node
from microsim.scenario.manifests import Manifest, is_manifest
from microsim.scenario.projection.scenario import Scenario, load_scenario

MOST_SCENARIOS = 200
SHARED = ("engine", "lives", "seed", "replications", "draws", "draw_lives")
"""The baseline's settings hold for all, or the random numbers would not be common."""


class SweepPoint(NamedTuple):
    """The baseline with one key set to one value, which is spelt out."""

    key: str
    value: str

    @property
    def name(self) -> str:
        return f"{self.key} = {self.value}"


@dataclass(frozen=True)
class Lineup:
    baseline: Scenario
    variants: Sequence[Scenario]
    swept: Mapping[SweepPoint, Scenario]

    @property
    def name(self) -> str:
        if len(self.variants) == 1:
            return f"{self.variants[0].name}-vs-{self.baseline.name}"
        return f"{self.baseline.name}-{'comparison' if self.variants else 'sweep'}"

    @property
    def scenarios(self) -> list[Scenario]:
        """All of them as they are run, the baseline first, under its `SHARED` settings."""
        settings = self.baseline.settings.model_dump(include=set(SHARED))
        if any(scenario.capacity for scenario in self._given):
            settings["engine"] = "queue"
        return [with_settings(self._sharing(scenario), **settings) for scenario in self._given]

    @property
    def named_variants(self) -> dict[str, Scenario]:
        """By the name that each has in the Comparison."""
        return dict(zip(self._names[1:], self.variants, strict=False))

    @property
    def named_points(self) -> dict[str, SweepPoint]:
        return dict(zip(self._names[1 + len(self.variants) :], self.swept, strict=True))

    @property
    def _given(self) -> list[Scenario]:
        return [self.baseline, *self.variants, *self.swept.values()]

    @property
    def _names(self) -> list[str]:
        return distinct_names([scenario.name for scenario in self._given])

    def _sharing(self, other: Scenario) -> Scenario:
        """One with the baseline's model and people takes its objects, and so its preparation."""
        base, keys = self.baseline, ("data", "model", "shocks", "population")
        same = all(other.document.get(key) == base.document.get(key) for key in keys)
        if not same or other.settings.start != base.settings.start:
            return other
        return replace(other, model=base.model, population=base.population)


def with_settings(scenario: Scenario, **changes: object) -> Scenario:
    return replace(scenario, settings=scenario.settings.model_copy(update=changes))


def load_lineup(
    base: Path,
    others: Sequence[Path],
    overrides: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
) -> Lineup:
    """`overrides` apply to every scenario. `sweep` adds keys to the baseline's own `[sweep]`."""
    overrides = dict(overrides or {})
    if is_manifest(base) and not others and not sweep and Manifest(base).command == "compare":
        return _recalled(base, overrides)
    baseline = load_scenario(base, overrides)
    with baseline.blaming():
        points = dict(_points(baseline.document.get("sweep", {}))) | dict(_points(sweep or {}))
    if not others and not points:
        remedy = "Name another scenario, or sweep a key: --sweep KEY=LOW,HIGH."
        raise InputError("there is nothing to compare", remedy)
    if len(others) + sum(map(len, points.values())) > MOST_SCENARIOS:
        raise InputError(f"there are over {MOST_SCENARIOS} variants", "Compare them in parts.")
    swept = {
        point: replace(load_scenario(base, {**overrides, key: value}), name=point.name)
        for key, values in points.items()
        for point, value in values.items()
    }
    return Lineup(baseline, [load_scenario(path, overrides) for path in others], swept)


def _recalled(path: Path, overrides: Mapping[str, Any]) -> Lineup:
    """The comparison that a manifest records. A swept value outranks an override, as at first."""
    manifest, baseline, swept = Manifest(path), load_scenario(path, overrides), {}
    variants = [load_scenario(path, overrides, at) for at in manifest.entries("scenarios")[1:]]
    for at in manifest.entries("swept"):
        key, _, value = str(manifest.document(at)["name"]).partition(" = ")
        others = {name: given for name, given in overrides.items() if name != key}
        swept[SweepPoint(key, value)] = load_scenario(path, others, at)
    return Lineup(baseline, variants, swept)


def _points(
    table: Mapping[str, Any], above: str = ""
) -> Iterator[tuple[str, dict[SweepPoint, Labelled]]]:
    """Each swept key, with the override for each of its values. Quotes on a key are optional."""
    for name, values in table.items():
        key = above + name
        if isinstance(values, Mapping):
            yield from _points(values, f"{key}.")
        elif not isinstance(values, list) or not values:
            remedy = "Give a list of values, such as [0.9, 1.1]."
            raise InputError(f"{key} has no values to sweep", remedy, key=("sweep",))
        elif key in [f"run.{setting}" for setting in SHARED]:
            remedy = "Every scenario of a comparison shares it: run the comparison again instead."
            raise InputError(f"{key} cannot be swept", remedy, key=("sweep",))
        else:
            file = table.places[name].file if isinstance(table, Node) else ""
            yield (
                key,
                {SweepPoint(key, _spelt(each)): _override(key, each, file) for each in values},
            )


def _spelt(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)


def _override(key: str, value: Any, file: str) -> Labelled:
    """A swept path is read from the folder of the `file` that gives it, if any, like any other."""
    is_path = (key == "data" or key.endswith(".file")) and isinstance(value, str)
    if is_path and Path(file).is_file() and not value.startswith((DATA, "~")):
        value = str(Path(file).parent / value)
    return Labelled(value, f"{file}: [sweep]" if file else "--sweep")
