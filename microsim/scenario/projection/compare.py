"""Comparing scenarios, into a folder of outputs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from microsim.engines.agreement import Check, failures
from microsim.engines.bands import Bands, difference_bands
from microsim.engines.draws import Drawn
from microsim.engines.parallel import Workers
from microsim.engines.projection import Projection
from microsim.engines.queue.places import PAID
from microsim.engines.queue.simulate import queueing
from microsim.files.staging import staged
from microsim.policy.allowance import PUBLIC, flows_by_income
from microsim.policy.comparison import (
    LIVES,
    REPLICATIONS,
    Comparison,
    Engine,
    check_comparable,
    compare_runs,
    run_policy,
    simulating,
    solving,
)
from microsim.policy.policy import Settled
from microsim.scenario.inputs import Inputs
from microsim.scenario.outputs import Stages, Watcher, write_manifest
from microsim.scenario.projection.compare_outputs import write_comparison
from microsim.scenario.projection.draws import check_draws, draw_scenario
from microsim.scenario.projection.lineup import SHARED, Lineup, with_settings
from microsim.scenario.projection.scenario import Scenario


def compare_to_folder(
    lineup: Lineup, folder: Path, workers: Workers = None, watch: Watcher | None = None
) -> tuple[Comparison, Check | None]:
    base, stage, inputs = lineup.baseline, Stages(watch), Inputs()
    prepared = _with_equal_lives(_prepared(lineup.scenarios, stage))
    drawing = prepared[: 1 + len(lineup.variants)] if base.settings.draws else []
    for scenario, projection in drawing:
        check_draws(scenario, projection)
    runs, drawn, check = [], [], None
    with staged(folder) as scratch:
        for scenario, projection in prepared:
            inputs.files |= scenario.inputs.files
            with base.blaming():
                engine = _engine(scenario)
            with stage(f"running {scenario.name}") as progress, scenario.blaming():
                runs.append(run_policy(scenario.unlimited, projection, engine, workers, progress))
        for scenario, projection in drawing:
            with stage(f"drawing the parameters of {scenario.name}") as progress:
                drawn.append(draw_scenario(scenario, projection, workers, progress))
        if base.settings.check:
            scenario, projection = prepared[0]
            with stage("checking the baseline") as progress:
                check = scenario.check(projection, runs[0].result, workers, progress)
        with stage("writing"):
            comparison = compare_runs(runs)
            bands = _bands(comparison, drawn)
            warnings = (
                *failures(check),
                *_unheeded(lineup),
                *_without_effect(lineup, comparison),
                *dict.fromkeys(text for each in bands.values() for text in each.warnings),
                *comparison.warnings,
            )
            comparison = replace(comparison, warnings=warnings)
            write_comparison(scratch, lineup, comparison, check, bands, inputs)
        resolved = [scenario.resolved() for scenario in (base, *lineup.variants)]
        swept = [scenario.resolved() for scenario in lineup.swept.values()]
        write_manifest(
            scratch, "compare", inputs, scenarios=resolved, swept=swept, timings=stage.seconds
        )
    return comparison, check


def _prepared(scenarios: Sequence[Scenario], stage: Stages) -> list[tuple[Scenario, Projection]]:
    settled: Settled = {}
    projections = []
    for scenario in scenarios:
        with stage(f"preparing {scenario.name}"):
            projections.append(scenario.prepare(settled))
        with scenario.blaming():
            check_comparable(projections[0], projections[-1])
    return list(zip(scenarios, projections, strict=True))


def _with_equal_lives(
    prepared: list[tuple[Scenario, Projection]],
) -> list[tuple[Scenario, Projection]]:
    """Limited places allow one life a person at most. The rest follow, to keep the same luck."""
    if prepared[0][0].settings.lives == "all" or not any(each.capacity for each, _ in prepared):
        return prepared
    lives = min(math.floor(p.size / each.replicator(p).weight + 1e-6) for each, p in prepared)
    return [(with_settings(each, lives=lives), projection) for each, projection in prepared]


def _engine(scenario: Scenario) -> Engine:
    settings = scenario.settings
    if settings.engine == "exact":
        return solving
    if settings.engine == "queue":
        return queueing(_paid_by_income(scenario).replicator, settings.seed, settings.replications)
    lives = LIVES if settings.lives == "all" else int(settings.lives)
    replications = REPLICATIONS if settings.replications is None else settings.replications
    return simulating(lives, settings.seed, replications)


def _paid_by_income(scenario: Scenario) -> Scenario:
    """Where a place decides who is paid the allowance, it does so in each class of income too."""
    flows = [] if scenario.apa is None else flows_by_income(scenario.apa)
    capacity = dict(scenario.capacity)
    for name in capacity:
        for key in PAID:
            if PUBLIC in (paid := getattr(capacity[name], key)):
                capacity[name] = replace(capacity[name], **{key: (*paid, *flows)})  # type: ignore[arg-type]
    return replace(scenario, capacity=capacity)


def _bands(comparison: Comparison, drawn: Sequence[Drawn]) -> dict[str, Bands]:
    """Of each variant's difference from the baseline, over the draws of the parameters."""
    (_, base), *others = comparison.results.items()
    pairs = zip(others, drawn[1:], strict=False)
    return {name: difference_bands(result, own, base, drawn[0]) for (name, result), own in pairs}


def _unheeded(lineup: Lineup) -> Iterator[str]:
    """What the files ask for and a comparison does not do, and each variant's own caveats."""
    base = lineup.baseline
    if any(scenario.settings.histories for scenario in (base, *lineup.variants)):
        yield "No histories are written: a comparison keeps none."
    for name, variant in lineup.named_variants.items():
        overruled = [
            key
            for key in SHARED
            if getattr(variant.settings, key) != getattr(base.settings, key)
            and not (key == "engine" and variant.capacity)
        ]
        if overruled:
            yield f"{name} is run with the baseline's {' and '.join(overruled)}."
        for text in variant.about.caveats:
            if text not in base.about.caveats:
                yield f"{name}: {text}"
        if variant.document.get("sweep") not in (None, base.document.get("sweep")):
            yield f"{name}: its [sweep] is not run. Name it first, as baseline."


def _without_effect(lineup: Lineup, comparison: Comparison) -> Iterator[str]:
    """A key that nothing reads would pass for one that does not matter."""
    moved = {
        name
        for table in (comparison.yearly, comparison.totals, comparison.gains)
        for name in table["scenario"][table["difference"].abs() > 0]
    }
    for name in lineup.named_variants:
        if name not in moved:
            yield f"{name} gives exactly the baseline's figures."
    acting = {point.key for name, point in lineup.named_points.items() if name in moved}
    for key in dict.fromkeys(point.key for point in lineup.swept if point.key not in acting):
        yield f"No swept value of {key} changes any figure. Check that the baseline uses it."
