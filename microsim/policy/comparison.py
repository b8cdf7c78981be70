"""`compare`: a baseline and its variants, solved exactly or drawn on the same random numbers.

A simulation is cut into independent replications. Each gives every policy the same luck, so the
spread of the difference between replications is its paired standard error.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from microsim.engines.exact.solve import solve_projection
from microsim.engines.parallel import Progress, Workers
from microsim.engines.projection import Projection
from microsim.engines.replications import mean_and_error, pool, seeds
from microsim.engines.result import Result
from microsim.engines.thinning.allocation import MOST_LIVES
from microsim.engines.thinning.simulate import replicate_projection
from microsim.errors import InputError, announce, check_known, check_whole
from microsim.notebook import card
from microsim.policy.figures import FigureReader, Figures
from microsim.policy.policy import Policy, Settled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LIVES, REPLICATIONS = 2_000_000, 30

Engine = Callable[[Projection, Workers, Progress | None], list[Result]]
"""Gives one Result if it is exact, and otherwise one for each replication."""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Each table has a row for each variant (`scenario`) and figure, with these columns:

    `baseline`, `variant` and `difference`, each followed by its standard error, and `unpaired_se`:
    the error that the difference would have had on independent random numbers.
    """

    results: dict[str, Result]
    """By name, the baseline first."""
    yearly: pd.DataFrame
    """By `time` too: counts on 1 January; years of dependency and amounts during the year."""
    totals: pd.DataFrame
    """For the whole population over the whole run."""
    gains: pd.DataFrame
    """Per person, by `sex`, `age` at the start of the run and `income`; "all" is their mean."""
    warnings: tuple[str, ...]

    @property
    def baseline(self) -> str:
        return next(iter(self.results))

    @property
    def replications(self) -> int:
        """0 when exact."""
        return self.results[self.baseline].replications

    def __repr__(self) -> str:
        return f"Comparison with {self.baseline}\n{self.summary().to_string()}"

    def _repr_html_(self) -> str:
        return card(f"Comparison with {self.baseline}", self.summary(), warnings=self.warnings)

    def summary(self) -> pd.DataFrame:
        return self.totals.set_index(["scenario", "figure"])[["baseline", "difference", "se"]]

    def plot(self, figure: str = "total.dependent", **options: Any) -> "Axes":
        """One yearly figure under each policy. Takes `differences=True`, and `ax`."""
        from microsim.plots.comparisons import plot_overlay

        check_known(figure, self.yearly["figure"].unique(), "figure")
        return plot_overlay(self.yearly[self.yearly["figure"] == figure], self.baseline, **options)


class PolicyRun(NamedTuple):
    """All that a comparison needs of one policy."""

    policy: Policy
    projection: Projection
    result: Result
    figures: list[Figures]
    """Of each replication."""


def compare(
    baseline: Policy,
    *variants: Policy,
    engine: str = "simulation",
    lives: int = LIVES,
    seed: int = 0,
    replications: int = REPLICATIONS,
    workers: Workers = None,
) -> Comparison:
    """What each variant changes. `engine` is "simulation", with `lives` for each, or "exact"."""
    check_known(engine, ["simulation", "exact"], "engine", "engine")
    run = solving if engine == "exact" else simulating(lives, seed, replications)
    policies = [baseline, *variants]
    for given in policies:
        if not isinstance(given, Policy):
            remedy = "Give each policy as an argument of its own; that of a scenario is `.policy`."
            raise InputError(f"a {type(given).__name__} is not a Policy", remedy)
    settled: Settled = {}
    projections = [policy.prepare(settled) for policy in policies]
    for projection in projections:
        check_comparable(projections[0], projection)
    pairs = zip(policies, projections, strict=True)
    comparison = compare_runs([run_policy(*pair, run, workers) for pair in pairs])
    announce(comparison.warnings)
    return comparison


def solving(projection: Projection, workers: Workers, progress: Progress | None) -> list[Result]:
    return [solve_projection(projection, workers, progress)]


def simulating(lives: int, seed: int, replications: int) -> Engine:
    streams = seeds(seed, replications)
    each = math.ceil(check_whole(lives, "lives", least=1, most=MOST_LIVES) / replications)

    def run(projection: Projection, workers: Workers, progress: Progress | None) -> list[Result]:
        groups = sum(len(cohort.groups) for cohort in projection.cohorts)
        return replicate_projection(
            projection,
            max(each, groups),
            streams,
            workers,
            None,
            progress,
            distributions=False,
            errors=False,
        )

    return run


def check_comparable(baseline: Projection, variant: Projection) -> None:
    if (variant.start, variant.horizon) != (baseline.start, baseline.horizon):
        raise InputError(
            f"this runs for {variant.horizon:g} years from {variant.start}, and the baseline for "
            f"{baseline.horizon:g} from {baseline.start}",
            "Give them the same `start` and `years`.",
            key=("years" if variant.start == baseline.start else "start",),
        )


def run_policy(
    policy: Policy,
    projection: Projection,
    engine: Engine,
    workers: Workers = None,
    progress: Progress | None = None,
) -> PolicyRun:
    reader = FigureReader(policy, projection)
    found = engine(reader.projection, workers, progress)
    results = [policy.financed(reader.projection, result) for result in found]
    own = [reader.without_added(result) for result in results]
    result = pool(own) if len(own) > 1 else own[0]
    return PolicyRun(policy, projection, result, [reader.read(each) for each in results])


def compare_runs(runs: Sequence[PolicyRun]) -> Comparison:
    """The first is the baseline. A warning that not all of them have bears the name of its own."""
    base, *others = runs
    if not others:
        raise InputError("there is nothing to compare", "Give at least one variant.")
    names = distinct_names([run.policy.name for run in runs])

    def table(part: str) -> pd.DataFrame:
        ours, *theirs = (pd.concat([getattr(f, part) for f in run.figures], axis=1) for run in runs)
        parts = [_differences(ours, each, absent_is_zero=part != "gains") for each in theirs]
        return pd.concat(parts, keys=names[1:], names=["scenario"]).reset_index()

    unlike = [
        f"{name}: {text}"
        for name, other in zip(names[1:], others, strict=True)
        for text in _unlike(base, other)
    ]
    own = [
        text if all(text in each.result.warnings for each in runs) else f"{name}: {text}"
        for name, run in zip(names, runs, strict=True)
        for text in run.result.warnings
    ]
    return Comparison(
        results={name: run.result for name, run in zip(names, runs, strict=True)},
        yearly=table("yearly"),
        totals=table("totals"),
        gains=table("gains"),
        warnings=tuple(dict.fromkeys([*unlike, *own])),
    )


def _differences(base: pd.DataFrame, other: pd.DataFrame, absent_is_zero: bool) -> pd.DataFrame:
    """From figures by replication. A state or cash flow that one policy lacks is 0 in it.

    Anything else that one lacks, such as a mean over a group or a rate, has no difference.
    """
    rows = base.index.append(other.index.difference(base.index, sort=False))
    figures = rows.get_level_values("figure")
    adds_up = figures.str.startswith(("count.", "cashflow.", "present_value.")) & absent_is_zero
    ours, theirs = (
        np.where((adds_up & ~rows.isin(each.index))[:, None], 0.0, each.reindex(rows)).T
        for each in (base, other)
    )
    columns = {}
    names = [("baseline", "baseline_se"), ("variant", "variant_se"), ("difference", "se")]
    for (value, error), values in zip(names, (ours, theirs, theirs - ours), strict=True):
        columns[value], spread = mean_and_error(values)
        columns[error] = spread if len(values) > 1 else np.zeros(len(rows))
    columns["unpaired_se"] = np.hypot(columns["baseline_se"], columns["variant_se"])
    return pd.DataFrame(columns, index=rows)


def _unlike(base: PolicyRun, other: PolicyRun) -> Iterator[str]:
    """The ways in which a variant's figures do not measure what the baseline's do."""
    ours, theirs = base.projection, other.projection
    if not np.array_equal(ours.forces, theirs.forces):
        yield "Its interest is not the baseline's, which moves every present value."
    flows = {flow.name for flow in ours.payments} ^ {flow.name for flow in theirs.payments}
    if apart := sorted(flows) + sorted({*ours.model.states} ^ {*theirs.model.states}):
        remedy = " A variant's list of cash flows replaces its base's, so restate those to keep."
        lost = flows & {flow.name for flow in ours.payments}
        text = f"Only one side has {', '.join(apart)}; the other counts 0 for it."
        yield text + remedy * bool(lost)
    old, new = base.policy.apa, other.policy.apa
    if old and new and (old.prices, old.year) != (new.prices, new.year):
        yield (
            "Its `apa.prices` or `apa.year` is not the baseline's, so its amounts are in other "
            "money. Interest and the base of contributions do not follow by themselves."
        )


def distinct_names(names: Sequence[str]) -> list[str]:
    """A name that comes again gets a number."""
    found: list[str] = []
    for name in names:
        numbered = (f"{name} ({k})" for k in range(2, len(names) + 2))
        found.append(next(each for each in (name, *numbered) if each not in found))
    return found
