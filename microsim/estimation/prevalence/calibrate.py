"""`calibrate_prevalence`: the model nearest to a starting one that holds observed counts steady."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from microsim.arrays import Flags, Floats
from microsim.errors import InputError, check_known, check_number, check_whole, located
from microsim.estimation.fit import Fit
from microsim.estimation.prevalence import findings, tables
from microsim.estimation.prevalence.building import Calibrated, calibrated_model, solve_cohort
from microsim.estimation.prevalence.layout import Layout
from microsim.estimation.prevalence.search import Found, search
from microsim.estimation.prevalence.starting import read_starts
from microsim.estimation.prevalence.targets import (
    Targets,
    band_ends,
    lay_out,
    read_rows,
    years_lived,
)
from microsim.estimation.prevalence.unknowns import Restraints, Unknowns
from microsim.model.laws import Hazard
from microsim.model.model import Model
from microsim.population.pyramids import open_band_warnings, single_ages
from microsim.population.records import Rows, as_table

FLOORS = ("autonomous", "life_table")


def calibrate_prevalence(
    model: Model,
    counts: Rows,
    pyramid: Rows,
    life_table: Hazard | None = None,
    *,
    year: int = 0,
    incidence: Rows | None = None,
    durations: Rows | None = None,
    tolerances: Mapping[str, float] | None = None,
    keep: Sequence[Sequence[str]] = (),
    floor: str = "autonomous",
    least_mortality: float = 0.1,
    evaluations: int = 200,
) -> Fit:
    """Move `model` until a cohort that lives under it has the prevalence of `counts`.

    The cohort sets out in the first living state, and dies as `life_table` says for `year`; left
    out, that is the total of the model's derived hazard. A table with no `sex` is for both, and
    one with no `state` for all the dependent states together.

    - `counts`: a `count` or a `prevalence` by `age` band, among the people of `pyramid`.
    - `incidence`: the `rate` of entry from the first state, by `age`.
    - `durations`: the mean `years` of dependency for each entry into it.
    - `tolerances`: the relative gap allowed in each of those three tables.
    - `keep`: the (from, to) of transitions whose mean rates are trusted as they are.
    - `floor`: nobody dies more slowly than the "autonomous", or than the "life_table".
    - `least_mortality`: the least share of the life table's rate left to the first state.

    Every missed target is named in a warning. If the counts or the life table are missed, the
    Fit has not converged.
    """
    year = check_whole(year, "year", least=0, most=9999)
    evaluations = check_whole(evaluations, "evaluations", least=1, most=10**5)
    check_known(floor, FLOORS, "floor", "floor")
    check_number(least_mortality, "least_mortality", least=0)
    if least_mortality >= 1:
        cause = f"{least_mortality:g} leaves no deaths in excess to dependent people"
        raise InputError(cause, "Give a share below 1.", key=("least_mortality",))
    offered = {"counts": counts, "incidence": incidence, "durations": durations}
    given = {name: as_table(rows) for name, rows in offered.items() if rows is not None}
    rows = read_rows(model.living_states[1:], given, tolerances or {})
    counted = rows[rows["target"] == "counts"]
    layout = Layout.of(model, int(counted["low"].min()))
    with located("pyramid"):
        sexes, people = _people(layout, as_table(pyramid))
    typical = np.average((counted["low"] + band_ends(counted)) / 2, weights=counted["wanted"])
    oldest = int(band_ends(rows[rows["target"] != "durations"]).max())
    starts = read_starts(layout, life_table, sexes, year, int(typical))
    lived = years_lived(np.array([start.life_table for start in starts]))
    targets = lay_out(rows, layout, sexes, people, lived)
    restraints = Restraints(oldest, _kept(layout, keep), floor == "life_table", least_mortality)
    unknowns = [Unknowns(layout, start, restraints) for start in starts]
    targets.check_reached([each.course(each.rates(each.first[None])) for each in unknowns])
    found = search(unknowns, targets, evaluations)
    warnings = open_band_warnings(as_table(pyramid))
    if len(given) == 1 and not restraints.kept.any():
        warnings.append(findings.COUNTS_ALONE)
    return _fit(dict(zip(sexes, unknowns, strict=True)), found, targets, year, warnings).announce()


def _people(layout: Layout, pyramid: pd.DataFrame) -> tuple[list[str], Floats]:
    """The sexes, and the people of each by age."""
    table = single_ages(pyramid, layout.model.max_age, layout.youngest)
    wide = table.pivot(index="sex", columns="age", values="count")
    people = wide.reindex(columns=layout.ages.astype(int)).fillna(0.0).to_numpy(dtype=float)
    if not people.size or not people.any(axis=1).all():
        cause = f"it has nobody, or nobody of one sex, aged {layout.youngest} or more"
        raise InputError(cause, "Give the people among whom the counts were made.")
    return list(wide.index), people


def _kept(layout: Layout, keep: Sequence[Sequence[str]]) -> Flags:
    names = [layout.model.transitions[move].name for move in layout.moves]
    for k, ends in enumerate(keep):
        if isinstance(ends, str) or len(ends) != 2:
            remedy = 'Write each as ["from", "to"].'
            raise InputError(f"{ends!r} is not a transition", remedy, key=("keep", k))
        check_known(" → ".join(ends), names, "transition", "keep", k)
    return np.isin(names, [" → ".join(ends) for ends in keep])


def _fit(
    unknowns: Mapping[str, Unknowns],
    found: Found,
    targets: Targets,
    year: int,
    warnings: Sequence[str],
) -> Fit:
    """Every fitted figure comes from the exact engine, run on the finished model."""
    first = next(iter(unknowns.values()))
    layout, restraints = first.layout, first.restraints
    pairs = zip(unknowns.items(), found.values, strict=True)
    by_sex = {sex: Calibrated.at(each, values) for (sex, each), values in pairs}
    model = calibrated_model(layout, by_sex, year)
    courses, deaths = {}, {}
    for sex, each in by_sex.items():
        courses[sex], deaths[sex] = solve_cohort(layout, model, sex, each.course)
    table = tables.target_table(targets, list(courses.values()))
    counts = table[table["target"] == "counts"]
    rates, stays = tables.moved_tables(layout, by_sex)
    mortality = tables.mortality_table(layout, by_sex, deaths)
    life_table_gaps = mortality["fitted"] / mortality["life_table"] - 1
    rough = targets.values([each.course for each in by_sex.values()])[0]
    failures = findings.missed_life_table(mortality, layout.states[0], restraints.least_mortality)
    if not found.converged:
        failures.append(
            f"The search did not converge in {found.evaluations} evaluations. Raise `evaluations`."
        )
    doubts = [
        *findings.uncounted(layout, targets, courses),
        *findings.not_kept(layout, restraints.kept, rates, counts),
        *findings.far_moved(rates, counts),
    ]
    return Fit(
        method="calibration to prevalence",
        model=model,
        tables={
            "targets": table,
            "prevalence": tables.prevalence_table(layout, courses, targets.people),
            "rates": rates,
            "stays": stays,
            "mortality": mortality,
            "cohort": tables.cohort_table(layout, by_sex, courses, targets.people),
        },
        figures={
            "year": year,
            "targets": len(table),
            "targets_met": int(table["met"].sum()),
            "largest_gap": float(counts["gap"].abs().max()),
            "life_table_gap": float(life_table_gaps.abs().max()),
            "scheme_gap": float((rough / table["fitted"].clip(lower=1e-300) - 1).abs().max()),
            "evaluations": found.evaluations,
        },
        degrees=sum(values.size for values in found.values),
        observations=len(table),
        converged=bool(counts["met"].all()) and not failures,
        warnings=(*findings.missed_targets(table), *failures, *doubts, *warnings),
    )
