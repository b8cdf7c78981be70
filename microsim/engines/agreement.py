"""Simulation against exact: the same question answered in two independent ways."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.engines.exact.solve import solve_projection
from microsim.engines.parallel import Progress, Workers
from microsim.engines.projection import Projection
from microsim.engines.result import Result
from microsim.engines.thinning.simulate import simulate_projection

LIMIT = 5.0
"""Standard errors: far more than chance gives on a few dozen figures."""
CHECK_LIVES = 200_000
MOST_RECORDS, SAMPLED_RECORDS = 500, 60


class Check(NamedTuple):
    table: pd.DataFrame
    """As `agreement` makes it."""
    scope: str
    """A sentence on what was compared."""

    @property
    def largest(self) -> float:
        """The largest gap, in standard errors."""
        return float(np.nanmax(np.abs(self.table["z"].to_numpy()), initial=0))

    @property
    def passed(self) -> bool:
        return self.largest <= LIMIT

    @property
    def verdict(self) -> str:
        opening = "Simulation and exact solver " + ("agree" if self.passed else "DISAGREE")
        advice = "" if self.passed else " Run again with more lives before using these figures."
        return (
            f"{opening}: the largest gap in {len(self.table)} figures is "
            f"{self.largest:.1f} standard errors.{advice}"
        )


def failures(check: Check | None) -> list[str]:
    """The verdict as a warning, if there was a check and it failed."""
    return [] if check is None or check.passed else [check.verdict]


def agreement(simulated: Result, exact: Result) -> pd.DataFrame:
    """The columns figure, time, simulated, se, exact and z: the gap in standard errors.

    The figures are those per person (no time), then the counts half-way and at the end of the time
    for which anyone lives. A rare event has an `se` of 0 until a life meets it, so z also allows
    for what one life can add, and for the solver's error. It is NaN for an amount never paid.
    """
    rows = [*_per_person(simulated, exact), *_counts(simulated, exact)]
    table = pd.DataFrame(rows, columns=["figure", "time", "simulated", "se", "exact", "one_life"])
    gap = table["simulated"] - table["exact"]
    numerical = max(exact.numerical_error, 1e-9) * table["exact"]
    # A sample that happens to hold few events understates its error as much as its value.
    shortfall = (table["exact"] / table["simulated"]).abs().where(table["simulated"] != 0, 1)
    allowed = np.sqrt(
        (table["se"] * shortfall.clip(lower=1)) ** 2 + table["one_life"] ** 2 + numerical**2
    )
    unseen = (table["simulated"] == 0) & (table["se"] == 0) & (table["one_life"] == 0)
    z = (gap / allowed).mask(unseen).mask(gap == 0, 0.0)
    return table.drop(columns="one_life").assign(z=z, time=table["time"].astype("Int64"))


def _per_person(simulated: Result, exact: Result) -> Iterator[tuple[object, ...]]:
    """One life adds the run's years at most, or 1 to a chance. No bound is known for a value."""
    most = {"present_value": 0.0, "chance_of_dependency": 1.0, "alive_at_end": 1.0}
    solved = exact.per_person()
    for name, (value, se) in simulated.per_person().items():
        if name in solved:
            one_life = most.get(name.partition(".")[0], exact.years) / simulated.lives
            yield name, None, value, se, solved[name].value, one_life


def _counts(simulated: Result, exact: Result) -> Iterator[tuple[object, ...]]:
    living = exact.totals.query("total == 'living'")
    times = living["time"][living["count"] >= 0.01 * living["count"].max()].to_numpy()
    found, wanted = (result.counts.set_index(["time", "state"]) for result in (simulated, exact))
    one_life = exact.people / simulated.lives
    for time in sorted({times[len(times) // 2], times[-1]} - {exact.start}):
        for state in exact.model.living_states:
            cell = (time, state)
            yield f"count.{state}", time, *found.loc[cell], wanted["count"][cell], one_life


def cross_check(
    projection: Projection,
    result: Result,
    seed: int,
    workers: Workers = None,
    progress: Progress | None = None,
) -> Check:
    """Run the other engine. A large file of records is checked on an even sample of them."""
    found = {result.engine: result}
    whom = "the whole population"
    if has_many_records(projection):
        projection, found = _sample(projection), {}
        kept = sum(len(cohort.groups) for cohort in projection.cohorts)
        whom = f"{kept} of its {len(projection.people):,} groups, evenly spaced"
    if "simulation" not in found or result.lives < 10_000:
        found["simulation"] = simulate_projection(projection, CHECK_LIVES, seed, workers)
    plain = [flow for flow in projection.payments if not flow.excesses]
    capped = ", ".join(flow.name for flow in projection.payments if flow.excesses)
    exact = found.get("exact") or solve_projection(
        replace(projection, payments=plain), workers, progress
    )
    scope = (
        f"Compared on {whom}, with {found['simulation'].lives:,} simulated lives. "
        f"The solver estimates its own relative error at {exact.numerical_error:.0e} or less."
    )
    if capped:
        scope += f" It cannot value a lifetime cap, so these are not checked: {capped}."
    return Check(agreement(found["simulation"], exact), scope)


def has_many_records(projection: Projection) -> bool:
    """Whether there are too many exact ages to solve them all for a mere check."""
    return sum(int((c.groups["spread"] == 0).sum()) for c in projection.cohorts) > MOST_RECORDS


def _sample(projection: Projection) -> Projection:
    rows = np.concatenate([cohort.groups["row"] for cohort in projection.cohorts])
    chosen = rows[np.linspace(0, len(rows) - 1, SAMPLED_RECORDS).astype(int)]
    cohorts = [
        replace(cohort, groups=cohort.groups[kept], scales=cohort.scales[kept])
        for cohort in projection.cohorts
        if (kept := np.isin(cohort.groups["row"], chosen)).any()
    ]
    return replace(projection, cohorts=cohorts)
