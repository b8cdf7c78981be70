"""`[capacity]`: places from their tables in a scenario, and in words for the report."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from microsim.cashflows.cashflow import Payments, payments_of
from microsim.engines.projection import Projection
from microsim.engines.queue.places import ALL, Places, Schedule, check_schedule, needless_by
from microsim.engines.queue.replicator import Replicator
from microsim.engines.queue.services import ByPlace
from microsim.errors import InputError, located
from microsim.model.columns import check_columns, labels, numbers, refuse_empty, refuse_rows
from microsim.policy.levers import LifetimeCap
from microsim.policy.policy import Policy
from microsim.report.about import Assumption
from microsim.report.wording import Label, describe_law, listing, years
from microsim.scenario.inputs import Inputs
from microsim.scenario.parts.laws import build_sojourn
from microsim.scenario.schema import FileSpec, Spec, parse

TARGET = 0.25
INSTITUTION = "institution"


class PlacesSpec(Spec):
    places: Any = None
    interpolate: bool = False
    regions: dict[str, Any] = {}
    by: str = "region"
    region_shares: dict[str, float] = {}
    need: dict[str, float] | None = None
    replaces: str | list[str] = []
    assessment: Any = 0.0
    priority: str | list[str] = "first_come"
    target: Any = TARGET
    target_share: float = 0.9
    paid_inside: str | list[str] = []
    paid_waiting: str | list[str] = []
    paid_outside: str | list[str] = []
    source: str = ""


def build_capacity(table: Mapping[str, Any], inputs: Inputs) -> dict[str, Places]:
    capacity = {}
    for name, entry in table.items():
        with located(name):
            if isinstance(entry, dict) and "file" not in entry and not _is_by_year(entry):
                capacity[name] = _places(parse(PlacesSpec, entry), inputs)
            else:
                capacity[name] = Places(**_numbers(entry, inputs), target=TARGET)
    return capacity


def engine_for(capacity: Mapping[str, Places], run: Mapping[str, Any]) -> Any:
    """A capacity selects the queue engine. The others would ignore it, so they refuse it."""
    engine = run.get("engine", "queue" if capacity else "simulation")
    if capacity and engine != "queue":
        raise InputError(
            f"the {engine} engine follows independent lives, so it cannot limit places",
            "Use the queue engine, or remove [capacity].",
            key=("engine",),
        )
    return engine


def replicator_for(
    policy: Policy, projection: Projection, capacity: Mapping[str, Places], lives: int | None
) -> Replicator:
    """A setting named "institution" decides which of its two sets of rules the allowance uses."""
    settings = [name for name, places in capacity.items() if places.need is not None]
    if policy.apa is None or not settings:
        return Replicator(projection, capacity, lives)
    if INSTITUTION not in settings:
        warning = (
            f"The allowance takes no account of {listing(settings)}: it keeps its own shares in "
            f"institutions. Name a setting '{INSTITUTION}' for it to follow the places."
        )
        projection = projection.warn(*{warning} - set(projection.warnings))
        return Replicator(projection, capacity, lives)
    outside, inside = (_allowance(policy, projection, share) for share in (0.0, 1.0))
    by_place = {
        flow.name: ByPlace(flow, other) for flow, other in zip(outside, inside, strict=True)
    }
    return Replicator(projection, capacity, lives, by_place={INSTITUTION: by_place})


def _allowance(policy: Policy, projection: Projection, share: float) -> Sequence[Payments]:
    """Its cash flows, if this share of everyone lived in an institution."""
    assert policy.apa is not None
    for name in (name for name, lever in policy.levers.items() if isinstance(lever, LifetimeCap)):
        cause = "a lifetime cap cannot follow people between home and a place in an institution"
        raise InputError(cause, "Remove the cap, or [capacity].", key=("levers", name))
    care = replace(policy.apa.institution, share=dict.fromkeys(policy.apa.states, share))
    calendar = projection.start + np.arange(projection.years)
    allowance = replace(policy, apa=replace(policy.apa, institution=care)).allowance(calendar)
    assert allowance is not None
    return payments_of([*allowance.cashflows(), *allowance.by_income()], policy.model, calendar)


def _places(spec: PlacesSpec, inputs: Inputs) -> Places:
    if spec.places is None and not spec.regions:
        raise InputError("no places are given", 'Give `places` (or "unlimited"), or `regions`.')
    given = spec.given("places", "source")
    for region, schedule in spec.regions.items():
        with located("regions", region):
            given["regions"] = {**given["regions"], region: _schedule(schedule)}
    if spec.places is not None:
        with located("places"):
            found = _numbers(spec.places, inputs)
        if spec.regions and "regions" in found:
            raise InputError("both the file and `regions` give regions", "Keep one of them.")
        given |= found
    if "by" in given and (spec.region_shares or "regions" not in given):
        raise needless_by()
    if spec.need is not None and not any(spec.need.values()):
        raise InputError("nobody needs this setting", "Give a share above 0.", key=("need",))
    if isinstance(spec.assessment, dict | list):
        with located("assessment"):
            given["assessment"] = build_sojourn(spec.assessment, inputs)
    given["target"] = None if spec.target is False else spec.target
    given["credit"] = "; ".join(filter(None, [spec.source, given.get("credit")]))
    return Places(**given)


def _numbers(entry: Any, inputs: Inputs) -> dict[str, Any]:
    """Arguments of Places: `places` or, from a file that has that column, `regions`."""
    if not isinstance(entry, dict) or "file" not in entry:
        return {"places": _schedule(entry)}
    spec = parse(FileSpec, entry)
    rows = inputs.table(spec, "places", {}, holds=["places"])
    found = _by_region(rows)
    places = {"regions": found} if "region" in rows else {"places": found[ALL]}
    return {**places, "credit": spec.source}


def _by_region(rows: pd.DataFrame) -> dict[str, Schedule]:
    check_columns(rows, ["places"], ["year", "region"])
    for column in rows.columns.difference(["region"]):
        broken = numbers(rows, column, least=0) % 1 != 0
        refuse_rows(rows, broken, f"{column} {{{column}}} is not a whole number", "Round it.")
    if "region" in rows:
        refuse_empty(rows, "region")
    keys = rows.assign(
        region=labels(rows["region"]) if "region" in rows else ALL,
        year=numbers(rows, "year").astype(int) if "year" in rows else 0,
        places=numbers(rows, "places"),
    )
    repeated = keys.duplicated(["region", "year"]).to_numpy()
    refuse_rows(rows, repeated, "an earlier row is for the same places", "Keep one of them.")
    if "year" not in rows:
        return dict(zip(keys["region"], keys["places"], strict=True))
    parts = keys.groupby("region")
    return {name: dict(zip(own["year"], own["places"], strict=True)) for name, own in parts}


def _is_by_year(table: Mapping[str, Any]) -> bool:
    return all(key.isdecimal() for key in table)


def _schedule(entry: Any) -> Schedule:
    if isinstance(entry, dict):
        for year in (key for key in entry if not key.isdecimal()):
            remedy = "Write { 2026 = 50, 2030 = 80 }. Regions go under `regions`."
            raise InputError(f"'{year}' is not a year", remedy, key=(year,))
        entry = {int(year): math.inf if n == "unlimited" else n for year, n in entry.items()}
    schedule: Schedule = math.inf if entry == "unlimited" else entry
    check_schedule(schedule)
    return schedule


def describe_capacity(capacity: Mapping[str, Places], names: Mapping[str, str]) -> list[Assumption]:
    def label(name: str) -> str:
        return names.get(name, name)

    return [
        Assumption(f"Capacity of {label(name)}", " ".join(_sentences(rules, label)), rules.credit)
        for name, rules in capacity.items()
    ]


def _sentences(rules: Places, label: Label) -> Iterator[str]:
    for region, schedule in rules.schedules.items():
        share = f" ({rules.region_shares[region]:.1%} of people)" if rules.region_shares else ""
        where = "Places" if region == ALL else f"Places in {region}{share}"
        yield f"{where}: {_describe_schedule(schedule, rules.interpolate)}."
    if rules.need is None:
        yield "The next in line waits in their present state, exposed to its other exits."
    else:
        shares = "; ".join(f"{label(state)} {100 * s:.4g} %" for state, s in rules.need.items())
        yield f"A care setting, which changes no hazard. The share who need it: {shares}."
    if rules.replaces:
        yield f"A place ends the need for {listing([*map(label, rules.replaces)])}."
    if not isinstance(rules.assessment, int | float):
        law = describe_law(rules.assessment, "duration")
        yield f"People join the list after an assessment, whose length has the law: {law}."
    elif rules.assessment:
        yield f"People join the list after an assessment of {years(rules.assessment)}."
    if not isinstance(rules.priority, str):
        yield f"Priority: {', then '.join(map(label, rules.priority))}, then the rest."
    elif rules.priority == "severity":
        yield "The most severe state first, then first come."
    else:
        yield "First come, first served."
    if rules.target is not None:
        yield f"Target: {100 * rules.target_share:g} % of waits within {years(rules.target)}."
    for whom, flows in (
        ("with a place", rules.paid_inside),
        ("who wait for a place", rules.paid_waiting),
        ("with no place", rules.paid_outside),
    ):
        if flows:
            yield f"Paid only to those {whom}: {listing([*map(label, flows)])}."


def _describe_schedule(schedule: Schedule, interpolate: bool) -> str:
    if not isinstance(schedule, Mapping):
        return "unlimited" if np.isinf(schedule) else f"{schedule:,.0f}"
    word = "in" if interpolate else "from"
    steps = [f"{_describe_schedule(schedule[y], False)} {word} {y}" for y in sorted(schedule)]
    return listing(steps) + ", in equal yearly steps between" * interpolate
