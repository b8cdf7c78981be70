"""What must be known of a run's places before its figures are used."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import shortest_path

from microsim.engines.projection import Projection
from microsim.engines.queue.places import ALL
from microsim.engines.queue.services import Service
from microsim.model.model import Model

FEWEST_PLACES = 200
"""In a sample. Demand for that many varies by 7 % through chance alone."""


def cautions(projection: Projection, services: Sequence[Service], weight: float) -> Iterator[str]:
    for service in services:
        yield from _small_sample(projection, service, weight)
        if service.state is not None and service.is_limited:
            yield from _overfull(projection, service)
        if not service.is_prompt:
            yield from _out_of_order(projection.model, service)
    held_up = [each.name for each in services if each.holds_up_moves]
    yield from _long_sojourns(projection, held_up)
    if held_up and projection.model.derived is not None:
        yield (
            f"Mortality was derived as if nobody waited for {', '.join(held_up)}. Those who wait "
            "die at the rates of their present state, so deaths depart from the life table."
        )


def _out_of_order(model: Model, service: Service) -> Iterator[str]:
    """Of two states in which people wait, the later should not lead one way to the earlier."""
    moves = np.zeros((len(model.states), len(model.states)))
    moves[model.sources, model.targets] = 1
    leads = np.isfinite(shortest_path(moves))
    waits = (np.array(service.need) if service.state is None else moves[:, service.state]) > 0
    for later, earlier in np.argwhere(np.tril(leads & ~leads.T & np.outer(waits, waits)))[:1]:
        first, second = model.states[earlier], model.states[later]
        served = f"{second} is served before {first}, and " * (service.rules.priority == "severity")
        yield (
            f"Severity is read from the order of the model's states, where {second} comes after "
            f"{first} although it leads to it. So while people wait for {service.name}, {served}"
            "that move is not counted as worsening. List the states from the mildest."
        )


def _long_sojourns(projection: Projection, held_up: Sequence[str]) -> Iterator[str]:
    moves = projection.model.transitions
    sources = dict.fromkeys(
        m.source for m in moves if m.target in held_up and m.sojourn is not None
    )
    if sources:
        yield (
            f"People who wait stay in {', '.join(sources)} for longer than the sojourn laws "
            "foresee. They meet the hazards that those laws imply at long durations, where that of "
            "death can be very low. If only their care should wait, use a care setting."
        )


def _small_sample(projection: Projection, service: Service, weight: float) -> Iterator[str]:
    places = np.where(service.places > 0, service.places, np.inf).min(axis=1)
    if weight > 1.01 and places.min() / weight < FEWEST_PLACES:
        region, fewest = service.regions[places.argmin()], places.min()
        enough = math.ceil(projection.size * min(FEWEST_PLACES / fewest, 1))
        yield (
            f"The sample is too small for the places of {service.name}"
            f"{f' in {region}' * (region != ALL)}: its {fewest:,.0f} places scale to "
            f"{fewest / weight:.3g}. Chance then makes more people wait than really would. "
            f"Give at least {enough:,} `lives`."
        )


def _overfull(projection: Projection, service: Service) -> Iterator[str]:
    groups = np.concatenate([cohort.groups for cohort in projection.cohorts])
    groups = groups[groups["state"] == service.state]
    first = groups[groups["arrival"] == 0]
    for k, region in enumerate(service.regions):
        if service.region_of_row is None:
            people = first["count"].sum() * service.rules.region_shares[region]
        else:
            people = first["count"][service.region_of_row[first["row"]] == k].sum()
        if people > service.places[k, 0] + 1e-6:
            yield (
                f"{people:,.6g} people start in {service.name}{f' in {region}' * (region != ALL)}, "
                f"which has {service.places[k, 0]:,.0f} places. They stay, and nobody is admitted "
                "until there is room."
            )
    if len(first) < len(groups):
        yield (
            f"Some people join the run in {service.name}. Having no other state to wait in, they "
            "take a place even when there is none."
        )
