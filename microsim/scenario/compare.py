"""Comparing scenarios, into a folder of outputs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from microsim.engines.agreement import Check, failures
from microsim.engines.bands import Bands, difference_bands
from microsim.engines.draws import Drawn
from microsim.engines.projection import Projection
from microsim.engines.queue.simulate import queueing
from microsim.engines.threads import Workers
from microsim.files.staging import staged
from microsim.policy.comparison import (
    LIVES,
    REPLICATIONS,
    Comparison,
    Engine,
    check_comparable,
    contrast,
    outcome,
    simulating,
    solving,
)
from microsim.policy.policy import Settled
from microsim.scenario.compare_outputs import write_comparison
from microsim.scenario.draws import check_draws, draw_scenario
from microsim.scenario.inputs import Inputs
from microsim.scenario.lineup import SHARED, Lineup
from microsim.scenario.outputs import Stages, Watcher, write_manifest
from microsim.scenario.scenario import Scenario


def compare_to_folder(
    lineup: Lineup, folder: Path, workers: Workers = None, watch: Watcher | None = None
) -> tuple[Comparison, Check | None]:
    base, stage, inputs = lineup.baseline, Stages(watch), Inputs()
    shared = base.settings.model_dump(include=set(SHARED))
    if any(scenario.capacity for scenario in lineup.scenarios):
        shared["engine"] = "queue"
    scenarios = [
        replace(s, settings=s.settings.model_copy(update=shared)) for s in lineup.scenarios
    ]
    with base.blaming():
        engines = [_engine(scenario) for scenario in scenarios]
    drawing = scenarios[: 1 + len(lineup.variants)] if base.settings.draws else []
    projections, outcomes, drawn, check = [], [], [], None
    settled: Settled = {}
    for scenario in scenarios:
        inputs.files |= scenario.inputs.files
        with stage(f"preparing {scenario.name}"):
            projections.append(scenario.prepare(settled))
        with scenario.blaming():
            check_comparable(projections[0], projections[-1])
    for scenario, projection in zip(drawing, projections, strict=False):
        check_draws(scenario, projection)
    if any(scenario.capacity for scenario in scenarios):
        engines = [_engine(scenario) for scenario in _with_equal_lives(scenarios, projections)]
    with staged(folder) as scratch:
        for scenario, projection, engine in zip(scenarios, projections, engines, strict=True):
            with stage(f"running {scenario.name}") as progress, scenario.blaming():
                outcomes.append(outcome(scenario.unlimited, projection, engine, workers, progress))
        for scenario, projection in zip(drawing, projections, strict=False):
            with stage(f"drawing the parameters of {scenario.name}") as progress:
                drawn.append(draw_scenario(scenario, projection, workers, progress))
        if base.settings.check:
            with stage("checking the baseline") as progress:
                check = scenarios[0].check(projections[0], outcomes[0].result, workers, progress)
        with stage("writing"):
            comparison = contrast(outcomes)
            bands = _bands(comparison, drawn)
            comparison = _with_cautions(lineup, comparison, check, bands)
            write_comparison(scratch, lineup, comparison, check, bands, inputs)
        resolved = [scenario.resolved() for scenario in (base, *lineup.variants)]
        swept = [scenario.resolved() for scenario in lineup.swept.values()]
        write_manifest(
            scratch, "compare", inputs, scenarios=resolved, swept=swept, timings=stage.seconds
        )
    return comparison, check


def _with_equal_lives(
    scenarios: Sequence[Scenario], projections: Sequence[Projection]
) -> Sequence[Scenario]:
    """Limited places allow one life a person at most. The rest follow, to keep the same luck."""
    if scenarios[0].settings.lives == "all":
        return scenarios
    pairs = zip(scenarios, projections, strict=True)
    lives = min(math.floor(p.size / s.replicator(p).weight + 1e-6) for s, p in pairs)
    return [replace(s, settings=s.settings.model_copy(update={"lives": lives})) for s in scenarios]


def _engine(scenario: Scenario) -> Engine:
    settings = scenario.settings
    if settings.engine == "exact":
        return solving
    if settings.engine == "queue":
        return queueing(scenario.replicator, settings.seed, settings.replications)
    lives = LIVES if settings.lives == "all" else int(settings.lives)
    return simulating(lives, settings.seed, settings.replications or REPLICATIONS)


def _bands(comparison: Comparison, drawn: Sequence[Drawn]) -> dict[str, Bands]:
    """Of each variant's difference from the baseline, over the draws of the parameters."""
    (_, base), *others = comparison.results.items()
    pairs = zip(others, drawn[1:], strict=False)
    return {name: difference_bands(result, own, base, drawn[0]) for (name, result), own in pairs}


def _with_cautions(
    lineup: Lineup, comparison: Comparison, check: Check | None, bands: Mapping[str, Bands]
) -> Comparison:
    base, cautions = lineup.baseline, failures(check)
    for variant in lineup.variants:
        own = [
            key for key in SHARED if getattr(variant.settings, key) != getattr(base.settings, key)
        ]
        if own := [key for key in own if key != "engine" or not variant.capacity]:
            cautions.append(f"{variant.name} is run with the baseline's {' and '.join(own)}.")
        cautions += [
            f"{variant.name}: {text}"
            for text in variant.about.caveats
            if text not in base.about.caveats
        ]
        if variant.document.get("sweep") not in (None, base.document.get("sweep")):
            cautions.append(f"{variant.name}: its [sweep] is not run. Name it first, as baseline.")
    cautions += _without_effect(lineup, comparison)
    cautions += dict.fromkeys(text for each in bands.values() for text in each.warnings)
    return replace(comparison, warnings=(*cautions, *comparison.warnings))


def _without_effect(lineup: Lineup, comparison: Comparison) -> Iterator[str]:
    """A key that nothing reads would pass for one that does not matter."""
    moved = {
        name
        for table in (comparison.yearly, comparison.totals, comparison.gains)
        for name in table["scenario"][table["difference"].abs() > 0]
    }
    names, first_swept = list(comparison.results)[1:], len(lineup.variants)
    for name in names[:first_swept]:
        if name not in moved:
            yield f"{name} gives exactly the baseline's figures."
    swept = list(zip(lineup.swept, names[first_swept:], strict=True))
    acting = {setting.key for setting, name in swept if name in moved}
    for key in dict.fromkeys(setting.key for setting, _ in swept if setting.key not in acting):
        yield f"No swept value of {key} changes any figure. Check that the baseline uses it."
