"""A Service: the places of one state or setting, checked against a Projection and as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from microsim.arrays import Floats, Ints
from microsim.cashflows.cashflow import Payments
from microsim.engines.projection import Projection, lay_out
from microsim.engines.queue.places import PAID, Capacity, Places, as_places, on_each_date
from microsim.errors import InputError, check_known, located, suggest
from microsim.model.columns import labels, refuse_rows
from microsim.model.model import Model, Transition
from microsim.population.population import Population


class ByPlace(NamedTuple):
    """One cash flow that pays other amounts to those who have a place."""

    outside: Payments
    inside: Payments


@dataclass(frozen=True, eq=False)
class Service:
    name: str
    rules: Places
    state: int | None
    """None for a care setting."""
    regions: Sequence[str]
    region_of_row: Ints | None
    """For each row of Projection.people; None if regions are drawn."""
    places: Floats
    """People, by region and then by anniversary."""
    need: Sequence[float]
    """By state."""
    ranks: Sequence[int]
    """By state: the lowest is served first."""
    replaced_by: Sequence[str]
    delay: float
    """The years of assessment that are not drawn."""
    assessing: Projection | None
    """Its one move takes the time of an assessment, if that has a law."""
    by_place: Mapping[str, ByPlace] = field(default_factory=dict)
    """By cash flow. They stand in for the projection's own."""
    admits_all: bool = False
    """Whatever the places, and whatever a process makes of them; see `at_target`."""

    @property
    def is_limited(self) -> bool:
        return bool(np.isfinite(self.places).any())

    @property
    def is_prompt(self) -> bool:
        """Whether nobody ever waits."""
        return not self.is_limited and self.delay == 0 and self.assessing is None

    @property
    def holds_up_moves(self) -> bool:
        """Whether anyone may wait for a state, which changes their path."""
        return self.state is not None and not self.is_prompt

    def at_target(self) -> "Service":
        """With no limit on places, and everyone admitted just as their wait reaches the target."""
        if self.rules.target is None:
            return self
        return replace(self, admits_all=True, delay=self.delay + self.rules.target)


def lay_out_services(projection: Projection, capacity: Capacity) -> tuple[Service, ...]:
    """A setting comes before those that it replaces."""
    with located("capacity"):
        given = as_places(capacity)
        replaced = _replaced(given)
        services = []
        for name, rules in given.items():
            with located(name):
                _check_cashflows(projection, rules)
                replacing = [other for other in given if name in replaced[other]]
                services.append(_service(projection, name, rules, replacing))
    return tuple(sorted(services, key=lambda service: len(service.replaced_by)))


def _service(projection: Projection, name: str, rules: Places, replacing: list[str]) -> Service:
    model = projection.model
    regions, dates, places = sorted(rules.schedules), projection.dates, []
    for region in regions:
        with located(*(("regions", region) if rules.regions else ())):
            schedule = rules.schedules[region]
            places.append(on_each_date(schedule, projection.start, dates, rules.interpolate))
    for state in rules.need or ():
        check_known(state, model.living_states, "living state", "need", state)
    return Service(
        name=name,
        rules=rules,
        state=_state(model, name, rules),
        regions=regions,
        region_of_row=None if rules.region_shares else _regions(projection, rules, regions),
        places=np.array(places),
        need=[(rules.need or {}).get(state, 0.0) for state in model.states],
        ranks=_ranks(model, rules.priority),
        replaced_by=replacing,
        delay=float(rules.assessment) if isinstance(rules.assessment, Real) else 0.0,
        assessing=_assessing(projection, rules.assessment),
    )


def _assessing(projection: Projection, law: Any) -> Projection | None:
    if isinstance(law, Real):
        return None
    people = [{"age": 0, "state": "onset", "sex": sex} for sex in projection.exits]
    move = Transition("onset", "assessed", probability=1.0, sojourn=law)
    try:
        model = Model(["onset", "assessed"], [move], max_age=projection.horizon)
        if model.covariates:
            raise InputError("an assessment takes no covariate effects", "Remove them.")
        assessing = lay_out(model, Population(people), (), None, 0, None)
        assessing.check_covered()
    except InputError as error:
        raise InputError(error.cause, error.remedy, key=("assessment",)) from None
    return assessing


def _state(model: Model, name: str, rules: Places) -> int | None:
    if rules.need is not None:
        if name in model.states:
            cause = f"'{name}' is a state, and the model's transitions say who needs it"
            raise InputError(cause, "Remove `need`, or rename the setting.", key=("need",))
        return None
    if name not in model.states:
        remedy = f"{suggest(name, model.living_states)} For a care setting, give its `need`."
        raise InputError(f"unknown state '{name}'", remedy)
    if name not in model.living_states:
        raise InputError(f"'{name}' counts as a death, which cannot wait", "Name a living state.")
    return model.states.index(name)


def _regions(projection: Projection, rules: Places, regions: Sequence[str]) -> Ints:
    people, column = projection.people, rules.by
    if not rules.regions:
        return np.zeros(len(people), np.int64)
    with located("regions"):
        if column not in people:
            remedy = "Add it as a covariate, name another with `by`, or give `region_shares`."
            raise InputError(f"the population has no column '{column}'", remedy)
        missing = people[column].isna().to_numpy()
        refuse_rows(people, missing, f"the population's {column} is missing", "Give it for all.")
        found = labels(people[column])
        for region in sorted(set(found) - set(regions)):
            remedy = "Give its places, even if they are 0."
            raise InputError(f"the population has the {column} '{region}', but no places", remedy)
        for region in sorted(set(regions) - set(found)):
            cause = f"nobody in the population has the {column} '{region}'"
            raise InputError(cause, "Correct the name, or remove it.", key=(region,))
    return np.searchsorted(regions, found.to_numpy(str))


def _ranks(model: Model, priority: str | Sequence[str]) -> list[int]:
    if isinstance(priority, str):
        return [-k * (priority == "severity") for k in range(len(model.states))]
    urgent = list(priority)
    for k, state in enumerate(urgent):
        check_known(state, model.living_states, "living state", "priority", k)
    return [urgent.index(state) if state in urgent else len(urgent) for state in model.states]


def _replaced(given: Mapping[str, Places]) -> dict[str, set[str]]:
    """What each setting replaces, directly or through others."""
    settings = [name for name, rules in given.items() if rules.need is not None]
    replaced = {name: set(rules.replaces) for name, rules in given.items()}
    for name, others in replaced.items():
        for other in others:
            if name not in settings or other not in settings:
                remedy = "Name another entry of the capacity. Both must have a `need`."
                cause = f"'{name}' and '{other}' are not both care settings"
                raise InputError(cause, remedy, key=(name, "replaces"))
    for between in given:
        for others in replaced.values():
            if between in others:
                others |= replaced[between]
    for name in (name for name in given if name in replaced[name]):
        remedy = "Let only the heavier setting replace the lighter."
        raise InputError(f"'{name}' ends up replacing itself", remedy, key=(name, "replaces"))
    return replaced


def _check_cashflows(projection: Projection, rules: Places) -> None:
    flows = {flow.name: flow for flow in projection.payments}
    for key in PAID:
        for name in getattr(rules, key):
            if not flows:
                raise InputError(f"there is no cash flow '{name}'", "Add it.", key=(key,))
            check_known(name, flows, "cash flow", key)
            if flows[name].per_move.any():
                cause = f"'{name}' has lump sums, which are paid on moves wherever people are"
                raise InputError(cause, "Put them in a cash flow of their own.", key=(key,))
            if key != "paid_outside" and name in rules.paid_outside:
                raise InputError(f"'{name}' is in `paid_outside` too", "Keep one.", key=(key,))
