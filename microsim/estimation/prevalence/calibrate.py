"""`calibrate_prevalence`: the model nearest to a starting one that holds observed counts steady."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from microsim.arrays import Flags, Floats
from microsim.errors import InputError, check_known, check_number, check_whole, located
from microsim.estimation.fit import Fit
from microsim.estimation.prevalence import findings
from microsim.estimation.prevalence.building import Calibrated, build_model, solve_cohort
from microsim.estimation.prevalence.search import Found, search
from microsim.estimation.prevalence.starting import Layout, life_table_of, read_starts
from microsim.estimation.prevalence.targets import Targets, lay_out, read_rows, survivors
from microsim.estimation.prevalence.unknowns import Unknowns
from microsim.model.laws import Hazard
from microsim.model.model import Model
from microsim.population.pyramids import open_band_warnings, single_ages
from microsim.population.records import Rows, as_table

FLOORS = ("autonomous", "life_table")
OPEN_BAND = 10
"""Years of an open last band over which hazards may still change with age."""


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
    given = {"counts": counts, "incidence": incidence, "durations": durations}
    tables = {name: as_table(rows) for name, rows in given.items() if rows is not None}
    rows = read_rows(model.living_states[1:], tables, tolerances or {})
    counted = rows[rows["target"] == "counts"]
    layout = Layout.of(model, int(counted["low"].min()))
    with located("pyramid"):
        sexes, people = _people(layout, as_table(pyramid))
    typical = np.average((counted["low"] + _ends(counted)) / 2, weights=counted["wanted"])
    oldest = int(_ends(rows[rows["target"] != "durations"]).max())
    starts = read_starts(layout, life_table_of(layout, life_table), sexes, year, int(typical))
    lived = survivors(np.array([start.life_table for start in starts]))
    targets = lay_out(rows, layout, sexes, people, lived)
    kept = _kept(layout, keep)
    unknowns = {
        sex: Unknowns(layout, start, oldest, kept, floor == "life_table")
        for sex, start in zip(sexes, starts, strict=True)
    }
    targets.check_reached([each.course(each.rates(each.first[None])) for each in unknowns.values()])
    found = search(list(unknowns.values()), targets, least_mortality, evaluations)
    cautions = [*open_band_warnings(as_table(pyramid)), *_unanchored(tables, kept)]
    return _fit(unknowns, found, targets, people, year, least_mortality, cautions).announce()


def _ends(rows: pd.DataFrame) -> pd.Series:
    return rows["high"].where(np.isfinite(rows["high"]), rows["low"] + OPEN_BAND)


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


def _unanchored(tables: Mapping[str, pd.DataFrame], kept: Flags) -> list[str]:
    if len(tables) > 1 or kept.any():
        return []
    return [
        "Counts alone do not separate many short stays from few long ones. With no `incidence`, "
        "`durations` or `keep`, the starting model alone decides between them."
    ]


def _fit(
    unknowns: Mapping[str, Unknowns],
    found: Found,
    targets: Targets,
    people: Floats,
    year: int,
    least: float,
    cautions: Sequence[str],
) -> Fit:
    """Every fitted figure comes from the exact engine, run on the finished model."""
    layout = next(iter(unknowns.values())).layout
    pairs = zip(unknowns.items(), found.values, strict=True)
    by_sex = {sex: Calibrated.at(each, values) for (sex, each), values in pairs}
    model = build_model(layout, by_sex, year)
    solved = {sex: solve_cohort(layout, model, sex, each.course) for sex, each in by_sex.items()}
    courses = {sex: course for sex, (course, _) in solved.items()}
    table = findings.target_table(targets, list(courses.values()))
    mortality = findings.mortality_table(layout, by_sex, {s: d for s, (_, d) in solved.items()})
    rough = targets.values([each.course for each in by_sex.values()])[0]
    counts = table[table["target"] == "counts"]
    failures = findings.missed_life_table(mortality, layout.states[0], least)
    if not found.settled:
        failures.append(
            f"The search did not converge in {found.evaluations} evaluations. Raise `evaluations`."
        )
    rates = findings.rate_table(layout, by_sex)
    doubts = findings.uncounted(layout, targets, courses, people)
    doubts += findings.far_moved(rates, targets)
    return Fit(
        method="calibration to prevalence",
        model=model,
        tables={
            "targets": table,
            "prevalence": findings.prevalence_table(layout, courses, people),
            "rates": rates,
            "stays": findings.stay_table(layout, by_sex),
            "mortality": mortality,
            "cohort": findings.cohort_table(layout, by_sex, courses, people),
        },
        figures={
            "year": year,
            "targets": len(table),
            "targets_met": int(table["met"].sum()),
            "largest_gap": float(counts["gap"].abs().max()),
            "life_table_gap": float(
                (mortality["fitted"] / mortality["life_table"] - 1).abs().max()
            ),
            "scheme_gap": float((rough / table["fitted"].clip(lower=1e-300) - 1).abs().max()),
            "evaluations": found.evaluations,
        },
        degrees=sum(values.size for values in found.values),
        observations=len(table),
        converged=bool(counts["met"].all()) and not failures,
        warnings=(*findings.missed_targets(table), *failures, *doubts, *cautions),
    )
