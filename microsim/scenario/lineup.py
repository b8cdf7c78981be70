"""The scenarios of a comparison: a baseline, its variants, and the points of a sweep."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from microsim.errors import InputError
from microsim.policy.sweep import Setting
from microsim.scenario.document import DATA, Node
from microsim.scenario.manifests import Manifest, is_manifest
from microsim.scenario.scenario import Scenario, load_scenario

MOST_SCENARIOS = 200
SHARED = ("engine", "lives", "seed", "replications", "draws", "draw_lives")
"""The baseline's settings hold for all, or the random numbers would not be common."""


@dataclass(frozen=True)
class Lineup:
    baseline: Scenario
    variants: Sequence[Scenario]
    swept: Mapping[Setting, Scenario]

    @property
    def scenarios(self) -> list[Scenario]:
        """Those with the baseline's model and people share its objects, and so its preparation."""
        base = self.baseline

        def shared(other: Scenario) -> Scenario:
            keys = ("data", "model", "shocks", "population")
            same = all(other.document.get(key) == base.document.get(key) for key in keys)
            if not same or other.settings.start != base.settings.start:
                return other
            return replace(other, model=base.model, population=base.population)

        return [base, *map(shared, [*self.variants, *self.swept.values()])]

    @property
    def name(self) -> str:
        if len(self.variants) == 1:
            return f"{self.variants[0].name}-vs-{self.baseline.name}"
        return f"{self.baseline.name}-{'comparison' if self.variants else 'sweep'}"


def load_lineup(
    base: Path,
    others: Sequence[Path],
    overrides: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
) -> Lineup:
    """`overrides` apply to every scenario. `sweep` adds to the baseline's own `[sweep]`."""
    overrides = dict(overrides or {})
    if is_manifest(base) and not others and not sweep and Manifest(base).command == "compare":
        return _recalled(base, overrides)
    baseline = load_scenario(base, overrides)
    with baseline.blaming():
        found = _sweep_keys(baseline.document.get("sweep", {}), ()) | _sweep_keys(sweep or {}, ())
    keys = {key: values for key, (values, _) in found.items()}
    folders = {key: folder for key, (_, folder) in found.items()}
    if not others and not keys:
        remedy = "Name another scenario, or sweep a key: --sweep KEY=LOW,HIGH."
        raise InputError("there is nothing to compare", remedy)
    if len(others) + sum(map(len, keys.values())) > MOST_SCENARIOS:
        raise InputError(f"there are over {MOST_SCENARIOS} variants", "Compare them in parts.")
    swept = {}
    for key, value in ((key, value) for key, values in keys.items() for value in values):
        setting = Setting(key, value if isinstance(value, str) else json.dumps(value, default=str))
        changes = {**overrides, key: _from_folder(folders[key], key, value)}
        swept[setting] = replace(load_scenario(base, changes), name=setting.name)
    return Lineup(baseline, [load_scenario(path, overrides) for path in others], swept)


def _recalled(path: Path, overrides: Mapping[str, Any]) -> Lineup:
    """The comparison that a manifest records."""
    manifest, baseline = Manifest(path), load_scenario(path, overrides)
    variants = [load_scenario(path, overrides, at) for at in manifest.entries("scenarios")[1:]]
    swept = [load_scenario(path, overrides, at) for at in manifest.entries("swept")]
    return Lineup(baseline, variants, {Setting(*s.name.partition(" = ")[::2]): s for s in swept})


def _from_folder(folder: Path, key: str, value: Any) -> Any:
    """A swept path is read from the folder of the file that gives it, like any other."""
    is_path = key == "data" or key.endswith(".file")
    if is_path and isinstance(value, str) and not value.startswith((DATA, "~")):
        return str(folder / value)
    return value


def _sweep_keys(
    table: Mapping[str, Any], above: tuple[str, ...]
) -> dict[str, tuple[list[Any], Path]]:
    """Each key's values, and the folder that they were written in. Quotes on a key are optional."""
    found: dict[str, tuple[list[Any], Path]] = {}
    for name, values in table.items():
        key = ".".join((*above, name))
        if isinstance(values, Mapping):
            found |= _sweep_keys(values, (*above, name))
        elif not isinstance(values, list) or not values:
            remedy = "Give a list of values, such as [0.9, 1.1]."
            raise InputError(f"{key} has no values to sweep", remedy, key=("sweep",))
        elif key in [f"run.{setting}" for setting in SHARED]:
            remedy = "Every scenario of a comparison shares it: run the comparison again instead."
            raise InputError(f"{key} cannot be swept", remedy, key=("sweep",))
        else:
            file = Path(table.places[name].file if isinstance(table, Node) else "")
            found[key] = values, file.parent if file.is_file() else Path()
    return found
